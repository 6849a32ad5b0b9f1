"""What is known of the noise in the readings."""

from typing import NamedTuple


class Noise(NamedTuple):
    """The noise in the residuals r of F = ½‖r‖². At least one of the two attributes is given.

    Attributes
    ----------
    readings
        The number of independent readings. It is None if F is a negative log-likelihood, or if it is not needed.
    variance
        The variance of one reading's residual, or None if it must be estimated from the fit.
    """

    readings: int | None
    variance: float | None = None


def noise_variance(sum_of_squares: float, freedom: int) -> float:
    """Return ‖r‖²/(ν − 2), the posterior mean of the noise's variance under Jeffreys's prior.

    With it the covariance is that of Student's t with ν degrees of freedom, which few readings call for.
    """
    return float(sum_of_squares) / max(freedom - 2, 1)
