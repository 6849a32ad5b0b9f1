"""Tables that have a row for each corner of an outline."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import shapely

from ..arrays import Array
from ..tables.header.columns import Quantity
from ..tables.table import Table
from ..tables.text import UNREADABLE, tidy
from .beams import NamedRows
from .frame import POINT_GEOGRAPHIC, POINT_GRID, given_positions

if TYPE_CHECKING:
    from pyproj import CRS

Outline = tuple[tuple[float, float], ...]

NAME = Quantity("name", "source sourcename label tag id", is_text=True)


def names_of_rows(table: Table, what: str) -> list[str]:
    """The name in each row, which no row may lack."""
    table.need(NAME)
    codes, labels = table.words(NAME.name)
    names = [tidy(labels[code]) for code in codes.tolist()]
    for row, name in enumerate(names):
        if not name:
            raise table.error(row, f"this {what} has no name")
        if UNREADABLE in name:
            raise table.error(row, "this name is not UTF-8; save the file as that, or set `encoding` in survey.toml")
    return names


def rows_with_points(table: Table, columns: list[Quantity]) -> NamedRows:
    """The rows that have a position in this pair of columns. A row may lack both values, but not just one."""
    table.need(*columns)
    values = np.column_stack([table.numbers(quantity.name) for quantity in columns])
    if (half := np.isnan(values).sum(axis=1) == 1).any():
        raise table.error(half, "half of this position is missing")
    rows = np.flatnonzero(~np.isnan(values[:, 0]))
    return NamedRows((), values[rows], rows.tolist())


def given_points(table: Table, named: CRS | None) -> tuple[Array, str | None]:
    """A table's points (n, 2) as they are given, and their system. This needs no `Frame` yet."""
    pairs = [POINT_GEOGRAPHIC, POINT_GRID] if named and named.is_geographic else [POINT_GRID, POINT_GEOGRAPHIC]
    columns = max(pairs, key=lambda pair: sum(quantity.name in table for quantity in pair))
    rows = rows_with_points(table, columns)
    if not rows.rows:
        raise table.error(0, "no row has a position")
    return given_positions(table, rows, columns, named)


def checked_outline(corners: Array, subject: str) -> Outline:
    """The corners (n, 2) of a polygon, each once. ``subject`` begins the error if they enclose no simple area."""
    corners = corners[(corners != np.roll(corners, -1, axis=0)).any(axis=1)]
    if len(corners) < 3 or not shapely.Polygon(corners).convex_hull.area:
        raise ValueError(f"{subject} encloses no area; an outline needs three corners or more, not all in a line")
    if not shapely.Polygon(corners).is_valid:
        raise ValueError(f"{subject} crosses itself; list its corners in order, as you would walk round it")
    return tuple((x, y) for x, y in corners.tolist())
