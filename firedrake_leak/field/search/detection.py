"""The smallest leak that a survey would detect, at each place."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from ...result import DetectionLimit
from .fitting import Fitter
from .posterior import Doubt
from .scan import scan
from .selection import ODDS

#: The linear model would detect a leak at the limit this often. Real plumes come in gusts, and the spreading is not
#: known beforehand, so on simulated surveys it takes `MARGIN` times that rate; see ``benchmarks/calibration.py``.
POWER, MARGIN = 0.95, 1.5
OCCAM = 8.0  # see `Doubt.occam`: a leak at the limit is placed to a hundredth of the area, and its rate to a third


def detection_limit(fitter: Fitter, doubt: Doubt, note: str) -> DetectionLimit:
    """The rate at which one more leak would nearly always pass the rule. It is collective."""
    site, (_, curvature, sensitivity) = fitter.site, scan(fitter, doubt.x)
    signal = MARGIN * (np.sqrt(2 * (np.log(ODDS) + OCCAM)) + ndtri(POWER)) * np.sqrt(doubt.persistence)
    rates = np.where(np.isnan(sensitivity), np.nan, signal / np.sqrt(curvature))
    (x, column), (y, row) = (np.unique(axis.round(6), return_inverse=True) for axis in site.coarse.nodes.T)
    grid = np.empty((len(y), len(x)))
    grid[row, column] = rates
    return DetectionLimit(x + site.origin[0], y + site.origin[1], grid, note)
