"""The objective on the tape, where `SlidingNewton` fits the measure and the air."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from firedrake import Function
from pyadjoint import AdjFloat, Block, Control, ReducedFunctional

from ...measure import DiracMeasure
from ...model.readings import record
from ...optimisation import SparseProblem
from ...running import private_tape, run
from .area import Area, nodes_of
from .objective import Explanation, Objective

ROUGH, FINE = 0.1, 0.005  # a fit ends when its next step promises less than this, in the logarithm of the posterior


class ObjectiveBlock(Block):
    """From a measure, and each entry of the air, to the `Objective`. It is also its own `Curvature`.

    The derivative in the measure is the adjoint plume, which is exact at the nodes of the measure's space.
    """

    noise_known = True

    def __init__(self, objective: Objective, area: Area) -> None:
        super().__init__()
        self.objective, self._area = objective, area

    def explanation(self, values: Sequence[Any]) -> Explanation:
        """That of these values of the controls."""
        return Explanation(self._area.places(values[0].points), values[0].rates, np.array(values[1:], dtype=float))

    def recompute_component(self, inputs: list, *unused: Any) -> AdjFloat:
        return AdjFloat(self.objective(self.explanation(inputs)))

    def prepare_evaluate_adj(self, inputs: list, adj_inputs: list, *unused: Any) -> np.ndarray:
        residuals, jacobian = self.linearise(inputs)
        return residuals @ jacobian[:, 1 - len(inputs) :]

    def evaluate_adj_component(self, inputs: list, adj_inputs: list, variable: Any, idx: int, prepared: Any) -> Any:
        if idx:
            return float(adj_inputs[0]) * float(prepared[idx - 1])
        objective, space, x = self.objective, inputs[0].function_space(), self.explanation(inputs)
        seeds = objective.likelihood.record.table(objective.evaluate(x).gradient * objective.flow, 0.0)
        footprints = objective.transport.footprints(self._area.places(nodes_of(space)), x.air)
        plume = np.tensordot(footprints, seeds) / objective.inflation + 1 / objective.large_rate
        return Function(space, val=float(adj_inputs[0]) * plume)

    def linearise(self, values: list) -> tuple[np.ndarray, np.ndarray]:
        """Residuals r and a square J: Jᵀr is the gradient, and JᵀJ is Fisher's information with the prior's."""
        objective, x = self.objective, self.explanation(values)
        at, columns = objective.linearise(x, self._area.dimension)
        prior, free = objective.transport.prior, columns.shape[1] - len(x.air)
        weights = prior.penalty(x.air)[1]
        gradient = at.gradient @ columns / objective.inflation + np.r_[np.zeros(free), weights * (x.air - prior.centre)]
        gradient[: len(x)] += 1 / objective.large_rate
        # What no reading sees is no better known than the size of the area, and of a large leak.
        vague = np.r_[np.full(len(x), objective.large_rate), np.tile(self._area.sides[: self._area.dimension], len(x))]
        information = columns.T @ at.weighted(columns) / objective.inflation + np.diag(np.r_[vague**-2, weights])
        scales = np.sqrt(np.diag(information))
        eigenvalues, axes = np.linalg.eigh(information / np.outer(scales, scales))
        roots = np.sqrt(np.maximum(eigenvalues, 1e-12))
        return (gradient / scales) @ axes / roots, roots[:, None] * axes.T * scales


class Fitter:
    """Fits explanations inside an area, on a tape of its own."""

    def __init__(self, objective: Objective, area: Area) -> None:
        self.area, self._block = area, ObjectiveBlock(objective, area)
        values = self.values(Explanation(np.empty((0, 3)), np.empty(0), objective.transport.prior.centre))
        with private_tape():
            value = record(self._block, values, AdjFloat(0.0))
            self.functional = ReducedFunctional(value, [Control(each) for each in values])

    def values(self, x: Explanation) -> list:
        """The controls' values."""
        points = np.clip(x.places, *self.area.bounds)[:, : self.area.dimension]
        return [DiracMeasure(self.area.region.space, points, x.rates), *map(AdjFloat, x.air)]

    def __call__(self, objective: Objective, x: Explanation, enough: float = ROUGH) -> Explanation:
        """The nearest minimum of the objective. A leak whose rate falls to zero is dropped."""
        self._block.objective, prior = objective, objective.transport.prior
        if not len(x):
            return objective.valued(replace(x, air=prior.centre))
        size = abs(self.functional(self.values(x))) + 1
        bounds = [None, *zip(prior.centre - prior.reach, prior.centre + prior.reach, strict=True)]
        curvature: Any = self._block  # no leak is inserted, so it needs no more than `linearise`
        problem = SparseProblem(self.functional, 0.0, bounds, region=self.area.region, curvature=curvature)
        values, solver = run("newton", problem, "Fitting", None, insert=False, tolerance=float(np.sqrt(enough / size)))
        return replace(self._block.explanation(values), value=solver.objective)
