"""The stages of a long run, last step first, within a memory budget."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from checkpoint_schedules import Copy, Forward, Move, MultistageCheckpointSchedule, Reverse

from .sweep import Drive, advance
from .system import System
from .timeline import Step

FEWEST_STATES = 4  # two snapshots, and the two stages of one step


def replay_backwards(system: System, steps: Sequence[Step], drive: Drive, room: int) -> Iterator[list[np.ndarray]]:
    """Yield what :func:`advance` gives for each step, in reverse, holding no more than ``room`` bundles at once.

    If they do not all fit, half of the room holds the stages of one stretch of steps and the rest holds snapshots, from
    which a binomial schedule recomputes the other stretches.
    """
    stages = len(steps[0])
    length = len(steps) if stages * len(steps) <= room else max(room // 2 // stages, 1)
    stretches = [steps[i : i + length] for i in range(0, len(steps), length)]
    schedule = MultistageCheckpointSchedule(len(stretches), max(room - length * stages, 1), 0)

    state, snapshots, held = drive.initial, {}, []
    for action in schedule:
        if isinstance(action, Forward):
            if action.write_ics:
                snapshots[action.n0] = state
            for step in (step for i in action for step in stretches[i]):
                state, acted = advance(system, step, state, drive)
                if action.write_adj_deps:
                    held.append(acted)
        elif isinstance(action, Copy | Move):
            state = snapshots.pop(action.n) if isinstance(action, Move) else snapshots[action.n]
        elif isinstance(action, Reverse):
            while held:
                yield held.pop()
            if action.n0 == 0:
                return
