"""Accuracy and the honesty of the intervals, on random box surveys with one to five leaks.

Usage: python -m benchmarks random_boxes [SURVEYS [FIRST_SEED [MOST_LEAKS]]]
"""

import sys

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from firedrake_leak.box.example import random_box
from firedrake_leak.inversion import locate

from .measuring import print_table


def main(surveys: int = 30, first_seed: int = 0, most_leaks: int = 5) -> None:
    """Print a line for each survey, then the worst errors and how often the intervals held the truth."""
    worst, in_interval, in_radius = [], [], []
    for seed in range(first_seed, first_seed + surveys):
        survey, truth = random_box(seed, 1 + seed % most_leaks)
        result = locate(survey)
        if len(result.leaks) != len(truth.rates):
            print(f"seed {seed}: {len(result.leaks)} leaks found of {len(truth.rates)}", flush=True)
            continue
        gaps = cdist(truth.points, [(leak.x, leak.y) for leak in result.leaks])
        pairs = linear_sum_assignment(gaps)
        leaks = [result.leaks[i] for i in pairs[1]]
        errors = (
            gaps[pairs].max(),
            max(abs(leak.rate / rate - 1) for leak, rate in zip(leaks, truth.rates, strict=True)),
            abs(result.diffusivity / truth.air[0] - 1),
            np.linalg.norm(result.wind - truth.air[1:]) / np.linalg.norm(truth.air[1:]),
        )
        worst.append(errors)
        for leak, rate, gap in zip(leaks, truth.rates, gaps[pairs], strict=True):
            in_interval.append(leak.rate_interval[0] <= rate <= leak.rate_interval[1])
            in_radius.append(gap <= leak.position_radius)
        print(
            "seed {}: position {:.4f}, rate {:.1%}, diffusivity {:.1%}, wind {:.1%}".format(seed, *errors), flush=True
        )
    position, *shares = np.max(worst, axis=0)
    print_table(
        ["right count", "position", "rate", "diffusivity", "wind", "rates in interval", "places in radius"],
        [
            [f"{len(worst)} of {surveys}", f"{position:.4f}"]
            + [f"{share:.1%}" for share in shares]
            + [f"{sum(held)} of {len(held)}" for held in (in_interval, in_radius)]
        ],
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
