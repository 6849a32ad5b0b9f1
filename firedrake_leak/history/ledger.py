"""The gas that escaped, as flows that can be added up over any span of time.

The inversion gives totals for its own days. A ledger spreads each day's interval over the events of that day, so that
days can be cut again by another clock, or round maintenance, long after the logs have gone. The lower bounds of
several flows are added, and so are the upper ones, since the plume model's errors are common to them all.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import spans
from ..arrays import Array, Range
from ..result import DailyTotal, Event, SourceRate, is_quantified
from ..result.records import HOUR
from ..result.serialise import TIMES
from ..spans import Spans


@dataclass(frozen=True)
class Flow:
    """A steady ``rate`` in kg/h with its 95 % ``interval``: of a known ``source``, or with none, of the leaks."""

    start: float = field(metadata=TIMES)
    end: float = field(metadata=TIMES)
    rate: float
    interval: Range
    quantified: bool = True
    source: str | None = None


class Masses(NamedTuple):
    """For each of some periods, the kg that escaped, its bounds, and whether all of its flows are quantified."""

    mass: Array
    low: Array
    high: Array
    quantified: NDArray[np.bool_]


def flows_of(events: Iterable[Event], recorded: Spans, source: str | None = None) -> list[Flow]:
    """The events in recorded time, each with its own interval."""
    flows = []
    for event in events:
        rate, interval = event.counted_rate, event.rate_interval
        flow = Flow(event.start, event.end, rate, interval or (rate, rate), is_quantified(interval), source)
        flows += within([flow], recorded)
    return flows


def flows_of_source(source: SourceRate, events: Iterable[Event], recorded: Spans) -> list[Flow]:
    """A known source's events. What they leave of its mean rate's upper bound goes to the time in which it was idle."""
    flows = flows_of(events, recorded, source.name)
    idle = spans.minus(recorded, [(flow.start, flow.end) for flow in flows])
    counted = math.fsum(flow.interval[1] * (flow.end - flow.start) for flow in flows)
    unseen = (source.rate_interval[1] * spans.length(recorded) - counted) / (spans.length(idle) or math.inf)
    return flows + [Flow(start, end, 0.0, (0.0, unseen), source=source.name) for start, end in idle if unseen > 0]


def flows_of_leaks(events: Sequence[Event], days: Iterable[DailyTotal], recorded: Spans) -> Iterator[Flow]:
    """The leaks' events, with intervals that add up to those of the inversion's ``days``.

    What the events' own rates cannot explain of a day's upper bound is gas that may have escaped unseen. It is
    spread over the day, as a flow whose estimate is zero.
    """
    everything = flows_of(events, recorded)
    for day in days:
        times = spans.common(recorded, [(day.start, day.end)])
        flows = [flow for flow in everything if flow.start < day.end and flow.end > day.start]
        flows = within(flows, times)
        hours = [(flow.end - flow.start) / HOUR for flow in flows]
        mass = math.fsum(flow.rate * length for flow, length in zip(flows, hours, strict=True))
        low, high = day.mass_interval or (mass, mass)
        above = 0.0 if math.isclose(high, mass) else max(high - mass, 0.0)
        rooms = [min(flow.interval[1] - flow.rate, above / length) for flow, length in zip(flows, hours, strict=True)]
        room = math.fsum(each * length for each, length in zip(rooms, hours, strict=True))
        lowered, used = min(low / mass, 1.0) if mass else 0.0, above / room if room > above else 1.0
        for flow, own in zip(flows, rooms, strict=True):
            yield replace(flow, interval=(lowered * flow.rate, flow.rate + used * own))
        if above > room and not math.isclose(above, room):
            unseen = (above - room) * HOUR / (spans.length(times) or math.inf)
            yield from (Flow(start, end, 0.0, (0.0, unseen)) for start, end in times)


def within(flows: Iterable[Flow], times: Spans) -> list[Flow]:
    """The parts of these flows that lie in these times."""
    return [
        flow
        if start <= flow.start and flow.end <= end
        else replace(flow, start=max(flow.start, start), end=min(flow.end, end))
        for flow in flows
        for start, end in times
        if start < flow.end and flow.start < end and flow.start < flow.end
    ]


def masses(flows: Sequence[Flow], edges: Array) -> Masses:
    """What escaped between each of these rising times and the next."""
    totals, quantified = np.zeros((3, len(edges) - 1)), np.ones(len(edges) - 1, dtype=bool)
    firsts = np.searchsorted(edges, [flow.start for flow in flows], side="right") - 1
    lasts = np.searchsorted(edges, [flow.end for flow in flows])
    for flow, first, last in zip(flows, firsts.clip(min=0), lasts.clip(max=len(edges) - 1), strict=True):
        for period in range(first, last):
            hours = (min(flow.end, edges[period + 1]) - max(flow.start, edges[period])) / HOUR
            totals[:, period] += (hours * flow.rate, hours * flow.interval[0], hours * flow.interval[1])
            quantified[period] &= flow.quantified
    return Masses(totals[0], totals[1], totals[2], quantified)


def daily_totals(flows: Sequence[Flow], edges: Array, recorded: Spans) -> tuple[DailyTotal, ...]:
    """The totals of the days between these edges."""
    columns = (edges[:-1], edges[1:], *masses(flows, edges), spans.lengths_between(recorded, edges))
    return tuple(
        DailyTotal(start, end, mass, (low, high), seconds, quantified)
        for start, end, mass, low, high, quantified, seconds in zip(*(each.tolist() for each in columns), strict=True)
    )
