"""A value of all the controls, in plain arrays."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .signs import magnitudes


@dataclass(frozen=True, eq=False)
class Iterate:
    """Leaks, and the vector of the other controls. It never changes, so what is computed from it can be kept.

    The rates have shape (n,), or (n, m) for a measure on a vector space.
    """

    points: np.ndarray
    rates: np.ndarray
    others: np.ndarray

    def __len__(self) -> int:
        return len(self.rates)

    @property
    def sizes(self) -> np.ndarray:
        """The magnitude |β| of each leak's rate."""
        return magnitudes(self.rates)

    def but(self, **changes: np.ndarray) -> Self:
        """Return a copy with some arrays replaced."""
        return replace(self, **changes)

    def keeping(self, kept: np.ndarray) -> Self:
        """Return the iterate with only the leaks where ``kept`` is true."""
        return self if kept.all() else self.but(points=self.points[kept], rates=self.rates[kept])

    def without(self, leak: int) -> Self:
        """Return the iterate with one leak left out."""
        return self.keeping(np.arange(len(self)) != leak)

    def pruned(self) -> Self:
        """Return the iterate without its leaks of rate zero."""
        return self.keeping(self.sizes > 0)

    def largest_first(self) -> Self:
        """Return the iterate with its leaks in order of falling size."""
        order = np.argsort(-self.sizes, kind="stable")
        return self.but(points=self.points[order], rates=self.rates[order])

    def with_leak(self, point: np.ndarray, rate: float | np.ndarray = 0.0) -> Self:
        """Return the iterate with one more leak, which comes last."""
        rates = np.concatenate([self.rates, np.broadcast_to(rate, (1, *self.rates.shape[1:]))])
        return self.but(points=np.vstack([self.points, point]), rates=rates)

    def vector(self) -> np.ndarray:
        """Return rates, coordinates and the other controls end to end: the order of a Jacobian's columns."""
        return np.concatenate([self.rates.ravel(), self.points.ravel(), self.others])

    def like(self, vector: np.ndarray) -> Self:
        """Split a vector that is laid out like this iterate's."""
        rates, coordinates, others = np.split(vector, [self.rates.size, self.rates.size + self.points.size])
        return self.but(
            points=coordinates.reshape(self.points.shape), rates=rates.reshape(self.rates.shape), others=others
        )
