"""Instruments that fall silent, freeze, or read past their range."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from .. import spans
from ..arrays import Array, Range
from ..result.oversight import ANEMOMETER, Cause, Outage
from ..result.records import DAY
from ..survey.records import FieldSurvey

SHORTEST_SILENCE = 600.0  # s: a shorter pause is no outage
SHORTEST_FREEZE, FEWEST_REPEATS = 1800.0, 6  # a frozen value lasts for at least so many seconds and so many readings
# A coarse or slow instrument repeats itself in health. Its value is frozen only once it has lasted HOLD_FACTOR times
# as long as nine in ten of its values do. Its two longest values are never among those, as they may be the fault.
HOLD_FACTOR = 10
SAME_SPEED, SAME_BEARING = 1e-6, np.radians(0.01)  # m/s and radians: what is left of rounding after a change of axes
FEWEST_FOR_INTERVAL = 10  # readings


def screen(survey: FieldSurvey, span: Range) -> tuple[FieldSurvey, list[Outage]]:
    """Return the survey without the rows of frozen instruments, and all outages within ``span``.

    A frozen sensor would pass for clean air, and a frozen vane would put a leak in the wrong place. Readings past
    an instrument's range stay, since they are lower bounds.
    """
    wind, readings = survey.wind, survey.readings
    outages = list(_of_anemometer(survey, span))
    frozen_wind = [(outage.start, outage.end) for outage in outages if outage.cause != "no data"]
    times, values = readings["time"].to_numpy(), readings["ppm"].to_numpy()
    bounds = readings["bound"].to_numpy() if "bound" in readings else np.zeros(len(readings), dtype=int)
    unusable = spans.contains(frozen_wind, times)
    for beam, name in enumerate(survey.beam_names):
        rows = np.flatnonzero(readings["beam"].to_numpy() == beam)
        interval = own_interval(times[rows], survey.reading_interval)
        repeats = (np.diff(values[rows]) == 0) & (bounds[rows[1:]] == 0)
        frozen = _frozen(times[rows], repeats, interval)
        unusable[rows] |= spans.contains(frozen, times[rows])
        # The reader drops readings that have no wind, so such times say nothing against a sensor.
        reported = spans.union(reporting(times[rows], interval), survey.windless)
        due = () if survey.moving[beam] else spans.common([span], [survey.operation.in_service(name)])
        outages += _outages(name, "no data", _silences(due, reported, interval))
        outages += _outages(name, "frozen", frozen)
        outages += _outages(
            name, "past its range", spans.covered_by(times[rows][bounds[rows] > 0], interval, interval / 2)
        )
    screened = replace(
        survey,
        readings=readings[~unusable].reset_index(drop=True),
        wind=wind[~spans.contains(frozen_wind, wind["time"])].reset_index(drop=True),
    )
    return screened, outages


def own_interval(times: Array, usual: float) -> float:
    """The seconds between an instrument's readings, or the ``usual`` ones if it has too few to tell."""
    return float(np.median(np.diff(times))) if len(times) >= FEWEST_FOR_INTERVAL else usual


def reporting(times: Array, interval: float) -> spans.Spans:
    """The times in which an instrument reported, given the middles of its means."""
    return spans.covered_by(times, interval, _longest_pause(interval))


def down_at(outages: Iterable[Outage], end: float, patience: float) -> list[Outage]:
    """The outages that go on at the ``end`` of the record, one for each instrument, less those of a late logger."""
    by_instrument: dict[str, list[Outage]] = {}
    for outage in outages:
        if outage.cause != "past its range":
            by_instrument.setdefault(outage.instrument, []).append(outage)
    down = []
    for own in by_instrument.values():
        # A logger that froze may be late as well, and is then no better for the short silence.
        frozen = [each for each in own if each.cause != "no data" and each.end >= end - SHORTEST_SILENCE]
        last = max(frozen or own, key=lambda each: each.end)
        since = spans.union((each.start, each.end + SHORTEST_SILENCE) for each in own)[-1][0]
        if frozen or (last.end >= end - SHORTEST_SILENCE and end - since >= patience):
            down.append(replace(last, start=min(since, last.start)))
    return down


def _of_anemometer(survey: FieldSurvey, span: Range) -> Iterator[Outage]:
    times, velocity = survey.wind["time"].to_numpy(), survey.wind[["east", "north"]].to_numpy() @ [1, 1j]
    interval, blowing = own_interval(times, survey.wind_interval), abs(velocity) > 0
    yield from _outages(ANEMOMETER, "no data", _silences([span], reporting(times, interval), interval))
    speed = _frozen(times, abs(np.diff(abs(velocity))) <= SAME_SPEED, interval)
    turns = np.angle(velocity[blowing][1:] / velocity[blowing][:-1])
    direction = _frozen(times[blowing], abs(turns) <= SAME_BEARING, interval)
    yield from _outages(ANEMOMETER, "frozen", spans.common(speed, direction))
    yield from _outages(ANEMOMETER, "frozen speed", spans.minus(speed, direction))
    yield from _outages(ANEMOMETER, "frozen direction", spans.minus(direction, speed))


def _frozen(times: Array, repeats: NDArray[np.bool_], interval: float) -> spans.Spans:
    """The times of values that last too long. ``repeats[i]`` says whether reading i + 1 equals the one before it."""
    if len(times) < FEWEST_REPEATS:
        return ()
    unbroken = np.diff(times) <= interval + _longest_pause(interval)
    firsts = np.r_[0, np.flatnonzero(~(repeats & unbroken)) + 1]
    counts = np.diff(firsts, append=len(times))
    holds = np.sort(np.diff(np.r_[0, np.flatnonzero(~repeats) + 1], append=len(times)))  # pauses aside
    usual = holds[-max(3, len(holds) // 10)] if len(holds) >= 3 else 1
    healthy = min(HOLD_FACTOR * usual, DAY / interval) if usual > 1 else 0
    long = counts >= max(FEWEST_REPEATS, SHORTEST_FREEZE / interval, healthy)
    starts, ends = times[firsts[long]] - interval / 2, times[firsts[long] + counts[long] - 1] + interval / 2
    return spans.union(zip(starts, ends, strict=True))


def _longest_pause(interval: float) -> float:
    """One missing mean of a slow instrument is an outage, even if its stamps jitter."""
    return max(SHORTEST_SILENCE, 0.9 * interval)


def _silences(due: Iterable[Range], reported: Iterable[Range], interval: float) -> list[Range]:
    return [(start, end) for start, end in spans.minus(due, reported) if end - start > _longest_pause(interval)]


def _outages(instrument: str, cause: Cause, times: Iterable[Range]) -> list[Outage]:
    return [Outage(instrument, cause, start, end) for start, end in times]
