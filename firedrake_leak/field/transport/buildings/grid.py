"""The grids on which the wind and the gas are computed: one for each wind direction, all with the same topology.

A grid is turned so that its x axis points downwind, which leaves next to no numerical diffusion across the wind. It is
a tensor product of three axes, whose cells are small at the buildings and grow geometrically away from them. Buildings
are not meshed: each cell has the share of its volume that is open to the air.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import product

import numpy as np
import shapely

from ....survey.obstacles import Block

DIRECTIONS = 48
HEADINGS = 2 * np.pi * np.arange(DIRECTIONS) / DIRECTIONS  # the way the air moves, anticlockwise from east

FINE, FAIR = 10.0, 4.0  # cells along a building's scale: where the site is small, and the fewest that are aimed for
COARSEST = 1.5  # and the fewest with which a building still has a cavity
LAYERS_PER_HEIGHT = 6.0
GROWTH = 0.25  # a cell is larger than those at a building by this share of its distance from that building
USUAL_COLUMNS, MOST_COLUMNS = 3_600, 20_000  # columns of cells: to reach `FINE`, and to reach `FAIR`
SMALLEST_CELL = 0.1  # m
SAMPLES = 3  # along each horizontal side of a cell, to find its open share
CLOSED = 0.1  # a cell with a smaller open share is solid
CORNERS = np.array(list(product((0, 1), repeat=3))).T  # of a cube, with shape (3, 8)


def building_scale(height: float, width: float) -> float:
    """Wilson's (1979) length R = min(H, W)^⅔ max(H, W)^⅓, with which the flow round a building scales, in metres."""
    return float(min(height, width) ** (2 / 3) * max(height, width) ** (1 / 3))


class Grid:
    """The grid of one wind direction.

    Attributes
    ----------
    heading
        The direction of its x axis, in radians anticlockwise from east.
    edges, centres
        Of the cells along x, y and z, in metres from the middle of the buildings.
    blocks
        The buildings, in these coordinates.
    """

    def __init__(self, heading: float, edges: Sequence[np.ndarray], blocks: Sequence[Block]) -> None:
        self.heading, self.edges, self.blocks = heading, tuple(edges), blocks
        self.centres = tuple((axis[1:] + axis[:-1]) / 2 for axis in edges)
        self.shape = tuple(len(axis) for axis in self.centres)

    def samples(self, axis: int) -> np.ndarray:
        """`SAMPLES` evenly spaced coordinates inside each cell along an axis, in rising order."""
        edges = self.edges[axis]
        return (edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(SAMPLES) + 0.5) / SAMPLES).ravel()

    def open_shares(self) -> np.ndarray:
        """The share (x, y, z) of each cell's volume that lies outside the buildings."""
        x, y, z = self.samples(0), self.samples(1), self.edges[2]
        roofs = np.zeros((len(x), len(y)))
        for polygon, height in self.blocks:
            i, j = (slice(*np.searchsorted(axis, polygon.bounds[at::2])) for at, axis in enumerate((x, y)))
            roofs[i, j] = np.maximum(roofs[i, j], height * shapely.contains_xy(polygon, x[i, None], y[None, j]))
        shares = np.clip((z[1:] - roofs[..., None]) / np.diff(z), 0, 1)
        shares = shares.reshape(self.shape[0], SAMPLES, self.shape[1], SAMPLES, -1).mean(axis=(1, 3))
        return np.where(shares < CLOSED, 0, shares)


class Interpolation:
    """Trilinear interpolation between the centres of cells, on several grids of one shape at once."""

    def __init__(self, grids: Sequence[Grid]) -> None:
        self._turns = np.exp(-1j * np.array([grid.heading for grid in grids]))
        # Each grid's axis is shifted clear of the last one's, so that one sorted search serves them all.
        self._shifts = 4 * max(abs(axis).max() for axis in grids[0].edges) * np.arange(len(grids))
        self._axes = [np.array([grid.centres[axis] for grid in grids]) + self._shifts[:, None] for axis in range(3)]

    def stencil(self, points: np.ndarray, derivatives: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Return the eight cells round each point on each grid, and their weights.

        ``points`` (n, 3) are in metres east, north and up from the middle. Values are constant beyond the outermost
        centres.

        Returns
        -------
        cells
            Indices into a flattened grid, with shape (n, grids, 8).
        weights
            Shape (n, grids, 1, 8); or (n, grids, 4, 8), with their derivatives towards east, north and up.
        """
        turned = (points[:, :1] + 1j * points[:, 1:2]) * self._turns
        cells, hats, slopes = np.zeros(1, dtype=int), [], []
        for axis, given, upper in zip(self._axes, (turned.real, turned.imag, points[:, 2:]), CORNERS, strict=True):
            shifted, centres, first = given + self._shifts, axis.ravel(), axis.shape[1] * np.arange(len(axis))
            held = np.clip(shifted, axis[:, 0], axis[:, -1])
            below = np.maximum(centres.searchsorted(held) - 1, first)
            gap = centres[below + 1] - centres[below]
            share = ((held - centres[below]) / gap)[..., None]
            cells = cells * axis.shape[1] + (below - first)[..., None] + upper
            hats.append(np.where(upper, share, 1 - share))
            slopes.append(((held == shifted) / gap)[..., None] * (2 * upper - 1) if derivatives else share)
        weights = [hats[0] * hats[1] * hats[2]]
        if derivatives:
            level = (slopes[0] * hats[1] + 1j * hats[0] * slopes[1]) * hats[2] / self._turns[:, None]
            weights += [level.real, level.imag, hats[0] * hats[1] * slopes[2]]
        return cells, np.stack(weights, axis=2)


class Grids:
    """The grids of a site, for each of the `HEADINGS`.

    Parameters
    ----------
    blocks
        The buildings, in metres from their middle.
    half_width, top
        The grids reach so far from the middle on every side, and so high, in metres.
    refinement
        All cells are this many times smaller than usual, along each axis.
    """

    def __init__(self, blocks: Sequence[Block], half_width: float, top: float, refinement: float = 1.0) -> None:
        self.blocks, self.half_width, self.top, self.refinement = blocks, half_width, top, refinement
        self._corners = [shapely.get_coordinates(block.polygon) @ [1, 1j] for block in blocks]
        self.radius = float(max(abs(corners).max() for corners in self._corners))
        scales = np.array([building_scale(height, np.sqrt(polygon.area)) for polygon, height in blocks])
        self._scales = np.maximum(scales, scales.max() / 2)  # a hut beside a hall does not earn cells of its own size
        self._grids: dict[int, Grid] = {}

    def __getitem__(self, direction: int) -> Grid:
        if direction not in self._grids:
            heading, (_, counts) = HEADINGS[direction], self._resolution
            spans = self._cell_counts(heading, self.cells_per_building)
            edges = [_equal_steps(self._line, span, count) for span, count in zip(spans, counts, strict=True)]
            cos, sin = np.cos(heading), np.sin(heading)
            turn = np.array([[cos, -sin], [sin, cos]])
            turned = [Block(shapely.transform(each, lambda xy: xy @ turn), height) for each, height in self.blocks]
            self._grids[direction] = Grid(heading, [*edges, self.levels], turned)
        return self._grids[direction]

    @property
    def cells_per_building(self) -> float:
        """How many cells span the scale of a large building, before any refinement."""
        return self._resolution[0]

    @cached_property
    def levels(self) -> np.ndarray:
        """The edges of the layers, in metres. Layers are thinnest at the ground and at the roofs, which are edges."""
        roofs = np.unique([block.height for block in self.blocks])
        steps = np.maximum(np.maximum(roofs, roofs[-1] / 2) / LAYERS_PER_HEIGHT, 2 * SMALLEST_CELL)[:, None]
        z = np.r_[0, np.geomspace(SMALLEST_CELL / 10, self.top, 1000)]
        to_surface = np.minimum(abs(z - roofs[:, None]), z)
        sizes = steps / 2 + 1.4 * GROWTH * to_surface
        counts = _running_count(z, np.where(z < roofs[:, None], np.minimum(sizes, steps), sizes).min(axis=0))
        edges = _equal_steps(z, counts, int(np.ceil(counts[-1] * self.refinement)))
        for roof in roofs:
            if 0 < (nearest := abs(edges - roof).argmin()) < len(edges) - 1:
                edges[nearest] = roof
        return edges

    @cached_property
    def _line(self) -> np.ndarray:
        """Coordinates along a horizontal axis, close enough together to integrate the density of cells."""
        stretched = np.linspace(-1, 1, 1201) * np.arcsinh(self.half_width / self.radius)
        return self.radius * np.sinh(stretched)

    @cached_property
    def _resolution(self) -> tuple[float, np.ndarray]:
        """The most cells to a building that the budget allows, and the numbers of cells along x and y."""
        cells = FINE
        while cells >= COARSEST:
            spans = [[span[-1] for span in self._cell_counts(heading, cells)] for heading in HEADINGS]
            counts = np.mean(spans, axis=0)
            if counts.prod() <= (USUAL_COLUMNS if cells > FAIR else MOST_COLUMNS):
                return cells, np.ceil(counts * self.refinement).astype(int)
            cells = max(cells / 1.2, FAIR) if cells > FAIR else cells / 1.2
        raise ValueError(
            f"the {len(self.blocks)} buildings are too small, and spread too widely, for one mesh; list only those "
            "near the search area and the instruments, or survey the site in parts"
        )

    def _cell_counts(self, heading: float, cells: float) -> list[np.ndarray]:
        """The number of cells up to each point of `_line`, along x and along y, with so many to a building."""
        turned = [corners * np.exp(-1j * heading) for corners in self._corners]
        scales, counts = self._scales[:, None], []
        for part, after in ((np.real, 0.8), (np.imag, 0.1)):  # the small cells go on into the cavity
            low, high = np.array([[part(each).min(), part(each).max()] for each in turned]).T[..., None]
            outside = np.maximum(np.maximum(low - 0.1 * scales - self._line, self._line - high - after * scales), 0)
            sizes = np.maximum(scales / cells, SMALLEST_CELL) + GROWTH * outside
            counts.append(_running_count(self._line, sizes.min(axis=0)))
        return counts


def _running_count(coordinates: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """How many cells of these local sizes fit up to each coordinate."""
    return np.r_[0, np.cumsum(np.diff(coordinates) * 2 / (sizes[1:] + sizes[:-1]))]


def _equal_steps(coordinates: np.ndarray, counts: np.ndarray, cells: int) -> np.ndarray:
    """The edges of so many cells, each of which takes an equal step in the running count."""
    return np.interp(np.linspace(0, counts[-1], cells + 1), counts, coordinates)
