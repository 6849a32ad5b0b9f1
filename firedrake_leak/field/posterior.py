"""The posterior: the objective that a fit minimises, and the one score by which explanations are compared.

The score is the logarithm of an explanation's marginal likelihood times its prior probability, by Laplace's method.
Every decision of the search, every odds and every interval comes from here.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..result.records import HOUR
from .model import Model
from .noise.likelihood import Evaluation, Likelihood, Noise
from .sources import Explanation, Source

#: The prior odds against any one more source. So a source is reported only if the readings favour it by more than that.
ODDS = 50.0

RATE_RANGE = 4 * np.log(10)  # the prior of a rate is uniform in its logarithm, over four decades
RATE_COST = float(np.log(RATE_RANGE / np.log(2)))  # Occam's factor for a rate that is found within a factor of 2
LEAST_PLACE_COST = 2.5  # a source that is too faint to be placed would otherwise pay nothing for its place
LEAST_DISPERSION = 0.25  # however closely the leaks fit, evidence is multiplied by no more than its inverse
CHANGE_INTERVAL, RESOLUTION = 12 * HOUR, 300.0  # s: how often a rate changes, and how well the time of that is found


def change_costs(model: Model) -> np.ndarray:
    """Return the negative log prior of a change of rate before each period, and after the last.

    A change is likelier across a gap, and costs nothing at the record's ends.
    """
    seconds = np.maximum(np.diff(model.observations.times), RESOLUTION)
    return np.r_[0, np.log1p(CHANGE_INTERVAL / seconds), 0]


@dataclass(frozen=True, eq=False)
class Objective:
    """The negative log posterior of an explanation's unknowns, with the noise held."""

    model: Model
    likelihood: Likelihood

    def __call__(self, x: Explanation) -> float:
        """Return its value."""
        return self.likelihood(self.model.signal(x)).value / self.likelihood.noise.inflation + self.prior(x)[0]

    def prior(self, x: Explanation) -> tuple[float, np.ndarray, np.ndarray]:
        """Return the prior's part of the objective, its gradient, and the diagonal that stands for its Hessian.

        The diagonal says that what no reading sees is no better known than the size of the area, or of a large leak.
        """
        model, vector, count = self.model, x.vector(), len(x.parameters)
        gradient, precision = np.zeros(len(vector)), np.full(len(vector), model.large_rate**-2)
        for source, (rates, place) in x.layout().items():
            if source.is_sought:
                gradient[rates] = 1 / model.large_rate
                sides = np.ptp(model.area.limits(source), axis=0)
                precision[place] = 2 * np.pi / np.maximum(sides, 1e-3) ** 2  # as dense at its centre as a uniform one
        value = gradient @ vector
        scale, freedom = np.transpose([(each.scale, each.degrees_of_freedom) for each in model.transport.unknowns])
        offsets = x.parameters - model.centre
        precision[-count:] = (freedom + 1) / (freedom * scale**2 + offsets**2)
        gradient[-count:] = precision[-count:] * offsets
        return float(value + (freedom + 1) @ np.log1p(offsets**2 / (freedom * scale**2)) / 2), gradient, precision

    def quadratic(self, x: Explanation) -> tuple[np.ndarray, np.ndarray]:
        """Return the gradient in the unknowns, and Fisher's information with the prior's."""
        signal, jacobian = self.model.linearise(x)
        at, inflation = self.likelihood(signal), self.likelihood.noise.inflation
        _, gradient, precision = self.prior(x)
        return at.gradient @ jacobian / inflation + gradient, at.information(jacobian) / inflation + np.diag(precision)


class Posterior:
    """The Laplace approximation round an explanation, whose latent field takes one step towards it from this noise."""

    def __init__(self, model: Model, x: Explanation, noise: Noise) -> None:
        self.model, self.x = model, x
        self.signal, self._jacobian = model.linearise(x)
        plume = np.array([self.signal, self._jacobian[:, -len(x.parameters)]])
        self.likelihood = model.noise.likelihood(noise, plume)
        self.noise, self.objective = self.likelihood.noise, Objective(model, self.likelihood)

    @cached_property
    def evaluation(self) -> Evaluation:
        """The likelihood at the explanation."""
        return self.likelihood(self.signal)

    @cached_property
    def covariance(self) -> np.ndarray:
        """Of the explanation's unknowns. No sought source's rate is less sure than its prior, in its logarithm."""
        precision = self.objective.prior(self.x)[2]
        for source, (rates, _) in self.x.layout().items():
            if source.kind != "known":
                precision[rates] = 2 * np.pi / (RATE_RANGE * source.rates) ** 2
        information = self.evaluation.information(self._jacobian) / self.noise.inflation + np.diag(precision)
        scales = np.sqrt(np.diag(information))
        eigenvalues, axes = np.linalg.eigh(information / np.outer(scales, scales))
        return (axes / np.maximum(eigenvalues, 1e-12)) @ axes.T / np.outer(scales, scales)

    def place_covariance(self, source: Source) -> np.ndarray:
        """Return the covariance (3, 3) of a sought source's place, in m², with the transport's own error."""
        place, error = self.x.layout()[source][1], self.model.transport.error
        return self.covariance[np.ix_(place, place)] + np.diag([error.place, error.place, error.height]) ** 2

    @cached_property
    def _score_terms(self) -> np.ndarray:
        evidence = self.model.noise.log_evidence(self.likelihood) / self.noise.inflation
        return np.array([evidence, -self.objective.prior(self.x)[0] - sum(map(self._cost, self.x.sources))])

    def log_odds(self, other: Posterior, dispersion: float = 1.0) -> float:
        """Return this explanation's score less another's, which must have the same variance function.

        The log evidence is divided by the ``dispersion``, as in any quasi-likelihood ratio test.
        """
        return float((self._score_terms - other._score_terms) @ [1 / dispersion, 1])

    @property
    def dispersion(self) -> float:
        """The scatter round the leaks' plumes, over what the variance function says. It is 1 with no leak."""
        return max(float(np.median(self.noise.dispersion)), LEAST_DISPERSION) if self.x.leaks else 1.0

    def _cost(self, source: Source) -> float:
        """Return the negative logarithm of a source's prior probability and of its Occam factor."""
        cost = RATE_COST * len(source.rates) + change_costs(self.model)[np.unique(source.events)].sum()
        if source.kind == "known":
            return float(cost)
        if source.kind == "sensor":
            return float(cost + np.log(ODDS * self.model.observations.instruments))
        area, place = self.model.area, self.x.layout()[source][1]
        density = area.density_outside(source.place)
        if source.kind == "leak":
            density = area.prior_densities(source.place[None], self.place_covariance(source)).sum()
        volume = 2 * np.pi * np.sqrt(np.linalg.det(self.covariance[np.ix_(place[:2], place[:2])]))
        return float(cost + max(-np.log(density * volume), LEAST_PLACE_COST) + np.log(ODDS))


class Rival(NamedTuple):
    """Another explanation, and the logarithm of its odds against the answer."""

    posterior: Posterior
    log_odds: float
