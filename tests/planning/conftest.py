import numpy as np
import pandas as pd
import pytest

from firedrake_leak import make_survey


@pytest.fixture
def few_scenarios(monkeypatch):
    """Plans try a quarter of the usual places, and draw coarse maps."""
    monkeypatch.setattr("firedrake_leak.planning.design.PLACES", 50)
    monkeypatch.setattr("firedrake_leak.planning.design.MAP_CELLS", 30)


@pytest.fixture(scope="session")
def site():
    """Make a site of 60 by 40 m, with some days of hourly wind that swings round the west."""

    def make(hours=96, speed=3.0, every="h", **settings):
        bearings = 270 + 30 * np.sin(np.arange(hours) / 1.7)
        times = pd.date_range("2024-03-01", periods=hours, freq=every)
        wind = pd.DataFrame({"time": times, "speed_m_s": speed, "from_deg": bearings})
        for key in ("beams", "candidates"):
            if isinstance(settings.get(key), dict):
                rows = [(name, *place) for name, place in settings[key].items()]
                settings[key] = pd.DataFrame(rows, columns=["beam", "x_m", "y_m", "z_m"])
        search = {"x": (0, 60), "y": (0, 40), "height": 1}
        return make_survey(**{"gas": "CH4", "wind": wind, "wind_height": 2, "search": search} | settings)

    return make
