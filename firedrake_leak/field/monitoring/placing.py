"""A leak's place from all its events at once, by quadrature of the posterior.

Gaussians will not do for this last step. A leak above the sensors looks much like a smaller one below them, and one
that a single sensor saw lies anywhere on a curved ridge.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import softmax

from ..search.area import Area
from .grouping import Source
from .history import Flow, History
from .rates import UsualRate
from .sightings import AIR, MISFIT, PLACE

NODES = np.arange(-4.0, 5.0)  # of the lattice along each axis, in standard deviations
HEIGHTS = 5
MOST_PASSES = 3  # the lattice follows the posterior, until that lies well within it
MOST_EVENTS, MOST_WINDOWS = 20, 400  # of one leak's are used, so that a year costs no more than a week
SCORINGS = 3  # steps that fit each event's rate at each node


def placed(source: Source, flows: Sequence[Flow], history: History, usual: UsualRate, area: Area) -> Source:
    """The leak with the mean and covariance of its place, in the site's air. ``usual`` is of the other leaks."""
    if not flows:
        return source
    evidence, covariance = (
        _Evidence(source, sorted(flows, key=lambda flow: flow.variance)[:MOST_EVENTS], history),
        source.covariance,
    )
    with_air = covariance[PLACE, AIR] @ np.linalg.solve(covariance[AIR, AIR], covariance[AIR, PLACE])
    place, spread = source.place, covariance[PLACE, PLACE]
    count = HEIGHTS if area.dimension == 3 else 1
    heights = area.bounds[0, 2] + area.sides[2] * (np.arange(count) + 0.5) / count
    lattice = np.array([(x, y) for x in NODES for y in NODES if np.hypot(x, y) <= NODES[-1] + 0.5])
    for _ in range(MOST_PASSES):
        axes = np.linalg.cholesky(spread[:2, :2])
        ground = place[:2] + lattice @ axes.T
        ground = ground[(np.clip(ground, *area.bounds[:, :2]) == ground).all(axis=1)]
        nodes = np.array([(x, y, height) for height in heights for x, y in ground])
        likelihoods, rates = evidence(nodes)
        weights = softmax(likelihoods + usual.log_density(np.log(rates)).mean(axis=1))
        moved, place = weights @ nodes - place, np.clip(weights @ nodes, *area.bounds)
        spread = (weights * (nodes - place).T) @ (nodes - place)
        spread[:2, :2] += axes @ axes.T / 12
        spread[2, 2] += (area.sides[2] / count) ** 2 / 12 + 1e-6
        if np.linalg.norm(np.linalg.solve(axes, np.c_[moved[:2], np.linalg.cholesky(spread[:2, :2])]), 2) < 2:
            break
    covariance = covariance.copy()
    covariance[PLACE, PLACE] = spread + with_air
    return replace(source, place=place, covariance=covariance)


class _Evidence:
    """A sample of the windows of a leak's events, in which those that say most are likeliest, and weigh least."""

    def __init__(self, source: Source, flows: Sequence[Flow], history: History) -> None:
        parts = [np.arange(*history.clock.steps.searchsorted([flow.first, flow.last])) for flow in flows]
        windows, events = np.concatenate(parts), np.repeat(np.arange(len(flows)), [len(part) for part in parts])
        readings, self._rates = history.readings[windows], np.array([flow.rate for flow in flows], np.float32)
        own = self._rates[events, None] * history.plume_in(windows).response(source.place, history.air)[0]
        rest = np.maximum(history.signal[windows] - own, 0)
        gains = (readings.deviances(rest)[0] - readings.deviances(rest + own)[0]).sum(axis=1)
        inflation = np.median(source.sightings["inflation"]) + MISFIT * np.maximum(np.bincount(events, gains), 0)

        sizes = np.sqrt(1 + abs(gains))
        chances = (
            np.minimum(MOST_WINDOWS * sizes / sizes.sum(), 1) if len(windows) > MOST_WINDOWS else np.ones(len(windows))
        )
        kept = np.diff(np.floor(np.r_[0, chances.cumsum()] + 0.5)) > 0
        self._plume, self._air = history.plume_in(windows[kept]), history.air
        self._readings, self._rest, self._events = readings[kept].rounded(), rest[kept].astype(np.float32), events[kept]
        self._weights = 1 / (chances * inflation[events])[kept]
        self._by_event = (self._weights[:, None] * (self._events[:, None] == np.arange(len(flows)))).astype(np.float32)

    def __call__(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log likelihood of each place, and the rates (places, events) that go with it."""
        likelihoods, rates = zip(
            *map(self._profile, np.array_split(self._plume.footprints(places, self._air), 1 + len(places) // 16)),
            strict=True,
        )
        return np.concatenate(likelihoods), np.concatenate(rates)

    def _profile(self, footprints: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        readings, rates = self._readings, np.tile(self._rates, (len(footprints), 1))
        gas = readings.excess - self._rest
        for _ in range(SCORINGS):
            signal = self._rest + rates[:, self._events, None] * footprints
            weighted = footprints * readings.present * readings.variance.integrals(signal)[0]
            best = (np.einsum("pwb,wb->pw", weighted, gas) @ self._by_event) / (
                np.einsum("pwb,pwb->pw", weighted, footprints) @ self._by_event + 1e-30
            )
            rates = np.clip(best, rates / 10, rates * 10)
        terms = readings.deviances(self._rest + rates[:, self._events, None] * footprints)[0]
        return -terms.sum(axis=2) @ self._weights, rates
