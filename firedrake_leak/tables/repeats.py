"""The rows of several files as one table, in order, with one row for each time."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from .cells.store import slices
from .log import Log, Mask


def rows_of(columns: dict[str, np.ndarray], rows: Mask) -> pd.DataFrame:
    """These rows as a table. The columns are used up one by one, so that the whole is never held twice."""
    chosen = slice(None) if rows.all() else rows
    return pd.DataFrame({name: _writable(columns.pop(name)[chosen]) for name in list(columns)}, copy=False)


def take_columns(frame: pd.DataFrame) -> dict[str, np.ndarray]:
    """A table's columns, which it no longer holds."""
    return {name: _writable(frame.pop(name).to_numpy()) for name in list(frame)}


def merge_repeats(
    frames: Sequence[pd.DataFrame], keys: list[str], what: str, log: Log, largest: Collection[str] = ()
) -> pd.DataFrame:
    """Sort by ``keys``, drop rows that were copied, and average those that differ but have the same keys.

    The latter come from a logger that samples faster than its stamps can show. The columns named in ``largest``
    hold codes, of which the largest is kept. The frames are used up.
    """
    columns = _joined(frames)
    if not _in_order([columns[key] for key in keys]):
        order = np.lexsort([columns[key] for key in reversed(keys)])
        for name in columns:
            columns[name] = columns[name][order]
        del order
    again = np.r_[False, np.logical_and.reduce([columns[key][1:] == columns[key][:-1] for key in keys])]
    if not again.any():
        return pd.DataFrame(columns, copy=False)
    starts, clashes = np.flatnonzero(~again), 0
    for part in slices(len(starts)):
        start, end = starts[part.start], starts[part.stop] if part.stop < len(starts) else len(again)
        rows = start + np.flatnonzero(again[start:end] | np.r_[again[start + 1 : end], False])
        shared = pd.DataFrame({name: values[rows] for name, values in columns.items()})
        shared = shared[log.leave_out(f"repeated {what}", shared.duplicated().to_numpy())]
        rules = {name: "max" if name in largest else "mean" for name in columns.keys() - set(keys)}
        means = shared.groupby(keys).agg(rules)
        clashes += len(shared) - len(means)
        for name in rules:
            columns[name][rows[~again[rows]]] = means[name]
    if clashes:
        log.note(f"{clashes:,} {what} have the same time as another but a different value; these were averaged.")
    return rows_of(columns, ~again)


def _joined(frames: Sequence[pd.DataFrame]) -> dict[str, np.ndarray]:
    """One below another, with NaN where a frame lacks a column."""
    parts = [(len(frame), take_columns(frame)) for frame in frames]
    if len(parts) == 1:
        return parts[0][1]
    names = dict.fromkeys(name for _, columns in parts for name in columns)
    return {
        name: np.concatenate([part.pop(name) if name in part else np.full(rows, np.nan) for rows, part in parts])
        for name in names
    }


def _in_order(keys: list[np.ndarray]) -> bool:
    rises = np.ones(max(len(keys[0]) - 1, 0), dtype=bool)
    for key in reversed(keys):
        rises = (key[1:] > key[:-1]) | ((key[1:] == key[:-1]) & rises)
    return bool(rises.all())


def _writable(array: np.ndarray) -> np.ndarray:
    """The array itself, which pandas may have lent as read-only; or a copy, if it only repeats its values."""
    if 0 in array.strides:
        return array.copy()
    array.flags.writeable = True
    return array
