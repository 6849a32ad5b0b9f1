"""Merging leaks that lie close together, and dropping those that have no effect."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial.distance import pdist

from ..fem import PointBasis, Region
from .iterate import Iterate
from .objective import Objective
from .signs import magnitudes

#: Leaks may merge within this share of the region's diameter: the paper's 0.1, on its square of side 0.5.
MERGE_RADIUS = 0.1 / np.hypot(0.5, 0.5)

#: A leak where |v| is below this share of α is on a Dirichlet boundary, or otherwise out of the readings' sight.
NO_EFFECT = 1e-6


def merge(objective: Objective, x: Iterate, radius: float, allowance: float) -> Iterate:
    """Merge pairs of leaks within ``radius``, closest first, raising the objective by at most ``allowance`` in all.

    The merged leak has the summed rate, and lies at the size-weighted mean or at one of the two. Where F is convex
    in μ, F(merged) ≥ F + ⟨v, merged − μ⟩; a place that already fails by that bound costs no evaluation.
    """
    if len(x) == 0:
        return x
    derivative = objective.derivative(x)
    ceiling = objective(x) + allowance + objective.rounding(x)
    linear_ceiling = np.vdot(derivative.at_leaks, x.rates) + objective.alpha * x.sizes.sum() + ceiling - objective(x)

    def passes(trial: Iterate) -> bool:
        at_leaks = PointBasis(objective.space, trial.points).values(derivative.v)
        linear = np.vdot(at_leaks, trial.rates) + objective.alpha * trial.sizes.sum()
        return linear <= linear_ceiling and objective(trial) <= ceiling

    effective = x.keeping(magnitudes(derivative.at_leaks) > NO_EFFECT * objective.alpha)
    if objective(effective) <= ceiling:
        x = effective
    refused: set[bytes] = set()
    while pairs := [pair for pair in close_pairs(x, radius) if x.points[pair].tobytes() not in refused]:
        refused.add(x.points[pairs[0]].tobytes())
        x = next(filter(passes, mergers(x, pairs[0], objective.region)), x).pruned()
    return x


def tidy(objective: Objective, x: Iterate, price: float) -> Iterate:
    """Drop each leak, smallest first, or merge it with its nearest larger one, if that costs less than ``price``."""
    x = x.largest_first()
    for leak in reversed(range(len(x))):
        trials = [x.without(leak)]
        if leak:
            nearest = np.linalg.norm(x.points[:leak] - x.points[leak], axis=1).argmin()
            trials.append(next(mergers(x, np.array([nearest, leak]), objective.region)))
        if objective(cheapest := min(trials, key=objective)) < objective(x) + price:
            x = cheapest
    return x


def close_pairs(x: Iterate, radius: float) -> list[np.ndarray]:
    """Return the indices of each pair of leaks within ``radius`` of each other, closest first."""
    distances, pairs = pdist(x.points), np.transpose(np.triu_indices(len(x), 1))
    return [pairs[k] for k in np.argsort(distances, kind="stable") if distances[k] <= radius]


def mergers(x: Iterate, pair: np.ndarray, region: Region) -> Iterator[Iterate]:
    """Yield x with the pair made one: at their size-weighted mean, at the larger, and at the smaller."""
    larger, smaller = pair[np.argsort(-x.sizes[pair], kind="stable")]
    mean = region.clamp(np.average(x.points[pair], axis=0, weights=x.sizes[pair])[None])[0]
    for place in (mean, x.points[larger], x.points[smaller]):
        points, rates = x.points.copy(), x.rates.copy()
        points[pair.min()], rates[pair.min()] = place, x.rates[pair].sum(axis=0)
        yield x.but(points=points, rates=rates).without(pair.max())
