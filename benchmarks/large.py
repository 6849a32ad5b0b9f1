"""A three-dimensional transient problem with half a million unknowns: its memory, and its gradient's accuracy.

Usage: python -m benchmarks large [NODES [STEPS]]
"""

import sys
import time

import numpy as np

from firedrake_leak.fem import PointBasis

from .measuring import in_new_process
from .paper_problem import AIR, Problem

STEP = 0.02
CHANGE = 1e-4


def check(nodes: int, steps: int) -> dict:
    """Compare the gradient with a central difference, as the rates, the diffusivity and the wind all change."""
    problem = Problem(nodes=nodes, dimension=3, steps=steps, duration=steps * STEP)
    Jhat = problem.fused
    start = time.process_time()
    _, (v, *slopes) = problem.gradient(Jhat, CHANGE)
    seconds = time.process_time() - start
    predicted = PointBasis(problem.V, problem.points).values(v) @ problem.rates
    predicted += np.dot([slope.dat.data_ro[0] for slope in slopes], AIR)

    def misfit(step: float) -> float:
        values = problem.values(CHANGE + step)
        values[0].rates *= 1 + step
        return Jhat(values)

    measured = (misfit(CHANGE) - misfit(-CHANGE)) / (2 * CHANGE)
    return {"unknowns": problem.V.dim(), "seconds": seconds, "gap": abs(predicted / measured - 1)}


def main(nodes: int = 41, steps: int = 10) -> None:
    """Print the figures. 41 vertices each way give 81³ quadratic unknowns."""
    run = in_new_process(check, nodes, steps)
    print(
        f"{run['unknowns']:,} unknowns and {steps} steps: a misfit and gradient take {run['seconds']:.0f} s and"
        f" {run['megabytes'] / 1000:.1f} GB; the gradient is within {run['gap']:.0e} of a finite difference.\n"
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
