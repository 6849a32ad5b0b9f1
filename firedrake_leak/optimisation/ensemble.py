"""A functional that may be shared among the members of a Firedrake ``Ensemble``, each with a tape of its own."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from firedrake import Function
from mpi4py import MPI
from pyadjoint import ReducedFunctional

from .curvature import Curvature


class Members:
    """The members that share a functional. An ordinary ``ReducedFunctional`` has one.

    Attributes
    ----------
    local
        This member's ``ReducedFunctional``, or None if the functional is of a kind that shows no tape.
    summed
        Whether the functional is the sum of the members' own.
    """

    def __init__(self, functional: Any) -> None:
        self.local = functional if isinstance(functional, ReducedFunctional) else None
        self.comm, self.summed = MPI.COMM_SELF, True
        adjoint = sys.modules.get("firedrake.adjoint")  # importing it would replace the user's tape
        if adjoint and isinstance(functional, adjoint.EnsembleReducedFunctional):
            self.local, self.comm = functional.local_reduced_functional, functional.ensemble.ensemble_comm
            self.summed = not functional.gather_functional
            if self.comm.size > 1 and not functional.scatter_control:
                raise ValueError("the members of an ensemble must share their controls: give scatter_control=True")

    def gather[T](self, value: T) -> list[T]:
        """Return each member's value. Collective."""
        return self.comm.allgather(value) if self.comm.size > 1 else [value]

    def each[T](self, work: Callable[[], T], errors: type[Exception]) -> list[T]:
        """Return each member's result of some work. If one raises one of these errors, all do. Collective."""
        if self.comm.size == 1:
            return [work()]
        outcome: Any
        try:
            outcome = work()
        except errors as error:
            outcome = errors(f"in member {self.comm.rank} of the ensemble, {error}")
        outcomes = self.comm.allgather(outcome)
        for outcome in outcomes:
            if isinstance(outcome, errors):
                raise outcome
        return outcomes


class EnsembleCurvature:
    """The curvature of a sum over members: their residuals, end to end.

    Parameters
    ----------
    own, scale
        This member's curvature, and the factor by which its functional exceeds the one that the curvature describes.
    errors
        The kind of error that one member may raise alone.
    """

    noise_known = False

    def __init__(self, members: Members, own: Curvature, scale: float, errors: type[Exception]) -> None:
        self._members, self._own, self._factor, self._errors = members, own, np.sqrt(scale), errors

    def linearise(self, values: list[Any]) -> tuple[np.ndarray, np.ndarray]:
        both = np.vstack(self._each(lambda: np.column_stack(self._own.linearise(values))))
        return both[:, 0], both[:, 1:]

    def responses(self, values: list[Any], points: np.ndarray) -> np.ndarray:
        return np.vstack(self._each(lambda: self._own.responses(values, points)))

    def sensitivity(self, values: list[Any]) -> Function:
        own = self._own.sensitivity(values)
        norm = Function(own.function_space())
        norm.dat.data_wo[:] = np.linalg.norm(self._each(lambda: own.dat.data_ro), axis=0)
        return norm

    def _each(self, work: Callable[[], np.ndarray]) -> list[np.ndarray]:
        return self._members.each(lambda: self._factor * work(), self._errors)
