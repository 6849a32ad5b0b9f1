"""The plume of one vertical mode, solved with finite elements in the wind's own frame.

Over flat ground the steady state does not change when the leak is moved or the wind turned. So, with lengths in units
of the horizontal spreading length, every leak, wind direction and vertical mode is served by

    dG/dX - div grad G + κ G = δ,

in which only the decay κ is left. The map ``X + iY = (σ + iτ)² / 2`` opens the half plane into a quadrant, where the
plume has the same width in τ at every distance. It is conformal, so the equation stays one of convection and diffusion,
with the wind ``(σ, -τ)`` and the decay ``κ (σ² + τ²)``.
"""

from __future__ import annotations

from functools import cache

import numpy as np
from firedrake import (
    COMM_SELF,
    FunctionSpace,
    SpatialCoordinate,
    TensorRectangleMesh,
    TestFunction,
    TrialFunction,
    as_vector,
    assemble,
)
from pyadjoint import stop_annotating
from scipy.interpolate import CubicSpline

from ...fem import LinearSolver, PointBasis
from ...model.operator import transport_form

DIRECTIONS = 96  # a multiple of 4, so that a quarter turn is exact; 3.75° is finer than any plume's mean over a minute
HARMONICS = np.arange(DIRECTIONS // 2 + 1)

NEAREST, FARTHEST = 0.25, 3e5  # the radii served, in spreading lengths
SLOW_DECAY = 0.1 / FARTHEST  # below this G is linear in κ
FAST_DECAY = 1e3  # above this G has died before the nearest radius
WIDTH = 5.5  # of the mesh in τ; G falls like exp(-τ²/2)
ARC_POINTS = 64


class Plume:
    """The harmonics ``R ∫ G(R, φ; κ) cos(mφ) dφ``, as splines through the solutions for a ladder of decays."""

    def __init__(self) -> None:
        log_decays = np.linspace(np.log(SLOW_DECAY), np.log(FAST_DECAY), 56)
        log_radii = np.linspace(np.log(NEAREST), np.log(FARTHEST), 44)
        with stop_annotating():
            space = _quadrant()
            solutions = _solve(space, np.exp(log_decays) - SLOW_DECAY)
            harmonics = _harmonics(space, solutions, np.exp(log_radii))
        self._by_radius = CubicSpline(log_radii, harmonics)
        self._by_decay = CubicSpline(log_decays, np.eye(len(log_decays)))

    def rings(self, radii: np.ndarray, slope: bool = False) -> np.ndarray:
        """The harmonics (radii, ladder, m), or their slope in log R."""
        served = np.clip(radii, NEAREST, FARTHEST)
        rings = self._by_radius(np.log(served), int(slope))
        return rings * (served == radii)[:, None, None] if slope else rings

    def ladder(self, decays: np.ndarray, slope: bool = False) -> np.ndarray:
        """The weights (..., ladder) that interpolate to these decays, or their slope in log κ."""
        shifted = np.minimum(decays + SLOW_DECAY, FAST_DECAY)
        weights = self._by_decay(np.log(shifted), int(slope))
        return weights * np.where(shifted < FAST_DECAY, decays / shifted, 0.0)[..., None] if slope else weights


@cache
def plume() -> Plume:
    """The one `Plume`: it depends on no survey, so a process solves for it once."""
    return Plume()


def _quadrant() -> FunctionSpace:
    """Quadratic elements that grow with the distance from the source, and reach well past the farthest radius."""
    along = 0.3 * np.sinh(np.linspace(0, np.arcsinh(2 * np.sqrt(2 * FARTHEST) / 0.3), 64))
    across = 0.5 * np.sinh(np.linspace(0, np.arcsinh(WIDTH / 0.5), 15))
    return FunctionSpace(TensorRectangleMesh(along, across, quadrilateral=True, comm=COMM_SELF), "CG", 2)


def _solve(space: FunctionSpace, decays: np.ndarray) -> np.ndarray:
    """G's values (nodes, decays)."""
    u, v = TrialFunction(space), TestFunction(space)
    sigma, tau = SpatialCoordinate(space.mesh())
    forms = (
        transport_form(u, v, 1, as_vector([sigma, -tau]), open_boundary=True),
        transport_form(u, v, 0, None, decay=sigma**2 + tau**2),
    )
    carrying, decaying = (assemble(form, mat_type="aij").petscmat for form in forms)
    source = PointBasis(space, [(0, 0)]).load([0.5])  # the other half of the gas goes to the mirror image
    solver, matrix, solutions = LinearSolver(space.comm), carrying.copy(), []
    for decay in np.maximum(decays, 0):
        carrying.copy(matrix, matrix.Structure.SAME_NONZERO_PATTERN)
        matrix.axpy(decay, decaying, matrix.Structure.SAME_NONZERO_PATTERN)
        solver.set_matrix(matrix)
        solutions.append(solver.solve(source))
    return np.transpose(solutions)


def _harmonics(space: FunctionSpace, solutions: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """Integrate round the part of each circle that lies in the mesh, giving (radii, decays, m)."""
    size = np.sqrt(2 * radii)[:, None]
    arc = 2 * np.arcsin(np.minimum(WIDTH / size, 1))
    angles = arc * (np.arange(ARC_POINTS) + 0.5) / ARC_POINTS
    at = PointBasis(space, np.stack([size * np.cos(angles / 2), size * np.sin(angles / 2)], axis=-1).reshape(-1, 2))
    values = (at.rows(at.phi).T @ solutions).reshape(*angles.shape, -1)
    weights = (2 * radii[:, None] * arc / ARC_POINTS)[..., None] * np.cos(angles[..., None] * HARMONICS)
    return values.swapaxes(1, 2) @ weights
