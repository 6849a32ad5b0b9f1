"""The smallest leak that the search would report, at each place. It follows from the search's own rule."""

import numpy as np
from scipy.special import ndtri

from ..result import DetectionLimit
from .area import SearchArea
from .model import Model
from .noise.latent import Part
from .noise.likelihood import Likelihood
from .posterior import LEAST_PLACE_COST, ODDS, RATE_COST
from .scan import faint
from .search import MARGIN

DETECTED = 0.95  # the probability that a leak at the limit is reported

#: Real plumes come in gusts and their spreading is not known beforehand, so a leak must be so many times as large as
#: the linear model says. It was chosen on simulated surveys; see ``benchmarks/calibration.py``.
GUST_MARGIN = 1.5
PLANNED_DRIFT, PLANNED_OFFSET = 2.0, 10.0  # times the noise: the shared background's change in an hour, and offsets
PROBES = 128  # the sensitivity's relative error is 1/sqrt(2 PROBES)


def needed_signal(changes: float = 0.0) -> float:
    """Return how many standard deviations of its own rate a leak needs, to be reported with probability `DETECTED`.

    A leak of z standard deviations raises the log evidence by z²/2, which must pay for its cost in the score. That
    includes the cost of any ``changes`` of its rate. At the limit a leak is placed to a hundredth of the area or so.
    """
    cost = np.log(ODDS) + RATE_COST + 2 * LEAST_PLACE_COST + MARGIN + changes
    return float(GUST_MARGIN * (np.sqrt(2 * cost) + ndtri(DETECTED)))


def sensitivities(likelihood: Likelihood, footprints: np.ndarray) -> np.ndarray:
    """Return the root of Fisher's information on the rate of one more leak, in h/kg, for each of these footprints.

    It is zero where only the tails of a plume reach the instruments, since the model of those cannot be trusted.
    """
    information = ((footprints @ likelihood.probes(PROBES).astype(footprints.dtype)).astype(float) ** 2).mean(axis=1)
    return np.sqrt(information * (information > faint(information)) / likelihood.noise.inflation)


def planned_likelihood(model: Model, noise: float) -> Likelihood:
    """Return the likelihood of a survey with no readings yet, whose means over one period have this noise in ppm."""
    first = model.noise.first_guess()
    deviations = first.deviations.copy()
    deviations[Part.WIND_DEPENDENCE :] *= noise / np.median(first.floor)
    deviations[[Part.SHARED, Part.OFFSET]] = PLANNED_DRIFT * noise, PLANNED_OFFSET * noise
    given = first._replace(floor=np.full(len(first.floor), noise), deviations=deviations)
    return model.noise.likelihood(given, np.zeros((2, len(model.observations))))


def detection_limit(area: SearchArea, sensitivity: np.ndarray, note: str, changes: float = 0.0) -> DetectionLimit:
    """Return the map for the sensitivities of the area's grid, at the height where a leak is hardest to see."""
    worst = np.where(area.inside, sensitivity[: area.inside.size].reshape(area.inside.shape), np.inf).min(axis=0).T
    return DetectionLimit(
        area.axes[0],
        area.axes[1],
        needed_signal(changes) / np.where((worst > 0) & (worst < np.inf), worst, np.nan),
        note,
    )


def median_limit(area: SearchArea, limit: DetectionLimit) -> float:
    """Return the rate in kg/h that is detected in half of the search area. It is infinite if no rate is."""
    shares = np.outer(np.gradient(limit.y), np.gradient(limit.x)) * area.inside.any(axis=0).T
    order = np.argsort(limit.rate, axis=None)  # NaN comes last
    rate = limit.rate.ravel()[order[np.searchsorted(shares.ravel()[order].cumsum(), shares.sum() / 2)]]
    return float(np.nan_to_num(rate, nan=np.inf))
