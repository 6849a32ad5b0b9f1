"""Which mark a table's numbers have before their decimals."""

from collections.abc import Collection
from itertools import islice

import numpy as np

from ..cells.sheet import Rows, Sheet
from ..values import numbers
from .columns import Column

SAMPLE_CELLS = 2000
ONES = str.maketrans("23456789", "1" * 8)  # leaves few distinct cells, and all that tells their marks


def decimal_mark(sheet: Sheet, rows: Rows, columns: Collection[Column]) -> str:
    """The decimal mark that these rows show, or else that the user set; empty if neither settles it."""
    setting = sheet.source.option("decimal", (".", ","))
    if not sheet.separator:  # in a workbook only numbers stored as text have a mark, each column its own
        return setting or _plausible_mark(rows, columns)
    positions = [column.position for column in columns if column.quantity.is_number]
    sample = islice((row[at] for row in rows for at in positions if at < len(row)), SAMPLE_CELLS)
    cells = [numbers.plain(shape) for shape in set("\0".join(sample).translate(ONES).split("\0"))]
    if proven := numbers.proven_marks(cells):
        return proven.pop() if len(proven) == 1 else setting
    # Semicolons separate the cells exactly where commas are needed for decimals.
    customary = "," if sheet.separator == ";" and any("," in cell for cell in cells) else ""
    return setting or _plausible_mark(rows, columns) or customary


def is_cut_in_two(rows: Rows, position: int) -> bool:
    """Whether a column and the next look like the two halves of numbers with unquoted decimal commas."""
    pairs = [row[position : position + 2] for row in rows if len(row) > position + 1]
    if not all(whole.lstrip("-").isdecimal() and part.isdecimal() and len(part) < 20 for whole, part in pairs):
        return False
    parts = [int(part) for _, part in pairs]
    return len(set(parts)) > len({whole for whole, _ in pairs}) and parts != sorted(parts)


def _plausible_mark(rows: Rows, columns: Collection[Column]) -> str:
    """The mark under which cells such as ``2,319`` are of a possible size, if all columns agree on one."""
    marks = set()
    for column in columns:
        cells = [row[column.position] for row in rows if column.position < len(row)]
        cells = [numbers.plain(cell) for cell in cells if "," in cell]
        cells = [cell for cell in cells if numbers.marks_that_fit(cell) == ".,"]
        if cells and column.quantity.usual:
            (low, high), unit = column.quantity.usual, column.unit or column.quantity.units[0]
            sizes = {mark: np.median(np.abs([numbers.parse(cell, mark) or 0 for cell in cells])) for mark in ".,"}
            marks |= {mark for mark, size in sizes.items() if low <= unit.convert(size) <= high}
    return marks.pop() if len(marks) == 1 else ""
