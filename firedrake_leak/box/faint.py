"""A second look, for a faint leak beside strong ones, once the mesh's error has been taken out of the readings."""

from __future__ import annotations

import numpy as np

from ..running import Progress, run
from .model import BoxModel
from .search import BY_CHANCE
from .uncertainty import ERROR_LEFT, Answer, conclude


def look_again(model: BoxModel, other: BoxModel, answer: Answer, progress: Progress | None) -> Answer:
    """Change the leaks, adding at most one at a time, while the change is worth its price on the finer mesh too.

    The search suspected all that it left unexplained of being the model's error. Here only the part that persists from
    one reading to the next is suspected, and a new leak must explain more of that than it leaves.
    """
    readings = model.survey.readings
    while _persistent(readings - answer.modelled) > (least := _least_price(answer)) > 0:
        count = len(answer.leaks)
        problem = model.problem(answer.estimate, answer.noise, readings=readings - answer.defect)
        parameters = {"min_gain": least / 2, "max_leaks": count + 1, "max_iterations": 3, "tolerance": 1e-2}
        values, _ = run("newton", problem, "Looking for faint leaks", progress, **parameters)
        if len(values[0]) == count:
            break
        trial = conclude(model, other, model.estimate(values), correct=True)
        gain = np.nansum((readings - answer.modelled) ** 2 - (readings - trial.modelled) ** 2)
        if len(trial.leaks) < count:
            return trial if -gain < least else answer
        if gain <= max(least, _persistent(readings - trial.modelled)):
            break
        answer = trial
    return answer


def _least_price(answer: Answer) -> float:
    """The fall in the sum of squares that noise and what is left of the mesh's error could give a leak."""
    return answer.noise**2 * BY_CHANCE + (ERROR_LEFT * answer.mesh_error) ** 2


def _persistent(residuals: np.ndarray) -> float:
    """The sum of squares less the noise's share: independent noise averages out of products of successive readings."""
    products = residuals[1:] * residuals[:-1]
    return float(np.nansum(products) * np.isfinite(residuals).sum() / max(np.isfinite(products).sum(), 1))
