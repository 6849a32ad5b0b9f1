"""Jobs of unequal length, shared out over ranks."""

from collections import ChainMap
from collections.abc import Callable, Sequence
from itertools import takewhile

from mpi4py import MPI


def share[Job, Outcome](comm: MPI.Comm, work: Callable[[Job], Outcome], jobs: Sequence[Job]) -> list[Outcome]:
    """The outcome of every job, on every rank. A rank takes the next job as soon as it is free."""
    if comm.size == 1:
        return [work(job) for job in jobs]
    try:
        from mpi4py.util.sync import Counter

        counter = Counter(comm=MPI.Intracomm(comm))
    except ImportError, MPI.Exception:  # mpi4py before 4, or a network with no one-sided communication
        mine = {i: work(jobs[i]) for i in range(comm.rank, len(jobs), comm.size)}
    else:
        mine = {i: work(jobs[i]) for i in takewhile(lambda i: i < len(jobs), counter)}
        counter.free()
    outcomes = ChainMap(*comm.allgather(mine))
    return [outcomes[i] for i in range(len(jobs))]
