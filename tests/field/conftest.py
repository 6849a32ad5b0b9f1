"""A small site, simulated with puffs: a model that shares nothing with the one under test."""

import numpy as np
import pytest

from firedrake_leak.field.simulation import Weather, simulate
from firedrake_leak.result import Leak

LEAK = Leak(27.0, 21.0, 1.5)


def _survey(leaks=(LEAK,), beams=None, **options):
    angles = np.radians(np.linspace(8, 82, 6))
    starts, ends = beams or ((2, 2, 1.6), np.c_[57 * np.cos(angles), 57 * np.sin(angles), np.full(6, 1.6)])
    options = {"x": (0, 60), "y": (0, 55), "duration": 2400, "weather": Weather(veer=200)} | options
    return simulate(starts, ends, leaks, **options)


@pytest.fixture(scope="session")
def make_survey():
    return _survey


@pytest.fixture(scope="session")
def true_leak():
    return LEAK


@pytest.fixture(scope="session")
def survey():
    return _survey()


@pytest.fixture(scope="session")
def result(survey):
    import firedrake_leak as leak

    return leak.locate(survey)
