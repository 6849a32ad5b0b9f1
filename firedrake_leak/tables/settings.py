"""The keys of ``survey.toml``, each checked as it is taken."""

import math
import re
import tomllib
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..arrays import Range
from ..files import check_version
from .limits import MAX_SETTINGS_BYTES
from .log import Log, closest, suggestion
from .text import UNREADABLE, read_text, tidy
from .values.numbers import plain

FORMAT_VERSION = 1
LARGEST_NUMBER = 1e100  # leaves room to square any setting


@dataclass(frozen=True)
class Section:
    """One table of a TOML file. Getters with no ``default`` insist on their key."""

    path: Path
    values: dict[str, Any]
    name: str = ""
    parent: Section | None = None
    allowed: set[str] = field(default_factory=set)

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def error(self, key: str, problem: str) -> ValueError:
        """An error that names the file and the key."""
        return ValueError(f"{self.path}: {self._full_name(key)} {problem}")

    def allow(self, keys: Collection[str]) -> None:
        """Refuse any other key, and suggest what was meant."""
        self.allowed.update(keys)
        top_level = self.parent.allowed if self.parent and not self.parent.parent else ()
        for key in self.values:
            if key not in keys:
                misplaced = key in top_level and not closest(key, keys)
                hint = "move it above the first [section]" if misplaced else suggestion(key, keys)
                raise ValueError(f"{self.path}: unknown key {self._full_name(key)!r}; {hint}")

    def get(self, key: str, default: Any = None) -> Any:
        """The value as TOML gave it."""
        if key not in self and default is None:
            raise self.error(key, "is missing")
        return self.values.get(key, default)

    def section(self, key: str, default: dict[str, Any] | None = None) -> Section:
        """The table under ``key``."""
        if not isinstance(values := self.get(key, default), dict):
            raise self.error(key, f"must be a section, headed [{self._full_name(key)}]")
        return Section(self.path, values, self._full_name(key), self)

    def nearest(self, key: str) -> Section:
        """This section, or else the one around it if only that has the key."""
        return self.parent if key not in self and self.parent and key in self.parent else self

    def text(self, key: str, default: str | None = None) -> str:
        """Text, exactly as it was typed."""
        value = self.get(key, default)
        if not isinstance(value, str) or "\0" in value:
            raise self.error(key, f"must be text in quotes, not {value!r}")
        if UNREADABLE in value:
            raise self.error(key, "is in an unknown encoding; save the file as UTF-8")
        return value

    def choice(self, key: str, choices: Collection[str], default: str | None = None) -> str:
        """One of ``choices``, in any letter case."""
        value = plain(tidy(self.text(key, default)))
        if key in self and value not in choices:
            raise self.error(key, f"cannot be {value!r}; {suggestion(value, choices)}")
        return value

    def number(self, key: str, default: float | None = None) -> float:
        """A finite number."""
        return self._finite(key, self.get(key, default))

    def positive(self, key: str, default: float | None = None, *, or_zero: bool = False) -> float:
        """A number above zero."""
        value = self.number(key, default)
        if value < 0 or (value == 0 and not or_zero):
            raise self.error(key, f"must be {'zero or ' if or_zero else ''}positive, not {value:g}")
        return value

    def several(self, key: str, default: list[Any] | None = None) -> list[Any]:
        """A list, where one item may stand alone."""
        value = self.get(key, default)
        return value if isinstance(value, list) else [value]

    def pair(self, key: str) -> tuple[float, float]:
        """Two finite numbers."""
        value = self.get(key)
        if not isinstance(value, list) or len(value) != 2:
            raise self.error(key, f"must be two numbers in brackets, like [0, 10.5], not {value!r}")
        return self._finite(key, value[0]), self._finite(key, value[1])

    def range(self, key: str) -> Range:
        """Two different numbers, the lower first."""
        low, high = sorted(self.pair(key))
        if low == high:
            raise self.error(key, f"must run between two different numbers, not from {low:g} to {high:g}")
        return low, high

    def _finite(self, key: str, value: Any) -> float:
        try:
            number = math.nan if isinstance(value, bool) else float(value)
        except TypeError, ValueError, OverflowError:
            number = math.nan
        if not abs(number) < LARGEST_NUMBER:
            raise self.error(key, f"must be a finite number, not {value!r}")
        return number

    def _full_name(self, key: str) -> str:
        return f"{self.name}.{key}" if self.name else key


def read_settings(path: Path, log: Log) -> Section:
    """The top level of a ``survey.toml``."""
    if path.suffix.lower() in (".csv", ".xlsx", ".dat", ".json"):
        raise ValueError(f"{path}: give the survey.toml that names the survey's tables; `example` writes a template")
    text = read_text(path, MAX_SETTINGS_BYTES, log)
    try:
        values = _parse(text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path}: not valid TOML: {error}{_hint(text, str(error))}") from None
    settings = Section(path, values)
    version = settings.number("format_version", FORMAT_VERSION)
    check_version(path, int(version) if version.is_integer() else version, FORMAT_VERSION)
    return settings


def _parse(text: str) -> dict[str, Any]:
    """Parse TOML; failing that, undo what a web page or a word processor does to it, and try again."""
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        plain = text.translate(str.maketrans("\N{NO-BREAK SPACE}“”−", ' ""-'))
        return tomllib.loads(re.sub(r"(?m)^```\w*$", "", plain))


def _hint(text: str, message: str) -> str:
    place = re.search(r"at line (\d+)", message)
    line = text.split("\n")[int(place[1]) - 1] if place else ""
    if UNREADABLE in line:
        return "; save the file as UTF-8"
    if "\\" in line:
        return "; write paths with / in place of \\"
    if (table := re.match(r"\s*\[(\w+)", line)) and re.search(rf"(?m)^\s*{table[1]}\s*=", text):
        return f"; remove the line `{table[1]} = ...`, and name the file under [{table[1]}] with `file = ...`"
    if re.search(r"=\s*-?\d+,\d", line):
        return "; write numbers with a decimal point"
    return f"; the line is {line.strip()[:80]!r}" if line.strip() else ""
