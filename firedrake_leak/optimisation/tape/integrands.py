"""Recognising a weighted sum of squares in a UFL integrand."""

from collections.abc import Container
from typing import Any

import ufl
from ufl.algorithms import expand_indices, extract_coefficients
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.remove_complex_nodes import remove_complex_nodes
from ufl.classes import Abs, Conditional, Division, Power, Product, RealValue, Sum


def as_squares(integrand: Any, varying: Container[Any]) -> list[tuple[Any, Any]] | None:
    """Write a scalar expression as Σ w e², where no weight w depends on the ``varying`` coefficients.

    Returns
    -------
    The pairs (w, e), in which e is None for a constant term w; or None if the expression is not of that form.
    """

    def varies(expression: Any) -> bool:
        return any(coefficient in varying for coefficient in extract_coefficients(expression))

    def factorise(expression: Any) -> tuple[Any, list[Any]]:
        """Return the product of the factors that do not vary, and a list of those that do."""
        if not varies(expression):
            return expression, []
        operands = expression.ufl_operands
        if isinstance(expression, Product):
            (a, left), (b, right) = map(factorise, operands)
            return a * b, left + right
        if isinstance(expression, Division) and not varies(operands[1]):
            weight, factors = factorise(operands[0])
            return weight / operands[1], factors
        if isinstance(expression, Power) and isinstance(operands[1], RealValue) and float(operands[1]) == 2:
            base = operands[0]
            return 1.0, 2 * [base.ufl_operands[0] if isinstance(base, Abs) else base]
        return 1.0, [expression]

    def terms(expression: Any, weight: Any) -> list[tuple[Any, Any]] | None:
        own, factors = factorise(expression)
        weight = ufl.as_ufl(weight * own)
        if not factors or (len(factors) == 2 and factors[0] == factors[1]):
            return [(weight, factors[0] if factors else None)]
        if len(factors) > 1:
            return None
        operands = factors[0].ufl_operands
        if isinstance(factors[0], Sum):
            left, right = (terms(operand, weight) for operand in operands)
        elif isinstance(factors[0], Conditional) and not varies(operands[0]):  # as when readings are masked
            left = terms(operands[1], ufl.conditional(operands[0], weight, 0.0))
            right = terms(operands[2], ufl.conditional(operands[0], 0.0, weight))
        else:
            return None
        return None if left is None or right is None else left + right

    return terms(expand_indices(remove_complex_nodes(apply_algebra_lowering(integrand))), 1.0)
