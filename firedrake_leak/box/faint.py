"""A second look, for a faint leak beside strong ones, once the mesh's error has been taken out of the readings."""

import numpy as np

from ..running import Progress, run
from .model import BoxModel
from .search import CRITICAL_CHI_SQUARE, Found
from .uncertainty import ERROR_LEFT, Posterior, laplace_approximation


def add_faint_leaks(model: BoxModel, other: BoxModel, posterior: Posterior, progress: Progress | None) -> Posterior:
    """Change the leaks, adding at most one at a time, while the change is worth its price on the finer mesh too.

    The search suspected all that it left unexplained of being the model's error. Here only the part that persists from
    one reading to the next is suspected, and a new leak must explain more of that than it leaves. Its
    interval, which counts the mesh's error, must also stay clear of zero.
    """
    readings = model.survey.readings
    while _autocorrelated(readings - posterior.modelled) > (least := _threshold(posterior)) > 0:
        count = len(posterior.leaks)
        problem = model.problem(posterior.estimate, posterior.noise, readings=readings - posterior.defect)
        parameters = {"min_gain": least / 2, "max_leaks": count + 1, "max_iterations": 3, "tolerance": 1e-2}
        values, solver = run("newton", problem, "Looking for faint leaks", progress, **parameters)
        if len(values[0]) == count:
            break
        trial = laplace_approximation(model, other, Found(model.estimate(values), solver), correct=True)
        gain = np.nansum((readings - posterior.modelled) ** 2 - (readings - trial.modelled) ** 2)
        if len(trial.leaks) < count:
            return trial if -gain < least else posterior
        if gain <= max(least, _autocorrelated(readings - trial.modelled)) or _doubtful(trial) > _doubtful(posterior):
            break
        posterior = trial
    return posterior


def _doubtful(posterior: Posterior) -> int:
    """How many leaks have an interval that reaches zero, given the noise and the mesh's error."""
    return sum(leak.rate_interval is None or leak.rate_interval[0] <= 0 for leak in posterior.leaks)


def _threshold(posterior: Posterior) -> float:
    """The fall in the sum of squares that noise and what is left of the mesh's error could give a leak."""
    return posterior.noise**2 * CRITICAL_CHI_SQUARE + (ERROR_LEFT * posterior.mesh_error) ** 2


def _autocorrelated(residuals: np.ndarray) -> float:
    """The sum of squares less the noise's share: independent noise averages out of products of successive readings."""
    products = residuals[1:] * residuals[:-1]
    return float(np.nansum(products) * np.isfinite(residuals).sum() / max(np.isfinite(products).sum(), 1))
