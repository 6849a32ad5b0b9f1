"""The objective and its derivatives at iterates: the one place where the solvers touch the tape."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from firedrake import ConvergenceError, Function
from firedrake.adjoint_utils.blocks import GenericSolveBlock
from pyadjoint.enlisting import Enlist

from ..fem import PointBasis, count_solves
from ..measure import DiracMeasure
from .interrupts import deferred_interrupts, roll_call
from .iterate import Iterate
from .problem import SparseProblem

#: Two values of F that differ by less than this share of F are equal, as far as a PDE solve can tell.
ROUNDING = 1e-12


@dataclass(frozen=True)
class Derivative:
    """F′ at an iterate: the function v, its values and gradients at the leaks, and the other controls' part."""

    v: Function
    at_leaks: np.ndarray
    slopes: np.ndarray
    others: np.ndarray


class Objective:
    """Φ = F + α‖μ‖ + R. It replays the tape only for what it has not yet computed, and counts the work."""

    def __init__(self, problem: SparseProblem) -> None:
        self.functional = problem.reduced_functional
        self.alpha = problem.alpha or 0.0
        self.space, self.region, self.others = problem._space, problem._region, problem._others
        self.curvature, self.curvature_scale = problem._curvature, problem._curvature_scale
        self.comm = self.others.comm
        self.calls: Counter[str] = Counter()
        #: Called before each costly step, where all ranks can stop together.
        self.pause: Callable[[], None] = lambda: None
        self._failed_everywhere: Callable[[], bool] = lambda: True
        self._place = problem._place
        blocks = self.functional.tape.get_blocks() if hasattr(self.functional, "tape") else []
        self._taped_solves = sum(isinstance(block, GenericSolveBlock) for block in blocks)
        self.forget()

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """Keep the ranks in step, within this block, when Ctrl-C comes or the model fails."""
        before = self.pause, self._failed_everywhere
        try:
            with deferred_interrupts(self.comm) as self.pause, roll_call(self.comm) as self._failed_everywhere:
                yield
        finally:
            self.pause, self._failed_everywhere = before

    def forget(self) -> None:
        """Drop all that was computed: the tape may have been used by others since."""
        self._on_tape: tuple[Iterate, DiracMeasure] | None = None
        self._misfits: WeakKeyDictionary[Iterate, float] = WeakKeyDictionary()
        self._derivatives: WeakKeyDictionary[Iterate, Derivative] = WeakKeyDictionary()

    def start(self) -> Iterate:
        """Return the feasible iterate nearest to the controls' values on the tape."""
        values = [control.tape_value() for control in self.functional.controls]
        measure = values[self._place]
        points = self.region.clamp(measure.points) if len(measure) else measure.points
        return Iterate(np.array(points), np.array(measure.rates), self.others.clip(self.others.pack(values))).pruned()

    def values(self, x: Iterate) -> list[Any]:
        """Return new values for the functional's controls."""
        values = self.others.unpack(x.others)
        values.insert(self._place, DiracMeasure(self.space, x.points, x.rates))
        return values

    def __call__(self, x: Iterate) -> float:
        """Return Φ(x)."""
        return self.misfit(x) + self.alpha * float(x.rates.sum()) + self.others.penalty(x.others)

    def misfit(self, x: Iterate) -> float:
        """Return F(x), which is infinite where the model fails or refuses: a step that went too far."""
        if x not in self._misfits:
            try:
                self.replay(x)
            except (ConvergenceError, ArithmeticError, ValueError):
                if not self._failed_everywhere():
                    raise
                self._misfits[x] = np.inf
        return self._misfits[x]

    def replay(self, x: Iterate) -> None:
        """Leave the tape evaluated at x, letting the model's errors through."""
        measure = self.functional.controls[self._place]  # Its value is a new object after any replay, a callback's too.
        if self._on_tape != (x, measure.tape_value()):
            self.count("evaluations")
            self._on_tape = None
            misfit = float(self.functional(self.values(x)))
            self._misfits.setdefault(x, misfit if np.isfinite(misfit) else np.inf)
            self._on_tape = x, measure.tape_value()

    def derivative(self, x: Iterate) -> Derivative:
        """Return F′(x)."""
        if x not in self._derivatives:
            self.replay(x)
            self.count("derivatives")
            derivatives = Enlist(self.functional.derivative())
            v = derivatives[self._place]
            at = PointBasis(self.space, x.points)
            self._derivatives[x] = Derivative(v, at.values(v), at.gradients(v), self.others.pack(derivatives))
        return self._derivatives[x]

    def with_idle_leak(self, x: Iterate, point: np.ndarray) -> Iterate:
        """Return x with a leak of rate zero, which leaves F as it is."""
        larger = x.with_leak(point)
        self._misfits[larger] = self.misfit(x)
        return larger

    def violation(self, x: Iterate) -> float:
        """Return how far v is from the conditions for an optimal measure: v ≥ −α, with equality at each leak."""
        derivative = self.derivative(x)
        _, lowest = self.region.minima(derivative.v)
        return float(np.max(np.abs(derivative.at_leaks + self.alpha), initial=max(0.0, -self.alpha - lowest[0])))

    def rounding(self, x: Iterate) -> float:
        """Return the smallest change of Φ near x that means anything."""
        return ROUNDING * max(abs(self.misfit(x)), abs(self(x)))

    def count(self, work: str) -> None:
        """Note that a costly step begins."""
        self.pause()
        self.calls[work] += 1

    def solves(self) -> int:
        """Return a running total of PDE solves: those of our models, and one for each taped solve in each sweep."""
        return count_solves() + self._taped_solves * (self.calls["evaluations"] + self.calls["derivatives"])
