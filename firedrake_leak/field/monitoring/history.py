"""When each leak flowed, and how fast, once its place and the site's air are known from the whole record."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from itertools import compress, pairwise

import numpy as np
from scipy.special import softmax

from ...result.records import HOUR
from ..noise.deviance import Variance, robust
from ..search.posterior import BLOCK_TIME, GAIN_ERROR
from ..transport.plume import Plume, Weather
from .clock import Clock, runs
from .grouping import Source

REACH = 6 * HOUR  # a leak may flow so long before and after its sightings
LEVEL_STEP, LEVEL_MARGIN = 1.5, 4.0  # the ratio of the rates that are tried, and how far beyond those of the sightings
BLOCK = 300.0  # s: the steps in which events are first sought
#: The logarithm of the odds that it takes for a known leak to start, and to change its rate.
START_PRICE, STEP_PRICE = 10.0, 6.0
DECISIVE = 3.0  # what one block says beyond this counts only by its logarithm, as a gust may give it
USUAL_DURATION = 6 * HOUR  # the mean of an event's exponential prior
SWEEPS = 2  # over all leaks, each with the others held
UNCHANGED = 0.5  # of the noise: a leak is not fitted again if the gas of the others has changed by less
WIDEST_SHIFT = 100.0  # no other height asks for more than this factor on a rate
LEAST_STEP = 1.7  # a smaller change of rate is within the error of a plume, as the wind turns from beam to beam
REFINEMENTS = 6  # of a rate, by Fisher's scoring


@dataclass(frozen=True, eq=False)
class Change:
    """The ``probabilities`` that a rate changed at each edge of the clock from the ``first``."""

    first: int
    probabilities: np.ndarray

    def quantile(self, share: np.ndarray | float) -> np.ndarray:
        """The edges before which it came with these probabilities."""
        return self.first + np.minimum(np.searchsorted(self.probabilities.cumsum(), share), len(self.probabilities) - 1)


@dataclass(frozen=True, eq=False)
class Flow:
    """An event as it was fitted, in the steps from ``first`` to before ``last``.

    Attributes
    ----------
    variance, slopes
        Of the logarithm of the rate: from the noise and each beam's own error, and in the leak's place and the air.
    shifts
        What each of the source's ``heights`` would add to that logarithm.
    """

    first: int
    last: int
    rate: float
    start: Change
    end: Change
    variance: float
    slopes: np.ndarray
    shifts: np.ndarray


@dataclass(frozen=True, eq=False)
class Readings:
    """Readings (windows, beams) less their background, with their variance. Those that are missing have no weight."""

    excess: np.ndarray
    variance: Variance
    present: np.ndarray
    saturated: np.ndarray  # the variance's second integral at the excess

    @classmethod
    def of(cls, excess: np.ndarray, floor: np.ndarray, knee: np.ndarray) -> Readings:
        """From tables that hold NaN where a reading is missing."""
        variance = Variance(*(np.nan_to_num(each.astype(float), nan=1.0) for each in (floor, knee)))
        known = np.nan_to_num(excess.astype(float))
        return cls(known, variance, np.isfinite(excess), variance.integrals(known)[2])

    def __getitem__(self, part: slice | np.ndarray) -> Readings:
        variance = Variance(*(each[part] for each in self.variance))
        return Readings(self.excess[part], variance, self.present[part], self.saturated[part])

    def rounded(self) -> Readings:
        """In single precision, which is quicker."""
        variance = Variance(*(each.astype(np.float32) for each in self.variance))
        return Readings(self.excess.astype(np.float32), variance, self.present, self.saturated.astype(np.float32))

    def deviances(self, signal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What each reading adds to the negative log likelihood of this signal, and its weight."""
        precision, slope, value = self.variance.integrals(signal)
        half = self.saturated - value - slope * (self.excess - signal)
        terms, trust = robust(np.maximum(half, 0))
        return terms * self.present, trust * precision * self.present


class History:
    """The flows of all leaks.

    Attributes
    ----------
    sources, flows
        The leaks that flowed at all; and each one's flows, in order of time.
    signal
        Of them all, in each window and on each beam.
    local
        Standard deviations of what one beam sees: in the logarithm of a rate, the leak's place and the air.
    """

    def __init__(
        self, sources: Sequence[Source], air: np.ndarray, plume: Plume, readings: Readings, clock: Clock
    ) -> None:
        self._plume, self.air, self.readings, self.clock = plume, air, readings, clock
        self.local = np.r_[GAIN_ERROR, 0, 0, 0, plume.prior.local]
        self.signal = np.zeros(readings.excess.shape)
        tracks = [[_Track(source, a, b, self) for a, b in runs(self._eligible(source))] for source in sources]
        for _ in range(SWEEPS):
            for track in sorted((track for each in tracks for track in each), key=lambda track: track.first):
                track.fit()
        flows = [[flow for track in each for flow in track.flows()] for each in tracks]
        self.sources, self.flows = list(compress(sources, flows)), list(filter(None, flows))

    def plume_in(self, windows: slice | np.ndarray) -> Plume:
        """The transport of these windows alone."""
        plume = copy(self._plume)
        plume.weather = Weather(*(part[windows] for part in plume.weather))
        return plume

    def response(self, place: np.ndarray, windows: slice, derivatives: bool = False) -> np.ndarray:
        """See `Plume.response`."""
        return self.plume_in(windows).response(place, self.air, derivatives)

    def _eligible(self, source: Source) -> np.ndarray:
        flags = np.zeros_like(self.clock.recorded)
        for sighting in source.sightings:
            first, last = self.clock.edges.searchsorted([sighting["start"] - REACH, sighting["end"] + REACH])
            flags[first:last] = True
        return flags & self.clock.recorded


class _Track:
    """One leak's rate in some consecutive steps of the clock."""

    def __init__(self, source: Source, first: int, last: int, history: History) -> None:
        clock, sightings = history.clock, source.sightings
        self.first, self._source, self._history = first, source, history
        self._windows = slice(*np.searchsorted(clock.steps, [first, last]))
        self._steps, self._count = clock.steps[self._windows] - first, last - first
        self._readings, self._unit = history.readings[self._windows], history.response(source.place, self._windows)[0]
        self._inflation = source.inflation
        low, high = np.log([sightings["rate"].min() / LEVEL_MARGIN, sightings["rate"].max() * LEVEL_MARGIN])
        self._levels = np.r_[0, np.exp(np.arange(low, high, np.log(LEVEL_STEP)))]
        self._rates = np.zeros(self._count)
        for sighting in sightings:
            begin, end = np.searchsorted(clock.edges[first:last], [sighting["start"], sighting["end"]])
            self._rates[begin:end] += sighting["rate"]
        self._rest = np.full(self._unit.shape, np.inf)
        history.signal[self._windows] += self._signal()

    def fit(self) -> None:
        """Find the likeliest rates, with the other leaks held."""
        rest = np.maximum(self._history.signal[self._windows] - self._signal(), 0)
        if (abs(rest - self._rest) < UNCHANGED * self._readings.variance.floor).all():
            return
        self._rest = rest
        blocks = np.arange(0, self._count, max(round(BLOCK / self._history.clock.step), 1))
        costs = np.add.reduceat([self._costs(level) for level in self._levels], blocks, axis=1)
        costs = DECISIVE * np.log1p((costs - costs.min(axis=0)) / DECISIVE)
        path = cheapest_path(costs.T, START_PRICE, STEP_PRICE)
        changes = np.flatnonzero(np.diff(np.r_[0, path, 0]))
        edges, rates = np.r_[blocks, self._count][changes], self._levels[path[changes[:-1]]]
        rates = np.r_[0, [self._refined(rate, *span) for rate, span in zip(rates, pairwise(edges), strict=True)], 0]
        edges, rates = self._without_small_steps(edges, rates)
        self._changes = []
        for n in range(len(edges)):
            low, high = edges[n - 1] + 1 if n else 0, edges[n + 1] - 1 if n + 1 < len(edges) else self._count
            differences = self._costs(rates[n], low, high) - self._costs(rates[n + 1], low, high)
            self._changes.append(Change(self.first + low, softmax(-np.r_[0, differences.cumsum()])))
            edges[n] = self._changes[-1].quantile(1 / 2) - self.first
        self._edges, self._rates = edges, np.zeros(self._count)
        for rate, (begin, end) in zip(rates[1:], pairwise(edges), strict=False):
            self._rates[begin:end] = self._refined(rate, begin, end)
        self._history.signal[self._windows] = self._rest + self._signal()

    def flows(self) -> Iterator[Flow]:
        """The events that were fitted."""
        for (begin, end), (onset, stop) in zip(pairwise(self._edges), pairwise(self._changes), strict=True):
            if (rate := self._rates[begin]) > 0:
                errors = self._errors(rate, self._part(begin, end))
                yield Flow(self.first + begin, self.first + end, rate, onset, stop, *errors)

    def _errors(self, rate: float, part: slice) -> tuple[float, np.ndarray, np.ndarray]:
        """A flow's ``variance``, ``slopes`` and ``shifts``, from the equation that its rate solves."""
        history, source, start = self._history, self._source, self._windows.start
        windows, readings = slice(start + part.start, start + part.stop), self._readings[part]
        responses, signal = history.response(source.place, windows, derivatives=True), history.signal[windows]
        weighted = readings.deviances(signal)[1] * responses[0]
        by_beam = np.einsum("iwb,wb->ib", responses, weighted)
        information = by_beam[0].sum() + 1e-300
        by_beam /= information

        blocks = (self._steps[part] * history.clock.step // BLOCK_TIME).astype(int)
        scatter = (np.bincount(blocks, (weighted * (readings.excess - signal)).sum(axis=1)) ** 2).sum() / information
        lasting = ((by_beam.T * history.local) ** 2).sum()
        others = [np.vdot(history.response(np.r_[source.place[:2], z], windows), weighted) for z in source.heights]
        shifts = -np.log(np.maximum(np.divide(others, information), 1 / WIDEST_SHIFT))
        return max(self._inflation, scatter) / (rate**2 * information) + lasting, -by_beam[1:].sum(axis=1), shifts

    def _without_small_steps(self, edges: np.ndarray, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The edges at which the rate changes plainly and for longer than a gust, and the rates round them."""
        while len(edges):
            low, high = np.sort([rates[:-1], rates[1:]], axis=0)
            lengths = np.r_[np.inf, np.diff(edges) * self._history.clock.step, np.inf]
            brief = (low > 0) & (np.minimum(lengths[:-1], lengths[1:]) < BLOCK_TIME)
            if low[n := (low / high + brief).argmax()] * LEAST_STEP <= high[n] and not brief[n]:
                break
            rates[n] = self._refined(rates[n + (lengths[n + 1] > lengths[n])], edges[n - 1], edges[n + 1])
            edges, rates = np.delete(edges, n), np.delete(rates, n + 1)
        return edges, rates

    def _signal(self) -> np.ndarray:
        return self._rates[self._steps, None] * self._unit

    def _part(self, begin: int, end: int) -> slice:
        return slice(*np.searchsorted(self._steps, [begin, end]))

    def _costs(self, rate: float, begin: int = 0, end: int | None = None) -> np.ndarray:
        """What each of these steps adds to the negative log posterior, at this rate."""
        end = self._count if end is None else end
        part = self._part(begin, end)
        terms = self._readings[part].deviances(self._rest[part] + rate * self._unit[part])[0].sum(axis=1)
        prior = (rate > 0) * self._history.clock.step / USUAL_DURATION
        return np.bincount(self._steps[part] - begin, terms, end - begin) / self._inflation + prior

    def _refined(self, rate: float, begin: int, end: int) -> float:
        part = self._part(begin, end)
        readings, rest, unit = self._readings[part], self._rest[part], self._unit[part]
        for _ in range(REFINEMENTS if rate else 0):
            weighted = readings.deviances(signal := rest + rate * unit)[1] * unit
            step = np.vdot(weighted, readings.excess - signal) / (np.vdot(weighted, unit) + 1e-300)
            rate = np.clip(rate + step, rate / LEVEL_STEP, rate * LEVEL_STEP)
        return float(rate)


def cheapest_path(costs: np.ndarray, start_price: float, step_price: float) -> np.ndarray:
    """Viterbi's path through costs (steps, states). To leave state 0, or to go between others, has a price."""
    states = costs.shape[1]
    prices = step_price * (1 - np.eye(states))
    prices[:, 0], prices[0] = start_price, 0.0
    totals, came_from, every = prices[:, 0], np.empty(costs.shape, int), np.arange(states)
    for step, cost in enumerate(costs):
        options = prices + totals if step else np.repeat(totals[:, None], states, axis=1)
        came_from[step] = options.argmin(axis=1)
        totals = options[every, came_from[step]] + cost
    path = [int(totals.argmin())]
    for choices in came_from[:0:-1]:
        path.append(choices[path[-1]])
    return np.array(path[::-1])
