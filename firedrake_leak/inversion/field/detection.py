"""The smallest leak that a survey would detect, at each place."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from ...survey.result import DetectionLimit
from .doubt import Doubt
from .fitting import Fitter
from .scan import scan
from .search import ODDS

POWER = 0.95
OCCAM = 8.0  # see `Doubt.occam`: a leak at the limit is placed to a hundredth of the area, and its rate to a third


def detection_limit(fitter: Fitter, doubt: Doubt, note: str) -> DetectionLimit:
    """The rate at which one more leak would pass the rule `POWER` of the time. It is collective."""
    site, (_, curvature, faint) = fitter.site, scan(fitter, doubt.x)
    signal = (np.sqrt(2 * (np.log(ODDS) + OCCAM)) + ndtri(POWER)) * np.sqrt(doubt.persistence)
    rates = np.where(faint, np.nan, signal / np.sqrt(curvature))
    (x, column), (y, row) = (np.unique(axis.round(6), return_inverse=True) for axis in site.coarse.nodes.T)
    grid = np.empty((len(y), len(x)))
    grid[row, column] = rates
    return DetectionLimit(x + site.origin[0], y + site.origin[1], grid, note)
