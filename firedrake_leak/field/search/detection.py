"""The smallest leak that a survey would detect, at each place."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from ...result import DetectionLimit
from ..noise.likelihood import Likelihood
from .area import Area
from .scan import faint
from .selection import ODDS

#: The linear model would detect a leak at the limit this often. Real plumes come in gusts, and the spreading is not
#: known beforehand, so on simulated surveys it takes `MARGIN` times that rate; see ``benchmarks/calibration.py``.
DETECTED, MARGIN = 0.95, 2.5
OCCAM = 8.0  # see `Posterior.occam`: a leak at the limit is placed to a hundredth of the area, and its rate to a third
PROBES = 128  # the sensitivity's relative error is 1/sqrt(2 PROBES)


def sensitivity(likelihood: Likelihood, footprints: np.ndarray) -> np.ndarray:
    """The root of Fisher's information on the rate of one more leak at each node; NaN where it is too faint."""
    information = ((footprints @ likelihood.probes(PROBES).astype(footprints.dtype)).astype(float) ** 2).mean(axis=1)
    return np.sqrt(np.where(information < faint(information), np.nan, information))


def detection_limit(sensitivities: np.ndarray, area: Area, origin: np.ndarray, note: str) -> DetectionLimit:
    """The rate at which one more leak would nearly always pass the rule, at the height where it is hardest to see."""
    signal = MARGIN * (np.sqrt(2 * (np.log(ODDS) + OCCAM)) + ndtri(DETECTED))
    (x, column), (y, row) = (np.unique(axis.round(6), return_inverse=True) for axis in area.nodes[0, :, :2].T)
    grid = np.empty((len(y), len(x)))
    grid[row, column] = signal / sensitivities.reshape(len(area.heights), -1).min(axis=0)
    return DetectionLimit(x + origin[0], y + origin[1], grid, note)
