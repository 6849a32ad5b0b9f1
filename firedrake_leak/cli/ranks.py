"""Running under ``mpiexec``: one rank reads, writes and speaks, and all of them end together."""

import io
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from importlib.util import find_spec
from typing import Any

from ..roll_call import all_arrive, on_root

# Open MPI, MPICH and Slurm set one of these. Without any, MPI is not started for the quick commands.
LAUNCHER_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_RANK", "PMIX_RANK", "SLURM_STEP_NUM_TASKS")
PATIENCE = 3.0  # s for which a rank that has failed waits for the others to fail too


class Ranks:
    """The processes that run this command; usually just one."""

    def __init__(self) -> None:
        self._comm: Any = None
        if any(name in os.environ for name in LAUNCHER_VARIABLES) and find_spec("mpi4py"):
            from mpi4py import MPI

            if MPI.COMM_WORLD.size > 1:
                # Failures have their own communicator, since the others may be in the middle of any collective call.
                self._comm, self._failures = MPI.COMM_WORLD.Dup(), MPI.COMM_WORLD.Dup()
        self.is_root = self._comm is None or self._comm.rank == 0

    @contextmanager
    def one_voice(self) -> Iterator[None]:
        """Silence all ranks but the first."""
        if self.is_root:
            yield
        else:
            with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
                yield

    def on_root[T](self, work: Callable[[], T]) -> T:
        """Do the work on the first rank only. Every rank gets its result, or raises its complaint about the input."""
        return on_root(self._comm, work)

    def fail(self, message: str, status: int) -> int:
        """Print the message once if all ranks have failed. If not, the rest would wait for ever, so end them."""
        together = self._comm is None or all_arrive(self._failures, PATIENCE)
        if self.is_root or not together:
            print(message, file=sys.stderr, flush=True)
        if not together:
            self._comm.Abort(status)
        return status
