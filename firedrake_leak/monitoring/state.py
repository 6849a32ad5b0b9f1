"""The inversion's working memory from the last run. It only saves time: all that must last is in the history."""

import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..files import check_version, staged
from ..history.ids import Register
from ..result import serialise

FILE_NAME = "monitor-state.npz"
FORMAT_VERSION = 2
MEMORY = "memory/"  # before the name of each of the inversion's arrays

Memory = dict[str, np.ndarray]


class State(NamedTuple):
    """The inversion's memory; and in a file of format 1, the ids that had been given."""

    memory: Memory
    register: Register | None = None
    damaged: bool = False


def save(folder: Path, memory: Memory) -> None:
    """Replace the state, whole or not at all."""
    arrays: dict[str, Any] = {MEMORY + name: array for name, array in memory.items()}
    with staged(folder) as stage:
        np.savez(stage / FILE_NAME, header=json.dumps({"format_version": FORMAT_VERSION}).encode(), **arrays)


def load(folder: Path) -> State:
    """The state, which is empty if it is missing or damaged. One from a later release is refused, and so is kept."""
    path, version = folder / FILE_NAME, FORMAT_VERSION
    if not path.exists():
        return State({})
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
            header = json.loads(stored["header"].item())
            version = int(header["format_version"])
            memory = {name.removeprefix(MEMORY): stored[name] for name in stored if name.startswith(MEMORY)}
            return State(memory, serialise.decode(Register, header["register"]) if version == 1 else None)
    except Exception:  # a damaged archive can fail in any way, and nothing in this one is irreplaceable
        return State({}, damaged=True)
    finally:
        check_version(path, version, FORMAT_VERSION)
