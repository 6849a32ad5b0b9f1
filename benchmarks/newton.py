"""`SlidingNewton` with the paper's α on its experiment 1, timed against one misfit and gradient of the same problem."""

from .measuring import in_new_process, median_seconds, print_table
from .paper_solvers import experiment

WITHIN = 1e-3


def run() -> dict:
    """The CPU seconds in all, those until the objective had ``reached`` within 0.1 % of its last, and a gradient's."""
    demo = experiment("newton", 100)
    Jhat, (mu, k, *wind), solver = demo["Jhat"], demo["results"]["newton"], demo["solvers"]["newton"]

    def gradient(_: int) -> None:
        Jhat([mu, k.assign(1.001 * float(k)), *wind])
        Jhat.derivative()

    reached = next(entry.cpu_time for entry in solver.history if entry.objective <= (1 + WITHIN) * solver.objective)
    figures = {"reached": reached, "seconds": solver.history[-1].cpu_time, "gradient": median_seconds(gradient, 21)}
    return figures | {"objective": solver.objective, "reason": solver.reason}


if __name__ == "__main__":
    figures = in_new_process(run)
    times = [
        f"{figures[name]:.1f} s, or {figures[name] / figures['gradient']:.0f} gradients"
        for name in ("reached", "seconds")
    ]
    print_table(
        ["to within 0.1 %", "in all", "objective", "stopped on"],
        [[*times, f"{figures['objective']:.5e}", figures["reason"]]],
    )
