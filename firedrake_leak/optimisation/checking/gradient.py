"""Does the adjoint's gradient agree with a finite difference, in every control?"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from ..iterate import Iterate
from ..objective import Objective
from ..signs import magnitudes
from ..tape import causes
from .findings import Finding

#: The differences' steps, as shares of each control's size. The long one is for functionals with noise of their own.
SHORT_STEP, LONG_STEP = 1e-4, 1e-2

#: A slope may be out by this share and pass in silence. Firedrake gives a form's derivative its own quadrature rule.
AGREEMENT = 0.02

#: The same, if the tape has a fault that is known to spoil gradients. Any more is then refused.
STRICT_AGREEMENT = 1e-3

#: With no such fault, a mismatch of this share is gross.
GROSS = 0.25

#: Changes of F below this share of it may be rounding in the PDE solves.
RESOLUTION = 1e-10

#: A control that is zero is moved by this share of its range, or of 1, since a zero can hide a wrong factor.
AWAY_FROM_ZERO = 0.1

#: How often the test's leak may be made ten times smaller, if the model fails with it.
RETRIES = 3


@dataclass(frozen=True)
class Direction:
    """A change of one control, about as large as the control itself."""

    control: int
    rates: np.ndarray
    others: np.ndarray


def check_gradient(objective: Objective, start: Iterate, *, others_too: bool = True) -> Iterator[Finding]:
    """Yield a finding for each control in which the gradient is wrong, at a point near ``start``.

    It costs a replay and an adjoint there, and one more replay for each control whose gradient is right.
    """
    if (x := _test_point(objective, start)) is None:
        return
    graph, members = objective.graph, objective.members
    fault = next(filter(None, members.gather(graph and causes.gradient_fault(graph))), None)
    tolerance = max(members.gather(causes.solver_tolerance(graph) if graph else 0.0))
    callbacks = any(members.gather(bool(graph and causes.has_callbacks(graph))))
    loose = tolerance > causes.LOOSE
    allowed = STRICT_AGREEMENT if fault and not loose else AGREEMENT
    derivative = objective.derivative(x)
    for direction in _directions(objective, x, others_too):
        slope = np.vdot(derivative.at_leaks, direction.rates)
        slope += objective.others.total(derivative.others * direction.others)
        if (outcome := _compare(objective, x, direction, float(slope), allowed)) is None:
            continue
        mismatch, difference, steady = outcome
        if fault and not (loose and fault == causes.SCHEDULE):
            cause, fatal = fault, steady and (mismatch > GROSS or not loose)
        elif loose or not steady:
            cause, fatal = "A solve's tolerance may be too loose, or the functional may not be smooth", False
        else:
            cause = (
                "Perhaps a callback changes the derivative, a block of your own has a wrong adjoint, or Firedrake "
                "cannot differentiate a step: pyadjoint's taylor_test on parts of the model will show which"
            )
            fatal = mismatch > GROSS and not callbacks
        yield Finding(
            f"the gradient in control {direction.control} is wrong: the adjoint gives a slope of {slope:.4g}, "
            f"but a finite difference gives {difference:.4g}. {cause}",
            fatal,
        )


def _compare(
    objective: Objective, x: Iterate, direction: Direction, slope: float, allowed: float
) -> tuple[float, float, bool] | None:
    """Return None if the slope is right, or cannot be tested.

    Otherwise return the relative mismatch, the central difference, and whether both steps agree on that difference.
    """

    def difference(step: float) -> float:
        trial = x.but(rates=x.rates + step * direction.rates, others=x.others + step * direction.others)
        return (objective.misfit(trial) - objective.misfit(x)) / step

    mismatches, centrals = [], []
    for step in (SHORT_STEP, LONG_STEP):
        resolution = (RESOLUTION * abs(objective.misfit(x)) + objective.rounding(x)) / step
        ahead = difference(step)
        if not np.isfinite(ahead) or abs(ahead - slope) <= allowed * abs(slope) + resolution:
            return None
        if not np.isfinite(behind := difference(-step)):
            return None
        # At a kink, any slope between the two one-sided differences is right.
        gap = max(min(ahead, behind) - slope, slope - max(ahead, behind)) - resolution
        centrals.append((ahead + behind) / 2)
        if gap <= allowed * (size := max(abs(slope), abs(centrals[-1]))):
            return None
        mismatches.append(gap / size)
    return min(mismatches), centrals[-1], abs(centrals[0] - centrals[1]) < abs(centrals[1] - slope) / 2


def _test_point(objective: Objective, start: Iterate) -> Iterate | None:
    """Return a point at which no control is zero or at a bound, and which is no minimum; or None if the model fails."""
    others, x = objective.others, start
    if len(x):
        x = x.but(rates=0.8 * x.rates)
    elif objective.held is None:  # With no source, the states may be zero in every step, and so hide any fault.
        (point,), (unit,), (slope,) = objective.steepest(x)
        if slope >= 0:
            point = objective.region.clamp([objective.region.bounds.mean(axis=0)])[0]
            unit = np.full(x.rates.shape[1:], objective.signs.allowed[0])
            slope = magnitudes(objective.derivative(objective.with_idle_leak(x, point)).at_leaks)[0]
        x = x.with_leak(point, unit * ((abs(objective.misfit(start) / (2 * slope)) if slope else 0.0) or 1.0))
    sizes = _sizes(objective, x.others)
    is_zero = others.spread([not others.total(np.abs(x.others) * mine) for mine in _masks(objective)]) > 0
    margin = np.minimum(2 * LONG_STEP * sizes, (others.upper - others.lower) / 2)
    for retry in range(RETRIES):
        moved = np.clip(x.others + is_zero * sizes / 10**retry, others.lower + margin, others.upper - margin)
        if np.isfinite(objective.misfit(trial := x.but(rates=x.rates / 10**retry, others=moved))):
            return trial
    return None


def _directions(objective: Objective, x: Iterate, others_too: bool) -> Iterator[Direction]:
    """Yield the measure's own rates; and for each other control, its gradient plus a constant, in case that is zero."""
    others = objective.others
    if len(x):
        yield Direction(objective.place, x.rates, np.zeros_like(x.others))
    room = np.minimum(x.others - others.lower, others.upper - x.others) / LONG_STEP
    lengths, gradient = np.minimum(_sizes(objective, x.others), room), objective.derivative(x).others / others.mass
    for index, mine in zip(others.indices, _masks(objective), strict=True) if others_too else ():
        if index in objective.unused or not others.total(lengths * mine):
            continue
        shape = gradient / (_largest(objective, gradient * mine) or 1.0)
        shape += 0.5 if others.total(shape * mine * others.mass) >= 0 else -0.5
        yield Direction(index, np.zeros_like(x.rates), mine * lengths * shape / 1.5)


def _sizes(objective: Objective, values: np.ndarray) -> np.ndarray:
    """Return, for each entry, the largest magnitude in its control; for a control that is zero, a stand-in."""
    others = objective.others
    span = np.where(np.isfinite(others.upper - others.lower), others.upper - others.lower, 1.0)
    sizes = [
        _largest(objective, values * mine) or AWAY_FROM_ZERO * min(_largest(objective, span * mine), 1.0)
        for mine in _masks(objective)
    ]
    return others.spread(sizes)


def _masks(objective: Objective) -> list[np.ndarray]:
    return [objective.others.spread(row) for row in np.eye(len(objective.others.parts))]


def _largest(objective: Objective, values: np.ndarray) -> float:
    return objective.comm.allreduce(float(np.abs(values).max(initial=0.0)), MPI.MAX)
