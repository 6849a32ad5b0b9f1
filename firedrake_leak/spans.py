"""Sets of time, each given as spans ``(start, end)`` in seconds.

Arguments may be in any order and may overlap. What is returned is in order of time, with no two spans touching.
"""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .arrays import Array, Range

Spans = tuple[Range, ...]


def union(*sets: Iterable[Range]) -> Spans:
    """The time that lies in any of these sets."""
    joined: list[Range] = []
    for start, end in sorted((float(start), float(end)) for spans in sets for start, end in spans if end > start):
        if joined and start <= joined[-1][1]:
            joined[-1] = joined[-1][0], max(joined[-1][1], end)
        else:
            joined.append((start, end))
    return tuple(joined)


def minus(spans: Iterable[Range], removed: Iterable[Range]) -> Spans:
    """The time that lies in ``spans`` and not in ``removed``."""
    kept, holes, first = [], union(removed), 0
    for start, end in union(spans):
        while first < len(holes) and holes[first][1] <= start:
            first += 1
        at = first
        while at < len(holes) and holes[at][0] < end:
            kept.append((start, holes[at][0]))
            start, at = holes[at][1], at + 1
        kept.append((start, end))
    return tuple((start, end) for start, end in kept if end > start)


def common(spans: Iterable[Range], others: Iterable[Range]) -> Spans:
    """The time that lies in both sets."""
    return minus(spans, minus([(-math.inf, math.inf)], others))


def widened(spans: Iterable[Range], before: float, after: float) -> Spans:
    """The set with so many seconds added before and after each span."""
    return union((start - before, end + after) for start, end in spans)


def bridged(spans: Iterable[Range], longest_pause: float) -> Spans:
    """The set with its pauses of up to so many seconds filled in."""
    joined: list[Range] = []
    for start, end in union(spans):
        joined.append((joined.pop()[0] if joined and start - joined[-1][1] <= longest_pause else start, end))
    return tuple(joined)


def length(spans: Iterable[Range]) -> float:
    """The seconds that the set covers."""
    return math.fsum(end - start for start, end in union(spans))


def lengths_between(spans: Iterable[Range], edges: ArrayLike) -> Array:
    """The seconds that the set covers between each of these rising times and the next."""
    ends = np.reshape(union(spans), (-1, 2))
    if not len(ends):
        return np.zeros(np.size(edges) - 1)
    covered = np.r_[0, np.cumsum(np.diff(ends))].repeat(2)[1:-1]
    return np.diff(np.interp(np.asarray(edges, dtype=float), ends.ravel(), covered))


def contains(spans: Iterable[Range], times: ArrayLike) -> NDArray[np.bool_]:
    """For each time, whether it lies in the set. A span includes its start, and not its end."""
    return np.searchsorted(np.ravel(union(spans)), np.asarray(times), side="right") % 2 == 1


def covered_by(times: Array, interval: float, longest_pause: float) -> Spans:
    """The time that means over ``interval`` seconds cover, given their middles in order.

    A pause of up to ``longest_pause`` seconds between two means counts as covered.
    """
    if not len(times):
        return ()
    breaks = np.flatnonzero(np.diff(times) > interval + longest_pause)
    starts, ends = times[np.r_[0, breaks + 1]] - interval / 2, times[np.r_[breaks, -1]] + interval / 2
    return union(zip(starts.tolist(), ends.tolist(), strict=True))
