"""The mean concentration over a site, as a Firedrake function in three dimensions."""

from __future__ import annotations

import numpy as np
from firedrake import COMM_SELF, ExtrudedMesh, Function, FunctionSpace, TensorRectangleMesh

from ..result import Result
from .parameters import air_of
from .site import Site

CELLS, LAYERS = 6000, 12
THICKENING = 1.25  # from one layer to the next
DEPTH = 0.1  # of the search area's diagonal


def mean_concentration(site: Site, result: Result) -> Function:
    """The ppm above the background that a result's leaks cause, as a mean over the survey. It is not collective."""
    top = min(max(DEPTH * 2 * np.linalg.norm(site.half_widths), 2 * site.survey.height), site.dispersion.lid)
    layers = THICKENING ** np.arange(LAYERS)
    x, y = (axis + middle for axis, middle in zip(site.axes(CELLS), site.origin, strict=True))
    ground = TensorRectangleMesh(x, y, quadrilateral=True, comm=COMM_SELF)
    mesh = ExtrudedMesh(ground, LAYERS, top * layers / layers.sum())
    columns = mesh.coordinates.dat.data_ro.reshape(-1, LAYERS + 1, 3)

    ppm = Function(FunctionSpace(mesh, "CG", 1), name="ppm above background")
    for leak in result.leaks:
        offsets, heights = columns[:, 0, :2] - [leak.x, leak.y], columns[0, :, 2]
        unit = site.dispersion.mean_concentration(offsets, heights, air_of(result.parameters))
        ppm.dat.data[:] += leak.rate * np.maximum(unit, 0).T.ravel()
    return ppm
