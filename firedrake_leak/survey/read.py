"""From a ``survey.toml``, or the same settings in Python, to a survey."""

import os
from collections.abc import Mapping
from datetime import tzinfo
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from ..files import PathLike, file_or_inside
from ..tables.log import Log
from ..tables.settings import Section, read_settings
from ..tables.text import NoData, tidy
from .box import BOX_KEYS, read_box
from .field import FIELD_KEYS, read_field
from .log_files import LogChoice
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


def read_some_logs(path: PathLike, choice: LogChoice) -> BoxSurvey | FieldSurvey:
    """Read a survey tolerantly, from a choice of its files of readings and wind."""
    return _read_or_explain(path, Log(tolerant=True), choice)


def _read_or_explain(path: PathLike, log: Log, choice: LogChoice | None = None) -> BoxSurvey | FieldSurvey:
    try:
        return _from_settings(read_settings(file_or_inside(path, "survey.toml"), log), log, choice)
    except NoData as error:  # only the readers tell this from other faults
        raise ValueError(str(error)) from None
    except MemoryError:
        pass  # the message is made once the tables have been let go
    size, largest = max(((file.stat().st_size, file) for file in log.files), default=(0, Path(path)))
    raise ValueError(
        f"{largest}: out of memory in reading this file of {size / 1e6:,.0f} MB, the survey's largest; "
        "read a shorter period, or means over a second or more, or save a workbook as CSV"
    )


def make_survey(**settings: Any) -> BoxSurvey | FieldSurvey:
    """Build a survey in Python, through the same checks as `read_survey`.

    Parameters
    ----------
    **settings
        The keys of ``survey.toml``, with a dict for each section. Wherever that names a file, there may be a pandas
        DataFrame with the same columns, or a GeoDataFrame in place of a map. Times may be in the DataFrame's index.
        Paths count from the working folder, and a key whose value is None is taken to be absent.

    Raises
    ------
    ValueError
        If a setting or a table is wrong or ambiguous. The message names the table, the row's label and the cause.

    Examples
    --------
    >>> make_survey(gas="CH4", readings=walk, wind=wind, search={"x": (0, 120), "y": (0, 100), "height": 1})
    """
    try:
        return _from_settings(Section(Path("make_survey"), {"name": "Survey"} | _as_in_toml(settings)), Log())
    except NoData as error:
        raise ValueError(str(error)) from None


def _as_in_toml(value: Any) -> Any:
    """A setting in the types that TOML has: lists for arrays and polygons, text for paths, and plain numbers."""
    if isinstance(value, Mapping):
        return {str(key): _as_in_toml(item) for key, item in value.items() if item is not None}
    if isinstance(value, pd.Series):
        return value.to_frame()
    if isinstance(value, shapely.Polygon):
        return shapely.get_coordinates(value.exterior).tolist()
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [_as_in_toml(item) for item in value]
    return str(value) if isinstance(value, os.PathLike | tzinfo) else value


def _from_settings(settings: Section, log: Log, choice: LogChoice | None = None) -> BoxSurvey | FieldSurvey:
    path = settings.path
    for key, table in TABLE_OF.items():
        if key in settings:
            raise settings.error(key, f'belongs in a table\'s own section, such as [{table}] with file = "{table}.csv"')
    settings.allow(list(dict.fromkeys((*FIELD_KEYS, *BOX_KEYS))))
    if ("model" in settings) == ("search" in settings):
        raise ValueError(f"{path}: there must be either a [search] section, for a field survey, or [model], for a box")
    name = tidy(settings.text("name", "")) or tidy(path.absolute().parent.name) or "Survey"
    log.tolerant &= "model" not in settings  # a box survey has no warnings in which to report what was set aside
    return read_box(settings, name, log) if "model" in settings else read_field(settings, name, log, choice)
