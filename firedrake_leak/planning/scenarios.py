"""What each sensor would learn of a leak, in each *scenario*: one place, and one time at which the leak starts.

What sensors learn adds up. It is a short vector of *features*:

- the evidence (see `rule`) by an early time, and then in each of a few windows that together fill the time allowed;
- if the leak's place is wanted, the upper triangle of Fisher's information on the logarithm of its rate, its x and y,
  and the error of the wind's direction.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import chdtri

from ..field.model import Model
from ..field.noise.deviance import Variance
from ..field.posterior import RATE_RANGE
from ..field.scan import FAINT
from ..field.transport.interface import NORTH_ERROR
from ..result.records import HOUR
from .climate import DIRECTIONS, Climate
from .rule import Rule, deviance

EARLY = 0.25  # of the time allowed
GOLDEN_RATIO = (1 + 5**0.5) / 2
SHIFT, TURN = 0.1, np.radians(0.3)  # the steps of the finite differences, in metres and in radians
VALUES_AT_ONCE = 2**21  # in one table of footprints

UPPER = [(i, j) for i in range(4) for j in range(i, 4)]  # the entries of the information, whose unknowns are:
RATE, X, Y, NORTH = range(4)
OF_A_LINE, OF_A_CIRCLE = chdtri([1, 2], 0.05).tolist()  # the 95 % points of χ², with one degree of freedom and two

Symmetric = dict[tuple[int, int], np.ndarray]  # many matrices at once, by the indices of their upper triangle


class Outcomes(NamedTuple):
    """For each scenario: the probability of detection in time, the hours that it takes, and the radius in metres."""

    probability: np.ndarray
    hours: np.ndarray
    radius: np.ndarray


class Learnt(NamedTuple):
    """What sensors learn in some scenarios, which are the last axis.

    Attributes
    ----------
    evidence
        In each step since the leak began, with shape (sensors, steps, scenarios).
    information
        By the end of the time allowed, with shape (sensors, 10, scenarios); or with no entries, if it is not wanted.
    """

    evidence: np.ndarray
    information: np.ndarray


class Scenarios:
    """Leaks of one ``rate`` in kg/h, at one site, to be detected within so many ``hours``.

    Parameters
    ----------
    model
        Of the climate's survey, whose beams are all the sensors that may be used.
    noise
        The standard deviation of one of the climate's readings in clean air, in ppm.
    """

    def __init__(self, model: Model, climate: Climate, rule: Rule, rate: float, noise: float, hours: float) -> None:
        self.model, self.climate, self.rule, self._rate, self.noise = model, climate, rule, rate, noise
        self.steps = round(hours * HOUR / climate.step)
        self._memory = min(round(rule.memory / climate.step), self.steps)
        firsts = np.linspace(0, self.steps - self._memory, math.ceil(self.steps / self._memory)).round()
        index, early = np.arange(self.steps), min(EARLY * self.steps, self._memory)
        windows = (firsts[:, None] <= index) & (index < firsts[:, None] + self._memory)
        self._windows = np.vstack([np.clip(early - index, 0, 1), windows]).astype(np.float32)

    def learnt(
        self, places: np.ndarray, sensors: np.ndarray, starts: int, placing: bool, same_times: bool = False
    ) -> Iterator[Learnt]:
        """Yield what these sensors learn, for each of the places (n, 3) in turn and so many starting times.

        The record is cut into equal parts, with one start somewhere in each. Every place has other times, so that
        together they use all of the record; unless they are to have the ``same_times``, which makes a map smooth.
        """
        latest, parts = self.climate.readings.shape[0] - self.steps, np.arange(starts)
        for index, signals in enumerate(self._signals(places, sensors, placing)):
            within = (parts + (0 if same_times else index)) * GOLDEN_RATIO % 1
            firsts = ((parts + within) * (latest + 1) / starts).astype(int)
            readings = self.climate.readings[(np.arange(self.steps)[:, None] + firsts).ravel()]
            by_class = signals[0].reshape(-1, DIRECTIONS, len(sensors))
            peak = by_class.max(axis=1).repeat(DIRECTIONS, axis=0)
            signals = signals * (signals[0] > FAINT * peak)  # the model of a plume's far tails cannot be trusted
            variance = self.rule.variance_beside(peak)
            summed = signals[0], signals[0] ** 2, deviance(signals[0], variance), np.ones_like(peak[:, :1])
            evidence = self.rule.evidence(*((readings @ each).reshape(self.steps, starts, -1) for each in summed))
            information = np.empty((len(sensors), 0, starts), np.float32)
            if placing:
                information = self._information(signals, variance, readings)
            yield Learnt(evidence.transpose(2, 0, 1), information)

    def features(self, learnt: Learnt) -> np.ndarray:
        """Return the features, with shape (sensors, features, scenarios)."""
        return np.concatenate([self._windows @ learnt.evidence, learnt.information], axis=1, dtype=np.float32)

    def detected(self, features: np.ndarray) -> np.ndarray:
        """Return the probability of detection within the time allowed, from a layout's (..., features, scenarios)."""
        return self.rule.probability(features[..., 1 : len(self._windows), :].max(axis=-2))

    def detected_early(self, features: np.ndarray) -> np.ndarray:
        """As `detected`, within the share `EARLY` of that time."""
        return self.rule.probability(features[..., 0, :])

    def radius(self, features: np.ndarray) -> np.ndarray:
        """As `detected`, the expected 95 % radius in metres. A leak that is not detected may be anywhere."""
        sides, error = self.model.area.sides, self.model.transport.error
        matrix = dict(zip(UPPER, np.moveaxis(features[..., -len(UPPER) :, :], -2, 0), strict=True))
        matrix = _eliminated(matrix, RATE, RATE_RANGE**2 / 12, keep=False)
        matrix = _eliminated(matrix, NORTH, NORTH_ERROR.scale**2, keep=False)
        # The prior has the variance of a uniform distribution over the site, along its longer side.
        prior = float(12 / sides[:2].max() ** 2)
        mean, half_gap = (matrix[X, X] + matrix[Y, Y]) / 2, np.hypot((matrix[X, X] - matrix[Y, Y]) / 2, matrix[X, Y])
        longer, shorter = (1 / (np.maximum(mean + sign * half_gap, 0) + prior) + error.place**2 for sign in (-1, 1))
        anywhere = self.model.area.diagonal / 2
        return anywhere + self.detected(features) * np.minimum(circle_radius(longer, shorter) - anywhere, 0)

    def hours(self, evidence: np.ndarray) -> np.ndarray:
        """Return when a layout's evidence (steps, scenarios) first gives even odds of detection; or infinity."""
        total = np.r_[np.zeros_like(evidence[:1]), evidence.cumsum(axis=0)]
        remembered = total - total[np.maximum(np.arange(len(total)) - self._memory, 0)]
        reached, scenario = remembered >= self.rule.even, np.arange(evidence.shape[1])
        step = np.maximum(reached.argmax(axis=0), 1)
        before, after = remembered[step - 1, scenario], remembered[step, scenario]
        share = (self.rule.even - before) / np.maximum(after - before, 1e-9)
        return np.where(reached.any(axis=0), (step - 1 + share) * self.climate.step / HOUR, np.inf)

    def outcomes(self, learnt: Learnt) -> Outcomes:
        """Return the outcomes for the layout of all these sensors."""
        features = self.features(learnt).sum(axis=0)
        return Outcomes(self.detected(features), self.hours(learnt.evidence.sum(axis=0)), self.radius(features))

    def _signals(self, places: np.ndarray, sensors: np.ndarray, placing: bool) -> Iterator[np.ndarray]:
        """Yield each place's signal over the noise, with its derivatives if ``placing``: (1 or 4, states, sensors)."""
        model, data = self.model, self.model.observations
        rows, order = np.flatnonzero(np.isin(data.instrument, sensors)), np.argsort(np.argsort(sensors))
        turned = model.centre + TURN * np.eye(len(model.centre))[0]
        for some in np.array_split(places, min(1 + len(places) * len(rows) // VALUES_AT_ONCE, len(places))):
            tables = [model.transport.footprints(some, model.centre, rows)]
            if placing:
                for shift in SHIFT * np.eye(3)[:2]:
                    tables.append((model.transport.footprints(some + shift, model.centre, rows) - tables[0]) / SHIFT)
                tables.append((model.transport.footprints(some, turned, rows) - tables[0]) / float(TURN))
            signals = np.stack(tables, axis=1).reshape(len(some), len(tables), -1, len(sensors))
            yield from float(self._rate / self.noise) * signals[..., order]

    def _information(self, signals: np.ndarray, variance: Variance, readings: sparse.csr_array) -> np.ndarray:
        """Return each sensor's information (sensors, 10, starts), from readings (steps × starts, states).

        The transport's systematic errors at a sensor act as errors of the rate and of the direction that are its own.
        So one sensor says only so much, however long it reads.
        """
        counts = sparse.hstack([sparse.eye_array(readings.shape[0] // self.steps)] * self.steps) @ readings
        scaled = signals * np.sqrt(self.rule.varying / self.rule.inflation * variance.integrals(signals[0])[0])
        counts, error = counts.toarray().astype(np.float32), self.model.transport.error
        matrix = {(i, j): (counts @ (scaled[i] * scaled[j])).T.astype(float) for i, j in UPPER}
        matrix = _eliminated(_eliminated(matrix, RATE, error.gain**2), NORTH, error.direction**2)
        return np.stack(list(matrix.values()), axis=1).astype(np.float32)


def circle_radius(longer: np.ndarray, shorter: np.ndarray) -> np.ndarray:
    """Return the radius that holds 95 % of a normal distribution with these variances along its axes.

    It is exact for a line and for a circle, and within 5 % between them.
    """
    return np.sqrt(OF_A_LINE * longer + (OF_A_CIRCLE - OF_A_LINE) * shorter)


def _eliminated(matrix: Symmetric, unknown: int, variance: float, keep: bool = True) -> Symmetric:
    """Return the information that is left if an error of this variance is added to one unknown: a Schur complement.

    Unless it is to ``keep`` its row and column, that is the information on the others when it has this prior variance.
    """
    column = {i + j - unknown: entry for (i, j), entry in matrix.items() if unknown in (i, j)}
    weight = 1 / (np.maximum(column[unknown], 0) + float(1 / variance))
    wanted = (pair for pair in matrix if keep or unknown not in pair)
    return {(i, j): matrix[i, j] - weight * column[i] * column[j] for i, j in wanted}
