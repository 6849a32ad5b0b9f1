"""Memory over a long search, and over a long transient run with and without a budget.

Usage: python -m benchmarks memory [ITERATIONS [STEPS]]
"""

import sys

import numpy as np

import firedrake_leak as leak

from .growth import gradient
from .measuring import in_new_process, peak_megabytes, print_table
from .paper_problem import Problem

BUDGET = 2**24


def iterate(iterations: int) -> dict:
    """Peak memory early and late in a run of the basic method, which does not converge in that time."""
    problem, peaks = Problem(nodes=12, steps=10, beam_count=40), {}
    mu, k, *wind = problem.values()
    model = leak.ConvectionDiffusion(problem.V, k, wind, problem.bc)
    problem.readings = model.observe(mu, problem.beams, problem.times)
    problem.points, problem.rates = np.zeros((0, 2)), np.zeros(0)
    sparse = leak.SparseProblem(problem.fused, 1e-5, bounds=[None, (1e-3, 1), (-1, 1), (-1, 1)])

    def watch(entry: object) -> None:
        peaks[entry.iteration] = peak_megabytes()

    leak.ForwardBackward(sparse, {"max_iterations": iterations, "tolerance": 1e-12, "callback": watch}).solve()
    return {"early": peaks[iterations // 10], "iterations": max(peaks)}


def main(iterations: int = 5000, steps: int = 5000) -> None:
    """Print the figures."""
    run = in_new_process(iterate, iterations)
    print(
        f"Peak memory: {run['early']:.1f} MB after {iterations // 10:,} iterations,"
        f" {run['megabytes']:.1f} MB after {run['iterations']:,}.\n"
    )
    rows = []
    for name, memory in [("every state kept", 2**40), (f"`memory` of {BUDGET / 1e6:.0f} MB", BUDGET)]:
        run = in_new_process(gradient, {"steps": steps, "memory": memory}, 1)
        rows.append([name, f"{run['seconds']:.3g}", f"{run['megabytes']:.0f}"])
    print_table([f"misfit and gradient, {steps:,} steps", "seconds", "peak MB"], rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
