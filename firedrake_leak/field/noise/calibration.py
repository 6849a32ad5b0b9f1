"""Learning the noise from the readings themselves: each beam's variance, and how far the background drifts."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .deviance import OUTLYING, POWER, Variance
from .latent import Spreads
from .likelihood import Likelihood, Noise, Record

LOW = 0.02  # the quantile of a beam's readings that stands for clean air
STRONG = 0.98  # the quantile of a beam's readings that stands for its strong signals
STRAY_GAS = 0.1  # of those, in the usual wind: gas that turns up where no model would put it
INTENSITY = 1.0  # the first guess of a strong signal's standard deviation, over its mean
INTENSITIES = 0.05, 2.0  # the range of what is learnt
QUIETEST = 1e-3  # no reading is better than this share of the background, or of the strong signals
USUAL_NOISE = 0.01  # nor worse than this share of the background, until the readings below it show so
DRIFTIEST = 0.1  # no part of the background is more uncertain than this share of it
SUNKEN = 0.3  # a beam whose clean air is lower than most by this share is at fault
TINY = 1e-6  # ppm: stands for the strong signals of readings that never change
AMPLITUDE, DIRECTION = 0.2, 0.07  # the first guesses of the plume's errors in one window; none is 3 times that
POOLING = 4.0  # what the other beams show counts as this many readings of a beam's own
PROBES = 8  # random vectors that estimate the traces


class Calibration:
    """Fits a record's `Noise` to a signal. ``slowness`` is 1/speed of the wind in each window."""

    def __init__(self, record: Record, slowness: np.ndarray) -> None:
        self.record = record
        table = pd.DataFrame(record.table(record.values))
        self._low = table.quantile(LOW).fillna(np.median(record.values)).to_numpy()
        above = table - self._low
        strong = float(np.nanquantile(above, STRONG)) or float(np.nanmax(above)) or TINY
        self._strong = np.sqrt(strong * np.fmax(above.quantile(STRONG).to_numpy(), strong / 100))
        self._stray = STRAY_GAS * self._strong[record.beams] * (slowness / np.median(slowness))[record.windows]
        # Steps between readings are at their smallest in clean air. A quarter of normal ones are below 0.45 σ.
        floor = table.diff().abs().quantile(0.25).to_numpy() / 0.45
        usual = np.nanmedian(floor) if np.isfinite(floor).any() else 0.0
        least = QUIETEST * max(strong, float(np.median(self._low)))
        self._floor = np.clip(np.fmin(floor, 2 * usual), usual / 2, None)
        self._floor = np.maximum(np.minimum(self._floor, USUAL_NOISE * np.median(self._low)), least)
        # No gas takes a beam far below the others, so one that goes there may drift by as much.
        sunken = np.maximum(np.median(self._low) * (1 - SUNKEN) - self._low, 0)
        self._driftiest = DRIFTIEST * self._low[sunken <= sunken.min()].min() + np.r_[0, sunken.max(), sunken]
        self._probes = np.random.default_rng(0).choice([-1.0, 1.0], (len(record.field.groups), PROBES))

    def first(self) -> Likelihood:
        """With no leak, and a quiet background under the readings, which leaves all above it to be explained."""
        field, usual, level = self.record.field, float(np.median(self._floor)), np.median(self._low)
        latent = np.zeros(field.background.shape[1])
        latent[field.shared], latent[field.offsets] = level, self._low - level
        offset = max(1.5 * float(np.median(abs(self._low - level))), usual)
        spreads = Spreads(AMPLITUDE, DIRECTION, usual, offset, self._floor)
        noise = Noise(self._floor, np.full(len(self._floor), INTENSITY), spreads, latent)
        return self.anchored(noise, np.zeros((2, len(self.record.values))))

    def anchored(self, noise: Noise, anchor: np.ndarray) -> Likelihood:
        """The likelihood with this noise, once its latent field has taken a step towards this anchor."""
        beams = self.record.beams
        floor, strong = np.hypot(noise.floor[beams], self._stray), self._strong[beams]
        variance = Variance(floor, strong * (floor / (noise.intensity[beams] * strong)) ** (2 / POWER))
        return Likelihood(self.record, variance, noise, anchor)

    def improve(self, noise: Noise, anchor: np.ndarray) -> Likelihood:
        """One step in the latent field, its spreads and the variances."""
        likelihood = self.anchored(noise, anchor)
        spreads, leverage = self._fit_spreads(likelihood)
        floor, intensity = self._fit_variances(likelihood, leverage)
        return self.anchored(Noise(floor, intensity, spreads, likelihood.noise.latent), anchor)

    def _fit_spreads(self, likelihood: Likelihood) -> tuple[Spreads, np.ndarray]:
        """MacKay's update: each group's sum of squares over its effective number, which is also returned."""
        groups, whitening, noise = self.record.field.groups, likelihood.whitening, likelihood.noise
        old = np.r_[tuple(noise.spreads)]
        unknown = (self._probes * (whitening @ likelihood.factors.solve(whitening.T @ self._probes))).mean(axis=1)
        numbers = np.maximum(np.bincount(groups, 1 - unknown, len(old)), 0)
        squares = np.bincount(groups, (whitening @ noise.latent) ** 2, len(old)) * old**2
        usual, beams = float(np.median(noise.floor)), np.ones(len(noise.floor))
        drift = np.median((squares[4:] + usual**2) / (numbers[4:] + 1))
        priors, weights = (
            np.r_[AMPLITUDE**2, DIRECTION**2, usual**2, usual**2, drift * beams],
            np.r_[POOLING, POOLING, 1, 1, POOLING * beams],
        )
        most = np.r_[3 * AMPLITUDE, 3 * DIRECTION, np.maximum(self._driftiest, usual)]
        new = np.minimum(np.sqrt((squares + weights * priors) / (numbers + weights)), most)
        return Spreads(new[0], new[1], new[2], new[3], new[4:]), numbers

    def _fit_variances(self, likelihood: Likelihood, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By moments, less the share that the latent field has used up.

        The floor comes from the readings below the background, since no gas can put them there. The intensity is such
        that the deviance of the readings in a plume is 1 on average.
        """
        excess, variance, signal = likelihood.excess, likelihood.variance, likelihood.anchor[0]
        clean = variance.integrals(signal)[0] * variance.floor**2
        squares = np.minimum(excess**2, 2 * OUTLYING * variance.floor**2) / max(
            1 - numbers[2:].sum() / len(signal), 1 / 2
        )
        floor = np.maximum(np.sqrt(self._pool(squares, clean * (excess < 0), self._floor**2)), self._floor / 2)

        weights = (1 - clean) ** 2
        squares = 2 * likelihood.deviances(signal) * likelihood.noise.intensity[self.record.beams] ** 2
        squares /= max(1 - numbers[:2].sum() / (weights.sum() + 1), 1 / 2)
        usual = (weights @ squares + POOLING * INTENSITY**2) / (weights.sum() + POOLING)
        return floor, np.clip(np.sqrt(self._pool(squares, weights / 5, usual)), *INTENSITIES)

    def _pool(self, values: np.ndarray, weights: np.ndarray, prior: np.ndarray | float) -> np.ndarray:
        return (self.record.by_beam(weights * values) + POOLING * prior) / (self.record.by_beam(weights) + POOLING)
