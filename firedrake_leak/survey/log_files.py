"""The files of readings and wind, and what their stamps show of each logger's clock."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np
import pandas as pd

from .. import spans
from ..spans import Spans
from .frozen import DAY, SHORTEST_SILENCE

if TYPE_CHECKING:
    from ..tables.times import Part


class LogFile(NamedTuple):
    """A file of readings or of wind: the earliest and the latest of its times, and that of its last row.

    Files that one section of ``survey.toml`` names have the same ``logger`` number. The ``disorder`` is the most
    seconds by which a row is earlier than one above it, and ``modified`` is the file's time of modification in seconds.

    A file has ``gone_back`` if its last row gives new values for a time that the logger has already written; or if it
    is last by name, and that row precedes all the others. A late row that fills a hole has not; nor has a file that
    leads up to the others, like the oldest that logrotate has numbered. Only the files that may be a logger's newest
    are tested: the last by name, and the last to be modified.

    ``repeated`` is the longest time, in seconds, for which its logger has written two different records. If this is the
    logger's last usable file, ``unusable`` is the seconds for which it has since written rows that cannot be used.
    """

    path: Path
    logger: int
    earliest: float
    latest: float
    last_row: float
    disorder: float
    modified: float = 0.0
    gone_back: bool = False
    is_wind: bool = False
    repeated: float = 0.0
    unusable: float = 0.0


class LogChoice(Protocol):
    """Which of a survey's files of readings and wind to read."""

    def path_for(self, file: Path) -> Path | None:
        """The file to read in this one's place, or None to pass over it."""

    def complete(self) -> Spans:
        """The times for which the chosen files hold all rows."""


def log_files(parts: Sequence[Part]) -> tuple[LogFile, ...]:
    """The span of each of these files, whose rows are still in the file's order. A logger's come in order of name."""
    loggers: dict[int, list[Part]] = {}
    for part in (part for part in parts if len(part[0])):
        loggers.setdefault(id(part[1].source.settings), []).append(part)
    found = []
    for logger, own in enumerate(loggers.values()):
        own.sort(key=lambda part: re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(part[1].source.path)))
        files = [_log_file(part, logger) for part in own]
        for number in {len(own) - 1, max(range(len(own)), key=lambda number: (files[number].modified, number))}:
            if files[number].last_row < max(file.latest for file in files):
                files[number] = files[number]._replace(gone_back=_has_gone_back(own, files, number))
        repeated = _repeated(own, files) if own[0][1].source.log.tolerant else 0.0
        found += [file._replace(repeated=repeated) for file in files]
    return tuple(found)


def _log_file(part: Part, logger: int) -> LogFile:
    (rows, times), stamps = part, part[0]["time"].to_numpy()
    latest = np.maximum.accumulate(stamps)
    first, last = float(stamps.min()), float(latest[-1])
    disorder = float(np.subtract(latest, stamps, out=latest).max())
    file = LogFile(times.source.path, logger, first, last, float(stamps[-1]), disorder, times.source.modified)
    return file._replace(is_wind="beam" not in rows, unusable=times.unusable)


def _has_gone_back(parts: Sequence[Part], files: Sequence[LogFile], number: int) -> bool:
    """Compare a file's last row with the logger's other files, and with its own rows before the last step back."""
    (rows, times), last = parts[number], files[number].last_row
    step_back = np.flatnonzero(np.diff(rows["time"], prepend=np.inf) < 0)[-1]
    begun = [each for each, file in enumerate(files) if each != number and file.earliest <= last]
    if not begun and not (rows["time"][:step_back] <= last).any():
        leads_up = not step_back and any(last < file.earliest < last + DAY for file in files)
        return number == len(parts) - 1 and not leads_up
    row, repeated = rows.iloc[-1].dropna(), False
    # Files of wind that overlap may be of different anemometers, of which one is late.
    overlapping = [parts[each][0] for each in begun if "beam" in row and files[each].latest > last - times.interval]
    for table in (rows[:step_back], *overlapping):
        near = table[abs(table["time"] - last) < 0.75 * times.interval]
        near = near[near["beam"] == row["beam"]] if "beam" in row else near
        if (near.reindex(columns=row.index) == row).all(axis=1).any():
            return False  # the same row was sent twice
        repeated |= len(near) > 0
    return repeated


def _repeated(parts: Sequence[Part], files: Sequence[LogFile]) -> float:
    """The length in seconds of the longest time for which one logger's files hold two different records."""
    interval, by_start = parts[-1][1].interval, sorted(files, key=lambda file: file.earliest)
    reached = np.maximum.accumulate([file.latest for file in by_start])
    overlaps = [(file.earliest, min(file.latest, end)) for file, end in zip(by_start[1:], reached, strict=False)]
    overlaps += [(file.earliest, file.latest) for file in files if file.disorder > SHORTEST_SILENCE]
    doubtful = spans.widened([(start, end) for start, end in overlaps if start <= end], interval, interval)
    if not doubtful:
        return 0.0
    rows = pd.concat([table[spans.contains(doubtful, table["time"])] for table, _ in parts]).drop_duplicates()
    rows = rows.sort_values("time", ignore_index=True)
    # Between the rows of a first pass, those of a second lie at most half an interval from a neighbour.
    steps = rows.groupby(rows["beam"] if "beam" in rows else np.zeros(len(rows)))["time"].diff()
    twice = spans.covered_by(np.unique(rows["time"][steps <= interval / 2]), interval, interval)
    return max((end - start for start, end in twice), default=0.0)
