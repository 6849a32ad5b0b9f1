"""The solvers on the paper's experiment 1, as demos/paper.py runs it. It imports under the released code too."""

import contextlib
import io
import runpy
import sys
from tempfile import TemporaryDirectory

from .measuring import ROOT, median_seconds

#: Leaks are still being found in the first hundred, and the other controls move from the thirtieth or so.
SLIDING_ITERATIONS = 300


def experiment(method: str, iterations: int) -> dict:
    """Run the demo, and return its variables."""
    sys.path.insert(0, str(ROOT / "demos"))
    with TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        sys.argv[1:] = ["1", "--methods", method, "--iterations", str(iterations), "--out", folder]
        return runpy.run_path(str(ROOT / "demos" / "paper.py"))


def sliding() -> dict:
    """The mean seconds of an iteration, with its share of merging, and those of one misfit and gradient."""
    demo = experiment("sliding", SLIDING_ITERATIONS)
    Jhat, (mu, k, *wind), last = demo["Jhat"], demo["results"]["sliding"], demo["solvers"]["sliding"].history[-1]

    def gradient(_: int) -> None:
        Jhat([mu, k.assign(1.001 * float(k)), *wind])
        Jhat.derivative()

    return {"seconds": last.cpu_time / last.iteration, "gradient": median_seconds(gradient, 35)}
