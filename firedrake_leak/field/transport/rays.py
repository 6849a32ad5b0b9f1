"""Beams as a leak sees them: how much of each lies at each distance, bearing and height."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ...fem.cells import midpoints
from .plume import DIRECTIONS

INNERMOST = 0.25  # m: no leak is a point on a smaller scale
RING_STEP = 0.15  # in log distance
LEVEL_STEP = 0.15  # in log(height + LEVEL_SHIFT), along a sloping beam
LEVEL_SHIFT = 0.5  # m
PIECE = 0.08  # the length of a piece of beam, as a share of its distance from the leak
SHORTEST = 1e-3  # m: a point sensor is a beam of this length
BATCH = 4096  # pairs of leak and beam that are cut at once, which bounds the memory


class PolarGrid:
    """Rings out to ``reach`` by `DIRECTIONS` bearings, on which distance times concentration is bilinear."""

    def __init__(self, reach: float) -> None:
        self.radii = INNERMOST * np.exp(RING_STEP * np.arange(np.log(reach / INNERMOST) / RING_STEP + 2))
        self.shape = (len(self.radii), DIRECTIONS)
        self.size = len(self.radii) * DIRECTIONS

    def stencil(self, distances: np.ndarray, bearings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The grid points (n, 4) and their weights that give the concentration. Bearings are in radians."""
        outward = np.clip(np.log(distances / INNERMOST) / RING_STEP, 0, len(self.radii) - 1.001)
        ring = outward.astype(np.int32)
        sector, turned = sectors(bearings)
        inner, following = ring * DIRECTIONS + sector, ring * DIRECTIONS + (sector + 1) % DIRECTIONS
        far = (outward - ring) / distances
        near = 1 / distances - far
        weights = near - near * turned, near * turned, far - far * turned, far * turned
        return np.stack([inner, following, inner + DIRECTIONS, following + DIRECTIONS], -1), np.stack(weights, -1)


def sectors(angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The last of the `DIRECTIONS` before each angle, and the share of the way on to the next."""
    steps = angles * (DIRECTIONS / (2 * np.pi))
    whole = np.floor(steps)
    return whole.astype(np.int32) % DIRECTIONS, steps - whole


class Rays:
    """The quadrature of path averages on a `PolarGrid` round a leak.

    A level beam reads one horizontal slice of the plume. A sloping one reads several, and interpolates between them.

    Parameters
    ----------
    starts, ends
        With shape (beams, 3).

    Attributes
    ----------
    heights, owners
        For each slice, its height and its beam.
    first
        For each beam, its first slice.
    """

    def __init__(self, starts: np.ndarray, ends: np.ndarray, grid: PolarGrid) -> None:
        self.grid = grid
        self._starts, paths = starts[:, :2] @ [1, 1j], (ends - starts)[:, :2] @ [1, 1j]
        self._lengths, self._headings = np.maximum(abs(paths), SHORTEST), np.angle(paths)
        self._shifted = np.c_[starts[:, 2], ends[:, 2]] + LEVEL_SHIFT
        self._climbs = np.log(self._shifted[:, 1] / self._shifted[:, 0])
        self._counts = 1 + np.ceil(abs(self._climbs) / LEVEL_STEP).astype(int)
        levels = [np.geomspace(a, b, count) for (a, b), count in zip(self._shifted, self._counts, strict=True)]
        self.heights = np.maximum(np.concatenate(levels) - LEVEL_SHIFT, 0)
        self.owners = np.repeat(np.arange(len(starts)), self._counts)
        self.first = np.cumsum(self._counts) - self._counts

    def matrix(self, points: np.ndarray, blur: float, share: tuple[int, int] = (0, 1)) -> sparse.csr_array:
        """The matrix from the plume on (slices, rings, bearings) to the summed path averages of a leak at each point.

        Parameters
        ----------
        blur
            No piece of a beam counts as nearer than this.
        share
            ``(i, n)`` keeps the pieces that lie downwind in every n-th direction from the i-th.
        """
        step = max(BATCH // len(self._starts), 1)
        blur = max(blur, INNERMOST)
        parts = [self._rows(points[i : i + step] @ [1, 1j], blur, share) for i in range(0, len(points), step)]
        return parts[0] if len(parts) == 1 else sparse.vstack(parts, format="csr")

    def _rows(self, points: np.ndarray, blur: float, share: tuple[int, int]) -> sparse.csr_array:
        # In the beam's own frame it starts at `start`. Steps that are even in u, where the distance along the beam
        # is ``gap sinh(u)``, are in proportion to the distance from the leak, ``gap cosh(u)``.
        start = (self._starts - points[:, None]) * np.exp(-1j * self._headings)
        gap = np.hypot(start.imag, blur)
        first, last = np.arcsinh(start.real / gap), np.arcsinh((start.real + self._lengths) / gap)
        counts = np.maximum(np.ceil((last - first) / PIECE).astype(int), 2 * self._counts - 1).ravel()
        start, gap, first, span = start.ravel(), gap.ravel(), first.ravel(), (last - first).ravel()
        step, (pair, middles) = span / counts, midpoints(counts)
        along = gap[pair] * np.sinh(first[pair] + span[pair] * middles)
        bearings = np.arctan2(start.imag[pair], along) + np.tile(self._headings, len(points))[pair]
        if share[1] > 1:
            mine = np.flatnonzero(sectors(bearings)[0] % share[1] == share[0])
            pair, along, bearings = pair[mine], along[mine], bearings[mine]

        row, beam = np.divmod(pair, len(self._starts))
        distances = np.sqrt(along**2 + gap[pair] ** 2)
        columns, weights = self.grid.stencil(distances, bearings)
        weights *= (distances * step[pair] / self._lengths[beam])[:, None]
        columns += (self.first * self.grid.size).astype(np.int32)[beam, None]
        if self._climbs.any():
            columns, weights = self._between_slices(columns, weights, beam, along - start.real[pair])
        bounds = (np.searchsorted(row, np.arange(len(points) + 1)) * weights.shape[1]).astype(np.int32)
        shape = len(points), len(self.heights) * self.grid.size
        rows = sparse.csr_array((weights.ravel(), columns.ravel(), bounds), shape=shape)
        rows.sum_duplicates()
        return rows

    def _between_slices(
        self, columns: np.ndarray, weights: np.ndarray, beam: np.ndarray, travelled: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Share each piece between the slices on either side of it."""
        climbs, gaps = self._climbs[beam], self._counts[beam] - 1
        climbed = np.log1p(np.expm1(climbs) * travelled / self._lengths[beam])
        level = gaps * np.divide(climbed, climbs, out=np.zeros_like(climbs), where=climbs != 0)
        before = level.astype(np.int32)
        after, share = np.minimum(before + 1, gaps).astype(np.int32), (level - before)[:, None]
        return (
            np.hstack([columns + self.grid.size * before[:, None], columns + self.grid.size * after[:, None]]),
            np.hstack([weights * (1 - share), weights * share]),
        )
