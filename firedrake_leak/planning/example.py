"""The example of a site that is yet to be planned."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..field.simulation.weather import red_noise
from ..survey import FieldSurvey, make_survey

DAYS = 365
SPEED, SPEED_SPREAD = 3.0, 0.4  # the median in m/s, and the standard deviation of its logarithm
WANDERING = 8.0  # hours: the lifetime of a change in the wind


def hourly_wind(regimes: Sequence[tuple[float, float, float]], seed: int) -> pd.DataFrame:
    """Return a table of a year's simulated wind.

    Each day has one of the ``regimes``, which are given by their share of the days, the bearing that the wind comes
    from, and its standard deviation in degrees.
    """
    random, (shares, bearings, deviations) = np.random.default_rng(seed), np.transpose(regimes)
    regime = random.choice(len(shares), DAYS, p=shares).repeat(24)
    turning, freshening = red_noise(random, (len(regime), 2), 1.0, ((WANDERING, 1.0),)).T
    return pd.DataFrame(
        {
            "time": pd.date_range("2023-01-01", periods=len(regime), freq="h"),
            "speed_m_s": (SPEED * np.exp(SPEED_SPREAD * freshening)).round(2),
            "from_deg": (bearings[regime] + deviations[regime] * turning).round() % 360,
        }
    )


def example_site() -> FieldSurvey:
    """Return a site with no sensors, and a year of wind that is mostly from the south-west."""
    survey = make_survey(
        name="Example site (simulated wind)",
        gas="CH4",
        wind=hourly_wind([(0.75, 240, 35), (0.25, 20, 60)], seed=0),
        wind_height=10,
        timezone="UTC",
        crs="+proj=aeqd +lat_0=45 +lon_0=0 +datum=WGS84",
        search={"x": (0, 120), "y": (0, 80), "height": 1},
    )
    assert isinstance(survey, FieldSurvey)
    return survey
