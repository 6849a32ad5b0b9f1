"""Checks for files that can be read, but probably mean something else.

Each check records a note, which says what was assumed, and a warning, which says why that matters and what to do.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from ..arrays import Array, Range
from ..tables.log import Log, Mask, listing
from ..tables.table import Table
from ..tables.times import Part, show_span
from ..tables.values.units import FOOT, parted, words

# These match headings, as words in lower case with spaces between.
CORRECTED_WIND = re.compile(
    r"c(?:dir|speed)|tw[ds]|(?=.*\b(?:corr\w*|true|compensated|adjusted)\b).*\b(?:dir\w*|wdir|wd|speed|wspd|ws)\b.*"
)
COMPASS = re.compile(r"compass ?h?(?:eading)?(?: deg)?|(?:true |magnetic )?heading(?: deg)?|hdg|yaw(?: deg)?")
COORDINATE = r"(?:x|y|lat|latitude|lon|long|lng|longitude|easting|northing)"
FAR_END = r"(?:2|b|to|end|far|retro\w*|reflector|mirror|target|receiver|rx|tx|laser)"
OTHER_END = re.compile(
    rf"(?:{COORDINATE} ?{FAR_END}|{FAR_END} ?{COORDINATE}|(?:path|beam) ?length|azimuth)(?: m| ft| deg)?"
)
LENGTH = r"(\d+(?:\.\d+)?) ?(m|ft)(?![^\W_]|[/ _]?s\b|/)"  # but not the "0.1 m" of "0.1 m/s"
HEIGHT_IN_HEADING = re.compile(rf"(?i)(?<![\d.]){LENGTH}")
HEIGHT_LINE = re.compile(rf"(?i)\W*(?:anemometer|wind(?: sensor)?|measurement)[ _]height\W+{LENGTH}")

FROZEN_SECONDS, FROZEN_RECORDS = 1800.0, 10  # real wind never holds to the last digit for longer than both of these
FROZEN_RUNS = 20  # nor for this many times as long as it usually does, which is long with a coarse instrument
STUCK_SECONDS = 3 * 3600.0  # a vane with only 16 points may well show one of them for an hour or two

FAR_ABOVE = 15.0  # m: more than the masts of a survey of leaks near the ground
STEEPEST_RISE = 0.5  # hardly any of a plume rises by more than this share of the distance that it travels
METRES_PER_DEGREE = 111_000.0
ANGLE_STEPS = (0.1, 1 / 60, 0.01, 0.001, 1 / 3600, 0.0001)  # degrees, to which positions may have been rounded
COARSE = 0.05  # of the layout's size


def check_unread_wind(table: Table) -> None:
    """Look for columns which show that the wind that was read counts from the instrument's own mark."""
    if {"north_offset", "u_axis", "on_board"}.intersection(table.source.settings.values):
        return
    read = [_words(table.header.labels[position]) for position in table.meanings]
    if any(map(CORRECTED_WIND.fullmatch, read)):
        return
    if corrected := _unread(table, CORRECTED_WIND):
        table.source.note(f"{listing(corrected)} may be the corrected wind, but other columns were read.")
        table.source.warn(
            f"the wind that was read may lack a correction for north or for motion, which would misplace every leak. "
            f"To use {listing(corrected)}, name them under [wind.columns] in survey.toml."
        )
    elif compass := _unread(table, COMPASS):
        table.source.note(
            f"{listing(compass)} was not read. If directions count from the anemometer's own mark and not from north, "
            "every leak is misplaced: set north_offset, or for a moving anemometer, on_board."
        )


def stated_wind_height(table: Table, names: Sequence[str]) -> float | None:
    """The anemometer's height in metres, if the heading of one of these columns, or a line above it, states one."""
    headings = (column.label for name in names if (column := table.columns.get(name)))
    found = [*map(HEIGHT_IN_HEADING.search, headings), *(HEIGHT_LINE.match(" ".join(r)) for r in table.header.preamble)]
    return next((float(each[1]) * (FOOT.scale if each[2].lower() == "ft" else 1) for each in found if each), None)


def wind_height_in_files(parts: Sequence[Part], given: float | None) -> float | None:
    """The height in metres that an anemometer's files state, if any. It is checked against one that was ``given``."""
    stated = None
    for source, stated in ((times.source, wind.attrs["height"]) for wind, times in parts if wind.attrs.get("height")):
        if given is None:
            source.note(f"no wind_height was given, so the {stated:g} m that the file states was taken.")
        elif not np.isclose(stated, given, rtol=0.1):
            source.note(f"it says that the wind is at {stated:g} m, but the wind_height of {given:g} m was used.")
            source.warn(
                f"if the wind was measured at {stated:g} m, the rates are too {'high' if stated > given else 'low'}. "
                "Correct the anemometer's height in survey.toml, or else the file."
            )
    return stated


def without_frozen_wind(wind: pd.DataFrame, log: Log) -> pd.DataFrame:
    """One anemometer's records in order of time, without those that a stalled logger kept repeating.

    A tolerant reading keeps them, because `monitor` finds them itself, and reports the time as not watched.
    """
    if log.tolerant:
        return wind
    time, east, north = (wind[name].to_numpy() for name in ("time", "east", "north"))
    blows = (east != 0) | (north != 0)
    repeats = (east[1:] == east[:-1]) & (north[1:] == north[:-1])
    if (frozen := blows & _in_long_runs(time, repeats, FROZEN_SECONDS)).any():
        span = show_span(wind["time"][frozen])
        log.note(f"The wind does not change, to its last digit, in {frozen.sum():,} records, which were left out.")
        log.warn(f"The anemometer or its logger froze within {span}. A leak at those times would be missed.")
        return wind[log.leave_out("frozen wind records", frozen)].reset_index(drop=True)
    repeats = np.abs(np.diff(np.arctan2(east, north, dtype=np.float32))) < 1e-5  # now of the direction alone
    if repeats.all() and blows.all() and len(wind) > FROZEN_RECORDS:
        log.note("The wind does not change its direction at all. If it was measured, the vane or its logger was stuck.")
    if (stuck := blows & _in_long_runs(time, repeats, STUCK_SECONDS)).any():
        log.warn(
            f"The wind's direction does not change for hours within {show_span(wind['time'][stuck])}. "
            "If the vane was stuck, leaks are misplaced: remove those records."
        )
    return wind


def check_beams(table: Table, are_points: bool, degrees: Array | None) -> None:
    """Look for the other ends of what were read as point sensors, and for positions that were rounded too far.

    ``degrees`` has a row of longitudes and latitudes in turn for each beam, or is None if positions are on a grid.
    """
    if are_points and (ends := _unread(table, OTHER_END)):
        table.source.note(f"{listing(ends)} may describe paths, but each row was read as a point sensor.")
        table.source.warn(
            "paths that are read as points give wrong places and rates. If these are paths, give both ends of each, "
            "as x0_m, y0_m, x1_m and y1_m, or as lon0, lat0, lon1 and lat1."
        )
    if degrees is None or (len(degrees) < 2 and are_points):
        return
    step = next((step for step in ANGLE_STEPS if np.allclose(degrees / step, np.round(degrees / step), 0, 1e-4)), 0.0)
    if step > COARSE * np.ptp(degrees.reshape(-1, 2), axis=0).max():
        metres = step * METRES_PER_DEGREE
        table.source.note(f"its positions seem rounded to about {metres:,.0f} m, which is too coarse for this layout.")
        table.source.warn(
            f"leaks may be misplaced by {metres:,.0f} m or more, as the positions are too coarse. "
            "Give degrees with six decimals; a spreadsheet may have cut them off."
        )


def check_heights(
    ends: Array, leak_height: float, wind_height: float, area: tuple[Range, Range], path: Path, log: Log
) -> None:
    """Look for heights above sea level.

    ``ends`` (n, 3) are all places at which gas was measured, and ``leak_height`` is that of the highest source. These
    and the ``area``, as ranges of x and y, are in metres. An error names ``path``.
    """
    if not len(ends) or (lowest := float(ends[:, 2].min())) < wind_height + FAR_ABOVE:
        return
    finding = f"Every instrument is at least {lowest:g} m up, far above the anemometer at {wind_height:g} m"
    question = "Are these heights above sea level? They must be above the ground."
    reach = np.hypot(*(np.abs(ends[:, axis, None] - area[axis]).max() for axis in (0, 1)))
    if lowest - leak_height > max(FAR_ABOVE, STEEPEST_RISE * reach):
        raise ValueError(
            f"{path}: {finding}, and gas from {leak_height:g} m cannot rise that far on this site. {question}"
        )
    log.note(f"{finding}. {question}")
    if lowest - leak_height > FAR_ABOVE:
        log.warn(f"The instruments are {lowest - leak_height:.0f} m above the leaks, so a large leak could be missed.")


def _words(label: str) -> str:
    return " ".join(words(parted(label)))


def _unread(table: Table, pattern: re.Pattern[str]) -> list[str]:
    """The headings that match, of columns that were passed over and are not empty."""
    labels = ((at, label) for at, label in enumerate(table.header.labels) if at not in table.meanings)
    return [label for at, label in labels if pattern.fullmatch(_words(label)) and any(table.header.cells(at))]


def _in_long_runs(time: Array, repeats: Mask, seconds: float) -> Mask:
    """The records that repeat the one before, in runs that last ``seconds`` and are far longer than most runs."""
    edges = np.flatnonzero(np.diff(repeats, prepend=False, append=False))
    firsts, lasts = edges[::2], edges[1::2]
    usual = (len(time) - (lasts - firsts).max(initial=0)) / (len(time) - np.count_nonzero(repeats))
    found = np.zeros(len(time), dtype=bool)
    is_long = (time[lasts] - time[firsts] >= seconds) & (lasts - firsts >= max(FROZEN_RECORDS, FROZEN_RUNS * usual))
    for first, last in zip(firsts[is_long], lasts[is_long], strict=True) if not repeats.all() else ():
        found[first + 1 : last + 1] = True
    return found
