"""The sheets of an ``.xlsx`` file."""

from __future__ import annotations

import datetime
import re
import warnings
import zipfile
from typing import IO, Any

import numpy as np

from ..limits import MAX_WORKBOOK_BYTES
from ..log import suggestion
from ..source import Source
from .sheet import HEAD_ROWS, Body, Repeats, Sheet, is_summary
from .store import Numbers

MERGED = re.compile(rb"mergeCell ")
# A formula that no spreadsheet has worked out. One whose result is empty text is of the type "str".
UNSAVED = re.compile(rb'<c (?![^>]*t="str")[^>]*><f(?:[^>]*/>|[^>]*>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>')

Grid = list[list[Any]]


class WorkbookSheet(Sheet):
    """One sheet. Its cells are numbers, text or None."""

    def __init__(self, source: Source, name: str, cells: Grid) -> None:
        self.source, self.name, self.cells = source, name, cells
        self.head = [["" if cell is None else str(cell) for cell in row] for row in cells[:HEAD_ROWS]]
        self.head_lines = list(range(1, len(self.head) + 1))

    def place(self, line: int) -> str:
        return f"{self.source.path}, sheet {self.name!r}, row {line}"

    def read(self, body: Body) -> None:
        repeats = Repeats(self, body.first_row, body.width)
        rows = list(enumerate(self.cells[body.first_row :], body.first_row + 1))
        rows = [(line, row) for line, row in rows if not repeats.is_remark(row, line)]
        while len(rows) > 1 and is_summary(rows[-1][1], self.source):
            rows.pop()
        body.lines.extend(np.array([line for line, _ in rows]))
        for position, column in body.columns:
            cells = [row[position] if position < len(row) else None for _, row in rows]
            if not isinstance(column, Numbers):
                cells = [None if cell is None else str(cell) for cell in cells]
            column.extend(np.array(cells, dtype=object))


def workbook_sheets(source: Source, stream: IO[bytes]) -> list[Sheet]:
    """The sheet that the user named, or else all of them."""
    wanted = source.settings.text("sheet", "")
    try:
        size = sum(member.file_size for member in zipfile.ZipFile(stream).infolist())
        names, sheets = _load(stream, wanted) if size <= MAX_WORKBOOK_BYTES else ([], {})
    except MemoryError:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML readers raise
        raise ValueError(f"{source.path}: not an .xlsx workbook, or a damaged one ({error!r})") from None
    if size > MAX_WORKBOOK_BYTES:
        raise ValueError(f"{source.path}: unpacks to more than the limit of {MAX_WORKBOOK_BYTES / 1e6:.0f} MB; use CSV")
    if not sheets:
        raise ValueError(f"{source.path}: there is no sheet {wanted!r}; {suggestion(wanted, names)}")
    return [WorkbookSheet(source, name, cells) for name, cells in sheets.items()]


def _load(stream: IO[bytes], wanted: str) -> tuple[list[str], dict[str, Grid]]:
    """The names of all sheets, and the cells of those wanted. A formula with no saved value is given as its text."""
    import openpyxl  # slow to import, and most surveys do not need it

    archive = zipfile.ZipFile(stream)
    found = {
        pattern
        for xml in (archive.read(name) for name in archive.namelist() if "worksheets/" in name)
        for pattern in (MERGED, UNSAVED)
        if pattern.search(xml)
    }
    with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
        # Only the slower way of loading tells which cells are merged.
        workbook = openpyxl.load_workbook(stream, read_only=MERGED not in found, data_only=True)
        chosen = [sheet for sheet in workbook.worksheets if not wanted or sheet.title.casefold() == wanted.casefold()]
        sheets = {sheet.title: _cells(sheet) for sheet in chosen}
        if UNSAVED in found:
            formulas = openpyxl.load_workbook(stream, read_only=True)
            for name, cells in sheets.items():
                for row, typed in zip(cells, _cells(formulas[name]), strict=False):
                    row[: len(typed)] = [new if old is None else old for old, new in zip(row, typed, strict=False)]
    return workbook.sheetnames, sheets


def _cells(sheet: Any) -> Grid:
    """A merged cell's value holds for each of its rows. Only a heading also holds for each of its columns."""
    if sheet.parent.read_only:
        sheet.reset_dimensions()  # some programs state a wrong size, which would cut the table short
    cells = [[_plain(cell) for cell in row] for row in sheet.iter_rows(values_only=True)]
    for merged in () if sheet.parent.read_only else sheet.merged_cells.ranges:
        left, top, right, bottom = merged.bounds
        value = cells[top - 1][left - 1]
        beneath = cells[bottom][left - 1 : right] if bottom < len(cells) else [None]
        width = len(beneath) if all(isinstance(cell, str) and not cell[0].isdigit() for cell in beneath) else 1
        for row in cells[top - 1 : bottom]:
            row[left - 1 : left - 1 + width] = [value] * width
    return cells


def _plain(cell: Any) -> Any:
    """A cell as a number, stripped text or None."""
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if cell is None or type(cell) in (int, float):
        return cell
    return str(cell).strip() or None
