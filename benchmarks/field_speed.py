"""The time and memory of `locate` on the real releases, beside those of the released code."""

import resource
from subprocess import CalledProcessError

import firedrake_leak as leak

from .measuring import CASES, print_table
from .released import on_released, on_today
from .scoreboard import NAMES

PATIENCE = 120  # CPU seconds, after which a run has not finished


def locate(case: str) -> dict:
    """Read a survey, and locate its leaks."""
    resource.setrlimit(resource.RLIMIT_CPU, (PATIENCE, PATIENCE))
    leak.locate(leak.read_survey(CASES / case / "survey.toml"))
    return {}


def timings() -> tuple[dict[str, dict], dict[str, dict]]:
    """Today's figures for each case, and the released code's for those that it finishes. Each has its own process."""
    ours, theirs = {}, {}
    for case in NAMES:
        ours[case] = on_today(locate, case, warm_up=case == NAMES[0])
        try:
            theirs[case] = on_released(locate, case, warm_up=case == NAMES[0])
        except CalledProcessError:
            continue
    rows = [
        [f"`{case}`", f"{run['seconds']:.1f}", f"{run['megabytes']:.0f}", _seconds(theirs.get(case))]
        for case, run in ours.items()
    ]
    print_table(["`locate`", "CPU s", "peak MB", "released code, CPU s"], rows)
    return ours, theirs


def _seconds(run: dict | None) -> str:
    return f"{run['seconds']:.1f}" if run else "did not finish"


if __name__ == "__main__":
    timings()
