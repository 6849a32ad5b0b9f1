"""What one more leak would do, at every node at once: the adjoint plume, over the sensitivity."""

from __future__ import annotations

import numpy as np
from firedrake import Function
from mpi4py import MPI

from ..footprints import Transport
from .area import Area
from .objective import Explanation, Objective

FAINT = 0.02  # of the sensitivity that a tenth of the site exceeds: where there is less, only the plume's tails reach
DISTINCT = 0.03  # of a new leak's squared signal: what the others can imitate to within this counts as this
RETURN = np.radians(6)  # the footprints are worked out again when the wind's fitted turn has moved by this much


class Scanner:
    """The footprints of an area's nodes. The ranks of ``comm`` share out their making."""

    def __init__(self, transport: Transport, present: np.ndarray, area: Area, comm: MPI.Comm) -> None:
        self._transport, self._present, self._comm, self.area = transport, present, comm, area
        self._turn = np.inf

    def footprints(self, air: np.ndarray) -> np.ndarray:
        """With shape (nodes at every height, readings), for air that is much like this."""
        if abs(air[0] - self._turn) > RETURN:
            mine = np.array_split(self.area.nodes.reshape(-1, 3), self._comm.size)[self._comm.rank]
            table = self._transport.footprints(mine, air)[:, self._present]
            self._table = np.vstack(self._comm.allgather(table)) if self._comm.size > 1 else table
            self._turn = air[0]
        return self._table

    def starts(
        self, objective: Objective, x: Explanation, count: int, instead_of: int | None = None
    ) -> list[Explanation]:
        """Explanations with one more leak, or with one leak elsewhere: the most promising first.

        By the linear model, a leak with the signal c gains ``(cᵀPr)² / 2|Pc|²``, where r are the residuals and P
        removes what a change of the other leaks can do.
        """
        at, columns = objective.linearise(x, 2)
        rest, gradient, weights = x, at.gradient, at.weights
        if instead_of is not None:
            rest, gradient = x.without(instead_of), gradient - weights * columns[:, instead_of] * x.rates[instead_of]
            columns = objective.linearise(rest, 2)[1]
        roots = np.sqrt(weights)
        basis = roots[:, None] * np.linalg.qr(roots[:, None] * columns[:, : 3 * len(rest)])[0]
        gradient = gradient - basis @ (basis.T @ (gradient / weights))

        table = self.footprints(x.air)
        sums = (table @ np.c_[gradient, basis].astype(table.dtype)).astype(float)
        whole = np.einsum("nr,nr,r->n", table, table, weights.astype(table.dtype)).astype(float)
        curvature = np.maximum(whole - (sums[:, 1:] ** 2).sum(axis=1), DISTINCT * whole) + faint(whole)
        places, rates = self.best(sums[:, 0] / np.sqrt(curvature), -sums[:, 0] / curvature, count)
        return [rest.plus(place, rate) for place, rate in zip(places, rates, strict=True) if rate > 0]

    def best(self, scores: np.ndarray, rates: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The nodes nearest to the lowest local minima of a score over the ground, and their rates."""
        area = self.area
        scores, rates = scores.reshape(len(area.heights), -1), rates.reshape(len(area.heights), -1)
        points, _ = area.ground.minima(Function(area.ground.space, val=scores.min(axis=0)), count)
        nodes = np.linalg.norm(points[:, None] - area.nodes[0, :, :2], axis=-1).argmin(axis=1)
        levels = scores[:, nodes].argmin(axis=0)
        return area.nodes[levels, nodes], rates[levels, nodes]


def faint(curvatures: np.ndarray) -> float:
    """The squared sensitivity below which a node is as good as unseen."""
    return float(FAINT**2 * np.quantile(curvatures, 0.9)) + 1e-30
