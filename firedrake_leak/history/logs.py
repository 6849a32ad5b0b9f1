"""Reading only those files of a long record that a run needs, and the digests of all of them."""

import math
import os
from collections.abc import Iterable
from contextlib import nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from .. import spans
from ..arrays import Range
from ..result.records import DAY
from ..spans import Spans
from ..survey.log_files import LogFile
from ..survey.read import read_some_logs
from ..survey.records import FieldSurvey, Survey
from ..tables.text import tidy
from .changes import ALWAYS, CONTEXT, Fingerprint, has_same_rows, open_from, whole_days
from .excerpts import digests, write_excerpt

LONG_LOG = 1 << 20  # bytes


class Entry(NamedTuple):
    """An input file as a run found it. The span of time of a log is current only if it ``has_rows``."""

    size: int
    modified: int
    digest: str
    is_log: bool = False
    has_rows: bool = False
    earliest: float = 0.0
    latest: float = 0.0

    @property
    def span(self) -> Range | None:
        """The times of its earliest and latest rows when it last gave any."""
        return (self.earliest, self.latest) if self.earliest or self.latest else None


Index = dict[str, Entry]  # by each file's path from the folder of survey.toml


class Reading(NamedTuple):
    """A survey, the times for which it has all the rows of its logs, and the index of all its files, read or not.

    Attributes
    ----------
    logs
        The logs that gave rows, by their names in the index.
    intact, settings_changed
        The files that begin with all that they held in the last run; and whether survey.toml has changed since.
    """

    survey: Survey
    complete: Spans
    files: Index
    logs: dict[str, LogFile]
    intact: frozenset[str] = frozenset()
    settings_changed: bool = False


def index_from(data: dict[str, list[Any]]) -> Index:
    """An index, from the plain lists in which JSON holds it."""
    return {name: Entry(*values) for name, values in data.items()}


def as_read(survey: FieldSurvey, known: Index) -> Reading:
    """A survey that has already been read in full. No file is marked as a log, so the next reading takes them all."""
    return _Choice(survey.files[0] if survey.files else Path(), known, ALWAYS).reading_of(survey)


def read_needed(
    path: Path, known: Index, fingerprint: Fingerprint, end: float | None, last_valid: float | None
) -> Reading:
    """Read a survey, less the logs that are unchanged and that lie far from both its ``end`` and any changed log.

    A log counts as unchanged while its size and its time of modification are those in the ``known`` index. Of a long
    one that has only grown, only the end is read, provided that its settled rows come out as the ``fingerprint`` has
    them. The logs of the time ``last_valid`` are read too, since the reader needs some readings that have a wind.
    """
    if end is not None and last_valid is not None:
        needed = spans.union([(open_from(end) - CONTEXT, math.inf), (last_valid - DAY, last_valid)])
        with suppress(ValueError):  # if the fault is in the survey, and not in this choice of files, it comes again
            with TemporaryDirectory(ignore_cleanup_errors=True) if _can_write() else nullcontext() as scratch:
                choice = _Choice(path, known, needed, Path(scratch) if scratch else None)
                reading = choice.read()
            if choice.excerpts and not (choice.excerpts_hold and _agrees(fingerprint, reading)):
                choice = _Choice(path, known, needed)
                reading = choice.read()
            if _settings_of(reading.files) == _settings_of(known):
                touched = spans.widened(whole_days(choice.changed_times()), CONTEXT, CONTEXT)
                if spans.minus(touched, reading.complete):
                    return _Choice(path, known, spans.union(needed, touched)).read()
                return reading
    return _Choice(path, known, ALWAYS).read()


def _can_write() -> bool:
    with suppress(OSError), TemporaryDirectory():
        return True
    return False


def _agrees(fingerprint: Fingerprint, reading: Reading) -> bool:
    return isinstance(reading.survey, FieldSurvey) and has_same_rows(fingerprint, reading.survey, reading.complete)


def _settings_of(files: Index) -> dict[str, str]:
    return {name: entry.digest for name, entry in files.items() if not entry.is_log}


class _Choice:
    """One reading of the survey at ``path``, from the logs of the ``needed`` times. Excerpts go in ``scratch``.

    Attributes
    ----------
    excerpts, excerpts_hold
        The log that each excerpt stands for; and whether all new rows in them are of the needed times.
    """

    def __init__(self, path: Path, known: Index, needed: Spans, scratch: Path | None = None) -> None:
        self._path, self._known, self._needed, self._scratch = path, known, needed, scratch
        self._prefix = f"{path.absolute().parent}{os.sep}"
        self._logs: Index = {}
        self._intact: set[str] = set()
        self._unread: list[Range] = []
        self.excerpts: dict[Path, Path] = {}
        self.excerpts_hold = True

    def read(self) -> Reading:
        """Read the survey."""
        survey = read_some_logs(self._path, self)
        if not isinstance(survey, FieldSurvey):
            return Reading(survey, ALWAYS, {}, {})
        self.excerpts_hold = set(self.excerpts) <= {log.path for log in survey.logs}
        logs = []
        for log in survey.logs:
            if file := self.excerpts.get(log.path):
                old = self._known[self._name(file)]
                in_order = old.latest - log.disorder >= self._needed[-1][0]
                self.excerpts_hold &= in_order and log.earliest <= old.earliest + DAY and log.latest >= old.latest
                modified = self._logs[self._name(file)].modified / 1e9
                log = log._replace(path=file, earliest=min(log.earliest, old.earliest), modified=modified)
            if entry := self._logs.get(name := self._name(log.path)):
                self._logs[name] = entry._replace(has_rows=True)
            logs.append(log)
        files = tuple(self.excerpts.get(file, file).absolute() for file in survey.files)
        return self.reading_of(replace(survey, files=files, logs=tuple(logs)))

    def reading_of(self, survey: FieldSurvey) -> Reading:
        """The survey, with the index of its files."""
        files, logs = self._other_entries(survey.files), {self._name(log.path): log for log in survey.logs}
        for name, log in logs.items():
            for index in (files, self._logs):
                if name in index:
                    index[name] = index[name]._replace(earliest=log.earliest, latest=log.latest)
        old, new = (index.get(self._name(self._path)) for index in (self._known, files))
        settings_changed = bool(old and new and not old.span and old.digest != new.digest)
        return Reading(survey, self.complete(), files | self._logs, logs, frozenset(self._intact), settings_changed)

    def path_for(self, file: Path) -> Path | None:
        """The file to read for this log: itself, an excerpt of it, or none."""
        name = self._name(file)
        old, entry = self._entry(file, name)  # before it is read, so that no later change is missed
        if entry is None:
            return file
        if entry.has_rows and not any(entry.earliest < end and entry.latest >= start for start, end in self._needed):
            self._logs[name] = entry
            self._unread.append((entry.earliest - DAY, entry.latest + DAY))
            return None
        self._logs[name] = Entry(*entry[:3], True, False, *((old and old.span) or ()))
        if self._scratch and old and old.has_rows and name in self._intact and old.size >= LONG_LOG:
            # Rows do not lie evenly in a file, so twice the share of its time that is needed is taken.
            share = 2 * (old.latest - self._needed[0][0]) / max(old.latest - old.earliest, 1.0)
            excerpt = self._scratch / str(len(self.excerpts)) / f"the end of {file.name}"
            if 0 < share < 1 / 2 and write_excerpt(file, round((1 - share) * old.size), excerpt):
                self.excerpts[excerpt] = file
                self._unread.append((old.earliest - DAY, old.latest))
                return excerpt
        return file

    def complete(self) -> Spans:
        """The times for which all rows are read."""
        return spans.union(self._needed, spans.minus(ALWAYS, self._unread))

    def changed_times(self) -> Spans:
        """The spans, old and new, of the logs that have changed otherwise than by growing at their ends."""
        grown = {self._name(file) for file in self.excerpts.values()}
        pairs = ((self._known.get(name), new) for name, new in self._logs.items() if name not in grown)
        versions = (each for old, new in pairs if old is None or old[2:] != new[2:] for each in (old, new))
        return tuple((each.earliest, each.latest + 1) for each in versions if each and each.has_rows)

    def _other_entries(self, files: Iterable[Path]) -> Index:
        """The entries of those of these files that are not logs of this reading."""
        names = {name: file for file in files if (name := self._name(file)) not in self._logs}
        return {name: Entry(*entry[:3]) for name, file in names.items() if (entry := self._entry(file, name)[1])}

    def _entry(self, file: Path, name: str) -> tuple[Entry | None, Entry | None]:
        """A file's known entry, and its entry now if it can be opened. Note whether it is intact."""
        old = self._known.get(name)
        with suppress(OSError):  # the reader says what is wrong with it
            status = file.stat()
            if old and old[:2] == (status.st_size, status.st_mtime_ns):
                self._intact.add(name)
                return old, old
            earlier, digest = digests(file, old.size if old else 0)
            if old and earlier == old.digest:
                self._intact.add(name)
            return old, Entry(status.st_size, status.st_mtime_ns, digest)
        return old, None

    def _name(self, file: Path) -> str:
        name = str(file.absolute()).removeprefix(self._prefix)
        return name if name.isascii() else tidy(name)
