"""Layouts and checks that several tests of whole surveys share."""

import numpy as np

from firedrake_leak.field.simulation import Weather


def ring(count, radius=24.0, heights=(1.5,)):
    """Return the starts and ends of so many point sensors round the middle of the small site."""
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    return (np.c_[30 + radius * np.cos(angles), 27 + radius * np.sin(angles), np.resize(heights, count)],) * 2


FENCE = {"beams": ring(8), "duration": 3 * 3600, "reading_interval": 60, "wind_interval": 60}
FENCE |= {"weather": Weather(veer=300)}


def check_holds(found, true):
    assert np.hypot(found.x - true.x, found.y - true.y) < found.position_radius
    assert found.rate_interval[0] < true.rate < found.rate_interval[1]
