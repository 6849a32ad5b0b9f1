"""Rows that share a time."""

from __future__ import annotations

import pandas as pd

from .log import Log


def merge_repeats(frame: pd.DataFrame, keys: list[str], what: str, log: Log) -> pd.DataFrame:
    """Sort by ``keys``, drop rows that were copied, and average those that differ but have the same keys.

    The latter come from a logger that samples faster than its stamps can show.
    """
    frame = frame.sort_values(keys, ignore_index=True)
    if not (frame[keys].diff() == 0).all(axis=1).any():
        return frame
    frame = frame[log.leave_out(f"repeated {what}", frame.duplicated().to_numpy())]
    if clashes := frame.duplicated(keys).sum():
        log.note(f"{clashes:,} {what} have the same time as another but a different value; these were averaged.")
    return frame.groupby(keys, as_index=False).mean()
