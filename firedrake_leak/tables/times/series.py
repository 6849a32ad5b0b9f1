"""A table's times, brought onto one clock with the other tables'."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...arrays import Array
from ..source import CLOCK_KEYS, Source
from ..table import Table
from ..text import NoData
from ..values.units import parted, words
from .columns import HOUR, TIME, TIME_QUANTITIES
from .counts import UNIX_SECONDS, Clock
from .local import Zone, from_utc
from .moments import read_moments
from .stamps import DAY

TIME_KEYS = (*CLOCK_KEYS, "clock_offset", "interval", "time_origin", "time_format")
TO_MIDDLE = {"start": 0.5, "middle": 0.0, "end": -0.5}  # from a stamp to the middle of its mean, in intervals
MARKS_IN_PREAMBLE = re.compile(
    r"(?i)\btime ?stamps?\b.*\b(start|beginning|middle|end) of\b.*\b(?:step|interval|period|averag|mean|hour|minute)"
    r"|\b(?:hours?|minutes?|intervals?|half.hours?)[-_ ](start|beginning|commencing|end)(?:ing)?\b(?! *[:=]? *\d)"
)
MARK_WORDS = {mark: mark for mark in TO_MIDDLE} | {"ending": "end"}
MARK_WORDS |= dict.fromkeys(("starting", "beginning", "commencing"), "start")
CLOCK = r"(\d\d?):(\d\d)(?::([\d.]+))?"
SAMPLE_ROWS, SAMPLE_STRETCHES = 200_000, 16


class Times(NamedTuple):
    """What a file's times are like: how many, their usual spacing, their clock, and any zone named beside them."""

    rows: int
    interval: float
    clock: Clock
    zone: Zone | None
    source: Source
    is_stated: bool = False  # whether the settings or the file give the interval, and not only the stamps
    marks: str = ""  # which moment of its mean a stamp is, if the settings or the file say so
    unusable: float = 0.0  # of a logger's last usable file: the seconds for which it has since written only other rows


Part = tuple[pd.DataFrame, Times]  # one file's rows, with a column "time"


def read_times(table: Table, series: np.ndarray | None = None) -> tuple[Array, Times]:
    """The middle of each row's mean in seconds, NaN where missing.

    In a table of several series, ``series`` (rows, columns) has the number of each cell's, or -1 if it is empty.
    """
    source = table.source
    moments = read_moments(table, series[:, 0] if series is not None and series.shape[1] == 1 else None)
    table.release(*(quantity.name for quantity in TIME_QUANTITIES if quantity.name not in table.vocabulary.series))
    if np.isnan(moments.seconds).all():
        raise NoData(f"{table.place(0)}: no row has a time")
    rows = _stretches(moments.seconds)
    seconds, series = moments.seconds[rows], np.zeros((len(rows), 1), dtype=int) if series is None else series[rows]
    table.quality.note_mixed(rows, seconds, series)
    if "interval" in source.settings:
        stated = interval = source.settings.positive("interval")
    else:
        stated = interval = table.header.interval or _start_to_end(table)
        interval = interval or spacing(seconds[np.nonzero(series >= 0)[0]], series[series >= 0])
        interval = interval or spacing(seconds) or source.usual_interval
    marks = _marks(table)
    if table.sheet.is_toa5 and not marks and interval > 1:
        source.note('Campbell loggers stamp the end of each mean; if this one does, set time_marks = "end".')
    is_shared = not 0 < (step := spacing(seconds)) < 60 and _mostly_shared(table, rows, seconds, series)
    if is_shared and step == 60:
        source.note(
            "many rows share each whole minute, as when a spreadsheet cuts off the seconds, so each minute's rows "
            "were taken as its mean. If you can, save the file again with the seconds."
        )
        marks, interval = "start", 60.0
    shift = TO_MIDDLE[marks or "middle"] * interval + source.settings.number("clock_offset", 0.0)
    if abs(shift) > UNIX_SECONDS[1]:
        raise source.settings.error("clock_offset", "and interval must be in seconds, and less than a century")
    seconds = moments.seconds
    seconds += shift
    if source.log.tolerant:
        source.stamps[:] = [seconds]
    if is_shared and step != 60:
        problem = "most rows share their time with different ones; were the times cut or rounded, or is a clock stuck?"
        raise ValueError(f"{table.place(0)}: {problem}")
    if not interval:
        problem = "there is only one time, so the length of a mean is unknown; set `interval` in seconds"
        raise ValueError(f"{table.place(0)}: {problem}")
    if (column := table.columns.get(TIME.name)) and column.position in table.meanings and marks in ("start", "end"):
        table.meanings[column.position] += f", at the {marks} of each mean"
    return seconds, Times(len(seconds), interval, moments.clock, moments.zone, source, bool(stated), marks)


def usual_interval(parts: Sequence[Part]) -> float:
    """The interval of the file with the most rows."""
    return max((times for _, times in parts), key=lambda times: times.rows).interval


def spacing(seconds: Array, series: np.ndarray | None = None) -> float:
    """The median step between different times of one series; zero if there is none."""
    series = np.zeros(len(seconds), dtype=int) if series is None else series
    order = np.lexsort((seconds, series))
    steps = np.diff(seconds[order])[np.diff(series[order]) == 0]
    steps = steps[steps > 0]
    return round(float(np.median(steps)), 4) if len(steps) else 0.0  # floats since 1970 are good to a microsecond


def on_one_clock(parts: Sequence[Part]) -> Clock:
    """The clock that all files share.

    If some name their zone beside their times, all the same one, and the others have none, all stay as their clocks
    showed, with a note. Nothing else is guessed.
    """
    tables = [times for _, times in parts]
    _note_lone_marks(tables)
    zoned = [(frame, times) for frame, times in parts if times.clock is not Clock.LOCAL]
    if 0 < len(zoned) < len(parts) and len({times.zone for _, times in zoned}) == 1 and (zone := zoned[0][1].zone):
        for frame, times in zoned:
            frame["time"] = from_utc(frame["time"].to_numpy(), zone)
            times.source.note(
                f"its times are in {zone}, and the files that state no zone were taken to keep the same clock. "
                "If they did not, set `timezone` to theirs."
            )
        return Clock.LOCAL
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
    return first if first == last else f"{first} to {last.removeprefix(first[:11])}"


def _marks(table: Table) -> str:
    """Which moment of its mean a stamp is, as the file says or else the setting; empty if neither does."""
    setting, label = (
        table.source.option("time_marks", TO_MIDDLE),
        table.columns.get(TIME.name) or table.columns.get(HOUR.name),
    )
    heading = set(words(parted(label.label))) if label else set()
    said, where = {MARK_WORDS[word] for word in heading if word in MARK_WORDS}, "the header"
    if heading & {"since", "from", "after", "to"}:
        said = set()
    if table.header.time_marks:
        said = {table.header.time_marks}
    if not said:
        found = (MARKS_IN_PREAMBLE.search(" ".join(row)) for row in table.header.preamble)
        said, where = {MARK_WORDS[(mark[1] or mark[2]).lower()] for mark in found if mark}, "the preamble"
    if len(said) != 1:
        return setting
    if setting and setting not in said:
        table.source.overruled("time_marks", f"the {min(said)}", where)
    return said.pop()


def _note_lone_marks(tables: Sequence[Times]) -> None:
    """Say if ``time_marks`` holds for some tables only, as when it was added at the end of ``survey.toml``."""
    own = next((times.source.settings for times in tables if "time_marks" in times.source.settings), None)
    for times in tables:
        if own and not times.marks and times.interval > 1 and times.source.settings.name != own.name:
            times.source.log.note(
                f"time_marks is set for [{own.name}] only, so each stamp of [{times.source.settings.name}] was taken "
                "for the middle of its mean. To set it for all tables, put it at the top of survey.toml."
            )


def _start_to_end(table: Table) -> float:
    """The usual length of a mean, where one column has its start and another its end; otherwise zero."""
    column = table.columns.get(TIME.name)
    positions = (column.position, *column.rivals) if column else ()
    ends = {word: table.header.cells(at) for at in positions for word in words(parted(table.header.labels[at]))}
    if not {"start", "end"} <= set(ends):
        return 0.0
    start, end = (pd.Series(ends[word]).str.extract(CLOCK).astype(float).fillna({2: 0}) for word in ("start", "end"))
    lengths = ((end - start) @ [3600, 60, 1] % DAY).dropna()
    return float(lengths.median()) if len(lengths) else 0.0


def _stretches(seconds: Array) -> np.ndarray:
    """All rows; or of a long record, those in some stretches of time, which show its spacing as well."""
    if len(seconds) <= 2 * SAMPLE_ROWS:
        return np.arange(len(seconds))
    starts = np.arange(SAMPLE_STRETCHES) / SAMPLE_STRETCHES
    shares = np.column_stack([starts, starts + SAMPLE_ROWS / SAMPLE_STRETCHES / len(seconds)])
    inside = np.zeros(len(seconds), dtype=bool)
    for start, end in np.nanquantile(seconds[:: len(seconds) // SAMPLE_ROWS], shares):
        inside |= (seconds >= start) & (seconds <= end)
    return np.flatnonzero(inside)


def _mostly_shared(table: Table, rows: np.ndarray, seconds: Array, series: np.ndarray) -> bool:
    """Whether most records have the time of an earlier and different record of the same series."""

    def shared(among: np.ndarray) -> bool:
        records = (series >= 0) & (among & ~np.isnan(seconds))[:, None]
        stamps = pd.DataFrame({"time": seconds[np.nonzero(records)[0]], "series": series[records]})
        return bool(stamps.duplicated().sum() > len(stamps) / 2)

    if not shared(np.ones(len(rows), dtype=bool)):
        return False
    cells = np.column_stack([seconds, *(array[rows] for cells in table.cells.values() for array in cells.arrays())])
    return shared(~pd.DataFrame(cells).duplicated().to_numpy())
