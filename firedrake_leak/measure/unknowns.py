"""A measure as a vector of unknowns, which is how ``minimize``, TAO and ROL see it.

With the number of sources held, the vector has the rates, source by source, and then the coordinates likewise. Its
inner product is the Euclidean one. Every rank holds all of it; in a PETSc vector, the first rank does.

An optimiser knows nothing of the mesh's shape. A source that it puts outside acts at the nearest point inside.
"""

from collections.abc import Callable
from enum import Enum, auto
from typing import Any, Self

import numpy as np
from firedrake import Function
from firedrake.petsc import PETSc

from ..fem import PointBasis, Region
from ..fem.cells import cells_of
from ..fem.spaces import scalar_space


class Role(Enum):
    """How pyadjoint came by a measure. It uses the control's own type both for values and for steps between them."""

    VALUE = auto()
    CHECKPOINT = auto()  # the tape's own copy, in which `minimize` and ROL return their results
    COPY = auto()  # pyadjoint's working copy of a value
    STEP = auto()  # an optimiser's vector: as a direction, it changes the rates and moves the points


class Unknowns:
    """The part of `DiracMeasure` that pyadjoint's optimisers call."""

    points: np.ndarray
    rates: np.ndarray
    _space: Any
    _role = Role.VALUE
    #: The optimiser's vector, whose coordinates may be outside the mesh, and the contents that it gave the measure.
    _given: tuple[np.ndarray, bytes] | None = None

    def _contents(self) -> bytes:
        return np.asarray(self.points, dtype=float).tobytes() + np.asarray(self.rates, dtype=float).tobytes()

    def _on_tape(self) -> Self:
        """This control's value in the latest replay, which may have another number of sources."""
        raise NotImplementedError

    def _ad_copy(self) -> Self:
        raise NotImplementedError

    def _is_vector(self) -> bool:
        """Whether it was last set from an optimiser's vector."""
        return self._given is not None and self._given[1] == self._contents()

    def _vector(self) -> np.ndarray:
        if self._given is not None and self._is_vector():
            return self._given[0].copy()
        return np.concatenate([np.ravel(self.rates), np.ravel(self.points)]).astype(float)

    def _split(self, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Rates and coordinates, in the shapes of ``rates`` and ``points``."""
        components, dimension = self._space.value_size, self.points.shape[1]
        rates, coordinates = np.split(vector, [len(vector) // (components + dimension) * components])
        return rates.reshape(-1, *self._space.value_shape), coordinates.reshape(-1, dimension)

    def _set_vector(self, vector: Any) -> Self:
        """Take an optimiser's vector. Collective."""
        vector = np.array(vector, dtype=float)
        self.rates, coordinates = self._split(vector.copy())
        self.points = _nearest_inside(self._space, coordinates)[0]
        self._given = vector, self._contents()
        return self

    def _update(self, vector: Any) -> Self:
        """Take the result of arithmetic on the vector."""
        if self._role is not Role.CHECKPOINT:
            self._role = Role.STEP
        return self._set_vector(vector)

    def _unknowns(self) -> np.ndarray:
        """The vector with which to start or bound an optimiser. A control has as many sources as its tape has."""
        measure = self if len(self._on_tape().rates) == len(self.rates) else self._on_tape()
        if not len(measure.rates):
            raise TypeError(
                "minimize, TAO and ROL keep the number of sources, and this measure has none: give it a first guess, "
                "or find the sources with SparseProblem and SlidingNewton"
            )
        return measure._vector()

    # SciPy, through ReducedFunctionalNumPy.

    def _ad_to_list(self, measure: Unknowns) -> list[float]:
        return measure._unknowns().tolist()

    def _ad_assign_numpy(self, target: Unknowns, source: np.ndarray, offset: int) -> tuple[Unknowns, int]:
        end = offset + len(self._on_tape()._vector())
        return target._update(source[offset:end]), end

    # TAO.

    def _ad_to_petsc(self, vec: PETSc.Vec | None = None) -> PETSc.Vec:
        return _to_petsc(self._unknowns(), vec, self._space.comm)

    def _ad_from_petsc(self, vec: PETSc.Vec) -> None:
        self._role = Role.STEP if self._role is Role.STEP else Role.VALUE
        self._set_vector(_from_petsc(vec, self._space.comm))

    # ROL.

    def _ad_dim(self) -> int:
        return len(self._unknowns())

    def _ad_imul(self, factor: float) -> Self:
        return self._update(factor * self._unknowns() if factor else np.zeros(self._ad_dim()))

    def _ad_iadd(self, other: Unknowns) -> Self:
        return self._update(self._vector() + other._vector())

    def _applyUnary(self, function: Callable[[float], float]) -> None:
        self._update([function(x) for x in self._vector()])

    def _applyBinary(self, function: Callable[[float, float], float], other: Unknowns) -> None:
        self._update([function(x, y) for x, y in zip(self._vector(), other._vector(), strict=True)])

    def _reduce(self, function: Callable[[float, float], float], result: float) -> float:
        for x in self._vector():
            result = function(x, result)
        return result

    # The chain rule, between the vector and the measure that it stands for.

    def _tangent_map(self) -> np.ndarray:
        """The derivative of each source's point in its coordinates, with shape (n, d, d): inside the mesh, I."""
        return _nearest_inside(self._space, self._split(self._vector())[1])[1]

    def _moves(self, step: Unknowns) -> tuple[np.ndarray, np.ndarray]:
        """The changes of our rates and of our points, along an optimiser's step."""
        rates, coordinates = self._split(step._vector())
        return rates, np.einsum("nij,nj->ni", self._tangent_map(), coordinates)

    def _gradient(self, v: Function) -> np.ndarray:
        """The gradient in the vector, given the derivative v in the measure: v(ξ) in a rate, β·∇v(ξ) in a place."""
        basis = PointBasis(v.function_space(), self.points)
        return self._pull_back(basis.values(v), _along(self.rates, basis.gradients(v)))

    def _hessian_action(self, v: Function, change: Function, step: Unknowns) -> np.ndarray:
        """The change of `_gradient` along a step, over which v itself changes by ``change``."""
        rates, moves = self._moves(step)
        basis = PointBasis(v.function_space(), self.points)
        slopes, (stencils, weights) = basis.gradients(v), basis.dipoles()
        around = PointBasis(v.function_space(), stencils.reshape(-1, moves.shape[1])).gradients(v)
        bend = np.einsum("ns...,nsd,nd->n...", around.reshape(*weights.shape[:2], *slopes.shape[1:]), weights, moves)
        in_rates = np.einsum("n...d,nd->n...", slopes, moves)
        return self._gradient(change) + self._pull_back(in_rates, _along(rates, slopes) + _along(self.rates, bend))

    def _pull_back(self, in_rates: np.ndarray, in_points: np.ndarray) -> np.ndarray:
        return np.concatenate([in_rates.ravel(), np.einsum("nij,ni->nj", self._tangent_map(), in_points).ravel()])


class MeasureDerivative(Function):
    """The derivative in a measure: a ``Function`` v, which can also give an optimiser the gradient in its vector."""

    _entries: Callable[[], np.ndarray] | None = None

    @classmethod
    def of(cls, v: Function, entries: Callable[[], np.ndarray]) -> MeasureDerivative:
        """Share the values of v. The ``entries`` of the gradient are computed only if an optimiser asks."""
        derivative = cls(v.function_space(), val=v.dat)
        derivative._entries = entries
        return derivative

    def _vector(self) -> np.ndarray:
        if self._entries is None:
            raise TypeError(
                "this derivative no longer knows its measure's points, as after the sum over an ensemble: "
                'use SlidingNewton, with parameters["insert"] = False to keep the number of sources'
            )
        return self._entries()

    def _ad_to_petsc(self, vec: PETSc.Vec | None = None) -> PETSc.Vec:
        return _to_petsc(self._vector(), vec, self.function_space().comm)

    def _ad_from_petsc(self, vec: PETSc.Vec) -> None:
        self._entries = _from_petsc(vec, self.function_space().comm).copy


def _along(rates: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """β·∇v for each source, with shape (n, d), whether its rate is a number or a vector."""
    return rates[:, None] * slopes if rates.ndim == 1 else np.einsum("nm,nmd->nd", rates, slopes)


def _nearest_inside(V: Any, coordinates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The points of the mesh that stand for these coordinates, and the derivative of each in its coordinates."""
    cells, identity = cells_of(V.mesh()), np.eye(coordinates.shape[1])
    boxed = points = np.clip(np.nan_to_num(coordinates), *cells.bounds)
    if not cells.locate(boxed).found.all():
        points = Region(scalar_space(V)).clamp(boxed)
    lengths = np.linalg.norm(boxed - points, axis=1, keepdims=True)
    normals = np.divide(boxed - points, lengths, out=np.zeros_like(points), where=lengths > 0)
    return points, (identity - normals[:, :, None] * normals[:, None]) * (boxed == coordinates)[:, None]


def _to_petsc(entries: np.ndarray, vec: PETSc.Vec | None, comm: Any) -> PETSc.Vec:
    if vec is None:
        vec = PETSc.Vec().createMPI((len(entries) * (comm.rank == 0), len(entries)), comm=comm)
    if vec.getSize() != len(entries):
        raise ValueError(f"the optimiser has {vec.getSize()} unknowns for a measure that has {len(entries)}")
    vec.array_w[:] = entries[slice(*vec.getOwnershipRange())]
    return vec


def _from_petsc(vec: PETSc.Vec, comm: Any) -> np.ndarray:
    return np.concatenate(comm.allgather(vec.array_r.copy()))
