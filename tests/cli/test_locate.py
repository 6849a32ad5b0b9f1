"""The command from a survey to a report, and what it leaves behind when it fails."""

import json
import math
import re
from importlib.util import find_spec
from pathlib import Path

import pandas as pd
import pytest

from firedrake_leak import Result, inversion

FILES = {"report.html", "map.png", "leaks.csv", "result.json"}


def test_the_box_example_gives_back_its_leaks(command):
    made = command("example box mine").stdout
    truth = sorted(tuple(map(float, leak)) for leak in re.findall(r"(\S+) at x = (\S+), y = (\S+)", made))[::-1]
    done = command(made.splitlines()[-1].strip().removeprefix("firedrake-leak"))
    assert done.returncode == 0, done.stderr
    assert {file.name for file in Path("mine/result").iterdir()} == FILES

    result = json.loads(Path("mine/result/result.json").read_text())
    assert len(truth) == 3 and len(result["wind"]) == 2 and result["diffusivity"] > 0
    for (rate, x, y), leak in zip(truth, result["leaks"], strict=True):
        assert math.dist((x, y), (leak["x"], leak["y"])) < 0.002
        assert leak["rate"] == pytest.approx(rate, rel=0.05)
        assert leak["rate_interval"][0] < leak["rate"] < leak["rate_interval"][1] and leak["position_radius"] > 0
        assert f"{leak['x']:.4f}" in done.stdout
    assert "Three leaks found" in done.stdout and "Searching" in done.stderr


def test_options_reach_the_solver(command, small_box):
    done = command(f"locate {small_box} --out result --method basic --max-iterations 2")
    settings = Result.load("result").settings
    assert (done.returncode, settings["method"], settings["iterations"]) == (0, "basic", 2)
    assert "limit of 2 iterations" in done.stdout


@pytest.mark.skipif(not find_spec("vtk"), reason="vtk is not installed")
def test_paraview_files_are_whole_and_go_with_their_result(command, small_box):
    assert command(f"locate {small_box} --out result --paraview").returncode == 0
    parts = re.findall(r'file="(.*?)"', Path("result/concentration.pvd").read_text())
    assert len(parts) > 1 and all(Path("result", part).is_file() for part in parts)
    command(f"locate {small_box} --out result")
    assert {file.name for file in Path("result").rglob("*") if file.is_file()} == FILES


@pytest.mark.parametrize(
    ("fault", "status", "words"),
    [
        (KeyboardInterrupt(), 130, "firedrake-leak: interrupted\n"),
        (MemoryError(), 1, "firedrake-leak: error: out of memory\n"),
        (OSError(28, "No space left", "here"), 1, "firedrake-leak: error: here: No space left\n"),
        (KeyError("a fault of ours"), 1, "Traceback"),
    ],
)
def test_a_failed_run_leaves_the_earlier_result(command, contents, monkeypatch, fault, status, words):
    def fail(*arguments, **options):
        raise fault

    Path("result").mkdir()
    for name in FILES:
        Path("result", name).write_text("earlier")
    before = contents(".")
    monkeypatch.setattr(inversion, "locate", fail)
    done = command("locate box --out result")
    assert (done.returncode, done.stdout) == (status, "") and words in done.stderr
    assert contents(".") == before


def test_coverage_falls_in_proportion_to_the_noise(command, small_box):
    def median(noise):
        assert "detectable" in command(f"coverage {small_box} --out plan --noise {noise}").stdout
        return pd.read_csv("plan/coverage.csv")["detection_limit"].median()

    assert median(0.02) == pytest.approx(2 * median(0.01), rel=1e-6)
