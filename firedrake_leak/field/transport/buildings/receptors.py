"""The paths whose footprints are solved for, and how every other position borrows from them.

Each fixed beam and sensor has its own footprint. A moving instrument has too many positions for that, and so has a
crowd of sensors. A few of those positions become *anchors*, and the rest interpolate between the nearest anchors. Only
the effect of the buildings is interpolated, which varies slowly: the open-ground plume is exact at every position.
"""

import numpy as np
import shapely
from scipy.spatial import KDTree

from ....survey.obstacles import Block
from ....survey.records import FieldSurvey

MOST_POINTS = 80  # sensors and anchors together
SPACING = 0.12  # between anchors, as a share of the distance to the nearest building plus that building's height
VERTICAL = 2.0  # a plume is this many times as wide as it is deep, so a step upward counts as so much longer
NEIGHBOURS = 3
THROUGH_WALL = 1000.0  # m: an anchor behind a wall is worth as little as one that is so far off


class Receptors:
    """The ``paths`` (receptors, 2 ends, 3) for which a survey needs adjoint solves, in the survey's metres."""

    def __init__(self, survey: FieldSurvey, blocks: list[Block]) -> None:
        self._blocks, readings = blocks, survey.readings
        paths, fixed = np.stack([survey.starts, survey.ends], axis=1), np.ones(len(survey.starts), dtype=bool)
        track = np.empty((0, 3))
        if "x" in readings:
            moving = readings["x"].notna().to_numpy()
            track = readings.loc[moving, ["x", "y", "z"]].to_numpy()
            fixed = ~np.isin(np.arange(len(paths)), np.setdiff1d(readings["beam"][moving], readings["beam"][~moving]))
        sensors = fixed & (survey.starts == survey.ends).all(axis=1)
        if sensors.sum() > MOST_POINTS - MOST_POINTS // 4 * bool(len(track)):
            fixed, track = fixed & ~sensors, np.vstack([survey.starts[sensors], track])
        self._anchors = self._choose(track, MOST_POINTS - int((fixed & sensors).sum()))
        self.paths = np.vstack([paths[fixed], np.stack([self._anchors] * 2, axis=1)])
        self._own = np.where(fixed, fixed.cumsum() - 1, -1)

    def shares(self, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the receptors that stand for each path of a table of observations, and their weights.

        ``starts`` has shape (paths, 3), with the survey's beams first. Both results have shape (paths, `NEIGHBOURS`).
        """
        own = np.r_[self._own, np.full(len(starts) - len(self._own), -1)]
        receptors, weights = np.zeros((len(own), NEIGHBOURS), dtype=int), np.zeros((len(own), NEIGHBOURS))
        receptors[own >= 0, 0], weights[own >= 0, 0] = own[own >= 0], 1
        if len(self._anchors) and (own < 0).any():
            points, count = starts[own < 0], min(NEIGHBOURS, len(self._anchors))
            tree = KDTree(self._anchors * [1, 1, VERTICAL])
            distances, nearest = tree.query(points * [1, 1, VERTICAL], k=range(1, count + 1))
            receptors[own < 0, :count] = len(self.paths) - len(self._anchors) + nearest
            hidden = self._hidden(points, self._anchors[nearest])
            weights[own < 0, :count] = _kriging_weights(tree.data[nearest], distances, THROUGH_WALL * hidden)
        return receptors, weights

    def _choose(self, points: np.ndarray, most: int) -> np.ndarray:
        """Take each point in turn that is not near an earlier anchor, so that a growing track keeps its anchors."""
        places, scaled = shapely.points(points[:, :2]), points * [1, 1, VERTICAL]
        spacing = SPACING * np.min([polygon.distance(places) + height for polygon, height in self._blocks], axis=0)
        while True:
            anchors, uncovered = list[int](), np.arange(len(points))
            while len(uncovered) and len(anchors) < most:
                anchors.append(uncovered[0])
                distances = np.linalg.norm(scaled[uncovered] - scaled[anchors[-1]], axis=1)
                uncovered = uncovered[distances > spacing[uncovered]]
            if not len(uncovered):
                return points[anchors]
            spacing *= 1.25

    def _hidden(self, points: np.ndarray, anchors: np.ndarray) -> np.ndarray:
        """Whether a building stands between each of the points (n, 3) and each of its anchors (n, k, 3)."""
        ends = np.stack(np.broadcast_arrays(points[:, None], anchors), axis=2).reshape(-1, 2, 3)
        tree = shapely.STRtree([block.polygon for block in self._blocks])
        line, block = tree.query(shapely.linestrings(ends[..., :2]), predicate="crosses")
        low = ends[line, :, 2].mean(axis=1) < np.array([each.height for each in self._blocks])[block]
        return np.isin(np.arange(len(ends)), line[low]).reshape(anchors.shape[:2])


class ReceptorsOfRows:
    """Averages of the receptors' footprints over the wind directions, for some rows of a table of observations.

    Parameters
    ----------
    receptors, shares
        What `Receptors.shares` gives for each row's path, with shape (rows, `NEIGHBOURS`).
    line
        For each row, its line in the table of the directions' weights.
    """

    def __init__(self, receptors: np.ndarray, shares: np.ndarray, line: np.ndarray) -> None:
        # There is one term for each row and each receptor that it uses. Sorted by receptor, they are matrix products.
        row, neighbour = np.nonzero(shares)
        order = np.argsort(receptors[row, neighbour], kind="stable")
        row, neighbour, self._terms = row[order], neighbour[order], len(order)
        used, firsts, counts = np.unique(receptors[row, neighbour], return_index=True, return_counts=True)
        spans = [slice(first, first + count) for first, count in zip(firsts, counts, strict=True)]
        self._groups = [(each, span, _as_slice(line[row[span]])) for each, span in zip(used, spans, strict=True)]
        self._shares = shares[:, : neighbour.max(initial=0) + 1].T.astype(np.float32)
        self._term_of = np.zeros(self._shares.shape, dtype=int)
        self._term_of[neighbour, row] = np.arange(self._terms)

    def means(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return the means (..., rows) of values (receptors, ..., directions), with weights (lines, directions)."""
        flat = np.ascontiguousarray(values).reshape(len(values), -1, values.shape[-1])
        terms = np.empty((flat.shape[1], self._terms), values.dtype)
        for receptor, span, lines in self._groups:
            np.matmul(flat[receptor], weights[lines].T, out=terms[:, span])
        means = terms.take(self._term_of, axis=1)
        means = means[:, 0] if len(self._shares) == 1 else (means * self._shares).sum(axis=1)
        return means.reshape(*values.shape[1:-1], self._shares.shape[1])


def _kriging_weights(anchors: np.ndarray, distances: np.ndarray, nuggets: np.ndarray) -> np.ndarray:
    """The weights (n, k) of ordinary kriging with a linear variogram, which along a track is linear interpolation.

    ``anchors`` has shape (n, k, 3). ``distances`` from each point, and ``nuggets``, have shape (n, k). No weight is
    left negative.
    """
    count = distances.shape[1]
    system = np.ones((len(distances), count + 1, count + 1))
    system[:, :count, :count] = np.linalg.norm(anchors[:, None] - anchors[:, :, None], axis=3)
    system[:, range(count), range(count)], system[:, count, count] = -nuggets, 0
    weights = np.linalg.solve(system, np.c_[distances, np.ones(len(distances))][..., None])[:, :count, 0].clip(min=0)
    return weights / weights.sum(axis=1, keepdims=True)


def _as_slice(indices: np.ndarray) -> slice | np.ndarray:
    """The same indices, as a slice if they are consecutive, which spares a copy."""
    return slice(indices[0], indices[-1] + 1) if (np.diff(indices) == 1).all() else indices
