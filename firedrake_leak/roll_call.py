"""Finding out whether all MPI ranks have come to the same place, when some may never do so."""

import time
from typing import Any


def all_arrive(comm: Any, patience: float) -> bool:
    """Whether all ranks call this within ``patience`` seconds. Nothing else may use the communicator."""
    arrivals, deadline = comm.Ibarrier(), time.monotonic() + patience
    while not arrivals.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(1e-3)
    return True
