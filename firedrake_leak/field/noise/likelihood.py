"""The likelihood of the observations given the signal of their sources, with the latent field eliminated."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import SuperLU, splu

from ..observations import Observations
from .deviance import Variance, robust
from .latent import LatentField, Part

FADING = 2.5  # standard deviations, beyond which a reading's influence on the latent field fades
MOST_FACTOR = 10.0  # on the plume in one row, either way, by its errors of strength and direction
FAINT = 0.2  # of the noise: a fainter plume is given no errors, which keeps the field's matrix sparse
MET = 1e-3  # the weight of a reading that is only a bound, once the model meets that bound


class Noise(NamedTuple):
    """All that is learnt about the noise.

    Attributes
    ----------
    floor, intensity
        For each channel: the standard deviation in clean air, in ppm; and that of a strong signal, over its mean.
    dispersion
        For each channel, the scatter of its readings in a plume, over what the variance function says; at most 1.
    inflation
        The variance inflation factor: the number of successive readings that carry as much information as one
        independent reading.
    deviations, latent
        The standard deviations of the parts of the `LatentField`, and its values.
    """

    floor: np.ndarray
    intensity: np.ndarray
    dispersion: np.ndarray
    inflation: float
    deviations: np.ndarray
    latent: np.ndarray


class Likelihood:
    """The negative log quasi-likelihood of a signal, near the linearisation point at which the field was fitted.

    The field is the generalised least-squares fit to the readings less that point's signal. It would follow a change of
    signal, and a quadratic term gives back what that would gain. So a steady plume and an instrument's offset, which
    are much alike, are fitted together. Nothing here is divided by the variance inflation factor.

    Parameters
    ----------
    plume
        The linearisation point (2, rows): a signal in ppm, and its derivative in the wind's direction.

    Attributes
    ----------
    noise
        As given, after one step of iteratively reweighted least squares in its latent values.
    excess, factor
        Each reading less its background, in ppm; and what the plume's errors multiply its signal by.
    """

    def __init__(
        self, observations: Observations, field: LatentField, variance: Variance, noise: Noise, plume: np.ndarray
    ) -> None:
        self.observations, self.field, self.variance, self.signal = observations, field, variance, plume[0]
        self.whitening = field.whitening(noise.deviations)
        visible = np.clip(self.signal / (FAINT * variance.floor) - 1, 0, 1)
        self._log_factor = field.plume_errors(plume * visible / np.maximum(self.signal, 1e-300))
        self._adopt(noise)
        mean = self.factor * self.signal
        self._design = field.background + self._log_factor * mean[:, None]
        self._transpose = self._design.T.tocsr()
        (precision, *integrals), residuals = self.variance.integrals(mean), self.excess - mean
        # In a plume the field weighs an outlier as the sources do, or their rates would drift apart from its gains.
        clean, met = precision * variance.floor**2, observations.bound * residuals < 0
        fading = 1 / np.maximum(precision * residuals**2 / FADING**2, 1)
        self._robustness = np.where(met, MET, clean * fading + (1 - clean) * self._robust(mean, *integrals)[1])
        self._weights = self._robustness * precision
        level = noise.latent[field.parts[Part.SHARED]][0]  # taken out, so that rounding does not see it
        target = observations.ppm - met * residuals - mean * (1 - np.log(self.factor)) - level
        latent = self.factors.solve(self._transpose @ (self._weights * target))
        latent[field.parts[Part.SHARED]] += level
        self._adopt(noise._replace(latent=latent))
        self._slope = self.variance.integrals(self.factor * self.signal)[1]

    @cached_property
    def factors(self) -> SuperLU:
        """The factors of the field's normal equations. On a long record they are most of this object's memory."""
        normal = self._transpose @ (self._design * self._weights[:, None]) + self.whitening.T @ self.whitening
        return splu(normal.tocsc(), "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True})

    def release(self) -> None:
        """Free the memory of the `factors`. They are made again if they are needed."""
        vars(self).pop("factors", None)

    @cached_property
    def _log_determinant(self) -> float:
        pivots = self.factors.U.diagonal()
        for copy in (self.factors.L, self.factors.U):  # SciPy has made these for the asking, and would keep them
            copy.resize(0, 0)
        return float(np.log(abs(pivots)).sum())

    def __call__(self, signal: np.ndarray) -> Evaluation:
        """Evaluate it for this signal in each row, in ppm."""
        mean, change = self.factor * signal, self.factor * (signal - self.signal)
        precision, slope, value = self.variance.integrals(mean)
        terms, robustness = self._robust(mean, slope, value)
        # A reading pushes the field no harder than at the linearisation point, at this signal, or as an outlier.
        forces = np.where(change > 0, self._robustness * (slope - self._slope), self._weights * change)
        fading = 1 / np.sqrt(1 + forces**2 / (FADING**2 * self._weights))
        coupling = np.minimum(np.where(change > 0, self._robustness * precision, np.inf), self._weights) * fading**3
        moved = self.follow(forces * fading)
        gradient = self.factor * (robustness * precision * (mean - self.excess) - coupling * moved)
        weights = self.factor**2 * np.maximum(robustness * precision, coupling)
        value = (terms - forces * fading * moved / 2).sum()
        return Evaluation(self, signal, float(value), gradient, robustness, weights, self.factor * coupling)

    def log_evidence(self) -> float:
        """Return the log quasi-likelihood at the linearisation point, with the field integrated out."""
        misfit = 2 * self.deviances(self.signal).sum() + ((self.whitening @ self.noise.latent) ** 2).sum()
        prior_volume = 2 * np.log(self.noise.deviations[self.field.groups]).sum()
        return -float(misfit + prior_volume + self._log_determinant) / 2

    def deviances(self, signal: np.ndarray) -> np.ndarray:
        """Return each row's term with the field held, for any number of signals along the first axes."""
        mean = self.factor * signal
        return self._robust(mean, *self.variance.integrals(mean)[1:])[0]

    def follow(self, forces: np.ndarray) -> np.ndarray:
        """Return how far the field's part of each row moves under these weighted residuals, with shape (rows, ...)."""
        return self._design @ self.factors.solve(self._transpose @ forces)

    def probes(self, count: int) -> np.ndarray:
        """Return random columns (rows, count), always the same, whose covariance is Fisher's information on the signal.

        They are the weighted residuals that noise and a field drawn from their own laws would leave.
        """
        random, roots = np.random.default_rng(0), np.sqrt(self._weights)[:, None]
        white = roots * random.choice([-1.0, 1.0], (len(roots), count))
        field = self.whitening.T @ random.choice([-1.0, 1.0], (self.whitening.shape[0], count))
        return white - roots**2 * (self._design @ self.factors.solve(self._transpose @ white + field))

    def _adopt(self, noise: Noise) -> None:
        self.noise, self.excess = noise, self.observations.ppm - self.field.background @ noise.latent
        self._saturated = self.variance.integrals(self.excess)[2]
        self.factor = np.clip(np.exp(self._log_factor @ noise.latent), 1 / MOST_FACTOR, MOST_FACTOR)

    def _robust(self, mean: np.ndarray, slope: np.ndarray, value: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's term and its weight. A reading that is only a bound adds nothing once the mean meets it."""
        residuals = self.excess - mean
        counts = self.observations.bound * residuals >= 0
        terms, weights = robust(np.maximum(self._saturated - value - slope * residuals, 0))
        return terms * counts, weights * counts


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The likelihood at one signal. The arrays have one entry for each row.

    Attributes
    ----------
    value, gradient
        The negative log quasi-likelihood, and its derivative in the signal.
    robustness, weights
        How far a reading counts, which is below 1 for an outlier; and that over its variance, in 1/ppm².
    coupling
        How hard a change in the signal pushes the latent field, in 1/ppm².
    """

    likelihood: Likelihood
    signal: np.ndarray
    value: float
    gradient: np.ndarray
    robustness: np.ndarray
    weights: np.ndarray
    coupling: np.ndarray

    def information(self, columns: np.ndarray) -> np.ndarray:
        """Return Fisher's information (n, n) on changes of the signal (rows, n), with the latent field eliminated."""
        forces = self.likelihood._transpose @ (self.coupling[:, None] * columns)
        return (columns.T * self.weights) @ columns - forces.T @ self.likelihood.factors.solve(forces)
