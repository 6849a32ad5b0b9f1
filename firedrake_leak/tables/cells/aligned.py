"""Tables with spaces between their cells, where an empty cell leaves no mark but its place."""

import re
from collections import Counter
from collections.abc import Sequence

from ..values.numbers import is_data
from .sheet import Rows

WORD = re.compile(r"\S+")
STAMP_GAP = re.compile(rb"(?<=[-/.]\d\d) (?=\d\d?:\d\d)|(?<=[-/.]\d{4}) (?=\d\d?:\d\d)|(?<=:\d\d) (?=[AP]M\b)")


def join_stamps(text: bytes) -> bytes:
    """Make one cell of each date and the time that follows it."""
    return STAMP_GAP.sub(b"_", text)


def whole_headings(rows: Rows, texts: Sequence[str]) -> Rows:
    """The rows, with headings that have spaces in them put together again, where that matches the data's width."""
    widths = Counter(len(row) for row in rows if any(map(is_data, row[:2])))
    width = max(widths, key=lambda width: (widths[width], width), default=0)
    mended = []
    for row, text in zip(rows, texts, strict=True):
        if len(row) > width and not any(map(is_data, row[:2])):
            text = text.removeprefix("# ").strip()
            splits = (re.split(gap, text) for gap in (" +", r" +(?![ (\[]|[^(\[]*[)\]])", " {2,}"))
            row = next((cells for cells in splits if len(cells) == width and '"' not in text), row)
        mended.append(row)
    return mended


class Alignment:
    """Where each column's cells begin and end, in the lines that have them all."""

    def __init__(self, texts: Sequence[str], width: int) -> None:
        spans = [[word.span() for word in WORD.finditer(text)] for text in texts]
        columns = list(zip(*(row for row in spans if len(row) == width), strict=True))
        self.starts = [{start for start, _ in column} for column in columns]
        self.ends = [{end for _, end in column} for column in columns]
        self.extents = [(min(starts), max(ends)) for starts, ends in zip(self.starts, self.ends, strict=True)]
        commonest = (Counter(column).most_common(1)[0] for column in columns)
        self.usual = {at: span for at, (span, count) in enumerate(commonest) if 2 * count >= len(columns[at]) - 1}

    def goes_on(self, text: str, place: int) -> bool:
        """Whether a line's first word after this place stands just where a column usually does."""
        word = WORD.search(text, place)
        return word is not None and word.span() in self.usual.values()

    def cells(self, text: str) -> list[str] | None:
        """A short line's cells, each in the column above which it stands; None unless that is beyond doubt."""
        cells, column = [""] * len(self.extents), -1
        for word in WORD.finditer(text):
            start, end = word.span()
            over = [at for at, (left, right) in enumerate(self.extents) if start < right and left < end]
            if len(over) != 1 or over[0] <= column:
                return None
            column = over[0]
            if start not in self.starts[column] and end not in self.ends[column]:
                return None
            cells[column] = word[0]
        is_cut = column < 0 or (column < len(cells) - 1 and end == len(text) and end not in self.ends[column])
        return None if is_cut else cells
