"""From a ``survey.toml`` to a survey."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from ..files import PathLike, file_or_inside
from ..tables.log import Log
from ..tables.settings import read_settings
from ..tables.text import NoData, tidy
from .box import BOX_KEYS, read_box
from .field import FIELD_KEYS, read_field
from .on_board import ON_BOARD_KEYS
from .records import BoxSurvey, FieldSurvey
from .wind import WIND_KEYS

TABLE_OF = dict.fromkeys(
    ("columns", "sheet", "keep", "beam", "unit", "range", "interval", "clock_offset", "time_origin", "time_format"),
    "readings",
)
TABLE_OF |= dict.fromkeys(("track", "inlet_delay"), "readings") | dict.fromkeys((*WIND_KEYS, *ON_BOARD_KEYS), "wind")


def read_survey(path: PathLike, *, tolerant: bool = False) -> BoxSurvey | FieldSurvey:
    """Read a ``survey.toml``, given its path or its folder, and the tables that it names.

    Missing and impossible values are dropped and counted in the survey's ``left_out``, and whatever had to be assumed
    is in its ``notes``.

    Parameters
    ----------
    path
        The ``survey.toml``, or its folder.
    tolerant
        For a field survey that is read unattended, as by ``monitor``. Rows and files of readings or wind that would be
        refused are set aside and named in the survey's ``warnings``, and the rest is used.

    Raises
    ------
    ValueError
        If a file is missing, wrong or ambiguous. The message is one line, and names the file, the place and the cause.
    """
    return _read_or_explain(path, Log(tolerant))


def read_some_logs(path: PathLike, is_wanted: Callable[[Path], bool]) -> BoxSurvey | FieldSurvey:
    """Read a survey tolerantly, from only those of its files of readings and wind that are wanted."""
    return _read_or_explain(path, Log(tolerant=True), is_wanted)


def _read_or_explain(
    path: PathLike, log: Log, is_wanted: Callable[[Path], bool] | None = None
) -> BoxSurvey | FieldSurvey:
    try:
        return _read(file_or_inside(path, "survey.toml"), log, is_wanted)
    except NoData as error:  # only the readers tell this from other faults
        raise ValueError(str(error)) from None
    except MemoryError:
        pass  # the message is made once the tables have been let go
    size, largest = max(((file.stat().st_size, file) for file in log.files), default=(0, Path(path)))
    raise ValueError(
        f"{largest}: out of memory in reading this file of {size / 1e6:,.0f} MB, the survey's largest; "
        "read a shorter period, or means over a second or more, or save a workbook as CSV"
    )


def _read(path: Path, log: Log, is_wanted: Callable[[Path], bool] | None) -> BoxSurvey | FieldSurvey:
    settings = read_settings(path, log)
    for key, table in TABLE_OF.items():
        if key in settings:
            raise settings.error(key, f'belongs in a table\'s own section, such as [{table}] with file = "{table}.csv"')
    settings.allow(list(dict.fromkeys((*FIELD_KEYS, *BOX_KEYS))))
    if ("model" in settings) == ("search" in settings):
        raise ValueError(f"{path}: there must be either a [search] section, for a field survey, or [model], for a box")
    name = tidy(settings.text("name", "")) or tidy(path.absolute().parent.name) or "Survey"
    log.tolerant &= "model" not in settings  # a box survey has no warnings in which to report what was set aside
    return read_box(settings, name, log) if "model" in settings else read_field(settings, name, log, is_wanted)
