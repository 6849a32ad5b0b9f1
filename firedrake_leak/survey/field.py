"""Reading a field survey."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ..arrays import Range
from ..spans import Spans, contains, covered_by
from ..tables.cells.store import slices
from ..tables.log import Log, suggestion
from ..tables.repeats import rows_of, take_columns
from ..tables.settings import Section
from ..tables.source import CLOCK_KEYS, SHARED_KEYS, Source, sources
from ..tables.text import tidy
from ..tables.times import TIME_KEYS, Clock, Part, Times, on_one_clock, read_series, show_span, usual_interval
from .anemometers import SiteWind, anemometers_of, site_wind, unfrozen, wind_logs
from .area import SEARCH_KEYS, bounds
from .buildings import checked_against_buildings, read_buildings
from .candidates import read_candidates
from .concentration import CONCENTRATION_KEYS, into_the_air, merge_readings, read_concentrations, take_density_beams
from .coordinates import true_north
from .equipment import read_equipment
from .gases import GASES, Gas, formula_of
from .instruments import INSTRUMENT_KEYS, Instruments
from .known_sources import read_sources
from .layout import Beams, read_layout
from .limits import MAX_HEIGHT_METRES
from .log_files import LogChoice, log_files
from .on_board import ON_BOARD_KEYS, is_on_board, to_one_height, wind_over_ground
from .operation import apply_sensor_changes, read_operation
from .picture import read_picture
from .plausibility import check_heights, wind_height_in_files
from .readings import note_silent_beams
from .records import DEFAULT_WIND_HEIGHT, FieldSurvey, KnownSource, WindLog
from .wind import WIND_KEYS, fill_air, read_wind, turn

FIELD_KEYS = (
    *("format_version", "name", "gas", "molar_mass", "beams", "readings", "wind", "search", "wind_height", "crs"),
    *("roughness", "equipment", "buildings", "wind_position", "sources", "monitoring", "picture", "candidates"),
    *SHARED_KEYS,
    *CLOCK_KEYS,
)
UNSTATED_HEIGHT = 1.0  # m: of a known point source, where no search gives the height of leaks either
MARGIN = 10.0  # m: round the sources and the beams, on a site that has no search area
MOLAR_MASSES = (2.0, 500.0)  # g/mol: from hydrogen to well past any vapour
SMOOTHEST = 1e-6  # m: a tenth of the roughness length of smooth ice
WIND_MEMORY = 60.0  # s: how long the wind may be taken to hold after a record ends
MOSTLY = 0.25  # with this share of the readings outside the wind's record, the clocks are suspect


def read_field(settings: Section, name: str, log: Log, choice: LogChoice | None = None) -> FieldSurvey:
    """The field survey that these settings describe, from all of its logs or from a ``choice`` of them."""

    def logs_of(table: str, keys: tuple[str, ...]) -> list[Source]:
        files = sources(settings, table, log, keys)
        if choice:
            files = [replace(each, path=path) for each in files if (path := choice.path_for(each.path))]
        if not files:
            raise settings.error(table, "names no file of the times that are wanted")
        return files

    settings.allow(FIELD_KEYS)
    search = _search_section(settings)
    formula, gas = _read_gas(settings)
    low, high = _leak_heights(search) if search else (UNSTATED_HEIGHT, UNSTATED_HEIGHT)
    layout = read_layout(settings, search, log)
    frame, instruments = layout.frame, Instruments(settings, layout.beams, layout.frame, log)
    buildings = read_buildings(settings, frame, log)
    known_sources = read_sources(settings, frame, buildings, (low + high) / 2, log)
    x, y = bounds(layout.corners) if search else _around(known_sources, layout.beams)
    equipment = read_equipment(settings, frame, x, y, log)

    wind_keys = (*TIME_KEYS, *WIND_KEYS, *ON_BOARD_KEYS, "height")
    wind_parts, parts = read_series(logs_of("wind", wind_keys), read_wind), []
    if "readings" in settings:
        read = partial(read_concentrations, formula=formula, gas=gas, instruments=instruments)
        keys = (*TIME_KEYS, *CONCENTRATION_KEYS, *INSTRUMENT_KEYS)
        parts = read_series(logs_of("readings", keys), read)
    clock = on_one_clock([*parts, *wind_parts, *instruments.fixes])
    instruments.settle()
    logs, operation = log_files([*parts, *wind_parts]), read_operation(settings, instruments.names, clock is Clock.UTC)

    north = true_north(frame.crs, sum(x) / 2, sum(y) / 2) if frame.crs else 0.0
    (wind, wind_interval, wind_height), anemometers, roughness = _wind(settings, wind_parts, instruments, north, log)
    temperature_measured = bool(wind["temperature"].notna().any())
    fill_air(wind, log)
    if frame.crs:
        wind["east"], wind["north"] = turn(wind["east"], wind["north"], north)
        if round(north, 2):
            log.note(f"The wind was taken against true north, and turned by {north:+.2f}° onto the map's grid.")

    readings = pd.DataFrame({"time": np.empty(0), "beam": np.empty(0, dtype=int), "ppm": np.empty(0)})
    reading_interval = usual_interval(parts) if parts else wind_interval
    windless: Spans = ()
    density_beams: tuple[int, ...] = ()
    if parts:
        for rows, times in parts:
            into_the_air(rows, wind, times.source)
        readings = merge_readings([rows for rows, _ in parts], log)
        readings = apply_sensor_changes(readings, instruments.names, operation, log)
        density_beams = take_density_beams(readings)
        if choice and not (whole := contains(choice.complete(), readings["time"])).all():
            readings = readings[whole].reset_index(drop=True)  # or they would be counted as having no wind
        absent = operation.out_of_service(readings["time"].max())
        note_silent_beams(readings, instruments.names, parts[0][1].source, absent)
        reach = WIND_MEMORY + (wind_interval + reading_interval) / 2
        readings, windless = _under_recorded_wind(readings, wind, reach, parts[0][1], wind_parts[0][1])
        columns = take_columns(readings)  # pandas would make the wider column twice
        readings = instruments.place(pd.DataFrame(columns | {"beam": columns["beam"].astype(int)}, copy=False))

    places = [np.transpose([x, y]), instruments.starts, instruments.ends]
    places += [track.positions for track in instruments.tracks.values()]
    highest = max([high, *(each.z for each in known_sources), *(each.height for each in buildings)])
    check_heights(np.vstack(places[1:]), highest, wind_height, (x, y), settings.path, log)
    picture = read_picture(settings, frame, np.vstack([points[:, :2] for points in places]), log)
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
        candidates=read_candidates(settings, frame, buildings, log),
        wind_height=wind_height,
        utc=clock is Clock.UTC,
        beam_names=tuple(instruments.names),
        starts=instruments.starts,
        ends=instruments.ends,
        x=x,
        y=y,
        boundary=layout.boundary,
        sources=known_sources,
        search=search is not None,
        picture=picture,
        crs=frame.crs,
        input_crs=frame.input_crs,
        operation=operation,
        logs=logs,
        windless=windless,
        stated_interval=max(times.interval * times.is_stated for _, times in (*parts, *wind_parts)),
        anemometers=anemometers,
        density_beams=density_beams,
        **log.summary(),
    )
    return checked_against_buildings(survey, settings, frame)


def _search_section(settings: Section) -> Section | None:
    """The section ``[search]``; or None for ``search = false``, where only the known sources are fitted."""
    if settings.get("search") is False:
        if "sources" not in settings:
            raise settings.error("search", "is false, so only known sources are fitted, but no `sources` are given")
        return None
    search = settings.section("search")
    search.allow(SEARCH_KEYS)
    return search


def _around(known_sources: tuple[KnownSource, ...], beams: Beams) -> tuple[Range, Range]:
    """The ranges of x and y that stand for the site where there is no search area."""
    points = np.vstack([*(source.outline for source in known_sources), beams.starts[:, :2], beams.ends[:, :2]])
    return bounds(np.vstack([points - MARGIN, points + MARGIN]))


def _wind(
    settings: Section, parts: list[Part], instruments: Instruments, north: float, log: Log
) -> tuple[SiteWind, tuple[WindLog, ...], float | None]:
    """One record of the wind from all of its files, what each anemometer gave, and any roughness length."""
    usual_height = _height(settings, "wind_height", settings.positive("wind_height", DEFAULT_WIND_HEIGHT))
    roughness = settings.positive("roughness") if "roughness" in settings else None
    by_section: dict[int, list[Part]] = {}
    for part in parts:
        by_section.setdefault(id(part[1].source.settings), []).append(part)
    logs = []
    for own in by_section.values():
        section, height = own[0][1].source.settings, usual_height
        if on_board := is_on_board(section):
            own = [(wind_over_ground(wind, times, instruments, north), times) for wind, times in own]
        if "height" in section:
            height = _height(section, "height", section.positive("height"))
        elif on_board:
            height = to_one_height(own, roughness)
        if not on_board and ("height" in section or "wind_height" in settings):
            wind_height_in_files(own, height)
        elif not on_board and (stated := wind_height_in_files(own, None)):
            height = stated
        elif not on_board:
            log.note(f"No wind_height was given, so the anemometer was taken to be {height:g} m above the ground.")
        _check_roughness(settings, roughness, height)
        for wind, _ in own if on_board else ():
            del wind["z"]
        logs.append((own, height))
    inlets = np.r_[instruments.starts[:, 2], instruments.ends[:, 2]]
    gas_height = float(np.median(inlets)) if len(inlets) else usual_height
    anemometers = anemometers_of(logs, log)
    given = wind_logs(anemometers, settings)
    if log.tolerant:
        anemometers = unfrozen(anemometers, given, log)
    return site_wind(anemometers, gas_height, roughness, log), given, roughness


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


def _check_roughness(settings: Section, metres: float | None, wind_height: float) -> None:
    if metres is not None and not SMOOTHEST <= metres < wind_height:
        raise settings.error(
            "roughness",
            f"is the roughness length in metres, such as 0.03 for grass: at least {SMOOTHEST:g}, "
            f"and less than wind_height ({wind_height:g})",
        )


def _under_recorded_wind(
    readings: pd.DataFrame, wind: pd.DataFrame, reach: float, clock: Times, wind_clock: Times
) -> tuple[pd.DataFrame, Spans]:
    """The readings that have a wind record within ``reach`` seconds, and the times of the others."""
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
    dropped = covered_by(times[windless], clock.interval, reach)
    del times  # so that the column can be let go as the rows are chosen
    kept = clock.source.log.leave_out("readings with no wind record", windless)
    return rows_of(take_columns(readings), kept), dropped
