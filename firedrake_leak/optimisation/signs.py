"""The signs that the rates may take, and what follows from them for the derivative v."""

from dataclasses import dataclass
from typing import Any

import numpy as np


def magnitudes(rates: np.ndarray) -> np.ndarray:
    """Return |β| for each row: the absolute value of a number, or the Euclidean norm of a vector."""
    return np.abs(rates) if rates.ndim == 1 else np.linalg.norm(rates, axis=1)


def scaled(factors: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """Return each row, a number or a vector, times its own factor."""
    return (factors * rates.T).T


def directions(rates: np.ndarray) -> np.ndarray:
    """Return β/|β| for each row, or zero where β is."""
    sizes = magnitudes(rates)
    return (rates.T / np.where(sizes > 0, sizes, 1.0)).T


@dataclass(frozen=True)
class Signs:
    """The cone ``lower`` ≤ β ≤ ``upper`` in which each component of a rate lies. Each bound is zero or infinite."""

    lower: float = 0.0
    upper: float = np.inf

    @classmethod
    def of(cls, bounds: tuple[Any, Any] | None) -> Signs | None:
        """Return the signs that a measure's bounds allow, or None if they are not the bounds of a cone."""
        lower, upper = bounds or (0, None)
        pair = -np.inf if lower is None else lower, np.inf if upper is None else upper
        cones = (0.0, np.inf), (-np.inf, np.inf), (-np.inf, 0.0)
        return next((cls(*cone) for cone in cones if all(map(np.array_equal, pair, cone, strict=True))), None)

    @property
    def allowed(self) -> list[float]:
        """The signs themselves: 1, −1 or both."""
        return [sign for sign, bound in ((1.0, self.upper), (-1.0, self.lower)) if bound]

    def clip(self, rates: np.ndarray) -> np.ndarray:
        """Return the projection P onto the cone."""
        return np.clip(rates, self.lower, self.upper)

    def descent(self, v: np.ndarray) -> np.ndarray:
        """Return P(−v). A new leak lowers F fastest with a rate along it, by its magnitude for each unit of rate."""
        return self.clip(-v)

    def slopes(self, v: np.ndarray) -> list[np.ndarray]:
        """Return functions of v whose least is F's slope along the best unit rate, wherever that is negative.

        For numbers they are ±v, which are polynomials where v is. For vectors there is one, −|P(−v)|.
        """
        return [sign * v for sign in self.allowed] if v.ndim == 1 else [-magnitudes(self.descent(v))]

    def free(self, rates: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """Return the projected gradient: without its parts that push a rate against its bound."""
        return np.where(rates == 0, -self.descent(gradient), gradient)
