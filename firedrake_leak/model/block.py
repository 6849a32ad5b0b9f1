"""The whole sweep as one block on the tape."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from firedrake import Cofunction, Function
from pyadjoint import Block, Control, get_working_tape
from ufl.algorithms import extract_coefficients

from ..fem.values import is_real, local_values, set_local_values
from ..measure import check_measure, tangent_of
from .curvature import LeastSquares
from .forward_map import Adjoints, ForwardMap, Inputs
from .readings import Readings

FIRST_COEFFICIENT = 2  # the dependencies are the measure, the initial state, then the coefficients


class SweepBlock(Block):
    """From the measure, the initial state and the coefficients to the readings, with adjoint, tangent and Hessian."""

    def __init__(self, forward_map: ForwardMap, shape: tuple[int, ...]) -> None:
        super().__init__()
        self.forward_map, self._shape, self._tape = forward_map, shape, get_working_tape()
        system = forward_map.system
        on_boundary = {f for value in system.boundary_values for f in extract_coefficients(value)}
        self._boundary = [FIRST_COEFFICIENT + i for i, f in enumerate(system.coefficients.given) if f in on_boundary]
        #: For the solvers' checks of a tape: what may make a replay differ from the run that was taped.
        self.constants, self.solver_parameters = system.coefficients.constants(), system.solver_parameters
        self._latest: list = []  # the inputs of the last forward sweep

    def add_dependency(self, dep: Any, no_duplicates: bool = False) -> None:
        super().add_dependency(dep)
        self._latest.append(self.get_dependencies()[-1].saved_output)

    def __str__(self) -> str:
        return f"ConvectionDiffusion({len(self.forward_map.grid.steps)} steps)"

    def least_squares(self, controls: Sequence[Control], readings: np.ndarray, weights: np.ndarray) -> Any:
        """The Gauss-Newton view, if the controls are the measure and real coefficients, and reach us only directly."""
        dependencies = self.get_dependencies()
        with self._tape.marked_control_dependents(controls):
            moving = {i for i, dependency in enumerate(dependencies) if dependency.is_control_dependent}
        slots = [next((i for i in moving if dependencies[i] is c.block_variable), -1) for c in controls]
        if set(slots) != moving or 0 not in moving or moving.intersection(self._boundary):
            return None
        if not all(is_real(dependencies[i].output) for i in moving - {0}):
            return None

        def inputs(values: Sequence[Any]) -> Inputs:
            given = dict(zip(slots, values, strict=True))
            return _inputs([given.get(i, d.saved_output) for i, d in enumerate(dependencies)])

        scalars = [i - FIRST_COEFFICIENT for i in slots if i]
        return LeastSquares(self.forward_map, inputs, scalars, readings, weights)

    def recompute_component(self, inputs: list, *unused: Any) -> Readings:
        check_measure(inputs[0], self.forward_map.system.space)
        self._latest = inputs
        return Readings(self.forward_map(_inputs(inputs)).reshape(self._shape))

    def evaluate_tlm_component(self, inputs: list, *unused: Any) -> np.ndarray:
        return self.forward_map.tangent(_inputs(inputs), self._direction()).reshape(self._shape)

    def prepare_evaluate_adj(self, inputs: list, adj_inputs: list, relevant_dependencies: list) -> Adjoints:
        seeds = adj_inputs[0].reshape(1, *self.forward_map.shape)
        return self.forward_map.adjoint(self._restored(inputs), seeds, self._wanted(relevant_dependencies))

    def evaluate_adj_component(
        self, inputs: list, adj_inputs: list, variable: Any, idx: int, prepared: Adjoints
    ) -> Any:
        space = inputs[idx].function_space()
        if idx == 0:
            return set_local_values(Function(space), prepared.sources[-1])
        dual = Cofunction(space.dual())
        values = prepared.initial[-1] if idx == 1 else prepared.coefficients.get(idx - FIRST_COEFFICIENT, 0.0)
        return set_local_values(dual, local_values(dual) + values)

    def prepare_evaluate_hessian(
        self, inputs: list, hessian_inputs: list, adj_inputs: list, relevant_dependencies: list
    ) -> Adjoints:
        if adj_inputs[0] is None:
            raise RuntimeError("call derivative() before hessian(): pyadjoint's Hessian needs the adjoint values")
        seeds = np.reshape([adj_inputs[0], hessian_inputs[0]], (2, *self.forward_map.shape))
        wanted = self._wanted(relevant_dependencies)
        return self.forward_map.hessian(self._restored(inputs), self._direction(), seeds, wanted)

    def evaluate_hessian_component(
        self, inputs: list, hessian_inputs: list, adj_inputs: list, variable: Any, idx: int, _: list, prepared: Adjoints
    ) -> Any:
        return self.evaluate_adj_component(inputs, hessian_inputs, variable, idx, prepared)

    def _restored(self, inputs: list) -> Inputs:
        """Under a schedule, pyadjoint drops a value after its last use, and gives the adjoint a stale one."""
        given = zip(self.get_dependencies(), inputs, self._latest, strict=True)
        return _inputs([latest if dependency.checkpoint is None else value for dependency, value, latest in given])

    def _direction(self) -> Inputs:
        tangents = [dependency.tlm_value for dependency in self.get_dependencies()]
        self._refuse_boundary([i for i, tangent in enumerate(tangents) if tangent is not None])
        return _inputs([tangent_of(self.get_dependencies()[0], self.forward_map.system.space), *tangents[1:]])

    def _wanted(self, relevant_dependencies: list) -> list[int]:
        self._refuse_boundary([i for i, dependency in relevant_dependencies if dependency.is_control_dependent])
        used = self.forward_map.system.assembly.used
        return [i - FIRST_COEFFICIENT for i, _ in relevant_dependencies if i - FIRST_COEFFICIENT in used]

    def _refuse_boundary(self, moving: list[int]) -> None:
        if set(moving).intersection(self._boundary):
            raise NotImplementedError("a boundary value cannot be a control here: tape your own solves on point_source")


def _inputs(values: Sequence[Any]) -> Inputs:
    return Inputs(values[0], values[1], values[FIRST_COEFFICIENT:])
