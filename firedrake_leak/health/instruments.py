"""Instruments that fall silent, freeze, or read outside their range."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from .. import spans
from ..arrays import Array, Range
from ..result.oversight import ANEMOMETER, Cause, Outage
from ..survey.frozen import HOUR, SHORTEST_SILENCE, frozen_wind, longest_pause, own_interval
from ..survey.records import FieldSurvey
from .sensors import Sensor, sensors_of

SLOWEST_MEAN = 3 * HOUR  # in common use, as in synoptic reports of the weather
JITTER = 1.1  # the factor by which uneven stamps may lengthen an interval


def screen(
    survey: FieldSurvey, span: Range, earlier: Iterable[Outage] = (), settled: float = math.inf
) -> tuple[FieldSurvey, list[Outage]]:
    """Return the survey without the rows of frozen and dead instruments, and all outages within ``span``.

    A frozen sensor would pass for clean air, and a frozen vane would put a leak in the wrong place. Readings past
    an instrument's range stay, since they are lower bounds.

    Some faults show only beside an instrument's healthy rows, which in time leave the span. So the ``earlier`` outages
    count as evidence, as far as they lie in the span and before the time ``settled``.
    """
    earlier = [each for each in earlier if each.start < span[1] and each.end > span[0]]
    known = [replace(each, end=min(each.end, settled)) for each in earlier if max(each.start, span[0]) < settled]
    wind, readings = survey.wind, survey.readings
    faults = frozen_wind(wind, survey.wind_interval)
    outages = _silences(survey, ANEMOMETER, wind["time"].to_numpy(), survey.wind_interval, [span])
    outages += [outage for cause, times in faults.items() for outage in _outages(ANEMOMETER, cause, times)]
    outages += _of_each_anemometer(survey, span, earlier)
    without_wind = spans.union(*faults.values())
    unusable = spans.contains(without_wind, readings["time"])
    sensors = sensors_of(survey)
    in_air = _read_air(sensors)
    for sensor, moves in zip(sensors, survey.moving, strict=True):
        name, times = sensor.name, sensor.times
        low = sensor.too_low() if in_air or _times(known, name, "too low") else ()
        frozen = spans.minus(sensor.frozen(_times(known, name, "frozen")), low)
        unusable[sensor.rows] |= spans.contains(spans.union(frozen, low), times)
        # The reader drops readings that have no wind, so such times say nothing against a sensor.
        due = () if moves else spans.minus(spans.common([span], [survey.operation.in_service(name)]), survey.windless)
        outages += _silences(survey, name, times, survey.reading_interval, due)
        outages += _outages(name, "frozen", frozen) + _outages(name, "too low", low)
        past_range = spans.covered_by(times[sensor.bounds > 0], sensor.interval, sensor.interval / 2)
        outages += _outages(name, "past its range", past_range)
    screened = replace(
        survey,
        readings=readings[~unusable].reset_index(drop=True),
        wind=wind[~spans.contains(without_wind, wind["time"])].reset_index(drop=True),
        anemometers=(),
    )
    return screened, outages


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


def _read_air(sensors: Sequence[Sensor]) -> bool:
    """Whether the readings hold the air's background, as half of the sensors show, and are not enhancements."""
    votes = [sensor.reads_air() for sensor in sensors if len(sensor.times)]
    return 2 * sum(votes) >= len(votes)


def _of_each_anemometer(survey: FieldSurvey, span: Range, earlier: Sequence[Outage]) -> Iterator[Outage]:
    """The outages of anemometers that ran beside another. One that only took over from another is no spare."""
    for each in survey.anemometers:
        was_down = [outage.start for outage in earlier if outage.instrument == each.name]
        if was_down or any(each.ran_beside(other) for other in survey.anemometers if other is not each):
            due = spans.common([span], [(min([*was_down, *each.times[:1]]), math.inf)])
            yield from _silences(survey, each.name, each.times, each.interval, due)
            for cause, times in each.frozen.items():
                yield from _outages(each.name, cause, spans.common(times, [span]))


def _silences(survey: FieldSurvey, instrument: str, times: Array, usual: float, due: Iterable[Range]) -> list[Outage]:
    """The pauses in the time in which an instrument was ``due``, given the middles of its means.

    Readings that come ever so regularly are still too few if they are further apart than any usual mean, unless the
    site's patience or the interval that the survey states is as long.
    """
    longest = JITTER * max(SLOWEST_MEAN, survey.operation.patience, survey.stated_interval)
    interval = next((each for each in (own_interval(times, usual), usual) if each <= longest), SHORTEST_SILENCE)
    pauses = spans.minus(due, spans.covered_by(times, interval, longest_pause(interval)))
    return _outages(instrument, "no data", (each for each in pauses if each[1] - each[0] > longest_pause(interval)))


def _times(outages: Iterable[Outage], instrument: str, cause: Cause) -> spans.Spans:
    return spans.union(
        (each.start, each.end) for each in outages if (each.instrument, each.cause) == (instrument, cause)
    )


def _outages(instrument: str, cause: Cause, times: Iterable[Range]) -> list[Outage]:
    return [Outage(instrument, cause, start, end) for start, end in times]
