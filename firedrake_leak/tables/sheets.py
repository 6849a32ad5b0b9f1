"""The cells of a text table or a workbook, before anything is known of their meaning."""

from __future__ import annotations

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import pandas as pd

from .limits import MAX_TABLE_BYTES, MAX_WORKBOOK_BYTES
from .log import suggestion
from .source import Source
from .text import decode, read_bytes

HEAD_ROWS = 300  # the header lies within these, and they are the sample that shows the decimal mark
HEAD_CHARACTERS = 2_000_000
SEPARATORS = ",;\t|"
COMMON_MISSING = ["", "NaN", "NAN", "nan", "NA"]  # known to the fast parser; `numbers` knows the rest
COMMENT = re.compile(rb"\n# .*")  # without the space it may be a name, such as #1
ZIP_MARK, OLD_EXCEL_MARK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"

Rows = list[list[str]]


@dataclass
class TextSheet:
    """Text, split at one of the possible separators."""

    source: Source
    data: bytes
    separator: str
    head: Rows
    head_lines: list[int]  # the line on which each row of the head ends
    name = ""

    def place(self, line: int) -> str:
        """How a message names a line."""
        return f"{self.source.path}, line {line}"

    def body(self, first_row: int, text_columns: Collection[int], decimal: str) -> pd.DataFrame:
        """The cells from ``first_row`` on, indexed by line. Columns that are plainly numbers arrive as numbers."""
        skipped = self.head_lines[first_row - 1]
        stream = io.BytesIO(self.data)
        for _ in range(skipped):
            stream.readline()
        width = max(map(len, self.head)) + 1
        # pandas sizes a table by its first row, so the line before the data is replaced by a full and empty one.
        stream = io.BytesIO(COMMENT.sub(b"\n", self.separator.join(['""'] * width).encode() + b"\n" + stream.read()))
        try:
            with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
                frame = pd.read_csv(
                    stream,
                    sep=self.separator,
                    header=None,
                    dtype=dict.fromkeys(text_columns, object),
                    decimal="." if decimal == self.separator else decimal,
                    na_values={column: [""] if column in text_columns else COMMON_MISSING for column in range(width)},
                    keep_default_na=False,
                    skip_blank_lines=False,
                    skipinitialspace=True,
                ).iloc[1:]
        except (pd.errors.ParserError, OverflowError) as error:
            raise self._explain(str(error), skipped) from None
        frame.index += skipped
        if (joined := self.data.count(b"\n") - skipped - len(frame)) > 0:
            self.source.note(f"{joined} line ends lie inside quotes, so they do not start new rows.")
        return frame

    def _explain(self, message: str, skipped: int) -> ValueError:
        if found := re.search(r"fields in line (\d+)", message):
            return too_many_cells(self.place(int(found[1]) + skipped - 1))
        if found := re.search(r"string starting at row (\d+)", message):
            return ValueError(f"{self.place(int(found[1]) + skipped)}: a quote is opened and never closed")
        return ValueError(f"{self.source.path}: cannot be read as a table ({' '.join(message.split())})")


@dataclass
class WorkbookSheet:
    """One sheet of an ``.xlsx`` file."""

    source: Source
    name: str
    cells: list[list[Any]]
    separator = ""

    def __post_init__(self) -> None:
        self.head = [["" if cell is None else str(cell) for cell in row] for row in self.cells[:HEAD_ROWS]]
        self.head_lines = list(range(1, len(self.head) + 1))

    def place(self, line: int) -> str:
        """How a message names a row."""
        return f"{self.source.path}, sheet {self.name!r}, row {line}"

    def body(self, first_row: int, text_columns: Collection[int], decimal: str) -> pd.DataFrame:
        """The cells from ``first_row`` on, indexed by row number."""
        width = max(map(len, self.cells))
        rows = [row + [None] * (width - len(row)) for row in self.cells[first_row:]]
        frame = pd.DataFrame(rows, dtype=object, index=range(first_row + 1, len(self.cells) + 1), columns=range(width))
        for column in text_columns:
            frame[column] = frame[column].map(str, na_action="ignore").astype(object)
        return frame


Sheet = TextSheet | WorkbookSheet


def too_many_cells(place: str) -> ValueError:
    """The error for a row that is longer than the header."""
    return ValueError(f"{place}: more cells than the header has names; is there a decimal comma, or a lost line end?")


def open_sheets(source: Source) -> list[Sheet]:
    """Each way in which the file might hold the table: a sheet of a workbook, or text split at one separator."""
    data = read_bytes(source.path, MAX_TABLE_BYTES, source.log)
    if data.startswith(OLD_EXCEL_MARK):
        raise ValueError(f"{source.path}: an .xls or password-protected workbook; save it as plain .xlsx or CSV")
    if data.startswith(ZIP_MARK):
        return list(_workbook_sheets(source, data))
    text = decode(data, source.path, source.log, source.encoding)
    lines = text[:HEAD_CHARACTERS].split("\n")[:HEAD_ROWS]
    data = text.encode(errors="replace")
    # Spaces count only where nothing else could, or the words of a title might pass for a header.
    last_lines = "".join([line for line in lines if line.strip()][-3:])
    separators = SEPARATORS if set(SEPARATORS) & set(last_lines) else SEPARATORS + " "
    return [TextSheet(source, data, separator, *_split(lines, separator)) for separator in separators]


def _split(lines: list[str], separator: str) -> tuple[Rows, list[int]]:
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    rows, ends = [], []
    try:
        for row in reader:
            rows.append(row)
            ends.append(reader.line_num)
    except csv.Error:
        pass  # an enormous cell: the header, if there is one, comes before it
    return rows, ends


def _workbook_sheets(source: Source, data: bytes) -> list[WorkbookSheet]:
    wanted = source.settings.text("sheet", "")
    try:
        size = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist())
        names, sheets = _load_workbook(data, wanted) if size <= MAX_WORKBOOK_BYTES else ([], {})
    except Exception as error:  # openpyxl lets through whatever its zip and XML readers raise
        raise ValueError(f"{source.path}: not an .xlsx workbook, or a damaged one ({error!r})") from None
    if size > MAX_WORKBOOK_BYTES:
        raise ValueError(f"{source.path}: unpacks to more than the limit of {MAX_WORKBOOK_BYTES / 1e6:.0f} MB; use CSV")
    if not sheets:
        raise ValueError(f"{source.path}: there is no sheet {wanted!r}; {suggestion(wanted, names)}")
    return [WorkbookSheet(source, name, cells) for name, cells in sheets.items()]


def _load_workbook(data: bytes, wanted: str) -> tuple[list[str], dict[str, list[list[Any]]]]:
    import openpyxl  # slow to import, and most surveys do not need it

    sheets = {}
    with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
        workbook = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        for sheet in workbook.worksheets:
            if not wanted or sheet.title.casefold() == wanted.casefold():
                sheet.reset_dimensions()  # some programs state a wrong size, which would cut the table short
                sheets[sheet.title] = [[_plain(cell) for cell in row] for row in sheet.iter_rows(values_only=True)]
    return workbook.sheetnames, sheets


def _plain(cell: Any) -> Any:
    """A cell as a number, stripped text or None."""
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(" ").removesuffix(" 00:00:00")
    if cell is None or type(cell) in (int, float):
        return cell
    return str(cell).strip() or None
