"""Readings along an axis from which long pauses are cut, so that an hour's record shows beside a gap of days."""

import numpy as np

from ..arrays import Array
from ..result import Fit

PAUSE = 20  # usual steps; a longer wait is cut out of the axis
PAUSE_WIDTH = 0.015  # what is left of one, as a share of the time recorded
ALL_PAUSES_WIDTH = 0.25  # and at most of them all
BREAK = 3.5  # usual steps; the model's line is not drawn across a longer wait
LABEL_WIDTH = 0.16  # of the axis


class Timeline:
    """Positions from 0 to 1 for the times of a fit.

    Attributes
    ----------
    positions
        One for each time.
    pauses
        The start and end position of each pause, shape (p, 2).
    """

    def __init__(self, fit: Fit) -> None:
        self.fit = fit
        read = np.isfinite(fit.measured)
        usual = max((_usual_step(fit.times[column]) for column in read.T), default=0.0)
        steps = np.diff(fit.times)
        paused = steps > PAUSE * usual if usual else np.zeros(len(steps), dtype=bool)
        recorded = steps[~paused].sum()
        steps[paused] = recorded * min(PAUSE_WIDTH, ALL_PAUSES_WIDTH / max(1, paused.sum()))
        self.positions = np.append(0, np.cumsum(steps)) / (steps.sum() or 1)
        self._resumed = np.flatnonzero(paused) + 1
        self.pauses = self.positions[np.transpose([self._resumed - 1, self._resumed])]

    def ticks(self) -> list[tuple[float, float]]:
        """Positions and times to label: first where recording starts or resumes, then evenly where there is room."""
        even = np.searchsorted(self.positions, np.linspace(0, 1, 26)[:-1]).clip(max=len(self.positions) - 1)
        chosen: dict[float, float] = {}
        for index in (0, *self._resumed, *even):
            position = float(self.positions[index])
            if position <= 1 - LABEL_WIDTH / 1.5 and all(abs(position - other) >= LABEL_WIDTH for other in chosen):
                chosen[position] = float(self.fit.times[index])
        return sorted(chosen.items())

    def series(self, beam: int, most: int | None = None) -> tuple[Array, Array, Array]:
        """A beam's positions, measured and modelled values, with a row of NaN wherever the line should break.

        More than ``most`` readings are averaged over that many equal parts of the axis.
        """
        rows = np.transpose([self.positions, self.fit.measured[:, beam], self.fit.modelled[:, beam]])
        rows = rows[np.isfinite(rows[:, 1])]
        if most is not None and len(rows) > most:
            _, first, counts = np.unique(
                np.minimum(rows[:, 0] * most, most - 1).astype(int), return_index=True, return_counts=True
            )
            rows = np.add.reduceat(rows, first) / counts[:, None]
        waited = np.diff(rows[:, 0]) > BREAK * _usual_step(rows[:, 0])
        paused = np.diff(np.searchsorted(self.pauses.mean(axis=1), rows[:, 0])) > 0
        positions, measured, modelled = np.insert(rows, np.flatnonzero(waited | paused) + 1, np.nan, axis=0).T
        return positions, measured, modelled


def _usual_step(times: Array) -> float:
    return float(np.median(np.diff(times))) if len(times) > 1 else 0.0
