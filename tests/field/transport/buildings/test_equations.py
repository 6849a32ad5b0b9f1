"""The wind and the gas on one grid: conservation, adjoints, an exact solution, and convergence."""

import numpy as np
import pytest
import shapely

from firedrake_leak.field.transport.buildings.equations import Equations
from firedrake_leak.field.transport.buildings.grid import Grid, Grids, Interpolation
from firedrake_leak.field.transport.buildings.site import BuiltSite
from firedrake_leak.field.transport.buildings.zones import Air
from firedrake_leak.survey.buildings import building_from_outline, tank_outline
from firedrake_leak.survey.obstacles import Block


@pytest.fixture(scope="module")
def equations(box, make_site):
    """An L-shaped house, a tower that overlaps it and a tank, at an angle to the wind."""
    house = building_from_outline("L", [(0, 0), (12, 0), (12, 5), (5, 5), (5, 12), (0, 12)], 5.0)
    tank = building_from_outline("T", tank_outline(np.array([22.0, 14.0]), 3), 7.0)
    return BuiltSite.of(make_site([house, box(2, 2, 5, 5, 9), tank], [(40, 0, 2)]), refinement=0.5).equations(3)


def unit_source(equations, point):
    source = np.zeros(equations.shape)
    source[tuple(edges.searchsorted(each) - 1 for edges, each in zip(equations.grid.edges, point, strict=True))] = 1
    assert (equations.open_shares[source > 0] > 0).all()
    return source[None]


def sample(grid, values, points):
    cells, weights = Interpolation([grid]).stencil(np.array(points, dtype=float))
    return (weights[:, 0, 0] * values.ravel()[cells[:, 0]]).sum(axis=1)


def test_the_wind_conserves_mass_in_every_cell_and_enters_no_building(equations):
    widths, faces = np.ix_(*map(np.diff, equations.grid.edges)), equations.face_velocities()
    outflows = [np.diff(faces[axis], axis=axis) / widths[axis] for axis in range(3)]
    assert abs(sum(outflows)).max() < 1e-3 * abs(outflows[0]).max()
    solid = equations.open_shares == 0
    assert solid.any()
    assert not equations.wind()[solid].any()


def test_all_of_the_gas_leaves_downwind(equations):
    gas = equations.concentrations(unit_source(equations, (-20, 0, 1)))[0]
    areas = np.outer(*map(np.diff, equations.grid.edges[1:]))
    assert (areas * equations.face_velocities()[0][-1] * gas[-1]).sum() == pytest.approx(1, abs=2e-3)
    assert gas.min() > -1e-5 * gas.max()
    assert not gas[equations.open_shares == 0].any()


def test_adjoint_and_forward_solves_agree(equations):
    source, sensor = unit_source(equations, (-20, 0, 1)), unit_source(equations, (25, 2, 2))
    forward = np.vdot(sensor, equations.concentrations(source))
    assert forward > 1e-3
    assert np.vdot(source, equations.concentrations(sensor, adjoint=True)) == pytest.approx(forward, rel=2e-3)


def test_a_uniform_wind_converges_to_the_exact_plume_at_second_order():
    """A unit source on the ground gives exp(-u (r - x) / 2K) / (2π K r) (Roberts, 1923)."""
    points, errors = np.array([(6.0, 0, 0.5), (8, 2, 1.5), (4, -1, 2)]), []
    distances = np.linalg.norm(points, axis=1)
    exact = np.exp(-(distances - points[:, 0]) / (2 * 0.8)) / (2 * np.pi * 0.8 * distances)
    for step in (1.0, 0.5):
        across = np.arange(-11, 11.1, step)
        grid = Grid(0.0, [np.arange(-8, 14.1, step) + step / 2, across + step / 2, across[across >= 0]], [])
        equations = Equations(grid.shape).set_air(grid, Air(np.ones(1), np.ones(1), *[np.full(1, 0.8)] * 2))
        gas = equations.concentrations(unit_source(equations, (0, 0, 0.01)))[0]
        errors.append(abs(sample(grid, gas, points) / exact - 1).max())
    assert errors[1] < min(0.02, errors[0] / 2.5)


def test_refining_the_mesh_round_a_building_converges(shed):
    points, values = [(7, 0, 1), (15, 0, 2), (15, 5, 2), (30, 0, 2), (60, 0, 5)], []
    for refinement in (0.5, 1, 2):
        site = BuiltSite.of(shed, refinement)
        equations = site.equations(0)
        gas = site.solve(equations, np.array([[(-12.0, 0, 1)] * 2]), adjoint=False)
        values.append(sample(equations.grid, gas, points))
    first, second = np.sqrt((np.diff(np.log(values), axis=0) ** 2).mean(axis=1))
    assert second < min(0.15, 0.6 * first)


def test_the_wind_turns_back_in_the_cavity_and_recovers_beyond_it(shed):
    site = BuiltSite.of(shed, 0.5)
    equations = site.equations(0)
    along = sample(equations.grid, equations.wind()[..., 0], [(8, 0, 2), (25, 0, 2), (55, 0, 2), (-55, 0, 2)])
    cavity, wake, far, upwind = along / site.approach.speed(2.0)
    assert cavity < -0.1 < 0.3 < wake < 0.7 < far < 1
    assert upwind == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("direction", [0, 4, 13])
def test_the_solid_cells_have_the_volume_of_the_buildings(box, make_site, direction):
    grid = BuiltSite.of(make_site([box(0, 0, 20, 8, 5, 25), box(3, 1, 4, 4, 9)], [(40, 0, 2)])).grids[direction]
    x, y, z = np.ix_(*map(np.diff, grid.edges))
    assert ((1 - grid.open_shares()) * x * y * z).sum() == pytest.approx(20 * 8 * 5 + 4 * 4 * 4, rel=0.03)


def test_small_buildings_that_are_spread_too_widely_are_refused():
    places = np.random.default_rng(0).uniform(-700, 700, (80, 2))
    grids = Grids([Block(shapely.box(x, y, x + 2, y + 2), 2.0) for x, y in places], 2048, 512)
    with pytest.raises(ValueError, match="too small, and spread too widely"):
        grids[0]
