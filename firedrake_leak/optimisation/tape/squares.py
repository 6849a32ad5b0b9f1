"""A functional as ½‖r‖² plus a constant: the terms on the tape that make up its residuals r."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from firedrake import Function, VectorFunctionSpace, VertexOnlyMeshTopology, assemble
from firedrake.adjoint_utils.blocks import AssembleBlock
from mpi4py import MPI
from pyadjoint import Block
from ufl.algorithms import expand_derivatives, extract_coefficients
from ufl.classes import GeometricQuantity
from ufl.corealg.traversal import traverse_unique_terminals

from ...fem.values import is_real
from .graph import Graph
from .integrands import as_squares


@dataclass(frozen=True)
class Rows:
    """Σ ``weights`` × ``errors``²/2, where each of k errors is taken at each of p points; the shapes are (k, p).

    Attributes
    ----------
    partials
        For each variable, the errors' derivatives in its c components at the same point, with shape (k, p, c).
    comm
        The ranks among which the points are shared out, if they are.
    """

    weights: np.ndarray
    errors: np.ndarray
    partials: Mapping[Any, np.ndarray]
    comm: MPI.Comm = field(default_factory=lambda: MPI.COMM_SELF)

    def weigh(self, values: np.ndarray) -> np.ndarray:
        """Return √weight × value for each row that has a weight, of all ranks. Further axes of the values stay."""
        used = self.weights > 0
        return np.concatenate(self.comm.allgather((np.sqrt(self.weights[used]) * values[used].T).T))


class Term:
    """One summand of the functional that is a sum of squares, computed by one block."""

    #: The part of the summand that no control affects.
    constant = 0.0

    def __init__(self, block: Block, weight: float) -> None:
        self.block, self.weight = block, weight

    def rows(self) -> Rows:
        """Return its residuals, at the values that are on the tape."""
        raise NotImplementedError


class ReadingsTerm(Term):
    """A misfit of our own, whose block has ``readings`` and ``weights``, and depends on an array of predictions."""

    def rows(self) -> Rows:
        (predicted,) = self.block.get_dependencies()
        errors = (predicted.saved_output.array - self.block.readings).reshape(1, -1)
        return Rows(self.weight * self.block.weights.reshape(1, -1), errors, {predicted: np.ones((*errors.shape, 1))})


class FloatTerm(Term):
    """The square of a float."""

    def __init__(self, block: Block, weight: float, root: Any) -> None:
        super().__init__(block, weight)
        self._root = root

    def rows(self) -> Rows:
        one = np.ones((1, 1))
        return Rows(2 * self.weight * one, float(self._root.saved_output) * one, {self._root: one[None]})


class IntegralTerm(Term):
    """An integral of Σ w e². It is a finite sum if the mesh is a ``VertexOnlyMesh``, or if no e varies in space."""

    def __init__(self, block: Block, weight: float, squares: list[tuple[Any, Any]], variables: list[Any]) -> None:
        super().__init__(block, weight)
        self._mesh, self._variables = block.form.ufl_domain(), variables
        self._weights, self._errors = zip(*((w, e) for w, e in squares if e is not None), strict=True)
        self.constant = weight * sum(self._integrate(w) for w, e in squares if e is None)

    @classmethod
    def of(cls, block: Block, weight: float, graph: Graph) -> "IntegralTerm | None":
        """Return the term, if the block assembles such an integral."""
        form = block.form
        if not isinstance(form, ufl.Form) or len(form.ufl_domains()) != 1:
            return None
        if any(each.integral_type() != "cell" or each.subdomain_id() != "everywhere" for each in form.integrals()):
            return None
        if (squares := _squares_in(block, graph)) is None:
            return None
        variables = [each for each in block.get_dependencies() if each in graph.varying]
        finite = _at_points(form.ufl_domain()) or all(e is None or _is_uniform(e) for _, e in squares)
        return cls(block, weight, squares, variables) if finite else None

    def rows(self) -> Rows:
        k = len(self._errors)
        if _at_points(self._mesh):
            expression = self._on_tape(ufl.as_vector([*self._weights, *self._expressions]))
            values = Function(self._space).interpolate(expression).dat.data_ro.T
            weights, values, comm = values[:k], values[k:], self._mesh.comm
        else:
            weights, comm = np.array([[self._integrate(w)] for w in self._weights]), MPI.COMM_SELF
            values = np.array([[self._integrate(e) / self._volume] for e in self._expressions])
        errors, *slopes = np.split(values, k * np.cumsum([1, *self._sizes[:-1]]))
        slopes = [s.reshape(c, *errors.shape).transpose(1, 2, 0) for s, c in zip(slopes, self._sizes, strict=True)]
        return Rows(2 * self.weight * weights, errors, dict(zip(self._variables, slopes, strict=True)), comm)

    @cached_property
    def _sizes(self) -> list[int]:
        return [int(np.prod(each.output.ufl_shape)) for each in self._variables]

    @cached_property
    def _expressions(self) -> list[Any]:
        """The errors, and then their derivatives in each component of each variable."""
        expressions = list(self._errors)
        for variable, size in zip(self._variables, self._sizes, strict=True):
            for unit in np.eye(size).reshape(size, *variable.output.ufl_shape):
                direction = ufl.as_tensor(unit.tolist()) if unit.shape else ufl.as_ufl(1.0)
                expressions += [expand_derivatives(ufl.derivative(e, variable.output, direction)) for e in self._errors]
        return expressions

    @cached_property
    def _space(self) -> Any:
        return VectorFunctionSpace(self._mesh, "DG", 0, dim=len(self._weights) + len(self._expressions))

    @cached_property
    def _volume(self) -> float:
        return self._integrate(ufl.as_ufl(1.0))

    def _integrate(self, expression: Any) -> float:
        return 0.0 if expression == 0 else float(assemble(self._on_tape(expression) * ufl.dx(self._mesh)))

    def _on_tape(self, expression: Any) -> Any:
        functions = [each for each in self.block.get_dependencies() if isinstance(each.output, Function)]
        return ufl.replace(expression, {each.output: each.saved_output for each in functions})


def _at_points(mesh: Any) -> bool:
    return isinstance(mesh.topology, VertexOnlyMeshTopology)


def _is_uniform(expression: Any) -> bool:
    geometric = any(isinstance(each, GeometricQuantity) for each in traverse_unique_terminals(expression))
    return not geometric and all(map(is_real, extract_coefficients(expression)))


@dataclass(frozen=True)
class Squares:
    """What a tape shows of its functional.

    Attributes
    ----------
    summands, constant
        The functional is the sum of these variables, each times its weight, and of this constant.
    terms
        The summands that are sums of squares.
    readings
        The number of residuals, or None if the measure also reaches the functional in another way.
    """

    summands: Mapping[Any, float]
    constant: float
    terms: list[Term]
    readings: int | None

    @property
    def complete(self) -> bool:
        """Whether the functional is ½‖r‖² plus the constant, and nothing else."""
        return len(self.terms) == len(self.summands)


def find_squares(graph: Graph, measure: Any) -> Squares:
    """Find the sums of squares in the functional. ``measure`` is that control's variable."""
    summands, constant = graph.summands(graph.result, float(graph.functional.scale))
    sourced, terms, readings, counted = graph.downstream([measure]), [], 0, True
    for variable, weight in summands.items():
        term = _term(graph, variable, weight)
        rows = term and term.rows()
        if term and rows and not rows.comm.allreduce(bool((rows.weights < 0).any())):
            terms.append(term)
            readings += len(rows.weigh(rows.errors))
        elif variable in sourced:
            counted = False
    return Squares(summands, constant + sum(term.constant for term in terms), terms, readings if counted else None)


def _term(graph: Graph, variable: Any, weight: float) -> Term | None:
    block = graph.makers.get(variable)
    if hasattr(block, "readings") and hasattr(block, "weights"):
        return ReadingsTerm(block, weight)
    if isinstance(block, AssembleBlock):
        return IntegralTerm.of(block, weight, graph)
    if (root := graph.root(variable)) is None:
        return None
    # A function of a misfit is no reading's error, even if that misfit is an integral over the whole domain.
    return None if any(_is_misfit(graph, each) for each in graph.operands(root)) else FloatTerm(block, weight, root)


def _is_misfit(graph: Graph, variable: Any) -> bool:
    block = graph.makers.get(variable)
    return _squares_in(block, graph) is not None if isinstance(block, AssembleBlock) else hasattr(block, "readings")


def _squares_in(block: Block, graph: Graph) -> list[tuple[Any, Any]] | None:
    """Return the pairs (w, e), if the integrand that a block assembles is Σ w e² and some e varies."""
    if not isinstance(block.form, ufl.Form):
        return None
    varying = {each.output for each in block.get_dependencies() if each in graph.varying}
    squares = as_squares(sum(each.integrand() for each in block.form.integrals()), varying)
    return None if squares is None or all(e is None for _, e in squares) else squares
