"""The curvature of F along a short step, measured with one evaluation."""

from typing import Any

import numpy as np

from .iterate import Iterate
from .objective import Objective

#: A probe changes a control by this share of its size: well above rounding, and well within any nonlinearity.
PROBE = 1e-3


def remainder(objective: Objective, x: Iterate, trial: Iterate, first_order: float) -> float:
    """Return |F(trial) − F(x) − first_order|, but no less than rounding; or 0 if the model fails there."""
    excess = abs(objective.misfit(trial) - objective.misfit(x) - first_order)
    return max(excess, objective.rounding(x)) if excess < np.inf else 0.0


def control_curvatures(objective: Objective, x: Iterate) -> np.ndarray:
    """Return, for each other control, |F″| along its steepest feasible descent, or 0 where none can be measured."""
    others, derivative = objective.others, objective.derivative(x).others
    slope = (derivative + others.prior_gradient(x.others)) / others.mass
    slope[((x.others <= others.lower) & (slope > 0)) | ((x.others >= others.upper) & (slope < 0))] = 0.0
    span = np.nan_to_num(others.upper - others.lower, posinf=0.0)
    curvatures = np.zeros(len(others.parts))
    for index, mine in enumerate(map(others.spread, np.eye(len(others.parts)))):
        steepness, size, width, unit = (others.total(mine * others.mass * y**2) for y in (slope, x.others, span, 1.0))
        if steepness > 0:
            length = PROBE * np.sqrt((max(size, PROBE * width) or unit) / steepness)
            trial = x.but(others=others.clip(x.others - length * mine * slope))
            step = trial.others - x.others
            if excess := remainder(objective, x, trial, others.total(derivative * step)):
                curvatures[index] = 2 * excess / others.total(others.mass * step**2)
    return curvatures


def rate_curvature(objective: Objective, x: Iterate, point: np.ndarray, v: float, unit: Any = 1.0) -> float:
    """Return |F″| along the ``unit`` rate of a leak at a point, where F′ along it is v; or 0 if it is unmeasurable."""
    # With no leaks yet, the only scale at hand is the rate that would take all of F away, were F linear.
    rate = 10 * PROBE * (x.sizes.max(initial=0.0) or (abs(objective.misfit(x)) or 1.0) / abs(v))
    return 2 * remainder(objective, x, x.with_leak(point, rate * unit), rate * v) / rate**2
