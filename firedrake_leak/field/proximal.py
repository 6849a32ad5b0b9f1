"""The forward–backward methods on a field survey."""

from typing import Any

import numpy as np
from firedrake import Function
from pyadjoint import Block, Control, ReducedFunctional

from ..measure import DiracMeasure
from ..model.readings import Readings, SumOfSquaresBlock, record
from ..optimisation import SparseProblem
from ..optimisation.solver import SparseSolver
from ..running import Progress, private_tape, run
from .fitting import AreaRegion
from .posterior import Posterior
from .sources import Explanation, Source

SIGNIFICANCE = 3.0  # α is the gradient that this many standard deviations of noise give a typical leak's rate
BIAS = 0.3  # unless that would lower the total rate by more than this many of its standard deviations
QUIETEST = 0.3  # no reading's noise counts as less than this share of the signal's: that would shorten every step


class FootprintBlock(Block):
    """From a measure to its signal, by the ``footprints`` (nodes, rows) of the nodes of its space."""

    def __init__(self, footprints: np.ndarray) -> None:
        super().__init__()
        self._footprints = footprints

    def recompute_component(self, inputs: list, *unused: Any) -> Readings:
        basis = inputs[0]._basis()
        return Readings(np.tensordot(inputs[0].rates[:, None] * basis.phi, self._footprints[basis.nodes]))

    def evaluate_adj_component(self, inputs: list, adj_inputs: list, *unused: Any) -> Function:
        return Function(inputs[0].function_space(), val=self._footprints @ adj_inputs[0])


def forward_backward(
    method: str, learnt: Posterior, max_iterations: int | None, progress: Progress | None
) -> tuple[Explanation, SparseSolver, float]:
    """Start from no leaks, and return the explanation, the solver and α.

    These methods need one fixed objective, and crawl unless it is close to quadratic. So they get a weighted sum of
    squares, whose background, weights, parameters and other sources are those that the search has ``learnt``. They
    have no rule for the number of leaks, so those within the noise of nothing are dropped at the end.
    """
    model, at, rest = learnt.model, learnt.evaluation, learnt.x.but(learnt.x.leaks)
    region = AreaRegion(model.area, model.area.inside[0].size // (4 * len(model.area.heights)))
    nodes = region.nodes()
    footprints = model.transport.footprints(nodes, rest.parameters).astype(float)
    weights = at.weights / learnt.likelihood.factor**2 / learnt.noise.inflation
    weights /= 1 + weights * QUIETEST**2 * np.mean(at.signal**2)
    deviations = 1 / np.sqrt(np.einsum("nr,nr,r->n", footprints, footprints, weights) + 1e-300)
    alpha = SIGNIFICANCE / float(np.median(deviations))
    if rates := [learnt.x.layout()[leak][0][0] for leak in learnt.x.leaks]:
        alpha = min(alpha, BIAS / float(np.sqrt(learnt.covariance[np.ix_(rates, rates)].sum())))

    mu, block = DiracMeasure(region.space), FootprintBlock(footprints)
    misfit = SumOfSquaresBlock(weights.shape, learnt.likelihood.excess - model.signal(rest), weights)
    with private_tape():
        functional = ReducedFunctional(misfit.apply(record(block, [mu], block.recompute_component([mu]))), Control(mu))
    problem = SparseProblem(functional, alpha, region=region, curvature=False)
    mu, solver = run(method, problem, "Searching for leaks", progress, max_iterations=max_iterations)

    places, always = region.places(mu.points), np.array([[0, model.periods]])
    kept = mu.rates > SIGNIFICANCE * deviations[np.linalg.norm(places[:, None] - nodes, axis=-1).argmin(axis=1)]
    leaks = (
        Source("leak", place, always, rate) for place, rate in zip(places[kept], mu.rates[kept, None], strict=True)
    )
    return rest.but(adding=leaks), solver, alpha
