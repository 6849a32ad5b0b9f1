"""The table of buildings: boxes, outlines and round tanks, each of which becomes an outline with a height."""

from collections.abc import Iterable

import numpy as np
import shapely

from ..arrays import Array
from ..tables.header.columns import Quantity
from ..tables.log import Log
from ..tables.settings import Section
from ..tables.table import Table
from ..tables.text import tidy
from ..tables.values.units import ANGLE, LENGTH
from .beams import NamedRows
from .coordinates import WGS84, convert
from .frame import POINT_GEOGRAPHIC, POINT_GRID, Frame
from .gis import places_source
from .limits import MAX_BUILDINGS, MAX_HEIGHT_METRES, MAX_SITE_METRES
from .obstacles import checked
from .records import Building, FieldSurvey

NAME = Quantity("name", "building buildingname buildingid structure label id", is_text=True)
HEIGHT = Quantity("height", "z h", LENGTH, usual=(0.0, MAX_HEIGHT_METRES))
BOX_LENGTH, BOX_WIDTH = Quantity("length", "", LENGTH), Quantity("width", "", LENGTH)
BOX_ANGLE = Quantity("angle", "rotation", ANGLE)
RADIUS = Quantity("radius", "r", LENGTH)
SIZES = (HEIGHT, BOX_LENGTH, BOX_WIDTH, RADIUS)
TANK_CORNERS = 32  # the polygon then has 99.4 % of the circle's area
SMALLEST_AREA = 1e-4  # m²: corners that enclose less lie on one line, but for rounding


def read_buildings(settings: Section, frame: Frame, log: Log) -> tuple[Building, ...]:
    """Read the table that ``buildings`` names, if there is one. Positions are converted to the survey's metres."""
    if "buildings" not in settings:
        return ()
    table = Table(places_source(settings, "buildings", log), [NAME, *POINT_GRID, *POINT_GEOGRAPHIC, *SIZES, BOX_ANGLE])
    table.need(NAME)
    columns = frame.columns(table)
    table.need(*columns, HEIGHT)
    codes, words = table.words(NAME.name)
    names = tuple(tidy(words[code]) for code in codes.tolist())
    if "" in names:
        raise table.error(names.index(""), "this building has no name")
    given = np.column_stack([table.numbers(quantity.name) for quantity in columns])
    for row in np.flatnonzero(np.isnan(given).any(axis=1)).tolist():
        raise table.error(row, f"the position of building {names[row]!r} is missing or not finite")
    points = frame.place(table, NamedRows(names, given, list(range(len(names)))), columns)

    absent = np.full(len(names), np.nan)
    sizes = np.column_stack([frame.lengths(table, each) if each.name in table else absent for each in SIZES])
    angles = absent
    if BOX_ANGLE.name in table:
        angles = table.unit(BOX_ANGLE.name, ANGLE[0]).convert(table.numbers(BOX_ANGLE.name))

    rows_of: dict[str, list[int]] = {}
    for row, name in enumerate(names):
        rows_of.setdefault(name, []).append(row)
    if len(rows_of) > MAX_BUILDINGS:
        raise ValueError(f"{table.source.path}: there are {len(rows_of):,} buildings, and the limit is {MAX_BUILDINGS}")
    buildings = []
    for name, rows in rows_of.items():
        try:
            buildings.append(_from_rows(name, points[rows], sizes[rows], angles[rows[0]]))
        except ValueError as error:
            raise table.error(rows[0], str(error)) from None
    if (np.isfinite(sizes[:, 1]) & np.isnan(angles)).any():
        table.source.note("a box with no angle_deg was taken to have its length from west to east.")
    table.report()
    return tuple(buildings)


def checked_against_buildings(survey: FieldSurvey, settings: Section, frame: Frame) -> FieldSurvey:
    """The survey after `obstacles.checked`, with the anemometer where ``wind_position`` puts it, if that is given."""
    position = np.array(settings.pair("wind_position")) if "wind_position" in settings else None
    if position is not None and frame.crs:
        named = frame.named if frame.named and frame.named.is_geographic == frame.beams_in_degrees else None
        position = np.array(convert(position[0], position[1], named.srs if named else WGS84, frame.crs))
    if position is not None and not np.hypot(*position - np.mean([survey.x, survey.y], axis=1)) < MAX_SITE_METRES:
        raise settings.error("wind_position", "is far off the site; give [x, y] or [longitude, latitude], as for beams")
    return checked(survey, str(settings.path), position)


def building_from_outline(name: str, corners: Iterable[Iterable[float]], height: float) -> Building:
    """Check an outline (corners, 2) and a height, all in metres, and return the building that they describe.

    The first corner may be repeated at the end.

    Raises
    ------
    ValueError
        If they describe no solid. The message names the building, and the caller adds the file and the line.
    """
    if np.isnan(height):
        raise ValueError(f"building {name!r} has no height")
    if not 0 < height <= MAX_HEIGHT_METRES:
        raise ValueError(
            f"the height of building {name!r} is {height:g} m, but it must be more than zero and at most "
            f"{MAX_HEIGHT_METRES:g} m; it is measured from the ground, not from sea level"
        )
    points = np.array([tuple(corner) for corner in corners], dtype=float).reshape(-1, 2)
    points = points[(points != np.roll(points, -1, axis=0)).any(axis=1)]
    if len(points) < 3:
        raise ValueError(f"the outline of building {name!r} needs at least three different corners")
    polygon = shapely.Polygon(points)
    if polygon.convex_hull.area < SMALLEST_AREA:
        raise ValueError(f"the outline of building {name!r} encloses no area")
    if not polygon.is_valid:
        raise ValueError(f"the outline of building {name!r} crosses itself; list its corners in order round the walls")
    return Building(name, tuple((x, y) for x, y in points.tolist()), float(height))


def box_outline(centre: Array, length: float, width: float, angle: float) -> Array:
    """The corners (4, 2) of a rectangle whose length points ``angle`` degrees anticlockwise from east."""
    corners = np.array([-1 - 1j, 1 - 1j, 1 + 1j, -1 + 1j]) / 2
    turned = (length * corners.real + 1j * width * corners.imag) * np.exp(1j * np.radians(angle))
    return centre + np.column_stack([turned.real, turned.imag])


def tank_outline(centre: Array, radius: float) -> Array:
    """The corners (`TANK_CORNERS`, 2) of a regular polygon that stands for a circle."""
    angles = np.linspace(0, 2 * np.pi, TANK_CORNERS, endpoint=False)
    return centre + radius * np.column_stack([np.cos(angles), np.sin(angles)])


def _from_rows(name: str, points: Array, sizes: Array, angle: float) -> Building:
    """One building from its rows: their positions (rows, 2) and their `SIZES` (rows, 4), NaN where a cell is empty."""
    heights = np.unique(sizes[np.isfinite(sizes[:, 0]), 0])
    length, width, radius = sizes[0, 1:]
    if len(points) > 1 and np.isfinite(sizes[:, 1:]).any():
        raise ValueError(f"{len(points)} rows are named {name!r}, but a box or a tank has one row and its own name")
    if len(heights) > 1:
        raise ValueError(
            f"the corners of building {name!r} have different heights; roofs are flat, so give the mean height, "
            "or list each part as a building of its own"
        )
    for quantity, size in zip(SIZES[1:], sizes[0, 1:], strict=True):
        if size <= 0:
            raise ValueError(f"the {quantity.name} of building {name!r} must be more than zero, not {size:g}")
    match np.isfinite(sizes[0, 1:]).tolist():
        case [True, True, False]:
            outline = box_outline(points[0], length, width, np.nan_to_num(angle))
        case [False, False, True]:
            outline = tank_outline(points[0], radius)
        case [False, False, False] if len(points) > 1:
            outline = points
        case _:
            raise ValueError(
                f"building {name!r} needs either a length and a width, or a radius, or a row for each of its corners"
            )
    return building_from_outline(name, outline, heights[0] if len(heights) else np.nan)
