"""From a ``survey.toml`` to a survey."""

from __future__ import annotations

from pathlib import Path

from .box import BOX_KEYS, read_box
from .field import FIELD_KEYS, read_field
from .files import PathLike
from .log import Log
from .records import BoxSurvey, FieldSurvey
from .settings import read_settings
from .text import tidy


def read_survey(path: PathLike) -> BoxSurvey | FieldSurvey:
    """Read a ``survey.toml``, given its path or its folder, and the tables that it names.

    Missing and impossible values are dropped and counted in the survey's ``left_out``, and whatever had to be assumed
    is in its ``notes``.

    Raises
    ------
    ValueError
        If a file is missing, wrong or ambiguous. The message is one line, and names the file, the place and the cause.
    """
    path = Path(path, "survey.toml") if Path(path).is_dir() else Path(path)
    log = Log()
    settings = read_settings(path, log)
    settings.allow(list(dict.fromkeys((*FIELD_KEYS, *BOX_KEYS))))
    if ("model" in settings) == ("search" in settings):
        raise ValueError(f"{path}: there must be either a [search] section, for a field survey, or [model], for a box")
    name = tidy(settings.text("name", "")) or tidy(path.absolute().parent.name) or "Survey"
    return (read_box if "model" in settings else read_field)(settings, name, log)
