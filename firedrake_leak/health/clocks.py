"""The span of a record, and loggers' clocks that jump."""

import math
import time
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import pandas as pd

from .. import spans
from ..arrays import Range
from ..result.records import DAY, HOUR
from ..survey.log_files import LogFile
from ..survey.records import FieldSurvey

STRAY, SUBSTANTIAL = (
    3,
    30,
)  # intervals: a stretch of the record that is a wrong stamp or two, and one that surely is not
RESET = 366 * DAY  # rows that lie so long before the rest come from a clock that started again, as in 1970 or 2000
JUMP = HOUR / 2  # the least by which a clock is noticed to be out


def computer_time(utc: bool) -> float:
    """The time now, on a survey's clock. A logger whose zone is not known is taken to keep the computer's."""
    now = time.time()
    return now if utc else now + time.localtime(now).tm_gmtoff


def latest_possible(now: float, utc: bool) -> float:
    """The latest stamp that can be right. A logger whose zone is not known may be ahead of the computer's."""
    return now + (JUMP if utc else DAY)


def is_stale(end: float, now: float, max_age: float | None) -> bool:
    """Whether the ``end`` of a record is over ``max_age`` hours ago. All loggers have then stopped."""
    return max_age is not None and now - end > HOUR * max_age


def silence(survey: FieldSurvey, end: float, now: float, max_age: float | None) -> spans.Spans:
    """The time since the ``end`` of a record, if no instrument is known to have worked in it.

    That is so if the record is stale, or if a logger has since written nothing but rows that cannot be used.
    """
    if is_stale(end, now, max_age):
        return ((end, now),)
    patience = survey.operation.patience
    written = min(now, max((x.latest + x.unusable for x in survey.logs if x.latest < end + patience), default=end))
    return ((end, written),) if written - end >= patience else ()


def without_strays(survey: FieldSurvey, now: float) -> tuple[FieldSurvey, spans.Spans]:
    """Return the survey without rows whose stamps cannot be right, and the times that those rows claimed.

    Such rows leap into the future. Or they lie over a day from the rest of the record, and are either a stamp or two
    beyond one end of it, or over a year before it.
    """
    interval = max(survey.reading_interval, survey.wind_interval)
    tables = (spans.covered_by(table["time"].to_numpy(), interval, JUMP) for table in (survey.readings, survey.wind))
    whole = spans.bridged(spans.union(*tables, survey.windless), JUMP)
    kept = spans.bridged([each for each in whole if each[0] < latest_possible(now, survey.utc)] or whole, DAY)
    if any(end - start >= SUBSTANTIAL * interval for start, end in kept):
        sound = [number for number, (start, end) in enumerate(kept) if end - start > STRAY * interval]
        kept = kept[sound[0] : sound[-1] + 1]
    resumed = [later[0] for earlier, later in pairwise(kept) if later[0] - earlier[1] > RESET]
    record = (max(resumed, default=kept[0][0]), kept[-1][1])
    cut = between(survey, record)
    if cut.readings.empty or cut.wind.empty:
        return survey, ()
    before, after = (spans.common(whole, [side]) for side in [(-math.inf, record[0]), (record[1], math.inf)])
    return cut, spans.union(spans.bridged(before, DAY), spans.bridged(after, DAY))


def between(survey: FieldSurvey, span: Range) -> FieldSurvey:
    """The part of a survey that lies in this span of time."""

    def rows(table: pd.DataFrame) -> pd.DataFrame:
        first, last = table["time"].searchsorted(span)
        return table if last - first == len(table) else table.iloc[first:last].reset_index(drop=True)

    windless = spans.common(survey.windless, [span])
    return replace(survey, readings=rows(survey.readings), wind=rows(survey.wind), windless=windless)


def outside(survey: FieldSurvey, times: spans.Spans) -> FieldSurvey:
    """A survey without the rows of these times."""

    def rows(table: pd.DataFrame) -> pd.DataFrame:
        return table[~spans.contains(times, table["time"])].reset_index(drop=True)

    return replace(survey, readings=rows(survey.readings), wind=rows(survey.wind)) if times else survey


def span_of(survey: FieldSurvey) -> Range:
    """From the first reading to the end of the record.

    That is where the readings or the wind end, whichever is sooner, since one logger may be a little late. If the other
    goes on for longer than the site's patience, the first has stopped, and the record ends with the other.
    """
    start, ends = survey.readings["time"].iloc[0] - survey.reading_interval / 2, table_ends(survey)
    return float(start), max(ends) if max(ends) - min(ends) >= survey.operation.patience else min(ends)


def table_ends(survey: FieldSurvey) -> tuple[float, float]:
    """The times at which the readings end, with or without a wind, and at which the wind does."""
    readings_end = survey.readings["time"].iloc[-1] + survey.reading_interval / 2
    wind_end = survey.wind["time"].iloc[-1] + survey.wind_interval / 2
    return float(max([readings_end, *(end for _, end in survey.windless)])), float(wind_end)


def left_behind(survey: FieldSurvey) -> LogFile | None:
    """The latest file of a logger whose clock went back, and has since been behind the other table's by as much.

    It would pass for a logger that uploads late, but every reading would then meet the wind of another time.
    """
    ends, slack = table_ends(survey), JUMP / 3 + max(survey.reading_interval, survey.wind_interval)
    newest = {log.logger: log for log in sorted(survey.logs, key=lambda log: log.latest)}.values()
    for log in newest:
        step = log.repeated - max((other.repeated for other in newest if other.is_wind != log.is_wind), default=0)
        if step >= JUMP and abs(ends[not log.is_wind] - log.latest - step) <= slack:
            return log
    return None


def gone_back(
    logs: Sequence[LogFile], changed: Collection[Path], end: float, strays: spans.Spans, known: spans.Spans
) -> LogFile | None:
    """The newest of one logger's files, if its last row shows that the clock has gone back.

    A late upload of old rows does not: they fill a hole, or lead up to other rows.

    Parameters
    ----------
    logs, changed
        The logger's files in order of name, and the paths of those that have changed since the last run.
    end, strays, known
        The end of the record, the times of rows that were set aside, and the times that earlier runs had readings for.
    """
    fresh = [log for log in logs if log.path in changed]
    newest, reach = max(reversed(fresh), key=lambda log: log.modified), min(max(log.latest for log in logs), end)
    if newest.last_row >= reach - JUMP or newest.earliest == newest.last_row < newest.latest:
        return None  # it is up to date, or its newest rows come first
    current = [log for log in fresh if log.latest >= reach - JUMP]
    in_order = newest == logs[-1] or newest in current
    if not in_order and any(newest.modified - log.modified < JUMP for log in current):
        return None  # files that were copied together may have been modified in any order
    around = spans.union(known, [(log.earliest, log.latest) for log in logs if log != newest])
    adrift = not current and not spans.common(around, [(newest.last_row, newest.last_row + DAY)])
    return newest if newest.gone_back or adrift or spans.contains(strays, newest.last_row) else None
