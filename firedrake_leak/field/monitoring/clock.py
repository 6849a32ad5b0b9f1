"""The time that a record covers: stretches between its gaps, cut into even steps."""

from __future__ import annotations

import numpy as np

from ...arrays import Range
from ...survey.records import FieldSurvey
from ..windows import Windows

LONGEST_PAUSE = 3600.0  # s: a longer time without readings, or without wind, is a gap


class Clock:
    """Steps of about a window's length. Those of a calm hold no window, and each gap is one step.

    Attributes
    ----------
    edges
        The times between the steps, from the record's start to its end.
    recorded
        For each step, whether it is no gap.
    steps
        The step of each window.
    """

    def __init__(self, survey: FieldSurvey, windows: Windows) -> None:
        readings, wind = (
            _stretches(table["time"].to_numpy(), interval)
            for table, interval in [(survey.readings, survey.reading_interval), (survey.wind, survey.wind_interval)]
        )
        starts, ends = np.maximum.outer(readings[:, 0], wind[:, 0]), np.minimum.outer(readings[:, 1], wind[:, 1])
        both = zip(starts[ends > starts], ends[ends > starts], strict=True)
        stretches = [np.linspace(a, b, 1 + max(round((b - a) / windows.length), 1)) for a, b in both]
        self.edges = np.concatenate(stretches)
        self.recorded = np.concatenate([np.arange(len(each)) > 0 for each in stretches])[1:]
        self.start, self.end, self.step = float(self.edges[0]), float(self.edges[-1]), windows.length
        usable = np.flatnonzero(self.recorded)
        after = np.searchsorted(self.edges[usable + 1], windows.times)
        self.steps = usable[np.minimum(after, len(usable) - 1)]

    def spans(self, flags: np.ndarray) -> tuple[Range, ...]:
        """The times in which a flag for each step holds."""
        return tuple((start, end) for start, end in self.edges[runs(flags)].tolist())

    def running(self, values: np.ndarray, seconds: float) -> np.ndarray:
        """For each step, the sum of these values of the windows within so long a time round it."""
        middles, sums = (self.edges[1:] + self.edges[:-1]) / 2, np.r_[0, np.cumsum(values, dtype=float)]
        half = max(seconds, self.step) / 2
        first, last = np.searchsorted(middles[self.steps], [middles - half, middles + half])
        return sums[last] - sums[first]


def runs(flags: np.ndarray) -> np.ndarray:
    """Where each run of true flags starts and stops, with shape (runs, 2)."""
    return np.flatnonzero(np.diff(np.r_[False, flags, False])).reshape(-1, 2)


def _stretches(times: np.ndarray, interval: float) -> np.ndarray:
    breaks = np.flatnonzero(np.diff(times) - interval > LONGEST_PAUSE)
    return np.c_[times[np.r_[0, breaks + 1]] - interval / 2, times[np.r_[breaks, -1]] + interval / 2]
