"""The field model on the tape: one block that predicts, one that judges, and their curvature."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from firedrake import Cofunction, Function
from pyadjoint import AdjFloat, Block, Control

from ..fem.values import local_values, set_local_values
from ..measure import DiracMeasure, check_measure
from ..model.readings import Readings, record
from .noise.likelihood import Evaluation, Likelihood
from .transport.dispersion import Air
from .transport.footprints import Footprints

PROBES = 32  # the sensitivity's relative error is about 1/sqrt(2 PROBES)


class PredictionBlock(Block):
    """From a measure, and the four parts of `Air` as scalar Real functions, to the signal."""

    def __init__(self, footprints: Footprints) -> None:
        super().__init__()
        self.footprints = footprints

    def apply(self, mu: DiracMeasure, air: Sequence[Function]) -> Readings:
        """The signal, taped."""
        return record(self, [mu, *air], self.recompute_component([mu, *air]))

    def recompute_component(self, inputs: list, *unused: Any) -> Readings:
        check_measure(inputs[0], self.footprints.space)
        return Readings(self.footprints.signal(*split(inputs)))

    def evaluate_tlm_component(self, inputs: list, tlm_inputs: list, *unused: Any) -> np.ndarray:
        (mu, air), (added, *changes) = split(inputs), tlm_inputs
        tangent = self.footprints.air_slopes(mu, air) @ [0.0 if x is None else local_values(x)[0] for x in changes]
        return tangent if added is None else tangent + self.footprints.signal(added, air)

    def prepare_evaluate_adj(self, inputs: list, adj_inputs: list, relevant_dependencies: list) -> np.ndarray | None:
        wanted = any(index for index, _ in relevant_dependencies)
        return np.tensordot(adj_inputs[0], self.footprints.air_slopes(*split(inputs)), 3) if wanted else None

    def evaluate_adj_component(self, inputs: list, adj_inputs: list, variable: Any, idx: int, prepared: Any) -> Any:
        space = inputs[idx].function_space()
        if idx:
            return set_local_values(Cofunction(space.dual()), prepared[idx - 1 : idx])
        return Function(space, val=self.footprints.adjoint(adj_inputs[0][..., None], split(inputs)[1])[:, 0])


class LikelihoodBlock(Block):
    """From the signal of the block ``source`` to the negative log-likelihood of the readings.

    The ``likelihood`` may be replaced between solves, as more is learnt of the noise.
    """

    def __init__(self, likelihood: Likelihood, source: PredictionBlock) -> None:
        super().__init__()
        self.likelihood, self.source = likelihood, source

    def apply(self, signal: Readings) -> AdjFloat:
        """The negative log-likelihood, taped."""
        return record(self, [signal], self.recompute_component([signal]))

    def curvature(self, controls: Sequence[Control]) -> Fisher | None:
        """What a Gauss–Newton solver needs, if the controls are the prediction's inputs in their order."""
        return Fisher(self) if [c.block_variable for c in controls] == self.source.get_dependencies() else None

    def recompute_component(self, inputs: list, *unused: Any) -> AdjFloat:
        return AdjFloat(self.likelihood(inputs[0].array).value)

    def evaluate_adj_component(self, inputs: list, adj_inputs: list, *unused: Any) -> np.ndarray:
        return float(adj_inputs[0]) * self.likelihood(inputs[0].array).gradient()

    def evaluate_tlm_component(self, inputs: list, tlm_inputs: list, *unused: Any) -> float:
        return float(np.vdot(self.likelihood(inputs[0].array).gradient(), tlm_inputs[0]))


class Fisher:
    """The solvers' `Curvature` for the two blocks: Fisher's information, with baselines and gusts projected out."""

    noise_known = True

    def __init__(self, block: LikelihoodBlock) -> None:
        self._block, self._footprints = block, block.source.footprints

    def linearise(self, values: list) -> tuple[np.ndarray, np.ndarray]:
        """Residuals r and their Jacobian J, such that Jᵀr is the gradient."""
        at = self._evaluate(values)
        return at.residuals(), at.columns(self._footprints.jacobian(*split(values)))

    def responses(self, values: list, points: np.ndarray) -> np.ndarray:
        """The columns that leaks of unit rate at these points would add to J."""
        units = DiracMeasure(self._footprints.space, points, np.ones(len(points)))
        return self._evaluate(values).columns(self._footprints.responses(units, split(values)[1]))

    def sensitivity(self, values: list) -> Function:
        """Roughly the norm of such a column, everywhere."""
        at = self._evaluate(values)
        sums = self._footprints.adjoint(at.mean_seeds(probes(at)), split(values)[1])
        return Function(self._footprints.space, val=np.linalg.norm(sums, axis=1))

    def _evaluate(self, values: list) -> Evaluation:
        return self._block.likelihood(self._footprints.signal(*split(values)))


def probes(at: Evaluation, count: int = PROBES) -> np.ndarray:
    """Random rows Z, always the same, for which ``|Zᵀc|`` is close to ``|c|`` for any of the mean columns c."""
    return np.random.default_rng(0).choice([-1.0, 1.0], (at.mean_rows, count)) / np.sqrt(count)


def split(values: Sequence[Any]) -> tuple[DiracMeasure, Air]:
    """The measure and the air, from the values of the prediction's inputs."""
    return values[0], Air(*(float(local_values(value)[0]) for value in values[1:]))
