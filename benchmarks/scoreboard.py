"""The real releases at six sites, and the steady excerpts of two long records, with default settings.

A NAME is that of a case or of an excerpt, or the word "cases" or "excerpts" for all of those. The default is
everything. MPI ranks share out the cases.
"""

import argparse
import json
import sys
import time
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from mpi4py import MPI

import firedrake_leak as leak
from firedrake_leak.field.sharing import share
from firedrake_leak.result import Leak
from firedrake_leak.result.records import HOUR

from . import excerpts
from .measuring import CASES, import_package, print_table
from .scoring import FAILED, Outcome, summary

NAMES = (
    *(f"chilbolton-{name}" for name in ("1", "2", "3-4", "none")),
    *(f"metec-{name}" for name in (*range(1, 10), "none")),
    *(f"ginninderra-{name}" for name in ("lasers", "ftir", "towers", "all", "none", "quiet")),
    *(f"prairie-{name}" for name in ("night", "day", "dense")),
    "stanford-1",
    "barn-day",
    "barn-none",
)
LONG_RECORDS = ("metec-days", "ginninderra-weeks")
EVERYTHING = ("cases", "excerpts")


class Run(NamedTuple):
    """A case's outcome, the CPU seconds of `locate`, and `monitor`'s mean rate over `locate`'s, if it was asked for."""

    outcome: Outcome
    seconds: float
    agreement: float | None = None


@contextmanager
def folders_of(names: Sequence[str]) -> Iterator[list[Path]]:
    """Yield the folder of each of these cases and excerpts. Those of the excerpts last only as long as the context."""
    if not CASES.is_dir():
        raise SystemExit(f"The reference cases are not in {CASES}.")
    with TemporaryDirectory() as temporary:
        records = [each for each in LONG_RECORDS if any(name == "excerpts" or each + "-" in name for name in names)]
        cut = [folder for record in records for folder in excerpts.cut(CASES / record, Path(temporary))]
        known = {folder.name: [folder] for folder in [*CASES.iterdir(), *cut]}
        known |= {"cases": [CASES / name for name in NAMES], "excerpts": cut}
        if unknown := [name for name in names if name not in known]:
            raise SystemExit(f"There is no case or excerpt named {', '.join(unknown)}.")
        yield [folder for name in names for folder in known[name]]


def run(folder: Path, monitor: bool = False) -> Run:
    """Read a case and locate its leaks. An error is printed, and counts as a failure of that case."""
    entries = json.loads((folder / "truth.json").read_text())["leaks"]
    truth, start = [Leak(true["x"], true["y"], true["rate"]) for true in entries], time.process_time()
    try:
        survey = leak.read_survey(folder / "survey.toml")
        result = leak.locate(survey, comm=MPI.COMM_SELF)
        done = Run(Outcome.of(truth, result), time.process_time() - start)
        if monitor and truth and result.leaks:
            totals = leak.monitor(survey, comm=MPI.COMM_SELF).monitoring
            hours = sum(day.recorded for day in totals.days) / HOUR
            done = done._replace(agreement=totals.mass / hours / result.total_rate)
    except Exception:
        print(f"{folder.name} failed:\n{traceback.format_exc()}", file=sys.stderr)
        return Run(Outcome(len(truth), 0, FAILED), time.process_time() - start)
    return done


def print_runs(title: str, runs: dict[str, Run], monitor: bool) -> None:
    """Print each case, and then the totals."""
    formats = "{0:.1f}", "{1:.1f}", "{2:.2f}", "{3:.2f}–{4:.3g}"
    header = ["verdict", "leaks", "distance (m)", "radius (m)", "rate / truth", "95 % interval", "checks", "CPU s"]
    rows = [
        [
            f"`{name}`",
            case.verdict,
            f"{case.found} of {case.true}",
            *(", ".join(form.format(*pair) for pair in case.pairs) for form in formats),
            "failed" * case.flagged,
            f"{seconds:.1f}",
            *["" if agreement is None else f"{agreement:.2f}"] * monitor,
        ]
        for name, (case, seconds, agreement) in runs.items()
    ]
    print_table([title, *header, *["`monitor` / `locate`"] * monitor], rows)
    totals = summary([each.outcome for each in runs.values()])
    totals["CPU time of `locate`"] = f"{sum(each.seconds for each in runs.values()):.0f} s"
    if ratios := [each.agreement for each in runs.values() if each.agreement is not None]:
        close = sum(abs(ratio - 1) <= 1 / 3 for ratio in ratios)
        totals["`monitor`'s mean rate within a third of `locate`'s"] = f"{close} of {len(ratios)}"
    print_table([f"all {title}s", "measured"], list(totals.items()))


def main(names: Sequence[str] = EVERYTHING, monitor: bool = False) -> bool:
    """Print the tables of the cases and of the excerpts, and return whether every run finished."""
    import_package()
    with folders_of(names) as folders:
        runs = share(MPI.COMM_WORLD, lambda folder: run(folder, monitor), folders)
    for title, whole in ("case", True), ("excerpt", False):
        part = {
            folder.name: each for folder, each in zip(folders, runs, strict=True) if (folder.parent == CASES) == whole
        }
        if part and MPI.COMM_WORLD.rank == 0:
            print_runs(title, part, monitor)
    return all(each.outcome.verdict != FAILED for each in runs)


if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m benchmarks scoreboard", description=__doc__)
    parser.add_argument("names", nargs="*", default=EVERYTHING, metavar="NAME")
    parser.add_argument("--monitor", action="store_true", help="compare `monitor`'s mass with `locate`'s total rate")
    arguments = parser.parse_args()
    del sys.argv[1:]  # PETSc would take them for options
    sys.exit(not main(arguments.names, arguments.monitor))
