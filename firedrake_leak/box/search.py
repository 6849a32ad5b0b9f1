"""Finding the leaks of a box survey: search on a coarse mesh, and finish on the survey's own."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, ndtri

from ..fem import PointBasis
from ..optimisation.newton.selection import FALSE_ALARM, MODEL_ERRORS
from ..optimisation.solver import SparseSolver
from ..running import Progress, run
from .model import BoxModel, Estimate

COARSEST = 16  # vertices along the longer side below which a mesh is not coarsened
CRITICAL_CHI_SQUARE = float(chdtri(3, FALSE_ALARM))  # the most variances of noise that one more leak could fit
NOISE_FLOOR = 1e-3  # the least noise assumed, as a share of the readings: no mesh is more accurate than that


class Found(NamedTuple):
    """An estimate, the solver that ended on it, that solver's α, and the iterations that came before its own."""

    estimate: Estimate
    solver: SparseSolver
    alpha: float | None = None
    earlier_iterations: int = 0


def coarser(nodes: tuple[int, int]) -> tuple[int, int]:
    """Half as many cells each way, but enough to tell leaks apart."""
    factor = min(max(0.5, COARSEST / max(nodes)), 1.0)
    return max(round(factor * nodes[0]), 2), max(round(factor * nodes[1]), 2)


def difference_noise(readings: np.ndarray) -> float:
    """The noise level, from the readings alone: third differences in time remove nearly all of a smooth signal."""
    size = float(np.sqrt(np.nanmean(readings**2))) or 1.0
    differences = np.diff(readings, n=3, axis=0)
    differences = differences[np.isfinite(differences)]
    noise = np.median(np.abs(differences)) / (np.sqrt(20) * ndtri(0.75)) if differences.size else 0.0
    return max(float(noise), NOISE_FLOOR * size)


def newton(fine: BoxModel, coarse: BoxModel, max_iterations: int | None, progress: Progress | None) -> Found:
    """Choose the number of leaks, and fit them without bias. The limit on iterations holds for each mesh."""
    start, noise = Estimate.measured(fine.survey), difference_noise(fine.survey.readings)
    # Leaks that the coarse mesh's error could account for are left to the fine one.
    rough = {"max_iterations": max_iterations, "tolerance": 0.1, "model_error": MODEL_ERRORS[1]}
    values, first = run("newton", coarse.problem(start, noise), "Searching for leaks", progress, **rough)
    start = coarse.estimate(values)
    # With few readings in time, differences take signal for noise; what the fit leaves is then the better bound.
    left = np.sqrt(2 * coarse.functional(values) / np.isfinite(fine.survey.readings).sum())
    noise = min(noise, float(left)) or noise
    # The correction for the mesh's error is one more Gauss-Newton step, which finishes this fit too.
    values, solver = run(
        "newton", fine.problem(start, noise), "Refining", progress, max_iterations=max_iterations, tolerance=0.05
    )
    return Found(fine.estimate(values), solver, earlier_iterations=first.history[-1].iteration)


def forward_backward(
    method: str, fine: BoxModel, coarse: BoxModel, max_iterations: int | None, progress: Progress | None
) -> Found:
    """Minimise the objective whose α follows from the noise, until v is within two deviations of noise of optimal.

    That minimum also fits the mesh's error, with small leaks beside the true ones. Those that noise and the least
    model error could account for are merged or dropped at the end. Nothing is fitted by any other method.
    """
    start, noise = Estimate.measured(fine.survey), difference_noise(fine.survey.readings)
    sensitivity = PointBasis(coarse.space, lattice(coarse, 9)).values(
        coarse.curvature.sensitivity(coarse.values(start))
    )
    # Noise pulls on a typical leak's rate with the standard deviation noise × sensitivity.
    significance = CRITICAL_CHI_SQUARE**0.5
    alpha = significance * noise * float(np.median(sensitivity))
    price = (CRITICAL_CHI_SQUARE * noise**2 + MODEL_ERRORS[0] ** 2 * float(np.nansum(fine.survey.readings**2))) / 2
    parameters = {"max_iterations": max_iterations, "tolerance": 2 / significance, "min_gain": price}
    values, solver = run(method, fine.problem(start, noise, alpha), "Searching for leaks", progress, **parameters)
    return Found(fine.estimate(values), solver, alpha)


def lattice(model: BoxModel, count: int) -> np.ndarray:
    """The centres of ``count`` by ``count`` equal parts of the box, with x changing fastest."""
    x, y = (np.linspace(*side, 2 * count + 1)[1::2] for side in (model.survey.x, model.survey.y))
    return np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
