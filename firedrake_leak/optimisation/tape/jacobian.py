"""The `Curvature` of any taped sum of squares."""

from collections import Counter
from typing import Any

import numpy as np
from firedrake import Cofunction, Function
from pyadjoint import AdjFloat, Block

from ...fem import PointBasis
from ...fem.values import is_real, local_values, set_local_values
from ...measure import DiracMeasure
from .graph import Graph
from .squares import Rows, Term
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


def dipoles(mu: DiracMeasure, space: Any) -> list[DiracMeasure]:
    """Return the measure's derivative in each coordinate of each leak, as it acts on the functions of a space."""
    stencils, weights = PointBasis(space, mu.points).dipoles()
    return [
        DiracMeasure(mu.function_space(), stencil, np.multiply.outer(along, rate))
        for stencil, weight, rate in zip(stencils, weights, mu.rates, strict=True)
        for along in weight.T
    ]


class TapeCurvature:
    """Residuals read off the tape, and their Jacobian from tangent sweeps. The tape must hold the values given.

    Parameters
    ----------
    place, space
        The measure's index among the controls, and the space of the derivative in it.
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

    def __init__(self, graph: Graph, terms: list[Term], place: int, space: Any, fitted: list[int]) -> None:
        self._graph, self._terms, self._place, self._space, self._fitted = graph, terms, place, space, fitted
        self._controls = graph.functional.controls
        self._tangents, self.replays = Tangents(graph, [term.block for term in terms]), graph.scheduled
        self.calls: Counter[str] = Counter()
        self._rows: dict[Block, Rows] = {}
        self._sensitivity: Function | None = None

    @property
    def solves(self) -> int:
        """How many right-hand sides the tangents have solved for."""
        return self._tangents.solves

    def linearise(self, values: list[Any]) -> tuple[np.ndarray, np.ndarray]:
        """Return r and J; see `Curvature`."""
        mu = values[self._place]
        sources = [*unit_sources(mu.function_space(), mu.points), *dipoles(mu, self._space)]
        directions: list[tuple[int, Any]] = [(self._place, source) for source in sources]
        for index, value in enumerate(values):
            if index != self._place:
                one = Function(value.function_space(), val=1.0) if isinstance(value, Function) else AdjFloat(1.0)
                directions.append((index, one if index in self._fitted else None))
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
            rows = self._rows[block] = terms[block].rows()
            columns = np.zeros((*rows.errors.shape, 1 + len(directions)))
            columns[..., 0] = rows.errors
            for variable, partials in rows.partials.items():
                for column, tangent in enumerate(bundles.get(variable, ()), start=1):
                    if tangent is not None:
                        entries = local_values(tangent) if isinstance(tangent, Function) else np.asarray(tangent, float)
                        columns[..., column] += np.sum(partials * entries.reshape(-1, partials.shape[2]), axis=2)
            found[block] = rows.weigh(columns)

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
        for rows in (self._rows[term.block] for term in self._terms):
            signs = _signs(rng, rows) * np.sqrt(rows.weights)
            for variable, partials in rows.partials.items():
                seed = np.einsum("kp,kpc->pc", signs, np.where(rows.weights[..., None] > 0, partials, 0.0))
                variable.add_adj_output(_as_adjoint(variable.output, seed, rows))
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


def _signs(rng: np.random.Generator, rows: Rows) -> np.ndarray:
    """Return this rank's share of random signs. Every rank draws all, so that the generators stay in step."""
    shares = rows.comm.allgather(rows.weights.size)
    signs = np.split(rng.choice([-1.0, 1.0], sum(shares)), np.cumsum(shares))
    return signs[rows.comm.rank].reshape(rows.weights.shape)


def _as_adjoint(value: Any, seed: np.ndarray, rows: Rows) -> Any:
    """Return an array as the adjoint of a variable that has this value."""
    if isinstance(value, Function):
        entries = np.array([rows.comm.allreduce(seed.sum())]) if is_real(value) else seed.ravel()
        return set_local_values(Cofunction(value.function_space().dual()), entries)
    return seed.item() if isinstance(value, float) else seed.reshape(value.array.shape)
