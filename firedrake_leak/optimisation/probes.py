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


def check_derivative(objective: Objective, x: Iterate) -> None:
    """Compare F′ with a central difference, along the rates and along the other controls, beside x.

    It is for tapes with a checkpointing schedule, which can drop a value that the adjoint still needs.
    """
    (point,), (unit,), (slope,) = objective.steepest(x)
    if slope < 0:  # With no source, the states may be zero in every step, and so hide which of them is used.
        x = x.with_leak(point, unit * abs(objective.misfit(x)) / (-2 * slope))
    if not np.isfinite(objective.misfit(x)):
        return
    others, derivative = objective.others, objective.derivative(x)
    room = np.minimum(x.others - others.lower, others.upper - x.others)
    for rates, controls in ((x.rates, 0 * x.others), (0 * x.rates, np.minimum(np.abs(x.others), room / PROBE))):
        ahead, behind = (
            objective.misfit(x.but(rates=x.rates + step * rates, others=x.others + step * controls))
            for step in (PROBE, -PROBE)
        )
        promised = PROBE * (np.vdot(derivative.at_leaks, rates) + others.total(derivative.others * controls))
        allowed = PROBE * (abs(promised) + PROBE * abs(objective.misfit(x)))
        if np.isfinite(ahead + behind) and abs((ahead - behind) / 2 - promised) > allowed:
            raise ValueError(
                "the derivative is wrong under this checkpointing schedule. pyadjoint drops a value from an earlier "
                "time step before the adjoint of the last step that uses it: tape without the schedule, or copy the "
                "value in each step that uses it nonlinearly"
            )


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
