"""The field model's transport, against closed forms and against a plain solve in three dimensions."""

import firedrake as fd
import numpy as np
import pytest
from scipy.special import ive, kve

from firedrake_leak import Beams, DiracMeasure, point_source
from firedrake_leak.field.transport.dispersion import Air, Dispersion
from firedrake_leak.field.transport.plume import DIRECTIONS, HARMONICS, plume
from firedrake_leak.field.transport.vertical import ROUGHNESS
from firedrake_leak.field.transport.wind import LEAST_SPEED, Exposure, Track
from firedrake_leak.model.operator import transport_form

SPEED, HEIGHT, WIND_HEIGHT = 4.0, 0.5, 2.0
AIR = Air(horizontal=np.log(0.6), vertical=np.log(0.08), turn=0.0, meander=np.log(0.1))


def dispersion(starts, ends, velocities, reach=60.0, turbulence=1.0):
    """One window for each wind, far enough apart that none reaches into the next."""
    times = 1000.0 * np.arange(len(velocities))
    track, ones = Track(times, np.array(velocities, dtype=complex), 1000.0), np.ones(len(times))
    exposure = Exposure.of(track, times[:, None] + [-30, 30], SPEED * ones, ones, turbulence * ones, reach)
    return Dispersion(np.array(starts, dtype=float), np.array(ends, dtype=float), exposure, HEIGHT, WIND_HEIGHT)


def view(model):
    return model.rays.matrix(np.zeros((1, 2)), blur=0.0).toarray()


def readings(model, air=AIR):
    """Of a unit leak at the origin, with shape (windows, beams)."""
    return model.signals(view(model), air)[0, ..., 0]


@pytest.mark.parametrize("decay", [0.0, 1e-4, 3e-3, 0.05])
def test_a_mode_is_the_bessel_plume(decay):
    radii, root = np.array([[1.0], [7.0], [40.0], [300.0]]), np.sqrt(0.25 + decay)
    exact = radii * ive(HARMONICS, radii / 2) * kve(0, root * radii) * np.exp((0.5 - root) * radii)
    solved = plume().ladder(np.array(decay)) @ plume().rings(radii.ravel())
    assert solved == pytest.approx(exact, abs=2e-3)


def test_modes_and_rays_equal_one_solve_in_three_dimensions():
    starts = [(8, -6, 1.5), (20, -8, 1.5), (6, -4, 0.6), (14, 1, 2.0), (5, 0.5, 1.0)]
    ends = [(8, 6, 1.5), (20, 8, 1.5), (22, 5, 4.0), (14, 1.02, 2.0), (24, 2, 1.0)]
    x = 1.5 * np.sinh(np.linspace(np.arcsinh(-3), np.arcsinh(20), 17))
    y = 1.5 * np.sinh(np.linspace(-1, 1, 11) * np.arcsinh(10))
    z = 0.3 * np.expm1(np.linspace(0, np.log1p(14 / 0.3), 10))
    mesh = fd.ExtrudedMesh(fd.TensorRectangleMesh(x, y, quadrilateral=True), len(z) - 1, np.diff(z))
    V = fd.FunctionSpace(mesh, "CG", 2)
    height = fd.SpatialCoordinate(mesh)[2]
    wind = SPEED * fd.ln(1 + height / ROUGHNESS) / np.log1p(WIND_HEIGHT / ROUGHNESS)
    across, up = np.exp(AIR.horizontal) * wind, np.exp(AIR.vertical) * SPEED * (height + ROUGHNESS)
    k, c = fd.diag(fd.as_vector([across, across, up])), fd.as_vector([wind, 0, 0])
    form = transport_form(fd.TrialFunction(V), fd.TestFunction(V), k, c, open_boundary=True)
    u = fd.Function(V)
    fd.solve(fd.assemble(form), u, point_source(DiracMeasure(V, [(0, 0, HEIGHT)], [1.0])))
    expected = Beams(V, starts, ends).integrate(u) / np.linalg.norm(np.subtract(ends, starts), axis=1)

    modal = readings(dispersion(starts, ends, [SPEED]), AIR._replace(meander=-np.inf))[0]
    assert modal * np.hypot(1, LEAST_SPEED / SPEED) == pytest.approx(expected, rel=0.04)


def test_all_the_gas_crosses_a_plane_downwind():
    heights = 0.05 * np.expm1(np.linspace(0, np.log1p(30 / 0.05), 40))
    starts, ends = ([(20, y, z) for z in heights] for y in (-40, 40))
    wind = SPEED * np.log1p(heights / ROUGHNESS) / np.log1p(WIND_HEIGHT / ROUGHNESS)
    flux = np.trapezoid(80 * readings(dispersion(starts, ends, [SPEED]))[0] * wind, heights)
    assert flux == pytest.approx(1, abs=0.03)


def test_gas_goes_the_way_the_air_moves_also_when_a_component_is_zero():
    sensors = [(15, 0, 1), (0, 15, 1), (-15, 0, 1), (0, -15, 1)]
    seen = readings(dispersion(sensors, sensors, SPEED * 1j ** np.arange(4)))
    assert seen / seen[0, 0] == pytest.approx(np.eye(4), abs=2e-3)


def test_directions_on_either_side_of_the_seam_do_not_average_to_their_opposite():
    times = np.arange(600.0)
    track = Track(times, SPEED * np.exp(1j * np.radians(np.where(times % 2, 359, 1))), 1.0)
    rose = Exposure.of(track, np.array([[270.0, 330.0]]), *np.array([[SPEED], [1], [1]]), 50.0).roses[0]
    assert (rose[:, [-1, 0, 1]].sum(axis=1) == pytest.approx(rose.sum(axis=1))) and rose.shape[1] == DIRECTIONS


def test_a_turn_of_the_air_is_a_turn_of_the_record():
    beams, turn = ([(10, -5, 1), (5, 12, 2)], [(14, 9, 1), (25, 3, 2)]), 4 * 2 * np.pi / DIRECTIONS
    turned = readings(dispersion(*beams, [SPEED]), AIR._replace(turn=turn))
    assert turned == pytest.approx(readings(dispersion(*beams, [SPEED * np.exp(1j * turn)])), rel=1e-8)


def test_the_adjoint_is_the_transpose():
    rng = np.random.default_rng(0)
    winds = SPEED * np.exp(1j * rng.normal(size=5))
    model = dispersion([(10, -5, 1), (5, 12, 0.5)], [(14, 9, 1), (25, 3, 6)], winds, turbulence=rng.uniform(0.5, 2, 5))
    views, seeds = rng.normal(size=view(model).shape), rng.normal(size=(*model.shape, 1))
    air = AIR._replace(turn=0.1)
    assert np.vdot(model.signals(views, air), seeds) == pytest.approx(np.vdot(views, model.adjoint(seeds, air)))


def test_the_mean_concentration_is_what_sensors_would_read():
    places = np.array([(12.0, 2.0), (20.0, 9.0)])
    sensors = np.c_[places, [1.5, 1.5]]
    model, air = (
        dispersion(sensors, sensors, SPEED * np.exp([0.1j, 0.5j]), turbulence=[0.7, 1.5]),
        AIR._replace(turn=0.1),
    )
    mean = model.mean_concentration(places, np.array([1.5]), air)[0]
    assert mean == pytest.approx(readings(model, air).mean(axis=0), rel=0.01)
