"""Small sites with buildings, in a few minutes of wind."""

import numpy as np
import pandas as pd
import pytest

from firedrake_leak.survey import FieldSurvey
from firedrake_leak.survey.buildings import box_outline, building_from_outline


def _box(x, y, length, width, height, angle=0, name="B"):
    return building_from_outline(name, box_outline(np.array([x, y], dtype=float), length, width, angle), height)


def _site(buildings, starts, ends=None, headings=(-6, 0, 9), **changes):
    """A survey with a reading of each instrument in each wind. ``headings`` are degrees anticlockwise from east."""
    starts = np.array(starts, dtype=float)
    times, angles = 600.0 * np.arange(len(headings)), np.radians(headings)
    wind = {"time": times, "east": 4 * np.cos(angles), "north": 4 * np.sin(angles), "up": np.nan}
    time, beam = np.divmod(np.arange(len(times) * len(starts)), len(starts))
    given = {
        "name": "Test site",
        "beam_names": tuple(f"S{n}" for n in range(len(starts))),
        "starts": starts,
        "ends": starts if ends is None else np.array(ends, dtype=float),
        "x": (-30.0, 30.0),
        "y": (-20.0, 20.0),
        "height": 1.0,
        "readings": pd.DataFrame({"time": times[time], "beam": beam, "ppm": 2.0}),
        "wind": pd.DataFrame(wind | {"temperature": 288.15, "pressure": 101_325.0}),
        "reading_interval": 600.0,
        "wind_interval": 600.0,
        "wind_height": 10.0,
        "roughness": 0.03,
        "buildings": tuple(buildings),
    }
    return FieldSurvey(**given | changes)


@pytest.fixture(scope="session")
def box():
    return _box


@pytest.fixture(scope="session")
def make_site():
    return _site


@pytest.fixture
def shed():
    """One building, with two sensors and a beam downwind of it."""
    starts, ends = [(15, 0, 2), (40, 5, 2), (30, -20, 1.5)], [(15, 0, 2), (40, 5, 2), (30, 20, 3)]
    return _site([_box(0, 0, 8, 10, 6)], starts, ends, height=4.0, height_range=(0.0, 8.0))
