"""What a solver records about each iteration, and all that it needs to go on."""

from dataclasses import dataclass
from typing import Any

from .iterate import Iterate


@dataclass(frozen=True, slots=True)
class Entry:
    """One line of a solver's history. Entry 0 describes the start.

    Attributes
    ----------
    iteration, objective, leaks
        The iteration's number, and the objective and the number of leaks after it.
    inner_iterations
        In this iteration: backtracking and transport retries, or Newton steps.
    allowance
        The most that this iteration was allowed to raise the objective, by merging or removing leaks.
    evaluations, derivatives, jacobians, pde_solves, cpu_time
        The work done since the start. CPU time is in seconds, on this rank.
    """

    iteration: int
    objective: float
    leaks: int
    inner_iterations: int
    allowance: float
    evaluations: int
    derivatives: int
    jacobians: int
    pde_solves: int
    cpu_time: float


@dataclass(frozen=True)
class State:
    """An iterate, and whatever else the next iteration depends on.

    Attributes
    ----------
    memory
        The method's own numbers, such as step lengths, in types that JSON holds.
    inner_iterations, allowance
        As in `Entry`, for the iteration that led here.
    stop
        Why there is no next iteration, if there is none.
    """

    x: Iterate
    memory: dict[str, Any]
    inner_iterations: int = 0
    allowance: float = 0.0
    stop: str | None = None
