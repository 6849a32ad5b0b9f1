"""Dates and times written as text, in any of the usual orders."""

from __future__ import annotations

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ..arrays import Array
from . import numbers
from .log import Mask
from .table import Table
from .text import tidy

DATE_ORDERS = {"day-first": "%d{0}%m{0}{1}", "month-first": "%m{0}%d{0}{1}", "year-first": "{1}{0}%m{0}%d"}
ZEROS = str.maketrans("123456789", "0" * 9)
# These match a stamp's shape: the stamp with a zero for every digit.
STAMP = re.compile(
    r"""(?ix)
    (?: (?P<iso> 0000 (?P<iso_mark>[-/.]) 00? (?P=iso_mark) 00? | 0{8} )
      | 00? (?P<mark>[-/.]) 00? (?P=mark) (?P<year>0000|00)
      | (?P<named> 00?\.?[-/\ ]?[a-z]{3,9}[-/\ ,]*(?:0000|00) | [a-z]{3,9}\ 00?,?\ 0000 )
    )
    (?: (?P<gap> T | _ | ,?\ + ) (?P<clock> 00?:00(?::00)? | 0000(?:00)? ) (?P<fraction> [.,]0+ )?
        (?P<half> \ ?[AP]M )?
        (?P<zone> \ ?(?: Z | UTC | GMT | [-+]00(?::?00)? ) )?
    )?"""
)
CLOCKS = {"0:00": "%H:%M", "00:00": "%H:%M", "0000": "%H%M", "000000": "%H%M%S"}


def shapes_of(texts: Iterable[str]) -> tuple[np.ndarray, np.ndarray]:
    """The distinct shapes, and the number of each text's. A million stamps have only a few shapes."""
    shapes = "\0".join(texts).translate(ZEROS).split("\0")
    return pd.factorize(np.array(shapes, dtype=object))


def parse_stamps(table: Table, texts: np.ndarray) -> tuple[Array, Mask]:
    """Seconds since 1970, NaN where missing; and which stamps have a zone. Those without are taken as they stand."""
    codes, shapes = shapes_of(texts)
    seconds, zoned = np.full(len(texts), np.nan), np.zeros(len(texts), dtype=bool)
    missing = numbers.MISSING_WORDS | {mark.lower() for mark in table.source.missing}
    unordered = []
    for code, shape in enumerate(shapes):
        rows = np.flatnonzero(codes == code)
        if shape.strip().lower() in missing or {text.strip() for text in texts[rows[:3]]} == {"-9999"}:
            continue
        if not (parts := STAMP.fullmatch(tidy(shape))):
            raise _not_a_time(table, texts, rows[0])
        if shape != parts[0]:
            texts[rows] = [" ".join(text.split()) for text in texts[rows]]
        zoned[rows] = bool(parts["zone"])
        if parts["mark"]:
            unordered.append((rows, parts))
        else:
            seconds[rows] = _checked(table, texts, rows, _seconds(texts[rows], parts))
    if unordered:
        rows = np.concatenate([rows for rows, _ in unordered])
        seconds[rows] = _in_the_only_order(table, texts, rows, unordered)
    return seconds, zoned


def _in_the_only_order(
    table: Table, texts: np.ndarray, rows: np.ndarray, groups: list[tuple[np.ndarray, re.Match[str]]]
) -> Array:
    """Read dates such as 05/06/2024 in the order that the user set, or in the only one that fits them all."""
    orders = ["day-first", "month-first"]
    if all(parts["year"] == "00" for _, parts in groups):
        orders.append("year-first")
    if chosen := table.source.option("date_order", DATE_ORDERS):
        orders = [chosen]
    readings = [np.concatenate([_seconds(texts[at], parts, order) for at, parts in groups]) for order in orders]
    fitting = [seconds for seconds in readings if not np.isnan(seconds).any()]
    if not fitting:
        return _checked(table, texts, rows, min(readings, key=lambda seconds: np.isnan(seconds).sum()))
    for other in fitting[1:]:
        if (differ := other != fitting[0]).any():
            row = rows[differ].min()
            choices = " or ".join(f'"{order}"' for order in orders)
            raise table.error(row, f"the date {texts[row]!r} is ambiguous; set date_order = {choices} in survey.toml")
    return fitting[0]


def _seconds(texts: np.ndarray, parts: re.Match[str], order: str = "") -> Array:
    """Parse stamps that share a shape; NaN where there is no such time."""
    stamps, next_day = pd.Series(texts, dtype=object), 0.0
    if (parts["fraction"] or "").startswith(","):
        stamps = stamps.str.replace(r"(?<=:\d\d),", ".", regex=True)
    if (parts["zone"] or "").strip().isalpha() and parts["zone"] != "Z":
        stamps = stamps.str[: parts.start("zone")]
    layout = _layout(parts, order)
    seconds = _to_seconds(stamps, layout)
    if np.isnan(seconds).any() and parts["clock"]:  # some loggers end a day at 24:00
        at = parts.start("clock")
        next_day = 86400.0 * (stamps.str[at : at + 5] == "24:00").to_numpy()
        seconds = _to_seconds(stamps.where(next_day == 0, stamps.str[:at] + "00" + stamps.str[at + 2 :]), layout)
    return seconds + next_day


def _to_seconds(stamps: pd.Series, layout: str) -> Array:
    times = pd.to_datetime(stamps, format=layout, utc=True, errors="coerce")
    return seconds_since_1970(times.where(times.dt.year.between(1900, 2200)).dt.tz_localize(None))


def seconds_since_1970(times: pd.Series | pd.DatetimeIndex) -> Array:
    """Unzoned times as floats, NaN where there is none."""
    return (times.to_numpy(dtype="datetime64[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "s")


def _layout(parts: re.Match[str], order: str) -> str:
    """The ``strptime`` format for a shape."""
    if parts["iso"]:
        layout = (parts["iso_mark"] or "").join(["%Y", "%m", "%d"])
    elif parts["mark"]:
        layout = DATE_ORDERS[order].format(parts["mark"], "%Y" if parts["year"] == "0000" else "%y")
    else:
        layout = re.sub("[A-Za-z]+", lambda month: "%b" if len(month[0]) == 3 else "%B", parts["named"])
        layout = re.sub("00?", "%y", re.sub("00?", "%d", layout.replace("0000", "%Y"), count=1))
    if parts["clock"]:
        clock = CLOCKS.get(parts["clock"], "%H:%M:%S") + (".%f" if parts["fraction"] else "")
        if parts["half"]:
            clock = clock.replace("%H", "%I") + parts["half"][:-2] + "%p"
        if (zone := parts["zone"] or "") == "Z" or "0" in zone:
            clock += " %z" if zone.startswith(" ") else "%z"
        layout += parts["gap"] + clock
    return layout


def _checked(table: Table, texts: np.ndarray, rows: np.ndarray, seconds: Array) -> Array:
    if np.isnan(seconds).any():
        raise _not_a_time(table, texts, rows[np.isnan(seconds)].min())
    return seconds


def _not_a_time(table: Table, texts: np.ndarray, row: int) -> ValueError:
    order = table.source.option("date_order")
    wanted = f"a {order} date and time" if order else "a date and time such as 2024-05-31T14:30:00"
    return table.error(row, f"{texts[row][:40]!r} is not {wanted}")
