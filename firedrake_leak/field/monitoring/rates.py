"""How sure an event's rate is, and what the site's other events say of it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..search.intervals import DEGREES_OF_FREEDOM, PLACE_ERROR
from .grouping import Source
from .history import Flow
from .sightings import AIR_SCATTER

RATE_SCATTER = 1.0  # the scale of Student's distribution of the logarithms of one site's rates
WIDEST, FURTHEST = 3.0, 4.0  # the largest standard deviation of a rate's logarithm, and how many of them are sampled


class UsualRate(NamedTuple):
    """The prior of a rate, from some events: the sum of their weights, and of their weighted logarithms of rate."""

    weight: float
    total: float

    @classmethod
    def of(cls, sources: Iterable[Source], flows: Iterable[Sequence[Flow]]) -> UsualRate:
        """From these leaks' events."""
        pairs = [(source, flow) for source, each in zip(sources, flows, strict=True) for flow in each]
        weights = np.array([1 / (variance(*pair) + RATE_SCATTER**2) for pair in pairs])
        return cls(float(weights.sum()), float(weights @ np.log([flow.rate for _, flow in pairs])))

    def without(self, source: Source, flows: Sequence[Flow]) -> UsualRate:
        """Leaving out some of the events."""
        return UsualRate(*np.subtract(self, self.of([source], [flows])))

    def log_density(self, logs: np.ndarray) -> np.ndarray:
        """Of these logarithms of a rate, but for a constant. With no events it is flat."""
        if self.weight < 1e-9:
            return np.zeros_like(logs)
        return _log_student((logs - self.total / self.weight) / np.sqrt(RATE_SCATTER**2 + 1 / self.weight))

    def quantiles(self, source: Source, flow: Flow, count: int) -> np.ndarray:
        """Even quantiles of the logarithm of one event's rate, over all the heights that its leak may have.

        A rate that the readings leave open, as when only the plume's edge met a sensor, leans on the others.
        """
        centres, scale = np.log(flow.rate) + flow.shifts, np.sqrt(variance(source, flow))
        logs = np.linspace(centres.min() - FURTHEST * scale, centres.max() + FURTHEST * scale, 401)
        density = source.chances @ np.exp(-(((logs - centres[:, None]) / scale) ** 2) / 2)
        density = density * np.exp(self.without(source, [flow]).log_density(logs))
        return np.interp((np.arange(count) + 0.5) / count, (density.cumsum() - density / 2) / density.sum(), logs)


def own_variance(flow: Flow) -> float:
    """The part of the variance of a rate's logarithm that no other event shares."""
    scatter = np.r_[PLACE_ERROR, PLACE_ERROR, 0, AIR_SCATTER]
    return float(flow.variance + ((flow.slopes * scatter) ** 2).sum())


def level_slopes(flow: Flow) -> np.ndarray:
    """A flow's slopes but for that in the height, which holds for too short a way."""
    return np.where(np.arange(len(flow.slopes)) == 2, 0, flow.slopes)


def variance(source: Source, flow: Flow) -> float:
    """Of a rate's logarithm, with the doubt in the leak's place on the ground and in the site's air.

    The slopes give it to first order. Where that is large, only the plume's fringe was seen, and they fall short.
    """
    slopes = level_slopes(flow)
    linear = float(slopes @ source.covariance @ slopes) + own_variance(flow)
    return min(linear * (1 + linear), WIDEST**2)


def _log_student(deviations: np.ndarray) -> np.ndarray:
    return -(DEGREES_OF_FREEDOM + 1) / 2 * np.log1p(deviations**2 / DEGREES_OF_FREEDOM)
