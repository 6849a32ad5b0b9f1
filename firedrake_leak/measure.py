"""The measure control, and the point source that it puts on the tape."""

from __future__ import annotations

from typing import Any, NoReturn

import numpy as np
from firedrake import Cofunction, Function
from numpy.typing import ArrayLike
from pyadjoint import Block, OverloadedType, annotate_tape, get_working_tape, stop_annotating

from .fem.points import PointBasis, as_points, check_same, check_space


class DiracMeasure(OverloadedType):
    """A sum of point sources, ``sum(rates[i] * delta(points[i]))``, that pyadjoint can use as a control.

    The points lie anywhere in the mesh, on no grid. Their number may be zero, and may change between replays of a tape.
    The derivative of a functional with respect to a measure is a ``Function`` v in ``V``: ``v(x)`` is the derivative
    in the rate of a source at x, and ``rate * grad(v)(x)`` the derivative in its position.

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
        super().__init__()
        check_space(V, vectors=True)
        self._space = V
        self.points = as_points(V, points)
        self.rates = np.array(rates, dtype=float, ndmin=1 + len(V.value_shape))
        if self.rates.size == 0:
            self.rates = self.rates.reshape(0, *V.value_shape)
        self._located: PointBasis | None = None
        self._taped: bytes | None = None
        self._basis()

    def function_space(self) -> Any:
        """The space on which the sources act."""
        return self._space

    def __len__(self) -> int:
        return len(self.rates)

    def __bool__(self) -> bool:
        return True

    def __repr__(self) -> str:
        return f"DiracMeasure(points={np.asarray(self.points).tolist()}, rates={np.asarray(self.rates).tolist()})"

    def __deepcopy__(self, memo: dict) -> DiracMeasure:
        return self._ad_copy()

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

    def _ad_will_add_as_dependency(self) -> None:
        # A measure edited since it was last taped is a new variable; the old one keeps its value.
        contents = self._contents()
        self._variable = self.block_variable if self._taped in (None, contents) else self.create_block_variable()
        self._taped = contents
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
        scaled = object.__new__(DiracMeasure)
        OverloadedType.__init__(scaled)
        scaled._space, scaled._located, scaled._taped = self._space, self._basis(), None
        scaled.points, scaled.rates = scaled._located.points.copy(), float(other) * np.asarray(self.rates)
        return scaled

    def _ad_add(self, other: DiracMeasure) -> DiracMeasure:
        if np.array_equal(self.points, other.points):
            return DiracMeasure(self._space, self.points, np.add(self.rates, other.rates))
        return DiracMeasure(self._space, np.r_[self.points, other.points], np.r_[self.rates, other.rates])

    def _ad_dot(self, other: Function, options: Any = None) -> float:
        if not isinstance(other, Function):
            raise TypeError(f"a measure pairs with a Function, not with a {type(other).__name__}")
        return float(np.vdot(self._basis().values(other), self.rates))

    def _ad_convert_riesz(self, value: Any, riesz_map: Any = None) -> NoReturn:
        raise TypeError("measures have no Riesz map: call derivative() without apply_riesz, or use a sparse solver")

    @staticmethod
    def _ad_to_list(m: Any) -> NoReturn:
        raise TypeError("a measure has no fixed number of unknowns: minimise with SparseProblem and SlidingNewton")

    def _ad_to_petsc(self, vec: Any = None) -> NoReturn:
        self._ad_to_list(self)


def point_source(mu: DiracMeasure) -> Cofunction:
    """The right-hand side ``v -> sum(rates[i] * v(points[i]))``, taped.

    Use it in a ``LinearVariationalSolver`` or ``NonlinearVariationalSolver`` like any other linear form.
    """
    check_measure(mu)
    with stop_annotating():
        source = _source(mu)
    if annotate_tape():
        block = PointSourceBlock()
        block.add_dependency(mu)
        get_working_tape().add_block(block)
        block.add_output(source.create_block_variable())
    return source


def check_measure(mu: Any, V: Any = None) -> None:
    """Refuse anything but a measure, on ``V`` if that is given."""
    if not isinstance(mu, DiracMeasure):
        raise TypeError(f"expected a DiracMeasure, not {type(mu).__name__}")
    if V is not None and mu.function_space() != V:
        raise ValueError("the measure and the model are on different function spaces")


def load(mu: DiracMeasure) -> np.ndarray:
    """This rank's entries of the measure's right-hand side."""
    return mu._basis().load(mu.rates)


def _source(mu: DiracMeasure) -> Cofunction:
    return mu._basis().scatter(mu.rates)


class PointSourceBlock(Block):
    """The linear map from a measure to its right-hand side."""

    def recompute_component(self, inputs: list, block_variable: Any, idx: int, prepared: Any) -> Cofunction:
        return _source(inputs[0])

    def evaluate_tlm_component(
        self, inputs: list, tlm_inputs: list, block_variable: Any, idx: int, prepared: Any = None
    ) -> Cofunction:
        return _source(tlm_inputs[0])

    def evaluate_adj_component(
        self, inputs: list, adj_inputs: list, block_variable: Any, idx: int, prepared: Any = None
    ) -> Function:
        # The adjoint of a right-hand side is a function already; it is copied, since pyadjoint adds to it in place.
        return Function(inputs[0].function_space(), val=adj_inputs[0].dat.data_ro_with_halos.copy())

    def evaluate_hessian_component(
        self, inputs: list, hessian_inputs: list, adj_inputs: list, block_variable: Any, idx: int, *unused: Any
    ) -> Function:
        return self.evaluate_adj_component(inputs, hessian_inputs, block_variable, idx)
