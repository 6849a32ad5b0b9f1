"""Buildings as solids: what lies inside them, how they merge, and whether a survey's instruments stand clear."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import shapely

from ..arrays import Array
from ..tables.log import Mask, listing
from .limits import MAX_BUILT_SITE_METRES
from .records import Building, FieldSurvey

SKIN = 0.05  # m: anything this near a wall or a roof is on it, and not inside
SEAM = 0.01  # m: walls this near each other touch

# A building disturbs the wind from 2 L upwind to 5 L downwind, to L/2 on either side and to 1.5 L above its roof,
# where L is the lesser of its height and its width across the wind (US EPA, 1995, guide to the program BPIP).
UPWIND, DOWNWIND, SIDEWAYS, ABOVE = 2.0, 5.0, 0.5, 1.5
OFTEN = 0.1  # the share of the wind record in a wake that earns a warning


class Block(NamedTuple):
    """A solid that the wind meets as one: its outline, which may have courtyards, and its height in metres."""

    polygon: shapely.Polygon
    height: float


def merged(buildings: Sequence[Building]) -> list[Block]:
    """Join the buildings that overlap or touch.

    Where their heights differ, there is a block for each height, which covers all that is at least so high.
    """
    polygons = np.array([shapely.Polygon(building.outline) for building in buildings])
    heights = np.array([building.height for building in buildings])
    swollen, inner = shapely.buffer(polygons, SEAM, join_style="mitre"), shapely.point_on_surface(polygons)
    blocks = []
    for height in np.unique(heights):
        union = shapely.union_all(swollen[heights >= height]).buffer(-SEAM, join_style="mitre").simplify(SEAM / 10)
        parts = [part for part in shapely.get_parts(union) if part.intersects(inner[heights == height]).any()]
        blocks += [Block(shapely.normalize(part), float(height)) for part in parts]
    return blocks


def inside(buildings: Sequence[Building], points: Array) -> Mask:
    """Which of the points (n, 3), in metres, lie inside a building. A point on a wall or on a roof does not."""
    return inside_blocks(merged(buildings), points)


def inside_blocks(blocks: Sequence[Block], points: Array) -> Mask:
    """As `inside`, for buildings that are already merged."""
    found = np.zeros(len(points), dtype=bool)
    for polygon, height in blocks:
        west, south, east, north = polygon.bounds
        near = ((points > [west, south, -np.inf]) & (points < [east, north, height - SKIN])).all(axis=1)
        if near.any():
            found[near] |= shapely.contains_xy(polygon.buffer(-SKIN), points[near, 0], points[near, 1])
    return found


def first_obstructed(buildings: Sequence[Building], starts: Array, ends: Array) -> tuple[int, str] | None:
    """The index of a path that enters a building, and that building's name; None if every path is clear.

    ``starts`` and ``ends`` have shape (paths, 3). A path whose ends coincide is a point.
    """
    rise = ends[:, 2] - starts[:, 2]
    for polygon, height in merged(buildings):
        low = np.flatnonzero(np.minimum(starts[:, 2], ends[:, 2]) < height - SKIN)
        share = (height - SKIN - starts[low, 2]) / np.where(rise[low] == 0, 1, rise[low])
        at_roof = starts[low] + share[:, None] * (ends - starts)[low]
        first, last = (np.where(end[low, 2:] < height - SKIN, end[low], at_roof)[:, :2] for end in (starts, ends))
        below = np.where(
            (first == last).all(axis=1), shapely.points(first), shapely.linestrings(np.stack([first, last], axis=1))
        )
        if (hits := shapely.intersects(core := polygon.buffer(-SKIN), below)).any():
            part = below[hits.argmax()].intersection(core)
            tall = [building for building in buildings if building.height >= height]
            return int(low[hits.argmax()]), min(tall, key=lambda b: part.distance(shapely.Polygon(b.outline))).name
    return None


def checked(survey: FieldSurvey, place: str, anemometer: Array | None = None) -> FieldSurvey:
    """The survey with its notes and warnings about buildings, once it is seen to be a site that can be modelled.

    Parameters
    ----------
    place
        The file that describes the survey, with which each error begins.
    anemometer
        Its position (x, y) in the survey's metres, if that is known.

    Raises
    ------
    ValueError
        If the site is too large, or an instrument or the whole search area lies inside a building.
    """
    if not survey.buildings:
        return survey
    _check_extent(survey, place)
    _check_instruments(survey, place)
    top = (survey.height_range or [survey.height])[-1]
    covered = shapely.union_all([polygon for polygon, height in merged(survey.buildings) if height - SKIN > top])
    if survey.search and covered.covers(shapely.box(survey.x[0], survey.y[0], survey.x[1], survey.y[1])):
        raise ValueError(f"{place}: the whole search area lies inside buildings; enlarge it, or raise its height")

    notes, warnings = [], []
    polygons = np.array([shapely.Polygon(building.outline) for building in survey.buildings])
    first, second = shapely.STRtree(polygons).query(polygons, predicate="dwithin", distance=2 * SEAM)
    if touching := [survey.buildings[index].name for index in np.unique(first[first != second])]:
        notes.append(f"The buildings {listing(touching)} overlap or touch others, and were merged with them.")
    if anemometer is not None:
        if hit := first_obstructed(survey.buildings, *[np.r_[anemometer, survey.wind_height][None]] * 2):
            raise ValueError(f"{place}: the anemometer is inside building {hit[1]!r}; check wind_position")
        warnings += wake_warnings(survey, anemometer, survey.wind_height)
    elif survey.wind_height < (tallest := max(building.height for building in survey.buildings)):
        warnings.append(
            f"The anemometer, at {survey.wind_height:g} m, is lower than the tallest building, at {tallest:g} m, so "
            "it may stand in a wake. Its wind was taken to be undisturbed. Give wind_position to have that checked."
        )
    return replace(survey, notes=(*survey.notes, *notes), warnings=(*survey.warnings, *warnings))


def wake_warnings(survey: FieldSurvey, position: Array, height: float) -> list[str]:
    """A warning if buildings often disturb the recorded wind at this position (x, y) and height, in metres."""
    degrees = np.rint(np.degrees(np.arctan2(survey.wind["north"], survey.wind["east"]))).astype(int) % 360
    shares = np.bincount(degrees, minlength=360) / len(degrees)
    disturbed = {}
    for building in survey.buildings:
        corners = (np.array(building.outline) - position) @ [1, 1j] * np.exp(-1j * np.radians(np.arange(360)))[:, None]
        along, across = corners.real, corners.imag  # (directions, corners), from the anemometer
        scale = np.minimum(building.height, np.ptp(across, axis=1))
        disturbed[building.name] = (
            (along.min(axis=1) < UPWIND * scale)
            & (along.max(axis=1) > -DOWNWIND * scale)
            & (across.min(axis=1) < SIDEWAYS * scale)
            & (across.max(axis=1) > -SIDEWAYS * scale)
            & (height < building.height + ABOVE * scale)
        )
    if (share := shares @ np.any(list(disturbed.values()), axis=0)) < OFTEN:
        return []
    names = listing(name for name, directions in disturbed.items() if shares @ directions > 0)
    return [
        f"The anemometer stands in the wake of {names}, or in other air that a building disturbs, for {share:.0%} of "
        "the record. Its wind was taken to be undisturbed, so places and rates may be wrong. Move it, or raise it."
    ]


def _check_extent(survey: FieldSurvey, place: str) -> None:
    corners = [np.array(building.outline) for building in survey.buildings]
    others = np.vstack([survey.starts[:, :2], survey.ends[:, :2], np.transpose([survey.x, survey.y])])
    extent = np.ptp(np.vstack([others, *corners]), axis=0).max()
    if not extent <= MAX_BUILT_SITE_METRES:
        distances = [np.nan_to_num(abs(each - others.mean(axis=0)), nan=np.inf).max() for each in corners]
        raise ValueError(
            f"{place}: the buildings, the instruments and the search area span {extent / 1000:,.1f} km, and the limit "
            f"on a site with buildings is {MAX_BUILT_SITE_METRES / 1000:g} km. The farthest building is "
            f"{survey.buildings[np.argmax(distances)].name!r}; is it in the same system as the beams?"
        )


def _check_instruments(survey: FieldSurvey, place: str) -> None:
    readings, fixed = survey.readings, np.arange(len(survey.beam_names))
    if "x" in readings:
        moving = readings[readings["x"].notna()]
        fixed, points = np.setdiff1d(fixed, moving["beam"]), moving[["x", "y", "z"]].to_numpy()
        if (within := inside(survey.buildings, points)).any():
            point = points[within][:1]
            hit, name = first_obstructed(survey.buildings, point, point), moving["beam"].to_numpy()[within][0]
            raise ValueError(
                f"{place}: instrument {survey.beam_names[name]!r} is inside building {hit and hit[1]!r} at "
                f"{within.sum():,} of its positions, first at ({point[0, 0]:.1f}, {point[0, 1]:.1f}); correct the "
                "outline, or leave those readings out"
            )
    if hit := first_obstructed(survey.buildings, survey.starts[fixed], survey.ends[fixed]):
        path, name = fixed[hit[0]], survey.beam_names[fixed[hit[0]]]
        is_point = (survey.starts[path] == survey.ends[path]).all()
        problem = f"sensor {name!r} is inside" if is_point else f"beam {name!r} passes through"
        raise ValueError(f"{place}: {problem} building {hit[1]!r}; check the position and the height of each")
