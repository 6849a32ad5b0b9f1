"""The likelihood of a survey's readings, given the signal of its leaks, with the latent field profiled out."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .deviance import Variance, robust
from .latent import LatentField, Spreads

STRAY = 2.5  # standard deviations, beyond which a reading's pull on the latent field fades
LEAST_FACTOR = 0.2  # on the plume in one window, by its errors of amplitude and direction


class Record:
    """The readings that are present, as flat arrays, with the model of the errors that they have in common.

    Attributes
    ----------
    values, windows, beams
        Each reading's ppm, and its row and column in ``present``.
    """

    def __init__(self, times: np.ndarray, readings: np.ndarray) -> None:
        self.times, self.present = times, np.isfinite(readings)
        self.values, (self.windows, self.beams) = readings[self.present], np.nonzero(self.present)
        self.field = LatentField(times, self.present)

    def by_beam(self, values: np.ndarray) -> np.ndarray:
        """The sum over each beam's readings."""
        return np.bincount(self.beams, values, self.present.shape[1])

    def table(self, values: np.ndarray, missing: float = np.nan) -> np.ndarray:
        """Values of the readings, as (windows, beams)."""
        table = np.full(self.present.shape, missing)
        table[self.present] = values
        return table


class Noise(NamedTuple):
    """All that is learnt of the noise.

    Attributes
    ----------
    floor, intensity
        For each beam, the standard deviation in clean air; and that of a strong signal, over its mean.
    spreads, latent
        Of the `LatentField`, and its values.
    """

    floor: np.ndarray
    intensity: np.ndarray
    spreads: Spreads
    latent: np.ndarray


class Likelihood:
    """The negative log quasi-likelihood of a signal, once the latent field has been fitted to an ``anchor``.

    The field is the generalised least-squares fit to the readings less the anchor. It would follow a change of signal,
    and a quadratic term gives back what that would gain. So a steady plume and a beam's offset, which are much alike,
    are fitted together.

    Attributes
    ----------
    anchor
        With shape (2, readings): a signal, and its derivative in the wind's direction.
    noise
        As given, after one step of its latent values towards that fit.
    excess, factor
        Each reading less its background; and what the plume's errors in its window multiply its signal by.
    """

    def __init__(self, record: Record, variance: Variance, noise: Noise, anchor: np.ndarray) -> None:
        field, signal = record.field, anchor[0]
        self.record, self.variance, self.anchor = record, variance, anchor
        self.whitening, self._design = field.whitening(noise.spreads), field.design(anchor)
        self._transpose = self._design.T.tocsr()

        self._adopt(noise)
        precision = variance.integrals(self.factor * signal)[0]
        self._trust = 1 / np.maximum(precision * (self.excess - self.factor * signal) ** 2 / STRAY**2, 1)
        self._weights = self._trust * precision
        matrix = (
            self._transpose @ (sparse.diags_array(self._weights) @ self._design) + self.whitening.T @ self.whitening
        )
        self.factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        level = noise.latent[field.shared][0]  # taken out, so that rounding does not see it
        latent = self.factors.solve(self._transpose @ (self._weights * (record.values - signal - level)))
        latent[field.shared] += level
        self._adopt(noise._replace(latent=latent))
        self._slope, self._saturated = variance.integrals(self.factor * signal)[1], variance.integrals(self.excess)[2]

    def __call__(self, signal: np.ndarray) -> Evaluation:
        """Evaluate it for the signal of each reading."""
        mean, change = self.factor * signal, self.factor * (signal - self.anchor[0])
        precision, slope, value = self.variance.integrals(mean)
        terms, trust = self._robust(mean, slope, value)
        # A reading pulls on the field no harder than it does at the anchor, or at this signal, or as an outlier.
        pulls = np.where(change > 0, self._trust * (slope - self._slope), self._weights * change)
        fading = 1 / np.sqrt(1 + pulls**2 / (STRAY**2 * self._weights))
        pulls, coupling = pulls * fading, np.where(change > 0, self._trust * precision, self._weights) * fading**3
        fall = self.follow(pulls)
        gradient = self.factor * (trust * precision * (mean - self.excess) - coupling * fall)
        weights = self.factor**2 * np.maximum(trust * precision, coupling)
        return Evaluation(self, signal, terms - pulls * fall / 2, gradient, trust, weights, self.factor * coupling)

    def evidence(self) -> float:
        """The logarithm of the readings' density at the anchor, less a constant, with the latent field integrated out.

        This is Nelder and Pregibon's extended quasi-likelihood. It counts the variances, so it can compare two noises.
        """
        noise, variances = self.noise, np.log(self.variance.integrals(self.excess)[0]).sum()
        misfit = 2 * self.deviances(self.anchor[0]).sum() + ((self.whitening @ noise.latent) ** 2).sum()
        spreads = 2 * np.log(np.r_[tuple(noise.spreads)][self.record.field.groups]).sum()
        return float(variances - misfit - spreads - np.log(abs(self.factors.U.diagonal())).sum()) / 2

    def deviances(self, signal: np.ndarray) -> np.ndarray:
        """What each reading adds to it with the field held, for any number of signals along the first axes."""
        mean = self.factor * signal
        return self._robust(mean, *self.variance.integrals(mean)[1:])[0]

    def follow(self, pulls: np.ndarray) -> np.ndarray:
        """How far the field's part of each reading moves, if the readings pull on it with these weighted residuals."""
        return self._design @ self.factors.solve(self._transpose @ pulls)

    def probes(self, count: int) -> np.ndarray:
        """Random columns, always the same, whose covariance is the information at the anchor.

        They are the weighted residuals that noise and a field drawn from their own laws would leave.
        """
        random, roots = np.random.default_rng(0), np.sqrt(self._weights)[:, None]
        white = roots * random.choice([-1.0, 1.0], (len(roots), count))
        field = self.whitening.T @ random.choice([-1.0, 1.0], (self.whitening.shape[0], count))
        return white - roots**2 * (self._design @ self.factors.solve(self._transpose @ white + field))

    def _adopt(self, noise: Noise) -> None:
        background = self.record.field.background @ noise.latent
        errors = self._design @ noise.latent - background
        self.noise, self.excess = noise, self.record.values - background
        self.factor = np.maximum(1 + errors / np.hypot(self.anchor[0], self.variance.floor), LEAST_FACTOR)

    def _robust(self, mean: np.ndarray, slope: np.ndarray, value: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return robust(np.maximum(self._saturated - value - slope * (self.excess - mean), 0))


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The likelihood at one signal.

    Attributes
    ----------
    terms, gradient
        What each reading adds to the objective, and the objective's derivative in its signal.
    trust, weights
        How far each reading counts, which is below 1 for an outlier; and that over its variance.
    coupling
        How hard a change in each reading's signal pulls on the latent field.
    """

    likelihood: Likelihood
    signal: np.ndarray
    terms: np.ndarray
    gradient: np.ndarray
    trust: np.ndarray
    weights: np.ndarray
    coupling: np.ndarray

    @property
    def value(self) -> float:
        """The negative log quasi-likelihood."""
        return float(self.terms.sum())

    def weighted(self, columns: np.ndarray) -> np.ndarray:
        """Fisher's information times changes in the signal (readings, n), with the latent field profiled out."""
        coupling = self.coupling[:, None]
        return self.weights[:, None] * columns - coupling * self.likelihood.follow(coupling * columns)
