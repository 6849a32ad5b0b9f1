"""Ids from one answer to the next."""

from dataclasses import replace

import numpy as np
import pytest

from firedrake_leak.field.simulation import intermittent
from firedrake_leak.history.ids import Register
from firedrake_leak.result import Site
from firedrake_leak.survey.coordinates import convert

POINTS = np.zeros((1, 3))
SITE = Site(kind="field", name="Pad", beam_names=("S",), starts=POINTS, ends=POINTS, x=(0, 100), y=(0, 100))


def leak(x, *hours, radius=3.0):
    return replace(intermittent(x, 50, [(*span, 1.0) for span in hours]), position_radius=radius)


def identify(register, answer, earlier=(), site=SITE, settled=()):
    leaks, register = register.moved_to(site.crs).identify_leaks(answer, site, earlier, (-np.inf, np.inf), settled)
    return register.identify_events(leaks)


def last_ids(*answers):
    """For each leak of the last answer, by its x: its id, and those of its events."""
    leaks, register = (), Register()
    for answer in answers:
        leaks, register = identify(register, answer, leaks)
    return {each.x: (each.id, [event.id for event in each.events]) for each in leaks}


TWO = [leak(70, (2, 3)), leak(20, (0, 1), (5, 6))]


@pytest.mark.parametrize(
    ("later", "ids"),
    [
        pytest.param([], {20: (1, [1, 3]), 70: (2, [2])}, id="in order of time"),
        pytest.param([[leak(22, (0.1, 1), (5, 30)), leak(69, (2, 3), (8, 9))]], {22: (1, [1, 3]), 69: (2, [2, 4])}),
        pytest.param([[leak(45, (-2, -1)), *TWO]], {45: (3, [4]), 20: (1, [1, 3]), 70: (2, [2])}, id="an earlier one"),
        pytest.param([[TWO[1], leak(95, (2, 3), (7, 20))]], {20: (1, [1, 3]), 95: (2, [2, 4])}, id="moved far"),
        pytest.param([[TWO[1], leak(45, (8, 9))]], {20: (1, [1, 3]), 45: (3, [4])}, id="never used again"),
        pytest.param([[], TWO], {20: (1, [1, 3]), 70: (2, [2])}, id="gone and back"),
        pytest.param([[leak(20, (0, 1), (2, 3), (5, 6))]], {20: (1, [1, 2, 3])}, id="two leaks were one"),
        pytest.param([[leak(20, (0, 1), (5, 5.8), (5.8, 9))]], {20: (1, [1, 3, 4])}, id="a step"),
        pytest.param([[leak(20, (0, 1), (5, 6)), leak(24, (5, 6))]], {20: (1, [1, 3]), 24: (3, [4])}, id="a twin"),
    ],
)
def test_ids_follow_the_gas(later, ids):
    assert last_ids(TWO, *later) == ids


def test_leaks_that_flow_together_are_told_apart_by_place():
    first, second = [leak(20, (0, 5)), leak(30, (0.1, 5))], [leak(29, (0, 6)), leak(21, (0.1, 6))]
    assert last_ids(first, second) == {21: (1, [1]), 29: (2, [2])}


def test_a_leak_that_could_be_anywhere_does_not_claim_one_across_the_site():
    assert last_ids([leak(10, (0, 1), radius=np.inf)], [leak(90, (5, 6))]) == {90: (2, [2])}


def test_places_are_carried_into_a_new_coordinate_system():
    old, new = (f"+proj=aeqd +lat_0=50 +lon_0={longitude}" for longitude in (0, 0.001))
    _, register = identify(Register(), [leak(20, (0, 1))], site=replace(SITE, crs=old))
    moved = leak(float(convert(20, 50, old, new)[0]), (5, 6))
    leaks, _ = identify(register, [leak(20, (3, 4)), moved], site=replace(SITE, crs=new))
    assert {each.x: each.id for each in leaks} == {moved.x: 1, 20: 2}


@pytest.mark.parametrize(
    ("fresh", "number"),
    [
        pytest.param(leak(22, (50, 51)), 1, id="as sure"),
        pytest.param(leak(22, (50, 51), radius=9), 1, id="less sure, but centred on it"),
        pytest.param(leak(28, (50, 51), radius=9), 2, id="less sure, and beside it"),
        pytest.param(leak(22, (50, 51), radius=20), 2, id="too vague"),
        pytest.param(leak(22, (0, 60), radius=20), 1, id="vague, but its gas goes on"),
        pytest.param(leak(60, (0, 1)), 2, id="the same times elsewhere"),
    ],
)
def test_a_settled_leak_takes_only_what_is_surely_its_own(fresh, number):
    settled, register = identify(Register(), [leak(20, (0, 1))])
    assert identify(register, [fresh], settled, settled=settled)[0][0].id == number
