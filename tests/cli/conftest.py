"""The command, in this process or in its own, and small surveys to give it."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import norm

import firedrake_leak
from firedrake_leak.cli import main
from firedrake_leak.field.simulation import simulate
from firedrake_leak.result import Leak
from firedrake_leak.survey import BoxSurvey, write_survey

SAMPLES = Path(__file__).parents[1] / "survey" / "data"


@pytest.fixture(autouse=True)
def among_surveys(tmp_path, monkeypatch):
    """Work in a folder that holds the tiny surveys ``field`` and ``box``."""
    for kind in ("field", "box"):
        shutil.copytree(SAMPLES / f"{kind}-v1", tmp_path / kind)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def small_box():
    """The folder of a survey with one leak, of 0.1 at (0.42, 0.55), whose gas never reaches the walls.

    Beams cross the whole box along x or y, so each puff adds a normal density in the other coordinate.
    """
    place, wind, diffusivity = (0.42, 0.55), (0.2, -0.1), 0.01
    across, ages = np.linspace(0.25, 0.75, 6), (np.arange(1000)[:, None] + 0.5) / 2000
    puffs = [norm.pdf(across, x + c * ages, np.sqrt(2 * diffusivity * ages)) for x, c in zip(place, wind, strict=True)]
    exact = 0.1 * np.cumsum(np.hstack(puffs), axis=0)[99::100] / 2000
    starts, ends = (np.array([(s, end) for s in across] + [(end, s) for s in across]) for end in (0, 1))
    survey = BoxSurvey(
        name="One leak",
        beam_names=tuple("abcdefghijkl"),
        starts=starts,
        ends=ends,
        times=np.arange(1, 11) / 20,
        readings=np.random.default_rng(0).normal(exact, 2e-3),
        x=(0, 1),
        y=(0, 1),
        nodes=(21, 21),
        zero_on=("left", "right"),
        diffusivity=diffusivity,
        diffusivity_sd=1e-3,
        wind=wind,
        wind_sd=0.05,
    )
    return write_survey(survey, "small").parent


@pytest.fixture
def small_field():
    """The folder of a short survey with one leak, of 1 kg/h at (10, 14), in a wind from about the west."""
    mirrors, area = [(22, 28, 1.5), (28, 24, 1.5), (14, 28, 1.5), (29, 14, 1.5)], {"x": (0, 30), "y": (0, 30)}
    return write_survey(simulate((16, 1, 1.5), mirrors, [Leak(10, 14, 1.0)], duration=1800, **area), "yard").parent


@pytest.fixture
def command(capsys):
    """Run a command line in this process."""

    def run(line):
        try:
            status = main(line.split())
        except SystemExit as stop:
            status = stop.code
        out, err = capsys.readouterr()
        return SimpleNamespace(returncode=status, stdout=out, stderr=err)

    return run


@pytest.fixture
def process():
    """Run a command line in processes of its own, after some Python that sets the scene. A hang fails the test."""

    def run(line, ranks=1, first="", **variables):
        code = f"import sys\n{first}\nfrom firedrake_leak.cli import main\nsys.exit(main())"
        launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
        path = [str(Path(firedrake_leak.__file__).parents[1]), *filter(None, [os.environ.get("PYTHONPATH")])]
        env = os.environ | {"PYTHONPATH": os.pathsep.join(path)} | variables
        words = [*launcher, sys.executable, "-c", code, *line.split()]
        return subprocess.run(words, env=env, capture_output=True, text=True, timeout=600)

    return run


@pytest.fixture
def contents():
    """All that a folder holds."""
    return lambda folder: {file: file.is_file() and file.read_bytes() for file in Path(folder).rglob("*")}
