"""The steps from sightings to events, each against something independent of it."""

import json
from dataclasses import asdict
from itertools import pairwise, product
from types import SimpleNamespace

import numpy as np
import pytest

from firedrake_leak.field.monitoring.doubts import doubted
from firedrake_leak.field.monitoring.grouping import group
from firedrake_leak.field.monitoring.history import cheapest_path
from firedrake_leak.field.monitoring.pieces import Findings
from firedrake_leak.field.monitoring.remarks import about_sensors
from firedrake_leak.field.monitoring.sightings import NONE, SIGHTING, blurred
from firedrake_leak.field.search.area import Area
from firedrake_leak.field.transport.plume import PRIOR
from firedrake_leak.result import Signal

AREA = Area(np.array([[-50.0, -50, 1], [50, 50, 1]]), np.array([[30.0, 0], [30, 0]]), 16)


@pytest.mark.parametrize("seed", range(5))
def test_the_cheapest_path_is_that_of_a_full_search(seed):
    costs = np.random.default_rng(seed).uniform(0, 5, (6, 3))

    def total(path):
        prices = (0 if new in (0, old) else 1.0 if old else 2.5 for old, new in pairwise((0, *path)))
        return costs[range(6), path].sum() + sum(prices)

    assert tuple(cheapest_path(costs, 2.5, 1.0)) == min(product(range(3), repeat=6), key=total)


def test_blurring_adds_covariances_and_keeps_the_mean():
    first, second = (each @ each.T for each in np.random.default_rng(0).normal(size=(2, 4, 6)))
    mean, information = np.arange(4.0), np.linalg.inv(first)
    result = blurred(np.c_[information, -information @ mean], second)
    np.testing.assert_allclose(np.linalg.inv(result[:, :-1]), first + second)
    np.testing.assert_allclose(-(first + second) @ result[:, -1], mean, atol=1e-10)


def sighted(place, heading, turn, odds=100.0):
    """What a sensor 40 m downwind says: the place, but for a swing about itself with the wind's error."""
    along, across = np.array([[np.cos(heading), np.sin(heading)], [-np.sin(heading), np.cos(heading)]])
    rows = np.array([np.r_[across, 0, 40, 0, 0, 0] / 0.3, np.r_[along, 0, 0, 0, 0, 0] / 2, np.eye(7)[2]])
    row = np.zeros((), SIGHTING)
    row["precision"], row["odds"], row["sure"] = rows.T @ rows, odds, odds > 10
    row["pull"] = row["precision"] @ np.r_[place, 1, turn, 0, 0, 0]
    return row


def test_leaks_seen_in_several_winds_show_the_anemometer_s_error_and_doubtful_sightings_found_none():
    places, turn = [(-20, 10), (15, -5)], np.radians(9)
    sure = [sighted(place, heading, turn) for place in places for heading in (0, 2, 4)]
    table = np.array([*sure, sighted(places[0], 1, turn, odds=1), sighted((0, 40), 1, turn, odds=5)])
    sources, air, _ = group(table, PRIOR._replace(scale=np.nan_to_num(PRIOR.scale, nan=0.3)), AREA)
    sources.sort(key=lambda source: source.place[0])
    np.testing.assert_allclose([source.place[:2] for source in sources], places, atol=0.2)
    assert [len(source.sightings) for source in sources] == [4, 3] and air[0] == pytest.approx(turn, rel=0.02)


WESTERLY, EASTERLY = (Signal("off site", "", "", bearing=bearing, ppm=1.0) for bearing in (260, 90))
QUIRK = Signal("sensor", "", "", beam="S", ppm=1.0)


@pytest.mark.parametrize(
    ("place", "ppm", "witness", "signals", "sure"),
    [
        ((-49, 0), 2, NONE, [WESTERLY], False),
        ((-49, 0), 2, NONE, [EASTERLY], True),
        ((-49, 0), 20, NONE, [WESTERLY], True),
        ((-20, 0), 2, NONE, [WESTERLY], True),
        ((0, 0), 2, 0, [QUIRK, QUIRK], False),
        ((0, 0), 2, 0, [QUIRK], True),
        ((0, 0), 2, NONE, [QUIRK, QUIRK], True),
        ((28, 1), 2, 0, [], False),
        ((28, 1), 40, 0, [], True),
    ],
)
def test_what_the_next_piece_shows_casts_doubt_on_gas_that_is_like_it(place, ppm, witness, signals, sure):
    table = np.zeros(1, SIGHTING)
    table["fitted"][0, :2], table["ppm"], table["witness"], table["end"], table["sure"] = place, ppm, witness, 60, True
    windows = SimpleNamespace(times=np.array([30.0]), velocity=np.array([3 + 0j]), readings=np.array([[2.0]]))
    piece = SimpleNamespace(windows=windows, survey=SimpleNamespace(beam_names=["S"]))
    empty = Findings(*[np.empty(0)] * len(Findings._fields))._replace(sightings=table[:0])
    findings = [empty._replace(sightings=table), empty._replace(signals=[json.dumps(asdict(each)) for each in signals])]
    assert doubted([piece, piece], findings, AREA)[0].sightings["sure"].tolist() == [sure]


def test_sensors_that_have_lately_stopped_or_stuck_are_named():
    times, readings = 60.0 * np.arange(600), np.random.default_rng(0).normal(2, 0.1, (600, 4))
    readings[400:, 0], readings[400:, 1], readings[:500, 2], readings[500:, 3] = np.nan, 2.1, np.nan, 2.1
    silent, stuck = about_sensors(SimpleNamespace(times=times, readings=readings), "ABCD")
    assert "no reading from A, so" in silent and "readings of B never" in stuck
