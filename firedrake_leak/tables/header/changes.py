"""Whether a line among the data is a new header, as against noise or a damaged copy of the old one."""

import re
from collections.abc import Mapping, Sequence

from ..cells.sheet import Rows
from ..text import UNREADABLE
from ..values.numbers import is_data
from ..values.units import is_some_unit, unit_named
from ..values.zones import zones_in
from .columns import Column, Vocabulary

NOISE = re.compile(f"[\0-\x08\n-\x1f\x7f-\x9f{UNREADABLE}]")


def is_new_header(cells: Sequence[str], above: Rows, columns: Mapping[str, Column], vocabulary: Vocabulary) -> bool:
    """Whether the rows below this line may mean something else than the rows ``above`` the data say."""
    cells = [cell.strip() for cell in cells]
    known = _headings_and_units(cells, columns, vocabulary)
    values = {at for at, cell in enumerate(cells) if is_data(cell) and at not in known}
    numeric = {column.position for column in columns.values() if column.quantity.is_number}
    if values:  # some programs stamp every line that they receive, even a header
        is_header = len(numeric & known.keys()) > 1 and not numeric & values
    else:
        is_header = len(known) + any(len(cells) == len(row) for row in above) > 1
    if not is_header and not any(row[:1] == cells[:1] and row[0].endswith(":") for row in above if row):
        return False
    text, *olds = ("\t".join(map(str.strip, row)).replace('"', "").rstrip() for row in (cells, *above))
    if any(text in old or (text[0].isdigit() and text.endswith(old)) for old in olds if old):  # cut, or run together
        return False
    if NOISE.search(text) or any(_differ_by_one(text, old) for old in olds):
        return any(known.values()) or not {*zones_in(text)} <= {*zones_in(" ".join(olds))}
    return True


def _headings_and_units(cells: list[str], columns: Mapping[str, Column], vocabulary: Vocabulary) -> dict[int, bool]:
    """The positions of the cells that are headings or units, and whether each names a new unit or a new series."""
    own, known = {column.position: column for column in columns.values()}, {}
    for at, (cell, match) in enumerate(zip(cells, vocabulary.matches(cells), strict=True)):
        if at in own and (unit := unit_named(cell, own[at].quantity.units)):
            known[at] = unit != own[at].unit
        elif match and (column := columns.get(match.quantity.name)):
            known[at] = bool(match.unit and match.unit.is_known and match.unit != column.unit)
        elif match or (at in own and is_some_unit(cell)):
            known[at] = bool(match and match.quantity.name in vocabulary.series)
    return known


def _differ_by_one(text: str, old: str) -> bool:
    """Whether two texts differ only by one character that is changed, added or lost."""
    at = next((at for at, (one, other) in enumerate(zip(text, old, strict=False)) if one != other), len(old))
    return text[at + 1 :] in (old[at:], old[at + 1 :]) or text[at:] == old[at + 1 :]
