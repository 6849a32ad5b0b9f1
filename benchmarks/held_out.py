"""Do the constants that were chosen on the real releases hold at a site that had no say in them?

Usage: python -m benchmarks held_out [CONSTANT...] [NAME...]

Each constant takes other values in turn, and the scoreboard's cases and excerpts are run again. For each site, the
value that scores best at the other sites is then judged on that site alone.

A CONSTANT is named with its module, as in calibration.STRAY_GAS, or is a field of `Plume.error`, as in error.rate.
It is divided and multiplied by 1.5, unless values are given, as in error.rate=0.15,0.3. A constant that another was
worked out from on import does not change that other. Any NAME limits the cases, as for the scoreboard.

Outcomes are kept in the user's cache folder for as long as the package's code and the case stay the same, so that a
second run, with other values or another score, does only the new work. MPI ranks share out the cases.
"""

import hashlib
import json
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from types import ModuleType
from unittest.mock import patch

import numpy as np
from mpi4py import MPI

from firedrake_leak.field import inversion
from firedrake_leak.field.search import Search
from firedrake_leak.field.sharing import share
from firedrake_leak.field.transport.open_ground.plume import Plume

from .measuring import ROOT, import_package, print_table
from .scoreboard import EVERYTHING, folders_of, run
from .scoring import FAILED, Outcome, Pair, hits, summary

CONSTANTS = (
    *(f"error.{name}" for name in ("gain", "direction", "rate", "place")),
    "calibration.STRAY_GAS",
    "deviance.POWER=1.5,1.85",
)
STEP = 1.5

#: These are used only once the search has ended, so one search serves all of their values.
AFTER_THE_SEARCH = ("error.rate", "sampling.", "verdict.", "detection.")

#: Wider bounds always hold more often, so a case also scores for a radius in metres, and a high / low, up to these.
USEFUL_RADIUS, USEFUL_WIDTH = 14.0, 6.0

STORE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "firedrake-leak", "held-out")

Change = tuple[str, float] | None  # a constant and its value, or None for the package as it is


def score(case: Outcome) -> float:
    """Return the share of things that a case gets right. A false all-clear scores -1."""
    if case.true and case.verdict == "clear":
        return -1.0
    useful = [case.worst("radius") <= USEFUL_RADIUS, case.worst("width") <= USEFUL_WIDTH] if case.true else []
    return float(np.mean([*hits(case).values(), *useful]))


def value_of(constant: str) -> float:
    """Return the value that a constant has in the package."""
    owner, _, name = constant.rpartition(".")
    holders = [Plume.error] if owner == "error" else [x for x in _modules() if x.__name__.endswith(f".{owner}")]
    values = [getattr(holder, name) for holder in holders if hasattr(holder, name)]
    if len(values) != 1 or not isinstance(values[0], int | float):
        raise SystemExit(f"{constant} does not name one number of the field model.\n\n{__doc__}")
    return values[0]


@contextmanager
def changed(constant: str, value: float) -> Iterator[None]:
    """Give a constant this value, in its own module and in each that has imported it."""
    (owner, _, name), usual = constant.rpartition("."), value_of(constant)
    with ExitStack() as stack:
        if owner == "error":
            stack.enter_context(patch.object(Plume, "error", Plume.error._replace(**{name: value})))
        for module in _modules():
            if getattr(module, name, None) is usual:
                stack.enter_context(patch.object(module, name, type(usual)(value)))
        yield


def outcomes(folder: Path, changes: Sequence[Change]) -> list[Outcome]:
    """Return a case's outcome under each change, from the store if it is there."""
    searches, found, digest = [], [], _digest_of_code() + _digest(folder.iterdir())

    def one_search(*arguments: object, **options: object) -> Search:
        if not searches:
            searches.append(search := Search(*arguments, **options))
            search.run, search.polish, search.with_events = map(cache, (search.run, search.polish, search.with_events))
        return searches[0]

    for change in changes:
        file = STORE / f"{hashlib.sha256(repr([digest, change]).encode()).hexdigest()}.json"
        if file.exists():
            case = Outcome(*json.loads(file.read_text()))
            case = case._replace(
                **{key: [Pair(*x) for x in getattr(case, key)] for key in ("pairs", "nearest", "claims")}
            )
        else:
            with ExitStack() as stack:
                if change:
                    stack.enter_context(changed(*change))
                if not change or change[0].startswith(AFTER_THE_SEARCH):
                    stack.enter_context(patch.object(inversion, "Search", one_search))
                case = run(folder).outcome
            if case.verdict != FAILED:
                STORE.mkdir(parents=True, exist_ok=True)
                file.write_text(json.dumps(case))
        found.append(case)
    return found


def print_comparison(constant: str, trials: dict[float, Sequence[Outcome]], site_of: Sequence[str]) -> None:
    """Print the scores and the totals for each value, and for the values that are chosen with each site left out.

    Every site weighs the same, however many cases it has. A tie goes to the first value, which is the package's.
    """
    sites, values = list(dict.fromkeys(site_of)), list(trials)
    scores = np.array([[score(case) for case in cases] for cases in trials.values()])
    table = np.transpose([scores[:, np.equal(site_of, site)].mean(axis=1) for site in sites])
    chosen = (table.sum(axis=1, keepdims=True) - table).round(9).argmax(axis=0)
    held_out = [trials[values[chosen[sites.index(site)]]][n] for n, site in enumerate(site_of)]
    rows = [
        [f"score at {site}", *(f"{x:.2f}" for x in column), f"{column[best]:.2f}, with {values[best]:.3g}"]
        for site, column, best in zip(sites, table.T, chosen, strict=True)
    ]
    rows.append(["mean score", *(f"{x:.3f}" for x in [*table.mean(axis=1), table[chosen, range(len(sites))].mean()])])
    totals = [summary(cases) for cases in (*trials.values(), held_out)]
    rows += [[name, *(each.get(name, "") for each in totals)] for name in totals[0]]
    others = (f"{value:.3g}" for value in values[1:])
    print_table([f"`{constant}`", f"{values[0]:.3g}, as it is", *others, "chosen with each site left out"], rows)


def main(constants: Sequence[str] = CONSTANTS, names: Sequence[str] = EVERYTHING) -> None:
    """Print a table for each constant."""
    import_package()
    others = {}
    for constant, _, given in (each.partition("=") for each in constants):
        usual = value_of(constant)
        others[constant] = [float(each) for each in given.split(",")] if given else [usual / STEP, usual * STEP]
    changes = [None, *((constant, value) for constant, values in others.items() for value in values)]
    with folders_of(names) as folders:
        by_case = share(MPI.COMM_WORLD, lambda folder: outcomes(folder, changes), folders)
    by_change = dict(zip(changes, zip(*by_case, strict=True), strict=True))
    for constant, values in others.items() if MPI.COMM_WORLD.rank == 0 else ():
        trials = {value_of(constant): by_change[None]} | {value: by_change[constant, value] for value in values}
        print_comparison(constant, trials, [folder.name.split("-")[0] for folder in folders])


def _modules() -> list[ModuleType]:
    return [module for name, module in sys.modules.items() if name.startswith("firedrake_leak.field.")]


@cache
def _digest_of_code() -> str:
    return _digest([*(ROOT / "firedrake_leak").rglob("*.py"), ROOT / "benchmarks" / "scoring.py"])


def _digest(paths: Iterator[Path] | Sequence[Path]) -> str:
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(paths) if path.is_file())).hexdigest()


if __name__ == "__main__":
    constants, names = ([word for word in sys.argv[1:] if ("." in word) == dotted] for dotted in (True, False))
    main(constants or CONSTANTS, names or EVERYTHING)
