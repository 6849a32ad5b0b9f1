"""A lagged Jacobian, for the long tail of a minimisation, in which many small leaks come, move and go."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from ..iterate import Iterate
from ..objective import Objective

#: It holds until the predictions may have changed by this share of the leaks' signal.
DRIFT = 0.02

#: A leak's response is extrapolated over this share of a cell.
REACH = 0.25

#: The step of the differences in a leak's position, as a share of a cell.
STEP = 0.01


class Response(NamedTuple):
    """The columns of a unit leak at a point, with shape (components, readings), and their gradient in that point."""

    point: np.ndarray
    columns: np.ndarray
    gradient: np.ndarray


class LaggedJacobian:
    """J near an iterate at which it is known. Only a leak that is new, or has moved far, costs new columns.

    It serves for the Hessian alone. The gradient is exact, so lag may slow the steps but cannot move the minimum.
    """

    def __init__(self, objective: Objective, x: Iterate) -> None:
        self._objective, self._others, self._misfit = objective, x.others, objective.misfit(x)
        rates, moves, self._scalars = np.split(objective.linearise(x)[1].T, np.cumsum([x.rates.size, x.points.size]))
        self._signal = np.linalg.norm(x.rates.ravel() @ rates)
        self._responses = []
        for leak in np.flatnonzero(x.sizes):  # J has the gradient only along a vector's own direction.
            dipoles = np.split(moves, len(x))[leak][:, None] * np.reshape(x.rates[leak], (-1, 1)) / x.sizes[leak] ** 2
            self._responses.append(Response(x.points[leak], np.split(rates, len(x))[leak], dipoles))

    def holds_at(self, x: Iterate) -> bool:
        """Return whether the state at x is so like the first that the columns are as they were."""
        through_scalars = np.linalg.norm((x.others - self._others) @ self._scalars)
        in_all = np.sqrt(2 * abs(self._objective.misfit(x) - self._misfit))
        return bool(max(through_scalars, in_all) < DRIFT * self._signal)

    def __call__(self, x: Iterate) -> np.ndarray:
        """Return the approximation to J at x."""
        far = self._distances(x).min(axis=1) > REACH * self._objective.region.cell_size
        if far.any():
            self._responses += self._compute(x, x.points[far])
        nearest = [self._responses[index] for index in self._distances(x).argmin(axis=1)]
        rates, moves = [], []
        for response, point, rate in zip(nearest, x.points, x.rates, strict=True):
            rates.append(response.columns + np.tensordot(point - response.point, response.gradient, 1))
            moves.append(np.ravel(rate) @ response.gradient)
        return np.concatenate([*rates, *moves, self._scalars]).T

    def _distances(self, x: Iterate) -> np.ndarray:
        return cdist(x.points, [response.point for response in self._responses])

    def _compute(self, x: Iterate, points: np.ndarray) -> list[Response]:
        """Return responses at new points, with gradients from differences that stay within the region."""
        region, (n, d) = self._objective.region, points.shape
        length = STEP * region.cell_size
        starts, steps = np.repeat(points, d, axis=0), np.tile(length * np.eye(d), (n, 1))
        for otherwise in (-1.0, 0.0):
            steps[~region.contains(starts + steps)] *= otherwise
        columns = np.swapaxes(self._objective.responses(x, np.r_[points, starts + steps]), 1, 2)
        differences = columns[n:].reshape(n, d, *columns.shape[1:]) - columns[:n, None]
        gradients = differences * steps.sum(axis=1).reshape(n, d, 1, 1) / length**2
        return list(map(Response, points, columns[:n], gradients, strict=True))
