"""Two MPI ranks against one, by the wall clock, on a field survey and on a large mesh. It needs two idle cores.

Usage: python -m benchmarks ranks [HOURS [NODES]]
"""

import sys
import time
from collections.abc import Callable

from mpi4py import MPI

import firedrake_leak as leak
from firedrake_leak.field.simulation import random_survey

from .measuring import in_new_process, print_table
from .paper_problem import Problem


def fastest(work: Callable[[int], float], runs: int) -> dict:
    """The least wall seconds of ``work(i)`` from 1 on, and the last answer. ``work(0)`` compiles the kernels."""
    seconds = []
    for i in range(runs + 1):
        start = time.perf_counter()
        answer = work(i)
        MPI.COMM_WORLD.barrier()
        seconds.append(time.perf_counter() - start)
    return {"seconds": min(seconds[1:]), "answer": answer}


def field(hours: float, leaks: int) -> dict:
    """Locate the leaks of a simulated field survey. The answer is their total rate."""
    surveys = [random_survey(5, n, layout="beams", duration=time)[0] for n, time in ((1, 600), (leaks, 3600 * hours))]
    return fastest(lambda i: leak.locate(surveys[i > 0]).total_rate, runs=2)


def mesh(nodes: int) -> dict:
    """A misfit and gradient in three dimensions. The answer is the derivative in the diffusivity."""
    problem = Problem(nodes=nodes, dimension=3, steps=10, duration=0.2)
    return fastest(lambda i: float(problem.gradient(problem.fused, i / 100)[1][1].dat.data_ro[0]), runs=3)


def main(hours: float = 6, nodes: float = 31) -> None:
    """Print the table."""
    rows, unknowns = [], int(2 * nodes - 1) ** 3
    for name, function, size in [
        *((f"`locate`, {hours:g} hours of field readings of {n} leaks", field, (hours, n)) for n in (2, 4)),
        (f"misfit and gradient, {unknowns:,} unknowns in three dimensions", mesh, (int(nodes),)),
    ]:
        one, two = (in_new_process(function, *size, ranks=ranks) for ranks in (1, 2))
        gap, speed_up = abs(two["answer"] / one["answer"] - 1), one["seconds"] / two["seconds"]
        rows.append([name, f"{one['seconds']:.3g} s", f"{two['seconds']:.3g} s", f"{speed_up:.2f}×", f"{gap:.0e}"])
    print_table(["work", "one rank", "two ranks", "faster by", "answers differ by"], rows)


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
