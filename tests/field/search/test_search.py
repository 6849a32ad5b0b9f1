"""The tape, the spells, and the pooling of explanations."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from pyadjoint import AdjFloat, taylor_test

from firedrake_leak import DiracMeasure
from firedrake_leak.field.search.alternatives import alternatives
from firedrake_leak.field.search.area import Area
from firedrake_leak.field.search.fitting import Fitter
from firedrake_leak.field.search.intervals import PLACE_ERROR, RATE_ERROR, centre_of, leak_of, pooled
from firedrake_leak.field.search.objective import Explanation
from firedrake_leak.field.search.posterior import Posterior
from firedrake_leak.field.search.spells import best_spell
from firedrake_leak.field.site import Site, area_of
from firedrake_leak.field.windows import windows_of
from firedrake_leak.survey.records import Equipment

AREA = Area(np.array([(-100.0, -100, 1), (100, 100, 1)]), np.zeros((2, 2)), 16)
ORIGIN = np.array([1000.0, 2000, 0])


def test_the_tape_has_the_right_derivatives(survey):
    angles = np.linspace(0, 2 * np.pi, len(survey.starts), endpoint=False)
    sensors = np.c_[30 + 25 * np.cos(angles), 27 + 25 * np.sin(angles), survey.starts[:, 2]]
    site, area = Site(replace(survey, starts=sensors, ends=sensors), windows_of(survey)), area_of(survey, 1)
    places = area.nodes[0, np.argsort(np.linalg.norm(area.nodes[0, :, :2], axis=1))[[3, 40, 90]]]
    x, fitter = (
        Explanation(places[:2], np.array([0.3, 0.1]), site.plume.prior.centre + 0.05),
        Fitter(site.objective, area),
    )
    added = DiracMeasure(area.region.space, places[[2, 0], :2], [0.1, 0.5])
    changes = [added, *map(AdjFloat, (0.05, -0.2, 0.05, 0.4))]
    assert taylor_test(fitter.functional, fitter.values(x), changes) > 1.9


def test_the_best_spell_is_the_best_of_all():
    gains = np.random.default_rng(0).normal(size=(20, 15))
    for row, best, start, stop in zip(gains, *best_spell(gains), strict=True):
        assert best == pytest.approx(max(row[i:j].sum() for i, j in combinations(range(16), 2)))
        assert best == pytest.approx(row[start:stop].sum())


def posterior(x, y, deviation=1e-4):
    """A leak of 1 kg/h, known to so many metres each way."""
    explanation = Explanation(np.array([(x, y, 1.0)]), np.ones(1), np.zeros(4))
    return Posterior(explanation, 2, np.diag([1e-8, deviation**2, deviation**2]), 1.0, 0.0, None, None)


def leaks_of(answer, rivals=(), equipment=()):
    (samples,) = pooled(answer, rivals, AREA, 1.0)
    return (leak_of(centre_of(answer, 0), samples, AREA, ORIGIN, equipment),)


def test_a_perfect_fit_keeps_the_errors_that_no_reading_shows():
    (leak,) = leaks_of(posterior(3, 4))
    assert (leak.x, leak.y) == (1003, 2004)
    assert leak.position_radius == pytest.approx(PLACE_ERROR * np.sqrt(-2 * np.log(0.05)), rel=0.02)
    assert np.log(leak.rate_interval) == pytest.approx(RATE_ERROR * np.array([-1.96, 1.96]), rel=0.02)


def test_an_explanation_that_fits_about_as_well_is_reported_and_widens_the_radius():
    answer, rival, poor, twin = posterior(0, 0), (posterior(30, 0), -1), (posterior(0, 60), -9), (posterior(1, 0), -0.5)
    (other,) = alternatives(answer, [twin, rival, poor], leaks_of)
    assert (other.leaks[0].x, other.probability) == pytest.approx((1030, 1 / (1 + np.e)))
    assert 30 < leaks_of(answer, [rival, poor])[0].position_radius < 33
    assert leaks_of(answer, [poor])[0].position_radius < 4


def test_equipment_draws_a_leak_that_is_near_it_and_rules_out_no_other_place():
    equipment = [Equipment("Tank", 1005, 2000, 1, 2), Equipment("Well", 960, 2040, 1, 2)]
    (near,), (far,) = (leaks_of(posterior(x, 0, 4.0), equipment=equipment) for x in (0, -60))
    assert near.equipment == "Tank" and near.equipment_probability > 0.9 and abs(near.x - 1005) < 1.5
    assert (far.equipment, far.x) == (None, 940)
