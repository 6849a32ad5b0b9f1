"""Times that are spread over several columns: a date beside a time, or a column for each part."""

import re

import numpy as np
import pandas as pd

from ...arrays import Array
from ..cells.store import Stamps
from ..header.columns import Quantity
from ..table import Table
from ..values import numbers
from . import columns
from .columns import DATE
from .stamps import DAY, days_since_1970, first_stamps, parse_stamps, seconds_of_day

SPREADSHEET_DAY_OF_1970 = 25_569


def has(table: Table, *quantities: Quantity) -> bool:
    """Whether the table has a column for each of these."""
    return all(quantity.name in table for quantity in quantities)


def read_days(table: Table) -> Array | None:
    """The midnight before each row, from a column of dates or from their parts."""
    if DATE.name in table:
        sample = first_stamps(table, DATE.name)
        if sample and re.fullmatch(r"\d{5}(\.0*)?", sample[0]):
            return (table.numbers(DATE.name) - SPREADSHEET_DAY_OF_1970) * DAY
        return parse_stamps(table, DATE.name).seconds // DAY * DAY
    if has(table, columns.YEAR, columns.MONTH, columns.DAY) or has(table, columns.YEAR, columns.DAY_OF_YEAR):
        return days_in_parts(table) // DAY * DAY
    if has(table, columns.YEAR, columns.DAY):  # old loggers count the days of the year
        advice = table.how_to_map(columns.DAY_OF_YEAR.name, table.columns[columns.DAY.name].position)
        table.need(columns.MONTH, or_else=f"if the days are those of the year, {advice}")
    return None


def days_in_parts(table: Table) -> Array:
    """The seconds since 1970 of a year with a month and a day, or with a day of the year."""
    year = table.numbers(columns.YEAR.name)
    if has(table, columns.MONTH, columns.DAY):
        month, day = table.numbers(columns.MONTH.name), table.numbers(columns.DAY.name)
        return DAY * _existing(table, days_since_1970(year, month, day), year + month + day, "date")
    day, one = table.numbers(columns.DAY_OF_YEAR.name), np.ones(len(year))
    days = np.where((day >= 1) & (day < 367), days_since_1970(year, one, one) + day - 1, np.nan)
    return DAY * _existing(table, days, year + day, "day of the year")


def time_in_parts(table: Table) -> Array:
    """The seconds since midnight of an hour and whatever finer parts there are."""
    minute, second = (table.numbers(q.name) if q.name in table else 0.0 for q in (columns.MINUTE, columns.SECOND))
    if has(table, columns.HOUR_AND_MINUTE):
        hour, minute = np.divmod(table.numbers(columns.HOUR_AND_MINUTE.name), 100)
    elif np.nanmax(hour := table.numbers(columns.HOUR.name), initial=0) >= 100 and not has(table, columns.MINUTE):
        table.doubt(hour >= 100, "there is no such hour")
        hour, minute = np.divmod(hour, 100)
    seconds = seconds_of_day(hour, minute, second)
    seconds = _existing(table, seconds, hour + minute + second, "time of day")
    return seconds + _half_days(table, seconds) + fractions(table)


def fractions(table: Table) -> Array | float:
    """The seconds that columns of milliseconds and the like add."""
    return sum(size * table.numbers(part.name) for part, size in columns.FRACTIONS.items() if part.name in table)


def add_finer_parts(table: Table, seconds: Array) -> None:
    """Complete stamps by the columns beside them: of AM and PM, and of what tells equal stamps apart."""
    seconds += _half_days(table, seconds)
    for part, size in {columns.SECOND: 1.0, **columns.FRACTIONS}.items():
        column, whole = table.columns.get(part.name), 60 if part is columns.SECOND else 1
        if not column or column.tied or (seconds % whole > 0).any():
            continue
        first = (numbers.parse(cell, ".") for cell in table.header.cells(column.position))
        if any(value is None or value * size >= whole for value in first):
            continue
        finer = size * table.numbers(part.name)
        steps = np.diff(finer)[np.diff(seconds) == 0]
        if (steps > 0).any() and not (steps < 0).any():
            seconds += finer
        else:
            table.explain(part.name, None)


def dated(table: Table, days: Array, seconds: Array) -> Array:
    """Days and times together. A date that is written once, as in merged cells, holds while the times run on."""
    if (blank := np.isnan(days) & ~np.isnan(seconds)).any():
        run = np.cumsum(~np.isnan(days) | (pd.Series(seconds).ffill().diff() < 0).to_numpy())
        filled = pd.Series(days).groupby(run).ffill().to_numpy()
        blank &= (
            table.stamps(DATE.name) == b"" if isinstance(table.cells.get(DATE.name), Stamps) else DATE.name in table
        )
        if not np.isnan(filled[blank]).all():
            table.source.note("rows with a time and no date were given the date above them.")
            days = np.where(blank, filled, days)
    return days + seconds


def _half_days(table: Table, seconds: Array) -> Array | float:
    """What a column of AM and PM adds to times on a clock of twelve hours."""
    if columns.HALF_DAY.name not in table:
        return 0.0
    codes, texts = table.words(columns.HALF_DAY.name)
    is_pm = np.isin(codes, [code for code, text in texts.items() if text.lower().startswith("p")])
    hour = seconds % DAY // 3600
    return np.where((hour >= 1) & (hour <= 12) & (codes > 0), DAY / 2 * is_pm - DAY / 2 * (hour == 12), 0.0)


def _existing(table: Table, values: Array, given: Array, what: str) -> Array:
    if (wrong := np.isnan(values) & ~np.isnan(given)).any():
        table.refuse_unless_rare(wrong, f"there is no such {what}")
    return values
