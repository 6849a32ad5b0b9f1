"""All the time steps of a constant operator from one small Krylov space.

With ``S = (shift M + A)^-1 M`` and ``b = (shift M + A)^-1 f``, the equation ``M u' + A u = f`` reads
``S u' + (I - shift S) u = b``. Arnoldi's method gives ``S`` as a small matrix on the span of ``b, S b, S^2 b, ...``,
and the same time steps are then taken there. About 25 solves stand in for any number of steps.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ..fem.arnoldi import arnoldi
from ..fem.points import total
from .prediction import Prediction
from .stepping.sweep import Drive, advance
from .stepping.timeline import Stage, Step

LARGEST, CHECK_EVERY = 48, 4
SHIFT = 4.0  # over the geometric mean of the first step and the whole run, the two ends of what must be resolved


def read_quickly(prediction: Prediction, drive: Drive, tolerance: float) -> np.ndarray:
    """``prediction.read(drive)`` to within a relative tolerance in every row, or exactly where that is no slower."""
    previous = None
    for readings in _approximations(prediction, drive):
        if previous is not None:
            change, size = (np.linalg.norm(rows, axis=(1, 2)) for rows in (readings - previous, readings))
            if (change <= tolerance * size).all():
                return readings
        previous = readings
    return prediction.read(drive)


def _approximations(prediction: Prediction, drive: Drive) -> Iterator[np.ndarray]:
    """The readings from ever larger spaces; none if the drive is more than constant sources."""
    system, (steps, interpolation) = prediction.system, prediction.timeline
    if sum(map(len, steps)) < LARGEST or not steps[0][0].implicit or LARGEST * len(drive.sources) > prediction.room:
        return
    if not system.assembly.autonomous or not (drive.homogeneous or system.boundary.homogeneous):
        return
    if total(system.comm, drive.initial.any()):
        return
    shift = SHIFT / np.sqrt(steps[0][-1].end * steps[-1][-1].end)
    euler, unforced = (Stage(shift, 0.0, 0.0),), drive._replace(sources=np.zeros_like(drive.sources))
    first = advance(system, euler, drive.initial, drive)[0]
    # The bundle is one vector. Its rows have units of their own, so each is measured against its own size.
    sizes = np.sqrt(total(system.comm, (first**2).sum(axis=1)))
    sizes = np.where(sizes > 0, sizes, 1.0)[:, None]

    def apply(vector: np.ndarray) -> np.ndarray:
        return (advance(system, euler, vector.reshape(first.shape) * sizes, unforced)[0] / (shift * sizes)).ravel()

    seen = []
    for basis, small, length in arnoldi(system.comm, apply, (first / sizes).ravel(), LARGEST):
        seen.append(prediction.beams._read(basis[-1].reshape(first.shape) * sizes))
        if len(basis) % CHECK_EVERY == 0 and len(basis) > 2 * CHECK_EVERY:
            weights = interpolation @ _march(small, shift, steps)
            yield length * weights @ total(system.comm, seen).swapaxes(0, 1)


def _march(small: np.ndarray, shift: float, steps: Sequence[Step]) -> np.ndarray:
    """The states of ``small y' + (I - shift small) y = e_1`` from zero: the initial one, and one for each step."""
    identity = np.eye(len(small))
    inverses = {rate: np.linalg.inv(identity + (rate - shift) * small) for rate in {step[0].rate for step in steps}}
    carries = {rate: rate * inverse @ small for rate, inverse in inverses.items()}
    states = [np.zeros(len(small))]
    for step in steps:
        current = states[-1]
        for stage in step:
            current = carries[stage.rate] @ (current + stage.back * (states[-1] - current)) + inverses[stage.rate][:, 0]
        states.append(current)
    return np.array(states)
