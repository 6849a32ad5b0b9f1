"""Keeping MPI ranks together when some of them may fail."""

import time
from collections.abc import Callable
from typing import Any


def on_root[T](comm: Any, work: Callable[[], T]) -> T:
    """Do the work on the first rank only. Every rank gets its result, or raises its complaint about the input."""
    if comm is None or comm.size == 1:
        return work()
    outcome: Any = None
    if comm.rank == 0:
        try:
            outcome = work()
        except (ValueError, OSError) as error:
            outcome = error
    outcome = comm.bcast(outcome)
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def all_arrive(comm: Any, patience: float) -> bool:
    """Whether all ranks call this within ``patience`` seconds. Nothing else may use the communicator."""
    arrivals, deadline = comm.Ibarrier(), time.monotonic() + patience
    while not arrivals.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(1e-3)
    return True
