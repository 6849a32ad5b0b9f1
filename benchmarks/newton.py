"""`SlidingNewton` with the paper's α on its experiment 1, beside the released code.

Both are timed to the first iteration whose objective is within 0.1 % of the one at which the released code ends.
"""

from .measuring import print_table
from .paper_solvers import experiment
from .released import on_released, on_today

WITHIN = 1e-3


def run() -> dict:
    """Why it stopped, and the objective and CPU seconds after each iteration."""
    solver = experiment("newton", 100)["solvers"]["newton"]
    return {"reason": solver.reason, "history": [(entry.objective, entry.cpu_time) for entry in solver.history]}


def compare() -> dict[str, dict]:
    """Today's run and the released code's, each with the seconds after which it had ``reached`` the goal."""
    runs = {"today": on_today(run), "released": on_released(run)}
    goal = (1 + WITHIN) * runs["released"]["history"][-1][0]
    for each in runs.values():
        each["reached"] = next((seconds for objective, seconds in each["history"] if objective <= goal), float("inf"))
    return runs


if __name__ == "__main__":
    rows = []
    for name, each in compare().items():
        objective, seconds = each["history"][-1]
        rows.append([name, f"{each['reached']:.1f}", f"{seconds:.1f}", f"{objective:.5e}", each["reason"]])
    print_table(["code", "seconds to within 0.1 %", "seconds in all", "last objective", "stopped on"], rows)
