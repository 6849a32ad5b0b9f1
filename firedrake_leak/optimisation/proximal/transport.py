"""The sliding step: each leak's mass moves down the gradient of v, or up it if the leak is a sink."""

import numpy as np

from ...fem import PointBasis
from ..iterate import Iterate
from ..objective import Objective
from .backtracking import Trial

#: How often one leak's step may be quartered before that leak stays where it is.
MAX_CUTS = 4


def transport(objective: Objective, x: Iterate, length: float) -> Trial:
    """Take a projected gradient step: move each leak from ξ to ζ, the point of the region nearest to ξ − t∇w(ξ).

    Here w = sign(β)·v. Each leak's t is ``length``, cut until w(ζ) ≤ w(ξ) + ∇w(ξ)·(ζ − ξ) + |ζ − ξ|²/2t. That needs
    no PDE solve, and it keeps a leak that sits in a kink of v, between two cells, from holding all the others back.
    """
    derivative, signs = objective.derivative(x), np.sign(x.rates)
    slopes, lengths = signs[:, None] * derivative.slopes, length / 4.0 ** np.arange(MAX_CUTS + 1)[:, None]
    tried = x.points - lengths[..., None] * slopes  # for each cut and each leak
    targets = objective.region.clamp(np.concatenate(tried))
    values = PointBasis(objective.space, targets).values(derivative.v).reshape(len(lengths), len(x))
    targets = targets.reshape(tried.shape)
    linear = np.sum(slopes * (targets - x.points), axis=2)
    quadratic = np.sum((targets - x.points) ** 2, axis=2) / (2 * lengths)
    passed = signs * (values - derivative.at_leaks) <= linear + quadratic

    longest, moving = (passed.argmax(axis=0), np.arange(len(x))), passed.any(axis=0)
    points, masses = np.where(moving[:, None], targets[longest], x.points), moving * x.sizes
    return Trial(x.but(points=points), float(masses @ linear[longest]), float(masses @ quadratic[longest]))
