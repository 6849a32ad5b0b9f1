"""How far an explanation can be trusted: Laplace's approximation, with a sandwich covariance.

Three things are allowed for. Noise, with the doubt in the air, comes from Fisher's information. Residuals that persist
come from the scatter between blocks of time. Errors of the model that last for the whole record come from letting each
beam see a slightly different plume.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..noise.likelihood import Evaluation
from .area import Area
from .objective import Explanation, Objective

BLOCK_TIME, FEWEST_BLOCKS = 900.0, 12  # s, unless that gives too few blocks
LEAST_INFLATION = 0.25  # the noise's law is cautious, so the readings may scatter less than it says
GAIN_ERROR = 0.15  # the lasting error of the signal on one beam, as a standard deviation

RATE_DECADES = 4  # a rate is as likely in one decade as in another, over so many
LEAST_OCCAM = 5.0  # for each leak: one too faint to be placed would otherwise cost nothing


@dataclass(frozen=True, eq=False)
class Posterior:
    """An explanation, with what is needed to weigh it against others and to give its intervals.

    Attributes
    ----------
    covariance
        Of the logarithms of the rates, the coordinates leak by leak, and the air.
    scatter
        The variance between blocks of time, over what independent readings would give.
    occam
        The logarithm of how many times more rates and places the leaks might have had than the readings leave them.
    signal, lasting
        For each reading: the modelled signal, and its change under one standard deviation of each lasting error.
    """

    x: Explanation
    dimension: int
    covariance: np.ndarray
    scatter: float
    occam: float
    signal: np.ndarray
    lasting: np.ndarray

    @property
    def inflation(self) -> float:
        """The variance inflation factor of the fit and its intervals, which the scatter may widen but never narrow."""
        return max(self.scatter, 1.0)

    def of_leak(self, leak: int) -> np.ndarray:
        """The covariance of the logarithm of one leak's rate, and its coordinates."""
        unknowns = np.r_[leak, len(self.x) + self.dimension * leak + np.arange(self.dimension)]
        return self.covariance[np.ix_(unknowns, unknowns)]


def laplace_approximation(objective: Objective, area: Area, x: Explanation) -> Posterior:
    """The posterior round a fitted explanation."""
    at, columns = objective.linearise(x, area.dimension)
    prior, count = objective.transport.prior, len(x)
    columns[:, :count] *= x.rates
    lasting = np.c_[
        GAIN_ERROR * columns[:, :count].sum(axis=1), (columns[:, -len(x.air) :] * prior.local)[:, prior.local > 0]
    ]
    weighted = at.weighted(columns)
    information = columns.T @ weighted
    scatter = variance_inflation(at, columns[:, : -len(x.air)], weighted[:, : -len(x.air)])
    inflation = max(scatter, 1.0)

    # A normal prior with the density of the uniform one at its centre keeps what no reading sees finite.
    widths = np.r_[np.full(count, RATE_DECADES * np.log(10)), np.tile(area.sides[: area.dimension], count)]
    precision = information / inflation + np.diag(np.r_[2 * np.pi / widths**2, prior.penalty(x.air)[1]])
    inverse = np.linalg.inv(precision)
    shifts = overlaps(at, lasting, weighted) @ inverse / inflation
    covariance = (inverse + inverse.T) / 2 + shifts.T @ shifts

    occam = 0.0
    for leak in range(count):
        unknowns = np.r_[leak, count + area.dimension * leak + np.arange(area.dimension)]
        volume = np.linalg.slogdet(2 * np.pi * covariance[np.ix_(unknowns, unknowns)])[1] / 2
        occam += max(np.log(widths[unknowns]).sum() - volume, LEAST_OCCAM)
    return Posterior(x, area.dimension, covariance, scatter, float(occam), at.signal, lasting)


def log_odds(objective: Objective, ours: Posterior, theirs: Posterior) -> float:
    """The logarithm of the odds for one explanation against another, both fitted to this objective.

    The likelihood's part is divided by the inflation of the variance along the difference of their signals. So a leak
    that only patches what the lasting errors of the others could do gains little.
    """
    change = (ours.signal - theirs.signal)[:, None]
    pair = objective.likelihood(ours.signal), objective.likelihood(theirs.signal)
    at = min(pair, key=lambda each: each.value)
    weighted = at.weighted(change)
    simpler = min(ours, theirs, key=lambda each: (len(each.x), each.x.value))
    lasting = (overlaps(at, simpler.lasting, weighted) ** 2).sum() / max(np.vdot(change, weighted), 1e-300)
    inflation = max(variance_inflation(at, change, weighted), min(ours.scatter, theirs.scatter)) + lasting
    priors = objective.penalty(theirs.x) + theirs.occam - objective.penalty(ours.x) - ours.occam
    return float((pair[1].value - pair[0].value) / inflation + priors)


def log_evidence(objective: Objective, posterior: Posterior) -> float:
    """The logarithm of an explanation's marginal likelihood, less a constant, under the noise learnt for it."""
    return objective.likelihood.evidence() - objective.penalty(posterior.x) - posterior.occam


def overlaps(at: Evaluation, errors: np.ndarray, weighted: np.ndarray) -> np.ndarray:
    """The products of these weighted columns with each error on each beam alone: (errors times beams, columns)."""
    by_beam = at.likelihood.record.by_beam
    return np.vstack([np.array([by_beam(error * column) for column in weighted.T]).T for error in errors.T])


def variance_inflation(at: Evaluation, columns: np.ndarray, weighted: np.ndarray) -> float:
    """The variance of the gradient along these columns, by its parts in blocks of time, over Fisher's information."""
    record = at.likelihood.record
    information = columns.T @ weighted
    scales = np.sqrt(np.maximum(np.diag(information), 1e-300))
    eigenvalues, axes = np.linalg.eigh(information / np.outer(scales, scales))
    if not (seen := eigenvalues > 1e-6).any():
        return 1.0
    whitening = axes[:, seen] / np.sqrt(eigenvalues[seen]) / scales[:, None]
    length = min(BLOCK_TIME, np.ptp(record.times) / FEWEST_BLOCKS)
    starts = np.unique(((record.times - record.times[0] + 0.5) // length)[record.windows], return_index=True)[1]
    columns, weighted = columns @ whitening, weighted @ whitening
    sums = np.add.reduceat((at.gradient / at.weights)[:, None] * weighted, starts)
    # A fit uses up the scatter of a block by that block's leverage.
    blocks = zip(np.split(columns, starts[1:]), np.split(weighted, starts[1:]), strict=True)
    used = sum(np.vdot(part := left.T @ right, part.T) for left, right in blocks)
    return max(float((sums**2).sum() / max(seen.sum() - used, seen.sum() / 4)), LEAST_INFLATION)
