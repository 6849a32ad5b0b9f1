"""All the time steps of a constant operator from one small Krylov space: the shift-and-invert Arnoldi method.

With ``S = (shift M + A)^-1 M`` and ``b = (shift M + A)^-1 f``, the equation ``M u' + A u = f`` reads
``S u' + (I - shift S) u = b``. Arnoldi's method gives ``S`` as a small matrix on the span of ``b, S b, S^2 b, ...``,
and the same time steps are then taken there. About 25 solves stand in for any number of steps.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ..fem.arnoldi import arnoldi
from ..fem.points import total
from .forward_map import ForwardMap
from .stepping.sweep import Forcing, forward_step
from .stepping.time_grid import Stage, Step

LARGEST, CHECK_EVERY = 48, 4
SHIFT = 4.0  # over the geometric mean of the first step and the whole run, the two ends of what must be resolved


def krylov_readings(forward_map: ForwardMap, forcing: Forcing, tolerance: float) -> np.ndarray:
    """``forward_map.read(forcing)`` to within a relative tolerance in every row, or exactly where that is no slower."""
    previous = None
    for readings in _approximations(forward_map, forcing):
        if previous is not None:
            change, size = (np.linalg.norm(rows, axis=(1, 2)) for rows in (readings - previous, readings))
            if (change <= tolerance * size).all():
                return readings
        previous = readings
    return forward_map.read(forcing)


def _approximations(forward_map: ForwardMap, forcing: Forcing) -> Iterator[np.ndarray]:
    """The readings from ever larger spaces; none if the forcing is more than constant sources."""
    system, (steps, interpolation) = forward_map.system, forward_map.grid
    if (
        sum(map(len, steps)) < LARGEST
        or not steps[0][0].implicit
        or LARGEST * len(forcing.sources) > forward_map.capacity
    ):
        return
    if not system.assembly.autonomous or not (forcing.homogeneous or system.boundary.homogeneous):
        return
    if total(system.comm, forcing.initial.any()):
        return
    shift = SHIFT / np.sqrt(steps[0][-1].end * steps[-1][-1].end)
    euler, unforced = (Stage(shift, 0.0, 0.0),), forcing._replace(sources=np.zeros_like(forcing.sources))
    first = forward_step(system, euler, forcing.initial, forcing)[0]
    # The bundle is one vector. Its rows have units of their own, so each is measured against its own size.
    sizes = np.sqrt(total(system.comm, (first**2).sum(axis=1)))
    sizes = np.where(sizes > 0, sizes, 1.0)[:, None]

    def apply(vector: np.ndarray) -> np.ndarray:
        return (forward_step(system, euler, vector.reshape(first.shape) * sizes, unforced)[0] / (shift * sizes)).ravel()

    seen = []
    for basis, hessenberg, length in arnoldi(system.comm, apply, (first / sizes).ravel(), LARGEST):
        seen.append(forward_map.beams._read(basis[-1].reshape(first.shape) * sizes))
        if len(basis) % CHECK_EVERY == 0 and len(basis) > 2 * CHECK_EVERY:
            weights = interpolation @ _march(hessenberg, shift, steps)
            yield length * weights @ total(system.comm, seen).swapaxes(0, 1)


def _march(hessenberg: np.ndarray, shift: float, steps: Sequence[Step]) -> np.ndarray:
    """The states of ``H y' + (I - shift H) y = e_1`` from zero: the initial one, and one for each step."""
    identity = np.eye(len(hessenberg))
    inverses = {s: np.linalg.inv(identity + (s - shift) * hessenberg) for s in {step[0].shift for step in steps}}
    propagators = {s: s * inverse @ hessenberg for s, inverse in inverses.items()}
    states = [np.zeros(len(hessenberg))]
    for step in steps:
        current = states[-1]
        for stage in step:
            start = current + stage.restart * (states[-1] - current)
            current = propagators[stage.shift] @ start + inverses[stage.shift][:, 0]
        states.append(current)
    return np.array(states)
