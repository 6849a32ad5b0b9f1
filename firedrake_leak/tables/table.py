"""A user's table: its header found among titles and units, and its cells turned into numbers."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..arrays import Array
from . import numbers, units
from .columns import Column, Quantity, Vocabulary
from .log import Mask, closest, listing
from .sheets import Sheet, open_sheets, too_many_cells
from .source import Source
from .text import NoData, tidy

FILL_VALUES = (-9999.0, -9999.9, -9999.99, -99999.0, -999999.0)  # loggers write these for a missing value
LOGGER_FILLS = (-999.0, -999.9, -999.99, -7999.0, -6999.0)  # and these too, but a position could be one of them
LARGEST_VALUE = 1e30  # netCDF and single-precision fill values lie above this
SUMMARY_ROW = re.compile(r"(?i)(grand )?(totals?|sum|mean|average|count|min|max)\W*")
REMARK_ROW = re.compile(r"#|```|[^\W\d_]+:? +[^\W\d_]")  # a comment, or words such as "End of data"
DATA_CELL = re.compile(r"\W*\d[\d.,]*([-/: t].*|e[-+]?\d+)?")  # a number or a time, where a unit might have been
LOOK_PAST = 10  # rows after a likely header in which a better one is still sought
SAMPLE_CELLS = 2000


class Table:
    """The data rows of one file, with the columns that hold the given quantities.

    ``beams`` are further quantities, for a table that has a column for each beam.
    """

    def __init__(self, source: Source, quantities: Sequence[Quantity], beams: Sequence[Quantity] = ()) -> None:
        self.source = source
        self.vocabulary = Vocabulary(source, quantities, beams)
        self.sheet, row = _find_header(open_sheets(source), self.vocabulary, source)
        head = self.sheet.head
        self.header = [tidy(cell) for cell in head[row]]
        self.header_place = self.sheet.place(self.sheet.head_lines[row])
        self.is_toa5 = head[0][:1] == ["TOA5"]
        first = row + 1
        while first < min(len(head), row + 3) and _holds_units(head[first][: 1 if self.is_toa5 else None]):
            first += 1
        below = next((cells for cells in head[row + 1 : first] if any(cells) and cells[0][:1] != "#"), [])
        self.columns = self.vocabulary.columns(self.header, below + [""] * len(self.header), self.header_place)
        self.decimal = self._decimal_mark(head[first:])
        text_columns = [column.position for column in self.columns.values() if column.quantity.is_text]
        self.cells = self._data_rows(self.sheet.body(first, text_columns, self.decimal or "."), head[:first])

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def __len__(self) -> int:
        return len(self.cells)

    def error(self, rows: int | np.integer | Mask, problem: str) -> ValueError:
        """An error that names the line of this row, or of the first row in this mask."""
        row = np.argmax(rows) if np.ndim(rows) else rows
        return ValueError(f"{self.sheet.place(self.cells.index[row])}: {problem}")

    def need(self, *quantities: Quantity, otherwise: str = "") -> None:
        """Refuse a table that lacks one of these."""
        for quantity in quantities:
            if quantity.name not in self:
                theirs = closest(quantity.heading(), self.unused) or "your heading"
                raise ValueError(
                    f"{self.header_place}: no column {quantity.heading()!r}{otherwise} among {listing(self.header)}; "
                    f"if it has another name, {self.how_to_map(quantity.heading(), theirs)}"
                )

    def how_to_map(self, ours: str, theirs: str) -> str:
        """The advice that ends a message about a column's name or unit."""
        return f'put {ours} = "{theirs}" under [{self.source.settings.name}.columns] in survey.toml'

    @property
    def unused(self) -> list[str]:
        """The headings of the columns that hold none of the quantities."""
        used = {column.position for column in self.columns.values()}
        return [label for position, label in enumerate(self.header) if label and position not in used]

    def raw(self, name: str) -> pd.Series:
        """A column's cells as the file has them, NaN where empty."""
        return self.cells[self.columns[name].position]

    def numbers(self, name: str, fill_values: Sequence[float] = ()) -> Array:
        """A column's values in its own unit, NaN where missing."""
        cells = self.raw(name)
        values = cells.to_numpy(dtype=float, copy=True) if cells.dtype.kind in "fiu" else self._parse(name)
        self._doubt_split_decimals(name, values)
        own = [value for mark in self.source.missing if (value := numbers.parse(mark, ".")) is not None]
        values[np.isin(values, [*FILL_VALUES, *fill_values, *own]) | (np.abs(values) > LARGEST_VALUE)] = np.nan
        return values

    def unit(self, name: str, default: units.Unit | None = None) -> units.Unit:
        """A column's unit, which must be known if there is no default."""
        column = self.columns[name]
        unit = column.unit or default
        if unit is None or unit not in column.quantity.units:
            problem = f"is in {unit.name!r}, which is not a known unit" if unit else "states no unit"
            raise ValueError(
                f"{self.header_place}: {column.label!r} {problem}; "
                f"{self.how_to_map(column.quantity.heading(), column.label)}, "
                f"with the right unit ({', '.join(unit.name for unit in column.quantity.units)})"
            )
        return unit

    def _doubt_split_decimals(self, name: str, values: Array) -> None:
        """Unquoted decimal commas cut numbers in two, and a spare column to their right would hide that."""
        column = self.columns[name]
        after = column.position + 1
        if self.sheet.separator != "," or after >= len(self.header) or self.header[after] not in ("", *self.unused):
            return
        following = self.cells[after]
        if following.dtype.kind not in "fiu" or following.dropna().is_monotonic_increasing:
            return
        whole, parts = (np.unique(array[np.isfinite(array)]) for array in (values, following.to_numpy(dtype=float)))
        if len(parts) > len(whole) and (parts >= 0).all() and not (np.r_[whole, parts] % 1).any():
            self.source.note(
                f"{column.label!r} and the column after it hold only whole numbers. If decimal commas cut them in two, "
                "they were misread: save the file with semicolons."
            )

    def _parse(self, name: str) -> Array:
        """Read a column that is not plainly numbers, one distinct cell at a time."""
        column = self.columns[name]
        codes, distinct = pd.factorize(self.raw(name).to_numpy(dtype=object))
        values = np.append(pd.to_numeric(distinct, errors="coerce").astype(float), np.nan)  # the last is for code -1
        doubtful = np.flatnonzero(np.isnan(values[:-1]))
        if self.decimal == "," or any("," in str(cell) for cell in distinct[doubtful]):
            doubtful = np.flatnonzero([isinstance(cell, str) for cell in distinct])
        missing = {numbers.plain(mark) for mark in self.source.missing}
        texts = {code: _without_unit(numbers.plain(str(distinct[code])), column) for code in doubtful}
        texts = {code: "" if text in missing else text for code, text in texts.items()}
        proven = numbers.proven_marks(texts.values())
        mark = proven.pop() if len(proven) == 1 else self.decimal
        for code, text in texts.items():
            value = numbers.parse(text, mark or ".")
            if value is None or (not mark and "," in text):
                shown = f"{str(distinct[code])[:40]!r} in column {column.label!r}"
                raise self.error(codes == code, f"{shown} {_why_not_a_number(text, mark)}")
            values[code] = value
        return values[codes]

    def _decimal_mark(self, rows: list[list[str]]) -> str:
        """The decimal mark that the first rows show, or else that the user set; empty if neither settles it."""
        setting = self.source.option("decimal", (".", ","))
        if not self.sheet.separator:  # in a workbook only numbers stored as text have a mark, each column its own
            return setting or self._plausible_mark(rows)
        positions = [column.position for column in self.columns.values() if not column.quantity.is_text]
        cells = [numbers.plain(row[at]) for row in rows for at in positions if at < len(row)][:SAMPLE_CELLS]
        if proven := numbers.proven_marks(cells):
            return proven.pop() if len(proven) == 1 else setting
        # Semicolons separate the cells exactly where commas are needed for decimals.
        customary = "," if self.sheet.separator == ";" and any("," in cell for cell in cells) else ""
        return setting or self._plausible_mark(rows) or customary

    def _plausible_mark(self, rows: list[list[str]]) -> str:
        """The mark under which cells such as ``2,319`` are of a possible size, if all columns agree on one."""
        marks = set()
        for column in self.columns.values():
            cells = [numbers.plain(row[column.position]) for row in rows if column.position < len(row)]
            cells = [cell for cell in cells if "," in cell and numbers.marks_that_fit(cell) == ".,"]
            if cells and column.quantity.usual:
                (low, high), unit = column.quantity.usual, column.unit or column.quantity.units[0]
                sizes = {mark: np.median(np.abs([numbers.parse(cell, mark) or 0 for cell in cells])) for mark in ".,"}
                marks |= {mark for mark, size in sizes.items() if low <= unit.convert(size) <= high}
        return marks.pop() if len(marks) == 1 else ""

    def _data_rows(self, cells: pd.DataFrame, above: list[list[str]]) -> pd.DataFrame:
        """Drop empty rows, remarks, totals, and the headers of files that were joined end to end."""
        filled = cells.notna().to_numpy()
        keep = filled.any(axis=1)
        lone = filled[:, 0] & ~filled[:, 1:].any(axis=1)
        keep[lone] = [bool(text := str(cell).strip()) and not REMARK_ROW.match(text) for cell in cells[0][lone]]
        for header in filter(any, above):
            column = next(position for position, cell in enumerate(header) if cell)
            for row in np.flatnonzero(cells[column].isin([header[column]])):
                keep[row] &= header[0] != "TOA5" and _signature(cells.iloc[row].dropna()) != _signature(header)
        for row in np.flatnonzero(keep)[:0:-1]:
            if not SUMMARY_ROW.fullmatch(label := str(cells.iloc[row].dropna().iloc[0]).strip()):
                break
            self.source.note(f"the row {label!r} at the end is not data, and was skipped.")
            keep[row] = False
        if self.sheet.separator and (long := keep & filled[:, len(self.header) :].any(axis=1)).any():
            raise too_many_cells(self.sheet.place(cells.index[long.argmax()]))
        if not keep.any():
            raise NoData(f"{self.header_place}: there are no data rows below this header")
        return cells if keep.all() else cells[keep]


def _find_header(sheets: list[Sheet], vocabulary: Vocabulary, source: Source) -> tuple[Sheet, int]:
    """The sheet and the row that name the most quantities."""
    found = [(*_best_row(sheet, vocabulary), sheet) for sheet in sheets if any(map(any, sheet.head))]
    if not found:
        raise NoData(f"{source.path}: the file holds no table")
    best = max(score for score, _, _ in found)
    tied = [(sheet, row) for score, row, sheet in found if score == best]
    named = [(sheet, row) for sheet, row in tied if units.squash(sheet.name) == source.settings.name]
    if len(tied) > 1 and tied[0][0].name and best[0] and not named:
        raise ValueError(
            f"{source.path}: the sheets {listing(sheet.name for sheet, _ in tied)} could each hold the table; "
            f'choose one with sheet = "..." under [{source.settings.name}] in survey.toml'
        )
    return (named or tied)[0]


def _best_row(sheet: Sheet, vocabulary: Vocabulary) -> tuple[tuple[bool, int, bool], int]:
    """The score and number of the first best row. Where none is recognised, that is the first of the widest."""
    scores = []
    for row in sheet.head:
        scores.append((*vocabulary.score(row), True) if len(row) > 1 else (False, 0, False))
        if len(scores) > LOOK_PAST and scores[-LOOK_PAST] >= max(scores) >= (True, 2, True):
            break
    best = max(scores)
    if best[1] == 0:
        return best, int(np.argmax([sum(map(bool, row)) for row in sheet.head]))
    return best, scores.index(best)


def _holds_units(row: list[str]) -> bool:
    return not any(DATA_CELL.fullmatch(cell) or cell in ("nan", "na") for cell in map(numbers.plain, row))


def _signature(cells: Sequence[object]) -> tuple[str, ...]:
    return tuple(text for cell in cells if (text := str(cell).strip()))


def _without_unit(text: str, column: Column) -> str:
    """A cell without the column's own unit, should that be typed after the number."""
    parts = re.fullmatch(r"(.*\d) ?([^\d.,].*)", text)
    return parts[1] if parts and column.unit and units.unit_named(parts[2], (column.unit,)) else text


def _why_not_a_number(text: str, mark: str) -> str:
    if not numbers.marks_that_fit(text):
        return "is not a number; correct it, or list it under `missing` in survey.toml"
    if mark:
        return f"does not have the decimal mark {mark!r} of the other numbers"
    return 'may have a decimal comma or a thousands comma; set decimal = "," or "." in survey.toml'
