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
from ..fem.values import set_local_values
from ..measure import DiracMeasure
from .interrupts import deferred_interrupts, roll_call
from .iterate import Iterate
from .problem import SparseProblem
from .signs import directions, magnitudes, scaled

#: Two values of F that differ by less than this share of F are equal, as far as a PDE solve can tell.
ROUNDING = 1e-12

#: For rates that are vectors, how often the best place and the best direction are found in turn.
ALTERNATIONS = 3


@dataclass(frozen=True)
class Derivative:
    """F′ at an iterate: the function v, its values and gradients at the leaks, and the other controls' part."""

    v: Function
    at_leaks: np.ndarray
    slopes: np.ndarray
    others: np.ndarray

    def in_positions(self, x: Iterate) -> np.ndarray:
        """Return F's gradient in each leak's position, βᵢ·∇v(ξᵢ)."""
        return weighted_slopes(x.rates, self.slopes)


def weighted_slopes(rates: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Return β·∇v for each leak, with shape (n, d), whether its rate is a number or a vector."""
    return rates[:, None] * slopes if rates.ndim == 1 else np.einsum("nm,nmd->nd", rates, slopes)


class Objective:
    """Φ = F + α‖μ‖ + R. It replays the tape only for what it has not yet computed, and counts the work."""

    def __init__(self, problem: SparseProblem) -> None:
        self.functional = problem.reduced_functional
        self.alpha = problem.alpha or 0.0
        self.space, self.region, self.others = problem._space, problem._region, problem._others
        self.signs = problem._signs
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
        self._adjoints: WeakKeyDictionary[Iterate, tuple[Function, np.ndarray]] = WeakKeyDictionary()
        self._derivatives: WeakKeyDictionary[Iterate, Derivative] = WeakKeyDictionary()

    def start(self) -> Iterate:
        """Return the feasible iterate nearest to the controls' values on the tape."""
        values = [control.tape_value() for control in self.functional.controls]
        measure = values[self._place]
        points = self.region.clamp(measure.points) if len(measure) else measure.points
        rates = self.signs.clip(np.array(measure.rates))
        return Iterate(np.array(points), rates, self.others.clip(self.others.pack(values))).pruned()

    def values(self, x: Iterate) -> list[Any]:
        """Return new values for the functional's controls."""
        values = self.others.unpack(x.others)
        values.insert(self._place, DiracMeasure(self.space, x.points, x.rates))
        return values

    def __call__(self, x: Iterate) -> float:
        """Return Φ(x)."""
        return self.misfit(x) + self.alpha * float(x.sizes.sum()) + self.others.penalty(x.others)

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
            v, others = self._adjoint(x)
            at = PointBasis(self.space, x.points)
            self._derivatives[x] = Derivative(v, at.values(v), at.gradients(v), others)
        return self._derivatives[x]

    def _adjoint(self, x: Iterate) -> tuple[Function, np.ndarray]:
        if x not in self._adjoints:
            self.replay(x)
            self.count("derivatives")
            derivatives = Enlist(self.functional.derivative())
            self._adjoints[x] = derivatives[self._place], self.others.pack(derivatives)
        return self._adjoints[x]

    def units(self, x: Iterate) -> np.ndarray:
        """Return β/|β| for each leak. For one of rate zero, it is the unit rate along which F falls fastest."""
        if x.sizes.all():
            return directions(x.rates)
        if x.rates.ndim == 1 and len(self.signs.allowed) == 1:
            return np.full(len(x), self.signs.allowed[0])
        descent = self.signs.descent(self.derivative(x).at_leaks)
        return directions(x.rates + scaled(x.sizes == 0, descent))

    def rate_bounds(self, units: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return bounds on rates along these units, within which α|β| is smooth: with α, a number keeps its sign."""
        lower, upper = np.full_like(units, self.signs.lower), np.full_like(units, self.signs.upper)
        if self.alpha and units.ndim == 1:
            lower[units >= 0], upper[units <= 0] = 0.0, 0.0
        return lower, upper

    def gradient(self, x: Iterate, units: np.ndarray) -> Iterate:
        """Return Φ's gradient. The ``units`` stand for β/|β| where β = 0."""
        derivative = self.derivative(x)
        return Iterate(
            derivative.in_positions(x),
            derivative.at_leaks + self.alpha * (directions(x.rates) + scaled(x.sizes == 0, units)),
            derivative.others + self.others.pull(x.others),
        )

    def with_idle_leak(self, x: Iterate, point: np.ndarray) -> Iterate:
        """Return x with a leak of rate zero, which leaves F and v as they are."""
        larger = x.with_leak(point)
        self._misfits[larger] = self.misfit(x)
        self._adjoints[larger] = self._adjoint(x)
        return larger

    def steepest(self, x: Iterate, count: int = 1) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the places where a new leak would lower F fastest, best first; their unit rates e; and e·v there.

        The first is the global minimum of e·v over the region and the signs allowed. Up to ``count`` − 1 local ones
        follow. With the usual sources, e = 1.
        """
        v = self.derivative(x).v
        nodal = v.dat.data_ro
        if nodal.ndim == 1:
            found = [self.minima([sign * nodal], count) for sign in self.signs.allowed]
            units = np.repeat(self.signs.allowed, [len(points) for points, _ in found])
            points, slopes = map(np.concatenate, zip(*found, strict=True))
        else:  # |P(−v)| is no polynomial: find its peaks roughly, and then the exact minimum of e·v for the best's e.
            points, _ = self.minima(self.signs.slopes(nodal), count)
            for _ in range(ALTERNATIONS):
                descent = self.signs.descent(PointBasis(self.space, points).values(v))
                best = magnitudes(descent).argmax()
                points[best] = self.minima([nodal @ descent[best]])[0][0]
            descent = self.signs.descent(PointBasis(self.space, points).values(v))
            units, slopes = directions(descent), -magnitudes(descent)
        order = np.argsort(slopes, kind="stable")[:count]
        return points[order], units[order], slopes[order]

    def minima(self, functions: list[np.ndarray], count: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """Return the lowest local minima in the region, and their values, of functions given by nodal values."""
        found = [self.region.minima(set_local_values(Function(self.region.space), f), count) for f in functions]
        points, values = map(np.concatenate, zip(*found, strict=True))
        order = np.argsort(values, kind="stable")[:count]
        return points[order], values[order]

    def violation(self, x: Iterate) -> float:
        """Return how far v is from the conditions for an optimal measure.

        They are e·v ≥ −α everywhere, for each unit rate e that is allowed, with equality for each leak's own e.
        """
        gradient = self.signs.free(x.rates, self.derivative(x).at_leaks + self.alpha * directions(x.rates))
        return float(np.max(magnitudes(gradient), initial=max(0.0, -self.alpha - self.steepest(x)[2][0])))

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
