"""The transport among buildings, and `predict`."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from firedrake_leak import predict
from firedrake_leak.field.observations import observe
from firedrake_leak.field.transport.buildings import plume
from firedrake_leak.field.transport.buildings.grid import DIRECTIONS
from firedrake_leak.field.transport.buildings.pictures import PrevailingFlow
from firedrake_leak.field.transport.choice import transport_for
from firedrake_leak.field.transport.stability import surface_layer

pytestmark = pytest.mark.usefixtures("coarse_buildings")

IN_CAVITY, ON_ROOF, UPWIND = np.array([(6.3, 1.1, 1.2), (0.4, -0.7, 6.3), (-20.0, 9.0, 1.0)])


def transport_of(survey):
    observations = observe(survey)
    transport = transport_for(survey, observations, surface_layer(survey, observations.spans, observations.speeds))
    return transport, np.array([unknown.centre for unknown in transport.unknowns])


def strong(ppm):
    return ppm > 0.1 * ppm.max()


@pytest.mark.parametrize("place", [IN_CAVITY, ON_ROOF, UPWIND])
def test_derivatives_match_differences(shed, place):
    transport, parameters = transport_of(shed)
    at = np.r_[place, parameters + np.array([0.03, 0.1, -0.2, 0.1, 0.2])]
    derivatives = transport.response(at[:3], at[3:], derivatives=True)
    np.testing.assert_allclose(derivatives[:1], transport.response(at[:3], at[3:]))
    for derivative, step in zip(derivatives[1:], 1e-5 * np.eye(len(at)), strict=True):
        above, below = (transport.response(each[:3], each[3:])[0] for each in (at + step, at - step))
        np.testing.assert_allclose(derivative, (above - below) / 2e-5, rtol=1e-2, atol=1e-6 * derivatives[0].max())


def test_footprints_responses_and_forward_solves_agree(shed):
    (transport, parameters), places = transport_of(shed), np.array([IN_CAVITY, ON_ROOF, UPWIND])
    responses = np.vstack([transport.response(place, parameters) for place in places])
    for rows in (slice(None), slice(3, 6), np.array([0, 4, 8])):
        np.testing.assert_allclose(transport.footprints(places, parameters, rows), responses[:, rows], rtol=0.05)
        np.testing.assert_allclose(transport.response(ON_ROOF, parameters, rows)[0], responses[1, rows])
    for forward, adjoint in zip(transport.forward(places, parameters), responses, strict=True):
        np.testing.assert_allclose(forward[strong(adjoint)], adjoint[strong(adjoint)], rtol=0.15)


def test_the_mean_concentration_is_the_mean_of_the_readings(shed):
    transport, parameters = transport_of(shed)
    ground = np.r_[shed.starts[:2, :2], [(0, 0)]]
    means = transport.mean_concentration(IN_CAVITY, parameters, ground, np.array([2.0]))[:, 0]
    np.testing.assert_allclose(means[:2], predict(shed, IN_CAVITY, 1).reshape(-1, 3).mean(axis=0)[:2], rtol=0.05)
    assert means[2] == 0


def test_a_leak_may_be_on_a_roof_or_at_a_wall_but_not_inside(shed):
    places = np.array([(0, 0, 6), (4, 0, 1), (3.5, 0, 1), (0, 0, 5.5)])
    assert transport_of(shed)[0].allowed(places).tolist() == [True, True, False, False]


@pytest.mark.parametrize("obukhov", [np.inf, 25.0, -15.0])
def test_a_negligible_building_leaves_the_open_ground_plume(box, make_site, obukhov):
    sensors = [(x, y, z) for x in (-10, 20, 80) for y in (-4, 0, 6) for z in (1, 4)]
    survey = make_site([box(0, 1, 0.4, 0.4, 0.4)], sensors)
    survey = replace(survey, wind=survey.wind.assign(obukhov=obukhov))
    ours, open_ground = (predict(each, [(-20, 0, 1)], [1]) for each in (survey, replace(survey, buildings=())))
    seen = open_ground > 0.01 * open_ground.max()
    assert seen.sum() > 25
    np.testing.assert_allclose(ours[seen], open_ground[seen], rtol=0.25)


def test_a_small_wake_is_alike_at_and_between_the_directions_that_are_solved(box, make_site):
    def read(degrees):
        sensor, source = np.array([40, -20]) * np.exp(1j * np.radians(degrees))
        survey = make_site([box(0, 0, 2, 2, 2)], [(sensor.real, sensor.imag, 2)], headings=(degrees, degrees))
        return predict(survey, (source.real, source.imag, 1), 1)[0]

    assert read(180 / DIRECTIONS) == pytest.approx(read(0), rel=0.2)


def test_a_cavity_carries_gas_upwind_and_down_from_a_roof(box, make_site):
    survey = make_site([box(0, 0, 8, 10, 6)], [(5, 0, 1)], headings=(0, 0))
    for place in ((10, 0, 1), ON_ROOF):
        assert predict(survey, place, 1)[0] > 1 > 20 * predict(replace(survey, buildings=()), place, 1)[0]


def test_speed_stability_and_swings_act_on_a_wake_as_on_open_ground(box, make_site, monkeypatch):
    monkeypatch.setattr(plume, "SWING", np.radians(40))
    survey = make_site([box(0, 0, 8, 10, 6)], [(100, 0, 2), (100, 40, 2)], headings=(0, 0))

    def read(**columns):
        return predict(replace(survey, wind=survey.wind.assign(**columns)), IN_CAVITY, 1)[:2]

    assert read(east=8.0)[0] == pytest.approx(read()[0] / 2, rel=0.02)
    assert read(obukhov=20.0)[0] > 1.3 * read()[0] > 1.3**2 * read(obukhov=-10.0)[0]
    narrow, wide = read(direction_sd=0.1), read(direction_sd=0.3)
    assert wide[0] < 0.7 * narrow[0]
    assert wide[1] > 3 * narrow[1]


def test_a_site_that_is_turned_and_moved_gives_the_same_readings(box, make_site):
    def read(angle, origin):
        def moved(x, y):
            place = origin + complex(x, y) * np.exp(1j * np.radians(angle))
            return place.real, place.imag

        area = {"x": (origin.real - 30, origin.real + 30), "y": (origin.imag - 30, origin.imag + 30)}
        sensors = [(*moved(20, 6), 2), (*moved(20, -6), 2)]
        survey = make_site([box(*moved(0, 0), 14, 5, 6, 50 + angle)], sensors, headings=(angle, angle + 5), **area)
        return predict(survey, (*moved(6, 1), 1), 1)

    np.testing.assert_allclose(read(127.5, 500_000 + 5_700_000j), read(0, 0j), rtol=0.03)


def test_two_overlapping_buildings_act_as_their_union(shed, box):
    halves = replace(shed, buildings=(box(0, -2, 8, 6, 6, name="A"), box(0, 2, 8, 6, 6, name="B")))
    np.testing.assert_allclose(predict(halves, IN_CAVITY, 1), predict(shed, IN_CAVITY, 1), rtol=0.01)


def test_a_moving_instrument_borrows_from_a_few_anchors(shed):
    """Forward solves, which are sampled at each position itself, say what the interpolation should give."""
    times = np.linspace(0, 1200, 1500)
    track = {"time": times, "beam": 0, "ppm": 2.0, "x": 30.0, "y": 20 * np.sin(times / 30), "z": 2.0}
    survey = replace(shed, readings=pd.DataFrame(track), reading_interval=0.8, beam_names=("walker",))
    survey = replace(survey, starts=shed.starts[:1], ends=shed.starts[:1])
    transport, parameters = transport_of(survey)
    assert len(plume.footprints_of(survey).solutions.paths) < 15
    exact, borrowed = transport.forward(IN_CAVITY[None], parameters)[0], transport.response(IN_CAVITY, parameters)[0]
    assert abs(borrowed - exact).max() < 0.12 * exact.max()
    assert borrowed.sum() == pytest.approx(exact.sum(), rel=0.1)


def test_the_picture_shows_the_wind_round_the_building_and_the_gas_behind_it(shed):
    northward = replace(shed, wind=shed.wind.assign(east=0.0, north=4.0))
    flow = PrevailingFlow(northward, np.array([(0.0, 8.0, 1.0)]), np.array([2.0]))
    ppm, wind, inside = flow.at(np.array([(0, 20, 2), (0, -40, 10), (0, 0, 2), (0, 8, 2)], dtype=float))
    assert ppm[0] > 1 > 1e-3 > ppm[1]
    assert wind[1] == pytest.approx([0, 4, 0], abs=0.2)
    assert wind[3, 1] < 0
    assert inside.tolist() == [False, False, True, False]
    picture = flow.map()
    assert (picture.bearing, picture.speed) == pytest.approx((180, 4))
    assert np.isnan(picture.ppm).sum() * np.ptp(picture.x[:2]) * np.ptp(picture.y[:2]) == pytest.approx(80, rel=0.2)


def test_predict_is_linear_and_follows_the_order_of_the_readings(shed):
    flat = replace(shed, buildings=())
    first, second = predict(flat, UPWIND, 1), predict(flat, IN_CAVITY, 1)
    np.testing.assert_allclose(predict(flat, [UPWIND, IN_CAVITY], [2, 3]), 2 * first + 3 * second)
    np.testing.assert_allclose(predict(replace(flat, readings=flat.readings[::-1]), UPWIND, 1), first[::-1])
    transport, parameters = transport_of(flat)
    np.testing.assert_allclose(first, transport.response(UPWIND, parameters)[0])
    assert predict(shed, [], []).tolist() == [0] * 9


@pytest.mark.parametrize(
    ("points", "rates", "message"),
    [
        ([(0, 0, 1)], [1], "inside building 'B'"),
        ([(9, 0)], [1], r"shape \(leaks, 3\)"),
        ([(9, 0, 1)], [1, 2], r"shape \(leaks,\)"),
        ([(9, 0, -1)], [1], "a height outside"),
        ([(9, np.nan, 1)], [1], "not within 2 km"),
        ([(9, 0, 1)], [-1], "a rate that is negative"),
    ],
)
def test_predict_refuses_bad_leaks(shed, points, rates, message):
    with pytest.raises(ValueError, match=message):
        predict(shed, points, rates)
