"""The example of a site with buildings.

Its readings come from the same model that `locate` then uses, so it shows the workflow, and not the model's accuracy.
"""

from dataclasses import replace

import numpy as np

from ..result import Leak
from ..survey.buildings import box_outline, building_from_outline, tank_outline
from ..survey.records import FieldSurvey
from .prediction import predict
from .simulation import Weather, simulate

LEAKS = (Leak(26.0, 24.0, 3.0, height=1.0), Leak(49.0, 41.0, 1.5, height=1.0))
SCATTER = 0.4  # of a minute's reading about the model's mean, relative to that mean


def example_yard(seed: int = 0) -> tuple[FieldSurvey, list[Leak]]:
    """Return three hours of nine sensors downwind of a compressor house and a tank, and the leak behind each."""
    fence = [(12, 58), (28, 58), (44, 58), (60, 58), (72, 52), (72, 38), (72, 24), (72, 10), (58, 2)]
    survey = simulate(
        [(x, y, 2.0) for x, y in fence],
        x=(0, 70),
        y=(0, 56),
        height=1.0,
        duration=3 * 3600,
        weather=Weather(speed=4.0, direction=235, veer=110),
        roughness_known=True,
        wind_height=10.0,
        wind_interval=60.0,
        reading_interval=60.0,
        name="Example yard with buildings (simulated)",
        seed=seed,
    )
    buildings = (
        building_from_outline("Compressor house", box_outline(np.array([19.0, 19.0]), 18, 8, 120).round(2), 6.0),
        building_from_outline("Tank", tank_outline(np.array([44.0, 37.0]), 4).round(2), 7.0),
    )
    survey = replace(survey, buildings=buildings)
    mean = predict(survey, np.array([(leak.x, leak.y, leak.height) for leak in LEAKS]), [leak.rate for leak in LEAKS])
    gas = np.random.default_rng(seed).gamma(SCATTER**-2, SCATTER**2 * mean)
    return replace(survey, readings=survey.readings.assign(ppm=(survey.readings["ppm"] + gas).round(4))), list(LEAKS)
