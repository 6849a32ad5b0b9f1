"""Reading a field survey."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd

from ..arrays import Range
from ..tables.cells.store import slices
from ..tables.log import Log, suggestion
from ..tables.repeats import rows_of, take_columns
from ..tables.settings import Section
from ..tables.source import CLOCK_KEYS, SHARED_KEYS, sources
from ..tables.text import tidy
from ..tables.times import TIME_KEYS, Clock, Times, on_one_clock, read_series, show_span, usual_interval
from .buildings import checked_against_buildings, read_buildings
from .concentration import CONCENTRATION_KEYS, into_the_air, merge_readings, read_concentrations
from .coordinates import true_north
from .equipment import read_equipment
from .gases import GASES, Gas, formula_of
from .layout import read_layout
from .limits import MAX_HEIGHT_METRES
from .readings import note_silent_beams
from .records import DEFAULT_WIND_HEIGHT, FieldSurvey
from .wind import WIND_KEYS, fill_air, merge_wind, read_wind, turn

FIELD_KEYS = (
    *("format_version", "name", "gas", "molar_mass", "beams", "readings", "wind", "search", "wind_height", "crs"),
    *("roughness", "equipment", "buildings", "wind_position"),
    *SHARED_KEYS,
    *CLOCK_KEYS,
)
SEARCH_KEYS = ("x", "y", "latitude", "longitude", "height")
MOLAR_MASSES = (2.0, 500.0)  # g/mol: from hydrogen to well past any vapour
SMOOTHEST = 1e-6  # m: a tenth of the roughness length of smooth ice
WIND_MEMORY = 60.0  # s: how long the wind may be taken to hold after a record ends
MOSTLY = 0.25  # with this share of the readings outside the wind's record, the clocks are suspect


def read_field(settings: Section, name: str, log: Log) -> FieldSurvey:
    """The field survey that these settings describe."""
    settings.allow(FIELD_KEYS)
    search = settings.section("search")
    search.allow(SEARCH_KEYS)
    formula, gas = _read_gas(settings)
    low, high = _leak_heights(search)
    wind_height = _height(settings, "wind_height", settings.positive("wind_height", DEFAULT_WIND_HEIGHT))
    if "wind_height" not in settings:
        log.note(f"No wind_height was given, so the anemometer was taken to be {wind_height:g} m above the ground.")
    roughness = _roughness(settings, wind_height)
    layout, frame = read_layout(settings, search, log)
    equipment = read_equipment(settings, frame, layout["x"], layout["y"], log)
    buildings = read_buildings(settings, frame, log)

    wind_parts, parts = read_series(sources(settings, "wind", log, (*TIME_KEYS, *WIND_KEYS)), read_wind), []
    if "readings" in settings:
        lengths = np.linalg.norm(layout["ends"] - layout["starts"], axis=1)
        read = partial(read_concentrations, formula=formula, gas=gas, names=layout["beam_names"], lengths=lengths)
        parts = read_series(sources(settings, "readings", log, (*TIME_KEYS, *CONCENTRATION_KEYS)), read)
    clock = on_one_clock([*parts, *wind_parts])
    wind = merge_wind([frame for frame, _ in wind_parts], log)
    temperature_measured = bool(wind["temperature"].notna().any())
    fill_air(wind, log)
    if layout["crs"]:
        bearing = true_north(layout["crs"], np.mean(layout["x"]), np.mean(layout["y"]))
        wind["east"], wind["north"] = turn(wind["east"], wind["north"], bearing)
        if round(bearing, 2):
            log.note(f"The wind was taken against true north, and turned by {bearing:+.2f}° onto the map's grid.")
    readings = pd.DataFrame({"time": np.empty(0), "beam": np.empty(0, dtype=int), "ppm": np.empty(0)})
    reading_interval, wind_interval = usual_interval(parts or wind_parts), usual_interval(wind_parts)
    if parts:
        for frame, times in parts:
            into_the_air(frame, wind, times.source)
        readings = merge_readings([frame for frame, _ in parts], log)
        note_silent_beams(readings, layout["beam_names"], parts[0][1].source)
        reach = WIND_MEMORY + (wind_interval + reading_interval) / 2
        readings = _under_recorded_wind(readings, wind, reach, parts[0][1], wind_parts[0][1])
        columns = take_columns(readings)  # pandas would make the wider column twice
        readings = pd.DataFrame(columns | {"beam": columns["beam"].astype(int)}, copy=False)

    survey = FieldSurvey(
        name=name,
        gas=formula,
        molar_mass=gas.molar_mass,
        readings=readings,
        wind=wind,
        reading_interval=reading_interval,
        wind_interval=wind_interval,
        temperature_measured=temperature_measured,
        height=(low + high) / 2,
        height_range=(low, high) if low < high else None,
        roughness=roughness,
        equipment=equipment,
        buildings=buildings,
        wind_height=wind_height,
        utc=clock is Clock.UTC,
        **layout,
        **log.summary(),
    )
    return checked_against_buildings(survey, settings, frame)


def _read_gas(settings: Section) -> tuple[str, Gas]:
    name = tidy(settings.text("gas", "gas" if "molar_mass" in settings else None))
    formula = formula_of(name)
    if "molar_mass" not in settings:
        if formula not in GASES:
            choices = [*GASES, *(gas.name for gas in GASES.values())]
            raise settings.error("gas", f"{name!r} needs a `molar_mass` in g/mol; or {suggestion(name, choices)}")
        return formula, GASES[formula]
    grams = settings.positive("molar_mass")
    grams *= 1000 if grams < 1 else 1  # no gas has under 1 g/mol, or over 1 kg/mol, so the unit is never in doubt
    if not MOLAR_MASSES[0] <= grams <= MOLAR_MASSES[1]:
        raise settings.error("molar_mass", f"must lie between {MOLAR_MASSES[0]:g} and {MOLAR_MASSES[1]:g} g/mol")
    return formula, GASES.get(formula, Gas(name, 0.0, 0.0))._replace(molar_mass=grams / 1000)


def _height(section: Section, key: str, metres: float) -> float:
    if metres > MAX_HEIGHT_METRES:
        raise section.error(key, f"is above the ground, not sea level, and at most {MAX_HEIGHT_METRES:g} m")
    return metres


def _leak_heights(search: Section) -> Range:
    """The lowest and highest that a leak may be, which are equal if its height is known."""
    if not isinstance(search.get("height"), list):
        low = high = search.positive("height", or_zero=True)
    else:
        low, high = sorted(search.pair("height"))
    if low < 0:
        raise search.error("height", f"must be zero or positive, not {low:g}")
    return low, _height(search, "height", high)


def _roughness(settings: Section, wind_height: float) -> float | None:
    if "roughness" not in settings:
        return None
    metres = settings.positive("roughness")
    if not SMOOTHEST <= metres < wind_height:
        raise settings.error(
            "roughness",
            f"is the roughness length in metres, such as 0.03 for grass: at least {SMOOTHEST:g}, "
            f"and less than wind_height ({wind_height:g})",
        )
    return metres


def _under_recorded_wind(
    readings: pd.DataFrame, wind: pd.DataFrame, reach: float, clock: Times, wind_clock: Times
) -> pd.DataFrame:
    """The readings that have a wind record within ``reach`` seconds."""
    times, wind_times = readings["time"].to_numpy(), wind["time"].to_numpy()
    windless = np.empty(len(times), dtype=bool)
    for part in slices(len(times)):
        first = np.searchsorted(wind_times, times[part] - reach)
        windless[part] = first == np.searchsorted(wind_times, times[part] + reach, side="right")
    spans = f"the readings run from {show_span(readings['time'])}, and the wind from {show_span(wind['time'])}"
    if windless.all():
        raise ValueError(
            f"{clock.source.path} and {wind_clock.source.path.name} share no time: {spans}; "
            "if their clocks differ, set `timezone` or `clock_offset` for one of them"
        )
    if windless.mean() > MOSTLY:
        clock.source.log.note(f"{windless.mean():.0%} of the readings have no wind: {spans}. Do the clocks agree?")
    return rows_of(take_columns(readings), clock.source.log.leave_out("readings with no wind record", windless))
