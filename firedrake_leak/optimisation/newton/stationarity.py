"""The first-order conditions for a fit with a given number of leaks."""

import numpy as np

from ...fem import PointBasis
from ..iterate import Iterate
from ..objective import Objective

#: Each leak's Newton step is tried at these shares of its length.
SHARES = 0.25 ** np.arange(5)


def possible_gain(objective: Objective, x: Iterate, diagonal: Iterate) -> float:
    """Return the most that Φ would fall by moving one rate, leak or other control, given its Hessian's diagonal.

    A leak's move is judged by v itself and not by its slope, since a minimum may lie in a kink between two cells.
    """
    others, units = objective.others, objective.units(x)
    gradient = objective.gradient(x, units)
    step = x.like(-np.divide(gradient.vector(), h := diagonal.vector(), out=np.zeros(len(h)), where=h > 0))
    rates = np.clip(x.rates + step.rates, *objective.rate_bounds(units)) - x.rates
    controls = others.clip(x.others + step.others) - x.others
    gains = [
        -np.min(rates * (gradient.rates + diagonal.rates * rates / 2), initial=0.0),
        -others.total(controls * (gradient.others + diagonal.others * controls / 2)),
    ]
    derivative = objective.derivative(x)
    for share in SHARES if len(x) else ():
        points = objective.region.clamp(x.points + share * step.points)
        change = x.rates * (PointBasis(objective.space, points).values(derivative.v) - derivative.at_leaks)
        penalty = np.sum(diagonal.points * (points - x.points) ** 2, axis=1) / 2
        gains.append(-np.min(change.reshape(len(x), -1).sum(axis=1) + penalty))
    return float(max(gains))
