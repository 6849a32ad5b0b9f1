"""The header of an ICARTT file, the standard text format of atmospheric field campaigns.

It states the date, the interval, and each variable's unit, scale factor and flags. Only the time series (file format
index 1001) is read.
"""

import datetime
import math
import re
from itertools import pairwise

import numpy as np

from ..cells.delimited import ICARTT_START
from ..cells.sheet import Rows, Sheet
from ..text import NoData, tidy
from ..values.numbers import Coding, is_data, parse, plain
from .columns import Header

TIME_SERIES = "1001"
# The rows of the header that have a fixed place, counted from 0. A row for each variable follows them.
DATE_ROW, INTERVAL_ROW, COUNT_ROW, SCALE_ROW, MISSING_ROW, FIRST_VARIABLE_ROW = 6, 7, 9, 10, 11, 12
LIMIT_KEYS = {1: "ULOD", -1: "LLOD"}  # the upper and the lower limit of detection
STANDARD_FLAGS = {1: -7777.0, -1: -8888.0}


def icartt_header(sheet: Sheet) -> Header | None:
    """The header of this sheet, or None if it is not an ICARTT file."""
    for row, (cells, following) in enumerate(pairwise(sheet.head[1:FIRST_VARIABLE_ROW]), 1):
        if ICARTT_START.match(",".join(cells)) and not any(map(is_data, following)):
            raise ValueError(
                f"{sheet.place(sheet.head_lines[row])}: an ICARTT file begins here; remove the lines above"
            )
    if not (start := ICARTT_START.match(",".join(sheet.head[0]))):
        return None
    if start["index"] != TIME_SERIES:
        raise ValueError(f"{sheet.place(1)}: ICARTT's format {start['index']} is not read; export a time series (1001)")
    length = int(start["lines"])
    rows = [[tidy(cell) for cell in row] for row in sheet.head[:length]]
    if len(rows) < length:
        raise NoData(f"{sheet.place(1)}: the file ends within its header of {length} lines")
    count = int(_numbers(sheet, rows, COUNT_ROW, 1)[0])
    labels = list(filter(None, rows[-1]))
    are_names = len(labels) == count + 1 and not is_data(labels[0])
    if not are_names or length <= FIRST_VARIABLE_ROW + count or sheet.head_lines[length - 1] != length:
        raise ValueError(
            f"{sheet.place(length)}: the ICARTT header should end here, with the names of the time and of {count} "
            "variables; correct the number of header lines, on line 1"
        )
    try:
        date = datetime.date(*map(int, _numbers(sheet, rows, DATE_ROW, 3)))
    except ValueError, OverflowError:
        raise ValueError(
            f"{sheet.place(DATE_ROW + 1)}: the date must be year, month, day, as in 2024, 06, 21"
        ) from None
    units = [f"seconds since {date}T00:00Z", *("".join(row[1:2]) for row in rows[FIRST_VARIABLE_ROW:][:count])]
    scales, missing = (_numbers(sheet, rows, row, count) for row in (SCALE_ROW, MISSING_ROW))
    codings = {at: Coding(scales[at - 1], missing[at - 1], _flags(rows, at, units)) for at in range(1, count + 1)}
    sample = [row for row in sheet.head[length:] if any(row)]
    header = Header(labels, units, [], sheet.place(length), length, sample, codings)
    name = labels[0].lower()
    marks = "middle" if "mid" in name else "end" if re.search("stop|end", name) else "start"
    interval = _numbers(sheet, rows, INTERVAL_ROW, 1)[0]  # zero if the rows are uneven, and then each has its stop time
    return header._replace(time_marks=marks, interval=interval if interval > 0 else _start_to_stop(header))


def _numbers(sheet: Sheet, rows: Rows, row: int, count: int) -> list[float]:
    """The first ``count`` cells of a row of the header."""
    values = [_number(cell) for cell in rows[row][:count]] if row < len(rows) else []
    if len(values) < count or not np.isfinite(values).all():
        raise ValueError(f"{sheet.place(row + 1)}: this line of an ICARTT header must begin with {count} number(s)")
    return values


def _number(cell: str) -> float:
    value = parse(plain(cell).replace(",", "."), ".")
    return math.nan if value is None else value


def _flags(rows: Rows, position: int, units: list[str]) -> dict[float, tuple[int, float]]:
    """One variable's flags for values past its limits of detection. See `Coding`."""

    def stated(key: str) -> float:
        """The number after a keyword, which has either one for all variables or one for each."""
        line = next(("\t".join(row) for row in rows if row and row[0].upper().startswith(key)), "")
        cells = line.partition(":")[2].strip().split("\t")
        cell = cells[0] if len(cells) == 1 else cells[position - 1] if len(cells) == len(units) - 1 else ""
        return _number(cell.strip().removesuffix(units[position]))

    flags = {}
    for side, key in LIMIT_KEYS.items():
        flag = stated(f"{key}_FLAG")
        flags[STANDARD_FLAGS[side] if math.isnan(flag) else flag] = (side, stated(f"{key}_VALUE"))
    return flags


def _start_to_stop(header: Header) -> float:
    """The usual length of a mean in seconds, if the second column is the stop time; otherwise zero."""
    if not re.search("(?i)stop|end", header.labels[1]):
        return 0.0
    lengths = [_number(stop) - _number(start) for start, stop in zip(header.cells(0), header.cells(1), strict=True)]
    return float(np.median([length for length in lengths if length > 0] or [0.0]))
