"""The monitor's folder, which one run holds at a time: its history, its state and its report."""

import csv
import fcntl
import itertools
import json
import math
import shutil
import time
from contextlib import ExitStack, suppress
from dataclasses import fields, replace
from pathlib import Path

from ..files import STAGE_PREFIX, check_version, check_writable, refuse_overwriting
from ..history import store
from ..history.ids import KnownEvent, KnownLeak, Register
from ..history.store import History
from ..result import Result
from ..result.oversight import Revision
from ..survey.records import FieldSurvey
from . import state

LOCK_NAME, REVISIONS_NAME = ".monitor.lock", "revisions.csv"
KEEP_EVERY = 60.0  # s: how often a long run stores its state


class Busy(ValueError):
    """Another run holds the folder."""


class Folder(ExitStack):
    """A folder for the length of a ``with`` block. With no ``path`` it holds nothing, and nothing is written.

    Attributes
    ----------
    history, memory
        What the last run left, once `recall` has been called.
    warnings, notes
        What was wrong with that.
    """

    def __init__(self, path: Path | None) -> None:
        super().__init__()
        self.path, self.history, self.memory = path, History(), state.Memory()
        self.warnings: list[str] = []
        self.notes: list[str] = []
        self._held, self._history_damaged, self._kept = False, False, time.monotonic()

    def recall(self) -> None:
        """Hold the folder if it exists, and read what it has. A folder of an earlier release gives its result."""
        if self.path is None or not self.path.is_dir():
            return
        with suppress(OSError):  # a folder that cannot be written in can still be read, and `hold` says so later
            self._lock(self.path)
        stored = state.load(self.path)
        self.memory = stored.memory
        if stored.damaged:
            self.notes.append(f"{state.FILE_NAME} was damaged, and has been made again.")
        self.history = self._own_history(self.path / store.FILE_NAME) or self._remade(self.path, stored)

    def history_for(self, survey: FieldSurvey) -> History:
        """The history, for a survey whose files this folder will not replace, and which is of the same site."""
        if self.path is None:
            return self.history.at(survey)
        from ..report import MONITOR_FILES, REPORT_FILES

        names = (*REPORT_FILES, *MONITOR_FILES, REVISIONS_NAME, store.FILE_NAME, state.FILE_NAME)
        refuse_overwriting([self.path / name for name in names], survey.files)
        try:
            return self.history.at(survey)
        except ValueError as error:
            raise ValueError(f"{self.path}: this folder {error}; choose another output folder") from None

    def hold(self) -> None:
        """Make the folder if need be, and hold it. Raise an error if it cannot be written in."""
        if self.path is not None:
            check_writable(self.path)
            self.path.mkdir(parents=True, exist_ok=True)
            self._lock(self.path)

    def hold_if_possible(self) -> None:
        """Hold the folder, unless it cannot be written in. A run then goes on, and `publish` raises the error."""
        try:
            self.hold()
        except (ValueError, OSError) as error:
            if isinstance(error, Busy):
                raise

    def keep(self, memory: state.Memory) -> None:
        """Store the state in the course of a long run, now and then and if there is room."""
        if self.path is not None and self._held and time.monotonic() > self._kept + KEEP_EVERY:
            with suppress(OSError):
                state.save(self.path, memory)
            self._kept = time.monotonic()

    def publish(self, result: Result, history: History, memory: state.Memory) -> list[Path]:
        """Write the history and the report, all or none of them, and then the state. Return the report's files."""
        if self.path is None:
            return []
        from ..report.folder import write_with_history
        from ..report.monitor_tables import revisions_csv

        self.hold()
        if self._history_damaged:
            names = (self.path / f"{store.FILE_NAME}.damaged-{number}" for number in itertools.count(1))
            (self.path / store.FILE_NAME).rename(next(name for name in names if not name.exists()))
        revisions = {REVISIONS_NAME: revisions_csv(Revision(*row) for row in history.revisions)}
        written = write_with_history(result, self.path, revisions, {store.FILE_NAME: history.to_json()})
        state.save(self.path, memory)  # last, since a state of format 1 holds ids until there is a history
        return written

    def _lock(self, folder: Path) -> None:
        """Keep other runs out, and clear what a killed one left half written.

        The system lets go when the process ends, however it ends, so no lock is ever stale.
        """
        if self._held:
            return
        try:
            fcntl.flock(self.enter_context((folder / LOCK_NAME).open("a")), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise Busy(f"{folder}: another run of the monitor is at work here; try again when it ends") from None
        self._held = True
        for stage in folder.glob(f"{STAGE_PREFIX}*"):
            shutil.rmtree(stage, ignore_errors=True)

    def _own_history(self, path: Path) -> History | None:
        if not path.is_file():
            return None
        try:
            return History.load(path)
        except ValueError:
            version = store.FORMAT_VERSION
            with suppress(ValueError, TypeError, KeyError):
                version = max(int(json.loads(path.read_bytes())["format_version"]), 1)
            check_version(path, version, store.FORMAT_VERSION)
        self._history_damaged = True
        return None

    def _remade(self, folder: Path, stored: state.State) -> History:
        """The history that the folder's last result shows, with all revisions and ids that its other files know of."""
        history, had_one = History(register=stored.register or Register()), (folder / REVISIONS_NAME).exists()
        with suppress(ValueError, FileNotFoundError):
            result = Result.load(folder)
            if result.monitoring is not None:
                history = History.of_result(result, stored.register)
                had_one |= result.monitoring.run_time is not None
        if self._history_damaged or had_one:
            fault = "was damaged, and has been set aside" if self._history_damaged else "was missing"
            self.warnings.append(
                f"{store.FILE_NAME} {fault}. The history has been made again from what is left of result.json, "
                f"{REVISIONS_NAME} and the logs. If you have a backup of it, restore that."
            )
        revisions = _revisions_in(folder / REVISIONS_NAME)
        known = set(map(tuple, revisions))
        revisions += [row for row in history.revisions if tuple(row) not in known]
        return replace(history, revisions=revisions, register=_with_ids_of(revisions, history.register))


def has_history(folder: Path) -> bool:
    """Whether `monitor` keeps a site's history in this folder."""
    return (folder / store.FILE_NAME).exists()


def _revisions_in(path: Path) -> list[list[str]]:
    """Those rows of a table of revisions that can be read, less the apostrophes that mark text for a spreadsheet."""
    rows = []
    with suppress(OSError, csv.Error), path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        for row in itertools.islice(csv.reader(file), 1, None):
            if len(row) == len(fields(Revision)):
                rows.append([cell.removeprefix("'") for cell in row])
    return rows


def _with_ids_of(revisions: list[list[str]], register: Register) -> Register:
    """The register, in which every id that these revisions name has been taken."""
    rows = [Revision(*row) for row in revisions]
    events = [row.subject.removeprefix("event ") for row in rows]
    leaks = [value for row in rows if row.quantity == "leak" for value in (row.old, row.new)]
    leak, event = (max((int(text) for text in texts if text.isdecimal()), default=0) for texts in (leaks, events))
    return replace(
        register,
        leaks=register.leaks + (KnownLeak(math.nan, math.nan, 0.0, current=False),) * (leak - len(register.leaks)),
        events=register.events + (KnownEvent(0, 0.0, 0.0, current=False),) * (event - len(register.events)),
    )
