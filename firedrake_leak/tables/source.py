"""A table's file, and what ``survey.toml`` says about reading it."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from .log import Log
from .settings import Section

# These may also stand at the top of survey.toml, where they hold for every table.
SHARED_KEYS = ("encoding", "decimal", "missing")
CLOCK_KEYS = ("time_marks", "timezone", "date_order")


@dataclass(frozen=True)
class Source:
    """Where a table is, its own section of the settings, and the survey's log."""

    path: Path
    settings: Section
    log: Log

    def option(self, key: str, choices: Collection[str] | None = None) -> str:
        """A setting of this table or of the whole survey; empty if there is none."""
        section = self.settings.nearest(key)
        return section.choice(key, choices, "") if choices else section.text(key, "").strip()

    @property
    def encoding(self) -> str | None:
        """The encoding that the user named, if any."""
        name = self.option("encoding")
        try:
            "a".encode(name or "utf-8")
        except (LookupError, ValueError):
            problem = f'cannot be {name!r}; give a name such as "utf-8" or "cp1251"'
            raise self.settings.nearest("encoding").error("encoding", problem) from None
        return name or None

    @property
    def missing(self) -> list[str]:
        """The user's own marks for a missing value."""
        return [str(mark).strip() for mark in self.settings.nearest("missing").several("missing", [])]

    def note(self, sentence: str) -> None:
        """Record an assumption about this file."""
        self.log.note(f"{self.path.name}: {sentence}")


def sources(settings: Section, table: str, log: Log, keys: Collection[str] = ()) -> list[Source]:
    """The files under ``table``: a path, a section with a ``file`` and options, or a list of either."""
    found = []
    for entry in settings.several(table):
        section = Section(settings.path, entry if isinstance(entry, dict) else {"file": entry}, table, settings)
        section.allow(("file", "sheet", "columns", *SHARED_KEYS, *keys), top_level=("name", "gas", "wind_height"))
        for name in section.several("file"):
            if not isinstance(name, str) or not name.strip() or not name.isprintable():
                raise settings.error(table, f'must name a file, like "{table}.csv", not {name!r}')
            found.append(Source(_find(settings.path.parent, name), section, log))
    if not found:
        raise settings.error(table, "names no file")
    return found


def _find(folder: Path, name: str) -> Path:
    """The named file. A survey made on Windows may spell its path with backslashes, or in another case."""
    path = folder / name.strip().replace("\\", "/")
    try:
        if not path.exists():
            matches = [other for other in path.parent.iterdir() if other.name.casefold() == path.name.casefold()]
            return matches[0] if len(matches) == 1 else path
    except OSError:
        pass  # reading the file will say what is wrong
    return path
