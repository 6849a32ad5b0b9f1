"""Tables in text, read a block of lines at a time."""

import csv
import io
import re
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from ..source import Source
from ..text import NoData
from .aligned import join_stamps, whole_headings
from .damage import Damage
from .lines import Lines, Mender
from .sheet import HEAD_ROWS, Body, Rows, Sheet
from .store import Numbers

HEAD_BYTES = 2_000_000
SEPARATORS = ",;\t|"
COMMON_MISSING = ["", "NaN", "NAN", "nan", "NA"]  # known to the fast parser; `numbers` knows the rest
CONTROLS = re.compile("[\0\x04-\x08\x0e-\x19\x1c-\x1f]")  # without those that frame an instrument's messages
MOST_CONTROLS = 0.05  # of the characters: random bytes have twice as many
ICARTT_START = re.compile(
    r'[ "]*(?P<lines>[1-9]\d{1,3})[ "]*(?P<separator>[,;\t|])[ "]*(?P<index>1001|2110|2310)\W*(?:V[\w.]+\W*)?$'
)

Blocks = Callable[[], Iterator[bytes]]


class TextSheet(Sheet):
    """Text, split at one of the possible separators. ``texts`` are its first lines."""

    def __init__(self, source: Source, blocks: Blocks, texts: list[str], separator: str, joined: bool = False) -> None:
        self.source, self.blocks, self.separator, self.joined = source, blocks, separator, joined
        self.texts = [join_stamps(text.encode()).decode() for text in texts] if joined else texts
        self.head, self.head_lines = _split(self.texts, separator)
        if separator == " ":
            self.head = whole_headings(self.head, [self.texts[line - 1] for line in self.head_lines])

    def place(self, line: int) -> str:
        return f"{self.source.path}, line {line}"

    def read(self, body: Body) -> None:
        mender, damage = Mender(self, body, self.texts), Damage(self, body)
        line = (self.head_lines[body.first_row - 1] if body.first_row else 0) + 1
        for block in _after(self.blocks(), line - 1):
            body.is_unfinished = not block.endswith(b"\n")
            block = block + b"\n" if body.is_unfinished else block
            lines = mender.mend(Lines(join_stamps(block) if self.joined else block, self.separator, line))
            counts = lines.counts(body.width)
            damage.watch(lines, counts)
            self._parse(lines, counts > 0, body)
            line += len(counts)
        damage.judge()

    def _parse(self, lines: Lines, rows: np.ndarray, body: Body) -> None:
        # pandas sizes a table by its first row, so a full and empty one goes before the data.
        first = self.separator.join(['""'] * body.width).encode() + b"\n"
        texts = {position for position, cells in body.columns if not isinstance(cells, Numbers)}
        positions = sorted({position for position, _ in body.columns})
        try:
            frame = pd.read_csv(
                io.BytesIO(first + lines.block),
                sep=self.separator,
                header=None,
                usecols=positions,
                dtype=dict.fromkeys(texts, object),
                decimal="." if body.decimal in ("", self.separator) else body.decimal,
                na_values={position: [""] if position in texts else COMMON_MISSING for position in positions},
                keep_default_na=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                low_memory=False,
            )
            if len(frame) != len(rows) + 1:
                raise pd.errors.ParserError("its quotes do not pair up")
        except (pd.errors.ParserError, OverflowError) as error:
            if "out of memory" in str(error):
                raise MemoryError from None
            raise ValueError(
                f"{self.source.path}: cannot be read as a table ({' '.join(str(error).split())})"
            ) from None
        wanted = np.flatnonzero(rows) + 1
        body.lines.extend(wanted + (lines.first - 1))
        columns = {position: cells.to_numpy() for position, cells in frame.items()}
        for position, cells in body.columns:
            cells.extend(columns[position][wanted])


def text_sheets(source: Source, blocks: Blocks) -> list[Sheet]:
    """The text under each separator that it might have."""
    head = b""
    for block in blocks():
        head += block
        if len(head) > HEAD_BYTES or head.count(b"\n") >= HEAD_ROWS:
            break
    if icartt := ICARTT_START.match(head.partition(b"\n")[0].decode()):  # its header is free text, of a stated length
        length = int(icartt["lines"]) + HEAD_ROWS
        texts = [text.replace('"', " ") if text.count('"') % 2 else text for text in head.decode().split("\n", length)]
        return [TextSheet(source, blocks, texts[:length], icartt["separator"])]
    texts = [line.decode() for line in head.split(b"\n", HEAD_ROWS)[:HEAD_ROWS]]
    if not (text := "".join(texts)).strip():
        raise NoData(f"{source.path}: the file is empty")
    if len(CONTROLS.findall(text)) > MOST_CONTROLS * len(text):
        raise ValueError(f"{source.path}: this is binary data, not text; save the file as CSV or .xlsx")
    texts = [text.rpartition("\0")[2] for text in texts]
    if source.log.tolerant and len(unpaired := [at for at, text in enumerate(texts) if text.count('"') % 2]) == 1:
        texts[unpaired[0]] = texts[unpaired[0]].replace('"', "")  # or it would swallow all the lines below it
    sheets: list[Sheet] = [TextSheet(source, blocks, texts, mark) for mark in SEPARATORS if mark in text or mark == ","]
    # Spaces count only where nothing else could, or the words of a title might pass for a header.
    last_lines = [text for text in texts if text.strip()][-3:]
    if not all(set(SEPARATORS) & set(text) for text in last_lines[-2:]) or sum(map(len, sheets[0].head)) == 0:
        sheets += [TextSheet(source, blocks, texts, " ", joined) for joined in (False, True)]
    return sheets


def _after(blocks: Iterator[bytes], skipped: int) -> Iterator[bytes]:
    for block in blocks:
        if skipped:
            *lines, block = block.split(b"\n", skipped)
            skipped -= len(lines)
        if block and not skipped:
            yield block


def _split(texts: list[str], separator: str) -> tuple[Rows, list[int]]:
    lines = (text.rstrip(" ") if separator == " " else text for text in texts)
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    rows, ends = [], []
    try:
        for row in reader:
            rows.append(row)
            ends.append(reader.line_num)
    except csv.Error:
        pass  # an enormous cell: the header, if there is one, comes before it
    return rows, ends
