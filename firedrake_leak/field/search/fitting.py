"""Explanations of a survey, and the tape on which the solvers improve them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from firedrake import Function, FunctionSpace
from pyadjoint import Control, ReducedFunctional
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from ...fem import Region
from ...measure import DiracMeasure
from ...optimisation import SparseProblem
from ...running import private_tape, run
from ..blocks import LikelihoodBlock, PredictionBlock, split
from ..noise.baseline import Knots
from ..noise.calibration import Calibration
from ..noise.likelihood import Evaluation, Hidden, Likelihood
from ..site import AIR_DOUBT, AIR_HIGHEST, AIR_LOWEST, Site
from ..transport.dispersion import Air

ROUGH, FINE = 0.3, 0.01  # a fit ends when its next step promises less log-likelihood than this
SETTLED = 3.0  # and learning the noise, when a round gains less than so many times that
MOST_ROUNDS = 10


@dataclass(frozen=True, eq=False)
class Explanation:
    """Leaks in the site's coordinates, the air that carried their gas, and the noise that accounts for the rest.

    Attributes
    ----------
    objective
        The negative logarithm of the likelihood times the priors of the rates and the air.
    surcharge
        What to add to it to compare explanations whose likelihoods differ; see `Calibration.surcharge`.
    """

    points: np.ndarray
    rates: np.ndarray
    air: Air
    likelihood: Likelihood
    hidden: Hidden | None = None
    objective: float = np.inf
    surcharge: float = 0.0

    def __len__(self) -> int:
        return len(self.rates)

    @property
    def score(self) -> float:
        """The negative logarithm of the evidence for it, less a constant."""
        return self.objective + self.surcharge

    def pair_with(self, other: Explanation) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Our leaks in order, their partners among the other's, and the distances, whose sum is the least possible."""
        gaps = cdist(self.points, other.points)
        ours, theirs = linear_sum_assignment(gaps)
        return ours, theirs, gaps[ours, theirs]

    def plus(self, point: np.ndarray, rate: float) -> Explanation:
        """With one more leak, not yet fitted."""
        return replace(self, points=np.vstack([self.points, point]), rates=np.append(self.rates, rate))

    def without(self, leaks: Any) -> Explanation:
        """With these leaks taken out, and the others not yet fitted."""
        return replace(self, points=np.delete(self.points, leaks, axis=0), rates=np.delete(self.rates, leaks))


class Fitter:
    """A site's prediction and likelihood on a tape of their own, with the measure and the air as controls."""

    def __init__(self, site: Site) -> None:
        self.site, self.footprints = site, site.fine
        self.calibration = Calibration(site.windows.readings, Knots(site.windows.times, site.windows.length))
        self.nothing = Explanation(np.empty((0, 2)), np.empty(0), site.usual_air, self.calibration.first())
        self._reals, self._region = FunctionSpace(site.fine.space.mesh(), "R", 0), Region(site.fine.space)
        self._judge = LikelihoodBlock(self.nothing.likelihood, PredictionBlock(site.fine))
        mu, *air = self.values(self.nothing)
        with private_tape():
            misfit = self._judge.apply(self._judge.source.apply(mu, air))
            self.functional = ReducedFunctional(misfit, [Control(value) for value in (mu, *air)])

    def measure(self, x: Explanation) -> DiracMeasure:
        """Its leaks."""
        return DiracMeasure(self.footprints.space, x.points, x.rates)

    def values(self, x: Explanation) -> list:
        """The controls' values."""
        return [self.measure(x), *(Function(self._reals, val=part) for part in x.air)]

    def evaluate(self, x: Explanation) -> Evaluation:
        """The likelihood at an explanation."""
        x.likelihood.restart(x.hidden)
        return x.likelihood(self.footprints.signal(self.measure(x), x.air))

    def refine(self, x: Explanation, enough: float = ROUGH) -> Explanation:
        """Fit the leaks and the air, with the noise held."""
        self._judge.likelihood = x.likelihood
        x.likelihood.restart(x.hidden)
        size = abs(self.functional(self.values(x))) + 1
        bounds = [None, *zip(AIR_LOWEST, AIR_HIGHEST, strict=True)]
        priors = [None, *zip(self.site.usual_air, np.power(AIR_DOUBT, -2.0), strict=True)]
        problem = SparseProblem(self.functional, 1 / self.site.large_rate, bounds, priors, region=self._region)
        values, solver = run("newton", problem, "Fitting", None, insert=False, tolerance=float(np.sqrt(enough / size)))
        mu, air = split(values)
        hidden = x.likelihood(self.footprints.signal(mu, air)).hidden
        return replace(x, points=mu.points, rates=mu.rates, air=air, hidden=hidden, objective=solver.objective)

    def hushed(self, x: Explanation) -> Explanation:
        """The leaks fitted again from the usual air, with the noise of `Calibration.hushed`."""
        likelihood = self.calibration.hushed()
        return self.refine(replace(x, air=self.site.usual_air, likelihood=likelihood, hidden=likelihood.start))

    def settle(self, x: Explanation, enough: float = ROUGH) -> Explanation:
        """Learn the noise and fit the leaks, by turns, until neither gains."""
        before, at = np.inf, self.evaluate(x)
        for _ in range(MOST_ROUNDS):
            at = self.calibration.improve(at)
            x = self.refine(replace(x, likelihood=at.likelihood, hidden=at.hidden), enough)
            at = self.evaluate(x)
            x = replace(x, surcharge=self.calibration.surcharge(at))
            if x.score > before - SETTLED * enough:
                break
            before = x.score
        return x
