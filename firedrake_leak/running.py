"""Running a solver for a survey: on a private tape, with progress, and with Ctrl-C passed on."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from pyadjoint import continue_annotation, set_working_tape, stop_annotating

from .optimisation import ForwardBackward, SlidingForwardBackward, SlidingNewton, SparseProblem
from .optimisation.solver import SparseSolver

Progress = Callable[[str, int, int | None], None]

METHODS: dict[str, type[SparseSolver]] = {
    "newton": SlidingNewton,
    "sliding": SlidingForwardBackward,
    "basic": ForwardBackward,
}


@contextmanager
def private_tape() -> Iterator[None]:
    """Annotate onto a new tape; afterwards the caller's tape, and whether it was annotating, are as they were."""
    with set_working_tape(), stop_annotating():
        continue_annotation()
        yield


def run(
    method: str, problem: SparseProblem, stage: str, progress: Progress | None, **parameters: Any
) -> tuple[Any, SparseSolver]:
    """Solve, and return the controls' values and the solver. Parameters that are ``None`` take their defaults.

    The tapes here are the package's own, and the surveys judge their own fits, so the solver checks neither.
    """

    def report(done: int) -> None:
        if progress:
            progress(stage, done, None if method == "newton" else solver.parameters["max_iterations"])

    given: dict[str, Any] = {"check_tape": False, "check_fit": False}
    given |= {name: value for name, value in parameters.items() if value is not None}
    solver = METHODS[method](problem, given | {"callback": lambda entry: report(entry.iteration)})
    report(0)
    values = solver.solve()
    if solver.reason == "interrupted":
        raise KeyboardInterrupt
    return values, solver


def unfinished(solver: SparseSolver) -> list[str]:
    """A warning, if the solver ran out of iterations."""
    if solver.reason != "max_iterations":
        return []
    limit = solver.parameters["max_iterations"]
    return [f"The search stopped at its limit of {limit} iterations, before it had converged."]
