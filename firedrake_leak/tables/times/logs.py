"""The files of one table, such as a logger's hourly logs, read together."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from ..log import listing
from ..source import BadLines, Source
from ..text import NoData
from .counts import Clock
from .series import Part, show_span, usual_interval

ISOLATED_SECONDS, ISOLATED_INTERVALS = 1800.0, 20  # a gap must pass both of these to part one stretch from the next
MOST_STRAY_TIMES = 3
RATE_FROM = 60  # intervals before a logger's last usable row, which show how fast it writes rows
MOST_FAULTS = 30  # in one file: each may be of many lines, and costs another reading


def read_series(files: Sequence[Source], read: Callable[[Source], Part]) -> list[Part]:
    """The rows and the times of each file that has any.

    A file that is refused alone is read again in the light of the others, so that rotating a log changes nothing:
    they give the interval if it has only one time so far, and a fault counts as rare if it is so in the whole table.
    A tolerant reading sets aside a file that is still refused, unless all are.
    """
    found = [_attempt(read, source) for source in files]
    parts = [part for part in found if isinstance(part, tuple)]
    faulty = [number for number, error in enumerate(found) if _is_fault(error)]
    if not parts:
        raise max((error for error in found if isinstance(error, ValueError)), key=_is_fault)
    interval, rows = usual_interval(parts), sum(times.rows for _, times in parts)
    for number in faulty:
        found[number] = _attempt(read, replace(files[number], usual_interval=interval, other_rows=rows // len(faulty)))
    for source, error in zip(files, found, strict=True):
        if isinstance(error, ValueError) and _is_fault(error):
            source.set_aside_file(error)
    if empty := [source.path.name for source, error in zip(files, found, strict=True) if isinstance(error, NoData)]:
        files[0].log.note(f"These files hold no usable rows, and were passed over: {listing(empty)}.")
    parts = [part for part in found if isinstance(part, tuple)]
    if not files[0].log.tolerant:
        return _without_strays(parts, interval)
    refused = [source for source, error in zip(files, found, strict=True) if _is_fault(error)]
    return _with_unusable_ends(_without_strays(_on_the_usual_clock(parts), interval), files, refused)


def _attempt(read: Callable[[Source], Part], source: Source) -> Part | ValueError:
    """A file's rows, or the reason why it is refused. In that case nothing of it is counted.

    A tolerant reading tries again without the lines that an error blames. If that fails too, the first error stands.
    """
    log = source.log
    left_out, columns, notes, warnings = dict(log.left_out), len(log.columns), len(log.notes), len(log.warnings)
    while True:
        try:
            return read(source)
        except ValueError as caught:
            error = caught.with_traceback(None)  # which would keep the file's cells in memory
        if _is_fault(error) or source.faults:
            log.left_out, log.columns[columns:] = dict(left_out), []
        if not (log.tolerant and isinstance(error, BadLines) and len(source.faults) < MOST_FAULTS):
            return ValueError(str(source.faults[0])) if source.faults else error
        log.notes, log.warnings = dict(islice(log.notes.items(), notes)), dict(islice(log.warnings.items(), warnings))
        source = replace(source, faults=(*source.faults, error))


def _is_fault(outcome: Part | ValueError) -> bool:
    return isinstance(outcome, ValueError) and not isinstance(outcome, NoData)


def _on_the_usual_clock(parts: list[Part]) -> list[Part]:
    """Set aside the files whose times are of another kind than most in their section, such as with no zone."""
    rows: dict[int, Counter[Clock]] = {}
    for _, times in parts:
        rows.setdefault(id(times.source.settings), Counter())[times.clock] += times.rows
    kept = []
    for frame, times in parts:
        usual = rows[id(times.source.settings)].most_common(1)[0][0]
        if times.clock is usual:
            kept.append((frame, times))
        else:
            problem = f"it has {times.clock.value}, but the other files have {usual.value}"
            times.source.set_aside_file(ValueError(f"{times.source.path}: {problem}"))
    return kept


def _without_strays(parts: list[Part], interval: float) -> list[Part]:
    """Drop the rows whose times are far from all others, and which interrupt rows that follow on from each other.

    That is the trace of a garbled digit, or of a clock that was wrong for a while. Rows that merely came late lie
    among the other times, and stay. Only a tolerant reading drops more than a few times.
    """
    width = max(ISOLATED_SECONDS, ISOLATED_INTERVALS * interval)
    runs = [_runs(frame["time"].to_numpy(), width) for frame, _ in parts]
    occupied = np.unique(np.concatenate([periods for periods, _ in runs]))
    firsts = occupied[np.diff(occupied, prepend=-np.inf) > 1]  # of each stretch of periods with no gap
    if len(firsts) < 2:
        return parts
    stretches = [np.searchsorted(firsts, periods, side="right") - 1 for periods, _ in runs]
    is_stray, sizes = np.ones(len(firsts), dtype=bool), np.zeros(len(firsts), dtype=int)
    for stretch, (_, lengths) in zip(stretches, runs, strict=True):
        np.add.at(sizes, stretch, lengths)
        visits = np.r_[-1, stretch[np.diff(stretch, prepend=-1) != 0], -2]
        is_stray[visits[1:-1][visits[:-2] != visits[2:]]] = False
    is_stray &= sizes < sizes.max()
    kept = []
    for (frame, times), stretch, (_, lengths) in zip(parts, stretches, runs, strict=True):
        source, stray = times.source, np.repeat(is_stray[stretch], lengths)
        if stray.any() and (source.log.tolerant or frame["time"][stray].nunique() <= MOST_STRAY_TIMES):
            span = show_span(frame["time"][stray])
            source.warn(f"rows stamped {span} lie far from the rows before and after them, and were left out.")
            source.stamps[:] = [each[~np.isin(each, frame["time"][stray])] for each in source.stamps]
            frame = frame[source.log.leave_out(f"stray times of {source.settings.name}", stray)].reset_index(drop=True)
        kept.append((frame, times))
    return kept


def _with_unusable_ends(parts: list[Part], files: Sequence[Source], refused: Sequence[Source]) -> list[Part]:
    """Mark how long each logger has gone on writing since its last usable time.

    Rows with no values, and rows under a clock that is stuck, are counted, and taken to have come at the usual rate.
    For a file that was ``refused``, there is its time of modification too.
    """
    loggers: dict[int, list[int]] = {}
    for number in (number for number, (frame, _) in enumerate(parts) if len(frame)):
        loggers.setdefault(id(parts[number][1].source.settings), []).append(number)
    for logger, numbers in loggers.items():
        last, number = max((parts[number][0]["time"].max(), number) for number in numbers)
        frame, times = parts[number]
        stamps = [each for source in files if id(source.settings) == logger for each in source.stamps]
        counted = _written_since(last, stamps, times.interval)
        written = max((source.modified for source in refused if id(source.settings) == logger), default=0.0)
        waited = written - max(parts[number][1].source.modified for number in numbers) if written else 0.0
        parts[number] = frame, times._replace(unusable=max(counted, waited, 0.0))
    for source in files:
        source.stamps.clear()
    return parts


def _written_since(last: float, stamps: Sequence[np.ndarray], interval: float) -> float:
    """The seconds that a logger took to write its rows after the time ``last``, given the stamps of its files."""
    ahead = np.concatenate([(each[each > last - RATE_FROM * interval] - last) / interval for each in stamps])
    if not len(before := ahead[ahead < -1 / 2]):
        return 0.0
    rate = len(before) / (1 + np.diff(np.sort(before)).clip(max=1).sum())  # rows in an interval, less any pauses
    at_the_last_stamp = np.count_nonzero(ahead >= ahead.max() - 1 / 2) / rate - 1
    return interval * float(at_the_last_stamp + min(np.count_nonzero(ahead > 1 / 2) / rate, ahead.max()))


def _runs(seconds: np.ndarray, width: float) -> tuple[np.ndarray, np.ndarray]:
    """Time cut into periods of ``width`` seconds: the period of each run of rows that share one, and its length."""
    periods = np.empty(len(seconds), dtype=np.int32)
    np.floor_divide(seconds, width, out=periods, casting="unsafe")
    starts = np.flatnonzero(np.r_[True, periods[1:] != periods[:-1]][: len(periods)])
    return periods[starts], np.diff(starts, append=len(periods))
