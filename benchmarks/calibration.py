"""Do field surveys' intervals, false alarms and detection limits keep their promises?

The surveys are simulated with gusty transient puffs, a model that shares nothing with the one that inverts them.
"""

import sys

import numpy as np
from mpi4py import MPI
from scipy.interpolate import interpn

import firedrake_leak as leak
from firedrake_leak.field.simulation import random_survey

from .measuring import print_table
from .scoring import paired

LEAK_FREE = 10_000  # the first seed of the surveys with no leak


def leaking(seed: int) -> dict:
    """How the answer to a random survey with one to three leaks compares with them."""
    survey, truth = random_survey(seed)
    result = leak.locate(survey, comm=MPI.COMM_SELF)
    pairs = paired(truth, result.leaks)
    return {
        "surplus": [len(result.leaks) - len(truth)],
        "distance": [distance for *_, distance in pairs],
        "radius": [found.position_radius for _, found, _ in pairs],
        "ratio": [found.rate / true.rate for true, found, _ in pairs],
        "inside": [distance <= found.position_radius for _, found, distance in pairs],
        "rate": [within(true.rate, found.rate_interval) for true, found, _ in pairs],
        "height": [within(true.height, found.height_interval) for true, found, _ in pairs if found.height_interval],
        "flagged": [bool(result.failed_checks)],
        "falsely clear": [result.verdict == "clear"],
        "total": [within(sum(true.rate for true in truth), result.total_rate_interval)] if pairs else [],
    }


def leak_free(seed: int) -> dict:
    """Whether a leak is reported where there is none, and whether one at the stated limit would have been."""
    result = leak.locate(random_survey(seed, 0)[0], comm=MPI.COMM_SELF)
    limit, (place,) = result.detection_limit, random_survey(seed, 1)[1]
    (rate,) = interpn((limit.y, limit.x), limit.rate, [(place.y, place.x)]) if limit else (np.nan,)
    figures = {"alarm": [bool(result.leaks)], "clear": [result.verdict == "clear"], "detected": []}
    if seed % 3 == 0 and np.isfinite(rate):
        figures["detected"] = [bool(leak.locate(random_survey(seed, 1, float(rate))[0], comm=MPI.COMM_SELF).leaks)]
    return figures


def within(value: float, interval: tuple[float, float]) -> bool:
    """Whether the interval covers the value."""
    return interval[0] <= value <= interval[1]


def share(flags: np.ndarray) -> str:
    """Such as "19 of 20 (95 %)"."""
    return f"{flags.sum()} of {len(flags)} ({100 * flags.mean():.0f} %)" if len(flags) else "none tried"


def main(count: int = 100, first: int = 2000) -> None:
    """Run so many surveys with leaks and as many without, shared out over the MPI ranks.

    The model was developed on seeds below 2,000.
    """
    comm = MPI.COMM_WORLD
    mine = [leaking(seed) | leak_free(LEAK_FREE + seed) for seed in range(first, first + count)[comm.rank :: comm.size]]
    runs = [run for part in comm.allgather(mine) for run in part]
    if comm.rank == 0:
        summarise(runs)


def summarise(runs: list[dict]) -> None:
    """Print the table."""
    of = {name: np.array([value for run in runs for value in run[name]]) for name in runs[0]}
    rows = [
        ("rate inside its 95 % interval", share(of["rate"])),
        ("total rate inside its 95 % interval", share(of["total"])),
        ("position inside its 95 % radius", share(of["inside"])),
        ("height inside its 95 % interval", share(of["height"])),
        ("leak-free surveys that report a leak", share(of["alarm"])),
        ("leak-free surveys with an all-clear", share(of["clear"])),
        ("surveys with leaks and an all-clear", share(of["falsely clear"])),
        ("leaks at the stated detection limit that are detected", share(of["detected"])),
        ("surveys with the right number of leaks", share(of["surplus"] == 0)),
        ("with too few, with too many", f"{(of['surplus'] < 0).sum()}, {(of['surplus'] > 0).sum()}"),
        ("surveys with leaks that fail a check of the fit", share(of["flagged"])),
        ("median distance, median radius", f"{np.median(of['distance']):.1f} m, {np.median(of['radius']):.1f} m"),
        (
            "rate over the truth: 10th, 50th, 90th percentile",
            ", ".join(f"{q:.2f}" for q in np.quantile(of["ratio"], [0.1, 0.5, 0.9])),
        ),
    ]
    print_table(["on simulated field surveys", "measured"], rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
