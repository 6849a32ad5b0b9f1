"""Reading only those files of a long record that a run needs, and the digests of all of them."""

from __future__ import annotations

import hashlib
import math
import os
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from .. import spans
from ..result.records import DAY
from ..spans import Spans
from ..survey.read import read_some_logs
from ..survey.records import FieldSurvey, Survey
from ..tables.text import tidy
from .changes import ALWAYS, CONTEXT, open_from, whole_days


class Entry(NamedTuple):
    """An input file as a run found it. Only a log that ``has_rows`` has a span of time."""

    size: int
    modified: int
    digest: str
    is_log: bool = False
    has_rows: bool = False
    earliest: float = 0.0
    latest: float = 0.0


Index = dict[str, Entry]  # by each file's path from the folder of survey.toml


class Reading(NamedTuple):
    """A survey, the times for which it has all the rows of its logs, and the index of all its files, read or not."""

    survey: Survey
    complete: Spans
    files: Index


def index_from(data: dict[str, list[Any]]) -> Index:
    """An index, from the plain lists in which JSON holds it."""
    return {name: Entry(*values) for name, values in data.items()}


def as_read(survey: FieldSurvey, known: Index) -> Reading:
    """A survey that has already been read in full. Its logs get no spans, so the next reading takes them all again."""
    finder = _Finder(survey.files[0] if survey.files else Path(), known)
    return Reading(survey, ALWAYS, {name: Entry(*entry[:3]) for name, entry in finder.entries(survey.files).items()})


def read_needed(path: Path, known: Index, end: float | None, last_valid: float | None) -> Reading:
    """Read a survey, less the logs that are unchanged and that lie far from both its ``end`` and any changed log.

    A log counts as unchanged while its size and its time of modification are those in the ``known`` index. The logs of
    the time ``last_valid`` are read too, since the reader needs some readings that have a wind.
    """
    finder = _Finder(path, known)
    if end is not None and last_valid is not None:
        needed = spans.union([(open_from(end) - CONTEXT, math.inf), (last_valid - DAY, last_valid)])
        with suppress(ValueError):  # if the fault is in the survey, and not in this choice of files, it comes again
            reading = finder.read(needed)
            if _settings_of(reading.files) == _settings_of(known):
                changed = [
                    name for name, new in reading.files.items() if name not in known or new[2:] != known[name][2:]
                ]
                versions = [index[name] for name in changed for index in (known, reading.files) if name in index]
                days = whole_days(tuple((each.earliest, each.latest + 1) for each in versions if each.has_rows))
                touched = spans.widened(days, CONTEXT, CONTEXT)
                return finder.read(spans.union(needed, touched)) if spans.minus(touched, reading.complete) else reading
    return finder.read(ALWAYS)


def _settings_of(files: Index) -> dict[str, str]:
    return {name: entry.digest for name, entry in files.items() if not entry.is_log}


class _Finder:
    """Reads the survey at ``path``, and keeps track of its files."""

    def __init__(self, path: Path, known: Index) -> None:
        self._path, self._known = path, known
        self._prefix = f"{path.absolute().parent}{os.sep}"

    def read(self, needed: Spans) -> Reading:
        logs: Index = {}
        skipped = []

        def is_wanted(file: Path) -> bool:
            for name, entry in self.entries([file]).items():  # before it is read, so that no later change is missed
                logs[name] = entry._replace(is_log=True)
                overlaps = any(entry.earliest < end and entry.latest >= start for start, end in needed)
                if entry.has_rows and not overlaps:
                    skipped.append((entry.earliest - DAY, entry.latest + DAY))
                    return False
                logs[name] = Entry(*entry[:3], is_log=True)
            return True

        survey = read_some_logs(self._path, is_wanted)
        for log in survey.logs if isinstance(survey, FieldSurvey) else ():
            if entry := logs.get(name := self._name(log.path)):
                logs[name] = entry._replace(has_rows=True, earliest=log.earliest, latest=log.latest)
        others = self.entries([file for file in survey.files if self._name(file) not in logs])
        return Reading(survey, spans.union(needed, spans.minus(ALWAYS, skipped)), others | logs)

    def entries(self, files: list[Path] | tuple[Path, ...]) -> Index:
        """The known entry of each file that is unchanged, and a new one of any other that can be opened."""
        found = {}
        for file in files:
            with suppress(OSError):  # the reader says what is wrong with it
                status, name = file.stat(), self._name(file)
                entry = self._known.get(name)
                if entry is None or entry[:2] != (status.st_size, status.st_mtime_ns):
                    with file.open("rb") as opened:
                        entry = Entry(
                            status.st_size, status.st_mtime_ns, hashlib.file_digest(opened, "sha256").hexdigest()
                        )
                found[name] = entry
        return found

    def _name(self, file: Path) -> str:
        name = str(file.absolute()).removeprefix(self._prefix)
        return name if name.isascii() else tidy(name)
