"""The forward–backward methods on a field survey."""

from __future__ import annotations

from typing import Any

import numpy as np
from firedrake import Function
from pyadjoint import Block, Control, ReducedFunctional

from ...measure import DiracMeasure
from ...model.readings import Readings, SumOfSquaresBlock, record
from ...optimisation import SparseProblem
from ...optimisation.solver import SparseSolver
from ...running import Progress, private_tape, run
from .area import nodes_of
from .objective import Explanation
from .selection import Search

SIGNIFICANCE = 3.0  # α is the pull of this many standard deviations of noise on a typical leak's rate
BIAS = 0.3  # unless that would lower the total rate by more than this many of its standard deviations
QUIETEST = 0.3  # no reading's noise counts as less than this share of the signal's: that would shorten every step


class FootprintBlock(Block):
    """From a measure to its signal, by the ``footprints`` (nodes, readings) of the nodes of its space."""

    def __init__(self, footprints: np.ndarray) -> None:
        super().__init__()
        self._footprints = footprints

    def recompute_component(self, inputs: list, *unused: Any) -> Readings:
        basis = inputs[0]._basis()
        return Readings(np.tensordot(inputs[0].rates[:, None] * basis.phi, self._footprints[basis.nodes]))

    def evaluate_adj_component(self, inputs: list, adj_inputs: list, *unused: Any) -> Function:
        return Function(inputs[0].function_space(), val=self._footprints @ adj_inputs[0])


def forward_backward(
    method: str, search: Search, max_iterations: int | None, progress: Progress | None
) -> tuple[Explanation, SparseSolver, float]:
    """Start from no leaks, and return the explanation, the solver and α.

    These methods need one fixed objective, and crawl unless it is close to quadratic. So they get a weighted sum of
    squares, whose background, weights and air come from the search. They have no rule for the number of leaks, so
    those within the noise of nothing are dropped at the end.
    """
    objective, area, learnt = search.objective, search.area, search.answer
    at, nodes = objective.evaluate(learnt.x), area.places(nodes_of(area.region.space))
    footprints = objective.transport.footprints(nodes, learnt.x.air)[:, at.likelihood.record.present].astype(float)
    weights = at.weights / at.likelihood.factor**2 / objective.inflation
    weights /= 1 + weights * QUIETEST**2 * np.mean(at.signal**2)
    deviations = 1 / np.sqrt(np.einsum("nr,nr,r->n", footprints, footprints, weights) + 1e-300)
    alpha = SIGNIFICANCE / float(np.median(deviations))
    if count := len(rates := learnt.x.rates):
        alpha = min(alpha, BIAS / float(np.sqrt(rates @ learnt.covariance[:count, :count] @ rates)))

    mu, block = DiracMeasure(area.region.space), FootprintBlock(footprints)
    judge = SumOfSquaresBlock(weights.shape, at.likelihood.excess - objective.offset, weights)
    with private_tape():
        functional = ReducedFunctional(judge.apply(record(block, [mu], block.recompute_component([mu]))), Control(mu))
    problem = SparseProblem(functional, alpha, region=area.region, curvature=False)
    mu, solver = run(method, problem, "Searching for leaks", progress, max_iterations=max_iterations)

    places = area.places(mu.points)
    kept = mu.rates > SIGNIFICANCE * deviations[np.linalg.norm(places[:, None] - nodes, axis=-1).argmin(axis=1)]
    return Explanation(places[kept], mu.rates[kept], learnt.x.air), solver, alpha
