"""What all the events of one leak say of its place and of the air, with each event's rate left free."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .grouping import Source
from .history import Flow, History
from .rates import UsualRate
from .sightings import MISFIT, SCATTER, blurred, without_rate

MOST_EVENTS, MOST_WINDOWS = 20, 400  # of one leak's are used, so that a year costs no more than a week
SCORINGS = 3  # steps that fit each event's rate
PLACES_AT_ONCE = 16  # few enough to stay in the processor's cache


class Evidence:
    """A sample of the windows of a leak's events, in which those that say most are likeliest, and weigh least."""

    def __init__(self, source: Source, flows: Sequence[Flow], history: History, most: int = MOST_WINDOWS) -> None:
        flows = sorted(flows, key=lambda flow: flow.variance)[:MOST_EVENTS]
        parts = [np.arange(*history.clock.steps.searchsorted([flow.first, flow.last])) for flow in flows]
        windows, events = np.concatenate(parts), np.repeat(np.arange(len(flows)), [len(part) for part in parts])
        readings, self._rates = history.readings[windows], np.array([flow.rate for flow in flows], np.float32)
        own = self._rates[events, None] * history.plume_in(windows).response(source.place, history.air)[0]
        rest = np.maximum(history.signal[windows] - own, 0)
        gains = (readings.deviances(rest)[0] - readings.deviances(rest + own)[0]).sum(axis=1)
        inflation = source.inflation + MISFIT * np.maximum(np.bincount(events, gains), 0)

        sizes = np.sqrt(1 + abs(gains))
        chances = np.minimum(most * sizes / sizes.sum(), 1) if len(windows) > most else np.ones(len(windows))
        kept = np.diff(np.floor(np.r_[0, chances.cumsum()] + 0.5)) > 0
        self._plume, self._events, self._local = history.plume_in(windows[kept]), events[kept], history.local
        self._readings, self._rest = readings[kept].rounded(), rest[kept].astype(np.float32)
        self._weights = 1 / (chances * inflation[events])[kept]
        self._by_event = (self._weights[:, None] * (self._events[:, None] == np.arange(len(flows)))).astype(np.float32)

    def log_density(self, places: np.ndarray, air: np.ndarray, usual: UsualRate) -> np.ndarray:
        """Of the posterior at each place, but for a constant. The rates that a place needs must be plausible too."""
        parts = []
        for footprints in np.array_split(self._plume.footprints(places, air), 1 + len(places) // PLACES_AT_ONCE):
            rates = self._fitted(footprints)
            terms = self._readings.deviances(self._rest + rates[:, self._events, None] * footprints)[0]
            parts.append(usual.log_density(np.log(rates)).mean(axis=1) - terms.sum(axis=2) @ self._weights)
        return np.concatenate(parts)

    def linearised(self, place: np.ndarray, air: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Fisher's information and the gradient of the negative log likelihood, in the place and the air.

        In each event the air is a little different, and each beam sees a slightly different plume.
        """
        responses = self._plume.response(place, air, derivatives=True)
        columns = responses * self._fitted(responses[:1])[0, self._events, None]
        signal = self._rest + columns[0]
        weighted = columns * self._readings.deviances(signal)[1]
        columns = np.concatenate([columns, [signal - self._readings.excess]])
        by_beam = np.tensordot(self._by_event, np.einsum("iwb,jwb->wbij", weighted, columns), (0, 0))
        by_event = blurred(blurred(by_beam, np.diag(self._local**2)).sum(axis=1), np.diag(SCATTER**2))
        precisions, gradients = zip(*map(without_rate, by_event), strict=True)
        return np.sum(precisions, axis=0), np.sum(gradients, axis=0)

    def _fitted(self, footprints: np.ndarray) -> np.ndarray:
        """The rates (places, events) that solve the quasi-likelihood's equations."""
        readings, rates = self._readings, np.tile(self._rates, (len(footprints), 1))
        for _ in range(SCORINGS):
            signal = self._rest + rates[:, self._events, None] * footprints
            weighted = footprints * readings.present * readings.variance.integrals(signal)[0]
            seen = np.einsum("pwb,wb->pw", weighted, readings.excess - self._rest) @ self._by_event
            expected = np.einsum("pwb,pwb->pw", weighted, footprints) @ self._by_event
            rates = np.clip(seen / (expected + 1e-30), rates / 10, rates * 10)
        return rates
