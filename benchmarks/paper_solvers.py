"""The solvers on the paper's experiment 1, as demos/paper.py runs it."""

import contextlib
import io
import runpy
import sys
from statistics import fmean
from tempfile import TemporaryDirectory

from .measuring import ROOT, median_seconds

#: Leaks are still being found in the first hundred, and the other controls move from the thirtieth or so.
SLIDING_ITERATIONS = 300

#: Gradients are timed after each stretch of this many, so that a change in the machine's speed touches both.
STRETCH = 50


def experiment(method: str, iterations: int) -> dict:
    """Run the demo, and return its variables."""
    sys.path.insert(0, str(ROOT / "demos"))
    with TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        sys.argv[1:] = ["1", "--methods", method, "--iterations", str(iterations), "--out", folder]
        return runpy.run_path(str(ROOT / "demos" / "paper.py"))


def sliding() -> dict:
    """The mean seconds of an iteration, with its share of merging, and those of one misfit and gradient."""
    demo = experiment("sliding", STRETCH)
    Jhat, (mu, k, *wind), solver = demo["Jhat"], demo["results"]["sliding"], demo["solvers"]["sliding"]

    def gradient(_: int) -> None:
        Jhat([mu, k.assign(1.001 * float(k)), *wind])
        Jhat.derivative()

    gradients = []
    for limit in range(2 * STRETCH, SLIDING_ITERATIONS + 1, STRETCH):
        gradients.append(median_seconds(gradient, 9))
        solver.parameters["max_iterations"] = limit
        solver.solve()
    last = solver.history[-1]
    return {"seconds": last.cpu_time / last.iteration, "gradient": fmean(gradients)}
