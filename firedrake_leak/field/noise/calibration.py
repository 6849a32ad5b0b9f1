"""Learning the noise from the readings themselves: each instrument's variance, and how far the background moves."""

import numpy as np
import pandas as pd

from ..observations import Observations
from ..transport.interface import ModelError
from .deviance import OUTLYING, variance_through
from .latent import LatentField, Part
from .likelihood import Likelihood, Noise

TAIL = 0.02  # this share of an instrument's readings lies below its clean air, and as much above its strong signals
STRAY_GAS = 0.2  # of the strong signals, in the usual wind and at an intensity of 1: gas where no model puts it
INTENSITIES = 0.25, 1.0, 2.0  # a strong signal's standard deviation over its mean: the least, first and most
QUIETEST, NOISIEST, DRIFTIEST = 1e-3, 0.01, 0.1  # shares of the background: see `NoiseModel`
RANDOM_ERRORS = np.array([0.2, 0.07])  # first guesses for the plume in one period: of its strength, and in radians
WIND_DEPENDENCE = 1.0  # an instrument's dependence on the wind's direction, over its noise
INFLATION = 2.0  # the first guess of the variance inflation factor
CAUTION = 2.0  # on the measured dispersion, which the fit itself has lowered
ZONES = 4  # along the longer side of a moving instrument's track
POOLING = 4.0  # a first guess counts as this many readings
PROBES = 8  # random vectors that estimate the traces


class NoiseModel:
    """Fits the `Noise` of one table of observations to a signal.

    No reading is better than `QUIETEST` times the background. None is worse than `NOISIEST` times it, until the
    readings below the background show so. No part of the background is more uncertain than `DRIFTIEST` times it.

    Parameters
    ----------
    weak_turbulence
        For each period, the factor on the transport's systematic ``error``.
    stretch
        For each period, the stretch of a long record that it is in. An instrument in one stretch, and if it moves
        in one zone of the site, is a *channel*. Each channel has its own variance.
    """

    def __init__(
        self, observations: Observations, error: ModelError, weak_turbulence: np.ndarray, stretch: np.ndarray
    ) -> None:
        self.observations, self.field = observations, LatentField(observations, weak_turbulence)
        self._error, instrument = error, observations.instrument
        places = observations.starts[observations.path, :2]
        zones = (places - places.min(axis=0)) // (np.ptp(places, axis=0).max() / ZONES + 1)
        labels = np.c_[stretch[observations.period], instrument, zones].astype(int)
        labels = np.ravel_multi_index(tuple(labels.T), labels.max(axis=0) + 1)
        _, first, self.channel = np.unique(labels, return_index=True, return_inverse=True)
        self._order = np.argsort(self.channel, kind="stable")

        ppm = pd.Series(observations.ppm)
        by_channel, stretches = ppm.groupby(self.channel), stretch[observations.period]
        enough = by_channel.size().to_numpy() > POOLING  # the lowest of fewer readings may well be in a plume
        low = np.where(enough, by_channel.quantile(TAIL), ppm.quantile(5 * TAIL))
        self.level, above = float(np.median(low)), ppm - low[self.channel]
        together = above.groupby(observations.period)  # what every instrument reads alike is no plume's fluctuation
        above -= np.maximum(together.transform("min"), 0) * (together.transform("size") > POOLING)
        strong = above.groupby(stretches).transform("quantile", 1 - TAIL).to_numpy()[first]
        strong = np.where(strong > 0, strong, max(above.max(), 1e-6))
        own = np.where(enough, above.groupby(self.channel).quantile(1 - TAIL), 0)
        self._strong = np.sqrt(strong * np.maximum(own, strong / 100))
        slowness = 1 / observations.speeds
        self._stray = STRAY_GAS * self._strong[self.channel] * (slowness / np.median(slowness))[observations.period]

        # Steps between readings are at their smallest in clean air. A quarter of normal ones are below 0.45 σ.
        floor = by_channel.diff().abs().groupby(self.channel).quantile(0.25).to_numpy() / 0.45
        usual = np.nanmedian(floor) if np.isfinite(floor).any() else np.inf
        floor = np.minimum(np.clip(np.nan_to_num(floor, nan=usual), usual / 2, 2 * usual), NOISIEST * self.level)
        self._floor = np.maximum(floor, QUIETEST * np.maximum(strong, self.level))

        # No gas takes an instrument far below the others, so one that goes there may drift by as much.
        self._low = pd.Series(low).groupby(instrument[first]).min().reindex(range(observations.instruments))
        sunken = np.nan_to_num(np.maximum(self.level * (1 - 3 * DRIFTIEST) - self._low, 0))
        self._most = np.r_[np.full(Part.SHARED, np.inf), DRIFTIEST * self.level + np.r_[0, sunken.max(), sunken]]
        self._most[:2] = 3 * RANDOM_ERRORS
        self._probes = np.random.default_rng(0).choice([-1.0, 1.0], (len(self.field.groups), PROBES))

    def first_guess(self) -> Noise:
        """Return a still background under the readings, which leaves all above it to be explained."""
        parts, latent = self.field.parts, np.zeros(self.field.size)
        offsets = self._low.dropna().to_numpy() - self.level
        latent[parts[Part.SHARED]], latent[parts[Part.OFFSET]] = self.level, offsets
        deviations = self._usual_deviations(self._floor, INFLATION)
        deviations[Part.OFFSET] = max(1.5 * float(np.median(abs(offsets))), deviations[Part.OFFSET])
        intensity = np.full(len(self._floor), INTENSITIES[1])
        return Noise(self._floor, intensity, np.zeros(len(self._floor)), INFLATION, deviations, latent)

    def likelihood(self, noise: Noise, plume: np.ndarray) -> Likelihood:
        """Return the likelihood with this noise, linearised at this plume: see `Likelihood`."""
        intensity, strong = noise.intensity[self.channel], self._strong[self.channel]
        floor = np.hypot(noise.floor[self.channel], self._stray * np.sqrt(np.minimum(intensity, 1)))
        variance = variance_through(floor, strong, intensity)
        return Likelihood(self.observations, self.field, variance, noise, plume)

    def log_evidence(self, likelihood: Likelihood) -> float:
        """Return the log marginal likelihood, less a constant that is the same for fits that share a variance function.

        It is Nelder and Pregibon's extended quasi-likelihood, with the prior of the learnt standard deviations.
        A plume pays for the variance that it brings, in proportion to the dispersion, so on average it gains nothing
        by making room for noise that is there anyway.
        """
        noise, variance = likelihood.noise, likelihood.variance
        growth = -np.log(variance.integrals(likelihood.excess)[0] * variance.floor**2) * (self.observations.bound == 0)
        squares = (self._usual_deviations(noise.floor, noise.inflation) / noise.deviations) ** 2
        prior = self._prior_weights() @ (np.log(squares) - squares)
        return likelihood.log_evidence() + float(prior - noise.dispersion[self.channel] @ growth) / 2

    def with_new_deviations(self, likelihood: Likelihood) -> Noise:
        """Return the noise after MacKay's update: each part's sum of squares over its effective number."""
        noise, weights = likelihood.noise, self._prior_weights()
        usual = self._usual_deviations(noise.floor, noise.inflation)
        whitened = likelihood.whitening @ noise.latent
        squares = np.bincount(self.field.groups, whitened**2, len(usual)) * noise.deviations**2
        new = np.sqrt((squares + weights * usual**2) / (self._effective_numbers(likelihood) + weights + 1e-12))
        new = np.where(weights > 0, np.minimum(new, np.maximum(self._most, usual)), usual)
        return noise._replace(deviations=new)

    def with_new_variance(self, likelihood: Likelihood) -> Noise:
        """Return the noise with its variance function and inflation estimated by moments.

        The floor comes from the readings below the background, since no gas can put them there. The intensity is such
        that the deviance of the readings in a plume is 1 on average. Both allow for what the latent field has used up.
        """
        excess, variance, signal = likelihood.excess, likelihood.variance, likelihood.signal
        numbers, exact = self._effective_numbers(likelihood), self.observations.bound == 0
        precision = variance.integrals(signal)[0]
        clean = precision * variance.floor**2
        squares = np.minimum(excess**2, 2 * OUTLYING * variance.floor**2)
        squares /= max(1 - numbers[Part.WIND_DEPENDENCE :].sum() / len(signal), 1 / 2)
        floor = np.sqrt(self._pooled(squares, exact * clean * (excess < 0), self._floor**2))

        weights, deviances = exact * (1 - clean) ** 2, likelihood.deviances(signal)
        squares = 2 * deviances * likelihood.noise.intensity[self.channel] ** 2
        squares /= max(1 - numbers[: Part.WIND_DEPENDENCE].sum() / (weights.sum() + 1), 1 / 2)
        usual = (weights @ squares + POOLING * INTENSITIES[1] ** 2) / (weights.sum() + POOLING)
        intensity = np.clip(np.sqrt(self._pooled(squares, weights / 5, usual)), *INTENSITIES[::2])
        weights = exact * (1 - clean)
        usual = 2 * deviances @ weights / (weights.sum() + 1)
        dispersion = np.minimum(CAUTION * self._pooled(2 * deviances, weights, usual), 1)

        # The residuals are taken as a first-order autoregression, whose lag-one correlation gives the inflation.
        residuals = (np.sign(excess - likelihood.factor * signal) * np.sqrt(2 * deviances))[self._order]
        products = residuals[1:] * residuals[:-1] @ (np.diff(self.channel[self._order]) == 0)
        correlation = np.clip(products / (residuals @ residuals + POOLING), 0, 0.9)
        inflation = float((1 + correlation) / (1 - correlation))
        floor = np.maximum(floor, self._floor / 2)
        return likelihood.noise._replace(floor=floor, intensity=intensity, dispersion=dispersion, inflation=inflation)

    def _usual_deviations(self, floor: np.ndarray, inflation: float) -> np.ndarray:
        """Return the centres of the standard deviations' priors. Those that are not learnt keep these values.

        The whole likelihood is divided by the inflation, so the systematic errors are made smaller beforehand.
        """
        usual = float(np.median(floor))
        systematic = np.array([self._error.gain, self._error.direction, WIND_DEPENDENCE * usual]) / np.sqrt(inflation)
        return np.r_[RANDOM_ERRORS, systematic, np.full(2 + self.observations.instruments, usual)]

    def _prior_weights(self) -> np.ndarray:
        return np.r_[POOLING, POOLING, 0, 0, 0, np.ones(2 + self.observations.instruments)]

    def _effective_numbers(self, likelihood: Likelihood) -> np.ndarray:
        """Return how many values of each part the readings determine, by Hutchinson's estimate of the trace."""
        whitening = likelihood.whitening
        unknown = (self._probes * (whitening @ likelihood.factors.solve(whitening.T @ self._probes))).mean(axis=1)
        return np.maximum(np.bincount(self.field.groups, 1 - unknown, len(self._most)), 0)

    def _pooled(self, values: np.ndarray, weights: np.ndarray, prior: np.ndarray | float) -> np.ndarray:
        """Return each channel's weighted mean of these values, drawn towards a prior."""
        sums, totals = np.bincount(self.channel, weights * values), np.bincount(self.channel, weights)
        return (sums + POOLING * prior) / (totals + POOLING)
