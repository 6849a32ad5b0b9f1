"""What one more source would gain, at every node at once: the adjoint plume, over the sensitivity."""

import numpy as np
from mpi4py import MPI
from scipy.ndimage import maximum_filter

from .model import Model
from .posterior import Posterior
from .sources import Kind, Source

FAINT = 0.02  # of the sensitivity that a tenth of the site exceeds: where there is less, only the plume's tails reach
BLOCKS = 32  # an event that a scan tries is made of so many equal parts of the record
PROMISING = 0.3  # of the best place's gain: a source that promises less is not proposed
TURN = np.radians(6)  # the footprints are worked out again when the fitted error of north has moved by this much


class Scanner:
    """The footprints of the search area's grid, and of the rings round it. The ranks of ``comm`` share their making."""

    def __init__(self, model: Model, comm: MPI.Comm) -> None:
        self._model, self._comm, self._north = model, comm, np.inf
        self._nodes = np.r_[model.area.grid.reshape(-1, 3), model.area.rings.reshape(-1, 3)]
        self._on_grid = model.area.inside.size

    def footprints(self, parameters: np.ndarray) -> np.ndarray:
        """Return them with shape (nodes, rows), the grid's first, for parameters that are much like these."""
        if abs(parameters[0] - self._north) > TURN:
            mine = np.array_split(self._nodes, self._comm.size)[self._comm.rank]
            table = self._model.transport.footprints(mine, parameters)
            self._table = np.vstack(self._comm.allgather(table)) if self._comm.size > 1 else table
            self._north = parameters[0]
        return self._table

    def sources(self, posterior: Posterior, count: int, steady: bool, instead_of: Source | None = None) -> list[Source]:
        """Return so many of the most promising new leaks, then a source off the site, then a shift in one instrument.

        In the linear model, a source with the response c gains ``(cᵀWr)² / 2 cᵀWc``, where r are the residuals and W
        their weights. One that is to come ``instead_of`` another also has that one's gas to explain.
        Unless it is ``steady``, it may flow for any part of the record.
        """
        model, at = self._model, posterior.evaluation
        data, area, forces = model.observations, model.area, -at.gradient
        if instead_of is not None:
            forces = forces + at.weights * model.signal(posterior.x, [instead_of])
        edges = np.unique(np.linspace(0, model.periods, BLOCKS + 1).astype(int))
        table, coarse = self.footprints(posterior.x.parameters), edges[[0, -1]] if steady else edges
        gains, rates, events = _best_events(table, forces, at.weights, coarse, data.period.searchsorted(coarse))

        grid = gains[: self._on_grid].reshape(area.inside.shape) * area.inside
        peaks = np.flatnonzero((grid == maximum_filter(grid, (len(area.heights) * 2, 3, 3))) & (grid > 0))
        nodes: list[tuple[Kind, int]] = [("leak", node) for node in peaks[np.argsort(-gains[peaks])][:count]]
        nodes.append(("off site", self._on_grid + int(gains[self._on_grid :].argmax())))
        found = {Source(kind, self._nodes[node], events[[node]], rates[[node]]): gains[node] for kind, node in nodes}
        least = PROMISING * max(found.values())

        shifts = np.arange(data.instruments)[:, None] == data.instrument
        gains, rates, events = _best_events(shifts, forces, at.weights, edges, data.period.searchsorted(edges))
        best = int(gains.argmax())
        found[Source("sensor", np.full(3, np.nan), events[[best]], rates[[best]], best)] = gains[best]
        return [source for source, gain in found.items() if gain > least]


def _best_events(
    table: np.ndarray, forces: np.ndarray, weights: np.ndarray, edges: np.ndarray, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the greatest gain of each response in the table (n, rows), with its rate and its event (n, 2).

    An event runs from one of the periods in ``edges`` to another, and these begin at ``rows``.
    """
    sums = np.zeros((2, len(edges), len(table)))
    for block, part in enumerate(map(slice, rows[:-1], rows[1:], strict=True), 1):
        responses = table[:, part].astype(np.float32, copy=False)
        sums[0, block] = responses @ forces[part].astype(np.float32)
        sums[1, block] = np.einsum("nr,nr,r->n", responses, responses, weights[part].astype(np.float32))
    (first, last), sums, nodes = np.triu_indices(len(edges), 1), sums.cumsum(axis=1), np.arange(len(table))
    slopes, curvatures = sums[:, last] - sums[:, first]
    rates = np.maximum(slopes, 0) / (curvatures + faint(sums[1, -1]))
    best = (rates * slopes).argmax(axis=0)
    return (rates * slopes)[best, nodes] / 2, rates[best, nodes], np.c_[edges[first[best]], edges[last[best]]]


def faint(curvatures: np.ndarray) -> float:
    """Return the squared sensitivity below which a node is as good as unseen."""
    return float(FAINT**2 * np.quantile(curvatures, 0.9)) + 1e-30
