"""Timing within this process, and whole runs in processes of their own."""

import json
import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
CASES = ROOT.parent / "shared" / "cases"


def median_seconds(work: Callable[[int], object], repeats: int, first: int = 0) -> float:
    """The median CPU time of ``work(i)``, for ``i`` from ``first + 1`` on."""
    seconds = []
    for i in range(first + 1, first + repeats + 1):
        start = time.process_time()
        work(i)
        seconds.append(time.process_time() - start)
    return sorted(seconds)[repeats // 2]


def peak_megabytes() -> float:
    """The most memory that this process has held."""
    status = Path("/proc/self/status")  # unlike getrusage, it does not count what the parent held
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def in_new_process(function: Callable[..., dict], *arguments: object, ranks: int = 1) -> dict:
    """Call a benchmark's function on this many ranks, and return its figures with rank 0's peak ``megabytes``."""
    module = sys.modules[function.__module__].__spec__.name
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, sys.executable, "-m", __name__, module, function.__name__, json.dumps(arguments)]
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, cwd=ROOT, env=os.environ).stdout
    return json.loads(output.splitlines()[-1])


def print_table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """Print a Markdown table."""
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)


if __name__ == "__main__":
    from importlib import import_module

    module_name, function_name, given = sys.argv[1:]
    del sys.argv[1:]  # PETSc would take them for options
    figures = getattr(import_module(module_name), function_name)(*json.loads(given))
    from mpi4py import MPI

    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(figures | {"megabytes": peak_megabytes()}))
