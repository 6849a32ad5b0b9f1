"""What the readers have to tell the user, short of an error."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Mask = NDArray[np.bool_]
MOST_WARNINGS = 20


class ColumnsRead(NamedTuple):
    """What became of one file's columns: each heading that was ``read`` with its meaning, and all the others."""

    file: str
    read: tuple[tuple[str, str], ...]
    passed_over: tuple[str, ...]


@dataclass
class Log:
    """The files read, the assumptions made and the records left out, while one survey is read.

    A ``tolerant`` reading sets aside, with a warning, the rows and files of a time series that would be refused.
    """

    tolerant: bool = False
    files: list[Path] = field(default_factory=list)
    notes: dict[str, dict[str, None]] = field(default_factory=dict)  # each sentence, and the files that it is about
    warnings: dict[str, dict[str, None]] = field(default_factory=dict)  # likewise
    left_out: dict[str, int] = field(default_factory=dict)
    columns: list[ColumnsRead] = field(default_factory=list)

    def note(self, sentence: str, file: str = "") -> None:
        """Record an assumption: once, however many files it holds for."""
        self.notes.setdefault(sentence, {})[file] = None

    def warn(self, sentence: str, file: str = "") -> None:
        """Record a reason to doubt any answer. Only a field survey has these."""
        self.warnings.setdefault(sentence, {})[file] = None

    def count(self, reason: str, records: int) -> None:
        """Count records as left out."""
        if records:
            self.left_out[reason] = self.left_out.get(reason, 0) + records

    def leave_out(self, reason: str, where: Mask) -> Mask:
        """Count the records at ``where`` as left out, and return the mask of the others."""
        self.count(reason, int(np.count_nonzero(where)))
        return ~np.asarray(where)

    def summary(self) -> dict[str, Any]:
        """The fields of a `Survey` that come from here."""
        warnings = _sentences(self.warnings)
        if len(warnings) > MOST_WARNINGS:
            more = f"There are {len(warnings) - MOST_WARNINGS:,} more warnings about earlier rows and files."
            warnings = (*warnings[-MOST_WARNINGS:], more)
        return {
            "files": tuple(dict.fromkeys(self.files)),
            "notes": _sentences(self.notes),
            "left_out": self.left_out,
            "columns": tuple(self.columns),
        } | ({"warnings": warnings} if warnings else {})


def _sentences(found: dict[str, dict[str, None]]) -> tuple[str, ...]:
    return tuple(f"{some_files(list(files))}: {text}".removeprefix(": ") for text, files in found.items())


def some_files(names: list[str]) -> str:
    """A few names, or the first of many."""
    return ", ".join(names) if len(names) <= 3 else f"{names[0]} and {len(names) - 1:,} more files"


def listing(names: Iterable[str], most: int = 12) -> str:
    """Names in quotes, cut short so that a message stays on one line."""
    names = list(names)
    return ", ".join(repr(name[:40]) for name in names[:most]) + (", ..." if len(names) > most else "")


def closest(word: str, choices: Iterable[str]) -> str | None:
    """The choice that ``word`` is most likely a misspelling of, if any."""
    by_lower_case = {choice.casefold(): choice for choice in choices}
    matches = get_close_matches(word.casefold(), by_lower_case, n=1)
    return by_lower_case[matches[0]] if matches else None


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown word: the likely one, or else all of them."""
    choices = list(choices)
    match = closest(word, choices)
    return f"did you mean {match!r}?" if match else f"the choices are {listing(choices, most=20)}"
