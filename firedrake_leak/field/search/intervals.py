"""The 95 % intervals of an answer, from samples of all the explanations that might be true."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv, ndtri
from scipy.stats import norm, qmc

from ...arrays import Range
from ...result import Leak
from ...survey.records import Equipment
from .area import Area
from .posterior import Posterior

LEVEL = 0.95
SAMPLES = 4096

#: What no reading shows, as standard deviations. Published tracer trials of surface-layer models scatter by a fifth in
#: the rate, which is here in its logarithm. Gas leaves a leak through its own jet and the wake of its equipment.
RATE_ERROR, PLACE_ERROR, HEIGHT_ERROR = 0.2, 1.0, 0.5

#: With this standard deviation in its logarithm, a rate is unknown within a factor of 100. Only the fringe of such a
#: leak's plume was seen, where the model is at its worst, so the doubt in its place is multiplied by `FRINGE`.
UNQUANTIFIED, FRINGE = 0.9, 2.0

#: Samples follow Student's distribution with this ν: the objective is not quadratic, and its curvature is an estimate.
DEGREES_OF_FREEDOM = 5.0

AT_EQUIPMENT = 0.9  # the prior probability that a leak is at listed equipment
EQUIPMENT_HEIGHT_ERROR = 1.0  # m
WHOLE_RANGE = 0.75  # an interval of the height that spans this share of its range says nothing


class Samples(NamedTuple):
    """Weighted samples (n, 4) of the logarithm of a leak's rate, and its place."""

    values: np.ndarray
    weights: np.ndarray

    def interval(self, values: np.ndarray) -> Range:
        """That of a quantity which has these values in the samples."""
        return self.quantile(values, (1 - LEVEL) / 2), self.quantile(values, (1 + LEVEL) / 2)

    def quantile(self, values: np.ndarray, share: float) -> float:
        """Of a quantity which has these values in the samples."""
        order = np.argsort(values)
        return float(np.interp(share, np.cumsum(self.weights[order]) / self.weights.sum(), values[order]))


@cache
def deviates() -> tuple[np.ndarray, np.ndarray]:
    """Even samples in four dimensions: of Student's distribution, and of the normal one."""
    uniform = qmc.Sobol(9, seed=0).random(SAMPLES // 2)
    squares = 2 * gammaincinv(DEGREES_OF_FREEDOM / 2, uniform[:, 4:5])
    student, normal = ndtri(uniform[:, :4]) * np.sqrt(DEGREES_OF_FREEDOM / squares), ndtri(uniform[:, 5:])
    return np.r_[student, -student], np.r_[normal, -normal]


def sample(centre: np.ndarray, covariance: np.ndarray, area: Area, widening: float = 1.0) -> Samples:
    """Round a leak's logarithm of rate and place, inside the area. The covariance may leave out the height."""
    size, (student, normal) = len(covariance), deviates()
    values = centre + widening * normal * [RATE_ERROR, PLACE_ERROR, PLACE_ERROR, HEIGHT_ERROR * (size > 3)]
    values[:, :size] += widening * student[:, :size] @ np.linalg.cholesky(covariance).T
    if covariance[0, 0] > UNQUANTIFIED**2:
        values[:, 1:3] += (FRINGE - 1) * (values - centre)[:, 1:3]
    inside = np.clip(values[:, 1:], *area.bounds)
    weights = np.where(np.isclose(inside, values[:, 1:]).all(axis=1), 1.0, 1e-9)
    return Samples(np.c_[values[:, 0], inside], weights / weights.sum())


def leak_of(
    centre: np.ndarray, samples: Samples, area: Area, origin: np.ndarray, equipment: Sequence[Equipment]
) -> Leak:
    """The leak that these samples describe, in the survey's coordinates. Equipment draws it towards itself."""
    name, probability = None, None
    if equipment:
        shares = samples.weights[:, None] * place_priors(samples.values[:, 1:] + origin, area, equipment)
        best, samples = int(shares.sum(axis=0).argmax()), samples._replace(weights=shares.sum(axis=1))
        if best < len(equipment):
            name, probability = equipment[best].name, float(shares[:, best].sum() / shares.sum())
            centre = np.average(samples.values, axis=0, weights=shares[:, best])
    (low, high), heights = samples.interval(samples.values[:, 0]), None
    if area.dimension == 3:
        bottom, top = samples.interval(samples.values[:, 3])
        heights = (min(bottom, centre[3]), max(top, centre[3]))
        heights = tuple(area.bounds[:, 2]) if top - bottom > WHOLE_RANGE * area.sides[2] else heights
    x, y, height = (centre[1:] + origin).tolist()
    return Leak(
        x,
        y,
        rate=float(np.exp(centre[0])),
        rate_interval=(float(np.exp(min(low, centre[0]))), float(np.exp(max(high, centre[0])))),
        position_radius=samples.quantile(np.linalg.norm(samples.values[:, 1:3] - centre[1:3], axis=1), LEVEL),
        height=height,
        height_interval=heights and (float(heights[0]), float(heights[1])),
        equipment=name,
        equipment_probability=probability,
    )


def place_priors(places: np.ndarray, area: Area, equipment: Sequence[Equipment]) -> np.ndarray:
    """The prior density at these places: of each piece of equipment, and last of anywhere else."""
    densities = []
    for item in equipment:
        variance = (item.radius / 2) ** 2 + PLACE_ERROR**2
        squares = ((places[:, :2] - [item.x, item.y]) ** 2).sum(axis=1)
        density = np.exp(-squares / (2 * variance)) / (2 * np.pi * variance)
        if area.dimension == 3 and np.isfinite(item.z):
            shape = norm(item.z, EQUIPMENT_HEIGHT_ERROR)
            density *= shape.pdf(places[:, 2]) * area.sides[2] / max(np.ptp(shape.cdf(area.bounds[:, 2])), 1e-9)
        densities.append(AT_EQUIPMENT / len(equipment) * density)
    return np.transpose([*densities, np.full(len(places), (1 - AT_EQUIPMENT) / area.sides[:2].prod())])


def centre_of(posterior: Posterior, leak: int) -> np.ndarray:
    """The logarithm of a leak's rate, and its place."""
    return np.r_[np.log(posterior.x.rates[leak]), posterior.x.places[leak]]


def pooled(answer: Posterior, rivals: Sequence[tuple[Posterior, float]], area: Area, widening: float) -> list[Samples]:
    """For each leak of the answer, its own samples and those of its partner in each rival, by the rival's odds."""
    parts: list[list[Samples]] = [[] for _ in answer.x.rates]
    for posterior, odds in [(answer, 0.0), *rivals]:
        for leak, partner in zip(*answer.x.pair_with(posterior.x)[:2], strict=True):
            values, weights = sample(centre_of(posterior, partner), posterior.of_leak(partner), area, widening)
            parts[leak].append(Samples(values, weights * np.exp(min(odds, 0))))
    return [Samples(*map(np.concatenate, zip(*each, strict=True))) for each in parts]


def total_interval(answer: Posterior, rivals: Sequence[tuple[Posterior, float]], widening: float) -> Range | None:
    """Of the sum of all rates, given that something leaks."""
    if not len(answer.x):
        return None
    logs, weights, (student, normal) = [], [], deviates()
    for posterior, odds in [(answer, 0.0), *rivals]:
        if count := len(rates := posterior.x.rates):
            variance = rates @ posterior.covariance[:count, :count] @ rates / rates.sum() ** 2
            logs.append(np.log(rates.sum()) + widening * (np.sqrt(variance) * student + RATE_ERROR * normal)[:, 0])
            weights.append(np.full(SAMPLES, np.exp(min(odds, 0))))
    low, high = np.exp(Samples(np.empty(0), np.concatenate(weights)).interval(np.concatenate(logs)))
    return float(min(low, answer.x.rates.sum())), float(max(high, answer.x.rates.sum()))
