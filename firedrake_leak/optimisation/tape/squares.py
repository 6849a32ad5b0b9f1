"""A functional as ½‖r‖² plus a constant: the terms on the tape that make up its residuals r."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from firedrake import Function, VectorFunctionSpace, VertexOnlyMeshTopology, assemble
from firedrake.adjoint_utils.blocks import AssembleBlock
from mpi4py import MPI
from pyadjoint import Block
from ufl.algorithms import expand_derivatives, extract_coefficients
from ufl.classes import Conditional, Division, GeometricQuantity, Product
from ufl.corealg.traversal import traverse_unique_terminals

from ...fem.values import is_real
from .graph import Graph
from .integrals import Expansion
from .integrands import as_squares
from .rows import PointRows, Rows

#: Every rank holds all the residuals and their Jacobian. Integrals that would have more get quasi-Newton steps.
MOST_ROWS = 10**6


class Term:
    """One summand of the functional that is a sum of squares, computed by one block."""

    #: The part of the summand that no control affects.
    constant = 0.0

    def __init__(self, block: Block, weight: float) -> None:
        self.block, self.weight = block, weight

    def rows(self) -> list[Rows]:
        """Return its residuals, at the values that are on the tape."""
        return [self.point_rows()]

    def point_rows(self) -> PointRows:
        """Return them, if each is one reading."""
        raise NotImplementedError

    def factor(self) -> float:
        """Return the uniform factor c with which the summand is c/2 Σ w e², where only the weights w vary."""
        return 2 * self.weight

    def is_positive(self) -> bool:
        """Return whether no square has a negative weight."""
        return not self._first_rows.comm.allreduce(bool((self._first_rows.weights < 0).any()))

    def readings(self) -> int | None:
        """Return the number of its readings, or None if it is an integral over space."""
        return self._first_rows.comm.allreduce(int((self._first_rows.weights > 0).sum()))

    def extent(self) -> float:
        """Return what the sum of squares would be if every error were 1, and had no weight."""
        return self.readings() or 0

    @cached_property
    def _first_rows(self) -> PointRows:
        return self.point_rows()


class ReadingsTerm(Term):
    """A misfit of our own, whose block has ``readings`` and ``weights``, and depends on an array of predictions."""

    def point_rows(self) -> PointRows:
        (predicted,) = self.block.get_dependencies()
        errors = (predicted.saved_output.array - self.block.readings).reshape(1, -1)
        weights = self.weight * self.block.weights.reshape(1, -1)
        return PointRows(weights, errors, {predicted: np.ones((*errors.shape, 1))})

    def factor(self) -> float:
        return self.weight


class FloatTerm(Term):
    """The square of a float."""

    def __init__(self, block: Block, weight: float, root: Any) -> None:
        super().__init__(block, weight)
        self._root = root

    def point_rows(self) -> PointRows:
        one = np.ones((1, 1))
        return PointRows(2 * self.weight * one, float(self._root.saved_output) * one, {self._root: one[None]})


class FieldTerm(Term):
    """Integrals of Σ w e² over cells or over the boundary, as for data that are known everywhere there."""

    def __init__(self, block: Block, weight: float, graph: Graph, bases: dict) -> None:
        super().__init__(block, weight)
        variables = [each for each in block.get_dependencies() if each in graph.varying]
        self.expansions: list[Expansion] = []
        self._weights: list[Any] = []
        for integral in block.form.integrals():
            for w, e in as_squares(integral.integrand(), {each.output for each in variables}) or ():
                if e is not None:
                    self.expansions.append(Expansion(block, integral, (w, e), 2 * weight, variables, bases))
                    self._weights.append(w)
                elif w != 0:
                    self.constant += weight * assemble(_on_tape(block, ufl.Form([integral.reconstruct(integrand=w)])))

    @classmethod
    def of(cls, block: Block, weight: float, graph: Graph, bases: dict) -> FieldTerm | None:
        """Return the term, if the block assembles such integrals."""
        form, varying = block.form, {each.output for each in block.get_dependencies() if each in graph.varying}
        if weight < 0 or _squares_in(block, graph) is None or len(form.ufl_domains()) != 1:
            return None
        if _at_points(form.ufl_domain()) or form.base_form_operators():
            return None
        for each in form.integrals():
            if each.integral_type().startswith("interior") or as_squares(each.integrand(), varying) is None:
                return None
        return cls(block, weight, graph, bases)

    def rows(self) -> list[Rows]:
        return list(self.expansions)

    def factor(self) -> float:
        return 2 * self.weight * max(map(_uniform_factor, self._weights))

    def is_positive(self) -> bool:
        pairs = zip(self._weights, self.expansions, strict=True)
        return all(_number(w) >= 0 if _is_uniform(w) else each.basis.positive for w, each in pairs)

    def readings(self) -> None:
        return None

    def extent(self) -> float:
        pairs = zip(self._weights, self.expansions, strict=True)
        return sum(each.integrate(ufl.conditional(ufl.gt(w, 0), 1.0, 0.0)) for w, each in pairs)


class IntegralTerm(Term):
    """An integral of Σ w e² that is a finite sum: the mesh is a ``VertexOnlyMesh``, or no e varies in space."""

    def __init__(self, block: Block, weight: float, squares: list[tuple[Any, Any]], variables: list[Any]) -> None:
        super().__init__(block, weight)
        self._mesh, self._variables = block.form.ufl_domain(), variables
        self._weights, self._errors = zip(*((w, e) for w, e in squares if e is not None), strict=True)
        self.constant = weight * sum(self._integrate(w) for w, e in squares if e is None)

    @classmethod
    def of(cls, block: Block, weight: float, graph: Graph) -> IntegralTerm | None:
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

    def factor(self) -> float:
        return 2 * self.weight * max(map(_uniform_factor, self._weights))

    def point_rows(self) -> PointRows:
        k = len(self._errors)
        if _at_points(self._mesh):
            expression = _on_tape(self.block, ufl.as_vector([*self._weights, *self._expressions]))
            values = Function(self._space).interpolate(expression).dat.data_ro.T
            weights, values, comm = values[:k], values[k:], self._mesh.comm
        else:
            weights, comm = np.array([[self._integrate(w)] for w in self._weights]), MPI.COMM_SELF
            values = np.array([[self._integrate(e) / self._volume] for e in self._expressions])
        errors, *slopes = np.split(values, k * np.cumsum([1, *self._sizes[:-1]]))
        slopes = [s.reshape(c, *errors.shape).transpose(1, 2, 0) for s, c in zip(slopes, self._sizes, strict=True)]
        return PointRows(2 * self.weight * weights, errors, dict(zip(self._variables, slopes, strict=True)), comm)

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
        return 0.0 if expression == 0 else float(assemble(_on_tape(self.block, expression) * ufl.dx(self._mesh)))


def _on_tape(block: Block, expression: Any) -> Any:
    functions = [each for each in block.get_dependencies() if isinstance(each.output, Function)]
    return ufl.replace(expression, {each.output: each.saved_output for each in functions})


def _number(uniform: Any) -> float:
    return float(ufl.replace(uniform, {f: ufl.as_ufl(float(f)) for f in extract_coefficients(uniform)}))


def _uniform_factor(weight: Any) -> float:
    """Return the product of a weight's factors that are the same everywhere. A mask is looked through."""
    if _is_uniform(weight):
        return _number(weight)
    parts = weight.ufl_operands
    if isinstance(weight, Product):
        return _uniform_factor(parts[0]) * _uniform_factor(parts[1])
    if isinstance(weight, Division):
        return _uniform_factor(parts[0]) / _uniform_factor(parts[1])
    return max(map(_uniform_factor, parts[1:])) if isinstance(weight, Conditional) else 1.0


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
    penalties
        The summands that no measure reaches, with their weights.
    """

    summands: Mapping[Any, float]
    constant: float
    terms: list[Term]
    penalties: Mapping[Any, float]

    @property
    def complete(self) -> bool:
        """Whether the functional is ½‖r‖² plus the constant, and r is small enough to be held."""
        rows = sum(each.most_rows for term in self.terms if isinstance(term, FieldTerm) for each in term.expansions)
        return len(self.terms) == len(self.summands) and rows <= MOST_ROWS

    @cached_property
    def misfits(self) -> list[Term] | None:
        """The terms that a measure reaches, or None if it also reaches the functional in another way."""
        terms = [term for term in self.terms if term.block.get_outputs()[0] not in self.penalties]
        return terms if len(terms) + len(self.penalties) == len(self.summands) else None

    @property
    def readings(self) -> int | None:
        """The number of residuals, or None if the tape cannot tell it. A penalty over space counts for none."""
        if self.misfits is None or any(isinstance(term, FieldTerm) for term in self.misfits):
            return None
        return sum(term.readings() or 0 for term in self.terms)


def find_squares(graph: Graph, measures: list[Any]) -> Squares:
    """Find the sums of squares in the functional. ``measures`` are those controls' variables."""
    summands, constant = graph.summands(graph.result, float(graph.functional.scale))
    sourced, bases = graph.downstream(measures), dict[Any, Any]()
    found = (_term(graph, variable, weight, bases) for variable, weight in summands.items())
    terms = [term for term in found if term and term.is_positive()]
    penalties = {variable: weight for variable, weight in summands.items() if variable not in sourced}
    return Squares(summands, constant + sum(term.constant for term in terms), terms, penalties)


def _term(graph: Graph, variable: Any, weight: float, bases: dict) -> Term | None:
    block = graph.makers.get(variable)
    if hasattr(block, "readings") and hasattr(block, "weights"):
        return ReadingsTerm(block, weight)
    if isinstance(block, AssembleBlock):
        return IntegralTerm.of(block, weight, graph) or FieldTerm.of(block, weight, graph, bases)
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
