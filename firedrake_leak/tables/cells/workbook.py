"""The sheets of a workbook: ``.xlsx``, ``.xls`` or ``.ods``."""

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
        self.head = [_texts(row) for row in cells[:HEAD_ROWS]]
        self.head_lines = list(range(1, len(self.head) + 1))

    def place(self, line: int) -> str:
        return f"{self.source.path}, sheet {self.name!r}, row {line}"

    def read(self, body: Body) -> None:
        repeats = Repeats(self, body)
        rows = list(enumerate(self.cells[body.first_row :], body.first_row + 1))
        body.doubted |= {line: _texts(row) for line, row in rows if line in body.doubted}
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
        members = zipfile.ZipFile(stream).infolist() if zipfile.is_zipfile(stream) else []
        size, is_xlsx = sum(each.file_size for each in members), any("xl/" in each.filename for each in members)
        names, sheets = (
            (_load_xlsx if is_xlsx else _load_other)(stream, wanted) if size <= MAX_WORKBOOK_BYTES else ([], {})
        )
    except MemoryError:
        raise
    except Exception as error:  # the libraries let through whatever their zip and XML readers raise
        raise ValueError(
            f"{source.path}: a damaged or password-protected workbook, or no .xlsx, .xls or .ods ({error!r})"
        ) from None
    if size > MAX_WORKBOOK_BYTES:
        raise ValueError(f"{source.path}: unpacks to more than the limit of {MAX_WORKBOOK_BYTES / 1e6:.0f} MB; use CSV")
    if not sheets:
        raise ValueError(f"{source.path}: there is no sheet {wanted!r}; {suggestion(wanted, names)}")
    return [WorkbookSheet(source, name, cells) for name, cells in sheets.items()]


def _texts(row: list[Any]) -> list[str]:
    return ["" if cell is None else str(cell) for cell in row]


def _load_other(stream: IO[bytes], wanted: str) -> tuple[list[str], dict[str, Grid]]:
    """As `_load_xlsx`, for the formats that openpyxl cannot read."""
    from python_calamine import CalamineWorkbook

    is_xls = not zipfile.is_zipfile(stream)  # the library cannot tell the merged cells of an .ods, which is a zip
    stream.seek(0)
    workbook, sheets = CalamineWorkbook.from_filelike(stream), {}
    for name in (name for name in workbook.sheet_names if not wanted or name.casefold() == wanted.casefold()):
        sheet = workbook.get_sheet_by_name(name, load_merged_cells=is_xls)
        cells = [[_plain(cell) for cell in row] for row in sheet.to_python(skip_empty_area=False)]
        ranges = sheet.merged_cell_ranges if is_xls else ()
        merged = [(first[1] + 1, first[0] + 1, last[1] + 1, last[0] + 1) for first, last in ranges]
        sheets[name] = _unmerged(cells, merged)
    return workbook.sheet_names, sheets


def _load_xlsx(stream: IO[bytes], wanted: str) -> tuple[list[str], dict[str, Grid]]:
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
    if sheet.parent.read_only:
        sheet.reset_dimensions()  # some programs state a wrong size, which would cut the table short
    cells = [[_plain(cell) for cell in row] for row in sheet.iter_rows(values_only=True)]
    return cells if sheet.parent.read_only else _unmerged(cells, [each.bounds for each in sheet.merged_cells.ranges])


def _unmerged(cells: Grid, merged: list[tuple[int, int, int, int]]) -> Grid:
    """A merged cell's value holds for each of its rows. Only a heading also holds for each of its columns."""
    for left, top, right, bottom in merged:
        if top > len(cells) or left > len(cells[top - 1]):  # empty, and beyond the last cell that is not
            continue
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
    if type(cell) is float and cell.is_integer() and abs(cell) < 1e15:  # some formats have no whole numbers
        return int(cell)
    if cell is None or type(cell) in (int, float):
        return cell
    return str(cell).strip() or None
