"""A table's file, and what ``survey.toml`` says about reading it."""

import glob
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from .log import Log, listing
from .settings import Section
from .text import NoData

TABLE_KEYS = ("file", "sheet", "columns", "keep")
# These may also stand at the top of survey.toml, where they hold for every table.
SHARED_KEYS = ("encoding", "decimal", "missing")
CLOCK_KEYS = ("time_marks", "timezone", "date_order")


class BadLines(ValueError):
    """A refusal that some ``lines`` are to blame for. A tolerant reading tries the file again without them.

    ``sheet`` is the place of their sheet's first line, which tells it from other tables that are made of the same file.
    """

    def __init__(self, message: str, problem: str, sheet: str, lines: Sequence[int] | np.ndarray) -> None:
        super().__init__(message)
        self.problem, self.sheet, self.lines = problem, sheet, np.asarray(lines, dtype=int)


@dataclass(frozen=True)
class Source:
    """Where a table is, its own section of the settings, and the survey's log."""

    path: Path
    settings: Section
    log: Log
    usual_interval: float = 0.0  # of the table's other files, in seconds
    other_rows: int = 0  # of those files, among which this file's faults may be rare
    frame: pd.DataFrame | None = field(default=None, compare=False)  # the table itself, if it is already in memory
    row_name: str = "row"  # what a message calls a row of ``frame``
    faults: tuple[BadLines, ...] = ()  # of earlier attempts at this file, whose lines are now left out
    # During a tolerant reading, its one item is the times of all the file's rows, usable or not, once they are known.
    stamps: list[np.ndarray] = field(default_factory=list, compare=False)

    def option(self, key: str, choices: Collection[str] | None = None) -> str:
        """A setting of this table or of the whole survey; empty if there is none."""
        section = self.settings.nearest(key)
        return section.choice(key, choices, "") if choices else section.text(key, "").strip()

    def overruled(self, key: str, stated: str, where: str) -> None:
        """The file says otherwise than a setting. That of the whole survey gives way; the table's own is refused."""
        if key in self.settings:
            problem = f"is {self.option(key)!r}, but {where} of {self.path.name} says {stated}; remove the setting"
            raise self.settings.error(key, problem + ", or correct the file")
        self.note(f"{where} says {stated}, which was taken in place of the survey's {key}, {self.option(key)!r}.")

    def advice(self, setting: str) -> str:
        """The words that tell where a table's option goes."""
        return f"set {setting} under [{self.settings.name}] in survey.toml"

    @property
    def encoding(self) -> str | None:
        """The encoding that the user named, if any."""
        name = self.option("encoding")
        try:
            "a".encode(name or "utf-8")
        except LookupError, ValueError:
            problem = f'cannot be {name!r}; give a name such as "utf-8" or "cp1251"'
            raise self.settings.nearest("encoding").error("encoding", problem) from None
        return name or None

    @property
    def modified(self) -> float:
        """The file's time of modification in seconds; zero for a DataFrame, or a file that has been rotated away."""
        try:
            return self.path.stat().st_mtime
        except OSError:
            return 0.0

    @property
    def missing(self) -> list[str]:
        """The user's own marks for a missing value."""
        return [str(mark).strip() for mark in self.settings.nearest("missing").several("missing", [])]

    def note(self, sentence: str) -> None:
        """Record an assumption about this file."""
        self.log.note(sentence, self.path.name)

    def warn(self, sentence: str) -> None:
        """Record a reason to doubt any answer that rests on this file."""
        self.log.warn(sentence, self.path.name)

    def set_aside_file(self, error: ValueError) -> None:
        """Raise this error about the file; or in a tolerant reading, report that the file was not used."""
        if not self.log.tolerant:
            raise error
        cause = str(error).removeprefix(str(self.path)).lstrip(":, ")
        self.warn(f"the file was set aside: {cause if cause.endswith('?') else cause + '.'}")
        self.log.count(f"files of {self.settings.name}", 1)


def sources(settings: Section, table: str, log: Log, keys: Collection[str] = ()) -> list[Source]:
    """The files under ``table``: a path, a section with a ``file`` and options, or a list of either.

    A path may be a pattern, such as ``logs/*.dat``. From Python, a DataFrame may stand in place of a path.
    """
    found: list[Source] = []
    unmatched = []
    for entry in settings.several(table):
        section = Section(settings.path, entry if isinstance(entry, dict) else {"file": entry}, table, settings)
        section.allow((*TABLE_KEYS, *SHARED_KEYS, *keys))
        for name in section.several("file"):
            if isinstance(name, pd.DataFrame):
                label = f"{table} {len(found) + 1}" if len(settings.several(table)) > 1 else table
                found.append(Source(Path(label), section, log, frame=name))
                continue
            if not isinstance(name, str) or not name.strip() or not name.isprintable():
                raise settings.error(table, f'must name a file, like "{table}.csv", not {name!r}')
            if not (paths := _find(settings.path.parent, name)):
                unmatched.append(name)
            found += [Source(path, section, log) for path in paths]
    for name in unmatched:
        if not (log.tolerant and found):
            raise settings.error(table, f"has the pattern {name!r}, which matches no file")
        log.warn(f"The pattern {name!r} matches no file of {table}.")
    if not found:
        raise settings.error(table, "names no file")
    return found


def only_source(settings: Section, table: str, log: Log) -> Source:
    """The file of a table that cannot be spread over several."""
    source, *others = sources(settings, table, log)
    if others:
        raise settings.error(table, f"must name one file, which lists all of the {table}")
    return source


def read_each[Part](files: Sequence[Source], read: Callable[[Source], Part]) -> list[Part]:
    """What ``read`` makes of each file. Those that hold no data are passed over, unless all do."""
    parts, empty = [], {}
    for source in files:
        try:
            parts.append(read(source))
        except NoData as error:
            empty[source.path.name] = error
    if not parts:
        raise next(iter(empty.values()))
    if empty:
        files[0].log.note(f"These files hold no usable rows, and were passed over: {listing(empty)}.")
    return parts


def _find(folder: Path, name: str) -> list[Path]:
    """The named file, or else those that match the name as a pattern, in order.

    A survey made on Windows may spell its paths with backslashes, or in another case.
    """
    name = name.strip().replace("\\", "/")
    path = folder / name
    try:
        if path.exists():
            return [path]
        alike = [other for other in path.parent.iterdir() if other.name.casefold() == path.name.casefold()]
        if len(alike) == 1:
            return alike
    except OSError:
        pass  # reading the file will say what is wrong
    if glob.escape(name) == name:
        return [path]
    matches = [folder / match for match in glob.glob(name, root_dir=folder, recursive=True)]  # noqa: PTH207
    return sorted(path for path in matches if path.is_file() and not path.name.startswith("~$"))  # Excel's locks
