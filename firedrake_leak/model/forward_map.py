"""The forward (parameter-to-observable) map, from a measure and coefficients to readings, and its adjoint."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from firedrake import Function
from mpi4py import MPI

from ..fem.errors import OutOfRange
from ..fem.points import total
from ..fem.values import local_values
from ..measure import DiracMeasure, load
from .beams import Beams
from .stepping.assembly import Perturbation
from .stepping.checkpointing import FEWEST_STATES, replay_backwards
from .stepping.gradient import Gradient
from .stepping.stability import check_explicit
from .stepping.sweep import Forcing, adjoint_step, forward_step
from .stepping.system import System
from .stepping.time_grid import TimeGrid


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


def forcing_for(system: System, inputs: Inputs) -> Forcing:
    """Set the system's coefficients, and give the forcing of the concentration itself."""
    system.coefficients.update(inputs.coefficients)
    return Forcing(*_rows(system, inputs.mu, inputs.initial))


def _rows(system: System, mu: DiracMeasure | None, initial: Function | None) -> tuple[np.ndarray, np.ndarray]:
    zero = np.zeros(system.size)
    return (zero if mu is None else load(mu))[None], (zero if initial is None else local_values(initial))[None]


def march(system: System, grid: TimeGrid, forcing: Forcing, stages: list | None = None) -> Iterator[np.ndarray]:
    """The initial bundle, then the bundle after each step. Each step's stages are appended to ``stages``."""
    check_explicit(system, grid.steps)
    yield (state := forcing.initial)
    for step in grid.steps:
        state, stage_values = forward_step(system, step, state, forcing)
        if stages is not None:
            stages.append(stage_values)
        yield state


class ForwardMap:
    """The map from :class:`Inputs` to readings of shape (times, beams), with its derivatives. Collective.

    The last run is remembered, so that its adjoint needs no second forward sweep if its stages fit in ``memory`` bytes.
    """

    def __init__(self, system: System, grid: TimeGrid, beams: Beams, memory: float) -> None:
        self.system, self.grid, self.beams = system, grid, beams
        self.shape = (grid.interpolation.shape[0], len(beams))
        state_bytes = 8 * system.comm.allreduce(system.size, MPI.MAX)
        if memory < FEWEST_STATES * state_bytes:
            raise ValueError(f"memory={memory:g} bytes is too little: this mesh needs {FEWEST_STATES * state_bytes}")
        self.capacity = int(min(memory / state_bytes, 2**62))  # in states
        self._contents: tuple[bytes, ...] = ()
        self._stages: list | None = None

    def __call__(self, inputs: Inputs, keep: bool = True) -> np.ndarray:
        """The readings. ``keep=False`` says that no derivative in the coefficients will follow."""
        forcing = forcing_for(self.system, inputs)
        contents = (self.system.coefficients.contents, forcing.sources.tobytes(), forcing.initial.tobytes())
        if not self.system.comm.allreduce(contents == self._contents, MPI.LAND):
            fits = sum(map(len, self.grid.steps)) <= self.capacity
            self._contents, self._stages = (), [] if keep and fits and self.system.assembly.used else None
            if self._is_at_rest(forcing):
                check_explicit(self.system, self.grid.steps)
                self._readings, self._stages = np.zeros(self.shape), None
            else:
                self._readings = self.read(forcing, self._stages)[0]
            self._contents = contents
        return self._readings.copy()

    def _is_at_rest(self, forcing: Forcing) -> bool:
        """Whether there is no gas at any time, as when a misfit is first taped with no leaks. That needs no sweep."""
        stirred = forcing.sources.any() or forcing.initial.any() or not self.system.boundary.homogeneous
        if self.system.comm.allreduce(bool(stirred), MPI.LOR) or not self.system.assembly.autonomous:
            return False
        self.system.check_diffusivity(0.0)
        return True

    def read(self, forcing: Forcing, stages: list | None = None) -> np.ndarray:
        """The readings of every row of a bundle, with shape (rows, times, beams)."""
        states, local = march(self.system, self.grid, forcing, stages), []
        while batch := list(islice(states, self._batch(len(forcing.sources)))):
            local.append(self.beams._read(np.concatenate(batch)))
        at_steps = total(self.system.comm, np.concatenate(local)).reshape(len(self.grid.steps) + 1, -1)
        readings = self.grid.interpolation @ at_steps
        if not np.isfinite(readings).all():
            raise OutOfRange("the model's readings are not finite: check the initial and boundary values")
        return readings.reshape(self.shape[0], -1, self.shape[1]).swapaxes(0, 1)

    def tangent(self, inputs: Inputs, direction: Inputs) -> np.ndarray:
        """The derivative of the readings along a direction."""
        return self.read(self._tangent_forcing(inputs, direction))[1]

    def adjoint(self, inputs: Inputs, seeds: np.ndarray, wanted: Sequence[int] = ()) -> Adjoints:
        """The gradient of ``sum(seed * readings)`` for each seed. Coefficients are ``wanted`` only with one seed."""
        forcing = forcing_for(self.system, inputs)
        if wanted and self._stages is not None:
            self(inputs)
        stored = reversed(self._stages) if self._stages else None
        return self._backward(
            seeds, wanted, stored or replay_backwards(self.system, self.grid.steps, forcing, self.capacity)
        )

    def hessian(self, inputs: Inputs, direction: Inputs, seeds: np.ndarray, wanted: Sequence[int]) -> Adjoints:
        """The gradient for ``seeds[0]``, then its derivative along a direction that moves it by ``seeds[1]``."""
        forcing = self._tangent_forcing(inputs, direction)
        stages = replay_backwards(self.system, self.grid.steps, forcing, self.capacity // 2)
        return self._backward(seeds, wanted, stages, forcing.changes[0])

    def _tangent_forcing(self, inputs: Inputs, direction: Inputs) -> Forcing:
        base, (sources, initial) = forcing_for(self.system, inputs), _rows(self.system, direction.mu, direction.initial)
        change = self.system.assembly.set_direction(
            {i: d for i, d in enumerate(direction.coefficients) if d is not None}
        )
        return Forcing(np.r_[base.sources, sources], np.r_[base.initial, initial], [change])

    def _backward(
        self,
        seeds: np.ndarray,
        wanted: Sequence[int],
        stages: Iterable[list[np.ndarray]],
        change: Perturbation | None = None,
    ) -> Adjoints:
        system, steps, stages = self.system, self.grid.steps, iter(stages)
        weights = self.grid.interpolation.T @ seeds.swapaxes(0, 1).reshape(self.shape[0], -1)
        weights = weights.reshape(len(steps) + 1, len(seeds), -1)
        adjoint, sources = np.zeros((2, len(seeds), system.size))
        gradient = Gradient(system, wanted, change or {})
        loads = self._loads(weights[::-1])
        for step in reversed(steps):
            adjoint, multipliers = adjoint_step(system, step, adjoint + next(loads), change)
            for multiplier in multipliers:
                sources += multiplier
            if wanted:
                for stage, stage_values, multiplier in zip(step, next(stages), multipliers, strict=True):
                    gradient.add(stage, stage_values, multiplier)
        return Adjoints(sources, adjoint + next(loads), gradient.result())

    def _loads(self, weights: np.ndarray) -> Iterator[np.ndarray]:
        """For each bundle of weights on the beams, the bundle of right-hand sides."""
        count, rows, beams = weights.shape
        for first in range(0, count, batch := self._batch(rows)):
            part = weights[first : first + batch]
            yield from self.beams._spread(part.reshape(-1, beams)).reshape(len(part), rows, self.system.size)

    def _batch(self, rows: int) -> int:
        """How many bundles of this many rows the beams take at once."""
        return max(min(self.system.batch, self.capacity) // rows, 1)
