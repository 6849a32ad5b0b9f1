"""Derivatives in the coefficients, summed as an adjoint sweep goes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...fem.points import total
from ...fem.values import is_real
from .assembly import Perturbation
from .system import System
from .time_grid import Stage


class Gradient:
    """The sum over stages of ``-multiplier . dA/dp state``; for bundles of two rows, its derivative along a change."""

    def __init__(self, system: System, wanted: Sequence[int], change: Perturbation) -> None:
        self._system, self._change = system, change
        self._sums: dict[int, Any] = dict.fromkeys(wanted, 0.0)
        # Real coefficients have a matrix of their own, and give a share on each rank.
        self._shares = {i: 0.0 for i in wanted if is_real(system.coefficients.copies[i])}
        self._batch = system.batch if system.assembly.autonomous else 0
        self._states, self._multipliers = np.empty((2, self._batch + 2, system.size))
        self._waiting = 0

    def add(self, stage: Stage, states: np.ndarray, multipliers: np.ndarray) -> None:
        """Add one stage."""
        pair = self._system.assembly.pair
        for i in self._sums:
            if i not in self._shares:
                for state, multiplier in zip(states, multipliers[::-1], strict=True):
                    self._sums[i] -= pair(i, stage.time, state, multiplier)
            for j, amount in self._change.items():
                self._sums[i] -= amount * pair(i, stage.time, states[0], multipliers[0], second=j)
        rows = slice(self._waiting, self._waiting + len(states))
        self._states[rows], self._multipliers[rows], self._waiting = states, multipliers[::-1], rows.stop
        if self._waiting >= self._batch:
            self._flush(stage.time)

    def result(self) -> dict[int, Any]:
        """For each coefficient, this rank's values of the derivative."""
        if self._waiting:
            self._flush(0.0)
        shares = dict(zip(self._shares, total(self._system.comm, list(self._shares.values())), strict=True))
        return {i: value + shares.get(i, 0.0) for i, value in self._sums.items()}

    def _flush(self, time: float) -> None:
        states, multipliers = self._states[: self._waiting], self._multipliers[: self._waiting]
        for i in self._shares:
            self._shares[i] -= self._system.pair(i, time, states, multipliers)
        self._waiting = 0
