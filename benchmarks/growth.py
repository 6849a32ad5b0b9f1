"""Time and peak memory at the usual size and at ten times it, one dimension at a time.

Usage: python -m benchmarks growth [HOURS]
"""

import sys
import time

import firedrake_leak as leak
from firedrake_leak.field.simulation import random_survey

from .measuring import in_new_process, median_seconds, print_table
from .paper_problem import Problem

TENFOLD = {
    "unknowns, from 3,969": {"nodes": 100},
    "time steps, from 50": {"steps": 500},
    "beams, from 160": {"beam_count": 1600},
    "leaks, from 3": {"leaks": 30},
}


def gradient(sizes: dict, repeats: int = 5) -> dict:
    """The seconds for one misfit and gradient."""
    problem = Problem(**sizes)
    Jhat = problem.fused
    return {"seconds": median_seconds(lambda i: problem.gradient(Jhat, i / 100), repeats)}


def field(hours: float) -> dict:
    """The seconds to locate one leak in a simulated field survey."""
    (survey, _), locate = random_survey(0, 1, layout="beams", duration=3600 * hours), leak.locate
    start = time.process_time()
    locate(survey)
    return {"seconds": time.process_time() - start}


def main(hours: float = 1) -> None:
    """Print the table."""
    usual = in_new_process(gradient, {})
    runs = [("misfit and gradient", name, usual, in_new_process(gradient, sizes)) for name, sizes in TENFOLD.items()]
    in_new_process(field, hours)  # leaves the compiled kernels on disk
    surveys = (in_new_process(field, length) for length in (hours, 10 * hours))
    runs.append(("field `locate`", f"hours of readings, from {hours:g}", *surveys))
    print_table(
        ["work", "ten times the", "seconds", "time grows", "peak MB"],
        [
            [
                work,
                name,
                f"{small['seconds']:.3g} to {large['seconds']:.3g}",
                f"{large['seconds'] / small['seconds']:.1f}×",
                f"{small['megabytes']:.0f} to {large['megabytes']:.0f}",
            ]
            for work, name, small, large in runs
        ],
    )


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
