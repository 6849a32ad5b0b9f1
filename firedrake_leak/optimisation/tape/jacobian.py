"""The `Curvature` of any taped sum of squares."""

from collections import Counter
from typing import Any

import numpy as np
from firedrake import Function
from pyadjoint import AdjFloat, Block

from ...fem.values import local_values, set_local_values
from ...measure import DiracMeasure, dipoles
from .graph import Graph
from .rows import Rows
from .squares import Term
from .tangents import Tangents

PROBES = 8  # random adjoint sweeps behind the sensitivity; its error is about 1 / sqrt(2 PROBES)


#: Tangent and adjoint may differ by this share of ‖column‖ ‖r‖, which leaves room for iterative solvers.
AGREEMENT = 0.01


class TangentError(RuntimeError):
    """The tape's tangents are missing, or are not those of its adjoint."""


def check_tangents(residuals: np.ndarray, columns: np.ndarray, gradient: np.ndarray) -> None:
    """Raise a `TangentError` unless Jᵀr, from the tangents, is the gradient that the adjoint gave."""
    sizes = np.linalg.norm(columns, axis=0)
    allowed = (AGREEMENT * sizes + 1e-9 * sizes.max()) * np.linalg.norm(residuals)
    if not (np.abs(columns.T @ residuals - gradient) <= allowed).all():
        raise TangentError("the tape's tangent and its adjoint give different derivatives, so one of them is wrong")


def unit_sources(V: Any, points: np.ndarray) -> list[DiracMeasure]:
    """Return the measure's derivative in each component of the rate at each point."""
    units = np.eye(V.value_size).reshape(V.value_size, 1, *V.value_shape)
    return [DiracMeasure(V, [point], unit) for point in points for unit in units]


class TapeCurvature:
    """Residuals read off the tape, and their Jacobian from tangent sweeps. The tape must hold the values given.

    Parameters
    ----------
    place
        The index, among the controls, of the measure whose leaks are being sought.
    spaces
        For each measure's index, the space of the derivative in it.
    fitted
        The indices of the other controls whose columns are wanted. The rest are zero.

    Attributes
    ----------
    replays
        Whether it replays the tape itself, as it must under a checkpointing schedule.
    calls
        The replays and adjoint sweeps that it has made.
    """

    noise_known = False

    def __init__(self, graph: Graph, terms: list[Term], place: int, spaces: dict[int, Any], fitted: list[int]) -> None:
        self._graph, self._terms, self._place, self._fitted = graph, terms, place, fitted
        self._spaces, self._space = spaces, spaces[place]
        self._controls = graph.functional.controls
        self._tangents, self.replays = Tangents(graph, [term.block for term in terms]), graph.scheduled
        self.calls: Counter[str] = Counter()
        self._rows: dict[Block, list[Rows]] = {}
        self._sensitivity: Function | None = None

    @property
    def solves(self) -> int:
        """How many right-hand sides the tangents have solved for."""
        return self._tangents.solves

    def linearise(self, values: list[Any]) -> tuple[np.ndarray, np.ndarray]:
        """Return r and J; see `Curvature`."""
        directions: list[tuple[int, Any]] = []
        for index in sorted(range(len(values)), key=lambda index: index != self._place):
            if isinstance(value := values[index], DiracMeasure):
                steps = [*unit_sources(value.function_space(), value.points), *dipoles(value, self._spaces[index])]
            else:
                steps = [Function(value.function_space(), val=1.0) if isinstance(value, Function) else AdjFloat(1.0)]
            directions += [(index, step if index in self._fitted else None) for step in steps]
        both = self._sweep(values, directions)
        return both[:, 0], both[:, 1:]

    def responses(self, values: list[Any], points: np.ndarray) -> np.ndarray:
        """Return the columns for unit rates at these points."""
        sources = unit_sources(values[self._place].function_space(), points)
        return self._sweep(values, [(self._place, source) for source in sources])[:, 1:]

    def sensitivity(self, values: list[Any]) -> Function:
        """Return Hutchinson's estimate of such a column's norm, everywhere. It guides a search, so one is enough."""
        if self._sensitivity is None:
            self._sweep(values, [])
            rng = np.random.default_rng(0)
            products = [self._adjoint(values, rng) for _ in range(PROBES)]
            self._sensitivity = set_local_values(Function(self._space), np.sqrt(np.mean(np.square(products), axis=0)))
        return self._sensitivity

    def _sweep(self, values: list[Any], directions: list[tuple[int, Any]]) -> np.ndarray:
        """Return the residuals, and beside them their derivative along each direction, which moves one control."""
        bundles = {
            self._controls[index].block_variable: [step if i == index else None for i, step in directions]
            for index in {index for index, step in directions if step is not None}
        }
        terms, found = {term.block: term for term in self._terms}, {}

        def visit(block: Block, bundles: dict[Any, list]) -> None:
            self._rows[block] = terms[block].rows()
            found[block] = np.concatenate([rows.columns(bundles, len(directions)) for rows in self._rows[block]])

        self.calls["evaluations"] += self._graph.scheduled
        try:
            self._tangents.sweep(values, bundles, visit)
        except NotImplementedError as error:
            raise TangentError(f"a block on the tape has no tangent ({error})") from error
        return np.concatenate([found[term.block] for term in self._terms])

    def _adjoint(self, values: list[Any], rng: np.random.Generator) -> np.ndarray:
        """Return this rank's values of the derivative in the measure of a sum of residuals with random signs."""
        functional, measure = self._graph.functional, self._controls[self._place]
        if self._graph.scheduled:
            self.calls["evaluations"] += 1
            functional(values)
        self.calls["derivatives"] += 1
        functional.tape.reset_variables()
        for rows in (rows for term in self._terms for rows in self._rows[term.block]):
            for variable, seed in rows.seeds(rng):
                variable.add_adj_output(seed)
        with (
            functional.tape.marked_control_dependents([measure]),
            functional.tape.marked_functional_dependencies(functional.functional),
            functional.marked_controls(),
        ):
            functional.tape.evaluate_adj(markings=True)
        return local_values(in_space(measure.get_derivative(), self._space))


def in_space(v: Function, space: Any) -> Function:
    """Return a function as one of a space that holds it."""
    return v if v.function_space() == space else Function(space).interpolate(v)
