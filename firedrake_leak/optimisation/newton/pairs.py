"""Two leaks that lie so close together that the readings tell only the sum of their rates."""

import numpy as np

from ..iterate import Iterate
from ..laplace import approximate
from ..merging import MERGE_RADIUS, close_pairs
from ..noise import Noise
from ..objective import Objective

#: Two rates are not told apart if the smaller is within this many standard deviations of zero, and their sum is not.
DEVIATIONS = 2.0

#: For rates of opposite signs the sum may be zero. It must instead be known this many times better than each.
SHARPER = 5.0


def unresolved_pair(objective: Objective, x: Iterate, noise: Noise) -> tuple[np.ndarray, float] | None:
    """Return the indices of the closest such pair and the standard deviation of each rate, or None if there is none."""
    pairs = close_pairs(x, max(MERGE_RADIUS * objective.region.diameter, 2 * objective.region.cell_size))
    if not pairs or (noise.variance is None and (noise.readings or 0) <= objective.unknowns(x)):
        return None
    covariance = approximate(objective, x, noise).covariance()[: x.rates.size, : x.rates.size]
    # For rates that are vectors, the variances of their components add up.
    rates = np.einsum("icjc->ij", covariance.reshape(2 * (len(x), x.rates.size // len(x))))
    for pair in pairs:
        each, both = np.sqrt(np.diag(rates)[pair].min()), np.sqrt(abs(rates[np.ix_(pair, pair)].sum()))
        sum_is_known = np.linalg.norm(x.rates[pair].sum(axis=0)) > DEVIATIONS * both and each > both
        if x.sizes[pair].min() < DEVIATIONS * each and (sum_is_known or each > SHARPER * both):
            return pair, float(each)
    return None


def describe(x: Iterate, pair: np.ndarray, deviation: float) -> str:
    """Return a warning about such a pair."""
    opposite, total = np.vdot(*x.rates[pair]) < 0, np.array2string(x.rates[pair].sum(axis=0), precision=3)
    guess = "a dipole, point_source(mu, grad(v))" if opposite else "one source that is larger than a point"
    return (
        f"the readings cannot tell leaks {pair[0]} and {pair[1]} apart: each rate is uncertain by {deviation:.2g}, and "
        f"only their sum, {total}, is known. They may stand for {guess}"
    )
