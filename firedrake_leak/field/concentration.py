"""The mean concentration over a site, as a Firedrake function in three dimensions."""

from __future__ import annotations

import numpy as np
from firedrake import COMM_SELF, ExtrudedMesh, Function, FunctionSpace, TensorRectangleMesh

from ..result import Result
from .parameters import air_of
from .site import Site, area_of

CELLS, LAYERS = 6000, 12
THICKENING = 1.25  # from one layer to the next
DEPTH = 0.1  # of the search area's diagonal


def mean_concentration(site: Site, result: Result) -> Function:
    """The ppm above the background that a result's leaks cause, as a mean over the survey. It is not collective."""
    area = area_of(site.survey, 1)
    top = min(max(DEPTH * area.diagonal, 2 * area.bounds[1, 2]), site.plume.lid)
    layers = THICKENING ** np.arange(LAYERS)
    x, y = (axis + middle for axis, middle in zip(area.axes(CELLS), site.origin[:2], strict=True))
    ground = TensorRectangleMesh(x, y, quadrilateral=True, comm=COMM_SELF)
    mesh = ExtrudedMesh(ground, LAYERS, top * layers / layers.sum())
    columns = mesh.coordinates.dat.data_ro.reshape(-1, LAYERS + 1, 3)

    ppm = Function(FunctionSpace(mesh, "CG", 1), name="ppm above background")
    for leak in result.leaks:
        offsets, height = (
            (columns[:, 0, :2] - [leak.x, leak.y]) @ [1, 1j],
            site.survey.height if leak.height is None else leak.height,
        )
        unit = site.plume.mean_concentration(offsets, columns[0, :, 2], height, air_of(site, result.parameters))
        ppm.dat.data[:] += leak.rate * unit.ravel()
    return ppm
