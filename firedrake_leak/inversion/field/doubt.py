"""How far an explanation can be trusted, from its linear model.

Three things are allowed for. Noise, with the doubt in the air, comes from Fisher's information. Residuals that persist
in time come from the scatter between blocks of windows, which is what resampling those blocks would show. Errors of the
model that last for the whole survey come from letting each beam see a slightly different plume.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.linalg import eigh
from scipy.optimize import brentq
from scipy.special import ndtri

from .fitting import Explanation, Fitter
from .site import AIR_DOUBT

LEVEL = 0.95
BLOCK, FEWEST_BLOCKS = 10, 8  # windows in a block, unless that gives too few blocks

# The lasting errors of the model on one beam, as standard deviations.
GAIN_ERROR = 0.1  # of the signal
BEARING_ERROR = np.radians(2)  # of the wind's direction
MEANDER_ERROR = 0.3  # of the logarithm of the meander

#: Of the logarithm of all rates together. Readings cannot tell a slow wind near the ground from a large leak. Ground
#: three times as rough or as smooth as is assumed changes rates by about this much.
PROFILE_ERROR = 0.15

BEAMS_AT_ONCE = 8  # which bounds the memory


class Doubt:
    """The uncertainty of an explanation's unknowns: the rates, the positions leak by leak, and the air.

    Attributes
    ----------
    persistence
        How many times the scatter between blocks exceeds what independent windows would give; at least 1.
    """

    def __init__(self, fitter: Fitter, x: Explanation) -> None:
        self.x, self._site, self._at = x, fitter.site, fitter.evaluate(x)
        changes = fitter.footprints.jacobian(fitter.measure(x), x.air)
        self._jacobian, self._residuals = self._at.columns(changes), self._at.residuals()
        errors = GAIN_ERROR * self._at.signal, BEARING_ERROR * changes[..., -2], MEANDER_ERROR * changes[..., -1]
        self._errors = np.stack(errors, axis=-1)

        # The priors of rates and positions only keep the matrix invertible: they are as wide as the site.
        spreads = np.r_[10 * x.rates, np.tile(self._site.half_widths, len(x)), AIR_DOUBT]
        self._hessian = self._jacobian.T @ self._jacobian + np.diag(spreads**-2.0)
        scale = np.diag(self._hessian) ** -0.5
        ratios, axes = eigh(scale * self._scatter() * scale[:, None], scale * self._hessian * scale[:, None])
        self._axes, self._ratios = scale[:, None] * axes, np.maximum(ratios, 1)
        self.persistence = float(max(ratios[-3 * len(x) :].mean(), 1)) if len(x) else 1.0

    @cached_property
    def covariance(self) -> np.ndarray:
        """With all three allowances, but without `PROFILE_ERROR`."""
        shifts = self._axes @ (self._axes.T @ self._overlap(self._jacobian).T)
        return (self._axes * self._ratios) @ self._axes.T + shifts @ shifts.T

    @cached_property
    def score(self) -> float:
        """The explanation's score once the model's lasting errors are integrated out.

        A leak that only patches such errors improves the plain score, but not this one.
        """
        if not len(self.x):
            return self.x.score
        beams = np.eye(self._errors.shape[2])
        parts = np.array_split(beams, -(-len(beams) // BEAMS_AT_ONCE))
        changes = (np.einsum("ktbe,nb->ktbne", self._errors, part).reshape(*self._errors.shape[:3], -1) for part in parts)
        gram = np.hstack([self._overlap(self._at.mean_columns(change)) for change in changes])
        imitated = self._overlap(self._jacobian) @ self._axes
        matrix = np.eye(len(gram)) + (gram - imitated @ imitated.T)
        slope = self._overlap(self._residuals[:, None])[:, 0]
        return self.x.score + float(np.linalg.slogdet(matrix)[1] - slope @ np.linalg.solve(matrix, slope)) / 2

    @cached_property
    def mean_factor(self) -> float:
        """The factor on the rates that makes the signal the mean of the readings above their baselines.

        Gusty readings are skewed, so a heavy-tailed fit follows their commonest value. Mass is carried by their mean.
        """
        at, noise = self._at, self.x.likelihood.noise
        signal = at.signal[0]
        weights = at.likelihood.present * signal / (at.variance + (noise.gust * signal) ** 2)
        ratio = np.vdot(weights, at.likelihood.values - at.background) / np.vdot(weights, signal)
        return float(np.clip(ratio, 1 / 2, 2))

    def rate_interval(self, leaks: list[int]) -> tuple[float, float]:
        """Of the sum of these leaks' rates, which is taken as log-normal."""
        rate = self.x.rates[leaks].sum()
        spread = np.hypot(np.sqrt(self.covariance[np.ix_(leaks, leaks)].sum()) / rate, PROFILE_ERROR)
        low, high = self.mean_factor * rate * np.exp(ndtri((1 + LEVEL) / 2) * spread * np.array([-1, 1]))
        return float(low), float(high)

    def radius(self, leak: int) -> float:
        """Of the circle round a leak that holds `LEVEL` of its normal distribution."""
        place = slice(len(self.x) + 2 * leak, len(self.x) + 2 * leak + 2)
        narrow, wide = np.linalg.eigvalsh(self.covariance[place, place])
        variances = narrow + (wide - narrow) * np.cos(np.linspace(0, np.pi, 32, endpoint=False)) ** 2
        radius = brentq(lambda r: np.exp(-(r**2) / (2 * variances)).mean() - (1 - LEVEL), 0, 4 * np.sqrt(wide))
        return float(min(radius, np.linalg.norm(self._site.half_widths + abs(self.x.points[leak]))))

    def air_intervals(self) -> np.ndarray:
        """With shape (4, 2), in the units of `Air`."""
        spreads = np.sqrt(np.diag(self.covariance)[-len(self.x.air) :])
        return np.array(self.x.air)[:, None] + ndtri((1 + LEVEL) / 2) * np.outer(spreads, [-1, 1])

    def _overlap(self, rows: np.ndarray) -> np.ndarray:
        """The products (errors, n) of each lasting error's column with these."""
        seeds = self._at.mean_seeds(rows[: self._at.mean_rows])
        return np.einsum("ktbe,ktbn->ben", self._errors, seeds, optimize=True).reshape(-1, rows.shape[1])

    def _scatter(self) -> np.ndarray:
        """The covariance of the gradient, from its parts in blocks of time."""
        times = self._site.windows.times
        count = min(max(len(times) // BLOCK, FEWEST_BLOCKS), len(times))
        blocks = self._at.row_windows(times) * count // len(times)
        parts = [np.bincount(blocks, column * self._residuals, count) for column in self._jacobian.T]
        return count * np.cov(parts)
