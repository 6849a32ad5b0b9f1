"""The coordinate system of a field survey: positions in metres, whatever system the user gave them in."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Array
from ..tables.header.columns import Quantity
from ..tables.log import Log
from ..tables.settings import Section
from ..tables.table import Table
from ..tables.values.angles import coordinate
from ..tables.values.units import FOOT, LENGTH, METRE, Unit, words
from .beams import NamedRows
from .coordinates import WGS84, convert, datum_accuracy, is_metric, utm_zone
from .limits import MAX_HEIGHT_METRES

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
HEIGHT_RULE = f"heights are above the ground, not sea level, and lie between 0 and {MAX_HEIGHT_METRES:g} m"
SOUTH_OR_WEST = {"s", "w", "south", "west"}
FARTHEST_LATITUDE = 85.0  # UTM ends about here
ACCURATE_DATUM = 2.0  # m: about as well as WGS 84 itself is defined
AREA_MARGIN = 3.0  # degrees: people do use a system somewhat outside its official area


@dataclass(frozen=True)
class Frame:
    """How positions become the survey's metres. The first table that has positions settles it.

    Attributes
    ----------
    named, crs
        The system that the user named, and that of the survey's metres. Both are None on a local grid.
    input_crs
        The system of that first table, if its positions had to be converted.
    beams_in_degrees
        Whether that table is in longitude and latitude.
    origin, first_table
        Its first point (x, y), in the survey's metres; and what a message calls it.
    """

    named: CRS | None
    crs: str | None
    input_crs: str | None
    beams_in_degrees: bool
    origin: tuple[float, float]
    first_table: str

    def columns(self, table: Table) -> list[Quantity]:
        """The pair of columns that holds this table's points. If it has both pairs, the one that the survey uses."""
        pairs = [POINT_GEOGRAPHIC, POINT_GRID] if self.beams_in_degrees else [POINT_GRID, POINT_GEOGRAPHIC]
        return max(pairs, key=lambda pair: sum(quantity.name in table for quantity in pair))

    def place(self, table: Table, rows: NamedRows, columns: list[Quantity]) -> Array:
        """The positions that these columns give, as (x, y) in the survey's metres."""
        return self.to_metres(*given_positions(table, rows, columns, self.named), table.source.path, "this table")

    def to_metres(self, points: Array, system: str | None, path: Path, what: str) -> Array:
        """Points (n, 2) of this system in the survey's metres. An error names ``path`` and ``what``."""
        if bool(system) != bool(self.crs):
            raise ValueError(
                f"{path}: only one of {what} and {self.first_table} is in latitude and longitude; "
                "give both in them, or name the system of x and y with `crs`"
            )
        return np.column_stack(convert(points[:, 0], points[:, 1], system, self.crs)) if system and self.crs else points

    def lengths(self, table: Table, quantity: Quantity) -> Array:
        """A column of heights or sizes in metres. Beside positions in feet, one with no unit could be either."""
        default = None if _grid_unit(self.named) is FOOT else METRE
        return table.unit(quantity.name, default).convert(table.numbers(quantity.name))


def frame_at(settings: Section, point: Array, system: str | None, first_table: str, log: Log) -> Frame:
    """The frame of a survey whose first position is ``point``, in ``system``."""
    named, (x, y) = named_system(settings), point
    if system is None:
        return Frame(named, None, None, False, (float(x), float(y)), first_table)
    crs = _working_system(settings, point, system, named, first_table)
    if named:
        _note_datum(named, point, system, log)
    if system != crs:
        log.note(f"Positions were converted to metres in {crs}, in which the maps are drawn.")
    x, y = convert(x, y, system, crs)
    in_degrees = system == system_of(named, in_degrees=True)
    return Frame(named, crs, None if system == crs else system, in_degrees, (float(x), float(y)), first_table)


def system_of(named: CRS | None, *, in_degrees: bool) -> str | None:
    """The system of positions that are given in degrees, or as x and y."""
    if in_degrees:
        return named.srs if named and named.is_geographic else WGS84
    return named.srs if named and named.is_projected else None


def given_positions(
    table: Table, rows: NamedRows, columns: list[Quantity], named: CRS | None
) -> tuple[Array, str | None]:
    """The points in these columns, as they are given, and their system."""
    in_degrees, values = are_degrees(columns), rows.values[:, : len(columns)].copy()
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
    return values.reshape(-1, 2), system_of(named, in_degrees=in_degrees)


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
        used = _name_of(named) if named else "WGS 84" if in_degrees else "a local grid"
        table.source.note(f"it names EPSG:{min(codes)}, but was read as in {used}. If that is wrong, set `crs`.")


def are_degrees(columns: list[Quantity]) -> bool:
    """Whether these columns hold longitude and latitude, and not x and y."""
    return columns[0].units != LENGTH


def _note_axis_order(table: Table, x: Quantity, named: CRS | None) -> None:
    """In some countries X is the northing. Here it never is."""
    label = table.columns[x.name].label
    if named and named.axis_info[0].direction == "west":
        table.source.note(f"the axes of {_name_of(named)} point west and south, and {label!r} was read as the westing.")
    elif named and named.axis_info[0].direction in ("north", "south") and "east" not in "".join(words(label)):
        table.source.note(
            f"the first axis of {_name_of(named)} is the northing, but {label!r} was read as the easting, as x always "
            "is. If the site's latitude and longitude are wrong, swap x and y, here and in [search]."
        )


def _note_datum(named: CRS, point: Array, system: str, log: Log) -> None:
    accuracy = datum_accuracy(named.srs, *map(float, convert(point[0], point[1], system)))
    if accuracy is None:
        log.note(
            f"No shift from the datum of {_name_of(named)} to WGS 84 is known here, so the accuracy of longitudes and "
            "latitudes in WGS 84 is unknown: they may be hundreds of metres off. Positions in your own system hold."
        )
    elif accuracy > ACCURATE_DATUM:
        log.note(
            f"The shift from the datum of {_name_of(named)} to WGS 84 has an accuracy of about {accuracy:g} m, and so "
            "have longitudes and latitudes in WGS 84. Positions in your own system hold."
        )


def named_system(settings: Section) -> CRS | None:
    """The system that the setting ``crs`` names, if there is one."""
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


def _name_of(named: CRS) -> str:
    """What a message calls a system. One that is given as a PROJ string has no name of its own."""
    return "the survey's crs" if named.name == "unknown" else named.name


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
        table.explain(column.quantity.name, f"in {_name_of(named) if named else 'm'}")
        if column.unit not in (None, _grid_unit(named)):
            system = (
                f"{_name_of(named)} is in {named.axis_info[0].unit_name}"
                if named
                else "with no `crs` it must be metres"
            )
            raise ValueError(f"{table.header.place}: {column.label!r} is in {column.unit.name}, but {system}")


def _working_system(settings: Section, point: Array, system: str, named: CRS | None, first_table: str) -> str:
    """The user's projected system if it is true to the ground in metres; otherwise the site's UTM zone."""
    longitude, latitude = map(float, convert(point[0], point[1], system))
    area = named.area_of_use if named else None
    inside = abs(latitude) <= 90 and np.isfinite(longitude)
    if inside and area:
        width = (area.east - area.west) % 360 or 360
        inside = (longitude - area.west + AREA_MARGIN) % 360 <= width + 2 * AREA_MARGIN
        inside &= area.south - AREA_MARGIN <= latitude <= area.north + AREA_MARGIN
    if not inside:
        raise settings.error("crs", f"does not cover the place of {first_table}; x is easting, and y is northing")
    if (
        named
        and named.is_projected
        and is_metric(named.srs, *map(float, convert(longitude, latitude, WGS84, named.srs)))
    ):
        return named.srs
    return utm_zone(longitude, latitude)
