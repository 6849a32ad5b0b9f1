"""The time and memory of `locate` on the real releases.

Usage: python -m benchmarks field_speed [CASE...]
"""

import sys
from collections.abc import Sequence

import firedrake_leak as leak

from .measuring import CASES, in_new_process, print_table
from .scoreboard import NAMES


def locate(case: str) -> dict:
    """Read a survey, and locate its leaks."""
    leak.locate(leak.read_survey(CASES / case / "survey.toml"))
    return {}


def timings(names: Sequence[str] = NAMES) -> dict[str, dict]:
    """Print and return the CPU ``seconds`` and peak ``megabytes`` of each case, in a process of its own."""
    in_new_process(locate, names[0])  # leaves the compiled kernels on disk
    runs = {case: in_new_process(locate, case) for case in names}
    rows = [[f"`{case}`", f"{run['seconds']:.1f}", f"{run['megabytes']:.0f}"] for case, run in runs.items()]
    print_table(["`locate`", "CPU s", "peak MB"], rows)
    return runs


if __name__ == "__main__":
    timings(sys.argv[1:] or NAMES)
