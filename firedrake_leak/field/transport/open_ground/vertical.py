"""The plume summed across the wind, by finite elements in the height.

With the wind u(z) and the eddy diffusivity K(z) of similarity theory, the cross-wind integral C of a unit leak at the
height h solves ``u ∂C/∂x = ∂/∂z (K ∂C/∂z)``. That separates into vertical modes,

    -(K φ')' = λ u φ,    ∫ u φ² dz = 1,    C(x, z) = Σ φ(h) φ(z) exp(-λ x),

with no flux through the ground, or through a lid that the gas does not reach. Speeds are in units of the anemometer's.
"""

from functools import lru_cache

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
    atan,
    ln,
    max_value,
    min_value,
)
from pyadjoint import stop_annotating
from scipy.interpolate import CubicSpline
from scipy.linalg import eigh

from ....fem import PointBasis
from ....model.operator import transport_form
from ..similarity import KARMAN, drag, phi_heat, psi_momentum

FINEST = 0.3  # m: cells grow in proportion to their height plus this
GROWTH = 1.3  # from one cell to the next

#: The values of 1/L, in 1/m, between which a window's plume is interpolated.
LADDER = np.array([-0.5, -0.2, -0.08, -0.03, -0.01, 0.0, 0.01, 0.03, 0.08, 0.2])


@lru_cache(maxsize=8)
@stop_annotating()
def vertical_modes(lid: float, wind_height: float, roughness: float) -> tuple[np.ndarray, CubicSpline]:
    """λ in 1/m, and φ as a function of the height. Both have shape (`LADDER`, modes). The Schmidt number is 1."""
    span = np.log1p(lid / FINEST)
    mesh = UnitIntervalMesh(int(np.ceil(span / np.log(GROWTH))), comm=COMM_SELF)
    mesh.coordinates.dat.data[:] = FINEST * np.expm1(span * mesh.coordinates.dat.data_ro)
    space, z = FunctionSpace(mesh, "CG", 2), SpatialCoordinate(mesh)[0]
    stability, friction, z0 = Constant(0.0), Constant(0.0), Constant(roughness)
    stable, unstable = max_value(stability, 0), min_value(stability, 0)

    def bend(height: object) -> object:
        return psi_momentum(height * stable, True) + psi_momentum(height * unstable, False, ln, atan)

    wind = friction / KARMAN * (ln(1 + z / z0) - bend(z + z0) + bend(z0))
    mixing = KARMAN * friction * (z + z0) / (phi_heat(z * stable, True) * phi_heat(z * unstable, False))
    u, v = TrialFunction(space), TestFunction(space)
    forms = transport_form(u, v, mixing, None), transport_form(u, v, 0, None, decay=wind)

    eigenvalues, modes, exact = [], [], {"quadrature_degree": 8}
    for value, ratio in zip(LADDER, drag(wind_height, roughness, LADDER), strict=True):
        stability.assign(value)
        friction.assign(ratio)
        pair = eigh(*(assemble(form, mat_type="aij", form_compiler_parameters=exact).petscmat[:, :] for form in forms))
        eigenvalues.append(np.maximum(pair[0], 0))
        modes.append(pair[1])
    heights = np.minimum(FINEST * np.expm1(np.linspace(0, span, space.dim())), lid)
    basis = PointBasis(space, heights[:, None])
    values = np.stack([basis.rows(basis.phi).T @ each for each in modes], axis=1)
    return np.array(eigenvalues), CubicSpline(heights, values)
