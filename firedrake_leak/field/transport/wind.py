"""A wind record, as the direction, spread and speed with which gas travelled in each averaging period."""

from dataclasses import dataclass

import numpy as np

from ...survey.records import FieldSurvey
from .similarity import drag

SHORTEST_MEAN = 15.0  # s: quicker gusts at the anemometer are not those at the leak
LASTING = 600.0  # s: the mean speed over this time holds for the whole site
GUST_SHARE = 0.5  # of the anemometer's departures from that speed, in the logarithm, that the plume also feels
LEAST_SPEED = 0.5  # m/s, added in quadrature: eddies carry gas away even when the mean wind drops
NEAREST_RANGE, RANGE_RATIO = 5.0, 3.0  # m, and the most from one range to the next
SAMPLE_STEP, MOST_SAMPLES = 5.0, 24  # s, and how many in one period
UNSTEADY_SPAN = 1200.0  # s, over which the steps between a record's means are pooled

SIGMA_V = 1.9  # the cross wind's standard deviation, in friction velocities (Panofsky and Dutton, 1984)
LEAST_SIGMA_V = 0.2  # m/s, as in AERMOD
STEP_SHARE = 0.5  # the variance inside a record's interval over that of its steps, for a spectrum of slope -5/3
EDDY_TIME = 15.0  # s: a record this fast shows half of the eddies' variance itself
WIDEST = 1.5  # radians


class Track:
    """The running integral of a record, each of whose values holds until halfway to the next.

    Next to a gap, a value holds on into it.
    """

    def __init__(self, times: np.ndarray, values: np.ndarray, interval: float) -> None:
        self._edges = np.r_[times[0] - interval / 2, (times[1:] + times[:-1]) / 2, times[-1] + interval / 2]
        self._integral = np.r_[0, np.cumsum(values * np.diff(self._edges))]
        self._ends = values[0], values[-1]

    def mean(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """The mean value from each start to each end."""
        return (self._until(end) - self._until(start)) / (end - start)

    def _until(self, time: np.ndarray) -> np.ndarray:
        before, after = np.minimum(time - self._edges[0], 0), np.maximum(time - self._edges[-1], 0)
        return np.interp(time, self._edges, self._integral) + before * self._ends[0] + after * self._ends[1]


def pooled(times: np.ndarray, values: np.ndarray, spans: np.ndarray, least: float) -> np.ndarray:
    """The mean of the values recorded in each span, widened to ``least`` seconds. NaN where there is none."""
    known = np.isfinite(values)
    margins = np.maximum(least - np.diff(spans), 0) / 2
    first, last = np.searchsorted(times[known], spans + margins * [-1, 1]).T
    sums = np.r_[0, np.cumsum(values[known])]
    return (sums[last] - sums[first]) / np.where(last > first, last - first, np.nan)


@dataclass(frozen=True, eq=False)
class Trajectories:
    """Gas that has come far was carried by the mean wind of a longer and earlier time. So each range has its own.

    Attributes
    ----------
    ranges
        Distances from the leak, in metres, evenly spaced in their logarithm.
    headings, variances
        The mean and variance (periods, ranges) of the way that the gas went, in radians anticlockwise from east.
    slowness
        The mean of 1/speed in each averaging period.
    """

    ranges: np.ndarray
    headings: np.ndarray
    variances: np.ndarray
    slowness: np.ndarray

    @classmethod
    def of(
        cls, times: np.ndarray, velocity: np.ndarray, interval: float, spans: np.ndarray, reach: float
    ) -> Trajectories:
        """From a record of east + i north, for periods that last for ``spans`` (periods, 2), out to ``reach``."""
        farthest = max(reach, RANGE_RATIO * NEAREST_RANGE)
        count = 1 + int(np.ceil(np.log(farthest / NEAREST_RANGE) / np.log(RANGE_RATIO)))
        ranges, track, lengths = (
            np.geomspace(NEAREST_RANGE, farthest, count),
            Track(times, velocity, interval),
            np.diff(spans),
        )
        speeds = np.hypot(Track(times, abs(velocity), interval).mean(*spans.T), LEAST_SPEED)
        lasting = np.hypot(pooled(times, abs(velocity), spans, LASTING + interval), LEAST_SPEED)
        speeds = speeds**GUST_SHARE * np.where(np.isnan(lasting), speeds, lasting) ** (1 - GUST_SHARE)

        samples = int(np.clip(lengths.max() / SAMPLE_STEP, 1, MOST_SAMPLES))
        arrivals = spans[:, :1] + lengths * (np.arange(samples) + 0.5) / samples
        means = []
        for distance in ranges:
            travel = distance / speeds[:, None]
            middle, half = arrivals - travel / 2, np.maximum(travel, SHORTEST_MEAN) / 2
            means.append(np.exp(1j * np.angle(track.mean(middle - half, middle + half))).mean(axis=1))
        resultants = np.stack(means, axis=1)
        variances = -2 * np.log(np.clip(abs(resultants), np.exp(-1), 1))  # those of a wrapped normal distribution
        return cls(ranges, np.unwrap(np.angle(resultants)), variances, 1 / speeds)


def unsteadiness(times: np.ndarray, velocity: np.ndarray, interval: float, spans: np.ndarray) -> np.ndarray:
    """The mean square, round each span, of the steps in direction from one record to the next. Zero if none touch."""
    steps = np.where(np.diff(times) < 1.5 * interval, np.angle(velocity[1:] * velocity[:-1].conj()), np.nan)
    squares = pooled((times[1:] + times[:-1]) / 2, 2 - 2 * np.cos(steps), spans, max(UNSTEADY_SPAN, 3 * interval))
    return np.nan_to_num(squares)


def unrecorded_variance(
    survey: FieldSurvey, spans: np.ndarray, stability: np.ndarray, roughness: float, slowness: np.ndarray
) -> np.ndarray:
    """Return the variance of the wind's direction inside one record, in radians², for each of these periods.

    It is the survey's own if that is given, and otherwise comes from u* and from the steps between the records.
    ``stability`` is 1/L in 1/m, and ``slowness`` is 1/speed in s/m.
    """
    wind, interval = survey.wind, survey.wind_interval
    times, velocity = wind["time"].to_numpy(), wind[["east", "north"]].to_numpy() @ [1, 1j]
    eddies = np.maximum(SIGMA_V * drag(survey.wind_height, roughness, stability), LEAST_SIGMA_V * slowness)
    slow = interval / (interval + EDDY_TIME)
    variance = eddies**2 * (1 + slow) / 2 + slow * STEP_SHARE * unsteadiness(times, velocity, interval, spans)
    if "direction_sd" in wind:
        given = pooled(times, wind["direction_sd"].to_numpy() ** 2, spans, interval)
        variance = np.where(given > 0, given + (1 - slow) * eddies**2 / 2, variance)
    return np.minimum(variance, WIDEST**2)
