"""The measure control, and its arithmetic on the tape."""

from collections.abc import Sequence
from functools import cached_property, partial
from numbers import Real
from typing import Any, Protocol
from weakref import WeakKeyDictionary, WeakValueDictionary

import numpy as np
from firedrake import Function
from numpy.typing import ArrayLike
from pyadjoint import AdjFloat, Block, OverloadedType, annotate_tape, get_working_tape

from ..fem.cells import cells_of
from ..fem.errors import OutOfRange
from ..fem.points import PointBasis, as_points, check_same, check_space
from ..fem.spaces import broken_space, degree_of
from ..fem.values import local_values, set_local_values
from ..fem.versions import warn_if_untested
from .pickling import FORMAT, Label, find_space, label_of
from .unknowns import MeasureDerivative, Role, Unknowns

#: A source's factor may raise the degree of the functions that it acts on. A sum of measures allows for this many.
SPARE_DEGREES = 2


class Follower(Protocol):
    """Something made from a measure, which `DiracMeasure.assign` keeps up to date."""

    def refresh(self) -> None:
        """Take the measure's present value."""


class DiracMeasure(Unknowns, OverloadedType):
    """A sum of point sources, ``sum(rates[i] * delta(points[i]))``, that pyadjoint can use as a control.

    The points lie anywhere in the mesh, on no grid. Their number may be zero, and may change between replays of a tape.
    The derivative of a functional with respect to a measure is a ``Function`` v in ``V``: ``v(x)`` is the derivative
    in the rate of a source at x, and ``rate * grad(v)(x)`` the derivative in its position.

    Measures can be added, subtracted, scaled by a number, copied and assigned, and all of that is taped. They can be
    pickled. ``minimize``, TAO and ROL keep the number of sources, and fit their rates and points; see `bounds`.

    Parameters
    ----------
    V
        The scalar or vector function space on which the sources act.
    points
        Positions, with shape (n, d). Under MPI every rank gives the same points and rates.
    rates
        One rate for each point: a number, or on a vector space a row with a number for each component.
    """

    def __init__(self, V: Any, points: ArrayLike = (), rates: ArrayLike = ()) -> None:
        warn_if_untested()
        check_space(V, vectors=True)
        rates = np.array(rates, dtype=float, ndmin=1 + len(V.value_shape))
        self._space = V
        self._start(label_of(V), as_points(V, points), rates if rates.size else rates.reshape(0, *V.value_shape))
        self._basis()

    def _start(self, label: Label, points: np.ndarray, rates: np.ndarray) -> None:
        super().__init__()
        self._label, self.points, self.rates = label, points, rates
        self._located: PointBasis | None = None
        self._taped: bytes | None = None
        #: Each of our variables that a block depends on, with its value at that time. Replays overwrite the tape's.
        self._as_taped: WeakKeyDictionary[Any, DiracMeasure] = WeakKeyDictionary()
        self._followers: WeakValueDictionary[int, Follower] = WeakValueDictionary()  # in one order on all ranks

    @cached_property
    def _space(self) -> Any:
        """After unpickling, the space is looked for when it is first needed."""
        return find_space(self._label)

    def function_space(self) -> Any:
        """The space on which the sources act."""
        return self._space

    def copy(self, deepcopy: bool = True) -> DiracMeasure:
        """A measure with arrays of its own. ``deepcopy`` is accepted as for a ``Function``, and changes nothing."""
        return _combine([1.0], [self])

    def assign(self, other: DiracMeasure) -> DiracMeasure:
        """Take the points and rates of another measure, and pass them on to the forms made from this one."""
        if isinstance(other, DiracMeasure) and other._is_vector() and not np.isfinite(other.rates).all():
            return self._set_vector(other._vector())  # ROL assigns its bounds, which are no sources to be taped
        return _combine([1.0], [other], into=self)

    def bounds(self, lower: float = 0.0, upper: float = np.inf) -> tuple[DiracMeasure, DiracMeasure]:
        """Return the lower and the upper bound of this control, for ``minimize``, TAO or ROL.

        They keep each rate between ``lower`` and ``upper``, and each point in the mesh's bounding box. A plain number
        as a bound would hold for the coordinates as well as the rates.
        """
        if not lower <= upper:
            raise ValueError(f"the lower bound of the rates, {lower}, must be at most the upper, {upper}")
        count, corners = len(self._on_tape()), cells_of(self._space.mesh()).bounds
        low, high = (
            self._with_vector(np.r_[np.full(count * self._space.value_size, rate), np.tile(corner, count)])
            for rate, corner in zip((lower, upper), corners, strict=True)
        )
        return low, high

    def __add__(self, other: DiracMeasure) -> DiracMeasure:
        if isinstance(other, Real) and other == 0:  # as sum() begins
            return self.copy()
        return _combine([1.0, 1.0], [self, other]) if isinstance(other, DiracMeasure) else NotImplemented

    __radd__ = __add__

    def __sub__(self, other: DiracMeasure) -> DiracMeasure:
        return _combine([1.0, -1.0], [self, other]) if isinstance(other, DiracMeasure) else NotImplemented

    def __mul__(self, factor: float) -> DiracMeasure:
        return _combine([factor], [self]) if isinstance(factor, Real) else NotImplemented

    __rmul__ = __mul__
    __array_ufunc__ = None  # or a NumPy number on the left would take the measure for a sequence

    def __truediv__(self, divisor: float) -> DiracMeasure:
        return self * (1 / divisor) if isinstance(divisor, Real) else NotImplemented

    def __neg__(self) -> DiracMeasure:
        return self * -1.0

    def __iadd__(self, other: DiracMeasure) -> DiracMeasure:
        return self.assign(self + other)

    def __isub__(self, other: DiracMeasure) -> DiracMeasure:
        return self.assign(self - other)

    def __imul__(self, factor: float) -> DiracMeasure:
        if self._role is Role.COPY and factor == 0:  # so pyadjoint makes the derivative in a control that is held
            return self._ad_imul(0.0)
        return self.assign(self * factor)

    def __itruediv__(self, divisor: float) -> DiracMeasure:
        return self.assign(self / divisor)

    def __len__(self) -> int:
        return len(self.rates)

    def __bool__(self) -> bool:
        return True

    def __repr__(self) -> str:
        return f"DiracMeasure(points={np.asarray(self.points).tolist()}, rates={np.asarray(self.rates).tolist()})"

    def __copy__(self) -> DiracMeasure:
        return self.copy()

    def __deepcopy__(self, memo: dict) -> DiracMeasure:
        return self.copy()

    def __getstate__(self) -> dict[str, Any]:
        arrays = {"points": np.array(self.points), "rates": np.array(self.rates)}
        return {"format": FORMAT, "space": tuple(self._label), "given": self._given, **arrays}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] > FORMAT:
            raise ValueError(
                f"the pickled measure has format {state['format']}, newer than {FORMAT}: upgrade to read it"
            )
        self._start(Label(*state["space"]), state["points"], state["rates"])
        self._given = state["given"]

    def _basis(self) -> PointBasis:
        """The basis at the points as they are now: users may move them in place."""
        check_same(self._space.comm, "measure's points or rates", self.points, self.rates)
        if np.shape(self.rates) != (shape := (len(self.points), *self._space.value_shape)):
            raise ValueError(f"{shape[0]} points need as many rates, in shape {shape}, not {np.shape(self.rates)}")
        if not np.isfinite(self.rates).all():
            raise OutOfRange(f"the rates must be finite, not {np.asarray(self.rates).tolist()}")
        if self._located is None or not self._located.holds(self.points):
            self._located = PointBasis(self._space, self.points)
        return self._located

    @property
    def block_variable(self) -> Any:
        """The tape's variable. A measure edited since it was last taped is a new one; the old one keeps its value."""
        if self._taped is not None and self._taped != self._contents():
            self._taped, self._variable = None, self.create_block_variable()
        return super().block_variable

    @block_variable.setter
    def block_variable(self, variable: Any) -> None:
        OverloadedType.block_variable.fset(self, variable)

    def _ad_will_add_as_dependency(self) -> None:
        self._variable, self._taped = self.block_variable, self._contents()
        self._variable.save_output(overwrite=False)
        if self._variable not in self._as_taped:
            self._as_taped[self._variable] = self._ad_copy()

    def _on_tape(self) -> DiracMeasure:
        variable = super().block_variable
        return variable.saved_output if variable in self._as_taped and self._taped == self._contents() else self

    def _duplicate(self, role: Role) -> DiracMeasure:
        """A copy, neither checked nor taped."""
        other = object.__new__(DiracMeasure)
        other._start(self._label, np.array(self.points, dtype=float), np.array(self.rates, dtype=float))
        other._space, other._located, other._given, other._role = self._space, self._located, self._given, role
        return other

    def _with_vector(self, vector: np.ndarray) -> DiracMeasure:
        return self._duplicate(Role.STEP)._set_vector(vector)

    def _ad_copy(self) -> DiracMeasure:
        return self._duplicate(Role.STEP if self._role is Role.STEP else Role.COPY)

    def _ad_create_checkpoint(self) -> DiracMeasure:
        self._basis()
        return self._duplicate(Role.CHECKPOINT)

    def _ad_restore_at_checkpoint(self, checkpoint: DiracMeasure) -> DiracMeasure:
        return checkpoint

    def _ad_init_object(self, obj: Any) -> Any:
        """pyadjoint passes each derivative and Hessian action through here, and we note the points that it is at."""
        for variable in self._as_taped if isinstance(obj, Function) else ():
            at, v, step = variable.saved_output, variable.adj_value, variable.tlm_value
            if obj is v:
                return MeasureDerivative.of(obj, partial(at._gradient, v))
            if obj is variable.hessian_value and step is not None and step._role is Role.STEP:
                return MeasureDerivative.of(obj, partial(at._hessian_action, v, obj, step))
        return obj

    def _ad_init_zero(self, dual: bool = False) -> Function | DiracMeasure:
        zeros = np.zeros_like(self._on_tape()._vector())
        return MeasureDerivative.of(Function(self._space), zeros.copy) if dual else self._with_vector(zeros)

    def _ad_convert_riesz(self, value: Any, riesz_map: Any = None) -> DiracMeasure:
        """The gradient in the rates and the coordinates, as an optimiser's step."""
        if riesz_map not in (None, "l2"):
            raise ValueError(f"the Riesz map of a measure's rates and coordinates is 'l2', not {riesz_map!r}")
        if not isinstance(derivative := self._ad_init_object(value), MeasureDerivative):
            raise TypeError("a Hessian action has a Riesz map only along an optimiser's step: leave out apply_riesz")
        return self._with_vector(derivative._vector())

    def _ad_mul(self, other: float) -> DiracMeasure:
        points, scaled = self._basis().points.copy(), self._duplicate(Role.VALUE)
        scaled.points, scaled.rates = points, float(other) * scaled.rates
        return scaled

    def _ad_add(self, other: DiracMeasure) -> DiracMeasure:
        """The sum, in which a point that both have appears once."""
        if np.array_equal(self.points, other.points):
            return DiracMeasure(self._space, self.points, np.add(self.rates, other.rates))
        points, rates = np.r_[self.points, other.points], np.r_[self.rates, other.rates]
        _, first, places = np.unique(points, axis=0, return_index=True, return_inverse=True)
        summed = np.zeros_like(rates)
        np.add.at(summed, first[places.ravel()], rates)
        return DiracMeasure(self._space, points[np.sort(first)], summed[np.sort(first)])

    def _ad_dot(self, other: Function | DiracMeasure, options: Any = None) -> float:
        """The pairing with a derivative; or with another measure, the optimisers' inner product."""
        if isinstance(other, DiracMeasure):
            return float(self._vector() @ other._vector())
        if not isinstance(other, Function):
            raise TypeError(f"a measure pairs with a Function, not with a {type(other).__name__}")
        space = other.function_space()
        basis = self._basis() if space == self._space else PointBasis(space, self.points)
        return float(np.vdot(basis.values(other), self.rates))


def check_measure(mu: Any, V: Any = None) -> None:
    """Refuse anything but a measure, on ``V`` if that is given."""
    if not isinstance(mu, DiracMeasure):
        raise TypeError(f"expected a DiracMeasure, not {type(mu).__name__}")
    if V is not None and mu.function_space() != V:
        raise ValueError("the measure and the model are on different function spaces")


def load(mu: DiracMeasure) -> np.ndarray:
    """This rank's entries of the measure's right-hand side."""
    return mu._basis().load(mu.rates)


def dipoles(mu: DiracMeasure, space: Any) -> list[DiracMeasure]:
    """Return the measure's derivative in each coordinate of each source, as it acts on the functions of a space."""
    stencils, weights = PointBasis(space, mu.points).dipoles()
    return [
        DiracMeasure(mu.function_space(), stencil, np.multiply.outer(along, rate))
        for stencil, weight, rate in zip(stencils, weights, mu.rates, strict=True)
        for along in weight.T
    ]


def tangent_of(variable: Any, space: Any) -> DiracMeasure | None:
    """Return the tangent of a measure's variable as a measure, which acts on the functions of a space.

    An optimiser's step changes the rates and moves the points, so it becomes sources and dipoles.
    """
    step, mu = variable.tlm_value, variable.saved_output
    if step is None or step._role is not Role.STEP or not step._is_vector():
        return step
    rates, moves = mu._moves(step)
    return _sum([1.0, *moves.ravel()], [DiracMeasure(mu.function_space(), mu.points, rates), *dipoles(mu, space)])


def _sum(factors: Sequence[float], measures: Sequence[DiracMeasure]) -> DiracMeasure:
    result = measures[0]._ad_mul(factors[0])
    for factor, measure in zip(factors[1:], measures[1:], strict=True):
        result = result._ad_add(measure._ad_mul(factor))
    return result


def _combine(factors: Sequence[Any], measures: Sequence[Any], into: DiracMeasure | None = None) -> DiracMeasure:
    """The taped Σ factor × measure, as a new measure or as the new value of one."""
    for measure in measures:
        check_measure(measure)
        if measure.function_space() != (into or measures[0]).function_space():
            raise ValueError("the measures are on different function spaces")
    result = _sum(factors, measures)
    result._basis()
    block = CombinationBlock(factors, measures) if annotate_tape() else None
    if into is not None:
        into.points, into.rates, into._located, result = result.points, result.rates, result._located, into
        for follower in list(into._followers.values()):
            follower.refresh()
    if block is not None:
        get_working_tape().add_block(block)
        result._taped = result._contents()
        block.add_output(result.create_block_variable())
    return result


class MeasureBlock(Block):
    """A block that depends on measures, whose adjoint values are functions that need not all be in one space."""

    def joinable(self, function: Function, variable: Any, kind: str) -> Function:
        """The function, in a space in which pyadjoint can add it to the variable's ``kind`` of value so far."""
        so_far = getattr(variable, kind)
        if so_far is None or so_far.function_space() == function.function_space():
            return function
        space = broken_space(so_far.function_space(), function.function_space())
        setattr(variable, kind, Function(space).interpolate(so_far))
        return Function(space).interpolate(function)


class CombinationBlock(MeasureBlock):
    """Σ factor × measure. Its dependencies are the factors, and then the measures."""

    def __init__(self, factors: Sequence[Any], measures: Sequence[DiracMeasure]) -> None:
        super().__init__()
        self._count = len(factors)
        for dependency in (*(f if isinstance(f, AdjFloat) else AdjFloat(f) for f in factors), *measures):
            self.add_dependency(dependency)

    def recompute_component(self, inputs: list, *unused: Any) -> DiracMeasure:
        return _sum(inputs[: self._count], inputs[self._count :])

    def evaluate_tlm_component(self, inputs: list, tlm_inputs: list, *unused: Any) -> DiracMeasure:
        n = self._count
        tangents = self._tangents()
        terms = [*zip(inputs[:n], tangents[n:], strict=True), *zip(tangents[:n], inputs[n:], strict=True)]
        return _sum(*zip(*(term for term in terms if None not in term), strict=True))

    def evaluate_adj_component(self, inputs: list, adj_inputs: list, variable: Any, idx: int, *unused: Any) -> Any:
        product = self._times_partner(inputs, idx, adj_inputs[0])
        return product if idx < self._count else self.joinable(product, variable, "adj_value")

    def evaluate_hessian_component(
        self, inputs: list, hessian_inputs: list, adj_inputs: list, variable: Any, idx: int, *unused: Any
    ) -> Any:
        product = self._times_partner(inputs, idx, hessian_inputs[0])
        tangents = self._tangents()
        if tangents[idx - self._count] is not None:
            product += self._times_partner(tangents, idx, adj_inputs[0])
        return product if idx < self._count else self.joinable(product, variable, "hessian_value")

    def _tangents(self) -> list:
        """Those of the factors, and then those of the measures. The space on which the sum will act is not known."""
        factors, measures = self.get_dependencies()[: self._count], self.get_dependencies()[self._count :]
        V = measures[0].output.function_space()
        space = broken_space(V, degree=degree_of(V) + SPARE_DEGREES)
        return [each.tlm_value for each in factors] + [tangent_of(each, space) for each in measures]

    def _times_partner(self, values: list, idx: int, v: Function) -> Any:
        """⟨measure, v⟩ for a factor, and factor × v for a measure."""
        partner = values[idx - self._count]
        if idx < self._count:
            return partner._ad_dot(v)
        return set_local_values(Function(v.function_space()), float(partner) * local_values(v))
