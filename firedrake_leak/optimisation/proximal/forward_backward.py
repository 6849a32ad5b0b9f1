"""The basic and the sliding forward–backward methods of Dang and Valkonen."""

from collections.abc import Mapping
from functools import partial
from typing import Any, ClassVar

import numpy as np

from ..history import State
from ..iterate import Iterate
from ..merging import MERGE_RADIUS, tidy
from ..objective import ROUNDING
from ..parameters import COUNT, NOT_NEGATIVE, POSITIVE, POSITIVES, Options
from ..probes import control_curvatures, rate_curvature
from ..problem import SparseProblem
from ..solver import SHARED_OPTIONS, SparseSolver
from .backtracking import Trial, backtrack
from .radon import radon_step
from .sketched_merging import merge_on_sketch
from .transport import transport

#: Every so many iterations leaks are merged and optimality is tested.
MERGE_PERIOD = 10

#: The Lipschitz factors are measured after each merging at first, and from this iteration on only once in so many.
MEASURING_PERIOD = 100

#: Merging in iteration n may raise the objective Φ by |Φ|/n to this power. Above 1, the rises have a finite sum.
ALLOWANCE_DECAY = 1.1

#: The other controls are held until the iterations between two mergings gain less than this share of the first
#: objective. Before that they would bend to make a few misplaced leaks look like the rest.
WARM_UP_GAIN = 0.01

#: The first τ is this over the measured Lipschitz factor L. At τL = 1 rounding would decide its descent test.
FIRST_LENGTH = 0.99


class ForwardBackward(SparseSolver):
    """The basic forward–backward method: add a leak where v is lowest, and take one proximal step in everything.

    A sink is added where v is highest, if the measure's bounds allow sinks. Each rate must be one number.

    Parameters
    ----------
    problem
        A `SparseProblem` with a given α.
    parameters
        ``max_iterations``, ``tolerance``, ``callback``, ``checkpoint``, ``readings``, ``noise``, ``check_tape`` and
        ``check_fit``, as for all the solvers, and:

        ``tau``
            A fixed step length for the rates. By default it is found by backtracking.
        ``sigma``
            A fixed step length for the other controls, or a list with one for each. By default each has its own,
            from its curvature and backtracking.
        ``merge_radius``
            The distance within which leaks may merge; by default a seventh of the region's diameter.
        ``min_gain``
            If given, a leak is dropped from the result, or merged with its neighbour, where that raises the
            objective by less than this. The iterations are as they would be without it.
    """

    _options: ClassVar[Options] = {
        "max_iterations": (COUNT, 1000),
        **SHARED_OPTIONS,
        "tau": (POSITIVE, None),
        "sigma": (POSITIVES, None),
        "merge_radius": (NOT_NEGATIVE, None),
        "min_gain": (NOT_NEGATIVE, None),
    }

    def __init__(self, problem: SparseProblem, parameters: Mapping[str, Any] | None = None) -> None:
        super().__init__(problem, parameters)
        if problem.alpha is None:
            raise ValueError(f"{type(self).__name__} needs a problem with alpha; only SlidingNewton can do without")
        if len(self._objective.places) > 1:
            raise ValueError(f"{type(self).__name__} takes one measure; only SlidingNewton takes several")
        if self._objective.space.value_shape:
            raise ValueError(f"{type(self).__name__} needs rates that are numbers; SlidingNewton takes vectors too")
        count, sigma = len(self._objective.others.parts), self.parameters["sigma"]
        if np.ndim(sigma) > 0 and np.shape(sigma) != (count,):
            raise ValueError(f"sigma needs one step for each of the {count} controls other than the measure")

    def _first_memory(self, x: Iterate) -> dict[str, Any]:
        return {
            "first_violation": self._objective.violation(x),
            "round_objective": self._objective(x),
            "held": self.parameters["sigma"] is None and len(self._objective.others.parts) > 0,
            "rate_curvature": 0.0,
            "curvatures": [0.0] * len(self._objective.others.parts),
            "length": FIRST_LENGTH,
            "transport": 0.0,
        }

    def _iterate(self, state: State, iteration: int) -> State:
        memory = dict(state.memory)
        settled = iteration > MEASURING_PERIOD and all(memory["curvatures"])
        if iteration % (MEASURING_PERIOD if settled else MERGE_PERIOD) == 1:
            self._measure_curvatures(state.x, memory)
        x, transport_retries = self._slide(state.x, memory)
        x, retries = self._step(x, memory)
        allowance, stop = 0.0, None
        if iteration % MERGE_PERIOD == 0:
            x, allowance, stop = self._merge_and_test(x, memory, iteration)
        return State(x, memory, transport_retries + retries, allowance, stop)

    def _finish(self, x: Iterate) -> Iterate:
        return x if self.parameters["min_gain"] is None else tidy(self._objective, x, self.parameters["min_gain"])

    def _slide(self, x: Iterate, memory: dict[str, Any]) -> tuple[Iterate, int]:
        """Return the transported iterate and the number of retries. The basic method has no transport."""
        return x, 0

    def _measure_curvatures(self, x: Iterate, memory: dict[str, Any]) -> None:
        """Measure F″, the Lipschitz factor, for each control. An estimate at most halves: one direction may be flat."""
        objective = self._objective
        if self.parameters["tau"] is None:
            (point,), (sign,), (slope,) = objective.steepest(x)
            measured = rate_curvature(objective, x, point, slope, sign) if slope < 0 else 0.0
            memory["rate_curvature"] = max(measured, memory["rate_curvature"] / 2) or 1.0
        if self.parameters["sigma"] is None and not memory["held"]:
            curvatures = np.maximum(control_curvatures(objective, x), np.array(memory["curvatures"]) / 2)
            memory["curvatures"] = curvatures.tolist()

    def _tau(self, memory: dict[str, Any], length: float) -> float:
        return self.parameters["tau"] or length / memory["rate_curvature"]

    def _sigmas(self, memory: dict[str, Any], length: float) -> np.ndarray:
        if self.parameters["sigma"] is not None:
            return np.broadcast_to(self.parameters["sigma"], len(memory["curvatures"]))
        return length * _reciprocal(np.array(memory["curvatures"]))

    def _step(self, x: Iterate, memory: dict[str, Any]) -> tuple[Iterate, int]:
        """Take the proximal step in the rates, with a new leak where F falls fastest, and in the other controls."""
        objective, others = self._objective, self._objective.others
        derivative = objective.derivative(x)
        (point,), (sign,), (slope,) = objective.steepest(x)
        base, v, signs = x, derivative.at_leaks, objective.signs.allowed
        if slope + ROUNDING * abs(slope) < np.outer(signs, v).min(initial=np.inf):  # no leak is there yet
            base, v = x.with_leak(point), np.append(v, sign * slope)

        def propose(length: float) -> Trial:
            tau, sigma = self._tau(memory, length), others.spread(self._sigmas(memory, length))
            rates = radon_step(base.rates, v, objective.alpha, tau, signs)
            controls = others.proximal_step(x.others, derivative.others, sigma)
            change, move = rates - base.rates, controls - x.others
            first_order = v @ change + others.total(derivative.others * move)
            penalty = np.abs(change).sum() ** 2 / tau + others.total(others.mass * move**2 * _reciprocal(sigma))
            return Trial(Iterate(base.points, rates, controls).pruned(), float(first_order), float(penalty) / 2)

        if self.parameters["tau"] is None:
            stepped, memory["length"], retries = backtrack(objective, x, propose, memory["length"])
            return stepped, retries
        stepped, retries = x, 0
        if any(memory["curvatures"]):  # Only σ can shrink, which may be no help: so try briefly, and then hold.
            stepped, memory["length"], retries = backtrack(objective, x, propose, memory["length"], tries=4)
        stepped = propose(0.0).x if stepped is x else stepped
        if not np.isfinite(objective(stepped)):
            raise ValueError(
                "the model fails after a step of the fixed length: shorten tau or sigma, or leave them out"
            )
        return stepped, retries

    def _merge_and_test(self, x: Iterate, memory: dict[str, Any], iteration: int) -> tuple[Iterate, float, str | None]:
        """Merge, giving back at most half of the gain since last time. Return x, the allowance and any stop."""
        objective, radius = self._objective, self.parameters["merge_radius"]
        gain = memory["round_objective"] - objective(x)
        allowance = max(0.0, min(gain / 2, abs(objective(x)) / iteration**ALLOWANCE_DECAY))
        radius = MERGE_RADIUS * objective.region.diameter if radius is None else radius
        x = merge_on_sketch(objective, x, radius, allowance, seed=iteration)
        memory["round_objective"], first = objective(x), self.history[0].objective
        if memory["held"]:
            memory["held"] = gain > WARM_UP_GAIN * max(abs(first), first - objective(x))
            return x, allowance, None
        stalled = abs(gain) <= objective.rounding(x)
        return x, allowance, "optimal" if self._is_optimal(x, memory) else "stalled" if stalled else None

    def _is_optimal(self, x: Iterate, memory: dict[str, Any]) -> bool:
        """Test v, and then that a Newton step in each other control would gain next to nothing."""
        objective, others = self._objective, self._objective.others
        if objective.violation(x) > self._allowed_violation(memory["first_violation"]):
            return False
        curvatures = others.spread(control_curvatures(objective, x))
        move = others.proximal_step(x.others, objective.derivative(x).others, _reciprocal(curvatures)) - x.others
        gain = others.total((others.mass * curvatures + others.stiffness) * move**2) / 2
        return gain <= self.parameters["tolerance"] ** 2 * abs(objective(x))


class SlidingForwardBackward(ForwardBackward):
    """The sliding forward–backward method: before each basic step, the leaks move downhill in v.

    It has the parameters of `ForwardBackward`, and ``theta``: each transport is then first tried with the step
    length θτ. By default that length is found by backtracking.
    """

    _options: ClassVar[Options] = {**ForwardBackward._options, "theta": (POSITIVE, None)}

    def _slide(self, x: Iterate, memory: dict[str, Any]) -> tuple[Iterate, int]:
        objective, theta = self._objective, self.parameters["theta"]
        steepest = float(np.linalg.norm(objective.derivative(x).slopes, axis=1).max(initial=0.0))
        if steepest == 0:
            return x, 0
        if theta is not None:
            length = theta * self._tau(memory, memory["length"])
        else:  # The first move is one cell, and none need be longer than the region.
            region = objective.region
            length = min(memory["transport"] or region.cell_size / steepest, region.diameter / steepest)
        x, memory["transport"], retries = backtrack(objective, x, partial(transport, objective, x), length)
        return x, retries


def _reciprocal(numbers: np.ndarray) -> np.ndarray:
    """Return 1/numbers, with 0 for 0."""
    return np.divide(1.0, numbers, out=np.zeros(len(numbers)), where=numbers > 0)
