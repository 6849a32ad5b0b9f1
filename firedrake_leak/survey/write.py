"""From a survey to files that `read_survey` reads, with a ``survey.toml`` that serves as a template."""

import json
from base64 import b64decode
from dataclasses import astuple
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..files import PathLike, write_files
from ..tables.settings import FORMAT_VERSION
from .coordinates import true_north
from .gases import MOLAR_MASS
from .records import STANDARD_TEMPERATURE, BoxSurvey, FieldSurvey
from .wind import DIRECTION_SD, TURBULENCE, turn

FIELD_ENDS = ["x0_m", "y0_m", "z0_m", "x1_m", "y1_m", "z1_m"]

BOX_TEMPLATE = """\
# A box survey: line integrals of a concentration that starts from zero in a rectangle, in any consistent units.
format_version = {version}
name = {name}

# Tables are CSV or .xlsx files, by paths from this file's folder.
beams = "beams.csv"        # beam, x0, y0, x1, y1
readings = "readings.csv"  # time, beam, integral; or time and a column for each beam

[model]
x = {x}
y = {y}
# Mesh vertices along x and y.
nodes = {nodes}
# Sides where the concentration is zero: "left", "right", "bottom", "top". Nothing diffuses through the others.
zero_on = {zero_on}
# The time at which the concentration is zero everywhere.
start = {start}
# As measured, with standard deviations. Both are fitted along with the leaks, unless sd is 0.
diffusivity = {{ value = {diffusivity}, sd = {diffusivity_sd} }}
wind = {{ value = {wind}, sd = {wind_sd} }}
"""

FIELD_TEMPLATE = """\
# A field survey. To use it for your own, replace its tables and edit the lines below.
# `firedrake-leak check survey.toml` shows what is read. Remove the # from a setting to use it.
format_version = {version}
name = {name}

# CH4, CO2, C2H6, C3H8, N2O, NH3 or H2. For another gas, give its molar mass in g/mol too.
gas = {gas}
{molar_mass}

# The anemometer's height above the ground, in metres.
wind_height = {wind_height}
# The ground's roughness length in metres, if you know it.
{roughness}

# Whether a time stamp is the "start", "middle" or "end" of its mean.
time_marks = "middle"
# timezone = "Europe/London"  # of times that have no zone; also "UTC", or an offset such as "+01:00"
# date_order = "day-first"    # or "month-first", for dates such as 05/06/2024

# Positions are metres on any grid with x east and y north, unless you name a projected system.
{crs}

# Where to look for leaks, and how high above the ground they would be, in metres: a height, or a range [low, high].
# With beams in degrees, give `longitude` and `latitude` ranges in place of x and y.
# For a polygon, give `area` in their place: a map file, or a list of corners.
{search}

# Tables are CSV, TOA5 or .xlsx files, by paths from this file's folder. A path may be a pattern: "logs/*.dat".
{equipment}{buildings}{candidates}{sources}{picture}
# beam, x0_m, y0_m, z0_m, x1_m, y1_m, z1_m; or lon0, lat0, lon1, lat1 in place of x and y.
# z is the height above the ground. A beam whose ends coincide is a point sensor.
{beams}

# time, beam, and one of ppm, ppb or ppm_m; or time and a column for each beam.
# An instrument that moves has x_m, y_m, z_m or lon, lat, z_m in each row, and need not be among the beams.
# Leave this section out to plan a layout with `firedrake-leak plan`.
{readings}
# unit = "ppb"                # if the headings state none
# clock_offset = -12.5        # seconds to add to this logger's times

# time, then east_m_s and north_m_s, or speed_m_s and from_deg (clockwise from true north).
# Optional: up_m_s, temperature_K or temperature_C, pressure_Pa or pressure_hPa,
# obukhov_m, ustar_m_s and direction_sd_deg.
[wind]
file = "wind.csv"
# north_offset = -3.5         # the true bearing of the anemometer's north mark, in degrees

# If your headings differ, say which is which: ours, with its unit, on the left. Any table may have such a section.
# [wind.columns]
# speed_knots = "Mast 1 speed"
# from_deg = "Mast 1 vane"
"""

EQUIPMENT_SECTION = """
# name, x_m, y_m, z_m, radius_m: where leaks are likely.
[equipment]
file = "equipment.csv"
"""

BUILDINGS_SECTION = """
# name, x_m, y_m, height_m, with a row for each corner. A box may instead be one row, of its centre with length_m,
# width_m and angle_deg; and a round tank one row, with radius_m.
[buildings]
file = "buildings.csv"
"""

CANDIDATES_SECTION = """
# In the form of the beams: the points or paths that `firedrake-leak plan` may choose from.
[candidates]
file = "candidates.csv"
"""

SOURCES_SECTION = """
# name, x_m, y_m, z_m, rate_kg_h: sources whose places are known. Rows with one name are the corners of an outline.
[sources]
file = "sources.csv"
"""

PICTURE_SECTION = """
# What lies under the maps.
[picture]
file = "picture.jpg"
x = {x}
y = {y}
"""


def write_survey(survey: BoxSurvey | FieldSurvey, folder: PathLike) -> Path:
    """Write ``survey.toml`` and its tables into ``folder``, and return the path of the first.

    Raises
    ------
    ValueError
        If one of the files exists, since it may be someone's measurements.
    """
    contents = _box_files(survey) if isinstance(survey, BoxSurvey) else _field_files(survey)
    refuse_existing(folder, list(contents))
    write_files(folder, contents)
    return Path(folder, "survey.toml")


def refuse_existing(folder: PathLike, names: list[str]) -> None:
    """Raise `ValueError` if the folder has a file with one of these names."""
    for path in (Path(folder, name) for name in names):
        if path.exists() or path.is_symlink():
            raise ValueError(f"{path}: this file exists, and a survey is never overwritten; choose another folder")


def _box_files(survey: BoxSurvey) -> dict[str, str | bytes]:
    keys = ("name", "x", "y", "nodes", "zero_on", "start", "diffusivity", "diffusivity_sd", "wind", "wind_sd")
    time, beam = np.nonzero(~np.isnan(survey.readings))
    readings = {"time": survey.times[time], "beam": np.array(survey.beam_names)[beam]}
    return {
        "survey.toml": BOX_TEMPLATE.format(version=FORMAT_VERSION, **_literals(survey, keys)),
        "beams.csv": _beams(survey, ["x0", "y0", "x1", "y1"]),
        "readings.csv": _csv(readings | {"integral": survey.readings[time, beam]}),
    }


def _field_files(survey: FieldSurvey) -> dict[str, str | bytes]:
    known_gas, planned = MOLAR_MASS.get(survey.gas) == survey.molar_mass, survey.readings.empty
    settings = FIELD_TEMPLATE.format(
        version=FORMAT_VERSION,
        molar_mass=f"{'# ' if known_gas else ''}molar_mass = {1000 * survey.molar_mass:.9g}",
        crs=f"crs = {_literal(survey.crs)}" if survey.crs else '# crs = "EPSG:32630"',
        readings='# [readings]\n# file = "readings.csv"' if planned else '[readings]\nfile = "readings.csv"',
        roughness=f"roughness = {_literal(survey.roughness)}" if survey.roughness else "# roughness = 0.03",
        search=_search(survey),
        beams='[beams]\nfile = "beams.csv"' if not survey.moving.all() else '# [beams]\n# file = "beams.csv"',
        candidates=CANDIDATES_SECTION if survey.candidates else "",
        sources=SOURCES_SECTION if survey.sources else "",
        picture=PICTURE_SECTION.format(**_literals(survey.picture, ("x", "y"))) if survey.picture else "",
        equipment=EQUIPMENT_SECTION if survey.equipment else "",
        buildings=BUILDINGS_SECTION if survey.buildings else "",
        **_literals(survey, ("name", "gas", "wind_height")),
    )
    files: dict[str, str | bytes] = {"survey.toml": settings}
    if not survey.moving.all():
        files["beams.csv"] = _beams(survey, FIELD_ENDS, ~survey.moving)
    if survey.candidates:
        ends = dict(zip(FIELD_ENDS, np.hstack(survey.candidates[1:]).T, strict=True))
        files["candidates.csv"] = _csv({"beam": survey.candidates.names} | ends)
    files["wind.csv"] = _wind(survey)
    if survey.sources:
        rows = [(s.name, *corner, s.z, s.expected_rate) for s in survey.sources for corner in s.outline]
        files["sources.csv"] = _csv(dict(pd.DataFrame(rows, columns=["name", "x_m", "y_m", "z_m", "rate_kg_h"])))
    if survey.picture:
        files["picture.jpg"] = b64decode(survey.picture.jpeg)
    if survey.equipment:
        columns = zip(*map(astuple, survey.equipment), strict=True)
        files["equipment.csv"] = _csv(dict(zip(("name", "x_m", "y_m", "z_m", "radius_m"), columns, strict=True)))
    if survey.buildings:
        corners = zip(*((b.name, *corner, b.height) for b in survey.buildings for corner in b.outline), strict=True)
        files["buildings.csv"] = _csv(dict(zip(("name", "x_m", "y_m", "height_m"), corners, strict=True)))
    if not planned:
        time, beam, ppm = (survey.readings[column].to_numpy() for column in ("time", "beam", "ppm"))
        names = np.array(survey.beam_names)[beam]
        if "bound" in survey.readings:
            signs = np.array(["<", "", ">"])[survey.readings["bound"].to_numpy(dtype=int) + 1]
            ppm = np.char.add(signs, np.char.mod("%.12g", ppm))
        positions = {f"{axis}_m": survey.readings[axis].to_numpy() for axis in "xyz" if axis in survey.readings}
        files["readings.csv"] = _csv({"time": _stamps(time, survey.utc), "beam": names, "ppm": ppm} | positions)
    return files


def _search(survey: FieldSurvey) -> str:
    if not survey.search:
        return "search = false"
    area = {"area": survey.boundary} if survey.boundary else {"x": survey.x, "y": survey.y}
    values = area | {"height": survey.height_range or survey.height}
    return "\n".join(["[search]", *(f"{key} = {_literal(value)}" for key, value in values.items())])


def _wind(survey: FieldSurvey) -> str:
    wind = survey.wind
    bearing = true_north(survey.crs, sum(survey.x) / 2, sum(survey.y) / 2) if survey.crs else 0.0
    east, north = turn(wind["east"], wind["north"], -bearing)
    columns = {"time": _stamps(wind["time"].to_numpy(), survey.utc), "east_m_s": east, "north_m_s": north}
    if wind["up"].notna().any():
        columns["up_m_s"] = wind["up"]
    if survey.temperature_measured or (wind["temperature"] != STANDARD_TEMPERATURE).any():
        columns["temperature_K"] = wind["temperature"]
    columns["pressure_Pa"] = wind["pressure"]
    for quantity in TURBULENCE:
        if (values := wind.get(quantity.name)) is not None:
            columns[quantity.heading()] = np.degrees(values) if quantity is DIRECTION_SD else values
    return _csv(columns)


def _beams(survey: BoxSurvey | FieldSurvey, headings: list[str], rows: np.ndarray | slice = slice(None)) -> str:
    ends = np.hstack([survey.starts, survey.ends])[rows]
    return _csv({"beam": np.array(survey.beam_names)[rows]} | dict(zip(headings, ends.T, strict=True)))


def _stamps(seconds: np.ndarray, utc: bool) -> np.ndarray:
    times = np.round(1000 * seconds).astype("datetime64[ms]")
    return np.datetime_as_string(times, unit="ms" if (seconds % 1).any() else "s", timezone="UTC" if utc else "naive")


def _csv(columns: dict[str, Any]) -> str:
    return pd.DataFrame(columns).to_csv(index=False, float_format="%.12g", lineterminator="\n")


def _literals(record: object, keys: tuple[str, ...]) -> dict[str, str]:
    return {key: _literal(getattr(record, key)) for key in keys}


def _literal(value: Any) -> str:
    """Text, a number or a list of them in TOML, which writes these as JSON does."""
    return json.dumps(np.asarray(value).tolist(), ensure_ascii=False)
