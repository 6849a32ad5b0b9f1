"""The objective and its derivatives at iterates: the one place where the solvers touch the tape."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from firedrake import ConvergenceError, Function
from firedrake.adjoint_utils.blocks import GenericSolveBlock
from mpi4py import MPI
from pyadjoint.enlisting import Enlist

from ..fem import PointBasis, Region, count_solves
from ..fem.points import check_same
from ..fem.values import set_local_values
from ..measure import DiracMeasure
from .controls import OtherControls
from .curvature import Curvature
from .interrupts import deferred_interrupts, roll_call
from .iterate import Iterate
from .problem import SparseProblem
from .signs import Signs, directions, magnitudes, scaled
from .tape.jacobian import check_tangents, in_space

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
    """Φ = F + α‖μ‖ + R. It replays the tape only for what it has not yet computed, and counts the work.

    Attributes
    ----------
    offset
        The constant that Φ leaves out of the problem's objective, so that tolerances can be shares of Φ.
    measure_space, space
        The measure's space, and that of the derivative v, which is larger if the measure's cannot hold v.
    readings
        The number of residuals, if the tape tells.
    place, places
        The index among the controls of the measure that the iterates' leaks belong to, and those of all the measures
        whose leaks are sought. The rest are among the other controls until `refocus` gives them their turn.
    """

    def __init__(self, problem: SparseProblem) -> None:
        self._problem, self.functional, self.alpha = problem, problem.reduced_functional, problem.alpha or 0.0
        self.graph, self.members, self.unused = problem._graph, problem._members, problem._unused
        self.places, self.readings, self.comm = problem._places, problem._readings, problem._others.comm
        self.calls: Counter[str] = Counter()
        #: Called before each costly step, where all ranks can stop together.
        self.pause: Callable[[], None] = lambda: None
        self._failed_everywhere: Callable[[], bool] = lambda: True
        # A measure that is held is no part of the iterates: to the solvers, there are no leaks and v is zero.
        self.held = self.functional.controls[self.places[0]].tape_value() if self.places[0] in problem._held else None
        self._shift = problem._offset
        self.offset = self._shift + (self.alpha * float(magnitudes(self.held.rates).sum()) if self.held else 0.0)
        blocks = self.graph.functional.tape.get_blocks() if self.graph else []
        self._taped_solves = sum(isinstance(block, GenericSolveBlock) for block in blocks)
        self._focus(self.places[0], problem._others)

    def _focus(self, place: int, others: OtherControls) -> None:
        search = self._problem._searches[place]
        self.place, self.others, self.signs, self.region = place, others, search.signs, search.region
        self.measure_space, self.space = search.measure_space, search.space
        self.curvature, self.curvature_scale = search.curvature, search.curvature_scale
        tangents = self.members.gather(search.tangents and not search.tangents.replays)
        self._any_tangents, self._needs_tape = any(each is not None for each in tangents), any(tangents)
        used = others.spread([index not in self.unused for index in others.indices]) > 0
        self._scalars = np.sum(used & (others.lower < others.upper) & ~others.distributed)
        self._further_leaks = sum(
            int(others.is_rate[part].sum()) // self._problem._searches[index].measure_space.value_size
            for index, part in zip(others.indices, others.parts, strict=True)
            if index in self.places
        )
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
        self._linearisations: WeakKeyDictionary[Iterate, tuple[np.ndarray, np.ndarray]] = WeakKeyDictionary()
        self._signals: WeakKeyDictionary[Iterate, float] = WeakKeyDictionary()
        self._derivatives: WeakKeyDictionary[Iterate, Derivative] = WeakKeyDictionary()

    def start(self) -> Iterate:
        """Return the feasible iterate nearest to the controls' values on the tape."""
        values = [control.tape_value() for control in self.functional.controls]
        if len(self._problem._searches) > 1:  # the further measures may have gained sources since the problem was made
            self._focus(self.place, self._problem._other_controls(self.place, values))
        return self._iterate(values)

    def refocus(self, x: Iterate, place: int) -> Iterate:
        """Make another measure the one that the iterates' leaks belong to, and return the same values as such."""
        if place == self.place:
            return x
        values, misfit = self.values(x.pruned()), self.misfit(x)
        for index in self.places:
            kept = magnitudes(values[index].rates) > 0
            values[index] = DiracMeasure(
                values[index].function_space(), values[index].points[kept], values[index].rates[kept]
            )
        self._focus(place, self._problem._other_controls(place, values))
        self._misfits[x := self._iterate(values)] = misfit
        return x

    def relaxed(self, signs: Signs | None = None, region: Region | None = None) -> Objective:
        """Return the same objective, with what it has computed, for leaks of other signs or in another region."""
        other = copy(self)
        other.signs, other.region = signs or self.signs, region or self.region
        return other

    def _iterate(self, values: list[Any]) -> Iterate:
        measure = DiracMeasure(self.measure_space) if self.held else values[self.place]
        points = self.region.clamp(measure.points) if len(measure) else measure.points
        rates = self.signs.clip(np.array(measure.rates))
        others = self.others.clip(self.others.pack(values))
        check_same(self.comm, "scalar controls' values", others[~self.others.distributed], [self.alpha])
        return Iterate(np.array(points), rates, others).pruned()

    def values(self, x: Iterate) -> list[Any]:
        """Return new values for the functional's controls."""
        values = self.others.unpack(x.others)
        leaks = self.held or x
        values.insert(self.place, DiracMeasure(self.measure_space, leaks.points, leaks.rates))
        return values

    def unknowns(self, x: Iterate) -> int:
        """Return how many numbers are fitted: the leaks', and the scalar controls that are free and have an effect."""
        return x.rates.size + x.points.size + int(self._scalars)

    def leaks(self, x: Iterate) -> int:
        """Return the number of leaks, in all the measures that are sought."""
        return len(x) + self._further_leaks

    def signal(self, x: Iterate) -> float:
        """Return the misfit that the leaks explain, while the other controls keep their values.

        With a curvature it is ½‖Jβ‖², for the columns J of the rates β, and takes no replay.
        """
        if x not in self._signals:
            further = x.others * self.others.is_rate
            if not len(x) and not self._further_leaks:
                self._signals[x] = 0.0
            elif self.curvature is None or self.curvature.noise_known:
                without = self.misfit(x.keeping(x.sizes < 0).but(others=x.others - further))
                self._signals[x] = max(without - self.misfit(x), 0.0) if np.isfinite(without) else 0.0
            else:
                predicted = self.linearise(x)[1] @ Iterate(np.zeros_like(x.points), x.rates, further).vector()
                self._signals[x] = float(predicted @ predicted) / 2
        return self._signals[x]

    def data_misfit(self, x: Iterate) -> float:
        """Return F(x) without the penalties on the other controls that the tape shows."""
        squares = self._problem._squares
        penalties = squares.penalties if squares and self.graph and not self.graph.scheduled else {}
        if not any(self.members.gather(bool(penalties))):
            return self.misfit(x)
        self.replay(x)
        own = sum(weight * float(variable.saved_output) for variable, weight in penalties.items())
        return self.misfit(x) - sum(self.members.gather(own))

    @property
    def is_least_squares(self) -> bool:
        """Whether the measures reach F only through squares, so that a perfect fit would leave no misfit."""
        squares = self._problem._squares
        if self._problem._own_curvature and self.curvature is not None:
            return not self.curvature.noise_known
        return all(self.members.gather(squares is not None and squares.misfits is not None))

    def residual_factor(self) -> float:
        """Return the c in F = c/2 ‖r‖², where r are the residuals as the user wrote them.

        It is the uniform factor of the most heavily weighted misfit, or 1 if the tape does not show one.
        """
        return max(self.members.gather(max((term.factor() for term in self._misfit_terms()), default=0.0))) or 1.0

    def extent(self) -> float | None:
        """Return the number of squares in the misfits, with an integral's volume for its number; None if unknown."""
        if self.readings is not None and not self._problem._own_curvature:
            return self.readings
        return sum(self.members.gather(sum(term.extent() for term in self._misfit_terms()))) or None

    def _misfit_terms(self) -> list[Any]:
        squares = self._problem._squares
        return (squares.misfits or []) if squares and not self._problem._own_curvature else []

    def __call__(self, x: Iterate) -> float:
        """Return Φ(x)."""
        return self.misfit(x) + self.alpha * float(x.sizes.sum()) + self.others.penalty(x.others)

    def misfit(self, x: Iterate) -> float:
        """Return F(x), which is infinite where the model's arithmetic fails: a step that went too far.

        Any other error, such as a ``ValueError`` from the user's own code, is a fault and is let through.
        """
        if x not in self._misfits:
            try:
                self.replay(x)
            except ConvergenceError, ArithmeticError, np.linalg.LinAlgError:
                if not self._failed_everywhere():
                    raise
                self._misfits[x] = np.inf
        return self._misfits[x]

    def replay(self, x: Iterate) -> None:
        """Leave the tape evaluated at x, letting the model's errors through."""
        measure = self.functional.controls[self.place]  # Its value is a new object after any replay, a callback's too.
        if self._on_tape != (x, measure.tape_value()):
            self.count("evaluations")
            self._on_tape = None
            misfit = float(self.functional(self.values(x))) - self._shift
            if self.comm.size > 1 and not np.allclose(all_ := self.comm.allgather(misfit), all_[0], 1e-9, 0, True):
                raise ValueError(
                    f"the functional differs between ranks, {all_}: every rank must give the same readings"
                )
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
            derivatives = list(Enlist(self.functional.derivative()))
            v = Function(self.space) if self.held else in_space(derivatives[self.place], self.space)
            for index in self._problem._searches.keys() - {self.place}:
                at = self.functional.controls[index].tape_value()
                derivatives[index] = 0.0 if index in self._problem._held else at._gradient(derivatives[index])
            self._adjoints[x] = v, self.others.pack(derivatives)
        return self._adjoints[x]

    def linearise(self, x: Iterate) -> tuple[np.ndarray, np.ndarray]:
        """Return the residuals r and their Jacobian J, scaled so that Jᵀr is F's gradient. It needs a curvature."""
        if x not in self._linearisations:
            curvature, weight = self._curvature_at(x)
            self.count("jacobians")
            residuals, jacobian = curvature.linearise(self.values(x))
            if self.held:
                jacobian = jacobian[:, self.held.rates.size + self.held.points.size :]
            if jacobian.shape != (len(residuals), len(x.vector())):
                raise ValueError(f"the Jacobian has shape {jacobian.shape}, not {len(residuals), len(x.vector())}")
            self._linearisations[x] = weight * residuals, weight * jacobian
        return self._linearisations[x]

    def is_linearised(self, x: Iterate) -> bool:
        """Return whether `linearise` would cost nothing."""
        return x in self._linearisations

    def responses(self, x: Iterate, points: np.ndarray) -> list[np.ndarray]:
        """Return, for each point, the columns that a leak of unit rate there would add to J."""
        curvature, weight = self._curvature_at(x)
        self.pause()
        responses = np.split(weight * curvature.responses(self.values(x), points), len(points), axis=1)
        if self._any_tangents and self.is_linearised(x):
            slopes = PointBasis(self.space, points).values(self.derivative(x).v).ravel()
            free = self.others.lower < self.others.upper
            columns = np.column_stack([*responses, self.linearise(x)[1][:, x.rates.size + x.points.size :] * free])
            check_tangents(self.linearise(x)[0], columns, np.r_[slopes, self.derivative(x).others * free])
        return responses

    def sensitivity(self, x: Iterate) -> np.ndarray:
        """Return roughly the norm of such a column, up to a factor, at this rank's nodes."""
        return self._curvature_at(x)[0].sensitivity(self.values(x)).dat.data_ro

    def _curvature_at(self, x: Iterate) -> tuple[Curvature, float]:
        assert self.curvature is not None
        if self._needs_tape:
            self.replay(x)
        return self.curvature, float(np.sqrt(self.curvature_scale))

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
            derivative.others + self.others.prior_gradient(x.others),
        )

    def with_idle_leak(self, x: Iterate, point: np.ndarray, response: np.ndarray | None = None) -> Iterate:
        """Return x with a leak of rate zero, which leaves F and v as they are, and adds its ``response`` to J."""
        larger = x.with_leak(point)
        self._misfits[larger] = self.misfit(x)
        self._adjoints[larger] = self._adjoint(x)
        if response is not None:  # Its rate is zero, so its position has no effect yet.
            residuals, jacobian = self.linearise(x)
            columns = np.column_stack([response, np.zeros((len(response), len(point)))])
            places = [x.rates.size] * response.shape[1] + [x.rates.size + x.points.size] * len(point)
            self._linearisations[larger] = residuals, np.insert(jacobian, places, columns, axis=1)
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
            units, slopes = self.slopes(x, points)
        order = np.argsort(slopes, kind="stable")[:count]
        return points[order], units[order], np.where(np.abs(slopes) > self._floor(v), slopes, 0.0)[order]

    def slopes(self, x: Iterate, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the unit rate e along which F falls fastest at each point, and e·v; or zeros where it cannot fall."""
        v = self.derivative(x).v
        descent = self.signs.descent(PointBasis(self.space, points).values(v))
        descent[magnitudes(descent) <= self._floor(v)] = 0.0
        return directions(descent), -magnitudes(descent)

    def _floor(self, v: Function) -> float:
        """Below this v is rounding, as on a Dirichlet wall, and a leak would fit it with a vast rate."""
        return ROUNDING * self.comm.allreduce(np.abs(v.dat.data_ro).max(initial=0.0), MPI.MAX)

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
        return ROUNDING * max(abs(self.misfit(x)), abs(self(x))) + 4 * float(np.finfo(float).eps) * abs(self._shift)

    def count(self, work: str) -> None:
        """Note that a costly step begins."""
        self.pause()
        self.calls[work] += 1

    def work(self) -> list[int]:
        """Return running totals of evaluations, derivatives, Jacobians and PDE solves.

        The solves are those of our models, one for each taped solve in each sweep, and those of the tangents.
        """
        tangents = [search.tangents for search in self._problem._searches.values() if search.tangents]
        calls = sum((each.calls for each in tangents), self.calls)
        sweeps = calls["evaluations"] + calls["derivatives"]
        solves = count_solves() + self._taped_solves * sweeps + sum(each.solves for each in tangents)
        return [calls["evaluations"], calls["derivatives"], calls["jacobians"], solves]
