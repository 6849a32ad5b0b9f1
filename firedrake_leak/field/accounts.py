"""The estimates of `monitor`: events, and the masses of days, with intervals from the sampler."""

from dataclasses import replace

import numpy as np

from .. import spans
from ..arrays import Range
from ..result import DailyTotal, Event, Leak, Monitoring, SourceRate
from ..result.records import DAY, HOUR
from ..survey.records import FieldSurvey
from .histories import Timing
from .observations import Observations
from .posterior import CHANGE_INTERVAL, Posterior
from .sampling import SAMPLES, TAILS, Sampler, Samples, at_least, estimate
from .sources import Source

LONGEST_PAUSE = HOUR  # a longer time without readings, or without wind, is a gap
LAG = 3.0  # averaging periods, within which the gas of a change arrives and the old gas leaves
GLANCE, PLAIN = HOUR / 2, 5.0  # a leak is hidden unless so many seconds would show it by so many standard deviations


def recorded_time(survey: FieldSurvey) -> spans.Spans:
    """Return the time that has both readings and wind, calm or not."""
    tables = (survey.readings, survey.reading_interval), (survey.wind, survey.wind_interval)
    return spans.common(*(spans.covered_by(table["time"].to_numpy(), step, LONGEST_PAUSE) for table, step in tables))


def unseen_time(observations: Observations, seen: np.ndarray, recorded: spans.Spans) -> spans.Spans:
    """Return the record's time less that of the periods that are ``seen``, and of short pauses between them."""
    covered = spans.covered_by(observations.times[seen], 2 * observations.period_length, GLANCE / 2)
    return spans.minus([(recorded[0][0], recorded[-1][1])], spans.common(covered, recorded))


class Accounts:
    """Adds up the events of a record's sources. No mass is counted outside the ``recorded`` time."""

    def __init__(self, recorded: spans.Spans) -> None:
        self._recorded, self._random = recorded, np.random.default_rng(1)
        self.start, self.end = recorded[0][0], recorded[-1][1]
        self._days = np.clip(DAY * np.arange(self.start // DAY, np.ceil(self.end / DAY) + 1), self.start, self.end)
        self._masses = np.zeros((len(self._days) - 1, 1 + SAMPLES))  # for each day the estimate, then the samples

    def leak(self, sampler: Sampler, source: Source) -> Leak:
        """Return a leak with its events, and add their mass to the totals."""
        posterior = sampler.posterior
        leak, estimates, samples = estimate(posterior.model, source, sampler.samples(source))
        hidden = self._hidden(posterior, source)
        events, rates, starts, ends = self._events(posterior, source, estimates, samples)
        for rate, start, end in zip(rates, starts, ends, strict=True):
            self._count(rate, start, end)
        hours = np.array([self._hours(start[:1], end[:1])[0] for start, end in zip(starts, ends, strict=True)])
        mean = hours @ rates / max(hours.sum(), 1e-9)
        flowing = [(event.start, event.end) for event in events]
        for start, end in spans.minus(spans.common(hidden, self._recorded), spans.widened(flowing, HOUR, HOUR)):
            chance = min((end - start) / CHANGE_INTERVAL, hours.sum() * HOUR / spans.length(self._recorded))
            missed = np.r_[False, self._random.random(SAMPLES) < chance]  # a whole event may lie in a hidden time
            self._count(missed * mean / 2, np.array([start]), np.array([end]))
        leak = replace(leak, rate=float(mean[0]), rate_interval=_interval(mean), events=events, hidden=hidden)
        if posterior.model.is_past_range(posterior.x, source):
            return replace(at_least(leak), events=tuple(map(at_least, events)))
        return leak

    def known_source(self, sampler: Sampler, source: Source) -> SourceRate:
        """Return a known source's events, and its mean rate over the recorded time."""
        given = sampler.posterior.model.survey.sources[source.index]
        events, rates, starts, ends = self._events(sampler.posterior, source, source.rates, sampler.samples(source))
        mass = sum(rate * self._hours(start, end) for rate, start, end in zip(rates, starts, ends, strict=True))
        mean = np.asarray(mass) * HOUR / spans.length(self._recorded)
        flowing = tuple(event for event in events if event.rate > 0)
        return SourceRate(given.name, float(mean[0]), _interval(mean), given.expected_rate, flowing)

    def totals(self, blind: spans.Spans) -> Monitoring:
        """Return the totals of the leaks that were added."""
        seconds, whole = spans.lengths_between(self._recorded, self._days), self._masses.sum(axis=0)
        days = tuple(
            DailyTotal(float(start), float(end), float(mass[0]), _interval(mass), float(each))
            for start, end, mass, each in zip(self._days[:-1], self._days[1:], self._masses, seconds, strict=True)
        )
        gaps = spans.minus([(self.start, self.end)], self._recorded)
        return Monitoring(self.start, self.end, float(whole[0]), _interval(whole), days, gaps, blind)

    def _events(
        self, posterior: Posterior, source: Source, estimates: np.ndarray, samples: Samples
    ) -> tuple[tuple[Event, ...], np.ndarray, np.ndarray, np.ndarray]:
        """Return a source's events, cut at the gaps; and the rates, starts and ends of the uncut ones.

        Those have the shape (events, 1 + samples), with the estimate first.
        """
        cumulative = np.cumsum(samples.weights) / samples.weights.sum()
        drawn = np.minimum(cumulative.searchsorted((np.arange(SAMPLES) + 0.5) / SAMPLES), SAMPLES - 1)
        rates, times = np.c_[estimates, samples.rates[drawn].T], self._times_of_changes(posterior, source)
        starts, ends = (np.array([times[edge] for edge in edges]) for edges in source.events.T)
        events, sharp = [], GLANCE + 2 * LAG * posterior.model.observations.period_length
        for rate, start, end in zip(rates, starts, ends, strict=True):
            for first, last in spans.common([(start[0], end[0])], self._recorded):
                low, high = next(span for span in self._recorded if span[0] <= first < span[1])
                begins = np.clip(start, low, last) if first == start[0] else np.full(len(start), first)
                stops = np.clip(end, first, high) if last == end[0] else np.full(len(end), last)
                when = _interval(begins), _interval(stops)
                mass = _interval(rate * np.maximum(stops - begins, 0) / HOUR)
                seen = [bool(np.ptp(each) <= sharp and low < each[0] and each[1] < high) for each in when]
                events.append(Event(first, last, float(rate[0]), _interval(rate), mass, *when, *seen))
        return tuple(events), rates, starts, ends

    def _times_of_changes(self, posterior: Posterior, source: Source) -> dict[int, np.ndarray]:
        """Return the estimate and the samples of the time of each change, by the period that it comes before."""
        data = posterior.model.observations
        earliest, latest = np.r_[self.start, data.spans[:, 1]], np.r_[data.spans[:, 0], self.end]
        middles = np.r_[self.start, (earliest + latest)[1:-1] / 2, self.end]
        times = {}
        for edge, (candidates, chances) in Timing(posterior, source).changes().items():
            drawn = self._random.choice(candidates, SAMPLES, p=chances)
            slack = LAG * data.period_length * (drawn > 0) * (drawn < len(data.spans))
            samples = self._random.uniform(*np.sort([earliest[drawn] - slack, latest[drawn] + slack], axis=0))
            times[edge] = np.clip(np.r_[middles[edge], samples], self.start, self.end)
        return times

    def _hidden(self, posterior: Posterior, source: Source) -> spans.Spans:
        """Return the time in which this leak would not have shown. Gas within the noise counts for nothing."""
        data, response = posterior.model.observations, posterior.model.response(source, posterior.x.parameters)[0]
        ratios = np.median(source.rates) * response / posterior.likelihood.variance.floor
        sums = np.r_[0, np.cumsum(np.bincount(data.period, np.maximum(ratios**2 - 1, 0)))]
        half = max(GLANCE, data.period_length) / 2
        first, last = data.times.searchsorted([data.times - half, data.times + half])
        return unseen_time(data, sums[last] - sums[first] >= PLAIN**2, self._recorded)

    def _hours(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """Return the recorded hours from each start to its end."""
        edges = np.ravel(self._recorded)
        covered = np.r_[0, np.cumsum(spans.lengths_between(self._recorded, edges))]
        return np.maximum(np.interp(ends, edges, covered) - np.interp(starts, edges, covered), 0) / HOUR

    def _count(self, rates: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> None:
        for day, (first, last) in enumerate(zip(self._days[:-1], self._days[1:], strict=True)):
            self._masses[day] += rates * self._hours(np.maximum(starts, first), np.minimum(ends, last))


def _interval(values: np.ndarray) -> Range:
    """Return the 95 % interval of an estimate that is followed by its samples, stretched to hold the estimate."""
    low, high = np.quantile(values[1:], TAILS)
    return float(min(low, values[0])), float(max(high, values[0]))
