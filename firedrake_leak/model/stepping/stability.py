"""The longest stable step of forward Euler."""

from collections.abc import Sequence

import numpy as np

from ...fem.arnoldi import arnoldi
from ...fem.errors import OutOfRange
from .system import System
from .time_grid import Stage, Step

ARNOLDI_STEPS = 40  # finds the extreme eigenvalues to about a percent
MOMENTS = 9  # times at which a changing operator is examined


def check_explicit(system: System, steps: Sequence[Step]) -> None:
    """Refuse explicit steps that would amplify a mode that the equation damps."""
    stages = [stage for step in steps for stage in step if not stage.implicit]
    if not stages:
        return
    examined = {min(stages, key=lambda stage: stage.shift)}
    if not system.assembly.autonomous:
        examined.update(stages[round(i)] for i in np.linspace(0, len(stages) - 1, MOMENTS))
    for stage in sorted(examined):
        if 1 / stage.shift > (limit := longest_step(system, stage)):
            raise OutOfRange(
                f"forward Euler is unstable with a step of {1 / stage.shift:.3g}: on this mesh the longest stable step"
                f" is about {limit:.3g}; set a shorter dt, or use an implicit scheme"
            )


def longest_step(system: System, stage: Stage) -> float:
    """The least ``2 Re(z) / |z|^2`` over the decaying eigenvalues z of ``M^-1 A``, found by Arnoldi's method."""
    free = np.ones(system.size)
    free[system.boundary.fixed] = 0.0

    def apply(vector: np.ndarray) -> np.ndarray:
        return stage.shift * system.solver(stage).solve(free * system.transport(stage.time, vector))

    start = free * np.random.default_rng(system.comm.rank).standard_normal(system.size)
    *_, (_, small, _) = arnoldi(system.comm, apply, start, ARNOLDI_STEPS, system.mass)
    values = np.linalg.eigvals(small)
    values = values[values.real > 1e-9 * np.abs(values).max(initial=0)]
    return float((2 * values.real / np.abs(values) ** 2).min(initial=np.inf))
