"""The field model's transport, against a march in plain finite volumes, the balance of mass and differences."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm

from firedrake_leak.field.simulation.weather import diffusivity, wind_profile
from firedrake_leak.field.transport.open_ground.plume import Parameters, Plume
from firedrake_leak.field.transport.open_ground.vertical import LADDER, vertical_modes
from firedrake_leak.field.transport.stability import COLUMNS, SurfaceLayer
from firedrake_leak.field.transport.wind import Trajectories
from tests.field.tables import table_of

SPEED, ROUGHNESS, LEAK, AIR = 6.0, 0.03, np.array([0.0, 0.0, 0.5]), np.array(Parameters(0, 0, 0, np.log(0.1)))
BEAMS = [(10, -5, 1), (5, 12, 0.5), (25, 2, 2)], [(14, 9, 1), (25, 3, 4), (25, 2, 2)]


@pytest.fixture
def plume(survey):
    """Makes the plume of these beams, with one period for each wind, far enough apart that none reaches the next.

    Any further arguments replace those parts of its table of observations.
    """

    def make(starts, ends, winds, /, stability=0.0, **changes):
        times, winds = 3000.0 * np.arange(len(winds)), np.asarray(winds, dtype=complex)
        wind = pd.DataFrame({"time": times, "east": winds.real, "north": winds.imag})
        wind = wind.assign(temperature=288.0, pressure=1e5)
        ends = {"starts": np.array(starts, dtype=float), "ends": np.array(ends, dtype=float)}
        site = replace(survey, **ends, wind=wind, wind_interval=600.0, wind_height=2.0, height=LEAK[2])
        layer = SurfaceLayer(np.full(len(times), stability), COLUMNS, ROUGHNESS, "given")
        made = Plume(site, replace(table_of(times, 600.0, winds, **ends), **changes), layer)
        made.ppm_per_unit_rate = site.ppm_per_unit_rate(times)
        return made

    return make


def wind_at(heights, stability):
    """In units of the speed at 2 m, with the friction velocity. These profiles are the simulator's."""
    friction = 1 / wind_profile(2.0, ROUGHNESS, stability)
    return friction * wind_profile(heights, ROUGHNESS, stability), friction


@pytest.mark.parametrize("stability", [-0.08, 0.0, 0.03])
def test_the_modes_equal_a_march_downwind_in_finite_volumes(stability):
    edges = 0.2 * np.expm1(np.linspace(0, np.log1p(50 / 0.2), 201))
    middles, source = (edges[1:] + edges[:-1]) / 2, 50
    wind, friction = wind_at(middles, stability)
    flows, steps = wind * np.diff(edges), np.diff(np.eye(200), axis=0)
    conductances = friction * diffusivity(edges[1:-1] + ROUGHNESS, stability) / np.diff(middles)
    marched = expm(-30 * (steps.T * conductances) @ steps / flows[:, None])[:, source] / flows[source]

    decays, modes = vertical_modes(50.0, 2.0, ROUGHNESS)
    rung = list(LADDER).index(stability)
    summed = modes(middles)[:, rung] @ (modes(middles[source])[rung] * np.exp(-30 * decays[rung]))
    assert summed == pytest.approx(marched, abs=0.02 * marched.max())


@pytest.mark.parametrize("stability", [-0.05, 0.0, 0.05])
def test_all_the_gas_crosses_a_circle_round_the_leak(plume, stability):
    heights, angles = 0.05 * np.expm1(np.linspace(0, np.log1p(12 / 0.05), 30)), np.linspace(-np.pi, np.pi, 121)[1:]
    sensors = [(20 * np.cos(angle), 20 * np.sin(angle), height) for height in heights for angle in angles]
    model = plume(sensors, sensors, [SPEED], stability)
    rings = model.response(LEAK, AIR).reshape(30, -1).mean(axis=1) * 2 * np.pi * 20 / model.ppm_per_unit_rate
    assert np.trapezoid(rings * SPEED * wind_at(heights, stability)[0], heights) == pytest.approx(1, abs=0.03)


def test_the_derivatives_in_the_place_and_the_air_are_the_differences(plume):
    model = plume(*BEAMS, SPEED * np.exp([0.1j, 0.5j, -0.2j]), stability=-0.02)
    at, steps = np.r_[0.3, -0.4, 0.8, AIR + 0.07], 1e-5 * np.eye(7)
    for derivative, step in zip(model.response(at[:3], at[3:], derivatives=True)[1:], steps, strict=True):
        ahead, behind = (model.response(*np.split(at + move, [3]))[0] for move in (step, -step))
        assert derivative == pytest.approx((ahead - behind) / 2e-5, abs=0.03 * abs(derivative).max())


def test_a_beam_reads_the_mean_of_sensors_along_it(plume):
    winds, (start, end) = SPEED * np.exp([0.4j, 0.8j]), (np.array(ends[1]) for ends in BEAMS)
    sensors = start + (end - start) * (np.arange(200)[:, None] + 0.5) / 200
    expected = plume(sensors, sensors, winds).response(LEAK, AIR).reshape(2, -1).mean(axis=1)
    assert plume([start], [end], winds).response(LEAK, AIR)[0] == pytest.approx(expected, rel=0.01)


def test_quick_footprints_and_the_mean_concentration_are_near_the_response(plume):
    model, points = plume(*BEAMS, SPEED * np.exp([0.1j, 0.5j])), np.array([(-5, 2, 2.0), LEAK])
    exact = np.concatenate([model.response(point, AIR) for point in points])
    assert model.footprints(points, AIR) == pytest.approx(exact, abs=0.04 * exact.max())
    mean = model.mean_concentration(LEAK, AIR, np.array([[25.0, 2.0]]), np.array([2.0]))
    assert mean[0, 0] == pytest.approx(exact[1, 2::3].mean(), rel=0.01)


def test_a_moving_instrument_reads_what_a_fixed_one_would_at_each_of_its_places(plume):
    """Its rows lie among those of a fixed beam. Any subset of the rows gives the same values, too."""
    track, winds = np.array([(15, 1, 1.0), (20, 9, 2.5), (12, -3, 1.5)]), SPEED * np.exp([0.1j, 0.5j, -0.2j])
    starts, ends = (np.r_[[beam[0]], track] for beam in BEAMS)
    fixed, same = plume(starts, ends, winds), np.array([0, 1, 4, 6, 8, 11])
    rows = {"period": np.repeat(range(3), 2), "path": np.array([0, 1, 0, 2, 0, 3]), "instrument": np.tile([0, 1], 3)}
    moving = plume(starts, ends, winds, instruments=1, ppm=np.zeros(6), bound=np.zeros(6), **rows)
    expected = fixed.response(LEAK, AIR, derivatives=True)[:, same]
    assert moving.response(LEAK, AIR, derivatives=True) == pytest.approx(expected, rel=1e-3)
    assert moving.response(LEAK, AIR, np.array([1, 2, 5])) == pytest.approx(expected[:1, [1, 2, 5]], rel=1e-3)
    places = np.array([(-5, 2, 0.5), LEAK])
    assert moving.footprints(places, AIR) == pytest.approx(fixed.footprints(places, AIR, same), rel=1e-3)


def test_gas_goes_the_way_the_air_moves_also_when_a_component_is_zero(plume):
    sensors = [(15, 0, 1), (0, 15, 1), (-15, 0, 1), (0, -15, 1)]
    seen = plume(sensors, sensors, SPEED * 1j ** np.arange(4)).response(LEAK, AIR).reshape(4, 4)
    assert seen / seen[0, 0] == pytest.approx(np.eye(4), abs=2e-3)


def test_directions_on_either_side_of_the_seam_do_not_average_to_their_opposite():
    times = np.arange(600.0)
    winds = SPEED * np.exp(1j * np.radians(np.where(times % 2, 179, -179)))
    paths = Trajectories.of(times, winds, 1.0, np.array([[270.0, 330.0]]), 50.0)
    assert np.cos(paths.headings) == pytest.approx(-1, abs=1e-3)


def test_a_turn_of_the_air_is_a_turn_of_the_record(plume):
    turned = plume(*BEAMS, [SPEED]).response(LEAK, np.add(AIR, [0.3, 0, 0, 0]))
    assert turned == pytest.approx(plume(*BEAMS, [SPEED * np.exp(0.3j)]).response(LEAK, AIR), rel=1e-8)


@pytest.mark.parametrize("name", ["prairie-day", "prairie-night"])
def test_prairie_grass_cross_wind_integrals_with_nothing_fitted(cases, name):
    from benchmarks.prairie_grass import measured_over_modelled

    ratios = measured_over_modelled(name)
    assert ((ratios.mean(axis=0) > 0.7) & (ratios.mean(axis=0) < 1.3)).all()
