"""Times that run backward or leap, which shows a clock or a date that was misread."""

import datetime

import numpy as np

from ...arrays import Array
from ..cells.store import slices
from ..table import RARE, Table
from .stamps import DAY

HOUR = 3600.0
SHORTEST_MONTH = 27 * DAY  # a day that is taken for the month moves the date by more than this
LONGEST_GAP = 366 * DAY
JITTER = 3  # intervals: stamps that are out of order by less are only late
MOST_STEPS = 20  # of each kind that are looked at


def check_order(table: Table, seconds: Array, series: np.ndarray | None) -> None:
    """Refuse times from a 12-hour clock or with day and month swapped, and note other breaks in their order.

    ``seconds`` are since 1970 as the file has them. If the table has several series, ``series`` numbers each row's.
    """
    first_steps = np.diff(seconds[:1000])
    interval = np.median(first_steps[first_steps > 0]) if (first_steps > 0).any() else 0.0
    back, leaps, forward = [], [], 0
    for part in slices(len(seconds)):
        steps = np.diff(seconds[part.start : part.stop + 1])
        forward += int(np.count_nonzero(steps > 0))
        back.append(np.flatnonzero(steps < -JITTER * interval) + part.start + 1)
        leaps.append(np.flatnonzero(np.abs(steps) > SHORTEST_MONTH) + part.start + 1)
    for row in np.concatenate(leaps)[:MOST_STEPS]:
        before, after = seconds[row - 1 : row + 1]
        if any(0 < late - early <= HOUR for early in _either_order(before) for late in _either_order(after)):
            raise _refusal(
                table,
                seconds,
                row,
                "the date leaps by months at midnight, so days and months were swapped in some rows; correct "
                "`date_order`, or if a spreadsheet has changed the dates, use the logger's own file",
            )
        if abs(after - before) > LONGEST_GAP:
            line = table.lines.array[row]
            table.source.note(f"the times leap by more than a year at line {line}. Was the clock reset?")
            break
    rows = np.concatenate(back)
    if len(rows) > max(2, RARE * forward) or forward < 2 * len(rows):  # the rows are simply not in order of time
        return
    for row in (row for row in rows[:MOST_STEPS] if series is None or series[row] == series[row - 1]):
        step = seconds[row - 1] - seconds[row]
        if 0 < DAY / 2 - step <= 2 * interval and (seconds[row - 1 : row + 1] % DAY // HOUR == (12, 1)).all():
            problem = "the time goes back 12 hours, as on a 12-hour clock; give the times AM and PM, or 24 hours"
            raise _refusal(table, seconds, row, problem)
        if step < LONGEST_GAP and not (table.source.option("timezone") and abs(step - HOUR) <= 2 * interval):
            table.source.note(  # but the autumn change of a known zone's clocks is no surprise
                f"the time goes back by {datetime.timedelta(seconds=round(step))} at line {table.lines.array[row]}, "
                "and the rows were sorted. If the clock was set back there, split the file and set `clock_offset`."
            )
            return


def _refusal(table: Table, seconds: Array, row: int, problem: str) -> ValueError:
    """The error for a break just before this row. If one stamp alone is out of line, only its row is to blame."""
    message, known = f"{table.place(row)}: {problem}", np.flatnonzero(~np.isnan(seconds))
    at = int(np.searchsorted(known, row))
    for suspect, other, beyond in ((at, at - 1, at + 1), (at - 1, at, at - 2)):
        if (
            not 0 <= beyond < len(known)
            or np.abs(seconds[known[[other, suspect]]] - seconds[known[beyond]]).argmin() == 0
        ):
            return table.blame(known[suspect], message, "its time is far from those of the rows beside it")
    return ValueError(message)


def _either_order(seconds: float) -> list[float]:
    """A time, and the one that it would be with its day and month swapped, if there is such a date."""
    moment = datetime.datetime.fromtimestamp(seconds, datetime.UTC)
    return [seconds, *([moment.replace(month=moment.day, day=moment.month).timestamp()] if moment.day <= 12 else [])]
