"""The vertical modes, which turn one problem in three dimensions into a family in two.

The wind is ``U f(z)``, with f logarithmic and 1 at the anemometer. The horizontal diffusivity shares that profile, and
the vertical one is proportional to ``z + z₀``, as in the surface layer. The equation then separates in the solutions of

    -((z + z₀) φ')' = λ f φ,    ∫ f φ² dz = 1,

with no flux through the ground or through a lid that the gas does not reach.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from firedrake import (
    COMM_SELF,
    Constant,
    FunctionSpace,
    SpatialCoordinate,
    TestFunction,
    TrialFunction,
    UnitIntervalMesh,
    assemble,
    ln,
)
from pyadjoint import stop_annotating
from scipy.linalg import eigh

from ...fem import PointBasis
from ...model.operator import transport_form

ROUGHNESS = 0.03  # m: z₀ of open, level grass
FINEST = 0.3  # m: cells grow in proportion to their height plus this
GROWTH = 1.3  # from one cell to the next


def wind_profile(z: Any) -> Any:
    """f, up to a factor."""
    return ln(1 + z / ROUGHNESS)


def mixing_profile(z: Any) -> Any:
    """The vertical diffusivity, up to a factor, in metres."""
    return z + ROUGHNESS


class VerticalModes:
    """The modes between the ground and ``lid``, for an anemometer at ``wind_height``.

    Attributes
    ----------
    eigenvalues
        λ for each mode, in 1/m.
    """

    def __init__(self, lid: float, wind_height: float) -> None:
        with stop_annotating():
            span = np.log1p(lid / FINEST)
            mesh = UnitIntervalMesh(int(np.ceil(span / np.log(GROWTH))), comm=COMM_SELF)
            mesh.coordinates.dat.data[:] = FINEST * np.expm1(span * mesh.coordinates.dat.data_ro)
            self._space = FunctionSpace(mesh, "CG", 2)
            u, v = TrialFunction(self._space), TestFunction(self._space)
            (z,) = SpatialCoordinate(mesh)
            profile = wind_profile(z) / wind_profile(Constant(wind_height))
            forms = transport_form(u, v, mixing_profile(z), None), transport_form(u, v, 0, None, decay=profile)
            eigenvalues, self._modes = eigh(*(assemble(form, mat_type="aij").petscmat[:, :] for form in forms))
        self.eigenvalues = np.maximum(eigenvalues, 0)

    def at(self, heights: np.ndarray) -> np.ndarray:
        """The modes' values, with shape (heights, modes)."""
        basis = PointBasis(self._space, np.reshape(heights, (-1, 1)))
        return basis.rows(basis.phi).T @ self._modes
