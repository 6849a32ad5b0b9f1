"""The span of a record, and loggers' clocks that jump."""

from __future__ import annotations

import time
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

import pandas as pd

from .. import spans
from ..arrays import Range
from ..result.records import DAY, HOUR
from ..survey.operation import LogFile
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


def without_strays(survey: FieldSurvey, now: float) -> tuple[FieldSurvey, spans.Spans]:
    """Return the survey without rows whose stamps cannot be right, and the times that those rows claimed.

    Such rows lie over a day from the rest of the record. They are a stamp or two beyond either end of it; or in the
    future; or over a year before the rest.
    """
    interval = max(survey.reading_interval, survey.wind_interval)
    tables = (spans.covered_by(table["time"].to_numpy(), interval, DAY) for table in (survey.readings, survey.wind))
    whole = spans.union(*tables, survey.windless)
    stretches = [(start, end - DAY) for start, end in spans.widened(whole, 0, DAY)]
    kept = [stretch for stretch in stretches if stretch[0] < now + DAY] or stretches
    if any(end - start >= SUBSTANTIAL * interval for start, end in kept):
        sound = [number for number, (start, end) in enumerate(kept) if end - start > STRAY * interval]
        kept = kept[sound[0] : sound[-1] + 1]
    resumed = [later[0] for earlier, later in pairwise(kept) if later[0] - earlier[1] > RESET]
    record = (max(resumed, default=kept[0][0]), kept[-1][1])
    cut = between(survey, record)
    if cut.readings.empty or cut.wind.empty:
        return survey, ()
    return cut, tuple(stretch for stretch in stretches if not spans.common([stretch], [record]))


def between(survey: FieldSurvey, span: Range) -> FieldSurvey:
    """The part of a survey that lies in this span of time."""

    def rows(table: pd.DataFrame) -> pd.DataFrame:
        first, last = table["time"].searchsorted(span)
        return table if last - first == len(table) else table.iloc[first:last].reset_index(drop=True)

    windless = spans.common(survey.windless, [span])
    return replace(survey, readings=rows(survey.readings), wind=rows(survey.wind), windless=windless)


def span_of(survey: FieldSurvey) -> Range:
    """From the first reading to the end of the record.

    That is where the readings or the wind end, whichever is sooner, since one logger may be a little late. If the other
    goes on for longer than the site's patience, the first has stopped, and the record ends with the other.
    """
    times = survey.readings["time"]
    start, readings_end = times.iloc[0] - survey.reading_interval / 2, times.iloc[-1] + survey.reading_interval / 2
    ends = (
        max([readings_end, *(end for _, end in survey.windless)]),
        survey.wind["time"].iloc[-1] + survey.wind_interval / 2,
    )
    return float(start), float(max(ends) if max(ends) - min(ends) >= survey.operation.patience else min(ends))


def gone_back(survey: FieldSurvey) -> list[LogFile]:
    """The newest file of each logger whose last row is stamped well before rows that it wrote earlier."""
    loggers: dict[int, list[LogFile]] = {}
    for log in survey.logs:
        loggers.setdefault(log.logger, []).append(log)
    found, end = [], span_of(survey)[1]
    for logs in loggers.values():
        last = logs[-1]
        if last.earliest == last.last_row < last.latest:
            continue  # its newest rows come first
        behind = min(max(log.latest for log in logs), end) - last.last_row
        with suppress(OSError):  # a file may have been rotated away since it was read
            if last.gone_back and behind > JUMP and all(_modified(log) <= _modified(last) for log in logs):
                found.append(last)
    return found


def _modified(log: LogFile) -> int:
    return log.path.stat().st_mtime_ns
