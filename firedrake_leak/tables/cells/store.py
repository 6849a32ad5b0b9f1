"""Columns of cells, kept in less memory than their text takes, and filled a block of rows at a time."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import DTypeLike

from ..log import Mask

LONGEST_STAMP = 80  # bytes; what is longer is no time, and need not be kept whole
SLICE_ROWS = 2**15
SAMPLE_VALUES = 2**20  # the quantiles of so many are those of all, to a thousandth of their spread


def slices(rows: int) -> Iterator[slice]:
    """Pieces of a column that are small enough to be copied freely."""
    return (slice(start, start + SLICE_ROWS) for start in range(0, rows, SLICE_ROWS))


def sample_of(values: np.ndarray) -> np.ndarray:
    """The values, or if they are too many to copy, a fixed random choice. Even steps might meet only one beam."""
    if len(values) <= SAMPLE_VALUES:
        return values
    return values[np.random.default_rng(0).integers(len(values), size=SAMPLE_VALUES)]


class Growing:
    """An array that grows in place, where joining its pieces would need twice its size."""

    def __init__(self, dtype: DTypeLike) -> None:
        self.dtype, self.buffer = np.dtype(dtype), bytearray()

    @property
    def array(self) -> np.ndarray:
        """A view of the values."""
        return np.frombuffer(self.buffer, self.dtype)

    def extend(self, values: np.ndarray) -> None:
        """Add values at the end."""
        self.buffer += values.astype(self.dtype, copy=False).tobytes()

    def keep(self, rows: Mask) -> None:
        """Drop all other rows."""
        array, length = self.array, 0
        for part in slices(len(rows)):
            kept = array[part][rows[part]]
            array[length : length + len(kept)] = kept
            length += len(kept)
        del array
        del self.buffer[length * self.dtype.itemsize :]


class Words:
    """Text of which few cells differ: each row's number among the distinct ``words``, where 0 is the empty cell."""

    def __init__(self) -> None:
        self.words, self.codes = {"": 0}, Growing(np.int32)

    def extend(self, cells: np.ndarray) -> None:
        """Add a block's cells, which are NaN where empty."""
        codes, distinct = pd.factorize(cells)
        numbers = [self.words.setdefault(str(cell).strip(), len(self.words)) for cell in distinct]
        self.codes.extend(np.array([*numbers, 0])[codes])

    def keep(self, rows: Mask) -> None:
        """Drop all other rows."""
        self.codes.keep(rows)

    def arrays(self) -> list[np.ndarray]:
        """Arrays in which two rows are the same only if their cells are."""
        return [self.codes.array]

    def distinct(self) -> tuple[np.ndarray, dict[int, str]]:
        """Each row's code, and the word of each code that is in use."""
        codes, words = self.codes.array, list(self.words)
        used = np.zeros(len(words), dtype=bool)
        for part in slices(len(codes)):
            used[codes[part]] = True
        return codes, {code: words[code] for code in np.flatnonzero(used).tolist()}


class Numbers:
    """The ``values`` of cells that are plainly numbers, and the ``others`` as words, if there are any."""

    def __init__(self, decimal: str) -> None:
        self.decimal, self.values = decimal, Growing(float)
        self.others: Words | None = None

    def extend(self, cells: np.ndarray) -> None:
        """Add a block's cells, which are NaN where empty."""
        words = None
        if cells.dtype.kind not in "fiu":
            cells, words = self._sort(cells.astype(object))
        if words is not None and not self.others:
            self.others = Words()
            self.others.codes.extend(np.zeros(len(self.values.array), dtype=np.int32))
        if self.others:
            self.others.extend(np.full(len(cells), np.nan) if words is None else words)
        self.values.extend(cells)

    def keep(self, rows: Mask) -> None:
        """Drop all other rows."""
        self.values.keep(rows)
        if self.others:
            self.others.keep(rows)

    def arrays(self) -> list[np.ndarray]:
        """Arrays in which two rows are the same only if their cells are."""
        return [self.values.array, *(self.others.arrays() if self.others else ())]

    def _sort(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """Numbers from words. Where there are commas, no text is a number until the decimal mark is settled."""
        codes, distinct = pd.factorize(cells)
        distinct = np.array([cell if type(cell) is float else _text_or_float(cell) for cell in distinct], dtype=object)
        values = pd.to_numeric(distinct, errors="coerce").astype(float)
        if self.decimal == "," or any("," in str(cell) for cell in distinct[np.isnan(values)]):
            values[[isinstance(cell, str) for cell in distinct]] = np.nan
        words = np.append(np.where(np.isnan(values), distinct, np.nan), np.nan)[codes]
        return np.append(values, np.nan)[codes], words if np.isnan(values).any() else None


class Stamps:
    """Short text of which most cells differ, as bytes of one width."""

    def __init__(self) -> None:
        self.texts = Growing("S1")

    def extend(self, cells: np.ndarray) -> None:
        """Add a block's cells, which are NaN where empty."""
        cells = np.where(pd.isna(cells), "", cells)
        try:
            texts = cells.astype(f"S{LONGEST_STAMP}")
        except UnicodeError:
            texts = np.array([" ".join(str(cell).split()).encode() for cell in cells], dtype=f"S{LONGEST_STAMP}")
        width = int(np.char.str_len(texts).max(initial=1))
        if width > self.texts.dtype.itemsize:
            narrow, self.texts = self.texts.array, Growing(f"S{width}")
            for part in slices(len(narrow)):
                self.texts.extend(narrow[part])
        self.texts.extend(texts)

    def keep(self, rows: Mask) -> None:
        """Drop all other rows."""
        self.texts.keep(rows)

    def arrays(self) -> list[np.ndarray]:
        """Arrays in which two rows are the same only if their cells are."""
        return [np.unique(self.texts.array, return_inverse=True)[1]]

    def as_numbers(self, decimal: str) -> Numbers:
        """The same cells, for times that turn out to be counts."""
        numbers, texts = Numbers(decimal), self.texts.array
        for part in slices(len(texts)):
            try:
                numbers.extend(texts[part].astype(float if decimal != "," else np.int64))
            except ValueError, OverflowError:
                numbers.extend(np.char.decode(texts[part], errors="replace"))
        return numbers


Cells = Words | Numbers | Stamps


def _text_or_float(cell: Any) -> str | float:
    return float(cell) if type(cell) is int and abs(cell) < 1e300 else str(cell)
