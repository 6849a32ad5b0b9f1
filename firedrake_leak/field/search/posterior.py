"""How far an explanation can be trusted, from its linear model.

Three things are allowed for. Noise, with the doubt in the air, comes from Fisher's information. Residuals that persist
in time come from the scatter between blocks of windows, which is what resampling those blocks would show. Errors of the
model that last for the whole survey come from letting each beam see a slightly different plume.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from ..noise.likelihood import Evaluation
from ..site import AIR_DOUBT
from .fitting import Explanation, Fitter

BLOCK, FEWEST_BLOCKS = 10, 8  # windows in a block, unless that gives too few blocks

# The lasting errors of the model on one beam, as standard deviations.
GAIN_ERROR = 0.1  # of the signal
BEARING_ERROR = np.radians(2)  # of the wind's direction
MEANDER_ERROR = 0.3  # of the logarithm of the meander

RATE_DECADES = 4  # a rate is as likely in one decade as in another, over so many
LEAST_OCCAM = 5.0  # for each leak: one too faint to be placed would otherwise cost nothing
BEAMS_AT_ONCE = 8  # which bounds the memory


@dataclass(frozen=True, eq=False)
class Doubt:
    """An explanation, with what is needed to weigh it against others and to give its intervals.

    Attributes
    ----------
    covariance
        Of the rates, the positions leak by leak, and the air, with all three allowances.
    persistence
        How many times the scatter between blocks exceeds what independent windows would give; at least 1.
    score
        The explanation's score once the model's lasting errors are integrated out. A leak that only patches such
        errors improves the plain score, but not this one.
    occam
        The logarithm of how many times more rates and places the leaks might have had than the readings leave them.
    mean_factor
        The factor on the rates that makes the signal the mean of the readings above their baselines. Gusty readings
        are skewed, so a heavy-tailed fit follows their commonest value, but mass is carried by their mean.
    """

    x: Explanation
    covariance: np.ndarray
    persistence: float
    score: float
    occam: float
    mean_factor: float

    def odds(self, other: Doubt) -> float:
        """The logarithm of how many times more probable this explanation is than the other."""
        persistence = max((self, other), key=lambda doubt: (len(doubt.x), -doubt.score)).persistence
        return (other.score - self.score) / persistence + other.occam - self.occam

    def position(self, leak: int) -> np.ndarray:
        """The covariance of one leak's coordinates."""
        place = slice(len(self.x) + 2 * leak, len(self.x) + 2 * leak + 2)
        return self.covariance[place, place]


def assess(fitter: Fitter, x: Explanation) -> Doubt:
    """The doubt in a settled explanation."""
    if not len(x):
        return Doubt(x, np.diag(np.square(AIR_DOUBT)), 1.0, x.score, 0.0, 1.0)
    site, at = fitter.site, fitter.evaluate(x)
    changes = fitter.footprints.jacobian(fitter.measure(x), x.air)
    jacobian, residuals, errors = at.columns(changes), at.residuals(), _LastingErrors(at, changes)

    # The priors of rates and positions stand in for bounds: they are as wide as the site.
    spreads = np.r_[np.minimum(10 * x.rates, site.large_rate), np.tile(site.half_widths, len(x)), AIR_DOUBT]
    hessian, scatter = jacobian.T @ jacobian + np.diag(spreads**-2.0), _scatter(at, site.windows.times, jacobian)
    scale = np.diag(hessian) ** -0.5
    ratios, axes = eigh(scale * scatter * scale[:, None], scale * hessian * scale[:, None])
    axes = scale[:, None] * axes
    imitated = errors.overlap(jacobian) @ axes
    persistence = max(ratios.sum() / np.sum((jacobian @ axes) ** 2), 1.0)
    # With so few blocks, a direction that scatters less than the average has most likely only been lucky.
    covariance = (axes * np.maximum(ratios, persistence)) @ axes.T + axes @ imitated.T @ imitated @ axes.T

    matrix = np.eye(len(imitated)) + errors.gram() - imitated @ imitated.T
    slope = errors.overlap(residuals[:, None])[:, 0]
    score = x.score + (np.linalg.slogdet(matrix)[1] - slope @ np.linalg.solve(matrix, slope)) / 2

    occam = _occam(x, covariance, area=4 * site.half_widths.prod())
    return Doubt(x, covariance, float(persistence), float(score), occam, _mean_factor(at))


class _LastingErrors:
    """The columns that one standard deviation of each error on each beam would add to the linear model."""

    def __init__(self, at: Evaluation, changes: np.ndarray) -> None:
        turned, spread = changes[..., -2], changes[..., -1]
        self._at = at
        self._changes = np.stack([GAIN_ERROR * at.signal, BEARING_ERROR * turned, MEANDER_ERROR * spread], axis=-1)

    def overlap(self, columns: np.ndarray) -> np.ndarray:
        """Their products (errors, n) with other columns."""
        seeds = self._at.seeds(columns)
        return np.einsum("ktbe,ktbn->ben", self._changes, seeds, optimize=True).reshape(-1, columns.shape[1])

    def gram(self) -> np.ndarray:
        """Their products with each other."""
        shape, beams = self._changes.shape[:3], np.eye(self._changes.shape[2])
        parts = np.array_split(beams, -(-len(beams) // BEAMS_AT_ONCE))
        changes = (np.einsum("ktbe,nb->ktbne", self._changes, part).reshape(*shape, -1) for part in parts)
        return np.hstack([self.overlap(self._at.columns(change)) for change in changes])


def _scatter(at: Evaluation, times: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
    """The covariance of the gradient, from its parts in blocks of time."""
    count = min(max(len(times) // BLOCK, FEWEST_BLOCKS), len(times))
    blocks, residuals = at.row_windows(times) * count // len(times), at.residuals()
    return count * np.cov([np.bincount(blocks, column * residuals, count) for column in jacobian.T])


def _occam(x: Explanation, covariance: np.ndarray, area: float) -> float:
    """By Laplace's method, with positions uniform in the area and rates in their logarithm."""

    def narrowing(leaks: np.ndarray) -> float:
        unknowns = np.r_[leaks, len(x) + 2 * leaks, len(x) + 2 * leaks + 1]
        room = np.log(area * RATE_DECADES * np.log(10) * x.rates[leaks]).sum()
        return room - np.linalg.slogdet(2 * np.pi * covariance[np.ix_(unknowns, unknowns)])[1] / 2

    leaks = np.arange(len(x))
    return float(narrowing(leaks) + sum(max(LEAST_OCCAM - narrowing(leak), 0) for leak in leaks[:, None]))


def _mean_factor(at: Evaluation) -> float:
    signal, likelihood = at.signal[0], at.likelihood
    weights = likelihood.present * signal / (at.variance + (likelihood.noise.gust * signal) ** 2)
    ratio = np.vdot(weights, likelihood.values - at.background) / np.vdot(weights, signal)
    return float(np.clip(ratio, 1 / 2, 2))
