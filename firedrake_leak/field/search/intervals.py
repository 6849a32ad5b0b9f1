"""The 95 % intervals of an answer, pooled over all the explanations that might be true."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, softmax

from ...arrays import Range
from ...result import Leak
from ..site import Site
from .posterior import Doubt

LEVEL = 0.95

#: Of the logarithm of all rates together. Readings cannot tell a slow wind near the ground from a large leak. Ground
#: three times as rough or as smooth as is assumed changes rates by 8 %, and another model of turbulence by 12 %.
PROFILE_ERROR = 0.15

#: Positions have Student's distribution with this ν. The likelihood is not quadratic in them, and their covariance
#: comes from few blocks of time. On simulated surveys, normal radii hold only four leaks in five.
FREEDOM = 5.0

#: Points that stand for that distribution in the plane, with equal weights.
_RADII = np.sqrt(FREEDOM * (((np.arange(200) + 0.5) / 200) ** (-2 / FREEDOM) - 1))
_SCATTER = np.outer(_RADII, np.exp(2j * np.pi * np.arange(16) / 16)).reshape(-1, 1).view(float)


def leaks_of(site: Site, answer: Doubt, others: Sequence[Doubt] = ()) -> tuple[Leak, ...]:
    """An explanation's leaks in the survey's coordinates. Each is paired with a leak of every other explanation."""
    partners: list[list[tuple[Doubt, int]]] = [[] for _ in answer.x.rates]
    for doubt in (answer, *others):
        for leak, partner in zip(*answer.x.pair_with(doubt.x)[:2], strict=True):
            partners[leak].append((doubt, partner))
    leaks = []
    for point, rate, pairs in zip(answer.x.points, answer.mean_factor * answer.x.rates, partners, strict=True):
        weights = softmax([doubt.odds(answer) for doubt, _ in pairs])
        interval = _rate_interval([(doubt, [leak]) for doubt, leak in pairs], weights)
        x, y = (point + site.origin).tolist()
        leaks.append(Leak(x, y, float(rate), interval, _radius(site, point, pairs, weights)))
    return tuple(leaks)


def total_interval(answer: Doubt, others: Sequence[Doubt]) -> Range | None:
    """Of the sum of all rates, given that something leaks."""
    if not len(answer.x):
        return None
    leaking = [doubt for doubt in (answer, *others) if len(doubt.x)]
    weights = softmax([doubt.odds(answer) for doubt in leaking])
    return _rate_interval([(doubt, list(range(len(doubt.x)))) for doubt in leaking], weights)


def _rate_interval(sums: list[tuple[Doubt, list[int]]], weights: np.ndarray) -> Range:
    """In each explanation, the summed rate of the leaks given is log-normal. The first's is always inside."""
    rates = np.array([doubt.x.rates[leaks].sum() for doubt, leaks in sums])
    deviations = np.sqrt([doubt.covariance[np.ix_(leaks, leaks)].sum() for doubt, leaks in sums])
    centres = np.log(rates * [doubt.mean_factor for doubt, _ in sums])
    spreads = np.hypot(deviations / rates, PROFILE_ERROR)
    ends = (centres - 3 * spreads).min(), (centres + 3 * spreads).max()
    low, high = (
        brentq(lambda log, share: weights @ ndtr((log - centres) / spreads) - share, *ends, args=(share,))
        for share in ((1 - LEVEL) / 2, (1 + LEVEL) / 2)
    )
    return float(np.exp(min(low, centres[0]))), float(np.exp(max(high, centres[0])))


def _radius(site: Site, point: np.ndarray, pairs: list[tuple[Doubt, int]], weights: np.ndarray) -> float:
    """In each explanation, the leak is scattered round its place, but inside the search area."""
    distances = []
    for doubt, leak in pairs:
        variances, axes = np.linalg.eigh(doubt.position(leak))
        places = doubt.x.points[leak] + _SCATTER * np.sqrt(variances) @ axes.T
        distances.append(np.linalg.norm(np.clip(places, -site.half_widths, site.half_widths) - point, axis=1))
    order = np.argsort(np.ravel(distances))
    shares = np.cumsum(np.repeat(weights, len(_SCATTER))[order]) / len(_SCATTER)
    return float(np.interp(LEVEL, shares, np.ravel(distances)[order]))
