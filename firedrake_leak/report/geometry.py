"""Where things are on a site, seen from above."""

import numpy as np
import shapely
from numpy.typing import NDArray

from ..arrays import Array
from ..result import DetectionLimit, Leak, Site

COMPASS = ("north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west")


def is_moving(site: Site) -> NDArray[np.bool_]:
    """For each beam, whether it is an instrument that moves."""
    return np.isin(site.beam_names, [track.beam for track in site.tracks])


def is_standing(site: Site) -> NDArray[np.bool_]:
    """For each beam, whether someone on the site would find an instrument there at the end of the record."""
    return ~is_moving(site) & ~np.isin(site.beam_names, site.out_of_service)


def is_sensor(site: Site) -> NDArray[np.bool_]:
    """For each beam, whether it is a point sensor that stays in one place."""
    return np.asarray((site.starts == site.ends).all(axis=1) & ~is_moving(site))


def search_outline(site: Site) -> Array:
    """The corners (n, 2) of the search area, in order."""
    (left, right), (bottom, top) = site.x, site.y
    return np.array(site.boundary or [(left, bottom), (right, bottom), (right, top), (left, top)], dtype=float)


def site_size(site: Site) -> float:
    """The longer side of the search area."""
    return max(site.x[1] - site.x[0], site.y[1] - site.y[0])


def area_shares(site: Site, limit: DetectionLimit) -> NDArray[np.float64]:
    """The share of the search area that lies nearest to each point of a grid, which need not be even."""
    widths, heights = (
        np.diff(np.r_[low, np.clip((axis[1:] + axis[:-1]) / 2, low, high), high]) / (high - low)
        for axis, (low, high) in ((limit.x, site.x), (limit.y, site.y))
    )
    shares, (x, y) = np.outer(heights, widths), np.meshgrid(limit.x, limit.y)
    inside = shares * shapely.intersects_xy(shapely.Polygon(site.boundary), x, y) if site.boundary else shares.copy()
    for building in site.buildings:  # no leak is sought in one, unless on its roof, which then has a limit
        inside[shapely.intersects_xy(shapely.Polygon(building.outline), x, y) & np.isnan(limit.rate)] = 0
    return inside / inside.sum() if inside.any() else shares


def nearest_beam(site: Site, leak: Leak) -> tuple[int, float, float]:
    """The beam or sensor that passes closest to a leak, and how far east and north of it the leak lies.

    A track is no landmark, and nor is the place that an instrument has left. They serve only if there is no other.
    """
    along = (site.ends - site.starts)[:, :2]
    from_start = np.array([leak.x, leak.y]) - site.starts[:, :2]
    length_squared = np.maximum((along**2).sum(axis=1), np.finfo(float).tiny)
    fraction = np.clip((from_start * along).sum(axis=1) / length_squared, 0, 1)
    offsets = from_start - fraction[:, None] * along
    for track in site.tracks:
        from_track = np.column_stack([leak.x - track.x, leak.y - track.y])
        offsets[site.beam_names.index(track.beam)] = from_track[np.hypot(*from_track.T).argmin()]
    beam = int(np.lexsort((np.hypot(*offsets.T), ~is_standing(site)))[0])
    return beam, float(offsets[beam, 0]), float(offsets[beam, 1])


def nearest_wall(site: Site, leak: Leak) -> tuple[str, float, float] | None:
    """The name of the building that is closest to a leak, and how far east and north of its outline the leak lies."""
    if not site.buildings:
        return None
    outlines = [shapely.Polygon(building.outline) for building in site.buildings]
    offsets = np.diff([shapely.shortest_line(each, shapely.Point(leak.x, leak.y)).coords for each in outlines], axis=1)
    nearest = int(np.linalg.norm(offsets[:, 0], axis=1).argmin())
    return site.buildings[nearest].name, float(offsets[nearest, 0, 0]), float(offsets[nearest, 0, 1])


def sector(east: float | NDArray, north: float | NDArray, count: int) -> NDArray[np.int_]:
    """Which of ``count`` equal sectors a vector points into, counting clockwise from the one centred on north."""
    return np.rint(np.arctan2(east, north) * count / (2 * np.pi)).astype(int) % count


def compass_point(east: float, north: float) -> str:
    """The direction of a vector, such as "north-east"."""
    return COMPASS[int(sector(east, north, len(COMPASS)))]
