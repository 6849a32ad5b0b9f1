"""The plugin from end to end: leaks are found again in one, two and three dimensions, and round a hole."""

import firedrake as fd
import numpy as np
import pyadjoint
import pytest
from pyadjoint import Control, ReducedFunctional
from scipy.spatial import Delaunay

from firedrake_leak import Beams, ConvectionDiffusion, DiracMeasure, SlidingNewton, SparseProblem
from firedrake_leak.fem import Region

TIMES = np.linspace(0.1, 1, 10)
RADIUS, HOLE, RIM = 0.3, 1, 2  # of the hole in a unit disc, and the ids of the two boundaries


def recovered(spaces, starts, ends, points, rates, wind):
    """Simulate on the second space, and fit the leaks and the diffusivity on the first, from a wrong diffusivity."""
    (V, fine), bc = spaces, lambda space: fd.DirichletBC(space, 0, 2)
    truth = ConvectionDiffusion(fine, 0.1, wind, bc(fine))
    readings = truth.observe(DiracMeasure(fine, points, rates), Beams(fine, starts, ends), TIMES)

    mu, k = DiracMeasure(V), fd.Function(fd.FunctionSpace(V.mesh(), "R", 0), val=0.12)
    pyadjoint.continue_annotation()
    J = ConvectionDiffusion(V, k, wind, bc(V)).misfit(mu, Beams(V, starts, ends), TIMES, readings)
    pyadjoint.pause_annotation()
    problem = SparseProblem(ReducedFunctional(J, [Control(mu), Control(k)]), bounds=[None, (0.01, 1)])
    mu, k = SlidingNewton(problem).solve()
    order = np.argsort(-mu.rates)
    assert mu.points[order] == pytest.approx(np.reshape(points, (len(rates), -1)), abs=0.01)
    assert mu.rates[order] == pytest.approx(rates, rel=0.04)
    assert float(k) == pytest.approx(0.1, rel=0.07)


def quadratics(*meshes):
    return [fd.FunctionSpace(mesh, "CG", 2) for mesh in meshes]


def test_two_leaks_in_a_pipe():
    sensors = np.linspace(0, 0.9, 7)
    spaces = quadratics(fd.UnitIntervalMesh(30), fd.UnitIntervalMesh(101))
    recovered(spaces, sensors, sensors, [0.23, 0.68], [1, 0.6], 0.2)


def test_two_leaks_in_a_cube():
    rng = np.random.default_rng(0)
    starts, ends = rng.random((2, 90, 3))
    starts[np.arange(90), np.arange(90) % 3], ends[np.arange(90), np.arange(90) % 3] = 0, 1
    spaces = quadratics(fd.UnitCubeMesh(7, 7, 7), fd.UnitCubeMesh(10, 10, 10))
    recovered(spaces, starts, ends, [(0.31, 0.27, 0.62), (0.58, 0.73, 0.35)], [1, 0.6], (0.2, 0.1, 0))


def circle(radius, count, turn=0.0):
    angles = 2 * np.pi * (np.arange(count) + turn) / count
    return radius * np.c_[np.cos(angles), np.sin(angles)]


def ring(path, layers):
    """Write a Gmsh file of unstructured triangles between two circles, and read it."""
    radii = np.linspace(RADIUS, 1, layers + 1)
    circles = [circle(r, round(2 * np.pi * r * layers / (1 - RADIUS)), 7 * r) for r in radii]
    points = np.concatenate(circles)
    triangles = Delaunay(points).simplices
    inner, outer = np.arange(len(circles[0])), np.arange(len(points) - len(circles[-1]), len(points))
    elements = [(1, tag, edge) for tag, loop in [(HOLE, inner), (RIM, outer)] for edge in np.c_[loop, np.roll(loop, 1)]]
    elements += [(2, 3, corners) for corners in triangles if not np.isin(corners, inner).all()]
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$Nodes", len(points)]
    lines += [f"{i} {x} {y} 0" for i, (x, y) in enumerate(points, 1)]
    lines += ["$EndNodes", "$Elements", len(elements)]
    lines += [f"{i} {kind} 2 {tag} {tag} {' '.join(map(str, at + 1))}" for i, (kind, tag, at) in enumerate(elements, 1)]
    path.write_text("\n".join(map(str, [*lines, "$EndElements", ""])))
    return fd.Mesh(str(path))


@pytest.fixture(scope="module")
def rings(tmp_path_factory):
    folder = tmp_path_factory.mktemp("gmsh")
    return quadratics(*(ring(folder / f"{layers}.msh", layers) for layers in (9, 20)))


def test_two_leaks_round_the_hole_of_a_gmsh_mesh(rings):
    mirrors = circle(0.97, 16)
    starts, ends = np.tile(mirrors, (3, 1)), np.concatenate([np.roll(mirrors, -i, axis=0) for i in (3, 5, 6)])
    recovered(rings, starts, ends, [(-0.45, 0.12), (0.3, -0.52)], [1, 0.6], (0.1, 0.2))


def test_the_hole_is_no_part_of_the_mesh(rings):
    V = rings[1]
    with pytest.raises(ValueError, match="outside the mesh"):
        DiracMeasure(V, [0.1, 0.1], [1])
    with pytest.raises(ValueError, match=r"beam 0, .* leaves the mesh"):
        Beams(V, [-0.8, 0.28], [0.8, 0.28])
    assert Region(V).clamp([0.12, 0.16]) == pytest.approx(np.array([[0.18, 0.24]]), abs=0.015)

    # Between two circles held at 1 and at 0, the steady state is a logarithm.
    model = ConvectionDiffusion(V, 1, None, [fd.DirichletBC(V, 1, HOLE), fd.DirichletBC(V, 0, RIM)])
    exact = np.diff([r * np.log(r) - r for r in (0.4, 0.9)]) / np.log(RADIUS)
    assert model.observe(DiracMeasure(V), Beams(V, [0.4, 0], [0.9, 0])) == pytest.approx(exact, rel=3e-3)
