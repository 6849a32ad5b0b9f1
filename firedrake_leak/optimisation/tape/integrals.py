"""The residuals of an integral ∫ w e², over cells or over the boundary.

On each cell the error e is expanded in polynomials that are orthonormal for the weight w, and its coefficients are the
residuals. With any basis φ, the moments b = ∫ w e φ and the cell's matrix M = ∫ w φφᵀ, they are M^(−½) b. That takes
only assembly, so it serves for every cell, measure and quadrature rule. If e is no such polynomial, one more residual
holds what the expansion leaves out.
"""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from firedrake import Function, FunctionSpace, TestFunction, TrialFunction, assemble
from pyadjoint import Block
from scipy import sparse
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives, extract_coefficients

from ...fem.cells import cell_nodes
from ...fem.values import local_values, set_local_values
from .causes import constants_in
from .rows import random_signs

#: An eigenvalue of M below this share of the cell's largest belongs to a polynomial that vanishes where w does not.
UNSEEN = 1e-11


class Basis:
    """The orthonormal polynomials of each cell, for the weighted mass form of a broken space.

    Attributes
    ----------
    transform
        The sparse matrix from this rank's moments to its residuals.
    positive
        Whether the weight is nowhere negative, as far as the polynomials can tell.
    """

    def __init__(self, mass: ufl.Form) -> None:
        space = mass.arguments()[0].function_space()
        matrix, nodes = assemble(mass, mat_type="aij").petscmat, cell_nodes(space)
        (first, last), (starts, columns, entries) = matrix.getOwnershipRange(), matrix.getValuesCSR()
        local = sparse.csr_matrix((entries, columns - first, starts), shape=(last - first, last - first))
        rows, columns = np.broadcast_arrays(nodes[:, :, None], nodes[:, None])
        values, vectors = np.linalg.eigh(np.asarray(local[rows.ravel(), columns.ravel()]).reshape(rows.shape))
        floor = UNSEEN * np.abs(values).max(axis=1, keepdims=True)
        self.positive = not space.comm.allreduce(int((values < -floor).sum()))
        cells, modes = np.nonzero(values > floor)
        entries = vectors[cells, :, modes] / np.sqrt(values[cells, modes])[:, None]
        starts = nodes.shape[1] * np.arange(len(cells) + 1)
        self.transform = sparse.csr_array((entries.ravel(), nodes[cells].ravel(), starts), (len(cells), last - first))


class Expansion:
    """One square of an integrand that a block assembles, times a ``factor``.

    Parameters
    ----------
    variables
        The block's inputs that depend on a control.
    bases
        The bases made so far. The terms of a time loop can share one.
    """

    def __init__(
        self, block: Block, integral: Any, square: tuple[Any, Any], factor: float, variables: list, bases: dict
    ) -> None:
        (self._weight, self._error), mesh = square, integral.ufl_domain()
        used = {*extract_coefficients(self._weight), *extract_coefficients(self._error)}
        self._inputs = {each.output: each for each in block.get_dependencies() if each.output in used}
        self._variables = [each for each in variables if each.output in used]
        self._root, self._bases, self._comm = np.sqrt(factor), bases, mesh.comm
        rule = {"quadrature_degree": estimate_total_polynomial_degree(integral.integrand())} | integral.metadata()
        self._integral = integral.reconstruct(metadata=rule)
        self._space = FunctionSpace(mesh, "DG" if mesh.ufl_cell().is_simplex else "DQ", _degree(self._error))

    @cached_property
    def basis(self) -> Basis:
        """The orthonormal polynomials."""
        mass = self._at_saved(self._form(self._weight * TrialFunction(self._space) * TestFunction(self._space)))
        key = mass.signature(), self._space, *mass.coefficients(), *constants_in(mass)
        if key not in self._bases:
            self._bases[key] = Basis(mass)
        return self._bases[key]

    @property
    def most_rows(self) -> int:
        """Roughly the number of residuals. Only a small share of the cells touch the boundary."""
        dimension, unknowns = self._space.mesh().topological_dimension, self._space.dim()
        return unknowns if self._integral.integral_type() == "cell" else round(unknowns ** (1 - 1 / dimension))

    def integrate(self, expression: Any) -> float:
        """Return the integral of an expression over this square's part of the mesh."""
        return float(assemble(self._at_saved(self._form(ufl.as_ufl(expression)))))

    def columns(self, bundles: Mapping[Any, list], count: int) -> np.ndarray:
        """See `Rows`."""
        moments = np.zeros((self.basis.transform.shape[1], 1 + count))
        moments[:, 0] = local_values(assemble(self._at_saved(self._moments)))
        for variable in self._variables:
            direction = Function(variable.output.function_space())
            change = self._at_saved(expand_derivatives(ufl.derivative(self._moments, variable.output, direction)))
            for column, tangent in enumerate(bundles.get(variable, ()), start=1):
                if tangent is not None and not change.empty():
                    set_local_values(direction, local_values(tangent))
                    moments[:, column] += local_values(assemble(change))
        rows = np.concatenate([*self._comm.allgather(self.basis.transform @ moments), np.zeros((1, 1 + count))])
        whole = self.integrate(self._weight * self._error**2)
        if (rest := whole - rows[:, 0] @ rows[:, 0]) > UNSEEN * whole:
            rows[-1, 0] = np.sqrt(rest)
        return self._root * rows

    def seeds(self, rng: np.random.Generator) -> Iterator[tuple[Any, Any]]:
        """See `Rows`."""
        signs = random_signs(rng, self.basis.transform.shape[0], self._comm)
        test = set_local_values(Function(self._space), self._root * (signs @ self.basis.transform))
        total = self._form(self._weight * self._error * test)
        for variable in self._variables:
            along = TestFunction(variable.output.function_space())
            if not (slope := expand_derivatives(ufl.derivative(total, variable.output, along))).empty():
                yield variable, assemble(self._at_saved(slope))

    @cached_property
    def _moments(self) -> ufl.Form:
        return self._form(self._weight * self._error * TestFunction(self._space))

    def _form(self, integrand: Any) -> ufl.Form:
        return ufl.Form([self._integral.reconstruct(integrand=integrand)])

    def _at_saved(self, form: ufl.Form) -> ufl.Form:
        return ufl.replace(form, {f: variable.saved_output for f, variable in self._inputs.items()})


def _degree(error: Any) -> int:
    """The error's polynomial degree, but no more than one above that of the functions in it."""
    highest = max(int(np.max(f.ufl_element().degree())) for f in extract_coefficients(error))
    return min(int(np.max(estimate_total_polynomial_degree(error))), highest + 1)
