"""The four real surveys at Chilbolton: our answers beside pyELQ's. Give ``ours`` as an argument to skip pyELQ."""

import json
import sys
import time
from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

import firedrake_leak as leak
from firedrake_leak.result import Leak

from .measuring import CASES, print_table
from .peer_pyelq import pyelq

NAMES = ("chilbolton-1", "chilbolton-2", "chilbolton-3-4", "chilbolton-none")


def paired(truth: Sequence[Leak], found: Sequence[Leak]) -> list[tuple[Leak, Leak, float]]:
    """True and found leaks in the pairs whose total distance is least, with the distance between each."""
    gaps = cdist(*(np.reshape([(one.x, one.y) for one in leaks], (-1, 2)) for leaks in (truth, found)))
    return [(truth[i], found[j], gaps[i, j]) for i, j in zip(*linear_sum_assignment(gaps), strict=True)]


def cells(truth: Sequence[Leak], found: Sequence[Leak], seconds: float) -> list[object]:
    """A row of the table. Rates are of the paired leaks together, as a multiple of the truth."""
    pairs, total = paired(truth, found), sum(true.rate for true in truth)
    distances = ", ".join(f"{distance:.2f}" for *_, distance in pairs)
    radii = ", ".join(f"{one.position_radius:.1f}" for _, one, _ in pairs if one.position_radius)
    ratio = f"{sum(one.rate for _, one, _ in pairs) / total:.2f}" if pairs else ""
    intervals = ", ".join(
        "{:.2f}–{:.2f}".format(*np.divide(one.rate_interval, true.rate)) for true, one, _ in pairs if one.rate_interval
    )
    return [f"{len(found)} of {len(truth)}", distances, radii, ratio, intervals, f"{seconds:.0f}"]


def main(with_peer: bool) -> None:
    """Print the table."""
    rows, locate = [], leak.locate
    for name in NAMES:
        truth = [Leak(**true) for true in json.loads((CASES / name / "truth.json").read_text())["leaks"]]
        start = time.process_time()
        result = locate(leak.read_survey(CASES / name / "survey.toml"))
        rows.append([name, "ours", *cells(truth, result.leaks, time.process_time() - start)])
        if with_peer:
            peer = pyelq(CASES / name)
            rows.append(["", "pyELQ", *cells(truth, [Leak(**one) for one in peer["leaks"]], peer["cpu_seconds"])])
    print_table(["case", "", "leaks", "distance (m)", "radius (m)", "rate / truth", "95 % interval", "CPU s"], rows)


if __name__ == "__main__":
    main(with_peer="ours" not in sys.argv[1:])
