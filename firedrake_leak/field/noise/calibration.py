"""The sizes of the noise and of the drift, learnt from the readings themselves."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import minimize

from .baseline import HOUR, Baseline, Drift, Elimination, Knots, along_first
from .likelihood import Evaluation, Hidden, Likelihood, Noise

#: Flicker, edge, gust and wobble, as they are in one-minute means over open ground; see `Noise`.
USUAL_GUSTINESS = (0.15, 0.07, 0.2, 0.12)
USUAL_PATCHINESS = 0.05  # its square, as a share of the larger steps from one reading to the next

# The priors are normal in the logarithms of the sizes, with these standard deviations.
GUSTINESS_DOUBT = 0.7
SIZE_DOUBT = 1.5  # of what is in ppm, for which the readings give only a rough guess
BETWEEN_BEAMS = 0.5
FREE = 10.0  # times the readings' level and range: the level that all beams share is as good as unconstrained
REACH = 4.0  # no size of the drift strays further from its guess than this many standard deviations

HUSH = 4.0
RESOLUTION = 1e-4  # no instrument is quieter than this share of the readings' level and range
QUARTILE_OF_STEPS = 0.45  # the lower quartile of |a - b|, for standard normal a and b

# Calibration alternates with the fit of the leaks, so it need not converge.
STEPS = 8
ENOUGH = 0.3  # of log-likelihood, gained by a step
LONGEST_STEP = 1.0  # in the logarithm of any size


class Calibration:
    """Makes likelihoods for ``readings`` (windows, beams), and says how well each accounts for them."""

    def __init__(self, readings: np.ndarray, knots: Knots) -> None:
        self._readings, self._knots, beams = readings, knots, readings.shape[1]
        low, level, high = np.nanpercentile(readings, [5, 50, 95])
        least = RESOLUTION * (abs(level) + high - low) or RESOLUTION
        steps = np.concatenate([np.diff(series[np.isfinite(series)]) for series in readings.T])
        floor = max(np.percentile(abs(steps), 25) / QUARTILE_OF_STEPS if len(steps) else 0.0, least)
        patchiness = np.sqrt(USUAL_PATCHINESS * max(np.percentile(abs(steps), 95) if len(steps) else 0.0, floor))
        offsets = np.std([np.nanpercentile(series, 10) for series in readings.T if np.isfinite(series).any()])
        wander = floor * np.sqrt(HOUR / knots.spacing)
        self._guess = _pack(Noise(np.full(beams, floor), np.full(beams, patchiness), *USUAL_GUSTINESS, floor / 2))
        self._drift_guess = np.log([wander, wander / 2, max(offsets, floor)])
        self._level = FREE * least / RESOLUTION
        self._lowest = np.r_[np.full(beams, np.log(least)), np.full(beams + 5, -np.inf)]
        by_beam = np.linalg.inv(SIZE_DOUBT**2 + BETWEEN_BEAMS**2 * np.eye(beams))
        self._precision = block_diag(by_beam, by_beam, np.eye(4) / GUSTINESS_DOUBT**2, SIZE_DOUBT**-2)

    def first(self) -> Likelihood:
        """A likelihood with the sizes guessed."""
        return Likelihood(self._readings, _unpack(self._guess), self._baseline(self._drift_guess))

    def hushed(self) -> Likelihood:
        """One that takes the lowest readings for the baselines, and clean air for much quieter than was guessed.

        Where a plume is nearly always on the beams, baselines that start among the readings may keep part of it.
        """
        noise, baseline = _unpack(self._guess), self._baseline(self._drift_guess - np.log(HUSH))
        floor = np.maximum(noise.floor / HUSH, np.exp(self._lowest[: len(noise.floor)]))
        lows = np.nanpercentile(np.where(np.isnan(self._readings).all(axis=0), 0, self._readings), 5, axis=0)
        start = Hidden(np.tile(lows[:, None], (len(self._knots.times), 1, 1)), np.zeros((len(self._readings), 3, 1)))
        return Likelihood(self._readings, noise._replace(floor=floor, haze=noise.haze / HUSH), baseline, start)

    def improve(self, at: Evaluation) -> Evaluation:
        """The same signal, evaluated by a likelihood whose sizes account better for the readings."""
        at = Likelihood(self._readings, at.likelihood.noise, self._fit_drift(at), at.hidden)(at.signal)
        for _ in range(STEPS):
            before, at = at, self._score(at)
            if self._noise_cost(at) > self._noise_cost(before) - ENOUGH:
                break
        return at

    def surcharge(self, at: Evaluation) -> float:
        """What to add to an evaluation's value so that likelihoods with different sizes can be compared.

        That is the sizes' priors, and Laplace's term for integrating the baselines out.
        """
        likelihood, baseline = at.likelihood, at.likelihood.baseline
        volume = Elimination(at.normal_model()[0], at.loadings, baseline).factorise(baseline) + baseline.log_determinant
        return volume / 2 + self._noise_prior(likelihood.noise) + self._drift_prior(np.log(baseline.drift[:3]))

    def _fit_drift(self, at: Evaluation) -> Baseline:
        """Maximise the marginal likelihood of the normal model that stands for this evaluation."""
        (weights, values), baseline = at.normal_model(), at.likelihood.baseline
        system = Elimination(weights, at.loadings, baseline)
        pull = (weights * (values - np.average(values, weights=weights)))[..., None]
        on_baselines, on_gusts = along_first(self._knots.gather, pull), at.loadings.swapaxes(1, 2) @ pull

        def objective(logs: np.ndarray) -> float:
            baseline = self._baseline(logs)
            volume = system.factorise(baseline) + baseline.log_determinant
            x, g = system.solve(on_baselines, on_gusts)
            return (volume - np.vdot(x, on_baselines) - np.vdot(g, on_gusts)) / 2 + self._drift_prior(logs)

        bounds = self._drift_guess[:, None] + REACH * SIZE_DOUBT * np.array([-1, 1])
        options = {"maxiter": STEPS, "gtol": 0.3, "eps": 1e-3}
        return self._baseline(
            minimize(objective, np.log(baseline.drift[:3]), method="L-BFGS-B", bounds=bounds, options=options).x
        )

    def _baseline(self, logs: np.ndarray) -> Baseline:
        shared, own, offset = np.exp(logs)
        return Baseline(self._knots, Drift(shared, own, offset, self._level), self._readings.shape[1])

    def _drift_prior(self, logs: np.ndarray) -> float:
        return float(np.sum((logs - self._drift_guess) ** 2)) / (2 * SIZE_DOUBT**2)

    def _noise_prior(self, noise: Noise) -> float:
        gap = _pack(noise) - self._guess
        return float(gap @ self._precision @ gap) / 2

    def _noise_cost(self, at: Evaluation) -> float:
        return at.value + self._noise_prior(at.likelihood.noise)

    def _score(self, at: Evaluation) -> Evaluation:
        """Take a step of Fisher scoring in the noise's sizes, if one can be found that gains."""
        logs, (gradient, information) = _pack(at.likelihood.noise), at.noise_derivatives()
        gradient = gradient + self._precision @ (logs - self._guess)
        free = (logs > self._lowest + 1e-9) | (gradient < 0)
        step = np.zeros_like(logs)
        step[free] = -np.linalg.solve((information + self._precision)[np.ix_(free, free)], gradient[free])
        for length in np.array([1, 1 / 3, 1 / 10]) / max(abs(step).max() / LONGEST_STEP, 1):
            noise = _unpack(np.maximum(logs + length * step, self._lowest))
            trial = Likelihood(self._readings, noise, at.likelihood.baseline, at.hidden)(at.signal)
            if self._noise_cost(trial) < self._noise_cost(at):
                return trial
        return at


def _pack(noise: Sequence) -> np.ndarray:
    return np.log(np.hstack(noise))


def _unpack(logs: np.ndarray) -> Noise:
    sizes = np.exp(logs)
    floor, patchiness = np.split(sizes[:-5], 2)
    return Noise(floor, patchiness, *sizes[-5:])
