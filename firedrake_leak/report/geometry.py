"""Where things are on a site, seen from above."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ..result import DetectionLimit, Leak, Site

COMPASS = ("north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west")


def is_sensor(site: Site) -> NDArray[np.bool_]:
    """For each beam, whether its ends coincide, which makes it a point sensor."""
    return np.asarray((site.starts == site.ends).all(axis=1))


def site_size(site: Site) -> float:
    """The longer side of the search area."""
    return max(site.x[1] - site.x[0], site.y[1] - site.y[0])


def area_shares(site: Site, limit: DetectionLimit) -> NDArray[np.float64]:
    """The share of the search area that lies nearest to each point of a grid, which need not be even."""
    widths, heights = (
        np.diff(np.r_[low, np.clip((axis[1:] + axis[:-1]) / 2, low, high), high]) / (high - low)
        for axis, (low, high) in ((limit.x, site.x), (limit.y, site.y))
    )
    return np.outer(heights, widths)


def nearest_beam(site: Site, leak: Leak) -> tuple[int, float, float]:
    """The beam or sensor that passes closest to a leak, and how far east and north of it the leak lies."""
    along = (site.ends - site.starts)[:, :2]
    from_start = np.array([leak.x, leak.y]) - site.starts[:, :2]
    length_squared = np.maximum((along**2).sum(axis=1), np.finfo(float).tiny)
    fraction = np.clip((from_start * along).sum(axis=1) / length_squared, 0, 1)
    offsets = from_start - fraction[:, None] * along
    beam = int(np.argmin(np.hypot(*offsets.T)))
    return beam, float(offsets[beam, 0]), float(offsets[beam, 1])


def sector(east: float | NDArray, north: float | NDArray, count: int) -> NDArray[np.int_]:
    """Which of ``count`` equal sectors a vector points into, counting clockwise from the one centred on north."""
    return np.rint(np.arctan2(east, north) * count / (2 * np.pi)).astype(int) % count


def compass_point(east: float, north: float) -> str:
    """The direction of a vector, such as "north-east"."""
    return COMPASS[int(sector(east, north, len(COMPASS)))]
