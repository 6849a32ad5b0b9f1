"""A value of all the controls, in plain arrays."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np


@dataclass(frozen=True, eq=False)
class Iterate:
    """Leaks, and the vector of the other controls. It never changes, so what is computed from it can be kept."""

    points: np.ndarray
    rates: np.ndarray
    others: np.ndarray

    def __len__(self) -> int:
        return len(self.rates)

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
        return self.keeping(self.rates > 0)

    def largest_first(self) -> Self:
        """Return the iterate with its leaks in order of falling rate."""
        order = np.argsort(-self.rates, kind="stable")
        return self.but(points=self.points[order], rates=self.rates[order])

    def with_leak(self, point: np.ndarray, rate: float = 0.0) -> Self:
        """Return the iterate with one more leak, which comes last."""
        return self.but(points=np.vstack([self.points, point]), rates=np.append(self.rates, rate))

    def vector(self) -> np.ndarray:
        """Return rates, coordinates and the other controls end to end: the order of a Jacobian's columns."""
        return np.concatenate([self.rates, self.points.ravel(), self.others])

    def like(self, vector: np.ndarray) -> Self:
        """Split a vector that is laid out like this iterate's."""
        rates, coordinates, others = np.split(vector, [len(self), len(self) + self.points.size])
        return self.but(points=coordinates.reshape(self.points.shape), rates=rates, others=others)
