"""Points, lines and minima against closed forms, on every kind of cell."""

import firedrake as fd
import numpy as np
import pytest

from firedrake_leak import Beams
from firedrake_leak.fem import PointBasis, Region


def quadratic(x):
    return 1 + x[..., 0] ** 2 - 2 * x[..., 0] * x[..., -1] + 3 * x[..., -1]


def dimension(V):
    return V.mesh().coordinates.ufl_shape[0]


def awkward_points(d):
    """Random points, then corners, vertices, and points on edges and faces."""
    rng = np.random.default_rng(1)
    return np.r_[rng.random((20, d)), rng.integers(0, 5, (30, d)) / 4, np.zeros((1, d)), np.ones((1, d))]


def check_points(V, nodal):
    points = awkward_points(dimension(V))
    at, f = PointBasis(V, points), nodal(V, quadratic)
    slope = np.zeros_like(points)
    slope[:, 0] += 2 * points[:, 0] - 2 * points[:, -1]
    slope[:, -1] += 3 - 2 * points[:, 0]
    assert np.allclose(at.values(f), quadratic(points), rtol=0, atol=1e-12)
    assert np.allclose(at.gradients(f), slope, rtol=0, atol=1e-11)
    assert (V.comm.allreduce(at.owned.astype(int)) == 1).all()
    weights = np.arange(len(points)) + 1.0
    assert at.scatter(weights).dat.inner(f.dat) == pytest.approx(weights @ quadratic(points), rel=1e-12)


def check_beams(V, nodal):
    points = awkward_points(dimension(V))
    starts, ends = points[:-1], points[1:]
    beams, f = Beams(V, starts, ends), nodal(V, quadratic)
    simpson = (quadratic(starts) + 4 * quadratic((starts + ends) / 2) + quadratic(ends)) / 6
    lengths = np.linalg.norm(ends - starts, axis=1)
    assert np.allclose(beams.integrate(f), simpson * np.where(lengths > 0, lengths, 1), rtol=0, atol=1e-11)

    back, forth = beams.matrix.createVecs()
    seed = forth.duplicate()
    seed.array[:] = np.cos(np.arange(*seed.getOwnershipRange()))
    beams.matrix.multTranspose(seed, back)
    with f.dat.vec_ro as u:
        beams.matrix.mult(u, forth)
        assert forth.dot(seed) == pytest.approx(u.dot(back))
    assert forth.dot(seed) == pytest.approx(beams.integrate(f) @ np.cos(np.arange(len(beams))))


def check_minima(V, nodal):
    d = dimension(V)
    for centre in [(0.31, 0.62, 0.47), (1.3, 0.37, 0.8), (-0.2, 1.4, 0.55), (0.5, 0.5, 0.5)]:
        centre = np.array(centre[:d])
        bowl = nodal(V, lambda x, centre=centre: ((x - centre) ** 2).sum(axis=1))
        for low, high, region in [(0, 1, Region(V)), (0.4, 0.57, Region(V, [(0.4, 0.57)] * d))]:
            nearest = np.clip(centre, low, high)
            points, values = region.minima(bowl)
            assert np.allclose(points, [nearest], rtol=0, atol=1e-6)
            assert np.allclose(values, ((nearest - centre) ** 2).sum(), rtol=0, atol=1e-9)


def check_several_minima(nodal):
    V = fd.FunctionSpace(fd.UnitSquareMesh(24, 24), "CG", 2)
    pits = np.array([[0.8, 0.3], [0.2, 0.2], [0.5, 0.8]])
    f = nodal(V, lambda x: -np.exp(-(((x[:, None] - pits) / 0.13) ** 2).sum(axis=2)) @ [3, 2, 1])
    points, values = Region(V).minima(f, 5)
    assert np.allclose(points, pits, atol=3e-3)
    assert np.allclose(values, [-3, -2, -1], atol=1e-2)


def test_points_are_found_once_and_in_order(space, nodal):
    check_points(space, nodal)


def test_beams_are_exact_and_counted_once_along_edges(space, nodal):
    check_beams(space, nodal)


def test_minima_of_bowls_are_exact(space, nodal):
    check_minima(space, nodal)


def test_local_minima_come_lowest_first(nodal):
    check_several_minima(nodal)


@pytest.mark.parallel(3)
def test_partitions_change_nothing(nodal):
    for mesh in (fd.UnitSquareMesh(4, 4), fd.ExtrudedMesh(fd.UnitSquareMesh(2, 2), 2), fd.UnitCubeMesh(2, 2, 2)):
        V = fd.FunctionSpace(mesh, "CG", 2)
        for check in (check_points, check_beams, check_minima):
            check(V, nodal)
    check_several_minima(nodal)
    lone = PointBasis(V, [[0.1, 0.1, 0.1]])  # two of the ranks own no point
    assert lone.values(nodal(V, quadratic)) == pytest.approx(quadratic(lone.points))
    with pytest.raises(ValueError, match="outside the mesh"):
        PointBasis(V, [[2, 0, 0]])


def test_rough_functions(space):
    """A function with a kink at every facet shows whether lines are cut there, and whether any cell is overlooked."""
    d, rng = dimension(space), np.random.default_rng(2)
    f = fd.Function(space, val=rng.standard_normal(space.dim()))
    start, end = rng.random((2, d))
    t = (np.arange(4000) + 0.5) / 4000
    sampled = PointBasis(space, start + t[:, None] * (end - start)).values(f).mean() * np.linalg.norm(end - start)
    assert Beams(space, start, end).integrate(f) == pytest.approx(sampled, abs=2e-6)

    (point,), (value,) = Region(space).minima(f)
    assert PointBasis(space, [point]).values(f) == pytest.approx(value)
    assert value <= min(PointBasis(space, rng.random((4000, d))).values(f).min(), f.dat.data_ro.min()) + 1e-12


@pytest.mark.parametrize("degree", [1, 3])
def test_other_degrees_agree_with_firedrake(degree):
    V = fd.FunctionSpace(fd.UnitSquareMesh(3, 3), "CG", degree)
    rng = np.random.default_rng(3)
    f, points = fd.Function(V, val=rng.standard_normal(V.dim())), rng.random((10, 2))
    assert np.allclose(PointBasis(V, points).values(f), fd.PointEvaluator(V.mesh(), points).evaluate(f))
    assert Region(V).minima(f)[1][0] <= PointBasis(V, rng.random((4000, 2))).values(f).min()


def test_far_from_the_origin():
    mesh, corner = fd.RectangleMesh(9, 9, 30, 30), np.array([612345.6, 5654321.7])
    mesh.coordinates.dat.data[:] += corner
    V = fd.FunctionSpace(mesh, "CG", 2)
    beams = Beams(V, corner + np.array([[0, 0], [10, 0]]), corner + np.array([[30, 30], [10, 30]]))
    assert beams.integrate(fd.Function(V).assign(1)) == pytest.approx([30 * np.sqrt(2), 30])


def test_regions_of_cells(nodal):
    mesh = fd.UnitSquareMesh(8, 8)
    x, y = fd.SpatialCoordinate(mesh)
    ring = fd.Or(abs(x - 0.5) > 0.25, abs(y - 0.5) > 0.25)
    marks = fd.Function(fd.FunctionSpace(mesh, "DG", 0)).interpolate(fd.conditional(ring, 1, 0))
    for on, where in [(mesh, ring), (fd.RelabeledMesh(mesh, [marks], [7]), 7)]:
        V = fd.FunctionSpace(on, "CG", 2)
        region, points = Region(V, where), [[0.3, 0.55], [0.1, 0.1], [1.5, 0.3]]
        assert region.contains(points).tolist() == [False, True, False]
        assert np.allclose(region.clamp(points), [[0.25, 0.55], [0.1, 0.1], [1, 0.3]])
        bowl = nodal(V, lambda x: ((x - [0.45, 0.7]) ** 2).sum(axis=1))
        assert np.allclose(region.minima(bowl)[0], [[0.45, 0.75]])


def test_a_moved_mesh_is_searched_afresh(nodal):
    mesh = fd.UnitSquareMesh(2, 2)
    V = fd.FunctionSpace(mesh, "CG", 2)
    with pytest.raises(ValueError, match=r"point 1, \[1.01, 0.5\], is outside the mesh"):
        PointBasis(V, [[0.5, 0.5], [1.01, 0.5]])
    mesh.coordinates.dat.data[:] *= 2
    assert PointBasis(V, [[1.01, 0.5]]).values(nodal(V, quadratic)) == pytest.approx(quadratic(np.array([1.01, 0.5])))


def test_a_part_of_the_boundary_is_a_region(space, nodal):
    d = space.mesh().geometric_dimension
    region, centre = Region(space, 2), np.array([0.6, 0.37, 0.58])[:d]
    foot = np.r_[1.0, centre[1:]]
    assert region.clamp([centre]) == pytest.approx(foot[None])
    assert region.contains([centre, foot]).tolist() == [False, True]
    assert region.minima(nodal(space, lambda x: np.sum((x - centre) ** 2, axis=1)), 3)[0] == pytest.approx(foot[None])
    assert region.blocked(foot[None], both_ways=True)[0] == pytest.approx(np.diag(np.eye(d)[0]))


def test_bad_regions_and_spaces():
    mesh = fd.UnitSquareMesh(2, 2)
    V = fd.FunctionSpace(mesh, "CG", 1)
    with pytest.raises(ValueError, match="holds no cell"):
        Region(V, [(2, 3), (0, 1)])
    with pytest.raises(ValueError, match="low, high"):
        Region(V, [(1, 0), (0, 1)])
    with pytest.raises(ValueError, match="must be scalar"):
        Region(fd.VectorFunctionSpace(mesh, "CG", 1))
    with pytest.raises(ValueError, match="Lagrange"):
        Region(fd.FunctionSpace(mesh, "Hermite", 3))


@pytest.mark.parametrize("wall", [0.0, -3e-16, 1.0, 1 + 3e-16])
def test_a_flat_box_on_a_wall_holds_the_whole_wall_whichever_way_it_is_rounded(wall):
    V = fd.FunctionSpace(fd.UnitSquareMesh(8, 8), "CG", 2)
    region, f = Region(V, [(0, 1), (wall, wall)]), fd.Function(V)
    for lowest in (0.07, 0.43, 0.9):
        f.interpolate((fd.SpatialCoordinate(V.mesh())[0] - fd.Constant(lowest)) ** 2)
        assert region.minima(f)[0][0] == pytest.approx([lowest, wall])
