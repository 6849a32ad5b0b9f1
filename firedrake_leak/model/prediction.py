"""Whole sweeps: from a measure and coefficients to readings, and back."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from firedrake import Function
from mpi4py import MPI

from ..fem.points import total
from ..fem.values import local_values
from ..measure import DiracMeasure, load
from .beams import Beams
from .stepping.assembly import Change
from .stepping.checkpointing import FEWEST_STATES, replay_backwards
from .stepping.gradient import Gradient
from .stepping.stability import check_explicit
from .stepping.sweep import Drive, advance, retreat
from .stepping.system import System
from .stepping.timeline import Timeline


class Inputs(NamedTuple):
    """What the readings depend on. In a direction, ``None`` stands for no change."""

    mu: Any
    initial: Any
    coefficients: Sequence[Any]


class Adjoints(NamedTuple):
    """Derivatives as this rank's values: a row for each seed, and the last seed's for each coefficient wanted."""

    sources: np.ndarray
    initial: np.ndarray
    coefficients: Mapping[int, Any]


def drive_for(system: System, inputs: Inputs) -> Drive:
    """Set the system's coefficients, and give the drive of the concentration itself."""
    system.coefficients.update(inputs.coefficients)
    return Drive(*_rows(system, inputs.mu, inputs.initial))


def _rows(system: System, mu: DiracMeasure | None, initial: Function | None) -> tuple[np.ndarray, np.ndarray]:
    zero = np.zeros(system.size)
    return (zero if mu is None else load(mu))[None], (zero if initial is None else local_values(initial))[None]


def march(system: System, timeline: Timeline, drive: Drive, stages: list | None = None) -> Iterator[np.ndarray]:
    """The initial bundle, then the bundle after each step. Each step's stages are appended to ``stages``."""
    check_explicit(system, timeline.steps)
    yield (state := drive.initial)
    for step in timeline.steps:
        state, acted = advance(system, step, state, drive)
        if stages is not None:
            stages.append(acted)
        yield state


class Prediction:
    """The map from :class:`Inputs` to readings of shape (times, beams), with its derivatives. Collective.

    The last run is remembered, so that its adjoint needs no second forward sweep if its stages fit in ``memory`` bytes.
    """

    def __init__(self, system: System, timeline: Timeline, beams: Beams, memory: float) -> None:
        self.system, self.timeline, self.beams = system, timeline, beams
        self.shape = (timeline.interpolation.shape[0], len(beams))
        state_bytes = 8 * system.comm.allreduce(system.size, MPI.MAX)
        if memory < FEWEST_STATES * state_bytes:
            raise ValueError(f"memory={memory:g} bytes is too little: this mesh needs {FEWEST_STATES * state_bytes}")
        self.room = int(min(memory / state_bytes, 2**62))  # in states
        self._contents: tuple[bytes, ...] = ()
        self._stages: list | None = None

    def __call__(self, inputs: Inputs, keep: bool = True) -> np.ndarray:
        """The readings. ``keep=False`` says that no derivative in the coefficients will follow."""
        drive = drive_for(self.system, inputs)
        contents = (self.system.coefficients.contents, drive.sources.tobytes(), drive.initial.tobytes())
        if not self.system.comm.allreduce(contents == self._contents, MPI.LAND):
            fits = sum(map(len, self.timeline.steps)) <= self.room
            self._contents, self._stages = (), [] if keep and fits and self.system.assembly.used else None
            self._readings = self.read(drive, self._stages)[0]
            self._contents = contents
        return self._readings.copy()

    def read(self, drive: Drive, stages: list | None = None) -> np.ndarray:
        """The readings of every row of a bundle, with shape (rows, times, beams)."""
        states, local = march(self.system, self.timeline, drive, stages), []
        while batch := list(islice(states, self._batch(len(drive.sources)))):
            local.append(self.beams._read(np.concatenate(batch)))
        at_steps = total(self.system.comm, np.concatenate(local)).reshape(len(self.timeline.steps) + 1, -1)
        readings = self.timeline.interpolation @ at_steps
        if not np.isfinite(readings).all():
            raise ValueError("the model's readings are not finite: check the initial and boundary values")
        return readings.reshape(self.shape[0], -1, self.shape[1]).swapaxes(0, 1)

    def tangent(self, inputs: Inputs, direction: Inputs) -> np.ndarray:
        """The derivative of the readings along a direction."""
        return self.read(self._tangent_drive(inputs, direction))[1]

    def adjoint(self, inputs: Inputs, seeds: np.ndarray, wanted: Sequence[int] = ()) -> Adjoints:
        """The gradient of ``sum(seed * readings)`` for each seed. Coefficients are ``wanted`` only with one seed."""
        drive = drive_for(self.system, inputs)
        if wanted and self._stages is not None:
            self(inputs)
        stored = reversed(self._stages) if self._stages else None
        return self._backward(
            seeds, wanted, stored or replay_backwards(self.system, self.timeline.steps, drive, self.room)
        )

    def hessian(self, inputs: Inputs, direction: Inputs, seeds: np.ndarray, wanted: Sequence[int]) -> Adjoints:
        """The gradient for ``seeds[0]``, then its derivative along a direction that moves it by ``seeds[1]``."""
        drive = self._tangent_drive(inputs, direction)
        stages = replay_backwards(self.system, self.timeline.steps, drive, self.room // 2)
        return self._backward(seeds, wanted, stages, drive.changes[0])

    def _tangent_drive(self, inputs: Inputs, direction: Inputs) -> Drive:
        base, (sources, initial) = drive_for(self.system, inputs), _rows(self.system, direction.mu, direction.initial)
        change = self.system.assembly.aim({i: d for i, d in enumerate(direction.coefficients) if d is not None})
        return Drive(np.r_[base.sources, sources], np.r_[base.initial, initial], [change])

    def _backward(
        self, seeds: np.ndarray, wanted: Sequence[int], stages: Iterable[list[np.ndarray]], change: Change | None = None
    ) -> Adjoints:
        system, steps, stages = self.system, self.timeline.steps, iter(stages)
        forcing = self.timeline.interpolation.T @ seeds.swapaxes(0, 1).reshape(self.shape[0], -1)
        forcing = forcing.reshape(len(steps) + 1, len(seeds), -1)
        adjoint, sources = np.zeros((2, len(seeds), system.size))
        gradient = Gradient(system, wanted, change or {})
        loads = self._loads(forcing[::-1])
        for step in reversed(steps):
            adjoint, multipliers = retreat(system, step, adjoint + next(loads), change)
            for multiplier in multipliers:
                sources += multiplier
            if wanted:
                for stage, acted, multiplier in zip(step, next(stages), multipliers, strict=True):
                    gradient.add(stage, acted, multiplier)
        return Adjoints(sources, adjoint + next(loads), gradient.result())

    def _loads(self, forcing: np.ndarray) -> Iterator[np.ndarray]:
        """For each bundle of weights on the beams, the bundle of right-hand sides."""
        count, rows, beams = forcing.shape
        for first in range(0, count, batch := self._batch(rows)):
            weights = forcing[first : first + batch]
            yield from self.beams._spread(weights.reshape(-1, beams)).reshape(len(weights), rows, self.system.size)

    def _batch(self, rows: int) -> int:
        """How many bundles of this many rows the beams take at once."""
        return max(min(self.system.batch, self.room) // rows, 1)
