"""What text and workbooks have in common: first rows to look at, and a body to read."""

import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..log import Mask
from ..source import Source
from ..values.zones import zones_in
from .store import Cells, Growing

HEAD_ROWS = 300  # the header lies within these, and they are the sample that shows what a row is like
SUMMARY_ROW = re.compile(
    r"(?i)(grand )?(totals?|sum|mean|average|avg|median|count|min(imum)?|max(imum)?|st(andar)?d\W*(dev\w*)?|stdev)\W*"
)
REMARK_ROW = re.compile(r"#|```|[^\W\d_]+:? +[^\W\d_]")  # a comment, or words such as "End of data"

Rows = list[list[str]]


@dataclass
class Body:
    """The rows below a header: what is asked of a sheet, and what it fills in.

    Attributes
    ----------
    first_row, width
        Where the data begin among the sheet's first rows, and how many headings there are.
    columns
        The cells that are wanted, by position.
    needed
        The positions of those that hold a quantity.
    is_record
        Whether a logger may have written it. If not, every row counts, and none is taken to be damaged.
    lines
        The line of each row.
    damaged, overfull
        The rows that were cut or run together, and those with too many cells for no such reason.
    is_unfinished
        Whether the last line lacks its line end.
    lost_lines
        Damaged lines that gave no row at all.
    odd_rows
        A sample of the rows that are not as wide as the header, by line.
    doubted
        The cells of lines that may be a new header, by line. The sheet fills in those that are asked for.
    """

    first_row: int
    width: int
    columns: list[tuple[int, Cells]]
    needed: set[int]
    decimal: str
    is_record: bool
    lines: Growing = field(default_factory=lambda: Growing(np.int32))
    damaged: Mask | bool = False
    overfull: Mask | bool = False
    is_unfinished: bool = False
    lost_lines: list[int] = field(default_factory=list)
    odd_rows: dict[int, list[str]] = field(default_factory=dict)
    doubted: dict[int, list[str]] = field(default_factory=dict)

    def keep(self, rows: Mask) -> None:
        """Drop all other rows."""
        if not rows.all():
            for part in (self.lines, *(cells for _, cells in self.columns)):
                part.keep(rows)


class Sheet(ABC):
    """A sheet of a workbook, or text split at one separator."""

    source: Source
    head: Rows
    head_lines: list[int]  # the line on which each row of the head ends
    name = ""
    separator = ""

    @property
    def is_toa5(self) -> bool:
        """Whether this is Campbell Scientific's format, which has four rows above its data."""
        return self.head[0][:1] == ["TOA5"]

    @abstractmethod
    def place(self, line: int) -> str:
        """How a message names a line."""

    @abstractmethod
    def read(self, body: Body) -> None:
        """Fill the body, without empty rows, remarks, totals, and the headers of files that were joined end to end."""


class Repeats:
    """The rows above the data, which come again where files were joined, or a logger began anew."""

    def __init__(self, sheet: Sheet, body: Body) -> None:
        self.sheet, self.body = sheet, body
        self.rows = {filled(row) for row in sheet.head[: body.first_row]} - {()}
        self.by_first_cell = {row[0]: row for row in self.rows}

    def is_remark(self, cells: Sequence[object], line: int) -> bool:
        """Whether a row among the data is one of these, or a lone remark."""
        row = filled(cells)
        if not row or row in self.rows or (len(row) == 1 and cells[0] and REMARK_ROW.match(row[0])):
            return True
        earlier = self.by_first_cell.get(row[0])
        if not earlier or not (row[0] == "TOA5" or (len(row) < self.body.width and row[0].endswith(":"))):
            return False
        if zones_in(" ".join(row)) != zones_in(" ".join(earlier)):
            if not (self.sheet.source.log.tolerant and self.body.is_record):
                raise ValueError(f"{self.sheet.place(line)}: the zone changes here; split the file in two")
            self.body.doubted[line] = list(row)
        return True


def filled(cells: Sequence[object]) -> tuple[str, ...]:
    """The text of the cells that have any."""
    return tuple(text for cell in cells if cell is not None and (text := str(cell).strip()))


def is_summary(cells: Sequence[object], source: Source) -> bool:
    """Whether a row at the end holds totals or the like. If so, that is noted."""
    label = (filled(cells) or ("",))[0]
    if found := bool(SUMMARY_ROW.fullmatch(label)):
        source.note(f"the row {label!r} at the end is not data, and was skipped.")
    return found
