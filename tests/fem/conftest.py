"""Meshes of the unit interval, square and cube, with every kind of cell."""

import firedrake as fd
import numpy as np
import pytest


def shaken(mesh, width):
    """Move the inner vertices, so that no two cells are alike and quadrilaterals and hexahedra are not affine."""
    x = mesh.coordinates.dat.data
    inner = np.prod(np.sin(np.pi * x), axis=1, keepdims=True) > 1e-9
    x += inner * 0.2 * width * np.sin(37 * x + 53 * np.roll(x, 1, axis=1) + 1)
    return mesh


MESHES = {
    "intervals": lambda: fd.UnitIntervalMesh(7),
    "triangles": lambda: fd.UnitSquareMesh(4, 4),
    "uneven triangles": lambda: shaken(fd.UnitSquareMesh(5, 4, diagonal="crossed"), 1 / 10),
    "quadrilaterals": lambda: fd.UnitSquareMesh(4, 4, quadrilateral=True),
    "uneven quadrilaterals": lambda: shaken(fd.UnitSquareMesh(4, 4, quadrilateral=True), 1 / 4),
    "tetrahedra": lambda: shaken(fd.UnitCubeMesh(2, 2, 2), 1 / 4),
    "hexahedra": lambda: shaken(fd.UnitCubeMesh(2, 2, 2, hexahedral=True), 1 / 2),
    "prisms": lambda: fd.ExtrudedMesh(fd.UnitSquareMesh(2, 2), 2),
}


@pytest.fixture(params=MESHES, scope="session")
def space(request):
    """Quadratic elements, which hold every quadratic in x exactly on all of these meshes."""
    return fd.FunctionSpace(MESHES[request.param](), "CG", 2)


@pytest.fixture
def nodal():
    """Interpolate a NumPy function of the coordinates."""

    def interpolate(V, function):
        x = fd.Function(fd.VectorFunctionSpace(V.mesh(), V.ufl_element())).interpolate(fd.SpatialCoordinate(V.mesh()))
        f = fd.Function(V)
        f.dat.data_wo[:] = function(x.dat.data_ro.reshape(len(f.dat.data_ro), x.ufl_shape[0]))
        return f

    return interpolate
