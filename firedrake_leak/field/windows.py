"""A survey's two records, on their own clocks, as means over common windows of time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..survey.records import FieldSurvey
from .transport.wind import Track

SHORTEST, LONGEST = 60.0, 300.0  # s: the range of a window's length, unless the records are slower still
CALM = 0.5  # m/s: in less wind, gas drifts in ways that an anemometer does not see
LEAST_COVER = 1 / 3  # a window needs this share of a beam's usual readings, and of the wind's
FEWEST = 6  # windows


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
    """

    length: float
    spans: np.ndarray
    readings: np.ndarray
    velocity: np.ndarray
    speeds: np.ndarray
    left_out: dict[str, int]

    @property
    def times(self) -> np.ndarray:
        """The middle of each window."""
        return self.spans.mean(axis=1)


def windows_of(survey: FieldSurvey, planned: bool = False) -> Windows:
    """Average a survey. If it is ``planned``, windows follow the wind record, and every reading is zero."""
    times, velocity = survey.wind["time"].to_numpy(), survey.wind[["east", "north"]].to_numpy() @ [1, 1j]
    wind, speed = (Track(times, values, survey.wind_interval) for values in (velocity, abs(velocity)))
    length = _length(survey, planned, crossing=reach_of(survey) / 2 / max(np.median(abs(velocity)), CALM))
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
    return Windows(length, spans, readings, wind.mean(*spans.T), speeds, left_out)


def reach_of(survey: FieldSurvey) -> float:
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
