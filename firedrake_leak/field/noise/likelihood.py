"""The likelihood of readings of a gusty plume.

With s the predicted signal and s' its derivative in the wind's direction, a window's reading on one beam is

    baseline + s + gust g₁ s + wobble g₂ s' + haze g₃ + noise.

The standard normal g are shared by all beams in a window: the plume was stronger, or lay further round, than the
anemometer says; or the air that blew in held more gas. The noise has Student's distribution, and its squared scale
grows with the signal:

    floor² + patchiness² |s| + flicker² s² + edge² s'².

The baselines (see `baseline`) are minimised out, and the g are integrated out by Laplace's method.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .baseline import Baseline, Elimination, along_first, invert

FREEDOM = 4.0  # Student's ν
EFFICIENCY = (FREEDOM + 1) / (FREEDOM + 3)  # a reading's information on its centre, times its squared scale
SCALE_INFORMATION = FREEDOM / (FREEDOM + 3) / 2  # and on the logarithm of that
LEAST_CURVATURE = 0.05  # of a reading's weight: an outlier's true curvature is negative
TOLERANCE, MOST_STEPS = 1e-7, 200  # of the minimisation in baselines and gusts


class Noise(NamedTuple):
    """The sizes in the module's formulas. The first two have one value for each beam."""

    floor: np.ndarray
    patchiness: np.ndarray
    flicker: float
    edge: float
    gust: float
    wobble: float
    haze: float


class Likelihood:
    """The negative log-likelihood of ``readings`` (windows, beams), which are NaN where missing.

    Student's density is not log-concave, so the inner minimum may depend on where its search starts. It starts from
    the last evaluation that was differentiated, which keeps the values continuous round a solver's current iterate.
    """

    def __init__(self, readings: np.ndarray, noise: Noise, baseline: Baseline, start: Hidden | None = None) -> None:
        self.readings, self.noise, self.baseline, self.start = readings, noise, baseline, start
        self.present, self.values = np.isfinite(readings), np.nan_to_num(readings)
        self._last: Evaluation | None = None

    def __call__(self, signal: np.ndarray) -> Evaluation:
        """The evaluation at a signal of shape (2, windows, beams)."""
        if self._last is None or not np.array_equal(signal, self._last.signal):
            self._last = Evaluation(self, signal)
        return self._last

    def restart(self, start: Hidden | None) -> None:
        """Forget the evaluations so far, and start the next from here."""
        self.start, self._last = start, None


class Hidden(NamedTuple):
    """The baselines at the knots (knots, beams, 1) and the gusts (windows, 3, 1)."""

    baselines: np.ndarray
    gusts: np.ndarray


class Evaluation:
    """The likelihood at one signal, with its derivatives and its linear model there.

    The linear model is a sum of squares whose rows are the readings, the baselines' steps, the gusts, the readings'
    scales and the windows' determinants, with the baselines and gusts projected out.

    Attributes
    ----------
    value
        The negative log-likelihood, less a constant.
    hidden, misfit
        The best baselines and gusts, and what they leave of the readings (windows, beams).
    """

    def __init__(self, likelihood: Likelihood, signal: np.ndarray) -> None:
        self.likelihood, self.signal = likelihood, signal
        self._baseline, self._present, noise = likelihood.baseline, likelihood.present, likelihood.noise
        self._size = np.hypot(signal[0], noise.floor)  # less the floor, this is a smooth |s|
        self.variance = (
            noise.floor**2
            + noise.patchiness**2 * (self._size - noise.floor)
            + (noise.flicker * signal[0]) ** 2
            + (noise.edge * signal[1]) ** 2
        )
        self._sway = np.array([noise.gust, noise.wobble])
        self.loadings = np.dstack([*(signal * self._sway[:, None, None]), np.full(signal.shape[1:], noise.haze)])
        self._expected = self.loadings * (EFFICIENCY * self._present / self.variance)[..., None]
        self._doubt, determinants = invert(self.loadings.swapaxes(1, 2) @ self._expected + np.eye(3))
        cost = self._minimise(likelihood.start or self._first_guess())
        self.value = float(cost + (np.vdot(np.log(self.variance), self._present) + np.log(determinants).sum()) / 2)

    @property
    def background(self) -> np.ndarray:
        """The baselines in each window (windows, beams)."""
        return self._baseline.knots.hats @ self.hidden.baselines[..., 0]

    def gradient(self) -> np.ndarray:
        """The derivative in the signal."""
        self.likelihood.start = self.hidden
        through_mean = -self._pull * self._mean_slopes
        return through_mean + self._by_log_variance * self._variance_slopes + self._determinant_slopes

    def noise_derivatives(self) -> tuple[np.ndarray, np.ndarray]:
        """The gradient and Fisher's information in the logarithms of the noise's sizes, laid end to end."""
        self.likelihood.start = self.hidden
        noise, beams = self.likelihood.noise, self.misfit.shape[1]
        rise = noise.patchiness**2 * (self._size - noise.floor)
        floor = noise.floor * (2 * noise.floor - rise / self._size)
        shares = np.array(
            [floor, 2 * rise, 2 * (noise.flicker * self.signal[0]) ** 2, 2 * (noise.edge * self.signal[1]) ** 2]
        )
        shares *= self._present / self.variance
        places = np.array([[0], [beams], [2 * beams], [2 * beams + 1]]) + np.outer([1, 1, 0, 0], np.arange(beams))
        gradient, information = np.zeros(2 * beams + 5), np.zeros((2 * beams + 5, 2 * beams + 5))
        np.add.at(gradient, places, (shares * self._by_log_variance).sum(axis=1))
        np.add.at(information, (places[:, None], places), SCALE_INFORMATION * np.einsum("itb,jtb->ijb", shares, shares))
        by_loadings = self._expected @ self._doubt - self._pull[..., None] * self.hidden.gusts.swapaxes(1, 2)
        gradient[-3:] = (by_loadings * self.loadings).sum(axis=(0, 1))
        information[-3:, -3:] = 2 * ((np.eye(3) - self._doubt) ** 2).sum(axis=0)
        return gradient, information

    def residuals(self) -> np.ndarray:
        """The linear model's rows at no change, r."""
        self.likelihood.start = self.hidden
        root = np.sqrt(self._weights)
        readings = np.divide(-self._pull, root, out=np.zeros_like(root), where=self._present)
        steps, scales = self._baseline.whiten(self.hidden.baselines), self._by_log_variance / SCALE_INFORMATION**0.5
        return np.concatenate(
            [np.ravel(part) for part in (readings, steps, self.hidden.gusts, scales, np.ones(len(root)))]
        )

    def columns(self, changes: np.ndarray) -> np.ndarray:
        """The rows' derivatives J along changes (2, windows, beams, n) of the signal; Jᵀr is the value's."""
        scales = np.einsum("ktb,ktbn->tbn", self._variance_slopes * self._present * SCALE_INFORMATION**0.5, changes)
        determinants = np.einsum("ktb,ktbn->tn", self._determinant_slopes, changes)
        return np.vstack([self.mean_columns(changes), scales.reshape(-1, changes.shape[-1]), determinants])

    def seeds(self, rows: np.ndarray) -> np.ndarray:
        """The transpose of :meth:`columns`."""
        means, scales, determinants = np.split(rows, [self.mean_rows, self.mean_rows + self.misfit.size])
        by_scales = (self._variance_slopes * self._present * SCALE_INFORMATION**0.5)[..., None]
        return (
            self.mean_seeds(means)
            + by_scales * scales.reshape(*self.misfit.shape, -1)
            + self._determinant_slopes[..., None] * determinants[:, None]
        )

    def mean_columns(self, changes: np.ndarray) -> np.ndarray:
        """The first `mean_rows` of :meth:`columns`: what the changes do to the readings, and not to their scatter."""
        readings = np.einsum("ktb,ktbn->tbn", np.sqrt(self._weights) * self._mean_slopes, changes)
        return np.vstack([part.reshape(-1, changes.shape[-1]) for part in self._project(readings, 0.0, 0.0)])

    def mean_seeds(self, rows: np.ndarray) -> np.ndarray:
        """The transpose of :meth:`mean_columns`."""
        shapes = self.misfit.shape, self.hidden.baselines.shape[:2], self.hidden.gusts.shape[:2]
        parts = np.split(rows, np.cumsum([np.prod(shape) for shape in shapes[:2]]))
        readings, steps, gusts = (part.reshape(*shape, -1) for part, shape in zip(parts, shapes, strict=True))
        projected = self._project(readings, steps, gusts)[0]
        return (np.sqrt(self._weights) * self._mean_slopes)[..., None] * projected

    @property
    def mean_rows(self) -> int:
        """How many rows :meth:`mean_columns` has."""
        return self.misfit.size + self.hidden.baselines.size + self.hidden.gusts.size

    def row_windows(self, times: np.ndarray) -> np.ndarray:
        """The window to which each row belongs, given the windows' times."""
        windows, beams = np.arange(len(times)), self.misfit.shape[1]
        knots = np.searchsorted((times[1:] + times[:-1]) / 2, self._baseline.knots.times)
        readings = np.repeat(windows, beams)
        return np.concatenate([readings, np.repeat(knots, beams), np.repeat(windows, 3), readings, windows])

    def least_squares(self) -> tuple[np.ndarray, np.ndarray]:
        """The readings above their baselines, and weights for them that allow for the gusts and for outliers."""
        excess = self.likelihood.values - self.background
        variance = self.variance + (self.loadings**2).sum(axis=-1)
        return excess, self._present * (FREEDOM + 1) / (FREEDOM * variance + (excess - self.signal[0]) ** 2)

    def normal_model(self) -> tuple[np.ndarray, np.ndarray]:
        """The weights and the values (windows, beams) of the normal readings of the baselines that stand for ours."""
        fitted = self.likelihood.values - self.signal[0] - self.misfit
        return self._weights, fitted + self.misfit / EFFICIENCY

    @cached_property
    def _pull(self) -> np.ndarray:
        return self._weights * self.misfit / EFFICIENCY

    @cached_property
    def _weights(self) -> np.ndarray:
        return EFFICIENCY * self._reweigh(self.misfit)

    @cached_property
    def _system(self) -> Elimination:
        return Elimination(self._weights, self.loadings, self._baseline)

    @cached_property
    def _mean_slopes(self) -> np.ndarray:
        return (self.hidden.gusts[:, :2] * self._sway[:, None] + [[1], [0]]).swapaxes(0, 1)

    @cached_property
    def _determinant_slopes(self) -> np.ndarray:
        return ((self._expected @ self._doubt)[..., :2] * self._sway).transpose(2, 0, 1)

    @cached_property
    def _variance_slopes(self) -> np.ndarray:
        """Of the variance's logarithm, in the signal."""
        noise, (s, turned) = self.likelihood.noise, self.signal
        slopes = s * (noise.patchiness**2 / self._size + 2 * noise.flicker**2), 2 * noise.edge**2 * turned
        return np.array(slopes) / self.variance

    @cached_property
    def _by_log_variance(self) -> np.ndarray:
        leverage = np.einsum("tbk,tbk->tb", self._expected @ self._doubt, self.loadings)
        return (self._present - self._pull * self.misfit - leverage) / 2

    def _project(
        self, readings: np.ndarray, steps: np.ndarray | float, gusts: np.ndarray | float
    ) -> tuple[np.ndarray, ...]:
        """Take from rows all that a change of the baselines and the gusts can imitate."""
        root, baseline = np.sqrt(self._weights)[..., None], self._baseline
        on_baselines = along_first(baseline.knots.gather, root * readings)
        if isinstance(steps, np.ndarray):
            on_baselines += baseline.unwhiten(steps)
        x, g = self._system.solve(on_baselines, self.loadings.swapaxes(1, 2) @ (root * readings) + gusts)
        imitation = along_first(baseline.knots.hats, x) + self.loadings @ g
        return readings - root * imitation, steps - baseline.whiten(x), gusts - g

    def _reweigh(self, misfit: np.ndarray) -> np.ndarray:
        return self._present * (FREEDOM + 1) / (FREEDOM * self.variance + misfit**2)

    def _costs(self, misfit: np.ndarray) -> np.ndarray:
        return (FREEDOM + 1) / 2 * np.log1p(misfit**2 / (FREEDOM * self.variance))

    def _first_guess(self) -> Hidden:
        """Each beam's median, and no gusts."""
        excess = np.ma.masked_invalid(self.likelihood.readings - self.signal[0])
        levels = np.ma.median(excess, axis=0).filled(np.ma.median(excess))
        return Hidden(np.tile(levels[:, None], (len(self._baseline.knots.times), 1, 1)), np.zeros((len(excess), 3, 1)))

    def _try(self, hidden: Hidden) -> tuple[float, np.ndarray, np.ndarray]:
        """The part of the value that depends on the hidden variables; the misfit; and the baselines' steps."""
        fitted = self._baseline.knots.hats @ hidden.baselines[..., 0] + (self.loadings @ hidden.gusts)[..., 0]
        misfit = self._present * (self.likelihood.values - self.signal[0] - fitted)
        steps = self._baseline.whiten(hidden.baselines)
        return (
            self._costs(misfit).sum() + (np.vdot(steps, steps) + np.vdot(hidden.gusts, hidden.gusts)) / 2,
            misfit,
            steps,
        )

    def _minimise(self, hidden: Hidden) -> float:
        """Take Newton steps, or where one fails a step of reweighted least squares, which cannot."""
        baseline = self._baseline
        cost, misfit, steps = self._try(hidden)
        for _ in range(MOST_STEPS):
            weights = self._reweigh(misfit)
            pull = (weights * misfit)[..., None]
            on_baselines = along_first(baseline.knots.gather, pull) - baseline.unwhiten(steps)
            on_gusts = self.loadings.swapaxes(1, 2) @ pull - hidden.gusts
            bending = np.maximum(1 - 2 * weights * misfit**2 / (FREEDOM + 1), LEAST_CURVATURE)
            for curvature in (weights * bending, weights):
                x, g = Elimination(curvature, self.loadings, baseline).solve(on_baselines, on_gusts)
                moved = Hidden(hidden.baselines + x, hidden.gusts + g)
                trial = self._try(moved)
                if trial[0] <= cost + TOLERANCE:
                    break
            fall, hidden, (cost, misfit, steps) = cost - trial[0], moved, trial
            if not fall > TOLERANCE:
                break
        self.hidden, self.misfit = hidden, misfit
        return cost
