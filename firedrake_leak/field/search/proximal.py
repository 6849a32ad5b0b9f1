"""The forward–backward methods on a field survey."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from firedrake import Function, FunctionSpace
from pyadjoint import Control, ReducedFunctional

from ...measure import DiracMeasure
from ...model.readings import SumOfSquaresBlock
from ...optimisation import SparseProblem
from ...optimisation.solver import SparseSolver
from ...running import Progress, private_tape, run
from ..blocks import PredictionBlock
from .fitting import Explanation, Fitter
from .posterior import Doubt
from .scan import scan

SIGNIFICANCE = 3.0  # α is the pull of this many standard deviations of noise on a typical leak's rate
BIAS = 0.3  # unless that would lower the total rate by more than this many of its standard deviations
QUIETEST = 0.3  # no reading's noise counts as less than this share of the signal's: that would shorten every step


def forward_backward(
    method: str, fitter: Fitter, learnt: Doubt, max_iterations: int | None, progress: Progress | None
) -> tuple[Explanation, SparseSolver, float]:
    """Start from no leaks, and return the explanation, the solver and α.

    These methods need one fixed objective, and crawl unless it is close to quadratic. So they get a weighted sum of
    squares, whose baselines, weights and air come from ``learnt``. They have no rule for the number of leaks, so those
    within the noise of nothing are dropped at the end.
    """
    site, at = fitter.site, fitter.evaluate(learnt.x)
    deviations = np.sqrt(learnt.persistence) / scan(fitter, learnt.x).sensitivity
    alpha = SIGNIFICANCE / float(np.nanmedian(deviations))
    if count := len(learnt.x):
        alpha = min(alpha, BIAS / float(np.sqrt(learnt.covariance[:count, :count].sum())))

    excess, weights = at.least_squares()
    weights = weights / (1 + weights * QUIETEST**2 * np.mean(at.signal[0] ** 2))
    judge = SumOfSquaresBlock(at.signal.shape, [excess, excess], [weights, np.zeros_like(weights)])
    mu, reals = DiracMeasure(site.coarse.space), FunctionSpace(site.coarse.space.mesh(), "R", 0)
    air = [Function(reals, val=part) for part in learnt.x.air]
    with private_tape():
        functional = ReducedFunctional(judge.apply(PredictionBlock(site.coarse).apply(mu, air)), Control(mu))
    problem = SparseProblem(functional, alpha, region=site.region, curvature=False)
    mu, solver = run(method, problem, "Searching for leaks", progress, max_iterations=max_iterations)

    kept = mu.rates > SIGNIFICANCE * deviations[site.coarse.nearest(mu.points)]
    return replace(learnt.x, points=mu.points[kept], rates=mu.rates[kept]), solver, alpha
