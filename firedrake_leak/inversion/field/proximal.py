"""The forward–backward methods on a field survey."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...optimisation.solver import SparseSolver
from ..running import Progress, run
from .doubt import Doubt
from .fitting import Explanation, Fitter
from .scan import scan

SIGNIFICANCE = 3.0  # α is the pull of this many standard deviations of noise on a typical leak's rate


def forward_backward(
    method: str, fitter: Fitter, learnt: Doubt, max_iterations: int | None, progress: Progress | None
) -> tuple[Explanation, SparseSolver, float]:
    """Start from no leaks, and return the explanation, the solver and α.

    These methods need one fixed objective. Its noise is that of ``learnt``, whose leaks and air are not used.
    """
    _, curvature, faint = scan(fitter, learnt.x)
    alpha = SIGNIFICANCE * float(np.sqrt(learnt.persistence * np.median(curvature[~faint])))
    start = replace(fitter.nothing, likelihood=learnt.x.likelihood, hidden=learnt.x.hidden)
    coarse = Fitter(fitter.site, fitter.site.coarse)
    problem = coarse.problem(start, alpha)
    values, solver = run(method, problem, "Searching for leaks", progress, max_iterations=max_iterations)
    return coarse.explanation(start, values, solver.objective), solver, alpha
