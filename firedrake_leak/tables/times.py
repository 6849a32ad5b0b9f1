"""A table's times, brought onto one clock with the other tables'."""

from __future__ import annotations

import datetime
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from enum import Enum
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ..arrays import Array
from . import numbers, units
from .columns import Quantity
from .source import CLOCK_KEYS, Source, read_each
from .stamps import parse_stamps, seconds_since_1970
from .table import Table
from .text import NoData

TIME = Quantity(
    "time",
    "timestamp datetime dateandtime tmstamp localtime timelocal unixtime unixtimestamp epoch epochtime",
    units.TIME,
    is_text=True,
)
DATE = Quantity("date", units=(units.UTC,), is_text=True)
TIME_KEYS = (*CLOCK_KEYS, "clock_offset", "interval")
TO_MIDDLE = {"start": 0.5, "middle": 0.0, "end": -0.5}  # from a stamp to the middle of its mean, in intervals

UNIX_SECONDS = (3e8, 7e9)  # 1979 to 2191: a smaller count cannot be told from a logger's own
SPREADSHEET_DAYS = (29_000, 80_000)  # 1979 to 2119
SPREADSHEET_DAY_OF_1970 = 25_569
LONGEST_STEP_IN_DAYS = 0.045  # just over an hour; as seconds, it would be faster than 20 Hz


class Clock(Enum):
    """What a table's times are counted from."""

    UTC = "times with a zone (or seconds since 1970)"
    LOCAL = "times with no zone"
    ELAPSED = "seconds from an unknown start"


class OneTime(ValueError):
    """A file with a single time, which cannot show how long a mean is."""


class Times(NamedTuple):
    """The middle of each row's mean in seconds, NaN where missing; their usual spacing; and their clock."""

    seconds: Array
    interval: float
    clock: Clock
    source: Source


def read_times(table: Table, series: np.ndarray | None = None) -> Times:
    """The times of a table's rows. For readings, ``series`` (rows, columns) has each cell's beam, or -1 if empty."""
    source = table.source
    seconds, clock = _stamps(table)
    if np.isnan(seconds).all():
        raise NoData(str(table.error(0, "no row has a time")))
    series = np.zeros((len(seconds), 1), dtype=int) if series is None else series
    if "interval" in source.settings:
        interval = source.settings.positive("interval")
    else:
        interval = spacing(seconds[np.nonzero(series >= 0)[0]], series[series >= 0]) or spacing(seconds)
        interval = interval or source.usual_interval
    marks = source.option("time_marks", TO_MIDDLE)
    if table.is_toa5 and not marks and interval > 1:
        source.note('Campbell loggers stamp the end of each mean; if this one does, set time_marks = "end".')
    if not 0 < (step := spacing(seconds)) < 60 and _mostly_shared(table, seconds, series):
        if step != 60:
            raise table.error(0, "most rows share their time with different ones; were the times cut or rounded?")
        source.note(
            "many rows share each whole minute, as when a spreadsheet cuts off the seconds, so each minute's rows "
            "were taken as its mean. If you can, save the file again with the seconds."
        )
        marks, interval = "start", 60.0
    if not interval:
        problem = "there is only one time, so the length of a mean is unknown; set `interval` in seconds"
        raise OneTime(str(table.error(0, problem)))
    shift = TO_MIDDLE[marks or "middle"] * interval + source.settings.number("clock_offset", 0.0)
    if abs(shift) > UNIX_SECONDS[1]:
        raise source.settings.error("clock_offset", "and interval must be in seconds, and less than a century")
    return Times(seconds + shift, interval, clock, source)


def read_series(
    files: Sequence[Source], read: Callable[[Source], tuple[pd.DataFrame, Times]]
) -> tuple[pd.DataFrame, list[Times]]:
    """The rows of all files, and each file's times. A file with one time so far takes the others' interval."""
    waiting: dict[int, OneTime] = {}

    def attempt(source: Source) -> tuple[pd.DataFrame, Times] | None:
        try:
            return read(source)
        except OneTime as error:
            waiting[id(source)] = error
            return None

    parts = [part for part in read_each(files, attempt) if part]
    if not parts:
        raise next(iter(waiting.values()))
    interval = usual_interval([times for _, times in parts])
    for source in (source for source in files if id(source) in waiting):
        with suppress(NoData):  # its rows are counted as left out
            parts.append(read(replace(source, usual_interval=interval)))
    return pd.concat([frame for frame, _ in parts]), [times for _, times in parts]


def usual_interval(clocks: Sequence[Times]) -> float:
    """The interval of the file with the most rows."""
    return max(clocks, key=lambda times: len(times.seconds)).interval


def spacing(seconds: Array, series: np.ndarray | None = None) -> float:
    """The median step between different times of one series; zero if there is none."""
    series = np.zeros(len(seconds), dtype=int) if series is None else series
    order = np.lexsort((seconds, series))
    steps = np.diff(seconds[order])[np.diff(series[order]) == 0]
    steps = steps[steps > 0]
    return round(float(np.median(steps)), 4) if len(steps) else 0.0  # floats since 1970 are good to a microsecond


def common_clock(tables: Sequence[Times]) -> Clock:
    """The clock that all tables share. It is never guessed."""
    first = tables[0]
    for other in tables[1:]:
        if other.clock != first.clock:
            cure = "give dates and times in both"
            if Clock.ELAPSED not in (first.clock, other.clock):
                cure = 'set timezone = "UTC", "+01:00" or "Europe/London", say, at the top of survey.toml'
            raise ValueError(
                f"{first.source.path} has {first.clock.value}, but {other.source.path.name} has {other.clock.value}; "
                + cure
            )
    return first.clock


def show_span(seconds: pd.Series) -> str:
    """The first and last of these times, for a reader."""
    if abs(seconds.max()) < UNIX_SECONDS[0]:
        return f"{seconds.min():,.0f} s to {seconds.max():,.0f} s"
    first, last = (str(np.datetime64(round(time), "s")).replace("T", " ") for time in (seconds.min(), seconds.max()))
    return f"{first} to {last.removeprefix(first[:11])}"


def _mostly_shared(table: Table, seconds: Array, series: np.ndarray) -> bool:
    """Whether most records have the time of an earlier and different record of the same series."""
    copies = table.cells.duplicated([column.position for column in table.columns.values()]).to_numpy()
    records = (series >= 0) & (~copies & ~np.isnan(seconds))[:, None]
    stamps = pd.DataFrame({"time": seconds[np.nonzero(records)[0]], "series": series[records]})
    return bool(stamps.duplicated().sum() > len(stamps) / 2)


def _stamps(table: Table) -> tuple[Array, Clock]:
    if TIME.name not in table and DATE.name in table:
        table.columns[TIME.name] = table.columns.pop(DATE.name)
    table.need(TIME)
    texts = table.raw(TIME.name).fillna("").to_numpy(dtype=object, copy=True)
    sample = [text for cell in texts[:1000] if (text := numbers.plain(cell)) not in {*numbers.MISSING_WORDS, "-9999"}]
    if sample and numbers.marks_that_fit(sample[0]):
        seconds, clock = _counted(table)
    else:
        if DATE.name in table and sample and re.match(r"\d\d?:\d\d", sample[0]):
            dates = table.raw(DATE.name).fillna("")
            texts[:] = [f"{a.strip()} {b.strip()}" if a and b else "" for a, b in zip(dates, texts, strict=True)]
        seconds, zoned = parse_stamps(table, texts)
        unzoned = ~zoned & ~np.isnan(seconds)
        if zoned.any() and unzoned.any():
            if not (zone := _zone(table)):
                raise table.error(unzoned, "this time has no zone, though others do; set `timezone` in survey.toml")
            return np.where(zoned, seconds, _to_utc(table, np.where(zoned, np.nan, seconds), zone)), Clock.UTC
        clock = Clock.UTC if zoned.any() else Clock.LOCAL
    if (zone := _zone(table)) and clock is Clock.LOCAL:
        return _to_utc(table, seconds, zone), Clock.UTC
    return seconds, clock


def _counted(table: Table) -> tuple[Array, Clock]:
    """Times that are numbers. Their size tells what they count."""
    values = table.numbers(TIME.name)
    known = values[~np.isnan(values)]
    if not len(known):
        return values, Clock.ELAPSED
    middle = np.median(known)
    for digits, layout in ((12, "%Y%m%d%H%M"), (14, "%Y%m%d%H%M%S")):
        if 1980 <= middle / 10 ** (digits - 4) < 2200:
            stamps = pd.to_datetime(pd.Series(values).map("{:.0f}".format), format=layout, errors="coerce")
            return _within(table, values, seconds_since_1970(stamps)), Clock.LOCAL
    for per_second in (1, 1e3, 1e6, 1e9):
        if UNIX_SECONDS[0] <= middle / per_second <= UNIX_SECONDS[1]:
            return _within(table, values, values / per_second), Clock.UTC
    unit = table.columns[TIME.name].unit
    could_be_days = unit in (None, units.UTC) and SPREADSHEET_DAYS[0] < middle < SPREADSHEET_DAYS[1]
    if could_be_days and spacing(known) < LONGEST_STEP_IN_DAYS:
        table.source.note("times were read as a spreadsheet's day numbers.")
        return _within(table, values, ((values - SPREADSHEET_DAY_OF_1970) * 86400).round(3)), Clock.LOCAL
    if DATE.name in table or np.abs(known).max() > UNIX_SECONDS[0]:
        raise table.error(
            np.nanargmax(np.abs(values)), "cannot tell what this time counts; write it as a date and time"
        )
    table.source.note(f"times were read as elapsed time, in {unit.name if unit else 's'}.")
    return (unit.convert(values) if unit else values), Clock.ELAPSED


def _within(table: Table, values: Array, seconds: Array) -> Array:
    if (stray := ~np.isnan(values) & ~((UNIX_SECONDS[0] <= seconds) & (seconds <= UNIX_SECONDS[1]))).any():
        raise table.error(stray, f"the time {values[stray][0]:.15g} is not of the same kind as the others")
    return seconds


def _zone(table: Table) -> datetime.tzinfo | None:
    """The zone of times that have none: that of the column's heading, or else the setting."""
    name = table.source.option("timezone")
    if table.columns[TIME.name].unit is units.UTC or name.upper() in ("UTC", "GMT", "Z"):
        return datetime.UTC
    try:
        if offset := re.fullmatch(r"(?i)(?:UTC|GMT)? ?([-+])(\d\d?)(?::?([0-5]\d))?", name):
            minutes = 60 * int(offset[2]) + int(offset[3] or 0)
            return datetime.timezone(datetime.timedelta(minutes=minutes if offset[1] == "+" else -minutes))
        return ZoneInfo(name) if name else None
    except (KeyError, ValueError, OSError):
        problem = f'cannot be {name!r}; give "UTC", an offset such as "+01:00", or a name such as "Europe/London"'
        raise table.source.settings.nearest("timezone").error("timezone", problem) from None


def _to_utc(table: Table, seconds: Array, zone: datetime.tzinfo) -> Array:
    whole = np.floor(seconds)
    zoned = pd.to_datetime(whole, unit="s").tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    if (unclear := zoned.isna() & ~np.isnan(seconds)).any():
        raise table.error(
            unclear,
            f"the clocks of {zone} skipped or repeated this time; "
            'if the logger did not follow them, set timezone to its fixed offset, such as "+01:00"',
        )
    return seconds_since_1970(zoned.tz_convert(None)) + (seconds - whole)
