"""Private copies of the user's coefficients, so that replaying a tape never changes the user's own."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import ufl
from firedrake import Constant, Function
from mpi4py import MPI
from ufl.algorithms import extract_coefficients
from ufl.algorithms.analysis import extract_type

from ...fem.errors import OutOfRange
from ...fem.values import local_values, set_local_values


class Coefficients:
    """The Functions that some expressions use, each with a copy that holds the value being worked on.

    Attributes
    ----------
    given, copies
        The user's Functions, and ours, in the same order.
    time
        Our copy of the time.
    version
        Counts the changes of any value; caches compare it.
    """

    def __init__(self, comm: MPI.Comm, expressions: Sequence[Any], time: Any = None) -> None:
        self._comm, self._clock = comm, time
        self.given = list(dict.fromkeys(f for e in expressions for f in extract_coefficients(e) if f is not time))
        self._constants = [c for e in expressions for c in extract_type(e, Constant) if c is not time]
        self.copies = [Function(f.function_space()) for f in self.given]
        self.time = Constant(0.0)
        self.version = 0
        self.contents = b"unset"

    def substitute(self, expression: Any) -> Any:
        """The expression or form, in terms of the copies."""
        clock = {} if self._clock is None else {self._clock: self.time}
        return ufl.replace(expression, dict(zip(self.given, self.copies, strict=True)) | clock)

    def uses_time(self, substituted: Any) -> bool:
        """Whether a substituted expression changes with time."""
        return any(constant is self.time for constant in extract_type(substituted, Constant))

    def constants(self) -> bytes:
        """The present values of the Constants, which are not on the tape and so are read afresh each time."""
        return b"".join(constant.values().tobytes() for constant in self._constants)

    def update(self, values: Sequence[Function]) -> None:
        """Work with these values from now on. Collective."""
        arrays = [local_values(value) for value in values]
        contents = b"".join(array.tobytes() for array in arrays) + self.constants()
        if self._comm.allreduce(contents == self.contents, MPI.LAND):
            return
        if not self._comm.allreduce(bool(np.isfinite(np.frombuffer(contents)).all()), MPI.LAND):
            raise OutOfRange("the diffusivity, the wind, the decay or a boundary value is not finite")
        for copy, array in zip(self.copies, arrays, strict=True):
            set_local_values(copy, array)
        self.contents, self.version = contents, self.version + 1

    def set_time(self, time: float) -> None:
        """Evaluate substituted expressions at this time from now on."""
        self.time.assign(time)
