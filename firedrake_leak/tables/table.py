"""A user's table: its columns found, its bad rows left out, and its cells turned into numbers."""

import re
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .cells.opening import open_sheets
from .cells.sheet import Body, Sheet
from .cells.store import Cells, Numbers, Stamps, Words
from .header.changes import is_new_header
from .header.columns import Column, Quantity, Vocabulary
from .header.decimals import decimal_mark, is_cut_in_two
from .header.finding import find_header, holds_data
from .header.labels import LABELLED, SCALE_FACTOR, TYPED_UNIT, missing_in_preamble
from .log import ColumnsRead, Mask, closest, listing
from .quality import Quality
from .source import BadLines, Source
from .text import NoData, tidy
from .values import numbers, units
from .values.numbers import Coding

MUCH = 1 / 3  # a file with a larger share of damaged lines is refused
RARE = 0.01  # a fault with no known cause is taken for damage if no larger share of the rows has it
ANOTHER_HEADER = "the header or the units change here; split the file in two"
MOST_DOUBTED = 1000  # of the lines of one fault, so many are searched for a new header


class OutOfRange(NamedTuple):
    """The rows of a column whose values are past a limit; +1 above it, -1 below or 0; and the limit, or NaN."""

    rows: np.ndarray
    sides: np.ndarray
    limits: Array


class Table:
    """The data rows of one file, with the columns that hold the given quantities.

    ``series`` are further quantities, for a table that has a column for each. If the first quantity is a name, this is
    a list in which every row counts. Otherwise it is a record, whose damaged lines are left out.
    """

    def __init__(self, source: Source, quantities: Sequence[Quantity], series: Sequence[Quantity] = ()) -> None:
        self.source = source
        self.vocabulary = Vocabulary(source, quantities, series)
        self.sheet, self.header = find_header(list(map(_without_faults, open_sheets(source))), self.vocabulary)
        self.columns = self.vocabulary.columns(self.header)
        self.decimal = decimal_mark(self.sheet, self.header.sample, self.columns.values())
        self.meanings: dict[int, str] = {}  # of the columns that were read
        self.out_of_range: dict[str, OutOfRange] = {}  # of the columns that `numbers` has read
        self.cells = {name: self._empty(column.quantity) for name, column in self.columns.items()}
        self.positions = {column.position for column in self.columns.values()}
        self.quality = quality = Quality(source, self.header, self.positions, self.decimal)
        wanted = [*((self.columns[name].position, cells) for name, cells in self.cells.items()), *quality.cells.items()]
        is_record = not self.vocabulary.key.is_text
        body = Body(self.header.first_row, len(self.header.labels), wanted, self.positions, self.decimal, is_record)
        self.lines, self.is_unfinished = body.lines, False
        if self.columns and not self._lacks_header():  # otherwise `need` has the better message
            body.doubted = {line: [] for fault in _faults(self.sheet) for line in fault.lines[:MOST_DOUBTED].tolist()}
            self.sheet.read(body)
            self._leave_out_bad_rows(body, quality)
            self.is_unfinished = body.is_unfinished
            quality.note_unused()
            self.meanings |= dict.fromkeys(quality.tests, "which rows to keep")

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def __len__(self) -> int:
        return len(self.lines.buffer) // self.lines.dtype.itemsize

    def place(self, rows: int | np.integer | Mask) -> str:
        """How a message names the line of this row, or of the first row in this mask."""
        return self.sheet.place(int(self.lines.array[np.argmax(rows) if np.ndim(rows) else rows]))

    def error(self, rows: int | np.integer | Mask, problem: str) -> ValueError:
        """An error that blames this row, or the rows in this mask. A tolerant reading goes on without them."""
        return self.blame(rows, f"{self.place(rows)}: {problem}", problem)

    def blame(self, rows: int | np.integer | Mask, message: str, problem: str) -> ValueError:
        """As `error`, with a message of the caller's own."""
        if not self._is_tolerant:
            return ValueError(message)
        return BadLines(message, problem, self.sheet.place(1), np.atleast_1d(self.lines.array[rows]))

    def doubt(self, rows: Mask, problem: str) -> None:
        """In a tolerant reading, go on without these rows if they are so few that they must not decide for the rest."""
        if self._is_tolerant and rows.any() and (self.are_rare(rows) or rows.sum() == 1 < len(rows) / 2):
            raise self.error(rows, problem)

    def set_aside(self, rows: Mask, problem: str) -> None:
        """Refuse these rows; or in a tolerant reading of a time series, report that the caller leaves them out."""
        if not self._is_tolerant:
            raise self.error(rows, problem)
        self._report_set_aside(int(rows.sum()), self.lines.array[rows.argmax()], problem)

    def are_rare(self, rows: Mask) -> bool:
        """Whether these are very few of the rows of a time series, counting those of the table's other files."""
        return not self.vocabulary.key.is_text and int(rows.sum()) <= RARE * (len(rows) + self.source.other_rows)

    def refuse_unless_rare(self, rows: Mask, problem: str) -> None:
        """A few unreadable rows in a long record are noise on the line, and are noted. More show a misreading."""
        if not self.are_rare(rows):
            self.set_aside(rows, problem)
            return
        first = f"line {self.lines.array[rows.argmax()]}: {problem.partition(';')[0]}"
        self.source.note(
            f"{rows.sum():,} of {len(rows):,} rows could not be read, and were left out. The first is {first}."
        )

    def need(self, *quantities: Quantity, otherwise: str = "", or_else: str = "") -> None:
        """Refuse a table that lacks one of these. ``otherwise`` is what would also do, and ``or_else`` another cure."""
        for quantity in quantities:
            if self._lacks_header():
                raise ValueError(
                    f"{self.header.place}: no column is named, as the file has no header; add a line of headings, or "
                    + self.source.advice(f"their numbers, like columns = {{ {quantity.heading()} = 1, ... }},")
                )
            if quantity.name not in self:
                theirs = closest(quantity.heading(), self.unused) or "your heading"
                among = f" among {listing(self.header.labels)}" if any(self.header.labels) else ""
                raise ValueError(
                    f"{self.header.place}: no column {quantity.heading()!r}{otherwise}{among}; "
                    f"{or_else and or_else + '; '}if it has another name, {self.how_to_map(quantity.heading(), theirs)}"
                )

    def how_to_map(self, ours: str, theirs: str | int) -> str:
        """The advice that ends a message about a column's name or unit. ``theirs`` is a heading or a position."""
        if isinstance(theirs, int):
            label = self.header.labels[theirs]
            is_unique = label and [other.casefold() for other in self.header.labels].count(label.casefold()) == 1
            value = f'"{label}"' if is_unique and not re.search(r'["\\]', label) else str(theirs + 1)
        else:
            value = f'"{theirs}"' if any(self.header.labels) else "its number"
        key = ours if re.fullmatch(r"[-\w]+", ours, re.ASCII) else f'"{ours}"'
        return f"put {key} = {value} under [{self.source.settings.name}.columns] in survey.toml"

    @cached_property
    def unused(self) -> list[str]:
        """The headings of the columns that hold none of the quantities."""
        return [label for position, label in enumerate(self.header.labels) if label and position not in self.positions]

    def keep(self, rows: Mask) -> None:
        """Drop all other rows. This must come before any column is read."""
        for part in (self.lines, *self.cells.values(), *self.quality.cells.values()):
            part.keep(rows)

    def words(self, name: str) -> tuple[np.ndarray, dict[int, str]]:
        """A column of names: a code for each row, and the text of each code."""
        cells = self.cells[self._use(name).quantity.name]
        assert isinstance(cells, Words)
        return cells.distinct()

    def stamps(self, name: str) -> np.ndarray:
        """A column of times as the file has them, in bytes."""
        cells = self.cells[name]
        assert isinstance(cells, Stamps)
        self._use(name)
        return cells.texts.array

    def numbers(self, name: str, fill_values: Sequence[float] = ()) -> Array:
        """A column's values in its own unit, NaN where missing. They are the table's own, and no copy."""
        column, cells = self._use(name), self.cells[name]
        if isinstance(cells, Stamps):
            cells = self.cells[name] = cells.as_numbers(self.decimal)
        assert isinstance(cells, Numbers)
        values = cells.values.array
        if cells.others:
            self._read_words(column, values, *cells.others.distinct())
            cells.others = None
        self._doubt_split_decimals(column)
        if coding := self.header.codings.get(column.position):
            self._decode(name, values, coding)
        marks = [*numbers.FILL_VALUES, *fill_values, *self._own_marks]
        if len(values) < len(marks) ** 2:  # with thousands of short columns, each call counts
            values[(values[:, None] == marks).any(axis=1)] = np.nan
        else:
            for mark in marks:
                values[values == mark] = np.nan
        values[(values > numbers.LARGEST_VALUE) | (values < -numbers.LARGEST_VALUE)] = np.nan
        if coding:
            values *= coding.scale
        return values

    def unit(self, name: str, default: units.Unit | None = None) -> units.Unit:
        """A column's unit, which must be known if there is no default."""
        column = self.columns[name]
        unit = column.unit or default
        if unit is None or not unit.is_known:
            choices = ", ".join(unit.name for unit in column.quantity.units)
            cure = f"{self.how_to_map(column.quantity.heading(), column.position)}, with the right unit ({choices})"
            if unit and (column.mapped or units.is_some_unit(unit.name)):
                cure = f"convert the column to one of {choices}, and say so in the file"
            problem = f"is in {unit.name!r}, which is not a known unit" if unit else "states no unit"
            message, below = f"{self.header.place}: {column.label!r} {problem}; {cure}", self.header.below
            if self._is_tolerant and unit and unit.name == below[column.position] and not self._has_row_of_units():
                rows = zip(self.sheet.head_lines, self.sheet.head[: self.header.first_row], strict=False)
                lines = [line for line, row in rows if unit.name in map(tidy, row)][-1:]
                raise BadLines(message, "it holds neither data nor units", self.sheet.place(1), lines)
            raise ValueError(message)
        self.explain(name, f"in {unit}")
        return unit

    def explain(self, name: str, remark: str | None) -> None:
        """Say how a column was read, for `report`; or with None, that it was not used after all."""
        if remark is None:
            self.meanings.pop(self.columns[name].position, None)
        else:
            self.meanings[self.columns[name].position] = f"{_spoken(name)} {remark}"

    def release(self, *names: str) -> None:
        """Free the memory of columns that have been read."""
        for name in names:
            self.cells.pop(name, None)

    def report(self) -> None:
        """Record what became of each column, and note any that could as well have been another."""
        for line in filter(SCALE_FACTOR.search, map(" ".join, self.header.preamble)):
            self.source.note(f"the scale factor in {line[:80]!r} was not applied.")
            self.source.warn("the values may still need the scale factor above the header. If so, multiply them by it.")
        labels = [label or f"column {position + 1}" for position, label in enumerate(self.header.labels)]
        for name, column in self.columns.items():
            if column.rivals and column.position in self.meanings and not column.mapped:
                self._note_rivals(name, column, labels)
        read = tuple((labels[position], meaning) for position, meaning in sorted(self.meanings.items()))
        named = [at for at, label in enumerate(self.header.labels) if label or not any(self.header.labels[:9])]
        others = tuple(labels[position] for position in named if position not in self.meanings)
        self.source.log.columns.append(ColumnsRead(self.source.path.name, read, others))

    def _note_rivals(self, name: str, column: Column, labels: list[str]) -> None:
        other = self.vocabulary.matches([self.header.labels[column.rivals[0]]])[0]
        unit = other.unit if other else None
        if column.quantity.is_number or (unit is units.UTC and column.unit is not unit):
            advice = self.how_to_map(column.quantity.heading(unit or column.unit), column.rivals[0])
            rivals = listing(labels[at] for at in column.rivals)
            self.source.note(
                f"{column.label!r} was read as the {_spoken(name)}, and not {rivals}. "
                f"To change that, {advice}{'' if unit or not column.quantity.units else ', with the right unit'}."
            )

    @property
    def _is_tolerant(self) -> bool:
        return self.source.log.tolerant and not self.vocabulary.key.is_text

    def _empty(self, quantity: Quantity) -> Cells:
        return Numbers(self.decimal) if quantity.is_number else Stamps() if quantity.is_stamp else Words()

    def _lacks_header(self) -> bool:
        has_key = any(c.quantity is self.vocabulary.key or c.quantity.is_stamp for c in self.columns.values())
        return not has_key and not any(c.quantity.is_part for c in self.columns.values()) and self._header_is_data

    @cached_property
    def _header_is_data(self) -> bool:
        return holds_data(self.header.labels) and sum(map(numbers.is_data, self.header.labels)) > 1

    def _has_row_of_units(self) -> bool:
        measured = (c for c in self.columns.values() if c.quantity.is_number and not c.quantity.is_part)
        cells = ((self.header.below[column.position], column.quantity.units) for column in measured)
        return any(units.is_some_unit(cell) or units.unit_named(cell, own) for cell, own in cells)

    def _use(self, name: str) -> Column:
        column = self.columns[name]
        if column.tied:
            tied = listing(self.header.labels[position] for position in (column.position, *column.rivals))
            advice = self.how_to_map(column.quantity.heading(column.unit), column.position)
            raise ValueError(
                f"{self.header.place}: the columns {tied} all give the {_spoken(name)}; to choose the first, {advice}"
            )
        self.meanings.setdefault(column.position, _spoken(name))
        return column

    def _leave_out_faults(self, body: Body) -> None:
        """Drop the lines that earlier attempts blamed, and all from a new header on, whose meaning is not known."""
        doubted = {line: cells for line, cells in body.odd_rows.items() if not holds_data(cells)} | body.doubted
        above, table = self.sheet.head[: body.first_row], self.source.settings.name
        new = (
            at for at, cells in sorted(doubted.items()) if is_new_header(cells, above, self.columns, self.vocabulary)
        )
        end = next(new, np.inf)
        kept = self.source.log.leave_out(f"rows of {table} below a new header", self.lines.array >= end)
        for fault in _faults(self.sheet):
            if len(lines := fault.lines[fault.lines < end]):
                self._report_set_aside(len(lines), lines[0], fault.problem.removesuffix(f": {ANOTHER_HEADER}"))
                self.source.log.count(f"damaged lines of {table}", len(lines))
                kept &= ~np.isin(self.lines.array, lines)
        if end < np.inf:
            self.source.warn(f"line {end} and all below it were set aside: {ANOTHER_HEADER}.")
        body.damaged, body.overfull = (np.broadcast_to(rows, len(kept))[kept] for rows in (body.damaged, body.overfull))
        body.keep(kept)

    def _report_set_aside(self, rows: int, line: int, problem: str) -> None:
        self.source.warn(
            f"{rows:,} of {max(rows, len(self)):,} rows were set aside. The first is line {line}: {problem}."
        )

    def _leave_out_bad_rows(self, body: Body, quality: Quality) -> None:
        if self._is_tolerant:
            self._leave_out_faults(body)
        log, table, rows = self.source.log, self.source.settings.name, len(self)
        flagged, surely_flagged = quality.flagged(rows)
        damaged, overfull = ~surely_flagged & body.damaged, ~surely_flagged & body.overfull
        for line, cells in body.odd_rows.items() if not self._is_tolerant else ():
            if not holds_data(cells) and len({match.quantity for match in self.vocabulary.matches(cells) if match}) > 1:
                raise ValueError(f"{self.sheet.place(line)}: {ANOTHER_HEADER}")
        cure = "is there a decimal comma, or a lost line end? For lines of another kind there is the option `keep`"
        if overfull.any():
            self.refuse_unless_rare(overfull, f"more cells than the header has names; {cure}")
        if broken := sorted([*body.lost_lines, *self.lines.array[damaged].tolist()]):
            total = rows - surely_flagged.sum() + len(body.lost_lines)
            is_much = len(broken) > max(1, MUCH * total, RARE * self.source.other_rows)
            if is_much and self._is_tolerant:
                self.source.warn(f"{len(broken):,} of {total:,} lines are cut short or damaged, and were set aside.")
            elif is_much or not body.is_record:
                raise ValueError(
                    f"{self.sheet.place(broken[0])}: this line is cut short or damaged, as are {len(broken):,} in all; "
                    f"each needs {body.width} cells, with NaN for a missing one. For lines of another kind there is "
                    "the option `keep`"
                )
            self.source.note(f"damaged or unfinished lines were left out; the first is line {broken[0]}.")
        log.count(f"damaged lines of {table}", len(broken) + int(overfull.sum()))
        log.leave_out(f"flagged rows of {table}", flagged & ~damaged & ~overfull)
        body.keep(~(flagged | damaged | overfull))
        if not len(self):
            problem = "`keep` leaves no row" if surely_flagged.any() else "there are no data rows below this header"
            raise NoData(f"{self.header.place}: {problem}")

    @cached_property
    def _own_marks(self) -> list[float]:
        marks = [*self.source.missing, *missing_in_preamble(self.header.preamble)]
        return [value for mark in marks if (value := numbers.parse(mark, ".")) is not None]

    def _doubt_split_decimals(self, column: Column) -> None:
        """Unquoted decimal commas cut numbers in two, and a spare column to their right would hide that."""
        after = column.position + 1
        is_spare = after not in self.positions and after < len(self.header.labels) and not column.quantity.is_part
        if self.sheet.separator == "," and is_spare and is_cut_in_two(self.header.sample, column.position):
            self.source.note(
                f"{column.label!r} and the column after it hold only whole numbers. If decimal commas cut them in two, "
                "they were misread: save the file with semicolons."
            )

    def _decode(self, name: str, values: Array, coding: Coding) -> None:
        """Take out the numbers that the header declares to be flags."""
        rows = np.flatnonzero(np.isin(values, list(coding.flags)))
        if len(rows):
            sides, limits = np.transpose([coding.flags[flag] for flag in values[rows].tolist()])
            self.out_of_range[name] = OutOfRange(rows, sides, limits)
        values[rows] = values[values == coding.missing] = np.nan

    def _without_labels(self, texts: dict[int, str], column: Column) -> dict[int, str]:
        """The numbers in cells such as ``sm=3.0m``, if most have one label, and no letter but their unit's first."""
        letters = ("", str(column.unit or "")[:1].lower())
        found = {code: parts for code, text in texts.items() if (parts := LABELLED.fullmatch(text))}
        label = next(iter(found.values()))[1].strip() if found else ""
        bare = {code: parts[2] for code, parts in found.items() if parts[1].strip() == label and parts[3] in letters}
        if len(bare) <= max(1, len(texts) / 2):  # a label with one number is more likely an error's code
            return {}
        self.source.note(f"the label {label!r} before each number of {column.label!r} was passed over.")
        return bare

    def _read_words(self, column: Column, values: Array, codes: np.ndarray, cells: dict[int, str]) -> None:
        """Fill in the values of the cells that are not plainly numbers, one distinct cell at a time."""
        missing = {numbers.plain(mark) for mark in self.source.missing}
        texts = {code: _without_unit(numbers.plain(cell), column) for code, cell in cells.items() if code}
        texts = {code: "" if text in missing else text for code, text in texts.items()}
        if column.mapped and np.isnan(values).all():
            texts |= self._without_labels(texts, column)
        beyond = {code: past for code, text in texts.items() if (past := numbers.out_of_range(text))}
        limits = {code: _without_unit(limit, column) for code, (_, limit) in beyond.items()}
        texts |= {code: limit if numbers.marks_that_fit(limit) else "" for code, limit in limits.items()}
        proven = numbers.proven_marks(texts.values())
        for rare, usual in (".,", ",.") if self._is_tolerant else ():  # one garbled mark must not rescale the column
            if usual not in proven and sum(usual in text for text in texts.values()) > 1:
                odd = [code for code, text in texts.items() if rare in text and numbers.marks_that_fit(text)]
                self.doubt(np.isin(codes, odd), f"{column.label!r} has another decimal mark here")
        mark = proven.pop() if len(proven) == 1 else self.decimal
        found, unread = np.full(max(cells) + 1, np.nan), []
        for code, text in texts.items():
            value = numbers.parse(text, mark or ".") if mark or "," not in text else None
            if value is None and column.quantity.read_word and not numbers.marks_that_fit(text):
                value = column.quantity.read_word(text)
            if value is not None:
                found[code] = value
                continue
            if text.startswith("="):
                problem = "is a formula with no saved value; open the workbook in a spreadsheet, and save it"
                self.set_aside(codes == code, f"{cells[code][:40]!r} {problem}")
                continue
            unread.append(code)
        named = [code for code in unread if units.unit_named(texts[code], column.quantity.units)]
        if self._is_tolerant:
            named += [code for code in unread[:MOST_DOUBTED] if any(self.vocabulary.matches([cells[code]]))]
        if named:
            raise self.error(np.isin(codes, named), f"{cells[min(named)][:40]!r} is not a number: {ANOTHER_HEADER}")
        if unread:
            label = repr(column.label) if self.header.labels[column.position] else column.position + 1
            shown = f"{cells[unread[0]][:40]!r} in column {label}"
            self.refuse_unless_rare(
                np.isin(codes, unread), f"{shown} {_why_not_a_number(texts[unread[0]], mark, column)}"
            )
        if beyond:
            rows, sides = np.flatnonzero(np.isin(codes, list(beyond))), np.zeros(len(found), dtype=np.int8)
            sides[list(beyond)] = [side for side, _ in beyond.values()]
            self.out_of_range[column.quantity.name] = OutOfRange(rows, sides[codes[rows]], found[codes[rows]])
            found[list(beyond)], example = np.nan, cells[min(beyond)]
            if not column.quantity.may_be_bound:
                self.source.note(
                    f"cells such as {example!r} in {column.label!r} are out of range, and count as missing."
                )
        values[codes > 0] = found[codes[codes > 0]]


def _faults(sheet: Sheet) -> list[BadLines]:
    return [fault for fault in sheet.source.faults if fault.sheet == sheet.place(1)]


def _without_faults(sheet: Sheet) -> Sheet:
    """The sheet with no blamed line among its first rows, so that they have no say in how it is read."""
    for fault in _faults(sheet):
        for row in np.flatnonzero(np.isin(sheet.head_lines, fault.lines))[::-1]:
            del sheet.head[row], sheet.head_lines[row]
    return sheet


def _spoken(name: str) -> str:
    """A quantity's name in a sentence."""
    return f"direction {name}" if name in ("from", "toward") else name.replace("_", " ")


def _without_unit(text: str, column: Column) -> str:
    """A cell without the column's own unit, should that be typed after the number."""
    parts = TYPED_UNIT.fullmatch(text)
    return parts[1] if parts and column.unit and units.unit_named(parts[2], (column.unit,)) else text


def _why_not_a_number(text: str, mark: str, column: Column) -> str:
    if parts := LABELLED.fullmatch(text):
        return (
            f"is not a number, but has the label {parts[1].strip()!r}; name the column under `columns`, in the unit "
            "that its last letter stands for, or if it marks a missing value, list it under `missing`"
        )
    if not numbers.marks_that_fit(text):
        if column.quantity.units and column.quantity.units[0].name == "deg":
            return (
                "is not a number or a known angle; write signed decimal degrees, or list a gap's mark under `missing`"
            )
        return "is not a number; correct it, or if it marks a missing value, list it under `missing` in survey.toml"
    if mark:
        return f"does not have the decimal mark {mark!r} of the other numbers"
    return 'may have a decimal comma or a thousands comma; set decimal = "," or "." at the top of survey.toml'
