"""Spaces that are derived from others, and the space in which an expression lies."""

from typing import Any

import numpy as np
import ufl
from firedrake import FunctionSpace, VectorFunctionSpace
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives
from ufl.classes import Argument, Coefficient, FixedIndex, GeometricQuantity, Indexed


def scalar_space(V: Any) -> Any:
    """The space of one component of a vector space, which has the same nodes; or a scalar space itself."""
    return FunctionSpace(V.mesh(), V.ufl_element().sub_elements[0]) if V.value_shape else V


def degree_of(V: Any) -> int:
    """The least degree of a Lagrange space that holds ``V``'s functions on each cell."""
    return int(np.max(V.ufl_element().embedded_superdegree))


def broken_space(*spaces: Any, degree: int = 0) -> Any:
    """The discontinuous Lagrange space that holds all these, which have one shape, and has at least this degree."""
    mesh, shape, degree = spaces[0].mesh(), spaces[0].value_shape, max(degree, *map(degree_of, spaces))
    family = "DG" if mesh.ufl_cell().is_simplex else "DQ"
    return VectorFunctionSpace(mesh, family, degree, dim=shape[0]) if shape else FunctionSpace(mesh, family, degree)


def enclosing_space(V: Any, expression: Any) -> Any:
    """``V`` if it holds the expression whatever its test function, and otherwise a broken space that holds both.

    An expression that is not a polynomial on each cell is given the degree that UFL's quadrature would assume.
    """
    expression = expand_derivatives(expression)
    own, factors = scalar_space(V).ufl_element(), varying_elements(expression)
    degree = int(np.max(estimate_total_polynomial_degree(expression)))
    if degree <= np.min(own.embedded_subdegree):
        lagrange = own.family() in ("Lagrange", "Q") and all(e is not None and e in ufl.H1 for e in factors)
        if lagrange or own.family() in ("Discontinuous Lagrange", "DQ"):
            return V
    if degree <= degree_of(V) and set(factors) == {own}:
        return V
    return broken_space(V, degree=degree)


def varying_elements(expression: Any) -> list[Any]:
    """The scalar element of each part that varies in space; None for a part that may jump, such as a gradient."""
    if isinstance(expression, Indexed) and isinstance(whole := expression.ufl_operands[0], Argument | Coefficient):
        index = expression.ufl_operands[1][0]
        if len(whole.function_space()) > 1 and isinstance(index, FixedIndex):
            parts = [part for part in whole.function_space() for _ in range(part.value_size)]
            return _elements([parts[int(index)]])
    if isinstance(expression, Argument | Coefficient):
        return _elements(expression.function_space())
    found = [factor for operand in expression.ufl_operands for factor in varying_elements(operand)]
    if isinstance(expression, GeometricQuantity):
        return [None]
    return [*found, None] if found and isinstance(expression, ufl.classes.Grad | ufl.classes.Condition) else found


def _elements(spaces: Any) -> list[Any]:
    elements = [(space.ufl_element().sub_elements or [space.ufl_element()])[0] for space in spaces]
    return [element for element in elements if element.family() != "Real"]
