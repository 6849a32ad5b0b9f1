"""One time step forward, and its exact transpose. Each acts on a bundle of states that share the factorisation."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .assembly import Change
from .system import System
from .timeline import Step


class Drive(NamedTuple):
    """What drives a bundle of states, one in each row.

    Row 0 is the concentration itself and takes the boundary values, unless the bundle is ``homogeneous``. The other
    rows are its derivatives; the last ``len(changes)`` of them also follow those changes of the coefficients.
    """

    sources: np.ndarray
    initial: np.ndarray
    changes: Sequence[Change] = ()
    homogeneous: bool = False


def advance(system: System, step: Step, state: np.ndarray, drive: Drive) -> tuple[np.ndarray, list[np.ndarray]]:
    """Take one step. Returns the new bundle, and for each stage the bundle on which ``A`` acted."""
    fixed, free_rows = system.boundary.fixed, len(state) - len(drive.changes)
    current, acted = state, []
    for stage in step:
        solver = system.solver(stage)
        start = current
        if stage.back:
            start = state - current
            start *= stage.back
            start += current
        right = system.mass(start)
        right *= stage.rate
        right += drive.sources
        if not stage.implicit:
            right -= system.transport(stage.time, start)
        right[:, fixed] = 0.0
        if not drive.homogeneous:
            right[0, fixed] = system.boundary.values(stage.end)
        current = solver.solve(right[:free_rows])
        if drive.changes:
            base = current[0] if stage.implicit else start[0]
            push = np.array([system.variation(change, stage.time, base) for change in drive.changes])
            push[:, fixed] = 0.0
            current = np.concatenate([current, solver.solve(right[free_rows:] - push)])
        acted.append(current if stage.implicit else start)
    return current, acted


def retreat(
    system: System, step: Step, adjoint: np.ndarray, change: Change | None = None
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Carry a bundle of adjoints from the end of a step to its start. Also returns each stage's multipliers.

    With a ``change``, row 1 is the derivative of row 0 along it: the second-order adjoint.
    """
    fixed = system.boundary.fixed
    earlier, multipliers = 0.0, list[np.ndarray]()
    for stage in reversed(step):
        solver = system.solver(stage)
        multiplier = solver.solve(adjoint[:1] if change else adjoint, transpose=True)
        multiplier[:, fixed] = 0.0
        if change:
            push = system.variation(change, stage.time, multiplier[0], transpose=True)
            second = solver.solve(adjoint[1:] - stage.implicit * push, transpose=True)
            second[:, fixed] = 0.0
            multiplier = np.concatenate([multiplier, second])
        adjoint = system.mass(multiplier)
        adjoint *= stage.rate
        if not stage.implicit:
            adjoint -= system.transport(stage.time, multiplier, transpose=True)
            if change:
                adjoint[1] -= push
        if stage.back:
            earlier = earlier + stage.back * adjoint
            adjoint *= 1 - stage.back
        multipliers.insert(0, multiplier)
    return adjoint + earlier, multipliers
