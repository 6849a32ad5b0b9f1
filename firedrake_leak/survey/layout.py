"""Where a field survey's fixed instruments and search area lie, in metres."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..tables.header.columns import Quantity
from ..tables.log import Log
from ..tables.settings import Section
from ..tables.table import Table
from .area import read_area
from .beams import BEAM, NamedRows, at_both_ends, named_rows, open_beams
from .frame import (
    HEIGHT_RULE,
    POINT_GEOGRAPHIC,
    POINT_GRID,
    POINT_HEIGHT,
    Frame,
    are_degrees,
    frame_at,
    given_positions,
    named_system,
)
from .gis import places_source
from .known_sources import first_source_position
from .limits import MAX_HEIGHT_METRES, MAX_SITE_METRES
from .outlines import Outline, checked_outline
from .plausibility import check_beams

GRID, GEOGRAPHIC, HEIGHTS = map(at_both_ends, (POINT_GRID, POINT_GEOGRAPHIC, POINT_HEIGHT))
QUANTITIES = (*GRID, *GEOGRAPHIC, *HEIGHTS, *POINT_GRID, *POINT_GEOGRAPHIC, *POINT_HEIGHT)
SMALLEST_SITE = 1.0  # m: anything less is degrees or kilometres taken for metres
SITE_LIMIT = f"the limit on a site is {MAX_SITE_METRES / 1000:g} km"


class Beams(NamedTuple):
    """The names of b beams, and their ends (b, 3) in the survey's metres. A point sensor's ends coincide."""

    names: tuple[str, ...]
    starts: Array
    ends: Array


class Layout(NamedTuple):
    """A survey's frame, the beams that it lists, and its search area.

    Attributes
    ----------
    corners
        Points (n, 2) whose bounding box is the search area. There are none if no leaks are sought.
    boundary
        The area's outline, if it is a polygon.
    """

    frame: Frame
    beams: Beams
    corners: Array
    boundary: Outline


def read_layout(settings: Section, search: Section | None, log: Log) -> Layout:
    """The beams and the search area. ``search`` is None in a survey that only fits its known sources."""
    frame, beams = None, Beams((), np.empty((0, 3)), np.empty((0, 3)))
    if "beams" in settings:
        table, rows, columns = _open(settings, "beams", log)
        points, system = given_positions(table, rows, columns[:4], named_system(settings))
        frame = frame_at(settings, points[0], system, "the beams", log)
        beams = _placed(table, rows, columns, frame)
    if search is None:
        frame = frame or frame_at(settings, *first_source_position(settings), "the sources", log)
        return Layout(frame, beams, np.empty((0, 2)), ())

    area = read_area(settings, search, log)
    frame = frame or frame_at(settings, area.corners[0], area.system, "the search area", log)
    corners = frame.to_metres(area.corners, area.system, settings.path, "[search]")
    _check_area(settings.path, corners, np.vstack([beams.starts, beams.ends])[:, :2], log)
    boundary = checked_outline(corners, f"{settings.path}: search.area") if area.is_polygon else ()
    return Layout(frame, beams, corners, boundary)


def read_beams(settings: Section, key: str, frame: Frame, log: Log) -> Beams:
    """Another table that has the form of ``beams``."""
    return _placed(*_open(settings, key, log), frame)


def _open(settings: Section, key: str, log: Log) -> tuple[Table, NamedRows, list[Quantity]]:
    """The table, its rows, and their six columns: the horizontal position of each end, and then the two heights."""
    table = open_beams(places_source(settings, key, log, "ends"), QUANTITIES)
    columns = _choose(table, [GRID, GEOGRAPHIC], [POINT_GRID, POINT_GEOGRAPHIC])
    columns = columns + _choose(table, [HEIGHTS], [POINT_HEIGHT])
    return table, named_rows(table, BEAM, columns), columns


def _placed(table: Table, rows: NamedRows, columns: list[Quantity], frame: Frame) -> Beams:
    points = frame.place(table, rows, columns[:4])
    if not np.isfinite(points).all() or np.ptp(points, axis=0).max() > MAX_SITE_METRES:
        raise ValueError(f"{table.source.path}: the beams lie too far apart, as {SITE_LIMIT}; is a position mistyped?")
    heights = np.column_stack([frame.lengths(table, quantity)[rows.rows] for quantity in columns[4:]])
    if (wrong := ((heights < 0) | (heights > MAX_HEIGHT_METRES)).any(axis=1)).any():
        raise table.error(rows.rows[wrong.argmax()], HEIGHT_RULE)
    check_beams(table, columns[0] is columns[2], heights.min(), rows.values[:, :4] if are_degrees(columns) else None)
    table.report()
    ends = np.column_stack([points, heights.ravel()]).reshape(-1, 2, 3)
    return Beams(rows.names, ends[:, 0], ends[:, 1])


def _choose(table: Table, twice: list[list[Quantity]], once: list[list[Quantity]]) -> list[Quantity]:
    """The columns for both ends. Those that are given once serve only if the table has no others."""

    def present(columns: list[Quantity]) -> int:
        return sum(quantity.name in table for quantity in columns)

    best, single = max(twice, key=present), max(once, key=present)
    return best if present(best) or not present(single) else 2 * single


def _check_area(path: Path, corners: Array, beam_ends: Array, log: Log) -> None:
    if not np.isfinite(corners).all() or np.ptp(np.vstack([beam_ends, corners]), axis=0).max() > MAX_SITE_METRES:
        if not len(beam_ends):
            raise ValueError(f"{path}: [search] is too large, as {SITE_LIMIT}")
        raise ValueError(
            f"{path}: [search] reaches too far from the beams, as {SITE_LIMIT}; "
            "are both in the same system, with their axes in the same order?"
        )
    if (size := np.ptp(corners, axis=0).max()) < SMALLEST_SITE:
        raise ValueError(
            f"{path}: [search] is under {SMALLEST_SITE:g} m across; x and y are metres, and for degrees "
            "there are `latitude` and `longitude`"
        )
    if len(beam_ends) and (gap := _gap(beam_ends, corners)) > np.ptp(beam_ends, axis=0).max() + size:
        log.note(f"The search area lies {gap:,.0f} m from the beams. Are x and y in the same order for both?")


def _gap(points: Array, corners: Array) -> float:
    """The distance between the rectangles around two sets of points."""
    apart = np.maximum(points.min(axis=0) - corners.max(axis=0), corners.min(axis=0) - points.max(axis=0))
    return float(np.linalg.norm(apart.clip(min=0)))
