"""One time step forward, and its exact transpose. Each acts on a bundle of states that share the factorisation."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .assembly import Perturbation
from .system import System
from .time_grid import Step


class Forcing(NamedTuple):
    """The sources and initial values of a bundle of states: an array with one state in each row.

    Row 0 is the concentration itself and takes the boundary values, unless the bundle is ``homogeneous``. The other
    rows are its derivatives; the last ``len(changes)`` of them also follow those changes of the coefficients.
    """

    sources: np.ndarray
    initial: np.ndarray
    changes: Sequence[Perturbation] = ()
    homogeneous: bool = False


def forward_step(
    system: System, step: Step, state: np.ndarray, forcing: Forcing
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Take one time step. Returns the new bundle, and the stage values, on which ``A`` acts."""
    fixed, free_rows = system.boundary.fixed, len(state) - len(forcing.changes)
    current, stage_values = state, []
    for stage in step:
        solver = system.solver(stage)
        start = current
        if stage.restart:
            start = state - current
            start *= stage.restart
            start += current
        right = system.mass(start)
        right *= stage.shift
        right += forcing.sources
        if not stage.implicit:
            right -= system.transport(stage.time, start)
        right[:, fixed] = 0.0
        if not forcing.homogeneous:
            right[0, fixed] = system.boundary.values(stage.end)
        current = solver.solve(right[:free_rows])
        if forcing.changes:
            base = current[0] if stage.implicit else start[0]
            coupling = np.array([system.variation(change, stage.time, base) for change in forcing.changes])
            coupling[:, fixed] = 0.0
            current = np.concatenate([current, solver.solve(right[free_rows:] - coupling)])
        stage_values.append(current if stage.implicit else start)
    return current, stage_values


def adjoint_step(
    system: System, step: Step, adjoint: np.ndarray, change: Perturbation | None = None
) -> tuple[np.ndarray, list[np.ndarray]]:
    """The discrete adjoint of a step, from its end to its start. Also returns each stage's Lagrange multipliers.

    With a ``change``, row 1 is the derivative of row 0 along it: the second-order adjoint.
    """
    fixed = system.boundary.fixed
    earlier, multipliers = 0.0, list[np.ndarray]()
    for stage in reversed(step):
        solver = system.solver(stage)
        multiplier = solver.solve(adjoint[:1] if change else adjoint, transpose=True)
        multiplier[:, fixed] = 0.0
        if change:
            coupling = system.variation(change, stage.time, multiplier[0], transpose=True)
            second = solver.solve(adjoint[1:] - stage.implicit * coupling, transpose=True)
            second[:, fixed] = 0.0
            multiplier = np.concatenate([multiplier, second])
        adjoint = system.mass(multiplier)
        adjoint *= stage.shift
        if not stage.implicit:
            adjoint -= system.transport(stage.time, multiplier, transpose=True)
            if change:
                adjoint[1] -= coupling
        if stage.restart:
            earlier = earlier + stage.restart * adjoint
            adjoint *= 1 - stage.restart
        multipliers.insert(0, multiplier)
    return adjoint + earlier, multipliers
