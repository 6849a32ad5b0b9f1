"""A block of lines: how many cells each has, and those that must be mended before a parser sees them."""

import csv
import re
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..values.numbers import is_data
from .aligned import Alignment
from .sheet import Body, Repeats, Sheet

NEWLINE, QUOTE, SPACE = b'\n" '
SIGNATURE = re.compile(r"-----(BEGIN|END) [A-Z ]+-----")  # the armour round a signature or a key
MOST_LINES_IN_QUOTES = 20


class Lines:
    """Whole lines of text, of which the first has the number ``first`` in its file."""

    def __init__(self, block: bytes, separator: str, first: int) -> None:
        self.block, self.separator, self.first = block, separator, first
        self.codes = np.frombuffer(block, np.uint8)
        self.ends = np.flatnonzero(self.codes == NEWLINE)
        self.starts = np.r_[0, self.ends[:-1] + 1]

    def text(self, row: int) -> str:
        """One line."""
        return self.block[self.starts[row] : self.ends[row]].decode()

    def split(self, text: str, strict: bool = False) -> list[str] | None:
        """The cells of a line; None if a quote is left open."""
        text = text.rstrip(" ") if self.separator == " " else text
        reader = csv.reader([text + "\n", ""], delimiter=self.separator, skipinitialspace=True, strict=strict)
        try:
            cells = next(reader)
        except csv.Error:
            return None
        return cells if reader.line_num == 1 else None

    def replaced(self, rows: dict[int, Sequence[str]]) -> Lines:
        """The same lines, but for these rows of cells."""
        if not rows:
            return self
        texts = self.block.split(b"\n")
        for row, cells in rows.items():
            quoted = ('"' + cell.replace('"', '""').replace("\n", " ") + '"' for cell in cells)
            texts[row] = self.separator.join(quoted).encode()
        return Lines(b"\n".join(texts), self.separator, self.first)

    def rows_with(self, pattern: bytes) -> list[int]:
        """The rows in which a pattern is found. In it, a line end stands for the start of a line."""
        places = [found.end() - 2 for found in re.finditer(pattern, b"\n" + self.block)]
        return np.searchsorted(self.ends, np.array(places)).tolist()

    def oddly_quoted(self) -> list[int]:
        """The rows with a quote that is not closed, or that opens in the middle of a cell."""
        quotes = np.flatnonzero(self.codes == QUOTE)
        rows = np.searchsorted(self.ends, quotes)
        opens = (np.arange(len(quotes)) - np.take(np.searchsorted(quotes, self.starts), rows)) % 2 == 0
        inside = opens & ~np.isin(self.codes[quotes - 1], [NEWLINE, QUOTE, ord(self.separator)])
        return [*rows[inside].tolist(), *np.flatnonzero(np.bincount(rows) % 2).tolist()]

    def counts(self, width: int) -> np.ndarray:
        """How many cells each line has, leaving out empty ones past ``width``; zero if all are empty."""
        return np.where(self.filled > 0, np.maximum(np.minimum(self._cells[0], width), self.filled), 0)

    @property
    def filled(self) -> np.ndarray:
        """The number of each line's last cell that is not empty."""
        return self._cells[1]

    @cached_property
    def _cells(self) -> tuple[np.ndarray, np.ndarray]:
        codes, marks = self.codes, self.codes == ord(self.separator)
        content = (codes > SPACE) & (codes != QUOTE) & ~marks
        if self.separator == " ":  # only the last space before a cell counts
            marks &= np.r_[(codes[1:] != SPACE) & (codes[1:] != NEWLINE), False]
        if QUOTE in self.block:
            marks &= np.bitwise_xor.accumulate(codes == QUOTE) == 0
        places = np.flatnonzero(marks)
        before = np.searchsorted(places, self.starts) - 1
        before += (codes[self.starts] == SPACE) & (self.separator == " ")
        runs = np.r_[-1, np.flatnonzero(content[:-1] & ~content[1:])]
        last = runs[np.searchsorted(runs, self.ends) - 1]
        filled = np.where(last < self.starts, 0, np.searchsorted(places, last) - before)
        return np.searchsorted(places, self.ends) - before, filled


class Mender:
    """Empties the lines that are no rows of data, and rewrites those that a parser would misread."""

    def __init__(self, sheet: Sheet, body: Body, texts: Sequence[str]) -> None:
        self.sheet, self.body, self.in_signature = sheet, body, False
        self.repeats = Repeats(sheet, body)
        header = sheet.head_lines[max(body.first_row - 1, 0)] - 1
        self.alignment = Alignment(texts[header:], body.width) if sheet.separator == " " else None
        first_cells = b"|".join(re.escape(cell[:40].encode()) for cell in self.repeats.by_first_cell)
        self.suspect = rb'\n(?:# |```|-----|[ ",;\t|]*(?:%s))' % (first_cells or b"# ")
        opening = next((text.strip() for text in texts[: header + 1] if sheet.separator in text.strip()), "")
        has_header = not any(map(is_data, sheet.head[max(body.first_row - 1, 0)]))
        self.opening = opening if body.is_record and has_header else ""
        self.usual_start = _start(sheet.head[body.first_row]) if body.first_row < len(sheet.head) else 0

    def mend(self, lines: Lines) -> Lines:
        """The lines, each of which is now empty or one row."""
        lines = self._restarts(lines)
        rows = {*lines.rows_with(self.suspect), *lines.oddly_quoted(), *(lines.rows_with(b"\0") * (0 in lines.block))}
        new: dict[int, Sequence[str]] = dict.fromkeys(self._signatures(lines, sorted(rows)), ())
        for row in sorted(rows):
            if row not in new:
                new |= self._mended(lines, row)
        lines, new = lines.replaced(new), {}
        for row in np.flatnonzero(lines.filled == 1).tolist():
            if self.repeats.is_remark(lines.split(lines.text(row)) or [], lines.first + row):
                new[row] = ()
        if self.alignment:
            padded = lines.codes[lines.ends - 1] == SPACE  # so that even a lone time is a row
            for row in np.flatnonzero((lines.filled + padded > 1) & (lines.filled < self.body.width)).tolist():
                if row not in new and '"' not in (text := lines.text(row)) and (cells := self.alignment.cells(text)):
                    new[row] = cells
            for row in self._with_holes(lines, self.alignment):
                new[row] = ()
                self.body.lost_lines.append(lines.first + row)
        return lines.replaced(new)

    def _restarts(self, lines: Lines) -> Lines:
        """Without the cut lines that run on into the file's first line, as when a logger begins again."""
        if not self.opening:
            return lines
        rows = lines.rows_with(re.escape(self.opening.encode()) + rb" *(?=\n)")
        rows = [row for row in rows if lines.text(row).strip("\0# ") != self.opening.strip("# ")]
        self.body.lost_lines += [lines.first + row for row in rows]
        return lines.replaced(dict.fromkeys(rows, ()))

    def _with_holes(self, lines: Lines, alignment: Alignment) -> list[int]:
        """The rows that are blank in a column, though a remark of several words makes up their count of cells."""
        rows, found = np.flatnonzero(lines.filled >= self.body.width), set()
        for start, end in filter(None, map(alignment.usual.get, self.body.needed)):
            blank = rows[lines.ends[rows] - lines.starts[rows] > end]
            for place in range(max(start - 1, 0), end + 1):
                blank = blank[lines.codes[lines.starts[blank] + place] == SPACE]
            found |= {row for row in blank.tolist() if alignment.goes_on(lines.text(row), end)}
        return sorted(found)

    def _signatures(self, lines: Lines, rows: list[int]) -> list[int]:
        """The rows from a signature's first line to its last, or to the next line that is a row of cells."""
        inside, begins = [], [row for row in rows if (mark := SIGNATURE.match(lines.text(row))) and mark[1] == "BEGIN"]
        for begin in [0] * self.in_signature + begins:
            self.sheet.source.note("a signature block is not data, and was skipped.")
            self.in_signature = True
            for row in range(begin, len(lines.ends)):
                text = lines.text(row)
                is_row = len(lines.split(text) or ()) >= self.body.width and not re.match(r"-----|\w+: ", text)
                inside += [row] * (not is_row)
                if is_row or text.startswith("-----END"):
                    self.in_signature = False
                    break
        return inside

    def _mended(self, lines: Lines, row: int) -> dict[int, Sequence[str]]:
        *lost, text = lines.text(row).split("\0")
        line, cells = lines.first + row, lines.split(text)
        if lost:  # what follows the gap is a new line, or else the end of a lost one
            self.sheet.source.note("runs of zero bytes, such as a power cut leaves, were skipped.")
            is_whole = not text or bool(cells and len(cells) >= self.body.width and _start(cells) == self.usual_start)
            is_whole = is_whole or self.repeats.is_remark(cells or ["?"], line)
            self.body.lost_lines += [line] * (any(lost) or not is_whole)
            cells = cells if is_whole else []
        if text.startswith("# ") or (cells is not None and self.repeats.is_remark(cells, line)):
            return {row: ()}
        return self._across_lines(lines, row) if cells is None else {row: cells}

    def _across_lines(self, lines: Lines, row: int) -> dict[int, Sequence[str]]:
        """A quote that is left open: a cell with line ends in it, or else a line that was cut."""
        text = lines.text(row)
        for last in range(row + 1, min(row + MOST_LINES_IN_QUOTES, len(lines.ends))):
            text += " " + lines.text(last)
            if (cells := lines.split(text, strict=True)) and len(cells) == self.body.width:
                self.sheet.source.note("some line ends lie inside quotes, so they do not start new rows.")
                return {row: cells} | dict.fromkeys(range(row + 1, last + 1), ())
        if not self.body.is_record:
            raise ValueError(f"{self.sheet.place(lines.first + row)}: a quote is opened and never closed")
        self.body.lost_lines.append(lines.first + row)
        return {row: ()}


def _start(cells: Sequence[str]) -> int:
    """The length of a row's first cell without any fraction, which shows whether the row begins as others do."""
    return len(re.sub(r"(?<=:\d\d)\.\d+", "", cells[0].strip())) if cells else 0
