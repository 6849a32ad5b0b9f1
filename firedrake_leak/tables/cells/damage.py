"""Which lines were cut short or run together, as against those whose writer left off empty cells."""

import re
from collections import defaultdict, deque
from collections.abc import Iterable
from statistics import mean, median_low

import numpy as np

from ..values.numbers import ZEROS, is_data
from .lines import Lines
from .sheet import Body, Sheet, is_summary
from .store import Growing

COMMON = 0.2  # short lines of one width that make up this share of a file are its writer's habit
MOST_EXAMPLES = 2000  # of odd lines of one width
TAIL_LINES = 200
FIXED_BY_CHANCE = 20  # fewer numbers than this may all be of one length, though their writer drops zeros
FRACTION = re.compile(r"[-+]?\d+[.,](?:\d*[1-9]|0)")  # with no needless zero
SHORTEST_START = 5  # characters in a first cell that can be told again in the midst of a line


class Damage:
    """Watches the lines of a body go by, and then marks its damaged and overfull rows."""

    def __init__(self, sheet: Sheet, body: Body) -> None:
        self.sheet, self.body = sheet, body
        self.counts = Growing(np.min_scalar_type(body.width + 1))
        self.odd: dict[int, dict[int, list[str]]] = defaultdict(dict)  # by count of cells, and then by row
        self.tail: deque[list[str]] = deque(maxlen=TAIL_LINES)
        self.full = [row for row in sheet.head[body.first_row :] if len(row) >= body.width and any(row)]
        self.last_line = 0

    def watch(self, lines: Lines, counts: np.ndarray) -> None:
        """Keep what is needed of a block, in which empty lines have a count of zero."""
        rows, before = np.flatnonzero(counts), len(self.counts.array)
        counts = np.minimum(counts[rows], self.body.width + 1)
        self.counts.extend(counts)
        for count in np.unique(counts[counts != self.body.width]).tolist():
            for at in np.flatnonzero(counts == count)[: MOST_EXAMPLES - len(self.odd[count])].tolist():
                cells = self.odd[count][before + at] = lines.split(lines.text(rows[at])) or []
                self.body.odd_rows[lines.first + int(rows[at])] = cells
        self.tail.extend(lines.split(lines.text(row)) or [] for row in rows[-TAIL_LINES:])
        self.last_line = lines.first + len(lines.ends) - 1
        for line in (line for line, cells in self.body.doubted.items() if not cells):
            if lines.first <= line <= self.last_line:
                self.body.doubted[line] = lines.split(lines.text(line - lines.first)) or []

    def judge(self) -> None:
        """Drop the footer, and mark the rest."""
        body, counts = self.body, self.counts.array
        footer = self._footer()
        body.keep(np.repeat([True, False], [len(counts) - footer, footer]))
        counts = counts[: len(counts) - footer]
        body.overfull, body.damaged = counts > body.width, np.zeros(len(counts), dtype=bool)
        if not len(counts) or not (body.is_record or self.sheet.separator == " "):
            return
        for count, examples in self.odd.items():
            examples = {row: cells for row, cells in examples.items() if row < len(counts)}
            if count > body.width:
                body.damaged[[row for row, cells in examples.items() if self._is_two_lines(cells)]] = True
            elif examples:
                body.damaged |= counts == count
                body.damaged[self._whole(count, counts == count, examples)] = False
        body.overfull &= ~body.damaged
        if body.is_unfinished and body.is_record and body.lines.array[-1] == self.last_line:
            body.damaged[-1] |= self._ends_early(counts)

    def _footer(self) -> int:
        """How many rows at the end are totals, or text that is not like the data."""
        usual, footer, noted = self.full[0] if self.full else [], 0, False
        for cells in list(self.tail)[:0:-1]:
            if not is_summary(cells, self.sheet.source):
                is_text = len(cells) != len(usual) and not is_data(cells[0]) and cells[0][:1].strip()
                if not (self.body.is_record and usual and is_text and cells[0][0] != usual[0][:1]):
                    break
                noted = True
            footer += 1
        if noted:
            self.sheet.source.note("the text below the last row is not data, and was skipped.")
        return footer

    def _is_two_lines(self, cells: list[str]) -> bool:
        """Whether a new line begins in the midst of this one, as when a logger starts again after a cut."""
        for usual in self.full[:1]:
            start = usual[0].strip().translate(ZEROS).partition(".")[0]
            found = ("\t".join(row).translate(ZEROS).count(start) for row in (cells, usual))
            return len(start) >= SHORTEST_START and next(found) > next(found)
        return False

    def _whole(self, count: int, rows: np.ndarray, examples: dict[int, list[str]]) -> np.ndarray | list[int]:
        """Those of the rows with so few cells that lack nothing but empty ones at their end."""
        longer = [*self.full, *(cells for other, odd in self.odd.items() if other > count for cells in odd.values())]
        others, own = _values(longer, count - 1), _values(examples.values(), count - 1)
        absent = range(count, self.body.width)
        if self.sheet.separator == " " and (  # any cell might be the one that is blank
            self.body.needed.intersection(absent) or any(is_data(row[at]) for row in self.full for at in absent)
        ):
            return []
        are_as_long = not others or not own or mean(map(len, own)) > mean(map(len, others)) - 0.5
        if is_habit := bool(rows.sum() > 1 and rows.mean() >= COMMON and are_as_long):
            whole: np.ndarray | list[int] = rows
        else:
            shapes = [{shape for row in longer for shape in _shapes(row[at])} for at in range(count)]
            whole = [
                row
                for row, cells in examples.items()
                if all(cell.strip().translate(ZEROS) in {"", *seen} for cell, seen in zip(cells, shapes, strict=False))
                and not _looks_cut(cells[-1].strip(), others)
                and count > min(self.body.needed, default=0) + 1
            ]
        is_usually_filled = not is_habit and any(is_data(row[count]) for row in self.full)
        if len(whole) and (is_usually_filled or self.body.needed.intersection(absent)):
            self.sheet.source.note("some lines have fewer cells than the header; their last were taken to be empty.")
        return whole

    def _ends_early(self, counts: np.ndarray) -> bool:
        """Whether a last line that has no line end also lacks cells, or the end of one that is read."""
        *earlier, last = self.tail
        if len(counts) > 1 and counts[-1] < counts[:-1].min():
            return True
        position = len(last) - 1
        others, cell = _values(earlier, position), last[position].strip()
        if position not in self.body.needed or not cell or not others or len(cell) >= median_low(map(len, others)):
            return False
        is_shortest = len(others) > 1 and len(cell) < min(map(len, others))
        if (is_shortest and _looks_cut(cell, others)) or cell[-1] in "-+.,:":
            return True
        self.sheet.source.note(f"the last line has no line end. If it is still being written, {cell!r} may be cut.")
        return False


def _values(rows: Iterable[list[str]], position: int) -> list[str]:
    """The cells of one column that hold a value."""
    return [row[position].strip() for row in rows if position < len(row) and is_data(row[position])]


def _shapes(cell: str) -> list[str]:
    """A cell with a zero for each digit; and the same with fewer digits in its fraction."""
    shape = cell.strip().translate(ZEROS)
    return [shape[:length] for length in range(len(re.sub("(?<=[.,]0)0+$", "", shape)), len(shape) + 1)]


def _looks_cut(cell: str, others: list[str]) -> bool:
    """Whether a cell is shorter than is usual, and not just because its writer leaves off a fraction's last zeros."""
    if not cell or not others or len(cell) >= median_low(map(len, others)):
        return False
    is_fixed = len(others) >= FIXED_BY_CHANCE and len(set(map(len, others))) == 1
    return is_fixed or not all(FRACTION.fullmatch(text) for text in (cell, *others))
