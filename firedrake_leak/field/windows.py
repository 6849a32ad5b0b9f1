"""A survey's two records, on their own clocks, as means over common windows of time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..survey.records import FieldSurvey
from .transport.wind import LASTING, Exposure, Track

SHORTEST, LONGEST = 60.0, 300.0  # s: the range of a window's length, unless the records are slower still
CALM = 0.5  # m/s: in less wind, gas drifts in ways that an anemometer does not see
LEAST_COVER = 1 / 3  # a window needs this share of a beam's usual readings, and of the wind's
FEWEST = 6  # windows
EDDY_INTERVAL = 5.0  # s: a slower record of the vertical wind misses the eddies that mix gas near the ground
EDDY_SPAN = 90.0  # s: the least time over which their strength is measured


@dataclass(frozen=True, eq=False)
class Windows:
    """The windows in which there is a usable wind and, unless the survey is only planned, a reading.

    Attributes
    ----------
    length
        In seconds.
    spans
        The start and end (windows, 2) of the readings in each.
    readings
        Mean ppm (windows, beams), NaN where missing.
    velocity, speeds
        The mean wind as east + i north, and the mean of its speed.
    turbulence
        The deviation of the vertical wind over the mean speed, or None if the record does not give it.
    """

    length: float
    spans: np.ndarray
    readings: np.ndarray
    velocity: np.ndarray
    speeds: np.ndarray
    turbulence: np.ndarray | None
    exposure: Exposure
    left_out: dict[str, int]

    @property
    def times(self) -> np.ndarray:
        """The middle of each window."""
        return self.spans.mean(axis=1)


def windows_of(survey: FieldSurvey, planned: bool = False) -> Windows:
    """Average a survey. If it is ``planned``, windows follow the wind record, and every reading is zero."""
    times, velocity = survey.wind["time"].to_numpy(), survey.wind[["east", "north"]].to_numpy() @ [1, 1j]
    wind, speed = (Track(times, values, survey.wind_interval) for values in (velocity, abs(velocity)))
    reach = _reach(survey)
    length = _length(survey, planned, crossing=reach / 2 / max(np.median(abs(velocity)), CALM))
    spans, readings, counts = _plan(survey, length) if planned else _average(survey, length)

    speeds = speed.mean(*spans.T)
    margin = survey.wind_interval / 2
    records = np.searchsorted(times, spans[:, 1] + margin) - np.searchsorted(times, spans[:, 0] - margin)
    usual = np.ma.median(np.ma.masked_equal(counts, 0), axis=0).filled(0)
    reasons = {
        "readings with too little wind data": (records * survey.wind_interval < LEAST_COVER * np.diff(spans)[:, 0])[
            :, None
        ],
        f"readings in calm air (under {CALM:g} m/s)": (speeds < CALM)[:, None],
        "readings too few for a mean": counts < LEAST_COVER * usual,
    }
    left_out = {}
    for reason, dropped in reasons.items():
        left_out[reason], counts = int((counts * dropped).sum()), counts * ~dropped
    kept = counts.any(axis=1)
    if kept.sum() < FEWEST:
        raise ValueError(
            f"{survey.name}: at least {FEWEST} spells of {length:.0f} s must have {'' if planned else 'readings and '}"
            f"a wind of {CALM:g} m/s or more, and this survey has {kept.sum()}"
        )

    spans, speeds, readings = spans[kept], speeds[kept], np.where(counts > 0, readings, np.nan)[kept]
    lasting, turbulence = _lasting(times, abs(velocity), spans), _turbulence(survey, spans, speed)
    relative = np.ones(len(spans)) if turbulence is None else turbulence / np.median(turbulence)
    exposure = Exposure.of(wind, spans, lasting, survey.ppm_per_unit_rate(spans.mean(axis=1)), relative, reach)
    return Windows(length, spans, readings, wind.mean(*spans.T), speeds, turbulence, exposure, left_out)


def _reach(survey: FieldSurvey) -> float:
    """The greatest distance from a place in the search area to a beam."""
    corners = np.add.outer(survey.x, 1j * np.array(survey.y)).ravel()
    return float(abs(np.subtract.outer(np.r_[survey.starts, survey.ends][:, :2] @ [1, 1j], corners)).max())


def _length(survey: FieldSurvey, planned: bool, crossing: float) -> float:
    """Whole minutes in which gas can cross half the site, rounded to whole intervals of the slower record."""
    wanted = np.clip(SHORTEST * round(crossing / SHORTEST), SHORTEST, LONGEST)
    slower = survey.wind_interval if planned else max(survey.wind_interval, survey.reading_interval)
    return float(slower * max(round(wanted / slower), 1))


def _cut(times: np.ndarray, interval: float, length: float, origin: float) -> tuple[np.ndarray, np.ndarray]:
    """The window of each of these sorted times, and the span of the means in each window."""
    _, first, window = np.unique((times - origin) // length, return_index=True, return_inverse=True)
    spans = np.c_[times[first], times[np.r_[first[1:], 0] - 1]]
    half = np.minimum(np.diff(spans) + interval, length) / 2
    return window, spans.mean(axis=1, keepdims=True) + half * [-1, 1]


def _average(survey: FieldSurvey, length: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Spans, mean readings and their numbers. Windows begin where a mean of the slower record does."""
    times, beams = survey.readings["time"].to_numpy(), len(survey.beam_names)
    origin = times[0] - survey.reading_interval / 2
    if survey.wind_interval > survey.reading_interval:
        origin = survey.wind["time"].iloc[0] - survey.wind_interval / 2
    window, spans = _cut(times, survey.reading_interval, length, origin)
    cell = window * beams + survey.readings["beam"].to_numpy()
    counts, sums = (np.bincount(cell, w, len(spans) * beams).reshape(-1, beams) for w in (None, survey.readings["ppm"]))
    return spans, sums / np.maximum(counts, 1), counts


def _plan(survey: FieldSurvey, length: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    times = survey.wind["time"].to_numpy()
    _, spans = _cut(times, survey.wind_interval, length, times[0] - survey.wind_interval / 2)
    shape = len(spans), len(survey.beam_names)
    return spans, np.zeros(shape), np.ones(shape, dtype=int)


def _lasting(times: np.ndarray, speeds: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """The mean of the speeds recorded in and around each span."""
    margins = np.maximum(LASTING - np.diff(spans), 0) / 2 + np.median(np.diff(times)) / 2
    first, last = np.searchsorted(times, spans + margins * [-1, 1]).T
    sums = np.r_[0, np.cumsum(speeds)]
    return (sums[last] - sums[first]) / (last - first)


def _turbulence(survey: FieldSurvey, spans: np.ndarray, speed: Track) -> np.ndarray | None:
    known = survey.wind.dropna(subset="up")
    if survey.wind_interval > EDDY_INTERVAL or len(known) < (1 - LEAST_COVER) * len(survey.wind):
        return None
    times, up = known["time"].to_numpy(), known["up"].to_numpy()
    middle, half = spans.mean(axis=1), np.maximum(np.diff(spans)[:, 0], EDDY_SPAN) / 2
    mean, square = (Track(times, up**n, survey.wind_interval).mean(middle - half, middle + half) for n in (1, 2))
    turbulence = np.sqrt(np.maximum(square - mean**2, 0)) / np.maximum(speed.mean(middle - half, middle + half), CALM)
    usable = turbulence > 1e-3  # a channel that is stuck shows none
    return np.where(usable, turbulence, np.median(turbulence[usable])) if usable.mean() > 1 - LEAST_COVER else None
