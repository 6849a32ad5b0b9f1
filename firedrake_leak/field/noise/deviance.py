"""The law of a reading's excess over its background: Wedderburn's quasi-likelihood, with a Tweedie variance.

A plume's readings are skewed: mostly below their mean, and now and then far above it. With the variance

    V(μ) = σ² (1 + μ/c)^p,

the half deviance ``D(e, μ) = ∫ (e - u) / V(u) du``, from μ to e, has the slope ``(μ - e) / V(μ)`` in μ. That averages
to zero at the true mean, whatever the skew. In clean air, and below it, the law is the instrument's normal noise.
"""

from typing import NamedTuple

import numpy as np

#: Between Poisson's 1 and the gamma law's 2: fluctuations are most intense at a plume's edges, where its mean is low.
POWER = 1.7

#: A half deviance beyond this counts only by its logarithm, so that no faulty reading can steer the fit.
OUTLYING = 4.5


class Variance(NamedTuple):
    """σ, which is the noise in clean air, and c, the signal at which the plume's own fluctuations take over. In ppm."""

    floor: np.ndarray
    knee: np.ndarray

    def integrals(self, value: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """1/V at these values, and its first two integrals from zero. D is the Bregman divergence of the second."""
        below, ratio = np.minimum(value, 0), 1 + np.maximum(value, 0) / self.knee
        power, precision = ratio ** (1 - POWER), self.floor**-2
        first = self.knee * (power - 1) / (1 - POWER)
        second = self.knee**2 * ((power * ratio - 1) / (2 - POWER) - (ratio - 1)) / (1 - POWER)
        return precision * power / ratio, precision * (first + below), precision * (second + below**2 / 2)


def variance_through(floor: np.ndarray, strong: np.ndarray, intensity: np.ndarray | float) -> Variance:
    """Return the variance function with this floor, in which a ``strong`` signal fluctuates with this intensity."""
    return Variance(floor, strong * (floor / (intensity * strong)) ** (2 / POWER))


def robust(deviance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What each half deviance adds to the objective, and the derivative of that, which is the reading's weight."""
    beyond = np.maximum(deviance / OUTLYING, 1)
    return np.minimum(deviance, OUTLYING) + OUTLYING * np.log(beyond), 1 / beyond
