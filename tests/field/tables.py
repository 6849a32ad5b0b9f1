"""Tables of observations that are made directly, for the tests that need no survey."""

import numpy as np

from firedrake_leak.field.observations import Observations


def table_of(times, length, velocity, starts, ends, ppm=0.0):
    """Return a row for each period and fixed path, unless its value in ``ppm`` (periods, paths) is NaN."""
    ppm = np.broadcast_to(ppm, (len(times), len(starts)))
    period, path = np.nonzero(np.isfinite(ppm))
    return Observations(
        period_length=length,
        spans=times[:, None] + [-length / 2, length / 2],
        velocity=velocity,
        speeds=abs(velocity),
        starts=starts,
        ends=ends,
        instruments=len(starts),
        period=period,
        path=path,
        instrument=path,
        ppm=ppm[period, path],
        bound=np.zeros(len(path), dtype=int),
    )
