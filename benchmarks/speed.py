"""The scoreboard, and then gradients, solvers and whole inversions, each against a baseline measured in the same run.

Times are CPU seconds. It fails if a ratio that must be reached is not.
"""

import contextlib
import io
import sys
from importlib import import_module
from tempfile import TemporaryDirectory
from typing import NamedTuple

from . import field_speed, gradient, paper_solvers, scoreboard
from .measuring import CASES, in_new_process, print_table

MOST_MEGABYTES = 1000


class Row(NamedTuple):
    """Our seconds and the baseline's. The targets are ratios: speed-ups, or else multiples of the baseline's time."""

    work: str
    baseline: str
    ours: float
    theirs: float
    must: float
    aim: float
    speed_up: bool

    @property
    def ratio(self) -> float:
        return self.theirs / self.ours if self.speed_up else self.ours / self.theirs

    @property
    def holds(self) -> bool:
        return self.ratio >= self.must if self.speed_up else self.ratio <= self.must

    def cells(self) -> list[str]:
        ratios = [f"{x:.3g}× {'faster' if self.speed_up else 'its time'}" for x in (self.ratio, self.must, self.aim)]
        seconds = [f"{x:.3g} s" for x in (self.ours, self.theirs)]
        return [self.work, self.baseline, *seconds, *ratios, "yes" if self.holds else "NO"]


def command(case: str) -> dict:
    """The whole command, from reading the survey to writing the report."""
    from firedrake_leak.cli import main

    with TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        if main(["locate", str(CASES / case / "survey.toml"), "--out", folder]):
            raise RuntimeError(f"locate failed on {case}")
    return {}


def locate(case: str) -> dict:
    """Run the command in a new process, after another has left the compiled kernels on disk."""
    in_new_process(command, case)
    return in_new_process(command, case)


def main() -> bool:
    """Print the table, and return whether all that was measured holds."""
    seconds = in_new_process(gradient.seconds)
    block, work = seconds["block"], "misfit and gradient"
    rows = [
        Row(work, "the same model, taped step by step", block, seconds["tape"], 50, 100, True),
        Row(work, "bare PETSc: one LU and as many solves", block, seconds["bare"], 2, 1.2, False),
    ]
    sliding = in_new_process(paper_solvers.sliding)
    rows.append(Row("a sliding iteration", "our gradient", sliding["seconds"], sliding["gradient"], 2.8, 2, False))
    notes, runs = [f"The block and the step-by-step tape differ by {seconds['gap']:.0e} in value and gradient."], {}
    finished = True
    if CASES.is_dir():
        finished = scoreboard.main(["cases"])
        runs = {case: locate(case) for case in ("box-1", "chilbolton-2")}
        field = field_speed.timings()
        dense, day = (field[f"prairie-{name}"]["seconds"] for name in ("dense", "day"))
        rows.append(Row("`locate` on prairie-dense", "prairie-day", dense, day, 12, 5, False))
        runs.setdefault(largest := max(field, key=lambda case: field[case]["megabytes"]), field[largest])
        baseline = "one misfit and gradient, taped (backward Euler)"
        rows.append(Row("`locate` on box-1", baseline, runs["box-1"]["seconds"], seconds["euler tape"], 1.7, 1, False))
        try:
            theirs = import_module(".peer_pyelq", __package__).pyelq(CASES / "chilbolton-2")["cpu_seconds"]
            rows.append(
                Row("`locate` on chilbolton-2", "pyELQ", runs["chilbolton-2"]["seconds"], theirs, 60, 150, True)
            )
        except FileNotFoundError as error:
            notes.append(f"Skipped pyELQ: {error}")
    else:
        notes.append(f"Skipped `locate`: the reference cases are not in {CASES}.")

    print_table(
        ["work", "baseline", "ours", "theirs", "ratio", "must reach", "aim", "holds"], [r.cells() for r in rows]
    )
    for case, run in runs.items():
        print(f"`locate` on {case}: {run['seconds']:.1f} s, at most {run['megabytes']:.0f} MB of {MOST_MEGABYTES}.")
    print(*notes, sep="\n")
    small = all(run["megabytes"] <= MOST_MEGABYTES for run in runs.values())
    return finished and small and all(row.holds for row in rows)


if __name__ == "__main__":
    sys.exit(not main())
