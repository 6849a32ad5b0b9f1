"""Where sources are sought: the search area, the ground round it, and the prior probability of each place."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import shapely

from ..result import Leak
from ..survey.records import Equipment, FieldSurvey
from .sources import Source

GRADING = 0.5  # the grid's cells double in size at this share of the instruments' extent beyond them
HEIGHT_STEP, MOST_HEIGHTS = 2.0, 3  # m between the heights that a scan tries, and how many
BEYOND = 2.0  # sources off the site are sought up to so many diagonals from it
BEARINGS, RINGS = 32, np.array([1.25, 2.0, 4.0])  # the scan off the site: its rings are these multiples of the area
AT_LIKELY_PLACE = 0.9  # the prior probability that a leak is at listed equipment, or where one was before


class SearchArea:
    """The places where a leak can be, with a grid of about so many ``nodes`` that is finest among the instruments.

    Parameters
    ----------
    allowed
        The transport's word on where a source can be.
    known
        Leaks that were found earlier, and may return.

    Attributes
    ----------
    bounds, sides
        The lower and upper corners (2, 3) of its bounding box, and their difference, in metres.
    likely
        The equipment, and then the known leaks as equipment with no name.
    axes, heights, grid
        The grid's lines along x, y and the height; and its nodes, with shape (heights, x, y, 3).
    """

    def __init__(
        self, survey: FieldSurvey, allowed: Callable[[np.ndarray], np.ndarray], nodes: int, known: Sequence[Leak] = ()
    ) -> None:
        self.bounds = np.transpose([survey.x, survey.y, survey.height_range or (survey.height, survey.height)])
        self.sides, self._allowed = np.ptp(self.bounds, axis=0), allowed
        self.diagonal, self.centre = float(np.linalg.norm(self.sides[:2])), self.bounds.mean(axis=0)
        self._outline = (
            shapely.Polygon(survey.boundary) if survey.boundary else shapely.box(*self.bounds[:, :2].ravel())
        )
        self._instruments = np.r_[survey.starts, survey.ends][:, :2]
        earlier = (Equipment("", leak.x, leak.y, np.nan, leak.position_radius or self.diagonal) for leak in known)
        self.likely = (*survey.equipment, *earlier)
        count = int(np.clip(round(self.sides[2] / HEIGHT_STEP), 1, MOST_HEIGHTS))
        self.axes, self.heights = (
            self.lines(nodes),
            self.bounds[0, 2] + self.sides[2] * (np.arange(count) + 0.5) / count,
        )
        self.grid = np.stack(np.meshgrid(self.heights, *self.axes, indexing="ij"), axis=-1)[..., [1, 2, 0]]

    def lines(self, nodes: int) -> list[np.ndarray]:
        """Return the x and y of a grid of about so many nodes, whose cells grow away from the instruments."""
        extent = max(np.ptp(self._instruments, axis=0).max(), self.sides.max() / 20)
        places = np.linspace(self.bounds[0, :2], self.bounds[1, :2], 201)
        beyond = abs(places - np.clip(places, self._instruments.min(axis=0), self._instruments.max(axis=0)))
        density = 1 / (1 + (beyond[1:] + beyond[:-1]) / (2 * GRADING * extent))
        stretched = np.cumsum(np.r_[[[0, 0]], density * np.diff(places, axis=0)], axis=0)
        counts = np.clip(np.round(stretched[-1] * np.sqrt(nodes / stretched[-1].prod())), 3, nodes // 3).astype(int)
        return [
            np.interp(np.linspace(0, s[-1], n), s, x) for s, x, n in zip(stretched.T, places.T, counts, strict=True)
        ]

    @cached_property
    def rings(self) -> np.ndarray:
        """The places that a scan tries off the site, with shape (rings, bearings, 3)."""
        angles = 2 * np.pi * np.arange(BEARINGS) / BEARINGS
        square = np.c_[np.cos(angles), np.sin(angles), 0 * angles]
        return self.centre + RINGS[:, None, None] * square / abs(square).max(axis=1, keepdims=True) * self.sides / 2

    @cached_property
    def inside(self) -> np.ndarray:
        """Whether a leak can be at each node of the grid."""
        return self.contains(self.grid.reshape(-1, 3)).reshape(self.grid.shape[:-1])

    def contains(self, places: np.ndarray) -> np.ndarray:
        """Return whether a leak can be at each of these places (n, 3)."""
        in_range = (self.bounds[0, 2] <= places[:, 2]) & (places[:, 2] <= self.bounds[1, 2])
        return in_range & shapely.intersects_xy(self._outline, *places[:, :2].T) & self._allowed(places)

    def clamp(self, places: np.ndarray) -> np.ndarray:
        """Return these places (n, 3), each moved towards the nearest free node until a leak can be there."""
        places = np.clip(places, *self.bounds)
        for row in np.flatnonzero(~self.contains(places)):
            free = self.grid[self.inside]
            way = np.linspace(places[row], free[np.linalg.norm(free - places[row], axis=1).argmin()], 33)
            places[row] = way[self.contains(way).argmax()]
        return places

    def limits(self, source: Source) -> np.ndarray:
        """Return the corners (2, 3) of the box in which a source is fitted. Off the site, it keeps to its own side."""
        if source.kind == "leak":
            return self.bounds
        limits = self.bounds + BEYOND * self.diagonal * np.outer([-1, 1], [1, 1, 0])
        limits[:, 2], offsets = source.place[2], (source.place - self.centre)[:2] / self.sides[:2]
        axis = abs(offsets).argmax()
        side = int(offsets[axis] > 0)
        limits[1 - side, axis] = self.bounds[side, axis]
        return limits

    def density_outside(self, place: np.ndarray) -> float:
        """Return the prior density of a source off the site, in 1/m².

        At the edge it is the mean density inside, and it falls with the cube of the distance from the area's centre.
        """
        return float(
            np.max(abs(place - self.centre)[:2] / (self.sides[:2] / 2), initial=1.0) ** -3 / self._outline.area
        )

    def prior_densities(self, places: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        """Return the prior density of a leak, in 1/m², with shape (places, likely places + 1).

        There is a column for each likely place, and a last one for anywhere else. The places are blurred by a normal
        error with this ``covariance`` (3, 3), in m².
        """
        columns = []
        for item in self.likely:
            spread = covariance[:2, :2] + (item.radius / 2) ** 2 * np.eye(2)
            gaps = places[:, :2] - [item.x, item.y]
            squares = (gaps @ np.linalg.inv(spread) * gaps).sum(axis=1)
            density = np.exp(-squares / 2) / (2 * np.pi * np.sqrt(np.linalg.det(spread)))
            if self.sides[2] > 0 and np.isfinite(item.z):  # relative to its mean over the range of heights
                heights = np.r_[places[:, 2], np.linspace(self.bounds[0, 2], self.bounds[1, 2], 20)]
                shape = np.exp(-((heights - item.z) ** 2) / (2 * (covariance[2, 2] + 1))) + 1e-9
                density *= shape[:-20] / shape[-20:].mean()
            columns.append(AT_LIKELY_PLACE / len(self.likely) * density)
        elsewhere = (1 - AT_LIKELY_PLACE * bool(self.likely)) / self._outline.area
        return np.transpose([*columns, np.full(len(places), elsewhere)])
