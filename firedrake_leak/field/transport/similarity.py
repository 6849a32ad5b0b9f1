"""Monin–Obukhov similarity: the surface layer's wind and mixing, in the forms of Businger and Dyer.

The functions of the stability parameter ζ = z/L take arrays, or UFL expressions for a form.
"""

from typing import Any

import numpy as np

KARMAN = 0.4
GRAVITY = 9.81  # m/s²
SIGMA_W = 1.25  # the vertical wind's standard deviation in neutral air, in friction velocities
STABLE, UNSTABLE = 5.0, 16.0  # Dyer's coefficients

#: The range of 1/L, in 1/m. Beyond it the air is in free convection or hardly turbulent, and similarity fails.
MOST_UNSTABLE, MOST_STABLE = -0.5, 0.2


def phi_heat(zeta: Any, stable: bool) -> Any:
    """The dimensionless gradient φₕ of heat, and so of a gas. The eddy diffusivity is ``κ u* z / φₕ``."""
    return 1 + STABLE * zeta if stable else (1 - UNSTABLE * zeta) ** -0.5


def psi_momentum(zeta: Any, stable: bool, log: Any = np.log, atan: Any = np.arctan) -> Any:
    """Paulson's integral ψₘ, by which the wind departs from the logarithmic profile."""
    if stable:
        return -STABLE * zeta
    x = (1 - UNSTABLE * zeta) ** 0.25
    return log((1 + x) ** 2 * (1 + x**2) / 8) - 2 * atan(x) + np.pi / 2


def correction(zeta: np.ndarray) -> np.ndarray:
    """ψₘ, for any mixture of stable and unstable air."""
    return psi_momentum(np.maximum(zeta, 0), True) + psi_momentum(np.minimum(zeta, 0), False)


def drag(height: float, roughness: float, stability: np.ndarray) -> np.ndarray:
    """``u*/U = κ / (ln(1 + z/z₀) - ψₘ((z + z₀)/L) + ψₘ(z₀/L))``, where ``stability`` is 1/L."""
    bend = correction((height + roughness) * stability) - correction(roughness * stability)
    return KARMAN / (np.log1p(height / roughness) - bend)


def memory(height: float, roughness: float, stability: np.ndarray) -> np.ndarray:
    """How far the wind carries gas in one Lagrangian time scale ``K / σ_w²``, in metres."""
    stable, unstable = np.maximum(height * stability, 0), np.minimum(height * stability, 0)
    mixing = KARMAN * height / (phi_heat(stable, True) * phi_heat(unstable, False))
    return mixing / (SIGMA_W**2 * (1 - 3 * unstable) ** (2 / 3) * drag(height, roughness, stability))
