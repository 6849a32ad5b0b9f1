"""The places at which leaks are tried: a sample of where they are likely, and a grid for the maps."""

from collections.abc import Iterator

import numpy as np
from scipy.stats import qmc

from ..field.area import AT_LIKELY_PLACE, SearchArea
from ..survey.records import Equipment

MOST_TRIES = 2**16  # of points in a bounding box, to find those at which a leak can be


def likely_places(area: SearchArea, equipment: tuple[Equipment, ...], count: int) -> np.ndarray:
    """Return about so many places (n, 3) that are equally likely to leak, by the prior that `monitor` has.

    They follow Halton's sequence, which covers an area more evenly than random points do.
    """
    each = max(round(count * AT_LIKELY_PLACE / len(equipment)), 1) if equipment else 0
    at_equipment = [*_at_equipment(area, equipment, each)]
    elsewhere = max(round(each * len(equipment) * (1 / AT_LIKELY_PLACE - 1)), 1) if equipment else count
    cube = qmc.Halton(3, scramble=False).random(MOST_TRIES)[1:]
    places = np.c_[area.bounds[0, :2] + cube[:, :2] * area.sides[:2], _heights(area, cube[:, 2])]
    places = places[area.contains(places)][:elsewhere]
    if not len(places):
        raise ValueError("buildings fill the search area, so there is no place where a leak could be")
    return np.vstack([*at_equipment, places])


def map_grid(area: SearchArea, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the x and y of the centres of about so many cells, and their places with shape (y, x, heights, 3)."""
    cells = np.clip(np.rint(area.sides[:2] * np.sqrt(count / area.sides[:2].prod())), 3, count // 3).astype(int)
    x, y = (area.bounds[0, axis] + area.sides[axis] * (np.arange(n) + 0.5) / n for axis, n in enumerate(cells))
    return x, y, np.stack(np.meshgrid(x, y, area.heights), axis=-1)


def _at_equipment(area: SearchArea, equipment: tuple[Equipment, ...], each: int) -> Iterator[np.ndarray]:
    """Yield so many places within the radius of each piece of equipment, moved out of any building."""
    cube = qmc.Halton(3, scramble=False).random(each + 1)[1:]
    disc = np.sqrt(cube[:, 0]) * np.exp(2j * np.pi * cube[:, 1])
    for item in equipment:
        heights = np.full(each, item.z) if np.isfinite(item.z) else _heights(area, cube[:, 2])
        yield area.clamp(np.c_[item.x + item.radius * disc.real, item.y + item.radius * disc.imag, heights])


def _heights(area: SearchArea, shares: np.ndarray) -> np.ndarray:
    """Return one of the area's few heights for each number from 0 to 1. The transport is quickest with few."""
    return area.heights[(shares * len(area.heights)).astype(int)]
