"""Dirichlet conditions, as arrays over this rank's nodes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import ufl
from firedrake import DirichletBC, Function, assemble, interpolate

from ...fem.values import local_values
from .coefficients import Coefficients


def boundary_value(bc: DirichletBC) -> Any:
    """The expression that a condition was given, before Firedrake interpolated it."""
    return bc.function_arg if isinstance(bc.function_arg, ufl.classes.Zero) else ufl.as_ufl(bc._original_arg)


class Boundary:
    """Which nodes are fixed, and their values at any time. Where conditions overlap, the last one holds."""

    def __init__(self, V: Any, bcs: Sequence[DirichletBC], coefficients: Coefficients) -> None:
        self._coefficients, self._function = coefficients, Function(V)
        size = len(local_values(self._function))
        values = [coefficients.substitute(boundary_value(bc)) for bc in bcs]
        self._parts = [
            (bc.nodes[bc.nodes < size], None if isinstance(value, ufl.classes.Zero) else interpolate(value, V))
            for bc, value in zip(bcs, values, strict=True)
        ]
        self.fixed = np.unique(np.concatenate([np.zeros(0, dtype=int), *(nodes for nodes, _ in self._parts)]))
        self.homogeneous = all(value is None for _, value in self._parts)
        self._moving = any(coefficients.uses_time(value) for value in values)
        self._key: tuple[int, float] | None = None
        self._values = np.zeros(len(self.fixed))

    def values(self, time: float) -> np.ndarray:
        """The values at the fixed nodes."""
        key = self._coefficients.version, time if self._moving else 0.0
        if key != self._key:
            self._coefficients.set_time(time)
            for nodes, value in self._parts:
                given = 0.0 if value is None else assemble(value, tensor=self._function).dat.data_ro[nodes]
                self._values[np.searchsorted(self.fixed, nodes)] = given
            self._key = key
        return self._values
