"""The sliding step: each leak's mass moves downhill in v."""

import numpy as np

from ...fem import PointBasis
from ..iterate import Iterate
from ..objective import Objective
from .backtracking import Trial

#: How often one leak's step may be quartered before that leak stays where it is.
MAX_CUTS = 4


def transport(objective: Objective, x: Iterate, length: float) -> Trial:
    """Move each leak from ξ to ζ, the point of the region nearest to ξ − t∇v(ξ), where t is at most ``length``.

    Each leak's t is first cut until v(ζ) ≤ v(ξ) + ∇v(ξ)·(ζ − ξ) + |ζ − ξ|²/2t. That needs no PDE solve, and it
    keeps a leak that sits in a kink of v, between two cells, from holding all the others back.
    """
    derivative = objective.derivative(x)
    points, waiting = x.points.copy(), np.arange(len(x))
    first_order = penalty = 0.0
    for t in length / 4.0 ** np.arange(MAX_CUTS + 1):
        targets = objective.region.clamp(x.points[waiting] - t * derivative.slopes[waiting])
        moves = targets - x.points[waiting]
        linear, quadratic = np.sum(derivative.slopes[waiting] * moves, axis=1), np.sum(moves**2, axis=1) / (2 * t)
        change = PointBasis(objective.space, targets).values(derivative.v) - derivative.at_leaks[waiting]
        passed = change <= linear + quadratic
        points[waiting[passed]] = targets[passed]
        first_order += x.rates[waiting[passed]] @ linear[passed]
        penalty += x.rates[waiting[passed]] @ quadratic[passed]
        waiting = waiting[~passed]
        if len(waiting) == 0:
            break
    return Trial(x.but(points=points), float(first_order), float(penalty))
