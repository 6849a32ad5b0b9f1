"""All controls but the measure that is being searched, as one vector with its bounds, priors and inner product."""

from collections.abc import Sequence
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np
from firedrake import Constant, Function, TestFunction, TrialFunction, assemble, dx, inner
from mpi4py import MPI
from pyadjoint import AdjFloat

from ..fem import Region
from ..fem.values import is_real, local_values, set_local_values
from ..measure import DiracMeasure
from .signs import Signs


class _Scalar:
    """An ``AdjFloat`` or a scalar Real ``Function``: one entry, which every rank holds."""

    def __init__(self, control: Any) -> None:
        self.space = control.function_space() if isinstance(control, Function) else None
        self.mass = np.ones(1)

    def entries(self, value: Any) -> np.ndarray:
        return np.array([float(value) if isinstance(value, Real) else value.dat.data_ro.item()])

    def value(self, entries: np.ndarray) -> Any:
        return AdjFloat(entries[0]) if self.space is None else Function(self.space, val=float(entries[0]))


class _Field:
    """A ``Function`` in space: each rank holds the entries that it owns.

    Its norm is that of L², with the diagonal of the mass matrix scaled to integrate constants exactly. Unlike row
    sums, that is positive for every element, and it keeps the proximal step a formula for each entry.
    """

    def __init__(self, control: Function) -> None:
        self.space = control.function_space()
        diagonal = assemble(inner(TrialFunction(self.space), TestFunction(self.space)) * dx, diagonal=True)
        mass = self.entries(diagonal)
        ones = self.value(np.ones_like(mass))
        self.mass = mass * float(assemble(inner(ones, ones) * dx)) / self.space.comm.allreduce(mass.sum())

    def entries(self, value: Any) -> np.ndarray:
        return np.full_like(self.mass, float(value)) if isinstance(value, Real) else local_values(value)

    def value(self, entries: np.ndarray) -> Function:
        return set_local_values(Function(self.space), entries)


class FixedCount:
    """A further measure, while its number of sources is held: its rates and then its coordinates, on every rank."""

    def __init__(self, mu: DiracMeasure, region: Region) -> None:
        self.space, self._mu, self._region = mu.function_space(), mu, region
        self.mass = np.ones(mu.rates.size + mu.points.size)
        self.is_rate = np.arange(len(self.mass)) < mu.rates.size

    def bounds(self, signs: Signs) -> tuple[np.ndarray, np.ndarray]:
        """Return the entries' lower and upper bounds."""
        low, high = (np.tile(corner, len(self._mu)) for corner in self._region.bounds)
        count = self._mu.rates.size
        return np.r_[np.full(count, signs.lower), low], np.r_[np.full(count, signs.upper), high]

    def entries(self, value: Any) -> np.ndarray:
        return value._vector() if isinstance(value, DiracMeasure) else np.broadcast_to(value, self.mass.shape)

    def value(self, entries: np.ndarray) -> DiracMeasure:
        rates, points = self._mu._split(entries)
        return DiracMeasure(self.space, self._region.clamp(points) if len(points) else points, rates)


def _kind(index: int, control: Any) -> _Scalar | _Field | FixedCount:
    """Choose how to store a control, or say why it cannot be one."""
    if isinstance(control, FixedCount):
        return control
    advice = 'use a Function(FunctionSpace(mesh, "R", 0), val=...) for each number'
    if isinstance(control, Constant):
        raise ValueError(f"control {index} is a Constant, whose gradient on the tape is always zero: {advice}")
    if isinstance(control, AdjFloat):
        return _Scalar(control)
    if not isinstance(control, Function):
        raise ValueError(f"control {index} is a {type(control).__name__}, but must be a Function or an AdjFloat")
    if control.ufl_element().family() != "Real":
        return _Field(control)
    if control.ufl_shape:
        raise ValueError(f"control {index} is in a vector Real space, which Firedrake cannot differentiate: {advice}")
    return _Scalar(control)


class OtherControls:
    """The vector x of all controls but the measure, and the term R(x) of the objective.

    R is infinite outside ``lower`` ≤ x ≤ ``upper``, and Σ ``stiffness``/2 (x − ``centre``)² inside.

    Parameters
    ----------
    controls
        The controls' values, by their place among the functional's controls. A measure is given as a `FixedCount`.
    bounds, priors
        Pairs (lower, upper) and (centre, weight), or None, at those same places.
    """

    def __init__(self, controls: dict[int, Any], bounds: Sequence[Any], priors: Sequence[Any], comm: MPI.Comm) -> None:
        self.comm = comm
        self._kinds = {index: _kind(index, control) for index, control in controls.items()}
        ends = np.cumsum([0, *(len(kind.mass) for kind in self._kinds.values())])
        #: Where each control lies in the vector.
        self.parts = [slice(start, stop) for start, stop in pairwise(ends)]
        self.mass = _join([kind.mass for kind in self._kinds.values()])
        #: True for the entries of fields, which are shared out among the ranks.
        self.distributed = _join([np.full(len(k.mass), isinstance(k, _Field)) for k in self._kinds.values()]) > 0
        self.has_fields = any(isinstance(kind, _Field) for kind in self._kinds.values())
        #: True for the entries that are the rates of further measures.
        self.is_rate = _join([getattr(k, "is_rate", np.zeros(len(k.mass))) for k in self._kinds.values()]) > 0
        #: The indices of these controls among the functional's.
        self.indices = list(self._kinds)
        #: The indices of the scalar controls among the functional's.
        self.scalars = [index for index, kind in self._kinds.items() if isinstance(kind, _Scalar)]
        #: True for the entries that this rank answers for: its share of the fields, and on rank 0 the scalars.
        self.owned = self.distributed | (comm.rank == 0)

        self.lower = self._setting("lower bound", [pair and pair[0] for pair in bounds], -np.inf)
        self.upper = self._setting("upper bound", [pair and pair[1] for pair in bounds], np.inf)
        self.centre = self._setting("prior's centre", [pair and pair[0] for pair in priors], 0.0)
        self.stiffness = self._setting("prior's weight", [pair and pair[1] for pair in priors], 0.0) * self.mass
        self._require(self.lower <= self.upper, "needs a lower bound that is at most its upper bound")
        self._require(np.isfinite(self.centre), "needs a finite centre for its prior")
        self._require(np.isfinite(self.stiffness) & (self.stiffness >= 0), "needs a finite weight ≥ 0 for its prior")

    def pack(self, values: Sequence[Any]) -> np.ndarray:
        """Return the vector for a list of all the controls' values, or of their derivatives."""
        return _join([kind.entries(values[index]) for index, kind in self._kinds.items()])

    def unpack(self, x: np.ndarray) -> list[Any]:
        """Return new values for the other controls, in order."""
        return [kind.value(x[part]) for kind, part in zip(self._kinds.values(), self.parts, strict=True)]

    def total(self, terms: np.ndarray) -> float:
        """Sum one term for each entry, over all ranks."""
        return float(self.comm.allreduce(terms[self.owned].sum()) if self.has_fields else terms.sum())

    def clip(self, x: np.ndarray) -> np.ndarray:
        """Return the nearest vector within the bounds."""
        return np.clip(x, self.lower, self.upper)

    def penalty(self, x: np.ndarray) -> float:
        """Return R(x), for x within the bounds."""
        return self.total(self.stiffness * (x - self.centre) ** 2) / 2

    def prior_gradient(self, x: np.ndarray) -> np.ndarray:
        """Return the derivative of R, for x within the bounds."""
        return self.stiffness * (x - self.centre)

    def proximal_step(self, x: np.ndarray, derivative: np.ndarray, sigma: np.ndarray) -> np.ndarray:
        """Return the minimiser over y of ⟨derivative, y⟩ + R(y) + ‖y − x‖²/2σ, with one σ ≥ 0 for each entry."""
        return self.clip(x - sigma * (derivative + self.prior_gradient(x)) / (self.mass + sigma * self.stiffness))

    def spread(self, numbers: Sequence[float] | np.ndarray) -> np.ndarray:
        """Repeat one number for each control over that control's entries."""
        return np.repeat(np.asarray(numbers, dtype=float), [part.stop - part.start for part in self.parts])

    def _setting(self, name: str, given: Sequence[Any], default: float) -> np.ndarray:
        values = [default if value is None else float(value) if _is_number(value) else value for value in given]
        for index, kind in self._kinds.items():
            value = values[index]
            if isinstance(kind, FixedCount):
                continue
            if not (isinstance(value, float) or (isinstance(value, Function) and value.function_space() == kind.space)):
                raise ValueError(f"the {name} of control {index} must be a number or a Function in the control's space")
        return self.pack(values)

    def _require(self, holds: np.ndarray, complaint: str) -> None:
        for index, part in zip(self._kinds, self.parts, strict=True):
            if not self.comm.allreduce(bool(holds[part].all()), op=MPI.LAND):
                raise ValueError(f"control {index} {complaint}")


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) or is_real(value) or (isinstance(value, Constant) and not value.ufl_shape)


def _join(arrays: list[np.ndarray]) -> np.ndarray:
    return np.concatenate([np.empty(0), *arrays])
