"""The real releases at four sites, with default settings. A case counts by the worst of its true leaks.

Usage: python -m benchmarks scoreboard [CASE...]
"""

import json
import sys
import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

import firedrake_leak as leak

from .measuring import CASES, print_table

NAMES = (
    *(f"chilbolton-{name}" for name in ("1", "2", "3-4", "none")),
    *(f"metec-{name}" for name in (*range(1, 10), "none")),
    *(f"ginninderra-{name}" for name in ("lasers", "ftir", "towers", "all", "none")),
    *(f"prairie-{name}" for name in ("night", "day", "dense")),
)


class Pair(NamedTuple):
    """A true leak and its answer. The rate and its interval are multiples of the true rate."""

    distance: float
    radius: float
    rate: float
    low: float
    high: float


MISSED = Pair(np.inf, np.nan, 0.0, 1e-9, np.nan)


class Outcome(NamedTuple):
    """One case: a `Pair` for each true leak, how many leaks were reported, and whether a check of the fit failed."""

    pairs: list[Pair]
    found: int
    flagged: bool
    seconds: float


def paired(truth: Sequence, found: Sequence) -> list[tuple]:
    """True and found leaks in the pairs whose total distance is least, with the distance between each."""
    gaps = cdist(*(np.reshape([(one.x, one.y) for one in leaks], (-1, 2)) for leaks in (truth, found)))
    return [(truth[i], found[j], gaps[i, j]) for i, j in zip(*linear_sum_assignment(gaps), strict=True)]


def outcome(name: str) -> Outcome:
    """Read a case and locate its leaks. The largest are paired with the true ones."""
    from firedrake_leak.result import Leak

    truth = json.loads((CASES / name / "truth.json").read_text())["leaks"]
    truth, start = [Leak(true["x"], true["y"], true["rate"]) for true in truth], time.process_time()
    result = leak.locate(leak.read_survey(CASES / name / "survey.toml"))
    pairs = [
        Pair(distance, found.position_radius, *np.divide([found.rate, *found.rate_interval], true.rate))
        for true, found, distance in paired(truth, result.leaks[: len(truth)])
    ]
    pairs += [MISSED] * (len(truth) - len(pairs))
    return Outcome(pairs, len(result.leaks), bool(result.failed_checks), time.process_time() - start)


def hits(case: Outcome) -> dict[str, bool]:
    """What a case gets right."""
    tests = {
        "within 10 m": lambda pair: pair.distance <= 10,
        "rate within a factor of 2": lambda pair: 1 / 2 <= pair.rate <= 2,
        "rate within a factor of 1.5": lambda pair: 2 / 3 <= pair.rate <= 1.5,
        "radius holds the truth": lambda pair: pair.distance <= pair.radius,
        "interval holds the truth": lambda pair: pair.low <= 1 <= pair.high,
    }
    held = {name: all(map(test, case.pairs)) for name, test in tests.items() if case.pairs}
    return {"right number of leaks": case.found == len(case.pairs)} | held


def summary(cases: Sequence[Outcome]) -> list[tuple[str, str]]:
    """The scoreboard's totals."""
    leaky, quiet = ([case for case in cases if bool(case.pairs) == wanted] for wanted in (True, False))
    rows = [("false alarms", f"{sum(case.found > 0 for case in quiet)} of {len(quiet)}")]
    if not leaky:
        return rows
    worst = [np.max([(each.distance, each.radius, each.high / each.low) for each in case.pairs], 0) for case in leaky]
    distance, radius, width = np.median(np.nan_to_num(worst, nan=np.inf), axis=0)
    return [
        *((name, f"{sum(hits(case)[name] for case in leaky)} of {len(leaky)}") for name in hits(leaky[0])),
        ("median distance, and median radius", f"{distance:.1f} m, {radius:.1f} m"),
        ("median of the interval's high / low", f"{width:.1f}"),
        *rows,
    ]


def main(names: Sequence[str] = NAMES) -> None:
    """Print each case, and then the totals."""
    cases, formats = [outcome(name) for name in names], ("{0:.1f}", "{1:.1f}", "{2:.2f}", "{3:.2f}–{4:.3g}")
    rows = [
        [
            f"`{name}`",
            f"{case.found} of {len(case.pairs)}",
            *(", ".join("missed" if pair is MISSED else form.format(*pair) for pair in case.pairs) for form in formats),
            "failed" * case.flagged,
        ]
        for name, case in zip(names, cases, strict=True)
    ]
    print_table(["case", "leaks", "distance (m)", "radius (m)", "rate / truth", "95 % interval", "checks"], rows)
    print_table(["the scoreboard", "measured"], summary(cases))


if __name__ == "__main__":
    main(sys.argv[1:] or NAMES)
