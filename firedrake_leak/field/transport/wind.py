"""A wind record, as the share of each window of time for which gas was carried in each direction."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .plume import DIRECTIONS
from .rays import sectors

SHORTEST_MEAN = 15.0  # s: quicker gusts at the anemometer are not those at the leak
LASTING = 600.0  # s: the mean speed over this time holds for the whole site
GUST_SHARE = 0.5  # of the anemometer's departures from that speed, in the logarithm, that the plume also feels
LEAST_SPEED = 0.5  # m/s, added in quadrature: eddies carry gas away even when the mean wind drops
NEAREST_RANGE, RANGE_RATIO = 5.0, 3.0  # m, and the most from one range to the next
SAMPLE_STEP, MOST_SAMPLES = 2.0, 200  # s, and how many in one window
MIXING_LIMIT = np.log(2.0)  # turbulence changes a window's vertical spreading by at most this, in the logarithm


class Track:
    """The running integral of a record, each of whose values holds until halfway to the next."""

    def __init__(self, times: np.ndarray, values: np.ndarray, interval: float) -> None:
        # The last value before a long gap holds on into it, and so does the first one after it, backwards.
        self._edges = np.r_[times[0] - interval / 2, (times[1:] + times[:-1]) / 2, times[-1] + interval / 2]
        self._integral = np.r_[0, np.cumsum(values * np.diff(self._edges))]
        self._ends = values[0], values[-1]

    def mean(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """The mean value from each start to each end."""
        return (self._until(end) - self._until(start)) / (end - start)

    def _until(self, time: np.ndarray) -> np.ndarray:
        before, after = np.minimum(time - self._edges[0], 0), np.maximum(time - self._edges[-1], 0)
        return np.interp(time, self._edges, self._integral) + before * self._ends[0] + after * self._ends[1]


@dataclass(frozen=True, eq=False)
class Exposure:
    """What the wind did in each window.

    Gas that has travelled far was carried by the mean wind of a longer and earlier time, so there is one wind rose for
    each of a few ranges. Gas mixes upward and swings more when the air is more turbulent, so windows are shared
    between classes.

    Attributes
    ----------
    ranges
        Distances from the leak, in metres.
    roses
        With shape (windows, ranges, directions): the share of time, times ppm per unit of dilution, over the speed.
    mixing, membership
        Each class's factor on both, and each window's share (windows, classes) in it.
    """

    ranges: np.ndarray
    roses: np.ndarray
    mixing: np.ndarray
    membership: np.ndarray

    @classmethod
    def of(
        cls,
        velocity: Track,
        spans: np.ndarray,
        speeds: np.ndarray,
        units: np.ndarray,
        turbulence: np.ndarray,
        reach: float,
    ) -> Exposure:
        """The exposure of windows that last for ``spans`` (windows, 2), out to a distance ``reach``.

        Parameters
        ----------
        velocity
            East + i north, in m/s.
        speeds, units, turbulence
            For each window: the mean speed over `LASTING` seconds round it, the ppm that a unit rate gives in 1 m³/s,
            and the turbulence as a multiple of its usual value.
        """
        farthest = max(reach, RANGE_RATIO * NEAREST_RANGE)
        count = 1 + int(np.ceil(np.log(farthest / NEAREST_RANGE) / np.log(RANGE_RATIO)))
        ranges = np.geomspace(NEAREST_RANGE, farthest, count)
        roses = np.stack([_roses(velocity, spans, speeds, distance) for distance in ranges], axis=1)
        logs = np.clip(np.log(turbulence), -MIXING_LIMIT, MIXING_LIMIT)
        classes = np.unique(np.linspace(logs.min(), logs.max(), 3))
        return cls(ranges, roses * units[:, None, None], np.exp(classes), hats(logs, classes))


def hats(x: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """The weights (x, knots) of linear interpolation, level beyond the ends."""
    return np.stack([np.interp(x, knots, unit) for unit in np.eye(len(knots))], axis=-1)


def _roses(velocity: Track, spans: np.ndarray, speeds: np.ndarray, distance: float) -> np.ndarray:
    """The mean of 1/speed in each direction, for gas that has come this far."""
    lengths, steady = np.diff(spans), np.hypot(speeds, LEAST_SPEED)[:, None]
    travel = distance / steady[:, 0]
    count = int(np.clip(lengths.max() / SAMPLE_STEP, 1, MOST_SAMPLES))
    middle = spans[:, :1] + lengths * (np.arange(count) + 0.5) / count - travel[:, None] / 2
    half = np.maximum(travel, SHORTEST_MEAN)[:, None] / 2
    wind = velocity.mean(middle - half, middle + half)
    weight = 1 / (count * steady * (np.hypot(abs(wind), LEAST_SPEED) / steady) ** GUST_SHARE)
    sector, turned = sectors(np.angle(wind))
    roses, window = np.zeros((len(spans), DIRECTIONS)), np.arange(len(spans))[:, None]
    np.add.at(roses, (window, sector), weight * (1 - turned))
    np.add.at(roses, (window, (sector + 1) % DIRECTIONS), weight * turned)
    return roses
