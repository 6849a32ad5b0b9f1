"""Timing within this process, and whole runs in processes of their own."""

import json
import os
import pkgutil
import resource
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from importlib import import_module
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
    """Call a benchmark's function on this many ranks, and return its figures.

    They gain rank 0's peak ``megabytes`` and, unless they have their own, the call's CPU ``seconds``. All of the
    package is imported first, so that those leave the imports out.
    """
    module = sys.modules[function.__module__].__spec__.name
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, sys.executable, "-m", __name__, module, function.__name__, json.dumps(arguments)]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(ROOT), os.environ.get("PYTHONPATH", "")])}
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, cwd=ROOT, env=environment).stdout
    return json.loads(output.splitlines()[-1])


def import_package() -> None:
    """Import every module of the package, and so all that it stands on."""
    package = import_module("firedrake_leak")
    for module in pkgutil.walk_packages(package.__path__, "firedrake_leak."):
        if not module.name.endswith("__main__"):
            import_module(module.name)


def print_table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """Print a Markdown table."""
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)


def run_parts(usage: str, *functions: Callable[..., None]) -> None:
    """Run the function that the command line names, with any whole numbers that follow it; or else all of them."""
    parts = {part.__name__: part for part in functions}
    chosen, *sizes = sys.argv[1:] or [None]
    del sys.argv[1:]  # PETSc would take them for options
    if chosen not in (*parts, None):
        sys.exit(usage)
    for part in [parts[chosen]] if chosen else parts.values():
        part(*map(int, sizes))


if __name__ == "__main__":
    module_name, function_name, given = sys.argv[1:]
    del sys.argv[1:]  # PETSc would take them for options
    job = getattr(import_module(module_name), function_name)
    import_package()
    begun = time.process_time()
    figures = job(*json.loads(given))
    figures.setdefault("seconds", time.process_time() - begun)
    from mpi4py import MPI

    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(figures | {"megabytes": peak_megabytes()}))
