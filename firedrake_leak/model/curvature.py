"""The model's misfit as residuals and a Jacobian, for Gauss-Newton steps."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from firedrake import Function
from numpy.typing import ArrayLike
from pyadjoint import stop_annotating

from ..fem.points import PointBasis
from ..fem.values import set_local_values
from .krylov import read_quickly
from .prediction import Inputs, Prediction, drive_for
from .stepping.sweep import Drive
from .stepping.timeline import roughened

PROBES = 8  # random adjoint sweeps behind the sensitivity; its error is about 1 / sqrt(2 PROBES)
PROBE_STEPS = 12  # so that their error in time is no larger


class LeastSquares:
    """The solvers' ``Curvature`` for a sum of squares of predicted readings.

    Parameters
    ----------
    inputs
        From the controls' values to the prediction's inputs.
    scalars
        Which coefficient each control other than the measure is.
    """

    noise_known = False
    tolerance = 1e-5  # the relative error allowed in each column of the Jacobian

    def __init__(
        self,
        prediction: Prediction,
        inputs: Callable[[Sequence[Any]], Inputs],
        scalars: Sequence[int],
        readings: np.ndarray,
        weights: np.ndarray,
    ) -> None:
        self._prediction, self._system, self._inputs, self._scalars = prediction, prediction.system, inputs, scalars
        self._scales = np.sqrt(weights).reshape(prediction.shape)
        self._used = self._scales > 0
        self._readings = readings.reshape(prediction.shape)
        self._sensitivity: Function | None = None

    @stop_annotating()
    def linearise(self, values: Sequence[Any]) -> tuple[np.ndarray, np.ndarray]:
        """The weighted residuals, and their derivatives in the rates, the positions and the other controls.

        One sweep carries them all: moving a leak is a dipole source, and a coefficient pushes on the concentration.
        """
        inputs = self._inputs(values)
        base, mu = drive_for(self._system, inputs), inputs.mu
        basis = PointBasis(self._system.space, mu.points)
        dipoles = [basis.rows(mu.rates[:, None] * slope).toarray() for slope in np.moveaxis(basis.dphi, 2, 0)]
        moves = np.transpose(dipoles, (2, 0, 1)).reshape(mu.points.size, self._system.size)
        pushes = np.zeros((len(self._scalars), self._system.size))
        sources = np.concatenate([base.sources, basis.rows(basis.phi).T.toarray(), moves, pushes])
        initial = np.concatenate([base.initial, np.zeros_like(sources[1:])])
        drive = Drive(sources, initial, [{i: 1.0} for i in self._scalars])
        rows = read_quickly(self._prediction, drive, self.tolerance)
        rows[0] = self._prediction(inputs) - self._readings  # exact, and remembered from the last replay
        weighted = self._weigh(rows)
        return weighted[:, 0], weighted[:, 1:]

    @stop_annotating()
    def responses(self, values: Sequence[Any], points: ArrayLike) -> np.ndarray:
        """The Jacobian's columns for the rates of new leaks at these points."""
        drive_for(self._system, self._inputs(values))
        basis = PointBasis(self._system.space, points)
        sources = np.ascontiguousarray(basis.rows(basis.phi).T.toarray())
        drive = Drive(sources, np.zeros_like(sources), homogeneous=True)
        return self._weigh(read_quickly(self._prediction, drive, self.tolerance))

    @stop_annotating()
    def sensitivity(self, values: Sequence[Any]) -> Function:
        """Roughly the norm of a unit leak's response, everywhere. It guides a search, so it is estimated only once."""
        if self._sensitivity is None:
            exact = self._prediction
            rough = Prediction(self._system, roughened(exact.timeline, PROBE_STEPS), exact.beams, np.inf)
            signs = np.random.default_rng(0).choice([-1.0, 1.0], (PROBES, *self._scales.shape))
            products = rough.adjoint(self._inputs(values), signs * self._scales).sources
            self._sensitivity = set_local_values(Function(self._system.space), np.sqrt(np.mean(products**2, axis=0)))
        return self._sensitivity

    def _weigh(self, rows: np.ndarray) -> np.ndarray:
        return (rows * self._scales)[:, self._used].T
