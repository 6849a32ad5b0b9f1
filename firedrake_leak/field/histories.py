"""When a source flowed, and how fast: the likeliest history of its rate, and the doubt in each change of it."""

from dataclasses import replace

import numpy as np
from scipy.special import softmax

from .posterior import CHANGE_INTERVAL, RATE_COST, RESOLUTION, Posterior, change_costs
from .sources import Source

LEVEL_STEP, LEVEL_MARGIN = 1.6, 4.0  # the ratio of the rates that are tried, and how far they go past the present ones
LEAST_STEP = 2.0  # a smaller change of rate is within a plume's error, as the wind turns from one sensor to the next
MOST_INFLATION = 2.0  # a wrong history raises the inflation, which must not keep it from being mended
DECISIVE = 3.0  # what `RESOLUTION` seconds of readings say beyond this counts by its logarithm, as a gust may give it


class Timing:
    """What each period says about the rate of one source, with the other sources and the background held.

    The plume's fitted errors are left out, since they would have taken up a change of rate. The source need not be part
    of the posterior's explanation.
    """

    def __init__(self, posterior: Posterior, source: Source) -> None:
        self._posterior, self._source, model = posterior, source, posterior.model
        self._unit, self._times = model.response(source, posterior.x.parameters)[0], model.observations.times
        own = source.history(model.periods)[model.observations.period] * self._unit
        self._rest = np.maximum(posterior.signal - own * (source in posterior.x.sources), 0)

    def costs(self, rate: float) -> np.ndarray:
        """Return the negative log posterior that each period adds at this rate. Events do not last for ever."""
        data, likelihood = self._posterior.model.observations, self._posterior.likelihood
        terms = np.bincount(data.period, likelihood.deviances((self._rest + rate * self._unit) / likelihood.factor))
        return (
            terms / min(likelihood.noise.inflation, MOST_INFLATION) + (rate > 0) * data.period_length / CHANGE_INTERVAL
        )

    def likeliest(self, margin: float = LEVEL_MARGIN) -> Source:
        """Return the source with its likeliest history, among rates up to ``margin`` times its present ones."""
        source, rates = self._source, self._source.rates[self._source.rates > 0]
        if not len(rates):
            return source
        low, high = np.log([rates.min() / LEVEL_MARGIN, rates.max() * margin]) - np.log(np.median(rates))
        steps = np.arange(np.floor(low / np.log(LEVEL_STEP)), high / np.log(LEVEL_STEP) + 1)
        levels = np.r_[0, np.median(rates) * LEVEL_STEP**steps]
        costs = np.array([self.costs(level) for level in levels])
        blocks = np.unique(self._times // RESOLUTION, return_index=True)[1]
        summed = np.add.reduceat(costs, blocks, axis=1)
        summed = DECISIVE * np.log1p((summed - summed.min(axis=0)) / DECISIVE)
        path = cheapest_path(summed.T, change_costs(self._posterior.model)[blocks])
        starts = np.flatnonzero(np.diff(path, prepend=-1))
        edges, chosen = np.r_[blocks[starts], len(self._times)], path[starts]
        for n in range(1, len(chosen)):  # each change moves from its block's edge to the median of its posterior
            before, after = (costs[level, edges[n - 1] + 1 : edges[n + 1] - 1] for level in chosen[n - 1 : n + 1])
            edges[n] = edges[n - 1] + 1 + np.searchsorted(_change_probabilities(before - after).cumsum(), 1 / 2)
        events = np.c_[edges[:-1], edges[1:]]
        return replace(source, events=events[chosen > 0], rates=levels[chosen[chosen > 0]])

    def changes(self) -> dict[int, tuple[np.ndarray, np.ndarray]]:
        """Return, for each period before which the rate changes, the periods where that may be and their chances."""
        count, history = len(self._times), self._source.history(len(self._times))
        rates, edges = np.r_[0, history, 0], np.unique(self._source.events)
        changes = {}
        for edge, low, high in zip(edges, np.r_[0, edges[:-1] + 1], np.r_[edges[1:] - 1, count], strict=True):
            differences = (self.costs(rates[edge]) - self.costs(rates[edge + 1]))[low:high]
            changes[int(edge)] = np.arange(low, high + 1), _change_probabilities(differences)
        return changes


def without_small_steps(source: Source) -> Source:
    """Return a source in which events that touch are one, unless their rates differ by `LEAST_STEP` or more."""
    events, rates = source.events.copy(), source.rates.copy()
    while len(rates) > 1:
        steps = np.where(events[1:, 0] == events[:-1, 1], abs(np.diff(np.log(rates + 1e-300))), np.inf)
        if steps[n := steps.argmin()] >= np.log(LEAST_STEP):
            break
        rates[n], events[n, 1] = (
            np.average(rates[n : n + 2], weights=np.diff(events[n : n + 2])[:, 0]),
            events[n + 1, 1],
        )
        events, rates = np.delete(events, n + 1, axis=0), np.delete(rates, n + 1)
    return replace(source, events=events, rates=rates) if len(rates) < len(source.rates) else source


def _change_probabilities(differences: np.ndarray) -> np.ndarray:
    """Return the posterior of a change point, from each period's cost at the earlier rate less that at the later."""
    return softmax(-np.r_[0, np.cumsum(np.sign(differences) * DECISIVE * np.log1p(abs(differences) / DECISIVE))])


def cheapest_path(costs: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """Return Viterbi's path through costs (steps, states), in which state 0 is off.

    A change of state before a step costs that step's entry of ``changes``, and each run of another state `RATE_COST`.
    """
    entering = RATE_COST * (np.arange(costs.shape[1]) > 0)
    totals, switched, best = entering + costs[0], np.zeros(costs.shape, dtype=bool), np.zeros(len(costs), dtype=int)
    for step in range(1, len(costs)):
        best[step] = totals.argmin()
        fresh = totals[best[step]] + changes[step] + entering
        switched[step] = fresh < totals
        totals = np.minimum(fresh, totals) + costs[step]
    path = [int(totals.argmin())]
    for step in range(len(costs) - 1, 0, -1):
        path.append(best[step] if switched[step, path[-1]] else path[-1])
    return np.array(path[::-1])
