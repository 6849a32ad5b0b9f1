"""The tape, the scan for events, and the pooling of explanations."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from mpi4py import MPI
from pyadjoint import AdjFloat, Control, ReducedFunctional, taylor_test

from firedrake_leak import DiracMeasure
from firedrake_leak.field.fitting import ObjectiveBlock
from firedrake_leak.field.joining import _without_needless_events
from firedrake_leak.field.model import Model
from firedrake_leak.field.observations import observe
from firedrake_leak.field.posterior import Posterior, Rival
from firedrake_leak.field.sampling import CORE, Sampler
from firedrake_leak.field.scan import _best_events
from firedrake_leak.field.search import Search
from firedrake_leak.field.simulation import intermittent
from firedrake_leak.field.sources import Explanation, Source
from firedrake_leak.field.steady import SteadyEstimates
from firedrake_leak.model.readings import record
from firedrake_leak.running import private_tape
from firedrake_leak.survey.records import Equipment


def steady(model, place, rate):
    return Source("leak", np.array(place, dtype=float), np.array([[0, model.periods]]), np.array([rate]))


@pytest.fixture(scope="module")
def objective(survey):
    """That of point sensors, whose footprints are exact. It is linearised at no gas, so no test sits on that point."""
    angles = np.linspace(0, 2 * np.pi, len(survey.starts), endpoint=False)
    sensors = np.c_[30 + 25 * np.cos(angles), 27 + 25 * np.sin(angles), survey.starts[:, 2]]
    survey = replace(survey, starts=sensors, ends=sensors)
    model = Model(survey, observe(survey))
    return Posterior(model, model.first_explanation(), model.noise.first_guess()).objective


def test_the_tape_has_the_right_derivatives(objective):
    model = objective.model
    nodes = ObjectiveBlock(objective, model.first_explanation()).region.nodes()
    places = nodes[np.argsort(np.linalg.norm(nodes - [29, 26, 0], axis=1))[[0, 5]]]  # the adjoint is exact at nodes
    leaks = steady(model, places[0], 0.3), steady(model, places[1], 0.1)
    block = ObjectiveBlock(objective, Explanation(leaks, model.centre + 0.05))
    with private_tape():
        value = record(block, block.controls, block.recompute_component(block.controls))
        functional = ReducedFunctional(value, list(map(Control, block.controls)))
    added = DiracMeasure(block.region.space, block.region.points(places), [0.1, 0.02])
    changes = [added, *map(AdjFloat, np.resize([0.01, -0.04, 0.01, 0.08], len(model.centre)))]
    assert taylor_test(functional, block.controls, changes) > 1.9


def test_the_gradient_holds_for_every_kind_of_source_and_for_histories(objective):
    model, events = objective.model, np.array([[0, 12], [12, 20], [26, 40]])
    sources = (
        Source("leak", np.array([27.0, 21.0, 0.3]), events, np.array([0.3, 0.8, 0.2])),
        Source("off site", np.array([-30.0, 10.0, 0.3]), events[1:], np.array([2.0, 1.0])),
        Source("sensor", np.full(3, np.nan), events[:1], np.array([0.1]), 2),
    )
    x = Explanation(sources, model.centre + 0.05)
    differences = [
        (objective(x.at(x.vector() + step)) - objective(x.at(x.vector() - step))) / 2e-6
        for step in 1e-6 * np.eye(len(x.vector()))
    ]
    assert objective.quadratic(x)[0] == pytest.approx(differences, rel=1e-3, abs=1e-4)


def test_the_best_event_of_a_scan_is_the_best_of_all():
    rng = np.random.default_rng(0)
    table, weights, residuals = rng.uniform(0.5, 1, (20, 45)), rng.uniform(1, 2, 45), rng.normal(size=45)

    def fitted(response, first, last):
        """The gain and the rate of weighted least squares in these periods, each of three rows."""
        column, target = (np.sqrt(weights) * each for each in (response, residuals))
        column = column * (np.arange(45) // 3 >= first) * (np.arange(45) // 3 < last)
        rate = max(np.linalg.lstsq(column[:, None], target)[0][0], 0)
        return (target @ target - (target - rate * column) @ (target - rate * column)) / 2, rate

    found = _best_events(table, weights * residuals, weights, np.arange(16), 3 * np.arange(16))
    for response, gain, rate, event in zip(table, *found, strict=True):
        best = max(fitted(response, *span) for span in combinations(range(16), 2))
        assert (gain, rate) == pytest.approx(best, rel=0.02)  # the scan damps responses that are faint
        assert fitted(response, *event)[0] == pytest.approx(best[0], rel=0.02)


def wide_model(survey, equipment=()):
    """A site of 200 m by 200 m in a fresh wind."""
    survey = replace(survey, x=(-100.0, 100.0), y=(-100.0, 100.0), equipment=equipment)
    model = Model(survey, observe(survey))
    model.weak_turbulence[:] = 1
    return model


@pytest.fixture(scope="module")
def model(survey):
    return wide_model(survey)


def posterior(model, x, y, deviation=1e-4):
    """A leak of 1 kg/h that is known to so many metres each way."""
    made = Posterior(model, Explanation((steady(model, (x, y, 0.3), 1.0),), model.centre), model.noise.first_guess())
    made.covariance = np.diag(np.r_[1e-4, deviation, deviation, 1e-4, 1e-4 + 0 * model.centre] ** 2)
    return made


def leak_of(answer, rivals=()):
    (leak,) = SteadyEstimates(answer, rivals, 1.0).leaks
    return leak


def test_a_perfect_fit_keeps_the_errors_that_no_reading_shows(model):
    leak, error = leak_of(posterior(model, 3, 4)), model.transport.error
    assert (leak.x, leak.y) == (3, 4)
    assert leak.position_radius == pytest.approx(error.place * np.sqrt(-2 * np.log(0.05)), rel=0.02)
    assert np.log(leak.rate_interval) == pytest.approx(error.rate * np.array([-1.96, 1.96]), rel=0.02)


def test_an_explanation_that_fits_about_as_well_is_reported_and_widens_the_radius(model):
    answer = posterior(model, 0, 0)
    rival, poor, twin = (Rival(posterior(model, x, y), odds) for x, y, odds in [(30, 0, -1), (0, 60, -9), (1, 0, -0.5)])
    (other,) = SteadyEstimates(answer, [twin, rival, poor], 1.0).alternatives()
    assert (other.leaks[0].x, other.probability) == pytest.approx((30, 1 / (1 + np.e)))
    assert 30 < leak_of(answer, [rival, poor]).position_radius < 33
    assert leak_of(answer, [poor]).position_radius < 4


def test_equipment_draws_a_leak_that_is_near_it_and_rules_out_no_other_place(survey):
    model = wide_model(survey, (Equipment("Tank", 5, 0, 1, 2), Equipment("Well", -40, 40, 1, 2)))
    near, far = (leak_of(posterior(model, x, 0, deviation=4.0)) for x in (0, -60))
    assert near.equipment == "Tank" and near.equipment_probability > 0.9 and abs(near.x - 5) < 1.5
    assert (far.equipment, far.x) == (None, -60)


@pytest.fixture(scope="module")
def downwind(survey):
    """A posterior for a steady wind along x, and for sensors that all stand 30 m downwind of (10, 27)."""
    sensors = np.tile([40.0, 27.0, 1.6], (len(survey.starts), 1))
    wind = survey.wind.assign(east=3.0, north=np.random.default_rng(0).normal(0, 0.3, len(survey.wind)))
    survey = replace(survey, starts=sensors, ends=sensors, wind=wind)
    model = Model(survey, observe(survey))
    return lambda *sources: Posterior(model, Explanation(sources, model.centre), model.noise.first_guess())


def test_gas_from_a_plume_s_fringe_may_mean_as_little_as_gas_from_its_core(downwind):
    """The depth of the fringe is found by turning the wind. Here the leak is moved round the sensors instead."""
    model = downwind().model
    core, fringe = (steady(model, [40 - 30 * np.cos(a), 27 - 30 * np.sin(a), 0.3], 1.0) for a in np.radians([0, 40]))
    ratio = model.response(core, model.centre).max() / model.response(fringe, model.centre).max()
    assert ratio > 20
    assert Sampler(downwind(core))._beyond_core(core) == [0]
    assert Sampler(downwind(fringe))._beyond_core(fringe) + CORE == pytest.approx([np.log(ratio)], abs=0.5)


def test_an_event_for_which_the_readings_hold_no_gas_is_dropped(make_survey, true_leak):
    survey = make_survey([intermittent(true_leak.x, true_leak.y, [(0, 0.5, true_leak.rate)])], duration=3600)
    model = Model(survey, observe(survey))
    search = Search(model, MPI.COMM_SELF, steady=False)
    search.run()
    (leak,) = search.answer.x.leaks
    trailing = replace(leak, events=np.r_[leak.events, [[50, model.periods]]], rates=np.r_[leak.rates, 0.001])
    answer = _without_needless_events(Posterior(model, search.answer.x.but([leak], [trailing]), search.answer.noise))
    np.testing.assert_array_equal(answer.x.leaks[0].events, leak.events)
