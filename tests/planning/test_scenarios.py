"""The planner's short cuts, against the calculations that they stand for."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from mpi4py import MPI

from firedrake_leak.field.detection import planned_likelihood
from firedrake_leak.field.model import Model
from firedrake_leak.field.observations import observe
from firedrake_leak.field.simulation import Weather, simulate
from firedrake_leak.planning.climate import climate_of
from firedrake_leak.planning.design import scenarios_of
from firedrake_leak.planning.scenarios import _eliminated, circle_radius
from firedrake_leak.result.plan import Request

SENSORS = [(60, 5, 2), (60, 35, 2), (30, 40, 2), (30, 0, 2)]
PLACES = np.array([(10, 10, 1), (20, 30, 1), (35, 15, 1), (5, 25, 1)], dtype=float)


@pytest.fixture(scope="module")
def minutes():
    options = {"duration": 8 * 3600, "wind_interval": 60, "reading_interval": 60, "weather": Weather(3, 260, 100)}
    survey = simulate(SENSORS, x=(0, 60), y=(0, 40), height=1, **options)
    return replace(survey, readings=survey.readings[:0])


def evidence(survey, rate):
    scenarios = scenarios_of(survey, Request(rate=rate, noise=0.1, hours=8), None, MPI.COMM_SELF)
    return np.array([each.evidence.sum() for each in scenarios.learnt(PLACES, np.arange(4), 1, placing=False)])


def test_the_evidence_of_a_weak_leak_is_about_that_of_the_whole_likelihood(minutes):
    clean_hour = minutes.wind[:60].assign(time=minutes.wind["time"][:60] - 3600)  # the leak is seen to start
    longer = replace(minutes, wind=pd.concat([clean_hour, minutes.wind], ignore_index=True))
    model, rate = Model(longer, data := observe(longer, planned=True)), 0.01
    signals = rate * model.transport.footprints(PLACES, model.centre).astype(float) * (data.period >= 60)
    exact = np.diag(planned_likelihood(model, 0.1)(np.zeros(len(data))).information(signals.T))
    assert np.log(evidence(minutes, rate) / exact) == pytest.approx(0, abs=np.log(1.6))


@pytest.mark.parametrize("rate", [0.05, 2.0])
def test_hourly_means_of_the_wind_give_about_the_same_evidence(minutes, rate):
    hourly = replace(minutes, wind=minutes.wind.groupby(np.arange(480) // 60).mean(), wind_interval=3600.0)
    assert np.log(evidence(hourly, rate) / evidence(minutes, rate)) == pytest.approx(0, abs=np.log(1.5))


def test_calms_have_no_readings_and_gaps_are_closed_up(site):
    survey = site(hours=48, speed=np.where(np.arange(48) < 12, 0.2, 3.0), beams={"A": (60, 20, 2)})
    climate = climate_of(replace(survey, wind=survey.wind.drop(range(30, 38))), hours=12)
    assert climate.readings.sum(axis=1).tolist() == [0] * 12 + [60] * 28
    assert (climate.hours, climate.calm) == pytest.approx((40, 0.3))


def test_an_error_of_a_sensors_own_adds_to_the_covariance():
    root = np.random.default_rng(0).normal(size=(4, 6))
    information, upper = root @ root.T, np.triu_indices(4)
    left = _eliminated(dict(zip(zip(*upper, strict=True), information[upper], strict=True)), 2, 0.3)
    assert list(left.values()) == pytest.approx(
        np.linalg.inv(np.linalg.inv(information) + np.diag([0, 0, 0.3, 0]))[upper]
    )


@pytest.mark.parametrize("shorter", [0, 0.1, 0.4, 1])
def test_the_circle_holds_95_percent(shorter):
    distances = np.hypot(*np.random.default_rng(0).normal(size=(2, 100_000)) * np.sqrt([[1], [shorter]]))
    assert circle_radius(1, shorter) == pytest.approx(np.quantile(distances, 0.95), rel=0.05)
