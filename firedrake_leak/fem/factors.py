"""Whether an expression is smooth enough, within each cell, to be replaced by a polynomial there."""

import warnings
from typing import Any

import numpy as np
from finat.element_factory import create_element
from firedrake import Function, FunctionSpace
from mpi4py import MPI
from pyadjoint import stop_annotating
from ufl.algorithms import expand_derivatives, expand_indices, extract_arguments, extract_coefficients
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.classes import GE, GT, LE, LT, Abs, Division, MathFunction, MaxValue, MinValue, Power
from ufl.corealg.traversal import unique_pre_traversal

from .cells import cell_nodes
from .spaces import degree_of, scalar_space, varying_elements

#: A factor is unresolved in a cell where its polynomial misses it by this share of its size there.
UNRESOLVED = 0.01

#: Factors are compared at the nodes of a space of this degree.
SAMPLE_DEGREE = 4

COMPARISON = LT | LE | GT | GE
NOT_POLYNOMIAL = Abs | Division | MathFunction | MaxValue | MinValue | Power


@stop_annotating()
def unresolved_cells(expression: Any, space: Any) -> np.ndarray | None:
    """Return a mask of this rank's cells in which the polynomials of a broken space miss a factor of the expression.

    It is None if no factor could be missed. An expression that jumps inside a cell is a ``ValueError``. Collective.
    """
    expression, mesh = expand_derivatives(expression), space.mesh()
    for element in varying_elements(expression):
        if element is not None and create_element(element).complex.is_macrocell():
            raise ValueError(
                f"a point source cannot act on the macro element {element}, which is not one polynomial on each cell: "
                "refine the mesh itself, and use an ordinary element"
            )
    if not _awkward_parts(expression):
        return None
    rough = np.zeros(len(cell_nodes(space)), dtype=bool)
    for part in _awkward_parts(expand_indices(apply_algebra_lowering(expression))):
        if isinstance(part, COMPARISON):
            _check_condition(part, mesh)
            continue
        polynomial = Function(scalar_space(space)).interpolate(part)
        exact, error = _samples(part, mesh), _samples(part - polynomial, mesh)
        rough |= np.abs(error).max(axis=1) > UNRESOLVED * np.abs(exact).max(axis=1)
    return rough


def _awkward_parts(expression: Any) -> list[Any]:
    """The conditions, and the outermost factors that are not polynomials, of those that vary in space."""
    nodes = list(unique_pre_traversal(expression))
    conditions = [node for node in nodes if isinstance(node, COMPARISON)]
    factors = [1 / node.ufl_operands[1] if isinstance(node, Division) else node for node in nodes]
    factors = [each for each in factors if isinstance(each, NOT_POLYNOMIAL) and not extract_arguments(each)]
    inner = {node for each in factors for operand in each.ufl_operands for node in unique_pre_traversal(operand)}
    return [each for each in conditions + [f for f in factors if f not in inner] if varying_elements(each)]


def _check_condition(condition: Any, mesh: Any) -> None:
    cure = 'interpolate that factor into a "DG" space of degree 0 first, or fit the mesh to the jump'
    left, right = condition.ufl_operands
    gaps = _samples(left - right, mesh, "equispaced")
    rounding = 1e-9 * np.ptp(gaps, axis=1)  # so that a jump along a cell's edge is not inside it
    if mesh.comm.allreduce(bool(((gaps.min(axis=1) < -rounding) & (gaps.max(axis=1) > rounding)).any()), MPI.LOR):
        raise ValueError(f"a point source's factor must not jump inside a cell, but {condition} does: {cure}")
    if any(degree_of(f.function_space()) for f in extract_coefficients(condition)):
        warnings.warn(
            f"a point source's factor has the condition {condition}, and will be wrong in any cell in which that "
            f"comes to hold only in part: {cure}",
            stacklevel=5,
        )


def _samples(expression: Any, mesh: Any, variant: str = "spectral") -> np.ndarray:
    """A row of values for each of this rank's cells: at Gauss points, or on a lattice that includes its edges."""
    space = FunctionSpace(mesh, "DG" if mesh.ufl_cell().is_simplex else "DQ", SAMPLE_DEGREE, variant=variant)
    return Function(space).interpolate(expression).dat.data_ro_with_halos[cell_nodes(space)]
