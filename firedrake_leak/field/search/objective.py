"""Explanations of a record, and the objective that judges them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from ..footprints import Transport
from ..noise.likelihood import Evaluation, Likelihood


@dataclass(frozen=True, eq=False)
class Explanation:
    """Leaks at ``places`` (leaks, 3), the air that carried their gas, and the objective when it was last fitted."""

    places: np.ndarray
    rates: np.ndarray
    air: np.ndarray
    value: float = np.inf

    def __len__(self) -> int:
        return len(self.rates)

    def __str__(self) -> str:
        leaks = [
            f"{q:.3g} at ({x:.1f}, {y:.1f}, {z:.1f})" for q, (x, y, z) in zip(self.rates, self.places, strict=True)
        ]
        return f"{' + '.join(leaks) or 'no leak'} in the air {self.air.round(2)}"

    def pair_with(self, other: Explanation) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Our leaks in order, their partners among the other's, and the distances, whose sum is the least possible."""
        gaps = cdist(self.places[:, :2], other.places[:, :2])
        ours, theirs = linear_sum_assignment(gaps)
        return ours, theirs, gaps[ours, theirs]

    def plus(self, place: np.ndarray, rate: float) -> Explanation:
        """With one more leak, not yet fitted."""
        return Explanation(np.vstack([self.places, place]), np.append(self.rates, rate), self.air)

    def without(self, leaks: Any) -> Explanation:
        """With these leaks taken out, and the others not yet fitted."""
        return Explanation(np.delete(self.places, leaks, axis=0), np.delete(self.rates, leaks), self.air)


@dataclass(frozen=True, eq=False)
class Objective:
    """The negative logarithm of the posterior of leaks and air, with the noise held.

    Attributes
    ----------
    large_rate
        The mean of each rate's exponential prior. It is far above any rate that the readings suggest, and only rules
        out vast leaks whose gas all but misses the beams.
    inflation
        The variance inflation factor: so many readings count as one, since their errors persist.
    offset
        The signal of the sources that are not being fitted.
    flow
        The factor on the leaks' rates for each reading, which is 1 for steady leaks.
    """

    transport: Transport
    likelihood: Likelihood
    large_rate: float
    inflation: float = 1.0
    offset: np.ndarray | float = 0.0
    flow: np.ndarray | float = 1.0

    def __call__(self, x: Explanation) -> float:
        """Its value."""
        return self.evaluate(x).value / self.inflation + self.penalty(x)

    def valued(self, x: Explanation) -> Explanation:
        """The explanation with its value."""
        return replace(x, value=self(x))

    def penalty(self, x: Explanation) -> float:
        """The priors' part."""
        return self.transport.prior.penalty(x.air)[0] + float(x.rates.sum()) / self.large_rate

    def responses(self, x: Explanation, derivatives: bool = False) -> np.ndarray:
        """The transport's response for each leak, with shape (leaks, 1 or more, readings)."""
        present = self.likelihood.record.present
        each = [self.transport.response(place, x.air, derivatives)[:, present] * self.flow for place in x.places]
        return np.array(each) if each else np.zeros((0, 4 + len(x.air) if derivatives else 1, present.sum()))

    def evaluate(self, x: Explanation) -> Evaluation:
        """The likelihood at an explanation's signal."""
        return self.likelihood(self.offset + x.rates @ self.responses(x)[:, 0])

    def anchor(self, x: Explanation) -> np.ndarray:
        """The signal (2, readings), and its derivative in the wind's direction."""
        signal, turned = np.tensordot(x.rates, self.responses(x, derivatives=True)[:, [0, 4]], 1)
        return np.array([self.offset + signal, turned])

    def linearise(self, x: Explanation, dimension: int) -> tuple[Evaluation, np.ndarray]:
        """The likelihood, and the signal's Jacobian in the rates, so many coordinates of each leak, and the air."""
        responses = self.responses(x, derivatives=True)
        scaled = x.rates[:, None, None] * responses
        columns = responses[:, 0], *scaled[:, 1 : 1 + dimension], scaled[:, 4:].sum(axis=0)
        return self.likelihood(self.offset + scaled[:, 0].sum(axis=0)), np.vstack(columns).T
