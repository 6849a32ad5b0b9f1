"""Cutting events where one analysis of the record gives way to another, and joining them again."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

from ..arrays import Range
from ..result import Event, Leak, is_quantified
from ..result.records import HOUR, SAME_TIME
from ..spans import Spans

SAME_RATE = 1.5  # the factor within which the parts on either side of a cut are one event


def within(events: Iterable[Event], times: Spans) -> list[Event]:
    """The parts of these events that lie in these times. An end that is cut counts as not seen."""
    return [
        _cut(event, max(event.start, start), min(event.end, end))
        for event in events
        for start, end in times
        if min(event.end, end) - max(event.start, start) > SAME_TIME
    ]


def joined(parts: Iterable[Event]) -> tuple[Event, ...]:
    """One source's events in order of time. Parts that meet at ends that were not seen, at much one rate, are one."""
    events: list[Event] = []
    for part in sorted(parts, key=lambda part: part.start):
        if events and _goes_on(events[-1], part):
            events[-1] = _join(events[-1], part)
        else:
            events.append(part)
    return tuple(events)


def with_events(leak: Leak, events: Sequence[Event]) -> Leak:
    """The leak with these events, and with its mean rate while it flows in them."""
    if tuple(events) == leak.events and all(event.counted_rate == event.rate for event in events):
        total = sum(event.end - event.start for event in events)
        if math.isclose(leak.rate, HOUR * leak.mass / total, rel_tol=1e-6):
            return leak  # the inversion's own interval is the sharper
    rate = _mean(events, [event.counted_rate for event in events])
    return replace(leak, events=tuple(events), rate=rate, rate_interval=_mean_interval(events))


def _cut(event: Event, start: float, end: float) -> Event:
    early, late = start - event.start > SAME_TIME, event.end - end > SAME_TIME
    if not early and not late:
        return event
    cut = replace(
        event,
        start=start,
        end=end,
        mass_interval=_scaled(event.mass_interval, (end - start) / (event.end - event.start)),
    )
    if early:
        cut = replace(cut, start_interval=(start, start), start_seen=False)
    return replace(cut, end_interval=(end, end), end_seen=False) if late else cut


def _goes_on(earlier: Event, later: Event) -> bool:
    meet = abs(later.start - earlier.end) <= SAME_TIME and not earlier.end_seen and not later.start_seen
    alike = earlier.rate <= SAME_RATE * later.rate and later.rate <= SAME_RATE * earlier.rate
    return meet and alike and is_quantified(earlier.rate_interval) == is_quantified(later.rate_interval)


def _join(earlier: Event, later: Event) -> Event:
    both = earlier, later
    low, high = zip(*(event.mass_interval or (event.mass, event.mass) for event in both), strict=True)
    return replace(
        earlier,
        end=later.end,
        end_interval=later.end_interval,
        end_seen=later.end_seen,
        rate=_mean(both, [earlier.rate, later.rate]),
        rate_interval=_mean_interval(both),
        mass_interval=(sum(low), sum(high)),
    )


def _mean(events: Sequence[Event], values: Sequence[float]) -> float:
    """The mean over time of a value that each event has."""
    durations = [event.end - event.start for event in events]
    return sum(value * duration for value, duration in zip(values, durations, strict=True)) / sum(durations)


def _mean_interval(events: Sequence[Event]) -> Range:
    low, high = zip(*(event.rate_interval or (event.rate, event.rate) for event in events), strict=True)
    return _mean(events, low), _mean(events, high)


def _scaled(interval: Range | None, factor: float) -> Range | None:
    return interval and (factor * interval[0], factor * interval[1])
