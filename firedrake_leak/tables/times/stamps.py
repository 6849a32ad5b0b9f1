"""Dates and times written as text. A million stamps have only a few shapes, and a shape tells what each digit is."""

import re
from collections import Counter
from collections.abc import Iterator
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...arrays import Array
from ..cells.store import slices
from ..header.finding import TELLING_CELLS
from ..log import Mask
from ..table import ANOTHER_HEADER, Table
from ..values import numbers, zones
from .columns import DATE, month_named
from .local import hours_of_letters

DAY = 86400.0
YEARS = (1900, 2200)
# Which of a date's three numbers are its year, month and day.
DATE_ORDERS = {"day-first": "cba", "month-first": "cab", "year-first": "abc"}

# These match a stamp's shape: the stamp with a zero for every digit.
CLOCK = r"""(?: (?P<hour>00?) (?P<colon>[-:._h]) (?P<minute>00) (?: (?P=colon) (?P<second>00) )?
              | (?P<packed>0000(?:00)? | (?<=[0T])00) )
            (?: (?P<point>[.,:;_]|(?<=0{14})|(?<=0-00-00)-|(?<=:00:00)\ (?=000\b)) (?P<fraction>0+) )?
            (?: [\ _]? (?P<half>[ap]) (?:\.?\ ?m\.?)? )?"""
ZONE = rf"""(?: \ * (?: (?P<letters>Z|UTC|GMT|{"|".join(zones.ABBREVIATIONS)})
                      | (?:UTC|GMT)? (?P<sign>[-+]) (?P<hours>00?) (?: :?(?P<minutes>00) )?
                        (?:\ ?[(\[][-+/\w]+[)\]]|\ UTC)? ) )?"""
DATES = (
    r"(?P<year>0000) (?P<mark>[-/._]) (?P<month>00?) (?P=mark) (?P<day>00?)",
    r"(?P<year>0000) (?P<month>00) (?P<day>00)",
    r"(?P<a>00?) (?P<mark>[-/.]) (?P<b>00?) (?P=mark) (?P<c>0000|00)",
    r"(?P<day>00?) \.?[-/\ ]? (?P<name>[a-z]{3,9}) [-/\ ,.]* (?P<year>0000|00)",
    r"(?P<name>[a-z]{3,9}) \.?[-/\ ]+ (?P<day>00?) [-/\ ,]+ (?P<year>0000)",
    r"(?P<year>0000) [-/\ ] (?P<name>[a-z]{3,9}) [-/\ ] (?P<day>00?)",
)
WEEKDAY = r"(?: (?:mon|tue|wed|thu|fri|sat|sun)[a-z]* ,?\ + )?"
STAMPS = (
    *(rf"{WEEKDAY} {date} (?: (?: [-T_:] | ,?\ + | \ (?:at|-)\ | (?<=0{{8}}) ) {CLOCK} {ZONE} )?" for date in DATES),
    *(rf"(?=00?:) {CLOCK} {ZONE} ,?\ + {date}" for date in DATES),
    rf"{WEEKDAY} (?P<name>[a-z]{{3}}) \ + (?P<day>00?) \ {CLOCK} {ZONE} \ (?P<year>0000)",  # as C's ctime writes
)


class Parsed(NamedTuple):
    """Seconds since 1970, or since midnight; NaN where missing. Those that are not ``zoned`` stand as they are."""

    seconds: Array
    zoned: Mask


@lru_cache(maxsize=1000)
def layout_of(shape: str, clock_only: bool = False) -> re.Match[str] | None:
    """Where a shape has each part of a date and time, or of a time of day."""
    patterns = [CLOCK + ZONE] if clock_only else STAMPS
    return next(filter(None, (re.fullmatch(rf"(?ix) \s* {pattern} \s*", shape) for pattern in patterns)), None)


def first_stamps(table: Table, name: str) -> list[str]:
    """The first cells of a column of times that are not missing. They show what kind of time it holds.

    A tolerant reading passes over a cell that has a shape of its own, if most of the others share one.
    """
    cells = (cell.decode(errors="replace").strip() for cell in table.stamps(name)[:1000])
    sample = list(islice((cell for cell in cells if not _is_missing(table, cell)), TELLING_CELLS))
    shapes = Counter(cell.translate(numbers.ZEROS) for cell in sample)
    if table.source.log.tolerant and max(shapes.values(), default=0) > max(1, len(sample) / 2):
        return [cell for cell in sample if shapes[cell.translate(numbers.ZEROS)] > 1]
    return sample


def parse_stamps(table: Table, name: str, *, clock_only: bool = False) -> Parsed:
    """A column of stamps. Dates such as 05/06/2024 are read in the order that is stated, or the only one that fits."""
    texts, stated = table.stamps(name), _stated_order(table, name)
    shapes = {shape: layout_of(shape, clock_only) for shape, _ in _groups(texts)}
    layouts = [layout for layout in shapes.values() if layout]
    years = {layout["c"] for layout in layouts if "c" in layout.re.groupindex}
    orders = [stated] if stated else list(DATE_ORDERS)[: 1 if not years else 3 if years == {"00"} else 2]
    # After a colon some loggers count milliseconds, with no zeros in front.
    counts = len({layout["fraction"] for layout in layouts if layout["point"] == ":"}) > 1
    tried = [_read(table, texts, shapes, order, counts) for order in orders]
    parsed, unread, impossible = min(tried, key=lambda attempt: attempt[2].sum())
    for other in (other for other, _, wrong in tried if other is not parsed and not wrong.any()):
        if (differ := np.abs(other.seconds - parsed.seconds) > 0).any():
            choices = " or ".join(f'"{order}"' for order in orders)
            cure = f"set date_order = {choices} at the top of survey.toml"
            problem = f"the date {_shown(texts, differ)} is ambiguous; {cure}"
            raise table.error(differ, problem)
    wanted = "a time of day" if clock_only else "a date and time such as 2024-05-31T14:30:00"
    if years and impossible.any():  # however few, these may show that the order is wrong
        problem = f"{_shown(texts, impossible)} is not {f'a {stated} date and time' if stated else wanted}"
        table.doubt(impossible, problem)
        raise ValueError(f"{table.place(impossible)}: {problem}")
    if (unread := unread | impossible).any():
        wanted += "" if layouts else "; " + table.source.advice('time_format, such as "%Y-%j %H:%M",')
        _excuse(table, texts, unread, [shape.strip() for shape in shapes if shapes[shape]], wanted)
    return parsed


def parse_by_format(table: Table, name: str) -> Parsed:
    """Stamps as the option ``time_format`` describes them. A column of dates, if there is one, goes before them."""
    settings, form = table.source.settings, table.source.settings.text("time_format")
    columns = [table.stamps(name) for name in dict.fromkeys((DATE.name, name)) if name in table]
    seconds, unread = np.empty(len(table)), np.zeros(len(table), dtype=bool)
    if not re.search("%[yY]", form):
        raise settings.error("time_format", f'must spell a whole date and time, like "%y%m%d %H%M%S", not {form!r}')
    for part in slices(len(table)):
        first, *others = (pd.Series(np.char.decode(texts[part], errors="replace")).str.strip() for texts in columns)
        cells = first + " " + others[0] if others else first
        try:
            moments = pd.to_datetime(cells, format=form, errors="coerce", utc=True)
        except (ValueError, re.error) as error:
            raise settings.error("time_format", f"cannot be {form!r} ({' '.join(str(error).split())})") from None
        moments = moments.where(moments.dt.year.between(*YEARS))
        seconds[part] = (moments - pd.Timestamp(0, tz="UTC")).dt.total_seconds()
        for row in np.flatnonzero(moments.isna()):
            unread[part.start + row] = not any(_is_missing(table, column[row]) for column in (first, *others))
    if unread.any():
        shown = " and ".join(_shown(texts, unread) for texts in columns)
        table.refuse_unless_rare(unread, f"time_format is {form!r}, but this row has {shown}")
    return Parsed(seconds, np.full(len(table), "%z" in form.lower()))


def days_since_1970(year: Array, month: Array, day: Array) -> Array:
    """The days of these dates, NaN where there is no such date. A year may have two digits."""
    year = np.where(year < 100, year + np.where(year < 69, 2000, 1900), year)
    exists = (year >= YEARS[0]) & (year <= YEARS[1]) & (month >= 1) & (month <= 12) & (year % 1 + month % 1 == 0)
    months = np.where(exists, 12 * (year - 1970) + month - 1, 0).astype(int)
    first, following = (
        (months + later).astype("datetime64[M]").astype("datetime64[D]").astype(int) for later in (0, 1)
    )
    return np.where(exists & (day >= 1) & (day < following - first + 1), first + day - 1, np.nan)


def seconds_of_day(hour: Array, minute: Array | float, second: Array | float) -> Array:
    """The seconds of these times, NaN where there is no such time. Some loggers end a day at 24:00."""
    seconds = 3600 * hour + 60 * minute + second
    exists = (hour >= 0) & (minute >= 0) & (minute < 60) & (second >= 0) & (second < 61) & (seconds < DAY + 60)
    return np.where(exists, seconds, np.nan)


def _groups(texts: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Shapes, each with some of the rows that have it."""
    for part in slices(len(texts)):
        codes = texts[part].view(np.uint8)
        shapes = np.where(codes - ord("0") < 10, np.uint8(ord("0")), codes).view(texts.dtype)
        rows = np.arange(len(shapes)) if (shapes == shapes[0]).all() else np.argsort(shapes, kind="stable")
        for group in np.split(rows, np.flatnonzero(shapes[rows[1:]] != shapes[rows[:-1]]) + 1):
            yield shapes[group[0]].decode("latin-1"), group + part.start


def _read(
    table: Table, texts: np.ndarray, layouts: dict[str, re.Match[str] | None], order: str, counts: bool
) -> tuple[Parsed, Mask, Mask]:
    """The stamps under one order of day and month; those that have no known shape; and those of no possible time."""
    seconds, (zoned, unread, impossible) = np.full(len(texts), np.nan), np.zeros((3, len(texts)), dtype=bool)
    for shape, rows in _groups(texts):
        if layout := layouts[shape]:
            digits = texts[rows].view(np.uint8).reshape(len(rows), -1)
            seconds[rows] = _seconds(digits, layout, order, counts)
            if (letters := (layout["letters"] or "").upper()) in zones.ABBREVIATIONS:
                seconds[rows] -= 3600 * hours_of_letters(table, letters, "the times", texts)
            zoned[rows] = bool(layout["letters"] or layout["sign"])
            if (is_marked := np.isin(texts[rows], [mark.encode() for mark in table.source.missing])).any():
                seconds[rows[is_marked]] = np.nan
            impossible[rows] = np.isnan(seconds[rows]) & ~is_marked
        else:
            distinct, which = np.unique(texts[rows], return_inverse=True)
            unread[rows] = ~np.array([_is_missing(table, text.decode(errors="replace")) for text in distinct])[which]
    return Parsed(seconds, zoned), unread, impossible


def _seconds(digits: np.ndarray, layout: re.Match[str], order: str, counts: bool) -> Array:
    """Stamps of one shape, as rows of bytes."""
    parts = layout.groupdict()

    def number(part: str, skip: int = 0, most: int = 15) -> Array:
        start, end = layout.span(part)
        places = digits[:, start + skip : min(end, start + skip + most)] if parts[part] else digits[:, :0]
        return (places - 48.0) @ 10.0 ** np.arange(places.shape[1])[::-1]

    clock = [number("packed", skip, 2) for skip in (0, 2, 4)] if parts["packed"] else None
    hour, minute, second = clock or map(number, ("hour", "minute", "second"))
    if half := parts["half"]:
        hour = np.where((hour >= 1) & (hour <= 12), hour % 12 + 12 * (half in "pP"), np.nan)
    fraction = number("fraction") / (
        1000 if counts and parts["point"] == ":" else 10 ** len((parts["fraction"] or "")[:15])
    )
    if not parts["second"] and parts["packed"] != "000000":
        fraction[fraction > 0] = np.nan  # of a minute, or is this minutes and seconds?
    seconds = seconds_of_day(hour, minute, second)
    if parts["sign"]:
        offset = np.where(number("hours") < 24, seconds_of_day(number("hours"), number("minutes"), 0), np.nan)
        seconds -= offset if parts["sign"] == "+" else -offset
    if "a" in parts:
        seconds += DAY * days_since_1970(*map(number, DATE_ORDERS[order]))
    elif "year" in parts:
        month = number("month") if "month" in parts else np.full(len(digits), month_named(parts["name"]) or 0)
        seconds += DAY * days_since_1970(number("year"), month, number("day"))
    return seconds + fraction.round(6)


def _stated_order(table: Table, name: str) -> str:
    """The order of day and month that the heading or the row of units shows, or else the setting."""
    setting = table.source.option("date_order", DATE_ORDERS)
    text = table.header.says(table.columns[name].position).lower()
    patterns = ("dd?.mm?.yy", "mm?.dd?.yy", "(?<!y)yy.mm?.dd?")
    stated = next((order for order, form in zip(DATE_ORDERS, patterns, strict=True) if re.search(form, text)), "")
    if stated and setting and setting != stated:
        table.source.overruled("date_order", stated, "the header")
    return stated or setting


def _is_missing(table: Table, cell: str) -> bool:
    cell = numbers.plain(cell)
    return bool(numbers.MISSING.fullmatch(cell)) or cell == "-9999" or cell in map(str.lower, table.source.missing)


def _excuse(table: Table, texts: np.ndarray, unread: Mask, good: list[str], wanted: str) -> None:
    """Let pass a stamp that was cut, or that has another's start before it, and any other only if it is rare."""
    rows, (cut, named) = np.flatnonzero(unread), np.zeros((2, len(texts)), dtype=bool)
    for row in rows[:1000]:
        shape = texts[row].decode(errors="replace").strip().translate(numbers.ZEROS)
        if not numbers.is_data(shape) and (shape in table.header.labels or any(table.vocabulary.matches([shape]))):
            named[row] = True
        starts = (shape.replace('"', "").removesuffix(usual) for usual in good if shape not in good)
        cut[row] = any(usual.startswith(start) for start in starts for usual in good)
        cut[row] |= row == 0 and any(usual.endswith(shape) for usual in good if shape not in good)  # joined in mid-line
    if named.any():
        raise table.error(named, f"{_shown(texts, named)} is not a time: {ANOTHER_HEADER}")
    if 0 < cut.sum() <= max(1, len(texts) // 10):
        table.source.note(
            f"times that were cut short count as missing; the first is on line {table.lines.array[cut][0]}."
        )
        unread = unread & ~cut
    if unread.any():
        table.refuse_unless_rare(unread, f"{_shown(texts, unread)} is not {wanted}")


def _shown(texts: np.ndarray, rows: Mask | np.integer) -> str:
    return repr(texts.item(int(np.argmax(rows) if np.ndim(rows) else rows)).decode(errors="replace").strip()[:40])
