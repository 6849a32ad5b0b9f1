"""The model's misfit as residuals and a Jacobian, for Gauss-Newton steps."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from firedrake import Function
from numpy.typing import ArrayLike
from pyadjoint import stop_annotating

from ..fem.points import PointBasis
from ..fem.values import set_local_values
from .forward_map import ForwardMap, Inputs, forcing_for
from .krylov import krylov_readings
from .stepping.sweep import Forcing
from .stepping.time_grid import coarsened

PROBES = 8  # random adjoint sweeps behind the sensitivity and the sketch; the error is about 1 / sqrt(2 PROBES)
PROBE_STEPS = 12  # so that their error in time is no larger


class LeastSquares:
    """The solvers' ``Curvature`` for a sum of squares of predicted readings.

    Parameters
    ----------
    inputs
        From the controls' values to the forward map's inputs.
    scalars
        Which coefficient each control other than the measure is.
    """

    noise_known = False
    tolerance = 1e-5  # the relative error allowed in each column of the Jacobian

    def __init__(
        self,
        forward_map: ForwardMap,
        inputs: Callable[[Sequence[Any]], Inputs],
        scalars: Sequence[int],
        readings: np.ndarray,
        weights: np.ndarray,
    ) -> None:
        self._forward_map, self._system, self._inputs, self._scalars = forward_map, forward_map.system, inputs, scalars
        self._scales = np.sqrt(weights).reshape(forward_map.shape)
        self._used = self._scales > 0
        self._readings = readings.reshape(forward_map.shape)
        self._sensitivity: Function | None = None

    @stop_annotating()
    def linearise(self, values: Sequence[Any]) -> tuple[np.ndarray, np.ndarray]:
        """The weighted residuals, and their derivatives in the rates, the positions and the other controls.

        One sweep carries them all: moving a leak is a dipole source, and a coefficient p gives the source -(dA/dp) u.
        """
        inputs = self._inputs(values)
        base, mu = forcing_for(self._system, inputs), inputs.mu
        basis = PointBasis(self._system.space, mu.points)
        dipoles = [basis.rows(mu.rates[:, None] * slope).toarray() for slope in np.moveaxis(basis.dphi, 2, 0)]
        moves = np.transpose(dipoles, (2, 0, 1)).reshape(mu.points.size, self._system.size)
        unforced = np.zeros((len(self._scalars), self._system.size))
        sources = np.concatenate([base.sources, basis.rows(basis.phi).T.toarray(), moves, unforced])
        initial = np.concatenate([base.initial, np.zeros_like(sources[1:])])
        forcing = Forcing(sources, initial, [{i: 1.0} for i in self._scalars])
        rows = krylov_readings(self._forward_map, forcing, self.tolerance)
        rows[0] = self._forward_map(inputs) - self._readings  # exact, and remembered from the last replay
        weighted = self._weigh(rows)
        return weighted[:, 0], weighted[:, 1:]

    @stop_annotating()
    def responses(self, values: Sequence[Any], points: ArrayLike) -> np.ndarray:
        """The Jacobian's columns for the rates of new leaks at these points."""
        forcing_for(self._system, self._inputs(values))
        basis = PointBasis(self._system.space, points)
        sources = np.ascontiguousarray(basis.rows(basis.phi).T.toarray())
        forcing = Forcing(sources, np.zeros_like(sources), homogeneous=True)
        return self._weigh(krylov_readings(self._forward_map, forcing, self.tolerance))

    @stop_annotating()
    def sensitivity(self, values: Sequence[Any]) -> Function:
        """The norm of a unit leak's response, everywhere: Hutchinson's estimate of ``sqrt(diag(J^T J))``.

        It only guides a search, so it is estimated once.
        """
        if self._sensitivity is None:
            products = self._random_adjoints(values, seed=0)
            self._sensitivity = set_local_values(Function(self._system.space), np.sqrt(np.mean(products**2, axis=0)))
        return self._sensitivity

    @stop_annotating()
    def sketch(self, values: Sequence[Any], seed: int) -> list[Function]:
        """A few random functions w such that ``sum(<w, mu>**2)`` estimates the squared norm of any mu's response."""
        products = self._random_adjoints(values, seed) / np.sqrt(PROBES)
        return [set_local_values(Function(self._system.space), row) for row in products]

    def _random_adjoints(self, values: Sequence[Any], seed: int) -> np.ndarray:
        """A row ``J^T s`` for each of some vectors s of random signs, with J the response of a leak at each node."""
        signs = np.random.default_rng(seed).choice([-1.0, 1.0], (PROBES, *self._scales.shape))
        return self._coarse_map.adjoint(self._inputs(values), signs * self._scales).sources

    @cached_property
    def _coarse_map(self) -> ForwardMap:
        exact = self._forward_map
        return ForwardMap(self._system, coarsened(exact.grid, PROBE_STEPS), exact.beams, np.inf)

    def _weigh(self, rows: np.ndarray) -> np.ndarray:
        return (rows * self._scales)[:, self._used].T
