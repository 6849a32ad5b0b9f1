"""How sure a box survey's answer is, and what it could have missed."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, ndtri

from ..optimisation.laplace import Laplace
from ..optimisation.noise import noise_variance
from ..result import DetectionLimit, Leak, Parameter
from .model import BoxModel, Estimate, curvature_of
from .search import CRITICAL_CHI_SQUARE, Found, lattice

Z = ndtri(0.975)
MAP_POINTS, MAP_STEPS = 15, 8  # a detection limit needs only a few percent of accuracy
ERROR_LEFT = 0.5  # of the difference between two meshes: a third at second order, all of it at first
AIR = ("diffusivity", "wind along x", "wind along y")


class Posterior(NamedTuple):
    """An estimate with its 95 % intervals.

    Attributes
    ----------
    modelled, defect
        Its readings, and the part of them that is a correction from a finer mesh.
    noise, mesh_error
        The standard deviation of a reading, and the norm of the difference between two meshes' readings.
    """

    estimate: Estimate
    modelled: np.ndarray
    defect: np.ndarray
    leaks: tuple[Leak, ...]
    total: tuple[float, float] | None
    air: dict[str, Parameter]
    noise: float
    mesh_error: float


def laplace_approximation(model: BoxModel, other: BoxModel, found: Found, correct: bool) -> Posterior:
    """Intervals from the model made linear at the estimate, for noise and for the error of the mesh and steps.

    That error is judged against the ``other`` mesh, with steps of half the length. If that mesh is the finer, one
    Gauss-Newton step fits its readings instead of ours. The step is taken if we may ``correct`` and it is short;
    otherwise it counts as doubt.
    """
    estimate, jacobian = found.estimate, found.solver.jacobian()
    n, seen, modelled = len(estimate.rates), np.isfinite(model.survey.readings), model.observe(estimate)
    residuals = (modelled - model.survey.readings)[seen]
    noise = noise_variance(residuals @ residuals, len(residuals) - jacobian.shape[1]) ** 0.5
    # A position is known at least to the size of the box, however small its leak.
    width = np.hypot(np.ptp(model.survey.x), np.ptp(model.survey.y))
    priors = noise**2 * np.r_[np.zeros(n), np.full(2 * n, width**-2), model.deviations[model.free] ** -2]
    gaussian = Laplace.of(jacobian.T @ jacobian + np.diag(priors), noise**2)

    difference = other.approximate(estimate, np.repeat(model.steps / 2, 2)) - modelled
    defect = difference * (other.cell_size < model.cell_size)
    strayed = np.r_[np.zeros(3 * n), (estimate.air - Estimate.measured(model.survey).air)[model.free]]
    step = gaussian.step(jacobian.T @ (residuals + defect[seen]) + priors * strayed)
    if correct and (moved := _advance(model, estimate, step)):
        estimate, modelled, step = moved, model.observe(moved), 0 * step

    covariance = gaussian.covariance(ERROR_LEFT * jacobian.T @ difference[seen]) + np.outer(step, step)

    deviations = np.sqrt(np.diag(covariance))
    leaks = tuple(
        Leak(x, y, rate, _interval(rate, deviations[i], 0.0), _radius(covariance, n + 2 * i))
        for i, (x, y, rate) in enumerate(np.c_[estimate.points, estimate.rates].tolist())
    )
    total = _interval(estimate.rates.sum(), np.sqrt(covariance[:n, :n].sum()), 0.0) if n else None
    air = {
        AIR[i]: Parameter(float(estimate.air[i]), interval=_interval(estimate.air[i], deviation))
        for i, deviation in zip(model.free, deviations[3 * n :], strict=True)
    }
    return Posterior(
        estimate, modelled + defect, defect, leaks, total, air, noise, float(np.linalg.norm(difference[seen]))
    )


def _advance(model: BoxModel, estimate: Estimate, step: np.ndarray) -> Estimate | None:
    """The estimate after a step, unless the step is too long for a linear model to be trusted."""
    n, air = len(estimate.rates), estimate.air.copy()
    rates, moves, changes = np.split(step, [n, 3 * n])
    air[model.free] += changes
    if (np.abs(moves) > model.cell_size).any() or (np.abs(rates) > estimate.rates / 2).any():
        return None
    points = np.clip(estimate.points + moves.reshape(n, 2), *np.transpose([model.survey.x, model.survey.y]))
    return Estimate(points, estimate.rates + rates, air) if air[0] > estimate.air[0] / 2 else None


def detection_limit(model: BoxModel, estimate: Estimate, noise: float, floor: float = 0.0) -> DetectionLimit:
    """The rate at which one more leak would be justified 19 times in 20.

    A leak must lower the sum of squares by what noise could, and by ``floor`` squared for the model's error.
    """
    readings = np.where(np.isnan(model.survey.readings), np.nan, 0.0)
    functional = model.tape(
        readings if np.isfinite(readings).any() else np.zeros_like(readings), model.times.max() / MAP_STEPS
    )
    curvature, values, points = curvature_of(functional), model.values(estimate), lattice(model, MAP_POINTS)
    sizes = [np.linalg.norm(curvature.responses(values, row), axis=0) for row in np.split(points, MAP_POINTS)]
    signal = np.sqrt(noise**2 * CRITICAL_CHI_SQUARE + floor**2) + ndtri(0.95) * noise
    note = "Close to a leak that was found, a second one would be counted as part of it." if len(estimate.rates) else ""
    rates = signal / np.where(np.array(sizes) > 0, sizes, np.nan)
    return DetectionLimit(points[:MAP_POINTS, 0], points[::MAP_POINTS, 1], rates, note)


def _interval(value: float, deviation: float, least: float = -np.inf) -> tuple[float, float]:
    return float(max(value - Z * deviation, least)), float(value + Z * deviation)


def _radius(covariance: np.ndarray, first: int) -> float:
    """The radius that holds 95 % of a plane Gaussian, by matching a scaled χ² to its first two moments."""
    variances = np.linalg.eigvalsh(covariance[first : first + 2, first : first + 2])
    scale = (variances @ variances) / variances.sum()
    return float(np.sqrt(scale * chdtri(variances.sum() / scale, 0.05)))
