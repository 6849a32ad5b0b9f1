"""Times that are numbers, and the moment from which they count."""

import datetime
import re
from enum import Enum

import numpy as np
import pandas as pd

from ...arrays import Array
from ..table import Table
from ..values import units
from . import columns
from .columns import EPOCH, TIME
from .parts import SPREADSHEET_DAY_OF_1970, dated, fractions, has, read_days
from .stamps import DAY, seconds_of_day

UNIX_SECONDS = (3e8, 7e9)  # 1979 to 2191: a smaller count cannot be told from a logger's own
LIKELY_UNIX_SECONDS = 2.2e9  # 2039
MAC_SECONDS, SECONDS_FROM_1904 = (3.2e9, 4.3e9), 2_082_844_800  # 2005 to 2040, as LabVIEW and Igor Pro count
SPREADSHEET_DAYS = (29_000, 80_000)  # 1979 to 2119
LONGEST_STEP_IN_DAYS = 0.045  # just over an hour; as seconds, it would be faster than 20 Hz
SINCE = re.compile(r"(?i)(\w+)[ _]since[ _](\d{4}[-\d T:.+Z]*\d(?:Z| UTC)?|\d{4})")

START_LINE = re.compile(r"(?i)\W*(?:\w+ )?(?:start|began|date).*\d:\d\d")
DATE_LINE = re.compile(r"(?i)\W*(?:start[ _]?)?date\W+(\d{4}-\d\d-\d\d)\W*")


class Clock(Enum):
    """What a table's times are counted from."""

    UTC = "times with a zone (or seconds since 1970)"
    LOCAL = "times with no zone"
    ELAPSED = "seconds from an unknown start"


def read_counts(table: Table, name: str, sample: list[str]) -> tuple[Array, Clock]:
    """Times that are numbers. Unless their origin is stated, their size tells what they count."""
    source, unit, origin = table.source, table.columns[name].unit, origin_of(table, name)
    values = table.numbers(name)
    if name == columns.SECOND.name or name == EPOCH.name or table.columns[name].mapped:
        values += fractions(table) if not (values[:1000] % 1 > 0).any() else 0.0
    if np.isnan(values).all():
        return values, Clock.ELAPSED
    middle = np.nanmedian(values[:: 1 + len(values) // 10_000])
    for per_second in (1, 1e3, 1e6, 1e9) if not origin or not origin[0] else ():
        if UNIX_SECONDS[0] <= middle / per_second <= UNIX_SECONDS[1]:
            values /= per_second
            return _since_1970(table, values, middle / per_second, per_second)
    if origin:
        if "hhmm" in _heading(table, name) and (packed := _within_the_day(table, values, sample, name)) is not None:
            midnights, clock = days_from_origin(table, packed, sample[0])
            return midnights + packed, clock
        unit = origin[2] or unit
        return _within(table, values, origin[0] + (unit.convert(values) if unit else values)), origin[1]
    steps = np.diff(np.unique(values[:100_000]))
    could_be_days = not unit or unit.name in (units.UTC.name, "days")
    is_frequent = not (steps > 0).any() or np.nanmedian(steps) < LONGEST_STEP_IN_DAYS
    if could_be_days and is_frequent and SPREADSHEET_DAYS[0] < middle < SPREADSHEET_DAYS[1]:
        source.note("times were read as a spreadsheet's day numbers.")
        return _within(table, values, ((values - SPREADSHEET_DAY_OF_1970) * DAY).round(3)), Clock.LOCAL
    if name == TIME.name and (days := read_days(table)) is not None:
        if (seconds := _within_the_day(table, values, sample, name)) is not None:
            return dated(table, days, seconds), Clock.LOCAL
    elif np.nanmax(np.abs(values)) <= UNIX_SECONDS[0] and not (
        name == columns.SECOND.name and has(table, columns.HOUR)
    ):
        source.note(f"times were read as elapsed time, in {unit.name if unit else 's'}.")
        for line in filter(START_LINE.match, map(" ".join, table.header.preamble)):
            source.note(f"{line[:80]!r} was not used. If the times count from then, {source.advice('time_origin')}.")
        return (unit.convert(values) if unit else values), Clock.ELAPSED
    problem = "cannot tell what this time counts; write it as a date and time, or set `time_format` or `time_origin`"
    table.doubt(np.abs(values) > UNIX_SECONDS[0], problem)
    raise ValueError(f"{table.place(np.nanargmax(np.abs(values)))}: {problem}")


def origin_of(table: Table, name: str) -> tuple[float, Clock, units.Unit | None] | None:
    """The moment from which times count, as the header or the option ``time_origin`` says; its clock; and a unit."""
    settings, since = table.source.settings, SINCE.search(table.header.says(table.columns[name].position))
    found = []
    for text in [
        *([since[2]] if since else []),
        *([str(settings.get("time_origin"))] if "time_origin" in settings else []),
    ]:
        try:
            moment = datetime.datetime.fromisoformat(text.replace(" UTC", "Z") + "-01-01" * (len(text) == 4))
        except ValueError:
            if since and text is since[2]:
                continue
            raise settings.error("time_origin", f'cannot be {text!r}; write it like "2024-05-31 14:30"') from None
        seconds = (moment if moment.tzinfo else moment.replace(tzinfo=datetime.UTC)).timestamp()
        found.append((seconds, Clock.UTC if moment.tzinfo or not seconds else Clock.LOCAL))
    if since and len({seconds for seconds, _ in found}) > 1:
        raise settings.error("time_origin", f"differs from {since[0]!r} in {table.source.path.name}; remove it")
    return (*found[-1], units.unit_named(since[1], units.TIME) if since else None) if found else None


def days_from_origin(table: Table, seconds: Array, example: str) -> tuple[Array, Clock]:
    """For times of day alone: the day that ``time_origin`` or the preamble names, and a new one at each midnight."""
    origin = origin_of(table, TIME.name)
    for line in filter(None, (DATE_LINE.fullmatch(" ".join(row)) for row in table.header.preamble)):
        if not origin and pd.notna(day := pd.to_datetime(line[1], format="%Y-%m-%d", errors="coerce")):
            table.source.note(f"the first row was taken to be of {line[1]}, the date above the header.")
            origin = day.timestamp(), Clock.LOCAL, None
    if not origin:
        cure = table.source.advice('the first day, like time_origin = "2024-05-31",')
        raise table.error(~np.isnan(seconds), f"{example!r} has no date, and there is no column of dates; {cure}")
    midnights = pd.Series(seconds).ffill().diff() < -DAY / 2
    return origin[0] + DAY * midnights.cumsum().to_numpy(), origin[1]


def _since_1970(table: Table, seconds: Array, middle: float, per_second: float) -> tuple[Array, Clock]:
    _within(table, seconds, seconds, per_second)
    cure = "If that is wrong, " + table.source.advice("time_origin")
    if MAC_SECONDS[0] < middle < MAC_SECONDS[1]:
        table.source.note(f"times were read as seconds since 1904, as LabVIEW and Igor Pro count them. {cure}.")
        return seconds - SECONDS_FROM_1904, Clock.LOCAL
    if middle > LIKELY_UNIX_SECONDS:
        year = np.datetime64(int(middle), "s").astype("datetime64[Y]")
        cure = table.source.advice('time_format, such as "%y%m%d%H%M",')
        table.source.note(f"times were read as seconds since 1970, which puts them in {year}. If not, {cure}.")
    return seconds, Clock.UTC


def _within_the_day(table: Table, values: Array, sample: list[str], name: str) -> Array | None:
    """Numbers beside a date: a count since midnight, if it has a unit; a share of the day; or packed digits."""
    column = table.columns[name]
    if column.unit and column.unit is not units.UTC:
        return column.unit.convert(values)
    if np.nanmax(values) <= 1 and (values % 1 > 0).any():
        return (values * DAY).round(3)
    table.doubt(values > 240_000, "there is no such time of day")
    digits = max(len(text.partition(".")[0]) for text in sample)
    digits = max(digits, len(str(int(np.nanmax(values)))), 6 * ("hhmmss" in _heading(table, name)))
    if not 2 < digits <= 6:
        return None
    packed = values * (100 if digits <= 4 else 1)
    seconds = seconds_of_day(packed // 10_000, packed // 100 % 100, packed % 100)
    if (wrong := np.isnan(seconds) != np.isnan(values)).any():
        table.doubt(wrong, "there is no such time of day")
        return None
    table.source.note(f"{column.label!r} was read as {'hhmm' if digits <= 4 else 'hhmmss'}.")
    return seconds


def _heading(table: Table, name: str) -> str:
    return units.squash(table.header.says(table.columns[name].position))


def _within(table: Table, values: Array, seconds: Array, scale: float = 1.0) -> Array:
    stray = (seconds < UNIX_SECONDS[0]) | (seconds > UNIX_SECONDS[1])
    if stray.any():
        table.refuse_unless_rare(
            stray, f"the time {scale * values[stray][0]:.15g} is not of the same kind as the others"
        )
        seconds[stray] = np.nan
    return seconds
