"""Columns that say whether a row belongs: a status, a diagnostic word, a level of light, or whose row it is."""

import json
import math
import re
from collections.abc import Callable, Collection
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array
from .cells.store import Words
from .header.columns import Header
from .header.labels import name_and_remarks
from .log import Mask, listing, suggestion
from .settings import Section
from .source import Source
from .text import tidy
from .values import numbers
from .values.units import parted, squash, words

# Headings, as words with spaces between: of what is zero when all is well, of other codes, and of levels.
FAULT = re.compile(r"\b(?:diag|alarm|err|error|errors|fault|qc)\d*\b(?! val)|^diag(?:sonic|csat|irga|nostic$)")
CODE = re.compile(
    r"\b(?:diag\w*|status\w*|\w*flags?|quality|qa|valid|validity|ok|warnings?|state|mode"
    r"|mpvposition|valves?|inlet number)\b"
)
LEVEL = re.compile(
    r"\b(?:rssi|light|lightlevel|signal|sig strgth|r ?2|rx|(?:received|return) power|intensity|transmi\w+|snr)\b"
)
OWNER = re.compile(  # of what says which instrument or which quantity a row is of
    r"(?:station|site|mast|tower|device|serial|node|instrument|anemometer|sensor|location|channel|inlet|port|height"
    r"|field|parameter|variable|quantity|metric|tag)(?: ?(?:id|name|no|number|code|m))?"
)
MOST_OWNERS = 50
RECORD_TYPE = re.compile(r"\$[A-Z]+|DATA")  # a first cell that says what kind of line this is
CHECKSUM = re.compile(r"(?i)\*[0-9a-f]{2}$")  # ends a line in the style of NMEA, and differs from line to line
MOST_WATCHED = 12
WEAK = 0.3  # of the median level

Test = Callable[[str], bool]


class Quality:
    """The columns that the option ``keep`` tests, and others that look as if they flag rows."""

    def __init__(self, source: Source, header: Header, in_use: Collection[int], decimal: str) -> None:
        self.source, self.labels, self.decimal = source, header.labels, decimal
        section = source.settings.section("keep", {})
        self.tests = {_position(section, key, header): _test(section, key) for key in section.values}
        names = {at: " ".join(words(parted(label))) for at, label in enumerate(header.labels) if at not in in_use}
        self.kinds = {
            position: kind
            for position, name in names.items()
            for kind in (LEVEL, CODE, FAULT)
            if kind.search(name) and not re.search(r"\b(?:sd|std|count|tot|total|rain|turbulence|solar)\b", name)
        }
        if 0 in names and any(map(RECORD_TYPE.fullmatch, header.cells(0)[:1])):
            self.kinds[0] = CODE
        self.watched = [position for position in self.kinds if position not in self.tests][:MOST_WATCHED]
        self.named_owners = [at for at, name in names.items() if OWNER.fullmatch(name)]
        first_row = header.sample[0] if header.sample else []
        texts = [at for at in names if at < len(first_row) and re.match(r" *[^\W\d]", first_row[at])]
        self.owners = [at for at in dict.fromkeys(self.named_owners + texts) if at not in self.kinds][:MOST_WATCHED]
        self.cells = {position: Words() for position in (*self.tests, *self.watched, *self.owners)}

    def flagged(self, rows: int) -> tuple[Mask, Mask]:
        """The rows that fail a test; and those that fail it on a cell that is not empty, and so not on being cut."""
        failed, stated = np.zeros(rows, dtype=bool), np.zeros(rows, dtype=bool)
        for position, test in self.tests.items():
            codes, cells = self.cells[position].distinct()
            bad = np.isin(codes, [code for code, cell in cells.items() if not test(_bare(cell, self.decimal))])
            failed, stated = failed | bad, stated | (bad & (codes > 0))
        return failed, stated

    def note_unused(self) -> None:
        """Say which of the untested columns flag rows that were kept."""
        for position in self.watched:
            codes, cells = self.cells[position].distinct()
            rows, counts, spelling = np.bincount(codes), dict[str, int](), {}
            for code, cell in cells.items():
                bare = _bare(cell, self.decimal)
                counts[bare], spelling[bare] = counts.get(bare, 0) + int(rows[code]), CHECKSUM.sub("", cell)
            kind, label = self.kinds[position], self.labels[position]
            doubted, finding, test = _weak(counts) if kind is LEVEL else _unusual(counts, spelling, kind is FAULT)
            if doubted:
                self.source.note(
                    f"{label or f'column {position + 1}'!r} {finding} in {doubted:,} of {len(codes):,} rows, which "
                    f"were kept. To leave them out, {self._keep(position, test)}."
                )

    def watch_owner(self, position: int, cells: Words) -> None:
        """Have `note_mixed` look at a column that was expected to be of use, and was not."""
        self.cells[position] = cells
        self.owners.append(position)
        self.named_owners.append(position)

    def note_mixed(self, rows: np.ndarray, seconds: Array, series: np.ndarray) -> None:
        """Warn if a column that was not read shows that one series holds several instruments or quantities.

        ``seconds`` and ``series`` (rows, columns) are those of a sample of the ``rows``. See `read_times`.
        """
        for position in (position for position in self.owners if position not in self.tests):
            codes, cells = self.cells[position].distinct()
            if not 1 < len(names := [cell for cell in cells.values() if cell]) <= min(MOST_OWNERS, len(rows) / 2):
                continue
            found = pd.DataFrame({"time": seconds, "series": series.max(axis=1), "owner": codes[rows]})
            found = found[(found["series"] >= 0) & (found["owner"] > 0)].dropna().drop_duplicates()
            is_mixed = found.duplicated(["time", "series"]).mean() > 1 / 3
            if position in self.named_owners:  # then it is enough that they ran at the same time
                spans = found.groupby(["series", "owner"])["time"].agg(["min", "max"]).sort_values("min")
                is_mixed |= (spans["min"] < spans["max"].groupby("series").shift()).any()
            if is_mixed:
                label = self.labels[position] or f"column {position + 1}"
                self.source.note(f"{label!r} was not read, so its rows of {listing(names, 4)} make one series.")
                self.source.warn(
                    f"different instruments or quantities seem to be mixed, which {label!r} tells apart. "
                    f"To choose one, {self._keep(position, json.dumps(names[0], ensure_ascii=False))}."
                )
                break
        self.cells.clear()

    def _keep(self, position: int, test: str) -> str:
        label = self.labels[position]
        key = label if re.fullmatch(r"[-\w]+", label, re.ASCII) else json.dumps(label or position + 1)
        return self.source.advice(f"keep = {{ {key} = {test} }}")


def _unusual(counts: dict[str, int], spelling: dict[str, str], zero_is_good: bool) -> tuple[int, str, str]:
    """How many rows lack the good code, what they have, and the test that would drop them."""
    good = max(counts, key=lambda cell: (zero_is_good and _value(cell) == 0, counts[cell]))
    if zero_is_good and len(counts) == 1 and _value(good) > 0:
        return counts[good], "is not 0", "0"
    test = f"{_value(good):.15g}" if math.isfinite(_value(good)) else json.dumps(spelling[good], ensure_ascii=False)
    return sum(count for cell, count in counts.items() if not _equal(cell, good)), f"is not {test}", test


def _weak(counts: dict[str, int]) -> tuple[int, str, str]:
    """How many rows have far less than the usual level, and the test that would drop them."""
    levels = sorted((level, count) for cell, count in counts.items() if math.isfinite(level := _value(cell)))
    if not levels:
        return 0, "", ""
    values, rows = np.transpose(levels)
    median = values[np.searchsorted(rows.cumsum(), rows.sum() / 2, side="right")]
    least = float(f"{WEAK * median:.2g}")
    weak = int(rows[values < least].sum()) if median > 0 else 0
    return weak, f"is usually {median:g}, but below {least:g}", f"{{ min = {least:g} }}"


def _position(section: Section, key: str, header: Header) -> int:
    found = [at for at, label in enumerate(header.labels) if label.casefold() == tidy(key).casefold()]
    found = found or [
        at for at, label in enumerate(header.labels) if squash(name_and_remarks(label)[0]) == squash(key) != ""
    ]
    if not found and key.isascii() and key.isdigit() and 0 < int(key[:9]) <= len(header.labels):
        return int(key) - 1
    if len(found) != 1:
        hint = "give its number" if found or not any(header.labels) else suggestion(key, header.labels)
        problem = f"of which there are {len(found)}" if found else "which is not there"
        raise ValueError(f"{header.place}: keep names the column {key!r}, {problem}; {hint}")
    return found[0]


def _test(section: Section, key: str) -> Test:
    """A value, a list of values, or a range ``{ min = ..., max = ... }``."""
    if isinstance(section.get(key), dict):
        limits = section.section(key)
        limits.allow(("min", "max"))
        low, high = limits.number("min", -numbers.LARGEST_VALUE), limits.number("max", numbers.LARGEST_VALUE)
        return lambda cell: low <= _value(cell) <= high
    good: list[Any] = section.several(key)
    if not good or not all(isinstance(value, str | int | float) for value in good):
        raise section.error(key, 'must be a value, a list such as [0, "OK"], or a range such as { min = 20 }')
    return lambda cell: any(_equal(cell, _bare(str(value))) for value in good)


def _bare(cell: str, decimal: str = ".") -> str:
    """A cell in lower case, with no checksum or per cent sign, and with a point for a decimal comma."""
    cell = CHECKSUM.sub("", numbers.plain(cell)).removesuffix("%").strip()
    return cell.replace(".", "").replace(",", ".") if decimal == "," and "," in numbers.marks_that_fit(cell) else cell


def _value(cell: str) -> float:
    """A level or a code as a number; NaN if it is none. A code such as 0E01 is not a power of ten."""
    if re.fullmatch(r"0x[0-9a-f]{1,12}", cell):
        return int(cell, 16)
    marks = "" if re.fullmatch(r"\d+e\d+", cell) else numbers.marks_that_fit(cell)
    return (numbers.parse(cell, marks[0]) or 0.0) if marks else math.nan


def _equal(cell: str, other: str) -> bool:
    return cell == other or _value(cell) == _value(other)
