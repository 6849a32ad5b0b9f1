"""Where a field survey's beams and search area lie, in metres, whatever system the user gave them in."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Array, Range
from ..tables.header.columns import Quantity
from ..tables.log import Log
from ..tables.settings import Section
from ..tables.table import Table
from ..tables.values.angles import coordinate
from ..tables.values.numbers import plain
from ..tables.values.units import FOOT, LENGTH, METRE, Unit, words
from .beams import BEAM, NamedRows, at_both_ends, named_rows, open_beams
from .coordinates import WGS84, convert, datum_accuracy, is_metric, utm_zone
from .limits import MAX_HEIGHT_METRES, MAX_SITE_METRES

if TYPE_CHECKING:
    from pyproj import CRS


def _degrees(name: str, aliases: str, *sides: str) -> Quantity:
    """A longitude or a latitude, whose heading or cells may name the hemisphere."""
    spellings = [f"{side} {side[0]} deg{side[0]} deg{side} degrees{side[0]} degrees{side}" for side in sides]
    units = (Unit("deg", f"degree degrees dd dms wgs84 {spellings[0]}"), Unit(f"deg_{sides[1]}", spellings[1], -1))
    return Quantity(name, aliases, units, read_word=partial(coordinate, hemispheres=sides[0][0] + sides[1][0]))


# Beams have each of these for both ends. Point sensors need them only once, and level beams their height.
POINT_GRID = [Quantity("x", "easting east", LENGTH), Quantity("y", "northing north", LENGTH)]
POINT_GEOGRAPHIC = [
    _degrees("lon", "longitude long lng", "east", "west"),
    _degrees("lat", "latitude", "north", "south"),
]
POINT_HEIGHT = [Quantity("z", "height", LENGTH, usual=(0.0, MAX_HEIGHT_METRES))]
GRID, GEOGRAPHIC, HEIGHTS = map(at_both_ends, (POINT_GRID, POINT_GEOGRAPHIC, POINT_HEIGHT))
QUANTITIES = (*GRID, *GEOGRAPHIC, *HEIGHTS, *POINT_GRID, *POINT_GEOGRAPHIC, *POINT_HEIGHT)
SOUTH_OR_WEST = {"s", "w", "south", "west"}
SMALLEST_SITE = 1.0  # m: anything less is degrees or kilometres taken for metres
FARTHEST_LATITUDE = 85.0  # UTM ends about here
ACCURATE_DATUM = 2.0  # m: about as well as WGS 84 itself is defined
AREA_MARGIN = 3.0  # degrees: people do use a system somewhat outside its official area


@dataclass(frozen=True)
class Frame:
    """The system that the user ``named``, and ``crs``, that of the survey's metres. Both are None on a local grid."""

    named: CRS | None
    crs: str | None
    beams_in_degrees: bool

    def place(self, table: Table, rows: NamedRows, columns: list[Quantity]) -> Array:
        """The positions that these columns give, as (x, y) in the survey's metres."""
        points, system = _positions(table, rows, columns, self.named)
        if bool(system) != bool(self.crs):
            raise _two_systems(table.source.path, "this table")
        return np.column_stack(convert(points[:, 0], points[:, 1], system, self.crs)) if system and self.crs else points

    def lengths(self, table: Table, quantity: Quantity) -> Array:
        """A column of heights or sizes in metres. Beside positions in feet, one with no unit could be either."""
        default = None if _grid_unit(self.named) is FOOT else METRE
        return table.unit(quantity.name, default).convert(table.numbers(quantity.name))


def read_layout(settings: Section, search: Section, log: Log) -> tuple[dict[str, Any], Frame]:
    """The fields of a `FieldSurvey` that say where things are, and the frame in which to place further things."""
    table = open_beams(settings, QUANTITIES, log)
    columns = _choose(table, [GRID, GEOGRAPHIC], [POINT_GRID, POINT_GEOGRAPHIC]) + _choose(
        table, [HEIGHTS], [POINT_HEIGHT]
    )
    beams, named = named_rows(table, BEAM, columns), _named_system(settings)
    points, beam_system = _positions(table, beams, columns[:4], named)
    corners, search_in_degrees = _search_corners(search)
    search_system = _system(named, in_degrees=search_in_degrees)
    if bool(beam_system) != bool(search_system):
        raise _two_systems(settings.path, "[search]")
    crs = input_crs = None
    if beam_system and search_system:
        crs = _working_system(settings, points[0], beam_system, named)
        if named:
            _note_datum(named, points[0], beam_system, log)
        input_crs = None if beam_system == crs else beam_system
        points = np.column_stack(convert(points[:, 0], points[:, 1], beam_system, crs))
        corners = np.column_stack(convert(corners[:, 0], corners[:, 1], search_system, crs))
        if input_crs:
            log.note(f"Positions were converted to metres in {crs}, in which the maps are drawn.")
    _check_extent(settings, table, points, corners)
    if (gap := _gap(points, corners)) > np.ptp(points, axis=0).max() + np.ptp(corners, axis=0).max():
        log.note(f"The search area lies {gap:,.0f} m from the beams. Are x and y in the same order for both?")
    frame = Frame(named, crs, beams_in_degrees=_in_degrees(columns))
    ends = np.column_stack([points, _heights(table, beams, columns[4:], frame).ravel()]).reshape(-1, 2, 3)
    x, y = ((float(axis.min()), float(axis.max())) for axis in corners.T)
    layout = {"beam_names": beams.names, "starts": ends[:, 0], "ends": ends[:, 1], "x": x, "y": y}
    table.report()
    return layout | {"crs": crs, "input_crs": input_crs}, frame


def _system(named: CRS | None, *, in_degrees: bool) -> str | None:
    """The system of positions that are given in degrees, or as x and y."""
    if in_degrees:
        return named.srs if named and named.is_geographic else WGS84
    return named.srs if named and named.is_projected else None


def _positions(table: Table, rows: NamedRows, columns: list[Quantity], named: CRS | None) -> tuple[Array, str | None]:
    """The points in these columns, as they are given, and their system."""
    in_degrees, values = _in_degrees(columns), rows.values[:, : len(columns)].copy()
    for at, quantity in enumerate(columns if in_degrees else ()):
        if table.unit(quantity.name, quantity.units[0]).scale < 0:
            values[:, at] = -np.abs(values[:, at])
        _check_whole_angle(table, quantity, values[:, at])
    _check_stated_system(table, named, in_degrees=in_degrees)
    if not in_degrees:
        _check_grid_units(table, columns, named)
        _note_axis_order(table, columns[0], named)
    elif (wrong := (np.abs(values) > [360, FARTHEST_LATITUDE] * (len(columns) // 2)).any(axis=1)).any():
        problem = f"a longitude is beyond 360° or a latitude beyond {FARTHEST_LATITUDE:g}°; are they swapped?"
        raise table.error(rows.rows[wrong.argmax()], f"{problem} Packed minutes need their letter, as in 3130.03N")
    return values.reshape(-1, 2), _system(named, in_degrees=in_degrees)


def _check_whole_angle(table: Table, quantity: Quantity, degrees: Array) -> None:
    """Refuse an angle whose minutes or hemisphere stand in the next column, where they would be lost."""
    column = table.columns[quantity.name]
    if (after := column.position + 1) >= len(table.header.labels) or after in table.positions:
        return
    label, cells = table.header.labels[after], {cell.lower() for cell in table.header.cells(after)}
    has_minutes = {"min", "minutes"}.intersection(words(label)) and not (degrees % 1).any()
    is_negative = cells - {"n", "e", "north", "east", ""} <= SOUTH_OR_WEST and cells & SOUTH_OR_WEST
    if has_minutes or (is_negative and (degrees > 0).all()):
        raise ValueError(
            f"{table.header.place}: {column.label!r} goes on in the column {label!r}; "
            "write each angle in one cell, as signed decimal degrees or like 103 12.015 W"
        )


def _check_stated_system(table: Table, named: CRS | None, *, in_degrees: bool) -> None:
    """Say if the lines above the header name a system by its code, and it is not the one that is used."""
    codes = {int(code) for row in table.header.preamble for code in re.findall(r"(?i)EPSG\W*(\d+)", " ".join(row))}
    if codes and not codes & {named and named.to_epsg(), in_degrees and 4326}:
        used = named.name if named else "WGS 84" if in_degrees else "a local grid"
        table.source.note(f"it names EPSG:{min(codes)}, but was read as in {used}. If that is wrong, set `crs`.")


def _in_degrees(columns: list[Quantity]) -> bool:
    return columns[0].units != LENGTH


def _note_axis_order(table: Table, x: Quantity, named: CRS | None) -> None:
    """In some countries X is the northing. Here it never is."""
    label = table.columns[x.name].label
    if named and named.axis_info[0].direction == "west":
        table.source.note(f"the axes of {named.name} point west and south, and {label!r} was read as the westing.")
    elif named and named.axis_info[0].direction in ("north", "south") and "east" not in "".join(words(label)):
        table.source.note(
            f"the first axis of {named.name} is the northing, but {label!r} was read as the easting, as x always is. "
            "If the site's latitude and longitude are wrong, swap x and y, here and in [search]."
        )


def _note_datum(named: CRS, point: Array, system: str, log: Log) -> None:
    accuracy = datum_accuracy(named.srs, *map(float, convert(point[0], point[1], system)))
    if accuracy is None:
        log.note(
            f"No shift from the datum of {named.name} to WGS 84 is known here, so the accuracy of longitudes and "
            "latitudes in WGS 84 is unknown: they may be hundreds of metres off. Positions in your own system hold."
        )
    elif accuracy > ACCURATE_DATUM:
        log.note(
            f"The shift from the datum of {named.name} to WGS 84 has an accuracy of about {accuracy:g} m, and so have "
            "longitudes and latitudes in WGS 84. Positions in your own system hold."
        )


def _two_systems(path: Path, what: str) -> ValueError:
    return ValueError(
        f"{path}: only one of {what} and the beams is in latitude and longitude; "
        "give both in them, or name the system of x and y with `crs`"
    )


def _choose(table: Table, twice: list[list[Quantity]], once: list[list[Quantity]]) -> list[Quantity]:
    """The columns for both ends. Those that are given once serve only if the table has no others."""

    def present(columns: list[Quantity]) -> int:
        return sum(quantity.name in table for quantity in columns)

    best, single = max(twice, key=present), max(once, key=present)
    return best if present(best) or not present(single) else 2 * single


def _named_system(settings: Section) -> CRS | None:
    if "crs" not in settings:
        return None
    from pyproj import CRS, exceptions  # slow to import, and most surveys do not need it

    name = settings.get("crs")
    try:
        crs = CRS(name if type(name) is int else settings.text("crs"))
    except exceptions.CRSError:
        raise settings.error("crs", f'{name!r} is not a known system; give a code such as "EPSG:32630"') from None
    if not (crs.is_projected or crs.is_geographic) or crs.ellipsoid is None or crs.ellipsoid.semi_major_metre < 6e6:
        raise settings.error("crs", f"must be a projected or geographic system of the Earth, not {crs.name!r}")
    return crs


def _grid_unit(named: CRS | None) -> Unit | None:
    """Metres on a local grid, and otherwise the system's own unit, if it is one of ours."""
    if named is None or named.is_geographic:
        return METRE
    metres = named.axis_info[0].unit_conversion_factor
    return next((unit for unit in LENGTH if np.isclose(unit.scale, metres, rtol=1e-4)), None)


def _check_grid_units(table: Table, columns: list[Quantity], named: CRS | None) -> None:
    if named and named.is_geographic:
        raise ValueError(f"{table.header.place}: the crs is in degrees, so name the columns lon0, lat0, lon1 and lat1")
    for column in (table.columns[quantity.name] for quantity in columns):
        table.explain(column.quantity.name, f"in {named.name if named else 'm'}")
        if column.unit not in (None, _grid_unit(named)):
            system = (
                f"{named.name} is in {named.axis_info[0].unit_name}" if named else "with no `crs` it must be metres"
            )
            raise ValueError(f"{table.header.place}: {column.label!r} is in {column.unit.name}, but {system}")


def _heights(table: Table, beams: NamedRows, columns: list[Quantity], frame: Frame) -> Array:
    heights = np.column_stack([frame.lengths(table, quantity)[beams.rows] for quantity in columns])
    if (wrong := ((heights < 0) | (heights > MAX_HEIGHT_METRES)).any(axis=1)).any():
        problem = f"heights are above the ground, not sea level, and lie between 0 and {MAX_HEIGHT_METRES:g} m"
        raise table.error(beams.rows[wrong.argmax()], problem)
    return heights


def _search_corners(search: Section) -> tuple[Array, bool]:
    in_degrees = "latitude" in search or "longitude" in search
    if in_degrees and ("x" in search or "y" in search):
        raise search.error("latitude", "and longitude take the place of x and y; give one pair or the other")
    if in_degrees:
        return np.array(list(product(_angles(search, "longitude", "ew"), _angles(search, "latitude", "ns")))), True
    return np.array(list(product(search.range("x"), search.range("y")))), False


def _angles(search: Section, key: str, hemispheres: str) -> Range:
    """A range of degrees, whose ends may be written as the beams' are."""
    ends = search.several(key)
    angles = [coordinate(plain(end), hemispheres) if isinstance(end, str) else None for end in ends]
    read = [end if angle is None else angle for end, angle in zip(ends, angles, strict=True)]
    return (replace(search, values={key: read}) if len(ends) == 2 else search).range(key)


def _working_system(settings: Section, point: Array, system: str, named: CRS | None) -> str:
    """The user's projected system if it is true to the ground in metres; otherwise the site's UTM zone."""
    longitude, latitude = map(float, convert(point[0], point[1], system))
    area = named.area_of_use if named else None
    inside = abs(latitude) <= 90 and np.isfinite(longitude)
    if inside and area:
        width = (area.east - area.west) % 360 or 360
        inside = (longitude - area.west + AREA_MARGIN) % 360 <= width + 2 * AREA_MARGIN
        inside &= area.south - AREA_MARGIN <= latitude <= area.north + AREA_MARGIN
    if not inside:
        raise settings.error("crs", "does not cover the place where the beams lie; x is easting, and y is northing")
    if (
        named
        and named.is_projected
        and is_metric(named.srs, *map(float, convert(longitude, latitude, WGS84, named.srs)))
    ):
        return named.srs
    return utm_zone(longitude, latitude)


def _gap(points: Array, corners: Array) -> float:
    """The distance between the rectangles around two sets of points."""
    apart = np.maximum(points.min(axis=0) - corners.max(axis=0), corners.min(axis=0) - points.max(axis=0))
    return float(np.linalg.norm(apart.clip(min=0)))


def _check_extent(settings: Section, table: Table, points: Array, corners: Array) -> None:
    limit = f"the limit on a site is {MAX_SITE_METRES / 1000:g} km"
    if not np.isfinite(points).all() or np.ptp(points, axis=0).max() > MAX_SITE_METRES:
        raise ValueError(f"{table.source.path}: the beams lie too far apart, as {limit}; is a position mistyped?")
    if not np.isfinite(corners).all() or np.ptp(np.vstack([points, corners]), axis=0).max() > MAX_SITE_METRES:
        raise ValueError(
            f"{settings.path}: [search] reaches too far from the beams, as {limit}; "
            "are both in the same system, with their axes in the same order?"
        )
    if np.ptp(corners, axis=0).max() < SMALLEST_SITE:
        raise ValueError(
            f"{settings.path}: [search] is under {SMALLEST_SITE:g} m across; x and y are metres, and for degrees "
            "there are `latitude` and `longitude`"
        )
