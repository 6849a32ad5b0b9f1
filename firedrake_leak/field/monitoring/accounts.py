"""The intervals of events and totals, from samples of all that the record leaves open."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...arrays import Range
from ...result import DailyTotal, Event, Leak, Monitoring
from ...result.records import DAY, HOUR
from ..search.intervals import LEVEL, RATE_ERROR
from .clock import Clock, runs
from .grouping import Source
from .history import Flow
from .rates import UsualRate, level_slopes, own_variance
from .sightings import AIR, PLACE

SAMPLES = 1000
TAILS = np.array([1 - LEVEL, 1 + LEVEL]) / 2
SHARP = 1800.0  # s: an end whose interval is longer was not seen


class Accounts:
    """Adds up the leaks' events. The errors of the model and of the site's air are common to them all."""

    def __init__(self, clock: Clock, air_covariance: np.ndarray, usual: UsualRate) -> None:
        self._clock, self._random = clock, np.random.default_rng(0)
        self._model = RATE_ERROR * self._random.standard_normal(SAMPLES)
        self._air = self._normal(air_covariance)
        self._usual = usual
        self._days = np.clip(DAY * np.arange(clock.start // DAY, np.ceil(clock.end / DAY) + 1), clock.start, clock.end)
        self._masses, self._samples = np.zeros(len(self._days) - 1), np.zeros((len(self._days) - 1, SAMPLES))

    def add(self, source: Source, flows: Sequence[Flow], hidden: np.ndarray) -> Leak:
        """The leak with its events. ``hidden`` says for each step of the clock whether the leak could not be seen."""
        covariance, edges, random = source.covariance, self._clock.edges, self._random
        own = covariance[PLACE, PLACE] - source.follows @ covariance[AIR, PLACE]
        common = np.c_[self._air @ source.follows.T + self._normal(own), self._air]
        heights = random.choice(len(source.chances), SAMPLES, p=source.chances)
        events, masses, flowing = [], np.zeros(SAMPLES), np.zeros_like(hidden)
        unknown = hidden & self._clock.recorded
        for flow in flows:
            unknown[flow.first : flow.last] = False
        for flow in flows:
            errors = common @ level_slopes(flow) + random.normal(flow.shifts[heights], np.sqrt(own_variance(flow)))
            logs = self._usual.quantiles(source, flow, SAMPLES)
            flow = replace(flow, rate=float(np.exp(np.median(logs))))
            rates = np.exp(self._model + logs[errors.argsort().argsort()])
            starts, ends = (edges[change.quantile(self._random.random(SAMPLES))] for change in (flow.start, flow.end))
            mass = rates * np.maximum(ends - starts, 0) / HOUR
            events.append(self._event(flow, rates, mass, runs(unknown)))
            self._count(self._masses[:, None], flow.rate, edges[flow.first], edges[flow.last])
            self._count(self._samples, rates, starts, ends)
            masses += rates * (events[-1].end - events[-1].start)
            flowing[flow.start.quantile(TAILS[0]) : flow.end.quantile(TAILS[1])] = True

        duration = sum(event.end - event.start for event in events)
        rate = HOUR * sum(event.mass for event in events) / duration
        duty = duration / np.diff(edges)[self._clock.recorded].sum()
        for start, end in edges[runs(hidden & ~flowing & self._clock.recorded)]:  # a whole event may lie in such a time
            unseen = self._random.random(SAMPLES) < min(
                duty, len(events) * (end - start) / (self._clock.end - self._clock.start)
            )
            self._count(self._samples, unseen * masses / duration / 2, start, end)
        interval = _interval(masses / duration, rate)
        assert source.leak is not None
        return replace(
            source.leak, rate=rate, rate_interval=interval, events=tuple(events), hidden=self._clock.spans(hidden)
        )

    def totals(self, blind: np.ndarray) -> Monitoring:
        """Of the leaks that were added. ``blind`` has a flag for each step of the clock."""
        clock, mass = self._clock, float(self._masses.sum())
        recorded = np.diff(
            np.interp(self._days, clock.edges, np.r_[0, np.cumsum(np.diff(clock.edges) * clock.recorded)])
        )
        days = tuple(
            DailyTotal(float(start), float(end), float(each), _interval(samples, each), float(seconds))
            for start, end, each, samples, seconds in zip(
                self._days[:-1], self._days[1:], self._masses, self._samples, recorded, strict=True
            )
        )
        interval = _interval(self._samples.sum(axis=0), mass)
        return Monitoring(
            clock.start, clock.end, mass, interval, days, clock.spans(~clock.recorded), clock.spans(blind)
        )

    def _event(self, flow: Flow, rates: np.ndarray, masses: np.ndarray, unknown: np.ndarray) -> Event:
        """An end may lie anywhere in a run of ``unknown`` steps that touches it, which would hide the usual rate."""
        edges, recorded = self._clock.edges, np.r_[False, self._clock.recorded, False]
        intervals, seen = [], []
        for change, edge, outward in [(flow.start, flow.first, 0), (flow.end, flow.last, 1)]:
            possible = np.r_[change.quantile(TAILS), unknown[unknown[:, 1 - outward] == edge, outward]]
            low, high = possible.min(), possible.max()
            bounds = [low - recorded[low], high + recorded[high + 1]]  # gas takes a step or so to come and go
            intervals.append((float(edges[bounds[0]]), float(edges[bounds[1]])))
            seen.append(bool(edges[high] - edges[low] <= SHARP and recorded[(low, high)[outward] + outward]))
        event = Event(float(edges[flow.first]), float(edges[flow.last]), flow.rate, _interval(rates, flow.rate))
        return replace(
            event,
            mass_interval=_interval(masses, event.mass),
            start_interval=intervals[0],
            end_interval=intervals[1],
            start_seen=seen[0],
            end_seen=seen[1],
        )

    def _count(self, into: np.ndarray, rates: np.ndarray | float, starts: np.ndarray, ends: np.ndarray) -> None:
        """Add to each day's masses."""
        for day in range(
            max(np.searchsorted(self._days, starts.min()) - 1, 0), np.searchsorted(self._days, ends.max())
        ):
            seconds = np.minimum(ends, self._days[day + 1]) - np.maximum(starts, self._days[day])
            into[day] += rates * np.maximum(seconds, 0) / HOUR

    def _normal(self, covariance: np.ndarray) -> np.ndarray:
        return self._random.standard_normal((SAMPLES, len(covariance))) @ np.linalg.cholesky(covariance).T


def _interval(samples: np.ndarray, estimate: float) -> Range:
    low, high = np.quantile(samples, TAILS)
    return float(min(low, estimate)), float(max(high, estimate))
