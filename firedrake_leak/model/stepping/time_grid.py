"""Time-stepping schemes, and the steps that reach a set of reading times."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

GAMMA = 1 - np.sqrt(0.5)  # makes the two-stage scheme second order and L-stable
SAME = 1e-11  # steps that differ by less than this fraction share one factorisation


class Stage(NamedTuple):
    """One linear solve, for U, of ``shift M (U - w) + A(time) (implicit U + (1 - implicit) w) = f``.

    Here ``w = restart * (the state when the step began) + (1 - restart) * (the stage before)``, and U takes the
    boundary values of the time ``end``. A step's last stage is its result.
    """

    shift: float
    time: float
    end: float
    implicit: float = 1.0
    restart: float = 0.0


Step = tuple[Stage, ...]


def _sdirk2(t: float, dt: float) -> Step:
    """Alexander's two-stage singly diagonally implicit Runge-Kutta method: the tableau [[γ, 0], [1 - γ, γ]]."""
    shift, inner = 1 / (GAMMA * dt), t + GAMMA * dt
    return Stage(shift, inner, inner), Stage(shift, t + dt, t + dt, restart=2 - 1 / GAMMA)


SCHEMES = {
    "sdirk2": _sdirk2,
    "backward-euler": lambda t, dt: (Stage(1 / dt, t + dt, t + dt),),
    "forward-euler": lambda t, dt: (Stage(1 / dt, t, t + dt, implicit=0.0),),
}


class TimeGrid(NamedTuple):
    """The steps, and the matrix that interpolates from the states (the initial one first) to the reading times."""

    steps: list[Step]
    interpolation: sparse.csr_array


def steady_grid(time: float) -> TimeGrid:
    """One solve, with no time derivative."""
    return TimeGrid([(Stage(0.0, time, time),)], sparse.csr_array([[0.0, 1.0]]))


def time_grid(times: ArrayLike, scheme: str, dt: ArrayLike | None = None) -> TimeGrid:
    """Steps from time 0 to the last of ``times``: from each to the next, or of the length or lengths ``dt``."""
    times = np.asarray(times, dtype=float)
    if times.ndim != 1 or not times.size:
        raise ValueError(f"times must be a list of at least one time, not an array of shape {times.shape}")
    if (bad := np.flatnonzero(~(np.isfinite(times) & (times >= 0)))).size:
        raise ValueError(f"times[{bad[0]}] is {times[bad[0]]}, but time starts at 0 and must be finite")
    if times.max() == 0:
        raise ValueError("at least one time must be later than 0")

    ends = np.unique(np.r_[0.0, times]) if dt is None else _ends(np.asarray(dt, dtype=float), times.max())
    ends = ends[np.r_[True, np.diff(ends) > 1e-14 * ends[-1]]]
    lengths = np.diff(ends)
    # Rounding makes equal steps differ in their last digits.
    kinds = np.unique(lengths)
    kinds = kinds[np.r_[True, np.diff(kinds) > SAME * kinds[1:]]]
    shared = kinds[np.searchsorted(kinds, lengths, side="right") - 1]

    before = np.clip(np.searchsorted(ends, times) - 1, 0, len(lengths) - 1)
    share = np.clip((times - ends[before]) / lengths[before], 0, 1)
    rows = np.tile(np.arange(len(times)), 2)
    entries = (np.r_[1 - share, share], (rows, np.r_[before, before + 1]))
    interpolation = sparse.csr_array(entries, shape=(len(times), len(ends)))
    interpolation.eliminate_zeros()
    return TimeGrid([SCHEMES[scheme](float(t), float(h)) for t, h in zip(ends, shared, strict=False)], interpolation)


def coarsened(exact: TimeGrid, count: int) -> TimeGrid:
    """The same readings from ``count`` steps of backward Euler, if that is less work."""
    if sum(map(len, exact.steps)) <= count:
        return exact
    ends = [0.0, *(step[-1].end for step in exact.steps)]
    steps, interpolation = time_grid(ends, "backward-euler", ends[-1] / count)
    return TimeGrid(steps, exact.interpolation @ interpolation)


def _ends(dt: np.ndarray, last: float) -> np.ndarray:
    if dt.ndim > 1 or not dt.size or not (np.isfinite(dt) & (dt > 0)).all():
        raise ValueError(f"dt must be a positive step, or a list of them, not {dt.tolist()}")
    if dt.ndim == 0:
        return dt * np.arange(np.ceil(last / dt * (1 - SAME)) + 1)
    ends = np.r_[0.0, np.cumsum(dt)]
    if ends[-1] < last * (1 - SAME):
        raise ValueError(f"the steps dt reach time {ends[-1]:g}, but the last reading is at {last:g}")
    return ends[: np.searchsorted(ends, last * (1 - SAME)) + 1]
