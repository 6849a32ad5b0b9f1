"""The commands on a survey that lists buildings."""

from dataclasses import replace

import numpy as np
import pytest

from firedrake_leak import Result, coverage, monitor, predict
from firedrake_leak.cli import main
from firedrake_leak.field.simulation import Weather, simulate
from firedrake_leak.survey import write_survey

pytestmark = pytest.mark.usefixtures("coarse_buildings")

LEAK, RATE = (7.0, 1.0, 1.0), 2.0


@pytest.fixture
def survey(box):
    """Two hours of five sensors downwind of a shed, with a leak in its cavity."""
    sensors = [(18, -22, 2), (28, -11, 2), (30, 0, 2), (28, 11, 2), (18, 22, 2)]
    timing = {"duration": 7200, "wind_interval": 120.0, "reading_interval": 120.0, "wind_height": 10.0}
    clean = simulate(sensors, x=(-20, 25), y=(-20, 20), height=1.0, weather=Weather(4, 270, 70), turned=0, **timing)
    clean = replace(clean, buildings=(box(0, 0, 8, 10, 6, name="Shed"),))
    gas = np.random.default_rng(0).gamma(25, predict(clean, LEAK, RATE) / 25)
    return replace(clean, readings=clean.readings.assign(ppm=clean.readings["ppm"] + gas))


def assert_found(result):
    (leak,) = result.leaks
    assert np.hypot(leak.x - LEAK[0], leak.y - LEAK[1]) < min(4, leak.position_radius)
    assert leak.rate == pytest.approx(RATE, rel=0.3)
    assert leak.rate_interval[1] > 3 * leak.rate_interval[0]  # which the model's own error alone makes it


def test_locate_finds_the_leak_and_draws_its_gas(survey, tmp_path, capsys):
    assert main(["locate", str(write_survey(survey, tmp_path)), "--out", str(tmp_path / "out"), "--paraview"]) == 0
    assert "Solving the flow round the buildings" in capsys.readouterr().err
    result = Result.load(tmp_path / "out")
    assert_found(result)
    plume = result.plume
    j, i = np.unravel_index(np.nanargmax(plume.ppm), plume.ppm.shape)
    assert np.hypot(plume.x[i] - LEAK[0], plume.y[j] - LEAK[1]) < 6
    assert "The gas round the buildings" in (tmp_path / "out" / "report.html").read_text()
    written = next((tmp_path / "out" / "concentration").iterdir()).read_bytes()
    for name in ("ppm above background", "ppm in the commonest wind", "wind in m/s", "inside a building"):
        assert f'Name="{name}"'.encode() in written


def test_monitor_and_coverage_use_the_buildings(survey):
    assert_found(monitor(survey))
    ours, flat = (coverage(each, noise=0.03) for each in (survey, replace(survey, buildings=())))

    def limit(map_, x, y):
        return map_.rate[abs(map_.y - y).argmin(), abs(map_.x - x).argmin()]

    assert np.isnan(limit(ours, 0, 0))
    assert limit(ours, 7, 0) > 1.5 * limit(flat, 7, 0)  # the cavity dilutes the gas
