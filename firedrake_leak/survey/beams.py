"""The table of beams."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..tables.header.columns import Quantity
from ..tables.source import Source
from ..tables.table import Table
from ..tables.text import UNREADABLE, tidy
from .limits import MAX_BEAMS

BEAM = Quantity(
    "beam", "beamid beamname path pathid pathname sensor sensorid reflector retro mirror name id", is_text=True
)


class NamedRows(NamedTuple):
    """Named rows of numbers, and the row of the table that each came from."""

    names: tuple[str, ...]
    values: Array
    rows: list[int]


def at_both_ends(coordinates: Sequence[Quantity]) -> list[Quantity]:
    """The columns that give these coordinates for a beam's start, such as ``x0`` or ``x start``, and for its end."""
    ends = []
    for digit, word in (("0", "start"), ("1", "end")):
        for coordinate in coordinates:
            stems = (coordinate.name, *coordinate.aliases.split())
            aliases = " ".join(f"{stem}{digit} {stem}{word} {word}{stem}" for stem in stems)
            ends.append(replace(coordinate, name=coordinate.name + digit, aliases=aliases))
    return ends


def open_beams(source: Source, quantities: Sequence[Quantity]) -> Table:
    """A table with a row for each beam."""
    table = Table(source, [BEAM, *quantities])
    table.need(BEAM)
    if len(table) > MAX_BEAMS:
        raise ValueError(f"{source.path}: there are {len(table):,} beams, and the limit is {MAX_BEAMS:,}")
    return table


def named_rows(table: Table, key: Quantity, quantities: Sequence[Quantity], what: str = "beam") -> NamedRows:
    """Each row's name and its values of these quantities, none of which may be missing."""
    table.need(*quantities)
    values = np.column_stack([table.numbers(quantity.name) for quantity in quantities])
    incomplete, first_row = np.isnan(values).sum(axis=1), dict[str, int]()
    codes, names = table.words(key.name)
    for row, name in enumerate(tidy(names[code]) for code in codes.tolist()):
        if not name:
            raise table.error(row, f"this {what} has no name")
        if UNREADABLE in name:
            raise table.error(row, "this name is not UTF-8; save the file as that, or set `encoding` in survey.toml")
        if incomplete[row]:
            label = table.columns[quantities[np.isnan(values[row]).argmax()].name].label
            raise table.error(row, f"{label} of {what} {name!r} is missing or not finite")
        if first_row.setdefault(name, row) != row and (values[first_row[name]] != values[row]).any():
            raise table.error(row, f"there is already a {what} {name!r}, in another place")
    rows = list(first_row.values())
    return NamedRows(tuple(first_row), values[rows], rows)
