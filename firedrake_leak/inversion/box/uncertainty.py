"""How sure a box survey's answer is, and what it could have missed."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, ndtri

from ...optimisation.selection import FALSE_ALARM
from ...survey.result import DetectionLimit, Leak, Parameter
from .model import BoxModel, Estimate, curvature_of
from .search import lattice

Z = ndtri(0.975)
MAP_POINTS, MAP_STEPS = 15, 8  # a detection limit needs only a few percent of accuracy
AIR = ("diffusivity", "wind along x", "wind along y")


class Doubt(NamedTuple):
    """The leaks and the air with their 95 % intervals, and the noise that those rest on."""

    leaks: tuple[Leak, ...]
    total: tuple[float, float] | None
    air: dict[str, Parameter]
    noise: float


def doubt(fine: BoxModel, coarse: BoxModel, estimate: Estimate, modelled: np.ndarray) -> Doubt:
    """Intervals from the model made linear at the estimate, for noise and for the error of the mesh and steps.

    The second is judged by how far the answer would move on the coarse mesh, and with steps of half the length.
    """
    n, seen = len(estimate.rates), np.isfinite(fine.survey.readings)
    residuals, jacobian = fine.curvature.linearise(fine.values(estimate))
    noise = float(np.sqrt(residuals @ residuals / max(len(residuals) - jacobian.shape[1], 1)))
    # A position is known at least to the size of the box, however small its leak.
    width = np.hypot(np.ptp(fine.survey.x), np.ptp(fine.survey.y))
    priors = np.r_[np.zeros(n), np.full(2 * n, width**-2), fine.deviations[fine.free] ** -2]
    inverse = _inverse(jacobian.T @ jacobian + np.diag(noise**2 * priors))

    rough = coarse.observe(estimate)
    refinement = coarse.cell_size / fine.cell_size - 1  # a beam that passes a leak converges at only first order
    errors = [
        (rough - modelled) / max(refinement, 1),
        (rough - coarse.observe(estimate, np.repeat(fine.steps / 2, 2))) * 4 / 3,
    ]
    pulls = jacobian.T @ np.array(errors)[:, seen].T
    shifts = inverse @ pulls
    # The mesh's error depends on where in its cell each leak lies, so it is also spread over all the unknowns.
    spread = pulls[:, 0] @ shifts[:, 0] / max(len(shifts), 1)
    covariance = (noise**2 + spread) * inverse + shifts @ shifts.T

    deviations = np.sqrt(np.diag(covariance))
    leaks = tuple(
        Leak(*map(float, point), float(rate), _interval(rate, deviations[i], 0.0), _radius(covariance, n + 2 * i))
        for i, (point, rate) in enumerate(zip(estimate.points, estimate.rates, strict=True))
    )
    total = _interval(estimate.rates.sum(), np.sqrt(covariance[:n, :n].sum()), 0.0) if n else None
    air = {
        AIR[i]: Parameter(float(estimate.air[i]), interval=_interval(estimate.air[i], deviation))
        for i, deviation in zip(fine.free, deviations[3 * n :], strict=True)
    }
    return Doubt(leaks, total, air, noise)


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
    signal = np.sqrt(noise**2 * chdtri(3, FALSE_ALARM) + floor**2) + ndtri(0.95) * noise
    note = "Close to a leak that was found, a second one would be counted as part of it." if len(estimate.rates) else ""
    rates = signal / np.where(np.array(sizes) > 0, sizes, np.nan)
    return DetectionLimit(points[:MAP_POINTS, 0], points[::MAP_POINTS, 1], rates, note)


def _inverse(matrix: np.ndarray) -> np.ndarray:
    """The inverse of a positive semidefinite matrix whose rows differ in scale; huge along what it cannot see."""
    scales = np.sqrt(np.where(np.diag(matrix) > 0, np.diag(matrix), 1.0))
    return np.linalg.inv(matrix / np.outer(scales, scales) + 1e-12 * np.eye(len(matrix))) / np.outer(scales, scales)


def _interval(value: float, deviation: float, least: float = -np.inf) -> tuple[float, float]:
    return float(max(value - Z * deviation, least)), float(value + Z * deviation)


def _radius(covariance: np.ndarray, first: int) -> float:
    """The radius that holds 95 % of a plane Gaussian, by matching a scaled χ² to its first two moments."""
    variances = np.linalg.eigvalsh(covariance[first : first + 2, first : first + 2])
    scale = (variances @ variances) / variances.sum()
    return float(np.sqrt(scale * chdtri(variances.sum() / scale, 0.05)))
