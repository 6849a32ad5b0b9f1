"""The stages of a long run, last step first, within a memory budget."""

from collections.abc import Iterator, Sequence

import numpy as np
from checkpoint_schedules import Copy, Forward, Move, MultistageCheckpointSchedule, Reverse

from .sweep import Forcing, forward_step
from .system import System
from .time_grid import Step

FEWEST_STATES = 4  # two snapshots, and the two stages of one step


def replay_backwards(
    system: System, steps: Sequence[Step], forcing: Forcing, capacity: int
) -> Iterator[list[np.ndarray]]:
    """Yield what :func:`forward_step` gives for each step, in reverse, holding at most ``capacity`` bundles at once.

    If they do not all fit, half of that is the stages of one stretch of steps and the rest is snapshots, from which a
    binomial schedule (Griewank and Walther's Revolve) recomputes the other stretches.
    """
    stages = len(steps[0])
    length = len(steps) if stages * len(steps) <= capacity else max(capacity // 2 // stages, 1)
    stretches = [steps[i : i + length] for i in range(0, len(steps), length)]
    schedule = MultistageCheckpointSchedule(len(stretches), max(capacity - length * stages, 1), 0)

    state, snapshots, held = forcing.initial, {}, []
    for action in schedule:
        if isinstance(action, Forward):
            if action.write_ics:
                snapshots[action.n0] = state
            for step in (step for i in action for step in stretches[i]):
                state, stage_values = forward_step(system, step, state, forcing)
                if action.write_adj_deps:
                    held.append(stage_values)
        elif isinstance(action, Copy | Move):
            state = snapshots.pop(action.n) if isinstance(action, Move) else snapshots[action.n]
        elif isinstance(action, Reverse):
            while held:
                yield held.pop()
            if action.n0 == 0:
                return
