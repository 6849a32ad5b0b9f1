"""The sampler, from which every interval comes, and the estimates that it gives for a leak."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from scipy.stats import t as student
from scipy.stats import truncnorm

from ..arrays import Range
from ..result import Event, Leak
from .model import Model
from .posterior import RATE_RANGE, Posterior
from .sources import Explanation, Source

TAILS = np.array([0.025, 0.975])  # every interval is at 95 %
SAMPLES = 4000
DEGREES_OF_FREEDOM = 5.0  # of Student's distribution: the objective is not quadratic, and its curvature is an estimate
WHOLE_RANGE = 0.75  # an interval of the height that spans this share of its range says nothing
RATE_SCATTER = 1.0  # the scale of Student's distribution of the logarithms of one site's rates
FEWEST_EVENTS = 3  # whose rates are known, before they say anything of another's
VAGUE = 0.7  # the standard deviation of a rate's logarithm, from which the site's other events say more of it
CORE = 1.0  # of a plume: where the gas is within so many e-folds of that on its axis. Its gas averages half of that
TURNS = np.radians([-60, -40, -25, -15, -7, 0, 7, 15, 25, 40, 60])  # of the wind, among which a plume's axis is sought


class Samples(NamedTuple):
    """Weighted samples of one source: its ``rates`` (samples, events), and its ``places`` (samples, 3)."""

    rates: np.ndarray
    places: np.ndarray
    weights: np.ndarray

    def quantiles(self, values: np.ndarray, shares: np.ndarray | float) -> np.ndarray:
        """Return these quantiles of a quantity that has these values in the samples."""
        order = np.argsort(values)
        return np.interp(shares, np.cumsum(self.weights[order]) / self.weights.sum(), values[order])

    def interval(self, values: np.ndarray, estimate: float) -> Range:
        """Return the 95 % interval of such a quantity, stretched if need be to hold its estimate."""
        low, high = self.quantiles(values, TAILS)
        return float(min(low, estimate)), float(max(high, estimate))


class Sampler:
    """Joint samples of an explanation's unknowns, with the transport's own errors added.

    They follow Student's distribution in the places and in the logarithms of the rates. Every standard deviation is
    multiplied by ``widening``.
    """

    def __init__(self, posterior: Posterior, widening: float = 1.0) -> None:
        self.posterior, self._widening, self._random = posterior, widening, np.random.default_rng(0)
        self._common = self._normal(1)

    @cached_property
    def _offsets(self) -> np.ndarray:
        """The samples (samples, unknowns) less the fitted values."""
        covariance = self.posterior.covariance
        scales = np.sqrt(np.diag(covariance))
        variances, axes = np.linalg.eigh(covariance / np.outer(scales, scales))
        root = (axes * np.sqrt(np.maximum(variances, 0))) @ axes.T * scales
        stretch = np.sqrt(DEGREES_OF_FREEDOM / self._random.chisquare(DEGREES_OF_FREEDOM, (SAMPLES, 1)))
        return stretch * self._normal(len(root)) @ root

    def samples(self, source: Source) -> Samples:
        """Return the samples of one source. Those in which a leak lies where none can be have next to no weight."""
        model, (rates, place) = self.posterior.model, self.posterior.x.layout()[source]
        error, (weakness, slopes) = model.transport.error, self._exposure(source)
        factors = np.exp(error.rate * weakness * self._common)
        if source.kind == "known":  # its rate may well be zero, so it is normal and not log-normal
            deviations = self._widening * np.sqrt(np.diag(self.posterior.covariance)[rates])
            shape = truncnorm(-source.rates / deviations, np.inf, source.rates, deviations)
            values = shape.ppf(self._random.random((SAMPLES, len(rates))))
            return Samples(values * factors, np.tile(source.place, (SAMPLES, 1)), np.full(SAMPLES, 1 / SAMPLES))

        # A large variance of a rate means that only the plume's fringe was seen, where the linear model is too sure.
        variances = np.diag(self.posterior.covariance)[rates] / source.rates**2
        deviations, logs = np.array([error.place, error.place, error.height]), self._offsets[:, rates] / source.rates
        # Gas that was met outside the plume's core may have been anywhere from there to the core, which needs less.
        logs = logs - self._beyond_core(source) * np.random.default_rng(2).random(logs.shape)
        if len(rates) > 1:  # each event has weather of its own, and need not start from quite the same place
            scatter = ((slopes * deviations) ** 2).sum(axis=1) + (error.rate * weakness) ** 2
            logs = logs + np.minimum(np.sqrt(scatter * (1 + scatter)), RATE_RANGE / 3) * self._normal(len(rates))
        offsets = np.sqrt(1 + variances.min()) * self._offsets[:, place] + weakness.min() * deviations * self._normal(3)
        values, places = source.rates * np.exp(np.clip(logs, -20, 20)), source.place + offsets * (model.area.sides > 0)
        weights = np.where(model.area.contains(places), 1.0, 1e-9) * self._usual_rate_prior(values)
        return Samples(values * factors, np.clip(places, *model.area.bounds), weights / weights.sum())

    def _usual_rate_prior(self, rates: np.ndarray) -> np.ndarray:
        """Return the prior density of these samples (samples, events) of a leak's rates.

        A rate that the readings leave open leans on the site's other events, if there are enough of them.
        """
        every, logs = np.concatenate([leak.rates for leak in self.posterior.x.leaks]), np.log(rates)
        vague = logs.std(axis=0) > VAGUE
        if len(every) - vague.sum() < FEWEST_EVENTS:
            return np.ones(SAMPLES)
        gaps = logs[:, vague] - np.median(np.log(every))
        return student.pdf(gaps / RATE_SCATTER, DEGREES_OF_FREEDOM).prod(axis=1) + 1e-300

    def _exposure(self, source: Source) -> tuple[np.ndarray, np.ndarray]:
        """Return how far each event is exposed to the transport's errors, from the rows that say most about its rate.

        The first array is the factor on those errors in weak turbulence. The second (events, 3) is the derivative of
        the logarithm of the response in the place, in 1/m.
        """
        model, (rows, event) = self.posterior.model, self.posterior.model.rows_of(source)
        response = model.response(source, self.posterior.x.parameters, rows, derivatives=source.is_sought)
        weighted = self.posterior.evaluation.weights[rows] * response[0]
        columns = response[0] / model.weak_turbulence[model.observations.period[rows]], *response[:4]
        lessened, information, *slopes = (np.bincount(event, weighted * each) + 1e-300 for each in columns)
        return information / lessened, np.transpose([each / information for each in slopes])

    def _beyond_core(self, source: Source) -> np.ndarray:
        """Return how far outside the plume's core each event was seen, in the rows that say most about its rate.

        The measure is the logarithm of the factor by which the response would grow if the wind turned, less `CORE`.
        """
        model, (rows, event) = self.posterior.model, self.posterior.model.rows_of(source)
        turned = self.posterior.x.parameters + np.outer(TURNS, np.eye(len(model.centre))[0])
        responses = np.array([model.response(source, parameters, rows)[0] for parameters in turned]).clip(1e-100)
        own = responses[len(TURNS) // 2]
        information = self.posterior.evaluation.weights[rows] * own**2 + 1e-300
        depths = np.bincount(event, information * np.log(responses.max(axis=0) / own)) / np.bincount(event, information)
        return np.clip(depths - CORE, 0, RATE_RANGE)

    def _normal(self, count: int) -> np.ndarray:
        return self._widening * self._random.standard_normal((SAMPLES, count))


def partners(ours: Explanation, theirs: Explanation) -> list[tuple[Source, Source]]:
    """Return the leaks of two explanations in the pairs whose total distance is least."""
    gaps = cdist(*(np.reshape([leak.place[:2] for leak in x.leaks], (-1, 2)) for x in (ours, theirs)))
    return [(ours.leaks[i], theirs.leaks[j]) for i, j in zip(*linear_sum_assignment(gaps), strict=True)]


def pooled(parts: Sequence[tuple[Samples, float]]) -> Samples:
    """Return the mixture of these samples, each with its odds."""
    weighted = (samples._replace(weights=odds * samples.weights) for samples, odds in parts)
    return Samples(*map(np.concatenate, zip(*weighted, strict=True)))


def estimate(model: Model, source: Source, samples: Samples) -> tuple[Leak, np.ndarray, Samples]:
    """Return a leak's record, with the mean rate of its events; the rate of each; and its samples with the prior.

    Listed equipment, and the places of earlier leaks, draw the estimates towards themselves.
    """
    area, place, rates, name, probability = model.area, source.place, source.rates, None, None
    if area.sides[2] > 0 and np.isclose(place[2], area.bounds[:, 2]).any():
        # A mode at an end of the range of heights is not typical. Take the mean height, and the place for that.
        covariance = np.cov(samples.places.T, aweights=samples.weights)[2]
        rise = np.average(samples.places[:, 2], weights=samples.weights) - place[2]
        place = area.clamp((place + rise * covariance / covariance[2])[None])[0]
    if area.likely:
        error = model.transport.error
        blur = np.diag([error.place, error.place, error.height]) ** 2
        shares = samples.weights[:, None] * area.prior_densities(samples.places, blur)
        samples = samples._replace(weights=shares.sum(axis=1))
        if (best := int(shares.sum(axis=0).argmax())) < len(area.likely):
            place = np.average(samples.places, axis=0, weights=shares[:, best])
            rates = np.exp(np.average(np.log(samples.rates), axis=0, weights=shares[:, best]))
        if listed := len(model.survey.equipment):
            chances = samples.weights @ _normalised(area.prior_densities(samples.places, blur)[:, [*range(listed), -1]])
            if (best := int(chances.argmax())) < listed:
                name, probability = area.likely[best].name, float(chances[best] / chances.sum())
    if len(source.events) > 1 or np.ptp(source.events) < model.periods:  # such rates may lean on those of other events
        rates = np.array([samples.quantiles(each, 1 / 2) for each in samples.rates.T])
    heights = None
    if area.sides[2] > 0:
        heights = samples.interval(samples.places[:, 2], place[2])
        if np.ptp(heights) > WHOLE_RANGE * area.sides[2]:
            heights = float(area.bounds[0, 2]), float(area.bounds[1, 2])
    durations = _normalised(np.diff(source.events).T)[0]
    leak = Leak(
        float(place[0]),
        float(place[1]),
        rate=float(rates @ durations),
        rate_interval=samples.interval(samples.rates @ durations, rates @ durations),
        position_radius=float(
            samples.quantiles(np.linalg.norm((samples.places - place)[:, :2], axis=1), np.ptp(TAILS))
        ),
        height=float(place[2]),
        height_interval=heights,
        equipment=name,
        equipment_probability=probability,
    )
    return leak, rates, samples


def at_least[Rated: (Leak, Event)](record: Rated) -> Rated:
    """Return a leak or an event with no upper end to the interval of its rate."""
    return replace(record, rate_interval=record.rate_interval and (record.rate_interval[0], np.inf))


def _normalised(values: np.ndarray) -> np.ndarray:
    return values / values.sum(axis=1, keepdims=True)
