"""What a check of the tape has found, and how the user is told."""

import warnings
from collections.abc import Iterable
from typing import NamedTuple


class Finding(NamedTuple):
    """A mismatch and its likely cause, in words, and whether it is grave enough to refuse the tape."""

    message: str
    fatal: bool


def report(findings: Iterable[Finding | None]) -> None:
    """Raise a ``ValueError`` for the first finding that is fatal; if none is, warn of each."""
    found = sorted(dict.fromkeys(each for each in findings if each), key=lambda each: not each.fatal)
    for message, fatal in found:
        text = f'{message}. parameters["check_tape"] = False skips this check'
        if fatal:
            raise ValueError(text)
        warnings.warn(text, stacklevel=5)
