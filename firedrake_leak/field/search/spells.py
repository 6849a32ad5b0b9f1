"""Spells of time in which something holds, by running sums."""

from __future__ import annotations

import numpy as np


def best_spell(gains: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The greatest sum of consecutive gains along the last axis, and where it starts and stops (Kadane's method)."""
    sums = np.concatenate([np.zeros_like(gains[..., :1]), np.cumsum(gains, axis=-1)], axis=-1)
    rises = sums - np.minimum.accumulate(sums, axis=-1)
    stops = rises.argmax(axis=-1)
    starts = np.where(np.arange(sums.shape[-1]) <= stops[..., None], sums, np.inf).argmin(axis=-1)
    return rises.max(axis=-1), starts, stops
