"""The demos, at reduced size, judged by their numbers."""

import logging
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

DEMOS = Path(__file__).resolve().parents[2] / "demos"


@pytest.fixture
def run(monkeypatch, tmp_path):
    """Run a demo in an empty folder, and return its variables."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(DEMOS)
    monkeypatch.setenv("MPLBACKEND", "agg")

    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        return runpy.run_path(str(DEMOS / name), run_name="__main__")

    yield run
    logging.getLogger("firedrake_leak").setLevel(logging.NOTSET)  # a demo may ask for progress


def assert_found(found, points, rates, distance, share):
    """Each true leak has its rate, to within a share, within that distance; and there is little else."""
    near = np.linalg.norm(found.points - np.array(points)[:, None], axis=2) < distance
    assert near @ found.rates == pytest.approx(rates, rel=share), found
    assert found.rates[~near.any(axis=0)].sum() < share * sum(rates), found


def test_own_pde(run):
    demo = run("own_pde.py", 8)
    assert len(demo["found"]) == 2
    assert_found(demo["found"], demo["truth"].points, demo["truth"].rates, 0.01, 0.03)


def test_wells(run):
    demo = run("wells.py", 10)
    found, order = demo["found"], np.argsort(-np.abs(demo["found"].rates))
    assert found.rates[order] == pytest.approx(demo["true_rates"], rel=0.05)
    assert found.points[order] == pytest.approx(np.array(demo["true_points"]), abs=0.01)
    assert (np.abs(found.rates[order] - demo["true_rates"]) < 1.5 * demo["rate_errors"][order]).all()
    assert imread("wells.png").std() > 0.1


def test_choosing_sensors(run):
    demo = run("choosing_sensors.py", 8)
    assert demo["deviations"] == pytest.approx(np.sqrt(np.diag(demo["covariance"](demo["chosen"]))), rel=0.01)
    assert (demo["deviations"] < demo["at_random"] / 1.5).all()
    assert imread("choosing_sensors.png").std() > 0.05


def test_changing_rate(run):
    demo = run("changing_rate.py", 8)
    found, truth = demo["found"], demo["truth"]
    assert found.points == pytest.approx(truth.points, abs=0.005)
    assert (np.abs(found.rates - truth.rates) < 1.5 * demo["errors"]).all()
    assert demo["errors"].max() < 0.05
    assert imread("changing_rate.png").std() > 0.05


def test_building(run):
    demo = run("building.py", 0)
    assert len(demo["found"]) == 2
    assert_found(demo["found"], demo["true_points"], demo["true_rates"], 0.5, 0.05)
    assert float(demo["found_k"]) == pytest.approx(demo["true_k"], rel=0.1)
    assert imread("building.png").std() > 0.1


def test_wakes(run, coarse_buildings):
    demo = run("wakes.py")
    (found,) = demo["result"].leaks
    assert np.hypot(found.x - demo["true_point"][0], found.y - demo["true_point"][1]) < min(4, found.position_radius)
    assert found.rate == pytest.approx(demo["true_rate"], rel=0.3)
    assert demo["open_ground"].total_rate < 0.7 * demo["true_rate"]
    assert imread("wakes.png").std() > 0.1


def test_three_dimensions(run):
    demo = run("three_dimensions.py", 3)
    assert len(demo["found"]) == 2
    assert_found(demo["found"], demo["true_points"], demo["true_rates"], 0.3, 0.05)
    assert float(demo["found_speed"]) == pytest.approx(demo["true_speed"], rel=0.1)  # the prior is 25 % out


@pytest.mark.parametrize(
    ("experiment", "methods", "options"),
    [(1, ["basic", "sliding"], ["--iterations", 100, "--shortcut"]), (2, ["sliding", "newton"], ["--iterations", 4])],
)
def test_paper(run, experiment, methods, options):
    demo = run("paper.py", experiment, "--nodes", 12, "--steps", 8, *options, "--methods", *methods)
    slower, faster = demo["solvers"].values()
    assert faster.objective < slower.objective / 2 < slower.history[0].objective / 10
    found, k, *wind = demo["results"][methods[1]]
    assert_found(found, demo["true_points"], demo["true_rates"], 0.01, 0.1)
    assert float(k) == pytest.approx(demo["true_k"], rel=0.1)
    assert list(map(float, wind)) == pytest.approx(demo["true_air"][1:], abs=0.1 * demo["speed"])
    plain = demo["equation"](demo["V"], k, *wind).misfit(found, demo["beams"], demo["times"], demo["readings"])
    assert demo["Jhat"]([found, k, *wind]) == pytest.approx(plain / demo["readings"].size, rel=1e-3)
    for figure in ("gas", "convergence"):
        assert imread(f"out/paper/paper-{experiment}-{figure}.png").std() > 0.1
