"""The search area: a rectangle, or a polygon."""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Range
from ..tables.log import Log, listing
from ..tables.settings import Section
from ..tables.table import Table
from ..tables.values.angles import coordinate
from ..tables.values.numbers import plain
from .frame import POINT_GEOGRAPHIC, POINT_GRID, named_system, system_of
from .gis import places_source
from .outlines import NAME, given_points, names_of_rows

SEARCH_KEYS = ("x", "y", "latitude", "longitude", "area", "height")


class GivenArea(NamedTuple):
    """The corners (n, 2) of the search area as the user gave them, and their system. A polygon's are in order."""

    corners: Array
    system: str | None
    is_polygon: bool


def read_area(settings: Section, search: Section, log: Log) -> GivenArea:
    """The area that the section ``[search]`` describes."""
    named = named_system(settings)
    if "area" in search:
        if any(key in search for key in ("x", "y", "latitude", "longitude")):
            raise search.error("area", "takes the place of the ranges of x and y, or of degrees; give one or the other")
        return _polygon(settings, search, log)
    in_degrees = "latitude" in search or "longitude" in search
    if in_degrees and ("x" in search or "y" in search):
        raise search.error("latitude", "and longitude take the place of x and y; give one pair or the other")
    if in_degrees:
        ranges = _angles(search, "longitude", "ew"), _angles(search, "latitude", "ns")
    else:
        ranges = search.range("x"), search.range("y")
    return GivenArea(np.array(list(product(*ranges))), system_of(named, in_degrees=in_degrees), is_polygon=False)


def bounds(points: Array) -> tuple[Range, Range]:
    """The ranges of x and of y that hold these points (n, 2)."""
    (left, bottom), (right, top) = points.min(axis=0).tolist(), points.max(axis=0).tolist()
    return (left, right), (bottom, top)


def _polygon(settings: Section, search: Section, log: Log) -> GivenArea:
    """The corners that ``area`` lists as pairs of x and y, or those in the file that it names."""
    named, entries = named_system(settings), search.several("area")
    if entries and all(isinstance(entry, list) for entry in entries):
        corners = np.array([replace(search, values={"area": entry}).pair("area") for entry in entries])
        return GivenArea(corners, system_of(named, in_degrees=bool(named and named.is_geographic)), is_polygon=True)
    source = places_source(replace(settings, values=settings.values | {"search.area": entries}), "search.area", log)
    table = Table(source, [NAME, *POINT_GRID, *POINT_GEOGRAPHIC])
    if source.row_name == "feature" and len(names := dict.fromkeys(names_of_rows(table, "outline"))) > 1:
        raise ValueError(
            f"{source.path}: the search area is one outline, but this file has {listing(names)}; "
            f"to choose one, {source.advice('keep = { name = ... }')}"
        )
    corners, system = given_points(table, named)
    table.report()
    return GivenArea(corners, system, is_polygon=True)


def _angles(search: Section, key: str, hemispheres: str) -> Range:
    """A range of degrees, whose ends may be written as the beams' are."""
    ends = search.several(key)
    angles = [coordinate(plain(end), hemispheres) if isinstance(end, str) else None for end in ends]
    read = [end if angle is None else angle for end, angle in zip(ends, angles, strict=True)]
    return (replace(search, values={key: read}) if len(ends) == 2 else search).range(key)
