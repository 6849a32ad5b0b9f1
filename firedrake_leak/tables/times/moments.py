"""The moment of each row, from whichever columns tell it."""

from __future__ import annotations

import datetime
import re
from enum import Enum
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...arrays import Array
from ..header.columns import Quantity
from ..log import Mask
from ..table import Table
from ..values import numbers, units, zones
from . import columns, local
from .columns import DATE, EPOCH, TIME
from .stamps import DAY, days_since_1970, parse_stamps, sample_of, seconds_of_day

UNIX_SECONDS = (3e8, 7e9)  # 1979 to 2191: a smaller count cannot be told from a logger's own
LIKELY_UNIX_SECONDS = 2.2e9  # 2039
MAC_SECONDS, SECONDS_FROM_1904 = (3.2e9, 4.3e9), 2_082_844_800  # 2005 to 2040, as LabVIEW and Igor Pro count
SPREADSHEET_DAYS = (29_000, 80_000)  # 1979 to 2119
SPREADSHEET_DAY_OF_1970 = 25_569
LONGEST_STEP_IN_DAYS = 0.045  # just over an hour; as seconds, it would be faster than 20 Hz
PACKED = re.compile(r"(?:19[89]|2[01]\d)\d(?:0[1-9]|1[0-2])[0-3]\d[0-2]\d(?:[0-5]\d(?:[0-5]\d(?:\d{3})?)?)?(?:\.\d+)?")
SINCE = re.compile(r"(?i)(\w+)[ _]since[ _](\d{4}[-\d T:.+Z]*\d(?:Z| UTC)?|\d{4})")
QUARTER_HOUR = 900.0  # every zone is a multiple of this from UTC


class Clock(Enum):
    """What a table's times are counted from."""

    UTC = "times with a zone (or seconds since 1970)"
    LOCAL = "times with no zone"
    ELAPSED = "seconds from an unknown start"


class Moments(NamedTuple):
    """Each row's stamp in seconds, NaN where missing. ``zone`` is one that the file named beside its times."""

    seconds: Array
    clock: Clock
    zone: local.Zone | None = None


def read_moments(table: Table, series: np.ndarray | None) -> Moments:
    """The stamps, in UTC if their zone is known. What the file says of that comes before any setting."""
    source, before = table.source, set(table.meanings)
    seconds, clock, zoned = _as_written(table)
    used = table.meanings.keys() - before
    names = [name for name, column in table.columns.items() if column.position in used]
    moments, remark = Moments(seconds, clock), "in UTC" if clock is Clock.UTC else "since an unknown start"
    setting = local.setting(source)
    if zoned is not None and zoned.any():
        remark = "in the zone of each stamp"
        if (unzoned := ~zoned & ~np.isnan(seconds)).any():
            rest = np.where(zoned, np.nan, seconds)
            if _to_utc(table, rest, names, series)[0].clock is Clock.LOCAL:
                raise table.error(unzoned, "this time has no zone, though others do; set `timezone` in survey.toml")
            seconds[unzoned] = rest[unzoned]
        elif setting and "timezone" in source.settings:
            source.note(f"the times state their own zone, so timezone = {source.option('timezone')!r} was not used.")
        moments = Moments(seconds, Clock.UTC)
    elif clock is Clock.LOCAL:
        moments, remark = _to_utc(table, seconds, names, series)
    table.explain(names[0] if TIME.name not in names else TIME.name, remark)
    return moments


def _to_utc(table: Table, seconds: Array, names: list[str], series: np.ndarray | None) -> tuple[Moments, str]:
    """Times with no zone of their own, in that of the file or else of the setting; and which it was."""
    source, setting = table.source, local.setting(table.source)
    in_utc = any(table.columns[name].unit is units.UTC for name in names)
    stated = local.stated_zone(table, [table.columns[name].position for name in names])
    if in_utc and not (stated and stated.where == "the header"):
        stated = local.Stated(datetime.UTC, "UTC", "the header")
    if stated:
        if setting and not local.agree(seconds, stated.zone, setting):
            source.overruled("timezone", stated.name, stated.where)
        local.to_utc(table, seconds, stated.zone, series)
        return Moments(seconds, Clock.UTC, None if in_utc else stated.zone), f"in {stated.name}, as {stated.where} says"
    if "timezone" not in source.settings and (by_count := _by_count(table, seconds)):
        return by_count
    if not setting:
        return Moments(seconds, Clock.LOCAL), "with no zone"
    local.note_surprises(source, setting)
    local.to_utc(table, seconds, setting, series)
    return Moments(seconds, Clock.UTC), f"in {source.option('timezone')}, as survey.toml says"


def _by_count(table: Table, seconds: Array) -> tuple[Moments, str] | None:
    """Where seconds since 1970 stand beside the local time, the difference is the zone."""
    for name in (EPOCH.name, columns.SECOND.name):
        column = table.columns.get(name)
        if not column or column.tied or column.position in table.meanings or not table.sample:
            continue
        first = numbers.parse(numbers.plain([*table.sample[0], *[""] * column.position][column.position]), ".")
        if not UNIX_SECONDS[0] < (first or 0) < LIKELY_UNIX_SECONDS:
            continue
        ahead = seconds - table.numbers(name)
        whole = pd.Series(np.round(ahead / QUARTER_HOUR) * QUARTER_HOUR).ffill().bfill().to_numpy()
        if not (np.abs(whole) < DAY).all() or (np.abs(ahead - whole) > 60).any():
            table.explain(name, None)
            continue
        zone, setting = zones.fixed(whole[0] / 3600), local.setting(table.source)
        if setting and not local.agree(seconds[:1], zone, setting):
            table.source.overruled("timezone", str(zone), f"the column {column.label!r}")
        table.meanings[column.position] = "the zone of the times"
        seconds -= whole
        return Moments(seconds, Clock.UTC, zone), f"in {zone}, as {column.label!r} shows"
    return None


def _as_written(table: Table) -> tuple[Array, Clock, Mask | None]:
    """The stamps on their own clock, and which of them state a zone."""
    has_hour = _has(table, columns.HOUR) or _has(table, columns.HOUR_AND_MINUTE)
    name = next((q.name for q in (TIME, EPOCH) if q.name in table and table.columns[q.name].mapped), None)
    if not name and TIME.name not in table:
        if has_hour and (days := _days(table)) is not None:
            return days + _time_in_parts(table), Clock.LOCAL, None
        if _has(table, columns.DAY_OF_YEAR) and EPOCH.name not in table and DATE.name not in table:
            table.need(columns.YEAR)
            return _days_in_parts(table).round(3), Clock.LOCAL, None
        name = next((quantity.name for quantity in (EPOCH, DATE, columns.SECOND) if quantity.name in table), None)
    if (name := name or TIME.name) == TIME.name:
        table.need(TIME)
    sample = sample_of(table, name) if name != columns.SECOND.name else ["0"]
    usual = sorted(sample, key=len)[len(sample) // 2] if sample else ""
    is_number = bool(numbers.marks_that_fit(numbers.plain(sample[0] if sample else "")))
    if is_number and not (name != EPOCH.name and all(map(PACKED.fullmatch, sample)) and not _origin(table, name)):
        return *_counted(table, name, sample), None
    if is_number and len(usual) == 10:
        table.source.note(f"times such as {usual} were read as year, month, day and hour.")
    if name == TIME.name and re.fullmatch(r"\d\d?(:\d\d.*|\.\d\d\.\d\d([.,]\d+)?|h\d\d)", usual):
        seconds, zoned = parse_stamps(table, name, clock_only=True)
        days, clock = _days(table), Clock.LOCAL
        if days is None:
            days, clock = _days_from_origin(table, seconds, sample[0])
        return seconds + days, clock, zoned
    seconds, zoned = parse_stamps(table, name)
    return seconds, Clock.LOCAL, zoned


def _has(table: Table, *quantities: Quantity) -> bool:
    return all(quantity.name in table for quantity in quantities)


def _days(table: Table) -> Array | None:
    """The midnight before each row, from a column of dates or from their parts."""
    if DATE.name in table:
        sample = sample_of(table, DATE.name)
        if sample and re.fullmatch(r"\d{5}(\.0*)?", sample[0]):
            return (table.numbers(DATE.name) - SPREADSHEET_DAY_OF_1970) * DAY
        return parse_stamps(table, DATE.name).seconds // DAY * DAY
    if _has(table, columns.YEAR, columns.MONTH, columns.DAY) or _has(table, columns.YEAR, columns.DAY_OF_YEAR):
        return _days_in_parts(table) // DAY * DAY
    return None


def _days_in_parts(table: Table) -> Array:
    year = table.numbers(columns.YEAR.name)
    if _has(table, columns.MONTH, columns.DAY):
        month, day = table.numbers(columns.MONTH.name), table.numbers(columns.DAY.name)
        return DAY * _existing(table, days_since_1970(year, month, day), year + month + day, "date")
    day, one = table.numbers(columns.DAY_OF_YEAR.name), np.ones(len(year))
    days = np.where((day >= 1) & (day < 367), days_since_1970(year, one, one) + day - 1, np.nan)
    return DAY * _existing(table, days, year + day, "day of the year")


def _time_in_parts(table: Table) -> Array:
    minute, second = (table.numbers(q.name) if q.name in table else 0.0 for q in (columns.MINUTE, columns.SECOND))
    if _has(table, columns.HOUR_AND_MINUTE):
        hour, minute = np.divmod(table.numbers(columns.HOUR_AND_MINUTE.name), 100)
    elif np.nanmax(hour := table.numbers(columns.HOUR.name), initial=0) >= 100 and not _has(table, columns.MINUTE):
        hour, minute = np.divmod(hour, 100)
    seconds = seconds_of_day(hour, minute, second)
    return _existing(table, seconds, hour + minute + second, "time of day") + _fractions(table)


def _fractions(table: Table) -> Array | float:
    return sum(size * table.numbers(part.name) for part, size in columns.FRACTIONS.items() if part.name in table)


def _existing(table: Table, values: Array, given: Array, what: str) -> Array:
    if (wrong := np.isnan(values) & ~np.isnan(given)).any():
        table.refuse_unless_rare(wrong, f"there is no such {what}")
    return values


def _days_from_origin(table: Table, seconds: Array, example: str) -> tuple[Array, Clock]:
    """For times of day alone: the day that ``time_origin`` names, and a new one each time that midnight passes."""
    if not (origin := _origin(table, TIME.name)):
        cure = table.source.advice('the first day, like time_origin = "2024-05-31",')
        raise table.error(~np.isnan(seconds), f"{example!r} has no date, and there is no column of dates; {cure}")
    midnights = pd.Series(seconds).ffill().diff() < -DAY / 2
    return origin[0] + DAY * midnights.cumsum().to_numpy(), origin[1]


def _origin(table: Table, name: str) -> tuple[float, Clock, units.Unit | None] | None:
    """The moment from which times count, as the header or the option ``time_origin`` says; its clock; and a unit."""
    position, settings = table.columns[name].position, table.source.settings
    since = SINCE.search(f"{table.header.labels[position]} {table.header.below[position]}")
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


def _counted(table: Table, name: str, sample: list[str]) -> tuple[Array, Clock]:
    """Times that are numbers. Unless their origin is stated, their size tells what they count."""
    source, unit, origin = table.source, table.columns[name].unit, _origin(table, name)
    values = table.numbers(name)
    if name == columns.SECOND.name or name == EPOCH.name or table.columns[name].mapped:
        values += _fractions(table) if not (values[:1000] % 1 > 0).any() else 0.0
    if np.isnan(values).all():
        return values, Clock.ELAPSED
    middle = np.nanmedian(values[:: 1 + len(values) // 10_000])
    for per_second in (1, 1e3, 1e6, 1e9) if not origin or not origin[0] else ():
        if UNIX_SECONDS[0] <= middle / per_second <= UNIX_SECONDS[1]:
            values /= per_second
            return _since_1970(table, values, middle / per_second, per_second)
    if origin:
        unit = origin[2] or unit
        return _within(table, values, origin[0] + (unit.convert(values) if unit else values)), origin[1]
    steps = np.diff(np.unique(values[:100_000]))
    could_be_days = not unit or unit.name in (units.UTC.name, "days")
    is_frequent = not (steps > 0).any() or np.nanmedian(steps) < LONGEST_STEP_IN_DAYS
    if could_be_days and is_frequent and SPREADSHEET_DAYS[0] < middle < SPREADSHEET_DAYS[1]:
        source.note("times were read as a spreadsheet's day numbers.")
        return _within(table, values, ((values - SPREADSHEET_DAY_OF_1970) * DAY).round(3)), Clock.LOCAL
    if name == TIME.name and (days := _days(table)) is not None:
        if (seconds := _within_the_day(table, values, sample)) is not None:
            return days + seconds, Clock.LOCAL
    elif np.nanmax(np.abs(values)) <= UNIX_SECONDS[0] and not (
        name == columns.SECOND.name and _has(table, columns.HOUR)
    ):
        source.note(f"times were read as elapsed time, in {unit.name if unit else 's'}.")
        return (unit.convert(values) if unit else values), Clock.ELAPSED
    problem = "cannot tell what this time counts; write it as a date and time, or set `time_origin`"
    raise table.error(np.nanargmax(np.abs(values)), problem)


def _since_1970(table: Table, seconds: Array, middle: float, per_second: float) -> tuple[Array, Clock]:
    _within(table, seconds, seconds, per_second)
    cure = "If that is wrong, " + table.source.advice("time_origin")
    if MAC_SECONDS[0] < middle < MAC_SECONDS[1]:
        table.source.note(f"times were read as seconds since 1904, as LabVIEW and Igor Pro count them. {cure}.")
        return seconds - SECONDS_FROM_1904, Clock.LOCAL
    if middle > LIKELY_UNIX_SECONDS:
        year = np.datetime64(int(middle), "s").astype("datetime64[Y]")
        table.source.note(f"times were read as seconds since 1970, which puts them in {year}. Are they packed dates?")
    return seconds, Clock.UTC


def _within_the_day(table: Table, values: Array, sample: list[str]) -> Array | None:
    """Numbers beside a date: a count since midnight, if it has a unit; a share of the day; or packed digits."""
    column = table.columns[TIME.name]
    if column.unit and column.unit is not units.UTC:
        return column.unit.convert(values)
    if np.nanmax(values) <= 1 and (values % 1 > 0).any():
        return (values * DAY).round(3)
    digits = max(len(text.partition(".")[0]) for text in sample)
    digits = max(digits, len(str(int(np.nanmax(values)))))
    if not 2 < digits <= 6:
        return None
    packed = values * (100 if digits <= 4 else 1)
    seconds = seconds_of_day(packed // 10_000, packed // 100 % 100, packed % 100)
    if (np.isnan(seconds) != np.isnan(values)).any():
        return None
    table.source.note(f"{column.label!r} was read as {'hhmm' if digits <= 4 else 'hhmmss'}.")
    return seconds


def _within(table: Table, values: Array, seconds: Array, scale: float = 1.0) -> Array:
    stray = (seconds < UNIX_SECONDS[0]) | (seconds > UNIX_SECONDS[1])
    if stray.any():
        table.refuse_unless_rare(
            stray, f"the time {scale * values[stray][0]:.15g} is not of the same kind as the others"
        )
        seconds[stray] = np.nan
    return seconds
