"""The errors that readings have in common, as a Gaussian Markov random field.

The *background* is what the beams would read with no leak. It is the sum of a part that all share, which is a random
walk from window to window; a constant offset for each beam; and each beam's own drift, which is an Ornstein–Uhlenbeck
process between knots. Beside it, the plume has errors of *amplitude* and of *direction* in each window.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

HOUR = 3600.0  # s
KNOT_STEP = 900.0  # s: anything quicker in one beam alone is noise, or gas
DRIFT_TIME = 3 * HOUR  # over which a beam's drift forgets itself
LONGEST_STEP = 6 * HOUR  # the shared part is no less known after a longer gap


class Spreads(NamedTuple):
    """The standard deviations of the latent field.

    Attributes
    ----------
    amplitude, direction
        Of the plume in one window: as a share of it, and in radians.
    shared, offset, drift
        In ppm: of the shared background's change in an hour, of the offsets, and of each beam's drift.
    """

    amplitude: float
    direction: float
    shared: float
    offset: float
    drift: np.ndarray


class LatentField:
    """For the readings that are ``present`` (windows, beams), in the order of ``np.nonzero``.

    Attributes
    ----------
    background
        The matrix from the latent values to the background of each reading.
    groups
        For each of the field's independent terms, its place among the `Spreads`, laid end to end.
    shared, offsets
        Where those parts lie among the latent values.
    """

    def __init__(self, times: np.ndarray, present: np.ndarray) -> None:
        (windows, beams), (count, width) = np.nonzero(present), present.shape
        steps = (times - times[0]) / KNOT_STEP
        before, after = steps.astype(int)[windows], (steps % 1)[windows]
        span = before.max() + 2
        knots, own = np.unique(np.r_[before, before + 1] + span * np.tile(beams, 2), return_inverse=True)
        self.shared, self.offsets = slice(2 * count, 3 * count), slice(3 * count, 3 * count + width)
        columns = (
            windows,
            count + windows,
            2 * count + windows,
            3 * count + beams,
            *(3 * count + width + own.reshape(2, -1)),
        )
        self._columns, self._rows = np.ravel(columns, order="F"), len(columns) * np.arange(len(windows) + 1)
        self._entries = np.c_[np.ones((len(windows), 2)), 1 - after, after]
        self._size = 3 * count + width + len(knots)
        self.background = self.design(np.zeros((2, len(windows))))

        walk = np.sqrt(HOUR / np.minimum(np.diff(times), LONGEST_STEP))
        owners = knots // span
        kept = np.exp(-np.diff(knots) * KNOT_STEP / DRIFT_TIME) * (np.diff(owners) == 0)
        fresh = 1 / np.sqrt(1 - np.r_[0, kept] ** 2)
        blocks = [
            sparse.eye_array(2 * count),
            sparse.diags_array([-walk, walk], offsets=[0, 1], shape=(count - 1, count)),
            sparse.eye_array(width),
            sparse.diags_array([fresh, -kept * fresh[1:]], offsets=[0, -1]),
        ]
        self._innovations = sparse.block_diag(blocks, format="csr")
        self.groups = np.r_[np.repeat(np.arange(4), [count, count, count - 1, width]), 4 + owners]

    def design(self, plume: np.ndarray) -> sparse.csr_array:
        """From the latent values to the readings, for a ``plume`` (2, readings): its signal and slope in the turn."""
        entries = np.c_[plume.T, self._entries].ravel()
        return sparse.csr_array((entries, self._columns, self._rows), shape=(len(self._entries), self._size))

    def whitening(self, spreads: Spreads) -> sparse.csr_array:
        """R, such that the prior's negative logarithm is ``|R z|² / 2``."""
        return sparse.diags_array(1 / np.r_[tuple(spreads)][self.groups]) @ self._innovations
