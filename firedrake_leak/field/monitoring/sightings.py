"""What an episode says of its leak's place and of the site's air, as a Gaussian likelihood."""

from __future__ import annotations

import numpy as np
from scipy.special import softmax

from ..search.area import Area
from ..search.intervals import PLACE_ERROR
from ..search.objective import Explanation, Objective
from ..search.posterior import RATE_DECADES, Posterior, overlaps
from ..transport.plume import Air

#: Standard deviations of the air in one episode about the site's.
AIR_SCATTER = np.array(Air(turn=np.radians(2), meander=0.2, vertical=0.2, horizontal=0.5))
HEIGHT_SCATTER = 2.0  # m: a Gaussian says little of the height that holds far from where it was fitted
#: No model of a real plume is exact, so however strong the gas, a place that explains this share less of it is only e
#: times less likely.
MISFIT = 0.005
#: Of one event's logarithm of rate, its place and its air, about those of its leak.
SCATTER = np.r_[RATE_DECADES * np.log(10), PLACE_ERROR, PLACE_ERROR, HEIGHT_SCATTER, AIR_SCATTER]
PLACE, AIR = slice(0, 3), slice(3, 3 + len(AIR_SCATTER))
SIZE = AIR.stop
NONE = -1  # as a beam, or as a leak

#: A table of sightings has a row for each episode. Its negative log likelihood in v, which is the place and then the
#: site's air, is ``v·(precision v)/2 - pull·v``. ``fitted`` is the v that it found, with ``rate``. If it is ``sure``,
#: it can stand as a leak by itself. If it has a ``witness``, that beam alone saw it.
SIGHTING = np.dtype(
    [
        *((name, float) for name in ("start", "end", "rate", "ppm", "odds", "inflation")),
        ("sure", bool),
        ("witness", int),
        ("fitted", float, SIZE),
        ("pull", float, SIZE),
        ("precision", float, (SIZE, SIZE)),
    ]
)


def summary(
    objective: Objective, posterior: Posterior, rivals: tuple[Explanation, ...], area: Area
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A sighting's ``fitted``, ``pull`` and ``precision``, with its rate and its own air integrated out.

    It is blurred by what the lasting errors of `laplace_approximation` would do, and by the rival places.
    """
    x, prior = posterior.x, objective.transport.prior
    at, columns = objective.linearise(x, 3)
    columns[:, 0] *= x.rates[0]
    columns[:, 3] *= area.dimension == 3
    inflation = objective.inflation + MISFIT * (objective.evaluate(x.without(0)).value - at.value)
    weighted = at.weighted(columns) / inflation
    widths = np.r_[RATE_DECADES * np.log(10), np.where(area.sides > 0, area.sides, 1.0)]
    information = columns.T @ weighted + np.diag(np.r_[1 / widths**2, 0 * x.air])
    gradient = at.gradient @ columns / inflation

    inverse = np.linalg.inv(information + np.diag(np.r_[0 * widths, prior.penalty(x.air)[1]]))
    shifts = overlaps(at, posterior.lasting, weighted) @ inverse
    vectors = np.array([np.r_[np.log(each.rates), each.places[0], each.air] for each in (x, *rivals)])
    shares = softmax([-objective.evaluate(each).value / inflation for each in (x, *rivals)])
    away = np.sqrt(shares)[:, None] * (vectors - vectors[0])
    blur = shifts.T @ shifts + away.T @ away + np.diag(SCATTER**2)
    precision, gradient = without_rate(blurred(np.c_[information, gradient], blur))
    return vectors[0, 1:], precision @ vectors[0, 1:] - gradient, precision


def blurred(likelihood: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """A Gaussian likelihood, as its information and then a column for its gradient, convolved with a normal error."""
    return np.linalg.solve(np.eye(len(covariance)) + likelihood[..., :-1] @ covariance, likelihood)


def without_rate(likelihood: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The information and the gradient that are left once its first unknown is integrated out."""
    free = likelihood[1:] - np.outer(likelihood[1:, 0], likelihood[0]) / (likelihood[0, 0] + 1e-300)
    return (free[:, 1:-1] + free[:, 1:-1].T) / 2, free[:, -1]
