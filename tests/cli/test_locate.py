"""The command from a survey to a report, and what it leaves behind when it fails."""

import json
import math
import re
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from firedrake_leak import Result, inversion

FILES = {"report.html", "map.png", "leaks.csv", "result.json"}
DEGREE = 111_000  # m at the equator, to within half a percent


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


def test_a_logger_s_files_in_degrees_give_the_leak_of_the_clean_files(command, small_field):
    """The wind as where it comes from, readings in ppb with a column for each beam, and positions in degrees."""
    command(f"locate {small_field} --out clean")
    (clean,) = Result.load("clean").leaks
    assert math.dist((clean.x, clean.y), (10, 14)) < clean.position_radius and 0.67 < clean.rate < 1.5

    wind, readings, beams = (pd.read_csv(small_field / f"{name}.csv") for name in ("wind", "readings", "beams"))
    east, north = wind.pop("east_m_s"), wind.pop("north_m_s")
    wind["Speed (km/h)"], wind["Direction"] = 3.6 * np.hypot(east, north), 180 + np.degrees(np.arctan2(east, north))
    readings = (1000 * readings.pivot(index="time", columns="beam", values="ppm")).add_suffix(" ppb").reset_index()
    for end in "01":
        beams[f"lon{end}"], beams[f"lat{end}"] = (beams.pop(f"{axis}{end}_m") / DEGREE for axis in "xy")
    for name, table in {"wind": wind, "readings": readings, "beams": beams}.items():
        table.to_csv(small_field / f"{name}.csv", index=False, sep=";", decimal=",", encoding="utf-16")
    settings = small_field / "survey.toml"
    search = f"longitude = [0, {30 / DEGREE}]\nlatitude = [0, {30 / DEGREE}]"
    settings.write_text(settings.read_text().replace("x = [0, 30]\ny = [0, 30]", search))

    done = command(f"locate {small_field} --out result")
    assert "One methane leak found" in done.stdout and "° N" in done.stdout, done.stderr
    (point,) = json.loads(Path("result/leaks.geojson").read_text())["features"]
    assert math.dist(np.multiply(point["geometry"]["coordinates"], DEGREE), (clean.x, clean.y)) < 0.5
    assert point["properties"]["rate_kg_h"] == pytest.approx(clean.rate, rel=0.05)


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
