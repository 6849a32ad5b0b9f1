"""The errors that readings have in common, as one Gaussian Markov random field.

The *background* is what the instruments would read with no source. It is the sum of four parts:

- a part that all instruments share, which is a random walk from one averaging period to the next;
- a constant offset for each instrument;
- each instrument's drift, which is an Ornstein–Uhlenbeck process;
- each instrument's dependence on the wind's direction, which is smooth in that direction and constant in time.

The modelled plume has errors too, of strength and of direction. One pair is random: it is new in each period, and
common to all instruments. The other is systematic: it belongs to one instrument and one sector of the wind, and so no
length of record averages it away.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...result.records import HOUR
from ..observations import Observations

KNOT_STEP = 900.0  # s between the knots of a drift: anything quicker in one instrument is noise, or gas
DRIFT_TIME = 3 * HOUR  # the correlation time of a drift
SECTORS = 8  # of the wind's direction


class Part(IntEnum):
    """The parts of the field, in the order of their standard deviations. `DRIFT` has one for each instrument."""

    RANDOM_GAIN = 0  # as a share of the plume
    RANDOM_DIRECTION = 1  # radians
    SYSTEMATIC_GAIN = 2
    SYSTEMATIC_DIRECTION = 3
    WIND_DEPENDENCE = 4  # ppm, as are the rest
    SHARED = 5  # of its change in an hour
    OFFSET = 6
    DRIFT = 7


class Term(NamedTuple):
    """One part of the field.

    Attributes
    ----------
    nodes, weights
        Each row's value is the weighted sum of the part's values at these nodes. Both have shape (rows, 1 or 2).
    innovations
        The matrix that takes the values at the nodes to independent ones.
    groups
        For each of those, the index of its standard deviation.
    """

    nodes: np.ndarray
    weights: np.ndarray
    innovations: sparse.sparray
    groups: np.ndarray


class LatentField:
    """The field for one table of observations.

    ``weak_turbulence`` is the factor on the plume's systematic errors in each period, which is 1 in a fresh wind.

    Attributes
    ----------
    background
        The sparse matrix from the field's values to the background of each row.
    groups
        For each of the field's independent innovations, the index of its standard deviation.
    parts
        For each `Part`, the indices of its values. The values are stored in the order in which to eliminate them.
    """

    def __init__(self, observations: Observations, weak_turbulence: np.ndarray) -> None:
        period, instrument = observations.period[:, None], observations.instrument[:, None]
        ones, periods = np.ones(period.shape), len(observations.spans)
        position = np.angle(observations.velocity)[period] * SECTORS / (2 * np.pi)
        sectors = SECTORS * instrument + (np.floor(position).astype(int) + np.arange(2)) % SECTORS
        shares = np.cos(np.pi / 2 * (position % 1 - np.arange(2)))  # their squares add up to 1
        steps = np.sqrt(HOUR / np.minimum(np.diff(observations.times), 2 * DRIFT_TIME))
        walk = sparse.diags_array([-steps, steps], offsets=[0, 1], shape=(periods - 1, periods))
        step = max(KNOT_STEP, 4 * observations.period_length)
        in_knots = (observations.times - observations.times[0]) / step
        drift, knots = _drift(in_knots[period], instrument, step)
        terms = [
            _independent(period, ones, Part.RANDOM_GAIN),
            _independent(period, ones, Part.RANDOM_DIRECTION),
            _independent(sectors, shares * weak_turbulence[period], Part.SYSTEMATIC_GAIN),
            _independent(sectors, shares * weak_turbulence[period], Part.SYSTEMATIC_DIRECTION),
            _independent(sectors, shares, Part.WIND_DEPENDENCE),
            Term(period, ones, walk, np.full(periods - 1, Part.SHARED)),
            _independent(instrument, ones, Part.OFFSET),
            drift,
        ]
        sizes = [term.innovations.shape[1] for term in terms]
        order = _elimination_order(sizes, in_knots.astype(int), knots)
        self.parts, self.size = np.split(np.argsort(order), np.cumsum(sizes)[:-1]), len(order)
        self.groups = np.concatenate([term.groups for term in terms])
        self._innovations = sparse.block_diag([term.innovations for term in terms], format="csr")[:, order]

        def matrix(*parts: int) -> sparse.csr_array:
            """Return the matrix from the field's values to the sum of these parts in each row."""
            columns = np.hstack([self.parts[part][terms[part].nodes] for part in parts])
            entries = np.hstack([terms[part].weights for part in parts]).ravel()
            pointers = columns.shape[1] * np.arange(len(columns) + 1)
            return sparse.csr_array((entries, columns.ravel(), pointers), shape=(len(columns), self.size))

        self.background = matrix(*range(Part.WIND_DEPENDENCE, len(terms)))
        self._gain = matrix(Part.RANDOM_GAIN, Part.SYSTEMATIC_GAIN)
        self._direction = matrix(Part.RANDOM_DIRECTION, Part.SYSTEMATIC_DIRECTION)

    def plume_errors(self, relative: np.ndarray) -> sparse.csr_array:
        """Return the matrix from the field's values to the logarithm of the factor on the plume in each row.

        ``relative`` (2, rows) is the signal, and its derivative in the wind's direction, both over the signal.
        """
        return self._gain * relative[0][:, None] + self._direction * relative[1][:, None]

    def whitening(self, deviations: np.ndarray) -> sparse.csr_array:
        """Return R, such that the prior of the field z has the negative logarithm ``|R z|² / 2``."""
        return sparse.diags_array(1 / deviations[self.groups]) @ self._innovations


def _independent(labels: np.ndarray, weights: np.ndarray, part: Part) -> Term:
    """Return a part that has an independent value for each distinct label."""
    used, nodes = np.unique(labels, return_inverse=True)
    return Term(nodes.reshape(labels.shape), weights, sparse.eye_array(len(used)), np.full(len(used), part))


def _drift(position: np.ndarray, instrument: np.ndarray, step: float) -> tuple[Term, np.ndarray]:
    """Return the instruments' drifts, and the knot of each of their values.

    A drift is linear between knots ``step`` seconds apart. ``position`` (rows, 1) is each row's time in such steps.
    """
    span = int(position.max()) + 2
    labels, nodes = np.unique(span * instrument + position.astype(int) + np.arange(2), return_inverse=True)
    kept = np.exp(-np.diff(labels) * step / DRIFT_TIME) * (np.diff(labels // span) == 0)
    fresh = 1 / np.sqrt(1 - np.r_[0, kept] ** 2)
    innovations = sparse.diags_array([fresh, -kept * fresh[1:]], offsets=[0, -1])
    weights = np.c_[1 - position % 1, position % 1]
    return Term(nodes.reshape(weights.shape), weights, innovations, Part.DRIFT + labels // span), labels % span


def _elimination_order(sizes: list[int], knots_of_periods: np.ndarray, knots_of_drifts: np.ndarray) -> np.ndarray:
    """Return an order of the field's values that keeps its factors sparse. ``sizes`` are those of the parts.

    It is nested dissection in time, with the values that last for the whole record at the end. But if those outnumber
    the periods' own values, as with hundreds of sensors, then the periods' values come last.
    """
    used = np.unique(knots_of_drifts)
    by_period, by_drift = used.searchsorted(knots_of_periods), used.searchsorted(knots_of_drifts)
    depth = np.arange(len(used)) & -np.arange(len(used))  # the largest power of 2 that divides a knot's number
    last = 2 * len(used) * (sizes[Part.SYSTEMATIC_GAIN] > sizes[Part.SHARED])
    levels: list[np.ndarray] = [np.full(size, len(used)) for size in sizes]
    times: list[np.ndarray] = [np.zeros(size) for size in sizes]
    levels[Part.DRIFT], times[Part.DRIFT] = depth[by_drift], by_drift
    for part in (Part.RANDOM_GAIN, Part.RANDOM_DIRECTION, Part.SHARED):
        separates = (np.diff(by_period, prepend=-1) > 0) & (part == Part.SHARED)
        levels[part], times[part] = last + np.where(separates, depth[by_period], -1), by_period
    return np.lexsort((np.concatenate(times), np.concatenate(levels)))
