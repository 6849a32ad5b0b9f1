"""Gas sensors that go on reporting, but no longer measure the air."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .. import spans
from ..arrays import Array
from ..survey.concentration import expansion
from ..survey.frozen import (
    DAY,
    FEWEST_REPEATS,
    FLICKER_DIGITS,
    HOUR,
    held,
    long_runs,
    own_interval,
    spread,
    steps_within,
    window_length,
    within_last_digit,
)
from ..survey.gases import clean_air
from ..survey.records import FieldSurvey

SAME_VALUE = 1e-12  # of a reading: what is left of rounding after a change of unit
# In multiples of the gas in clean air: what no air reads, the usual backgrounds, and more than a background drifts by.
TOO_LOW, BACKGROUNDS, DRIFT = 0.5, (0.75, 2.0), 0.25
CLEARLY = 10  # a sensor in air reads a usual background so many times as often as it reads less
LONGEST_PLUME = 6 * HOUR  # for which a plume is taken to hold an enhancement at the level of a background
QUIET, QUIETER = 0.25, 3  # this quantile of a working sensor's steps is so many times a flicker's whole range
FEWEST_FOR_NOISE = 2  # times the readings in which a flicker is judged


@dataclass(frozen=True, eq=False)
class Sensor:
    """One sensor's ``rows`` of a survey's readings.

    Attributes
    ----------
    ppm
        Its values as logged, but for a constant factor. A density is not corrected for the air's changing state.
    interval, clean_air
        The seconds between its readings, and the ppm of the gas in clean air.
    """

    name: str
    rows: NDArray[np.intp]
    times: Array
    ppm: Array
    bounds: NDArray[np.int8]
    interval: float
    clean_air: float

    def too_low(self) -> spans.Spans:
        """The times in which it stays far under clean air, or under a limit of detection that clean air is above."""
        low = self.ppm < self.clean_air * np.where(self.bounds < 0, 1.0, TOO_LOW)
        unbroken = np.diff(self.times) <= self.interval + HOUR  # the reader drops some such values as impossible
        return long_runs(self.times, low[1:] & low[:-1] & unbroken, self.interval) if self.clean_air else ()

    def reads_air(self) -> bool:
        """Whether it read the air's background until it was first too low.

        A plume may lift an enhancement to the same level, but not for long, and it then often reads less as well.
        """
        low, (least, most) = self.too_low(), np.multiply(self.clean_air, BACKGROUNDS)
        ppm = self.ppm[self.times < low[0][0]] if low else self.ppm
        fewest = max(FEWEST_REPEATS, LONGEST_PLUME / self.interval if low else 0)
        return bool(np.sum((least <= ppm) & (ppm < most)) >= max(fewest, CLEARLY * np.sum(ppm < least)))

    def frozen(self, known: spans.Spans) -> spans.Spans:
        """The times in which its value stands still or only flickers. It is ``known`` to have done so at some."""
        if len(self.times) < FEWEST_REPEATS:
            return ()
        repeats = (abs(np.diff(self.ppm)) <= SAME_VALUE * abs(self.ppm[1:])) | self._flickering(known)
        return held(self.times, repeats & (self.bounds[1:] == 0), self.interval)

    def _flickering(self, known: spans.Spans) -> NDArray[np.bool_]:
        """Which steps are of the last digit alone, where the noise of the day before was far larger."""
        count = window_length(self.interval)
        ranges, narrow = spread(self.ppm, count), within_last_digit(self.ppm, count, SAME_VALUE * abs(self.ppm))
        was_frozen = pd.Series(spans.contains(known, self.times)).rolling(count).min().to_numpy() == 1
        still = np.zeros(len(narrow), dtype=bool)
        for first, end in np.flatnonzero(np.diff(narrow, prepend=False, append=False)).reshape(-1, 2):
            own, onset = slice(first, end), first - count + 1
            before = self.ppm[self.times.searchsorted(self.times[onset] - DAY) : onset]
            widest = self._noise(before, self.ppm[first], count) / QUIETER
            still[own] = ranges[own] <= max(widest, FLICKER_DIGITS * ranges[own][was_frozen[own]].max(initial=0.0))
        return steps_within(still, count)

    def _noise(self, before: Array, level: float, count: int) -> float:
        """The size of the smaller steps among earlier readings near a level; zero if those may be a plume's.

        A working sensor also falls quiet when a plume ends, but a plume only adds to a level that air can have.
        """
        near = before[before <= level + DRIFT * self.clean_air]
        if len(near) < FEWEST_FOR_NOISE * count:
            return 0.0
        step, floor = float(np.quantile(abs(np.diff(near)), QUIET)), np.quantile(near, QUIET / 5)
        fell_under_air = TOO_LOW * self.clean_air < level < min(self.clean_air, floor - step)
        return step if fell_under_air or floor < level - step else 0.0


def sensors_of(survey: FieldSurvey) -> list[Sensor]:
    """A survey's sensors, in the order of its beams."""
    readings = survey.readings
    times, beams, ppm = (readings[name].to_numpy() for name in ("time", "beam", "ppm"))
    if survey.density_beams:
        ppm = np.where(np.isin(beams, survey.density_beams), ppm / expansion(times, survey.wind), ppm)
    bounds = readings["bound"].to_numpy() if "bound" in readings else np.zeros(len(readings), dtype=np.int8)
    sensors = []
    for beam, name in enumerate(survey.beam_names):
        rows = np.flatnonzero(beams == beam)
        interval = own_interval(times[rows], survey.reading_interval)
        sensors.append(Sensor(name, rows, times[rows], ppm[rows], bounds[rows], interval, clean_air(survey.gas)))
    return sensors
