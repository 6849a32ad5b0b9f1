"""The moment of each row, from whichever columns tell it."""

import datetime
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...arrays import Array
from ..log import Mask
from ..table import Table
from ..values import numbers, units, zones
from . import columns, local
from .columns import DATE, EPOCH, TIME
from .counts import LIKELY_UNIX_SECONDS, UNIX_SECONDS, Clock, days_from_origin, origin_of, read_counts
from .order import check_order
from .parts import add_finer_parts, dated, days_in_parts, has, read_days, time_in_parts
from .stamps import DAY, first_stamps, parse_by_format, parse_stamps

PACKED = re.compile(r"(?:19[89]|2[01]\d)\d(?:0[1-9]|1[0-2])[0-3]\d[0-2]\d(?:[0-5]\d(?:[0-5]\d(?:\d{3})?)?)?(?:\.\d+)?")
TIME_OF_DAY = re.compile(r"\d\d?(:\d\d(?!.*\d[-/.]\d+[-/.]\d).*|\.\d\d\.\d\d([.,]\d+)?|h\d\d)")
QUARTER_HOUR = 900.0  # every zone is a multiple of this from UTC


class Moments(NamedTuple):
    """Each row's stamp in seconds, NaN where missing. ``zone`` is one that the file named beside its times."""

    seconds: Array
    clock: Clock
    zone: local.Zone | None = None


def read_moments(table: Table, series: np.ndarray | None) -> Moments:
    """The stamps, in UTC if their zone is known. What the file says of that comes before any setting."""
    source, before = table.source, set(table.meanings)
    seconds, clock, zoned = _as_written(table)
    if clock is not Clock.ELAPSED:
        check_order(table, seconds, series)
    used = table.meanings.keys() - before
    names = [name for name, column in table.columns.items() if column.position in used]
    moments, remark = Moments(seconds, clock), "in UTC" if clock is Clock.UTC else "since an unknown start"
    setting = local.setting(source)
    if zoned is not None and zoned.any():
        remark = "in the zone of each stamp"
        if (unzoned := ~zoned & ~np.isnan(seconds)).any():
            rest = np.where(zoned, np.nan, seconds)
            if _to_utc(table, rest, names, series)[0].clock is Clock.LOCAL:
                table.set_aside(unzoned, "this time has no zone, though others do; set `timezone` in survey.toml")
                rest[:] = np.nan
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
    positions = [table.columns[name].position for name in names]
    stated = local.stated_zone(table, positions, seconds)
    in_utc = any(table.columns[name].unit is units.UTC for name in names)
    if not (stated and stated.where == "the header"):
        if in_utc:
            stated = local.Stated(datetime.UTC, "UTC", "the header")
        elif by_column := _by_column(table, seconds, series):
            return by_column
    if stated:
        _follow(table, seconds, stated, series)
        return Moments(seconds, Clock.UTC, None if in_utc else stated.zone), f"in {stated.name}, as {stated.where} says"
    if "timezone" not in source.settings and (by_count := _by_count(table, seconds)):
        return by_count
    if not setting:
        return Moments(seconds, Clock.LOCAL), "with no zone"
    if winter := local.standard_time(table, positions, seconds):
        local.to_utc(table, seconds, winter, series)
        return Moments(seconds, Clock.UTC), f"in the standard time of {source.option('timezone')}"
    local.note_surprises(source, setting)
    local.to_utc(table, seconds, setting, series)
    return Moments(seconds, Clock.UTC), f"in {source.option('timezone')}, as survey.toml says"


def _follow(table: Table, seconds: Array, stated: local.Stated, series: np.ndarray | None) -> None:
    """Turn times into UTC by the file's own zone, whatever the setting."""
    if (setting := local.setting(table.source)) and not local.agree(seconds, stated.zone, setting):
        table.source.overruled("timezone", stated.name, stated.where)
    local.to_utc(table, seconds, stated.zone, series)


def _by_column(table: Table, seconds: Array, series: np.ndarray | None) -> tuple[Moments, str] | None:
    """Where a column names each row's zone."""
    if not (column := table.columns.get(columns.ZONE.name)) or column.tied:
        return None
    where = f"the column {column.label!r}"
    codes, texts = table.words(columns.ZONE.name)
    found = {code: zone for code, text in texts.items() if text and (zone := local.zone_of(table, text, where))}
    table.doubt(~np.isin(codes, [0, *found]), f"{where} names no zone")
    if not found or len(found) < len(texts.keys() - {0}):
        table.explain(columns.ZONE.name, None)
        return None
    seconds[codes == 0] = np.nan
    for code, stated in found.items():
        own = np.where(rows := codes == code, seconds, np.nan)
        _follow(table, own, stated, series)
        seconds[rows] = own[rows]
    return Moments(seconds, Clock.UTC, stated.zone if len(found) == 1 else None), f"in the zone of {where}"


def _by_count(table: Table, seconds: Array) -> tuple[Moments, str] | None:
    """Where seconds since 1970 stand beside the local time, the difference is the zone."""
    for name in (EPOCH.name, columns.SECOND.name):
        column = table.columns.get(name)
        if not column or column.tied or column.position in table.meanings or not table.header.sample:
            continue
        first = numbers.parse(numbers.plain(table.header.cells(column.position)[0]), ".")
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
    has_hour = has(table, columns.HOUR) or has(table, columns.HOUR_AND_MINUTE)
    name = next((q.name for q in (TIME, EPOCH) if q.name in table and table.columns[q.name].mapped), None)
    if not name and TIME.name not in table:
        if has_hour and (days := read_days(table)) is not None:
            return days + time_in_parts(table), Clock.LOCAL, None
        if has(table, columns.DAY_OF_YEAR) and EPOCH.name not in table and DATE.name not in table:
            table.need(columns.YEAR)
            return days_in_parts(table).round(3), Clock.LOCAL, None
        name = next((quantity.name for quantity in (EPOCH, DATE, columns.SECOND) if quantity.name in table), None)
    if (name := name or TIME.name) == TIME.name:
        table.need(TIME)
    if "time_format" in table.source.settings:
        seconds, zoned = parse_by_format(table, name)
        return seconds, Clock.LOCAL, zoned
    sample = first_stamps(table, name) if name != columns.SECOND.name else ["0"]
    usual = sorted(sample, key=len)[len(sample) // 2] if sample else ""
    is_number = bool(numbers.marks_that_fit(numbers.plain(sample[0] if sample else "")))
    if is_number and not (name != EPOCH.name and all(map(PACKED.fullmatch, sample)) and not origin_of(table, name)):
        return *read_counts(table, name, sample), None
    if is_number and len(usual) == 10:
        table.source.note(f"times such as {usual} were read as year, month, day and hour.")
    clock_only = name == TIME.name and bool(TIME_OF_DAY.fullmatch(usual))
    seconds, zoned = parse_stamps(table, name, clock_only=clock_only)
    add_finer_parts(table, seconds)
    if clock_only:
        days, clock = read_days(table), Clock.LOCAL
        if days is None:
            days, clock = days_from_origin(table, seconds, sample[0])
        return dated(table, days, seconds), clock, zoned
    return seconds, Clock.LOCAL, zoned
