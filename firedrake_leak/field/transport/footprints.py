"""The field model on a site's mesh: what a leak at each node would add to every reading."""

from __future__ import annotations

from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from firedrake import Function, VectorFunctionSpace
from mpi4py import MPI
from pyadjoint import stop_annotating
from scipy import sparse
from scipy.spatial.distance import cdist

from ...fem.points import total
from ...measure import DiracMeasure
from .dispersion import Air, Dispersion

BLUR = 0.25  # of the spacing of the nodes, between which the elements cannot follow a sharper peak
CELLS_REMEMBERED = 64
VALUES_AT_ONCE = 2**21  # of adjoint plumes, which bounds the memory


class Footprints:
    """The map from a measure in ``V`` to signals. Between nodes, a leak's signal is interpolated by ``V``'s elements.

    A leak needs only the nodes of its own cell, so ``V`` may be fine at no cost. Only :meth:`adjoint` needs every
    node, and only it is collective: each member of the ``ensemble`` holds the table for its own wind directions.

    Parameters
    ----------
    V
        On a mesh that is whole on this rank.
    ensemble
        A Firedrake ``Ensemble``, or None to work alone.
    """

    def __init__(self, V: Any, dispersion: Dispersion, ensemble: Any = None) -> None:
        self.space, self.dispersion = V, dispersion
        self._comm = MPI.COMM_SELF if ensemble is None else ensemble.ensemble_comm
        with stop_annotating():
            positions = Function(VectorFunctionSpace(V.mesh(), V.ufl_element())).interpolate(V.mesh().coordinates)
        self.nodes = positions.dat.data_ro.copy()
        self._blur = BLUR * np.sqrt(np.ptp(self.nodes, axis=0).prod() / len(self.nodes))
        self._cell = lru_cache(CELLS_REMEMBERED)(lambda nodes: dispersion.rays.matrix(self.nodes[[*nodes]], self._blur))

    def nearest(self, points: np.ndarray) -> np.ndarray:
        """The number of the node nearest to each point."""
        return cdist(points, self.nodes).argmin(axis=1)

    def signal(self, mu: DiracMeasure, air: Air) -> np.ndarray:
        """The signal (2, windows, beams) of all the leaks together."""
        return self.responses(mu, air, together=True)[..., 0]

    def responses(self, mu: DiracMeasure, air: Air, together: bool = False) -> np.ndarray:
        """The signal of each leak, along the last axis."""
        if not len(mu):
            return np.zeros((*self.dispersion.shape, int(together)))
        views = self._views(mu, mu.rates[:, None, None] * mu._basis().phi[..., None])[:, 0]
        return self.dispersion.signals(views.sum(axis=0) if together else views, air)

    def jacobian(self, mu: DiracMeasure, air: Air) -> np.ndarray:
        """The signal's derivatives along the last axis: in the rates, the positions leak by leak, and ``air``."""
        if not len(mu):
            return np.zeros((*self.dispersion.shape, len(air)))
        at = mu._basis()
        views = self._views(mu, np.dstack([at.phi, mu.rates[:, None, None] * at.dphi]))
        of_leaks = self.dispersion.signals(np.vstack([views[:, 0], *views[:, 1:]]), air)
        return np.concatenate([of_leaks, self.air_slopes(mu, air)], axis=-1)

    def air_slopes(self, mu: DiracMeasure, air: Air) -> np.ndarray:
        """The last columns of the :meth:`jacobian`."""
        if not len(mu):
            return self.jacobian(mu, air)
        return self.dispersion.slopes(mu.rates @ self._views(mu, mu._basis().phi[..., None])[:, 0], air)

    def adjoint(self, seeds: np.ndarray, air: Air) -> np.ndarray:
        """For a unit leak at each node, the sum of its signal times each seed (2, windows, beams, n): (nodes, n)."""
        step = max(VALUES_AT_ONCE // self._table.shape[1], 4)
        batches = (seeds[..., i : i + step] for i in range(0, seeds.shape[-1], step))
        return total(self._comm, np.hstack([self._table @ self._plumes(batch, air).T for batch in batches]))

    def _plumes(self, seeds: np.ndarray, air: Air) -> np.ndarray:
        """The adjoint plume of each seed. The members share out the seeds."""
        mine = np.array_split(seeds, self._comm.size, axis=-1)[self._comm.rank]
        plumes = self.dispersion.adjoint(mine, air) if mine.size else np.empty((0, self._table.shape[1]))
        return np.vstack(self._comm.allgather(plumes)) if self._comm.size > 1 else plumes

    @cached_property
    def _table(self) -> sparse.csr_array:
        return self.dispersion.rays.matrix(self.nodes, self._blur, (self._comm.rank, self._comm.size))

    def _views(self, mu: DiracMeasure, weights: np.ndarray) -> np.ndarray:
        """Sum the views from the nodes of each leak's cell with ``weights`` (leaks, nodes, n): (leaks, n, view)."""
        return np.array([w.T @ self._cell(tuple(nodes)) for w, nodes in zip(weights, mu._basis().nodes, strict=True)])
