"""What one run of the monitor leaves for the next: a single file, replaced whole, in a folder that one run holds."""

from __future__ import annotations

import fcntl
import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple
from zipfile import BadZipFile

import numpy as np

from ..files import STAGE_PREFIX, check_version, staged
from ..result import Result, serialise
from ..survey.records import FieldSurvey
from .changes import Fingerprint
from .ids import Register

FILE_NAME, LOCK_NAME = "monitor-state.npz", ".monitor.lock"
FORMAT_VERSION = 1
MEMORY = "memory/"  # before the name of each of the inversion's arrays
DAMAGE = (BadZipFile, EOFError, ValueError, KeyError, TypeError, AttributeError, NotImplementedError)

Memory = dict[str, np.ndarray]


class Recalled(NamedTuple):
    """The ids given so far; the inversion's memory if it still holds; and if it no longer does, a sentence on why."""

    register: Register
    memory: Memory | None = None
    afresh: str | None = None


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold a folder against other runs, and clear what a killed one left half written.

    The system lets go when the process ends, however it ends, so no lock is ever stale.
    """
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / LOCK_NAME).open("a") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise ValueError(f"{folder}: another run of the monitor is at work here; try again when it ends") from None
        for stage in folder.glob(f"{STAGE_PREFIX}*"):
            shutil.rmtree(stage, ignore_errors=True)
        yield


def save(folder: Path, fingerprint: Fingerprint, register: Register, memory: Memory) -> None:
    """Replace the state, whole or not at all."""
    header = {"format_version": FORMAT_VERSION, "fingerprint": fingerprint, "register": register}
    arrays: dict[str, Any] = {MEMORY + name: array for name, array in memory.items()}
    with staged(folder) as stage:
        np.savez(stage / FILE_NAME, header=json.dumps(serialise.encode(header)).encode(), **arrays)


def recall(folder: Path, survey: FieldSurvey) -> Recalled:
    """What of an earlier run still holds for this survey. A state from a later release is refused, and so is kept."""
    path = folder / FILE_NAME
    if not path.exists():
        return Recalled(_published(folder))
    version = FORMAT_VERSION
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
            header = json.loads(stored["header"].item())
            version = header["format_version"]
            fingerprint = serialise.decode(Fingerprint, header["fingerprint"])
            register = serialise.decode(Register, header["register"])
            memory = {name.removeprefix(MEMORY): stored[name] for name in stored if name.startswith(MEMORY)}
    except DAMAGE:
        return Recalled(_published(folder), None, f"Starting afresh, as {FILE_NAME} is damaged")
    finally:
        check_version(path, version, FORMAT_VERSION)
    if change := fingerprint.change(survey):
        return Recalled(register, None, f"Starting afresh, as {change}")
    return Recalled(register, memory)


def _published(folder: Path) -> Register:
    """The ids in the last result, for when the state is lost."""
    with suppress(ValueError, FileNotFoundError):
        result = Result.load(folder)
        return Register(crs=result.site.crs).including(result.leaks)
    return Register()
