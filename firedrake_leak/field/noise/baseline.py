"""What each beam would read with no leak: the background, the beam's offset, and the drift of both."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve_banded, cholesky_banded

WINDOWS_PER_KNOT = 5
SESSION_GAP = 3600.0  # s, and at least two knots: after such a gap nothing is assumed of the offsets before it
HOUR = 3600.0


class Drift(NamedTuple):
    """Standard deviations in ppm.

    Attributes
    ----------
    shared, own
        Of an hour's random walk, in all beams together and in one alone.
    level, offset
        Of the value at the start of a session, likewise.
    """

    shared: float
    own: float
    offset: float
    level: float


class Knots:
    """The times between which baselines are linear, for windows of this length at these times.

    Attributes
    ----------
    hats
        The matrix (windows, knots) of that interpolation.
    opens
        Whether each knot is the first of a session.
    """

    def __init__(self, times: np.ndarray, window: float) -> None:
        self.spacing = WINDOWS_PER_KNOT * window
        breaks = np.flatnonzero(np.diff(times) > max(SESSION_GAP, 2 * self.spacing)) + 1
        sessions = [self._spread(session) for session in np.split(times, breaks)]
        self.times = np.concatenate(sessions)
        self.opens = np.concatenate([np.arange(len(session)) == 0 for session in sessions])
        before = np.searchsorted(self.times, times, side="right") - 1
        share = (times - self.times[before]) / np.diff(self.times)[before]

        def matrix(first: np.ndarray, second: np.ndarray) -> sparse.csr_array:
            places = np.tile(np.arange(len(times)), 2), np.r_[before, before + 1]
            return sparse.csr_array((np.r_[first, second], places), shape=(len(times), len(self.times)))

        self.hats = matrix(1 - share, share)
        self.gather = self.hats.T.tocsr()
        self.products = sparse.vstack([self.hats.power(2).T, matrix(share * (1 - share), 0 * share).T], format="csr")

    def _spread(self, times: np.ndarray) -> np.ndarray:
        first, last = times[0] - self.spacing / 10, times[-1] + self.spacing / 10
        return np.linspace(first, last, 1 + max(round((last - first) / self.spacing), 1))


class Baseline:
    """The normal prior of the values x (knots, beams): ``whiten(x)`` has independent entries of variance 1."""

    def __init__(self, knots: Knots, drift: Drift, beams: int) -> None:
        self.knots, self.drift = knots, drift
        hours = np.diff(knots.times, prepend=knots.times[0] - HOUR) / HOUR
        own = np.where(knots.opens, drift.offset**2, drift.own**2 * hours)
        together = own + beams * np.where(knots.opens, drift.level**2, drift.shared**2 * hours)
        self._own, self._mean = own**-0.5, together**-0.5 - own**-0.5
        self._follows = np.where(knots.opens, 0.0, 1.0)
        self.log_determinant = float(((beams - 1) * np.log(own) + np.log(together)).sum())

        steps = np.eye(beams) / own[:, None, None] + ((1 / together - 1 / own) / beams)[:, None, None]
        onward = np.roll(steps * self._follows[:, None, None], -1, axis=0)
        self.precision = np.concatenate([steps + onward, -onward])  # the blocks on the diagonal, then those below it

    def whiten(self, x: np.ndarray) -> np.ndarray:
        """The steps from knot to knot in standard units, for x of shape (knots, beams, n)."""
        steps = x.copy()
        steps[1:] -= self._follows[1:, None, None] * x[:-1]
        return self._scale(steps)

    def unwhiten(self, z: np.ndarray) -> np.ndarray:
        """The transpose of :meth:`whiten`."""
        x = self._scale(z)
        x[:-1] -= self._follows[1:, None, None] * x[1:]
        return x

    def _scale(self, z: np.ndarray) -> np.ndarray:
        return self._own[:, None, None] * z + self._mean[:, None, None] * z.mean(axis=1, keepdims=True)


class Elimination:
    """The linear system for baselines x (knots, beams) and gusts g (windows, 3) that minimise

        sum(weights * (e - hats @ x - loadings @ g)**2) + |whiten(x)|² + |g|².

    Gusts are eliminated window by window. That leaves a banded matrix, so the cost is linear in time.
    """

    def __init__(self, weights: np.ndarray, loadings: np.ndarray, baseline: Baseline) -> None:
        self._knots, (windows, beams) = baseline.knots, weights.shape
        self._coupling = weights[..., None] * loadings
        self._inverse = invert(loadings.swapaxes(1, 2) @ self._coupling + np.eye(3))[0]
        self._gain = self._coupling @ self._inverse
        reduced = (self._gain @ -self._coupling.swapaxes(1, 2)).reshape(windows, -1)
        reduced[:, :: beams + 1] += weights
        self._blocks = (self._knots.products @ reduced).reshape(-1, beams, beams)
        self.factorise(baseline)

    def factorise(self, baseline: Baseline) -> float:
        """Take this prior for the baselines, and return the logarithm of the banded matrix's determinant."""
        count, beams = len(self._knots.times), self._blocks.shape[1]
        columns = np.zeros((count, beams, 3 * beams))
        columns[..., :beams], columns[..., beams : 2 * beams] = np.split(self._blocks + baseline.precision, 2)
        knot, beam, entry = columns.strides
        band = np.lib.stride_tricks.as_strided(columns, (count, beams, 2 * beams), (knot, beam + entry, entry))
        self._factor = cholesky_banded(band.reshape(-1, 2 * beams).T, lower=True, check_finite=False)
        return 2 * float(np.log(self._factor[0]).sum())

    def solve(self, on_baselines: np.ndarray, on_gusts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """x and g for right-hand sides of shapes (knots, beams, n) and (windows, 3, n)."""
        right = on_baselines - along_first(self._knots.gather, self._gain @ on_gusts)
        x = cho_solve_banded((self._factor, True), right.reshape(-1, right.shape[2]), check_finite=False)
        x = x.reshape(right.shape)
        return x, self._inverse @ (on_gusts - self._coupling.swapaxes(1, 2) @ along_first(self._knots.hats, x))


def along_first(matrix: sparse.csr_array, array: np.ndarray) -> np.ndarray:
    """Apply a matrix to an array's first axis."""
    return (matrix @ array.reshape(len(array), -1)).reshape(matrix.shape[0], *array.shape[1:])


def invert(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inverses and determinants of symmetric 3 by 3 matrices, several times faster than LAPACK's."""
    a, b, c, _, d, e, _, _, f = matrices.reshape(-1, 9).T
    p, q, r, s = d * f - e * e, c * e - b * f, b * e - c * d, b * c - a * e
    determinants = a * p + b * q + c * r
    cofactors = np.array([p, q, r, q, a * f - c * c, s, r, s, a * d - b * b])
    return np.ascontiguousarray((cofactors / determinants).T).reshape(-1, 3, 3), determinants
