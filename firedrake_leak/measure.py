"""The measure control, and its arithmetic on the tape."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Real
from typing import Any, NoReturn, Protocol
from weakref import WeakValueDictionary

import numpy as np
from firedrake import Function
from numpy.typing import ArrayLike
from pyadjoint import AdjFloat, Block, OverloadedType, annotate_tape, get_working_tape

from .fem.points import PointBasis, as_points, check_same, check_space
from .fem.spaces import broken_space
from .fem.values import local_values, set_local_values


class Follower(Protocol):
    """Something made from a measure, which `DiracMeasure.assign` keeps up to date."""

    def refresh(self) -> None:
        """Take the measure's present value."""


class DiracMeasure(OverloadedType):
    """A sum of point sources, ``sum(rates[i] * delta(points[i]))``, that pyadjoint can use as a control.

    The points lie anywhere in the mesh, on no grid. Their number may be zero, and may change between replays of a tape.
    The derivative of a functional with respect to a measure is a ``Function`` v in ``V``: ``v(x)`` is the derivative
    in the rate of a source at x, and ``rate * grad(v)(x)`` the derivative in its position.

    Measures can be added, subtracted, scaled by a number, copied and assigned, and all of that is taped.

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
        check_space(V, vectors=True)
        rates = np.array(rates, dtype=float, ndmin=1 + len(V.value_shape))
        self._start(V, as_points(V, points), rates if rates.size else rates.reshape(0, *V.value_shape), None)
        self._basis()

    def _start(self, V: Any, points: np.ndarray, rates: np.ndarray, located: PointBasis | None) -> None:
        super().__init__()
        self._space, self.points, self.rates, self._located = V, points, rates, located
        self._taped: bytes | None = None
        self._followers: WeakValueDictionary[int, Follower] = WeakValueDictionary()  # in one order on all ranks

    def function_space(self) -> Any:
        """The space on which the sources act."""
        return self._space

    def copy(self, deepcopy: bool = True) -> DiracMeasure:
        """A measure with arrays of its own. ``deepcopy`` is accepted as for a ``Function``, and changes nothing."""
        return _combine([1.0], [self])

    def assign(self, other: DiracMeasure) -> DiracMeasure:
        """Take the points and rates of another measure, and pass them on to the forms made from this one."""
        return _combine([1.0], [other], into=self)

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

    def _basis(self) -> PointBasis:
        """The basis at the points as they are now: users may move them in place."""
        check_same(self._space.comm, "measure's points or rates", self.points, self.rates)
        if np.shape(self.rates) != (shape := (len(self.points), *self._space.value_shape)):
            raise ValueError(f"{shape[0]} points need as many rates, in shape {shape}, not {np.shape(self.rates)}")
        if not np.isfinite(self.rates).all():
            raise ValueError(f"the rates must be finite, not {np.asarray(self.rates).tolist()}")
        if self._located is None or not self._located.holds(self.points):
            self._located = PointBasis(self._space, self.points)
        return self._located

    def _contents(self) -> bytes:
        return np.asarray(self.points, dtype=float).tobytes() + np.asarray(self.rates, dtype=float).tobytes()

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

    def _ad_copy(self) -> DiracMeasure:
        return self._ad_mul(1.0)

    def _ad_create_checkpoint(self) -> DiracMeasure:
        return self._ad_copy()

    def _ad_restore_at_checkpoint(self, checkpoint: DiracMeasure) -> DiracMeasure:
        return checkpoint

    @classmethod
    def _ad_init_object(cls, obj: Any) -> Any:
        return obj

    def _ad_init_zero(self, dual: bool = False) -> Function | DiracMeasure:
        return Function(self._space) if dual else DiracMeasure(self._space)

    def _ad_mul(self, other: float) -> DiracMeasure:
        scaled, located = object.__new__(DiracMeasure), self._basis()
        scaled._start(self._space, located.points.copy(), float(other) * np.asarray(self.rates), located)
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

    def _ad_dot(self, other: Function, options: Any = None) -> float:
        if not isinstance(other, Function):
            raise TypeError(f"a measure pairs with a Function, not with a {type(other).__name__}")
        space = other.function_space()
        basis = self._basis() if space == self._space else PointBasis(space, self.points)
        return float(np.vdot(basis.values(other), self.rates))

    def _ad_convert_riesz(self, value: Any, riesz_map: Any = None) -> NoReturn:
        raise TypeError("measures have no Riesz map: call derivative() without apply_riesz, or use a sparse solver")

    @staticmethod
    def _ad_to_list(m: Any) -> NoReturn:
        raise TypeError("a measure has no fixed number of unknowns: minimise with SparseProblem and SlidingNewton")

    def _ad_to_petsc(self, vec: Any = None) -> NoReturn:
        self._ad_to_list(self)


def check_measure(mu: Any, V: Any = None) -> None:
    """Refuse anything but a measure, on ``V`` if that is given."""
    if not isinstance(mu, DiracMeasure):
        raise TypeError(f"expected a DiracMeasure, not {type(mu).__name__}")
    if V is not None and mu.function_space() != V:
        raise ValueError("the measure and the model are on different function spaces")


def load(mu: DiracMeasure) -> np.ndarray:
    """This rank's entries of the measure's right-hand side."""
    return mu._basis().load(mu.rates)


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
        terms = [*zip(inputs[:n], tlm_inputs[n:], strict=True), *zip(tlm_inputs[:n], inputs[n:], strict=True)]
        return _sum(*zip(*(term for term in terms if None not in term), strict=True))

    def evaluate_adj_component(self, inputs: list, adj_inputs: list, variable: Any, idx: int, *unused: Any) -> Any:
        product = self._times_partner(inputs, idx, adj_inputs[0])
        return product if idx < self._count else self.joinable(product, variable, "adj_value")

    def evaluate_hessian_component(
        self, inputs: list, hessian_inputs: list, adj_inputs: list, variable: Any, idx: int, *unused: Any
    ) -> Any:
        product = self._times_partner(inputs, idx, hessian_inputs[0])
        tangents = [dependency.tlm_value for dependency in self.get_dependencies()]
        if tangents[idx - self._count] is not None:
            product += self._times_partner(tangents, idx, adj_inputs[0])
        return product if idx < self._count else self.joinable(product, variable, "hessian_value")

    def _times_partner(self, values: list, idx: int, v: Function) -> Any:
        """⟨measure, v⟩ for a factor, and factor × v for a measure."""
        partner = values[idx - self._count]
        if idx < self._count:
            return partner._ad_dot(v)
        return set_local_values(Function(v.function_space()), float(partner) * local_values(v))
