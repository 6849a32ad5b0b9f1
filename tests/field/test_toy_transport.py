"""Both commands on a second transport, of which the search knows nothing."""

from dataclasses import replace

import numpy as np
import pytest

from firedrake_leak.cli import main
from firedrake_leak.field import prediction
from firedrake_leak.field.observations import observe
from firedrake_leak.field.simulation import START
from firedrake_leak.field.transport import choice
from firedrake_leak.field.transport.interface import ALL_ROWS, NORTH_ERROR, ModelError, Unknown
from firedrake_leak.result import Result
from firedrake_leak.survey import write_survey
from tests.field.sites import FENCE, check_holds

TRUE_PARAMETERS, POND = np.array([0.05, np.log(9.0)]), (45.0, 40.0, 8.0)


class Sideways:
    """Gas leaves at right angles to the wind, as no plume does, and no leak can be in a pond. It has two unknowns."""

    unknowns = (NORTH_ERROR, Unknown("sharpness of the fan", "", 1.0, True, np.log(6.0), 0.5, 30.0, 2.0))
    error = ModelError(gain=0.03, direction=0.01, rate=0.05, place=0.3, height=0.3)

    def __init__(self, survey, observations, layer=None):
        self._sensors = observations.starts[observations.path, :2] @ [1, 1j]
        self._headings = np.angle(observations.velocity)[observations.period] + np.pi / 2

    def footprints(self, places, parameters, rows=ALL_ROWS):
        return self._at(places, parameters, rows).astype(np.float32)

    def response(self, place, parameters, rows=ALL_ROWS, derivatives=False):
        def moved(step):
            return self._at(place[None] + step[:3], parameters + step[3:], rows)[0]

        steps = 1e-6 * np.eye(5)[: 5 * derivatives]
        return np.array([moved(np.zeros(5)), *((moved(step) - moved(-step)) / 2e-6 for step in steps)])

    def allowed(self, places):
        return np.hypot(*(places[:, :2] - POND[:2]).T) > POND[2]

    def _at(self, places, parameters, rows):
        offsets = self._sensors[rows] - (places[:, :2] @ [1, 1j])[:, None]
        off = np.angle(offsets) - self._headings[rows] - parameters[0]
        return 60 / (abs(offsets) + 2) * np.exp(np.exp(parameters[1]) * (np.cos(off) - 1))


@pytest.fixture
def run(make_survey, true_leak, tmp_path, monkeypatch):
    """Runs a command on three hours of the toy's readings, with a leak that starts so many hours in."""
    monkeypatch.setattr(choice, "transport_for", Sideways)
    monkeypatch.setattr(prediction, "transport_for", Sideways, raising=False)

    def run(command, start):
        survey = make_survey([], **FENCE)
        place, readings = np.array([true_leak.x, true_leak.y, survey.height]), survey.readings
        gas = true_leak.rate * Sideways(survey, observe(survey)).response(place, TRUE_PARAMETERS)[0]
        gas *= np.random.default_rng(0).gamma(25, 1 / 25, len(gas)) * (readings["time"] > START + 3600 * start)
        path = write_survey(replace(survey, readings=readings.assign(ppm=readings["ppm"] + gas)), tmp_path / "survey")
        assert main([command, str(path), "--out", str(tmp_path / "out")]) == 0
        return Result.load(tmp_path / "out")

    return run


def check_found(result, true_leak):
    (found,) = result.leaks
    check_holds(found, true_leak)
    assert np.hypot(found.x - true_leak.x, found.y - true_leak.y) < 1
    assert found.rate == pytest.approx(true_leak.rate, rel=0.1)
    assert result.verdict == "leaks" and not result.failed_checks
    assert result.parameters["sharpness of the fan"].value == pytest.approx(np.exp(TRUE_PARAMETERS[1]), rel=0.15)
    limit = result.detection_limit
    in_pond = np.hypot(limit.x - POND[0], limit.y[:, None] - POND[1]) < POND[2]
    assert in_pond.any() and np.isnan(limit.rate[in_pond]).all()


def test_locate(run, true_leak):
    check_found(run("locate", start=0), true_leak)


def test_monitor(run, true_leak):
    result = run("monitor", start=1)
    check_found(result, true_leak)
    (event,) = result.leaks[0].events
    assert (event.start, event.end) == pytest.approx((START + 3600, START + 3 * 3600), rel=0, abs=300)
