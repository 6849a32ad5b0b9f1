"""Time and peak memory at the usual size and at ten times it, one dimension at a time."""

import time

import numpy as np

import firedrake_leak as leak
from firedrake_leak.survey.simulate import random_survey

from .measuring import in_new_process, median_seconds, peak_megabytes, print_table
from .paper_problem import Problem

TENFOLD = {"unknowns": {"nodes": 100}, "time steps": {"steps": 500}, "beams": {"beam_count": 1600}, "leaks": {"leaks": 30}}
ITERATIONS = 5000


def gradient(sizes: dict) -> dict:
    """The seconds for one misfit and gradient."""
    problem = Problem(**sizes)
    return {"seconds": median_seconds(lambda i: problem.gradient(problem.fused, i / 100), 5)}


def field(hours: float) -> dict:
    """The seconds to locate one leak in a simulated field survey."""
    survey, _ = random_survey(0, 1, duration=3600 * hours)
    start = time.process_time()
    leak.locate(survey)
    return {"seconds": time.process_time() - start}


def iterate() -> dict:
    """Peak memory early and late in a long run of the basic method, which does not converge in that time."""
    problem, peaks = Problem(nodes=12, steps=10, beam_count=40), {}
    mu, k, *wind = problem.values()
    problem.readings = leak.ConvectionDiffusion(problem.V, k, wind, problem.bc).observe(mu, problem.beams, problem.times)
    problem.points, problem.rates = np.zeros((0, 2)), np.zeros(0)
    sparse = leak.SparseProblem(problem.fused, 1e-5, bounds=[None, (1e-3, 1), (-1, 1), (-1, 1)])

    def watch(entry: object) -> None:
        peaks[entry.iteration] = peak_megabytes()

    leak.ForwardBackward(sparse, {"max_iterations": ITERATIONS, "tolerance": 1e-12, "callback": watch}).solve()
    return {"early": peaks[ITERATIONS // 10], "iterations": max(peaks)}


def main() -> None:
    """Print the tables."""
    usual = in_new_process(gradient, {})
    runs = [(f"gradient, {name}", usual, in_new_process(gradient, sizes)) for name, sizes in TENFOLD.items()]
    runs.append(("field `locate`, hours of readings", in_new_process(field, 2), in_new_process(field, 20)))
    print_table(
        ["ten times the", "seconds", "time grows", "peak MB"],
        [
            [
                name,
                f"{small['seconds']:.3g} to {large['seconds']:.3g}",
                f"{large['seconds'] / small['seconds']:.1f}×",
                f"{small['megabytes']:.0f} to {large['megabytes']:.0f}",
            ]
            for name, small, large in runs
        ],
    )
    whole, lean = (in_new_process(gradient, {"steps": 5000, "memory": memory}) for memory in (2**30, 2**24))
    print_table(
        ["5,000 time steps", "seconds", "peak MB"],
        [
            [name, f"{run['seconds']:.3g}", f"{run['megabytes']:.0f}"]
            for name, run in [("every state kept", whole), ("`memory` of 17 MB", lean)]
        ],
    )
    run = in_new_process(iterate)
    print(
        f"Peak memory: {run['early']:.1f} MB after {ITERATIONS // 10} iterations,"
        f" {run['megabytes']:.1f} MB after {run['iterations']}.\n"
    )


if __name__ == "__main__":
    main()
