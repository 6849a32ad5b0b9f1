"""Finding a step length for which a descent inequality holds."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..iterate import Iterate
from ..objective import Objective

MAX_TRIES = 30

#: The next length aims to use this share of what the inequality allows, so that most first tries pass.
SAFETY = 0.8

#: After a step that passes, the length makes this power of the change that its ratio asks for, and at most doubles.
#: The next step has another direction, so the whole change would often overshoot, at the cost of an evaluation.
DAMPING = 1 / 3


class Trial(NamedTuple):
    """A step, with its descent inequality F(x) ≤ F(start) + first_order + penalty, the proximal term."""

    x: Iterate
    first_order: float
    penalty: float


def backtrack(
    objective: Objective, start: Iterate, propose: Callable[[float], Trial], length: float, tries: int = MAX_TRIES
) -> tuple[Iterate, float, int]:
    """Shorten a step until its descent inequality holds.

    F's remainder is of second order in the length and the penalty of first, so their ratio says by how much to
    change the length, whether the step fails or passes.

    Returns
    -------
    The new iterate, which is ``start`` if no length passes; the length to try next time; and the number of retries.
    """
    rounding, first = objective.rounding(start), length
    for retries in range(tries):
        trial = propose(length)
        if trial.penalty == 0:
            break
        ratio = (objective.misfit(trial.x) - objective.misfit(start) - trial.first_order - rounding) / trial.penalty
        if ratio <= 1:
            return trial.x, length / max((max(ratio, 0.0) / SAFETY) ** DAMPING, 0.5), retries
        length *= float(np.clip(SAFETY / ratio, 0.1, 0.5))
    return start, first, retries
