"""The cells, or the facets on the boundary, that a user's description of a region selects."""

from typing import Any

import numpy as np
import ufl
from firedrake import Function, FunctionSpace, TestFunction, assemble
from pyadjoint import stop_annotating

from .cells import cell_nodes
from .reference import reference_element

WHOLE = -1  # in place of a facet's number: the whole cell
BUBBLE_DEGREE = 3  # enough, on any cell, for a polynomial that vanishes on all facets but one


@stop_annotating()
def marked(mesh: Any, where: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return this rank's pieces of a region: their cells, and for each the number of a facet or `WHOLE`. Collective.

    ``where`` is a UFL condition, a measure such as ``dx(1)`` or ``ds(3)``, "on_boundary", or ids. Ids are those of
    cells if any cell has them, and otherwise those of the boundary.
    """
    space, sides = FunctionSpace(mesh, "DG", 0), ufl.ds_v if mesh.extruded else ufl.ds
    if isinstance(where, ufl.classes.Condition):
        return _whole_cells(Function(space).interpolate(ufl.conditional(where, 1.0, 0.0)))
    if isinstance(where, str) and where == "on_boundary":
        return _facets(mesh, sides)
    if isinstance(where, ufl.Measure):
        if where.integral_type().startswith("exterior_facet"):
            return _facets(mesh, where)
        if where.integral_type() == "cell":
            return _whole_cells(assemble(TestFunction(space) * where))
    elif np.issubdtype(np.asarray(where).dtype, np.integer):
        ids = tuple(np.ravel(where).tolist())
        pieces = _whole_cells(assemble(TestFunction(space) * ufl.dx(ids)))
        return pieces if mesh.comm.allreduce(len(pieces[0])) else _facets(mesh, sides(ids))
    raise TypeError(
        f"a region is a box [(low, high), ...], ids of cells or of the boundary, a measure such as dx(1) or ds(3), "
        f"or a UFL condition, not {where!r}"
    )


def _whole_cells(marks: Any) -> tuple[np.ndarray, np.ndarray]:
    cells = np.flatnonzero(marks.dat.data_ro_with_halos[cell_nodes(marks.function_space())[:, 0]] > 0)
    return cells, np.full(len(cells), WHOLE)


def _facets(mesh: Any, measure: ufl.Measure) -> tuple[np.ndarray, np.ndarray]:
    """A facet belongs to the measure if the polynomial that vanishes on its cell's other facets has an integral."""
    space = FunctionSpace(mesh, "DG" if mesh.ufl_cell().is_simplex else "DQ", BUBBLE_DEGREE)
    element = reference_element(space)
    distances = element.offsets - element.samples @ element.normals.T
    bubbles = np.transpose([np.delete(distances, facet, axis=1).prod(axis=1) for facet in range(distances.shape[1])])
    coefficients = np.linalg.lstsq(element.values(element.samples), bubbles, rcond=None)[0]
    moments = assemble(TestFunction(space) * measure).dat.data_ro_with_halos[cell_nodes(space)]
    cells, facets = np.nonzero(moments @ coefficients > 1e-9 * np.abs(moments).sum(axis=1, keepdims=True))
    return cells, facets
