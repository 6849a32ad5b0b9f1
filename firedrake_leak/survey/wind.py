"""The table of wind, as the vector along which the air moves."""

import re
from collections.abc import Sequence
from functools import partial
from statistics import mode

import numpy as np
import pandas as pd

from ..arrays import Array
from ..tables.header.columns import Quantity
from ..tables.log import Log, listing
from ..tables.repeats import merge_repeats, rows_of
from ..tables.source import Source
from ..tables.table import Table
from ..tables.text import NoData
from ..tables.times import TIME_QUANTITIES, Part, Times, read_times
from ..tables.values.angles import compass_point
from ..tables.values.numbers import LOGGER_FILLS, lone_full_scale
from ..tables.values.units import ANGLE, LENGTH, PRESSURE, SPEED, TEMPERATURE, Unit, squash, unit_named, words
from .limits import MAX_HEIGHT_METRES
from .passed_over import BLOWS_TOWARD, OF_WIND, check_passed_over
from .plausibility import stated_wind_height, without_frozen_wind
from .records import STANDARD_PRESSURE, STANDARD_TEMPERATURE
from .wind_shapes import FIRST_ROWS, open_long_form, pair_alternate_rows, refuse_packed

WIND_KEYS = ("north_offset", "u_axis")
FASTEST_WIND = 40.0  # m/s: well past hurricane force, and below the values with which anemometers flag a fault
FASTEST_UPDRAUGHT = 15.0  # m/s: several times the strongest gusts near the ground
BEARINGS = (-180.0, 540.0)  # some vanes count from -180°, and some run on past north to avoid a jump
NINES = (-99.0, -99.9, -99.99)  # marks for a missing temperature, and for a bearing unless the vane counts from -180°
NEAR_NORTH = (-1.0, -9.0, -9.9, -9.99)  # these mark a missing bearing too, unless the others come near them
FAR_APART = 2.0  # a value of all nines is a mark if it is so many times as large as any other
MAGNETIC = re.compile(r"(?i)\bmag(?:netic)?\b|_mag|(?:°|deg) ?m\b")
SEA_LEVEL = re.compile(r"bar|barometer\w*|\w*(?:sealevel|msl|slp|qnh|relative)\w*")  # headings of a reduced pressure
TEMPERATURES, PRESSURES = (200.0, 340.0), (50_000.0, 110_000.0)  # the extremes of surface weather, in K and Pa

_velocity = partial(Quantity, units=SPEED, usual=(0.0, FASTEST_WIND))
EAST = _velocity("east", "eastward windeast eastwardwind ueast")
NORTH = _velocity("north", "northward windnorth northwardwind vnorth")
UP = _velocity("up", "upward vertical windup upwardwind w uz windw")
U, V = _velocity("u", "ux windu"), _velocity("v", "uy windv")
WIND_SPEED = _velocity(
    "speed",
    "windspeed ws wspd wndspd windspd avgwindspeed meanwindspeed windspeedaverage windvelocity",
    read_word={"calm": 0.0}.get,
)
SPEED_UNIT = Quantity("unit", "units speedunit speedunits windspeedunit windspeedunits windunit wsunit", is_text=True)
UNIT_LETTERS = {"M": "m_s", "N": "knots", "K": "km_h", "P": "mph", "S": "mph"}  # as NMEA and Gill write them
_bearing = partial(Quantity, units=ANGLE, read_word=compass_point)
FROM = _bearing(
    "from", "windfrom windfromdirection direction winddirection winddir wd wdir wnddir dir drct avgwinddirection"
)
TOWARD = _bearing("toward", "towards to windtodirection")
AIR_TEMPERATURE = Quantity(
    "temperature",
    "airtemperature airtemp airt tair ta temp t ts tsonic sonictemp sonictemperature atmp tempout outdoortemperature",
    TEMPERATURE,
    usual=TEMPERATURES,
)
AIR_PRESSURE = Quantity(
    "pressure",
    "airpressure stationpressure stnpress absolutepressure barometricpressure press pres baro bp pa "
    "atmosphericpressure surfacepressure bar p",
    PRESSURE,
    usual=PRESSURES,
)
OBUKHOV = Quantity("obukhov", "obukhovlength moninobukhovlength moninobukhov molength mol lmo l", LENGTH)
USTAR = _velocity("ustar", "frictionvelocity ust")
DIRECTION_SD = Quantity(
    "direction_sd",
    "sigmatheta sigtheta "
    + " ".join(
        f"{direction}{spread} {spread}{direction}"
        for direction in ("direction", "winddirection", "winddir", "wnddir", "wdir", "wd", "dir")
        for spread in ("sd", "std", "stdev", "stddev", "sigma", "sd1wvt", "sduwvt")
    ),
    ANGLE,
)
# The sizes between which each may lie. Directions spread evenly round the compass have a deviation of 104°.
TURBULENCE = {OBUKHOV: (0.0, np.inf), USTAR: (0.0, 5.0), DIRECTION_SD: (0.0, 180.0)}
QUANTITIES = (
    *TIME_QUANTITIES,
    *(EAST, NORTH, UP, U, V, WIND_SPEED, FROM, TOWARD, AIR_TEMPERATURE, AIR_PRESSURE, SPEED_UNIT),
    *TURBULENCE,
)
PAIRS = ((EAST, NORTH), (WIND_SPEED, FROM), (WIND_SPEED, TOWARD), (U, V))  # each gives the horizontal wind
STANDARD_AIR = {AIR_TEMPERATURE: STANDARD_TEMPERATURE, AIR_PRESSURE: STANDARD_PRESSURE}


def read_wind(source: Source) -> Part:
    """One file's usable wind records, along true east and north; and its clock."""
    table, seconds, times = _open(source)
    east, north = _horizontal(table)
    if offset := source.settings.number("north_offset", 0.0):
        east, north = turn(east, north, offset)
    wind = {"time": seconds, "east": east, "north": north}
    optional = {UP: _updraught(table)} | {quantity: _air(table, quantity) for quantity in STANDARD_AIR}
    wind |= {q.name: np.full(len(table), np.nan) if values is None else values for q, values in optional.items()}
    wind |= {q.name: values for q in TURBULENCE if (values := _turbulence(table, q)) is not None}
    height = stated_wind_height(table, [first.name for first, _ in PAIRS])
    check_passed_over(table, OF_WIND)
    table.report()
    known = source.log.leave_out("missing wind records", np.isnan(seconds) | np.isnan(east) | np.isnan(north))
    too_fast = known & ((np.hypot(east, north) > FASTEST_WIND) | (np.abs(wind["up"]) > FASTEST_UPDRAUGHT))
    if not (usable := known & source.log.leave_out("impossible wind records", too_fast)).any():
        raise NoData(f"{source.path}: every wind record is missing or impossible")
    if (share := too_fast.sum() / known.sum()) > 0.5:
        source.note(f"{share:.0%} of the records are impossible. Check the unit of speed.")
    del table, seconds, east, north, optional  # so that each column is freed as its rows are chosen
    records = rows_of(wind, usable)
    records.attrs["height"] = height if height and height <= MAX_HEIGHT_METRES else None
    return records, times


def _open(source: Source) -> tuple[Table, Array, Times]:
    """The table with a row for each record, its times in seconds, and their clock."""
    counted = dict(source.log.left_out)
    try:
        table = Table(source, QUANTITIES)
        if not any(all(quantity.name in table for quantity in pair) for pair in PAIRS):
            refuse_packed(table)
            _horizontal(table)  # which says what is lacking
    except NoData:
        raise
    except ValueError:
        source.log.left_out = counted
        if long_form := open_long_form(source, QUANTITIES):
            return long_form
        raise
    return table, *read_times(table)


def merge_wind(frames: Sequence[pd.DataFrame], log: Log) -> pd.DataFrame:
    """One record for each time, in order. Of Obukhov lengths it is 1/L that is averaged, as neutral air has L = ±∞."""
    with_lengths = [frame for frame in frames if OBUKHOV.name in frame]
    if not with_lengths or not pd.concat([frame["time"] for frame in frames]).duplicated().any():
        return without_frozen_wind(merge_repeats(frames, ["time"], "wind records", log), log)
    for frame in with_lengths:
        frame["obukhov"] = 1 / frame["obukhov"]
    wind = merge_repeats(frames, ["time"], "wind records", log)
    wind["obukhov"] = 1 / wind["obukhov"].replace(0, np.nan)
    return without_frozen_wind(wind, log)


def turn(east: Array, north: Array, degrees: float) -> tuple[Array, Array]:
    """Vectors turned clockwise, which adds ``degrees`` to their bearing."""
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return cos * east + sin * north, cos * north - sin * east


def fill_air(wind: pd.DataFrame, log: Log) -> None:
    """Bridge the gaps in temperature and pressure, or take standard air where there is no record at all."""
    for quantity, standard in STANDARD_AIR.items():
        known = wind[quantity.name].notna()
        if not known.any():
            log.note(f"No {quantity.name} was read, so {standard:,g} {quantity.units[0].name} was assumed.")
            wind[quantity.name] = standard
        elif not known.all():
            log.note(f"{(~known).sum():,} missing or impossible values of {quantity.name} were interpolated.")
            wind[quantity.name] = np.interp(wind["time"], wind["time"][known], wind[quantity.name][known])


def _horizontal(table: Table) -> tuple[Array, Array]:
    """East and north, from the first pair of columns that gives them; a pair that the user mapped comes first."""
    settings = table.source.settings
    present = [pair for pair in PAIRS if all(quantity.name in table for quantity in pair)]
    if "u_axis" in settings:
        table.need(U, V)
        present = [(U, V)]
    if not present:
        started = next((pair for pair in PAIRS if any(quantity.name in table for quantity in pair)), PAIRS[0])
        table.need(*started, otherwise=" (wind needs east_m_s and north_m_s, or speed_m_s and from_deg)")
    first, second = max(present, key=lambda pair: sum(table.columns[quantity.name].mapped for quantity in pair))
    if first is WIND_SPEED:
        return _from_bearing(table, second)
    if first is EAST:
        return _speed(table, EAST), _speed(table, NORTH)
    if "u_axis" not in settings:
        raise ValueError(
            f"{table.header.place}: {table.columns[U.name].label!r} and {table.columns[V.name].label!r} may lie along "
            "the anemometer's own axes; under [wind] in survey.toml, set u_axis to the bearing toward which positive "
            "u blows (90 if that is east)"
        )
    return turn(_speed(table, U), _speed(table, V), settings.number("u_axis") - 90)


def _from_bearing(table: Table, bearing: Quantity) -> tuple[Array, Array]:
    speed, degrees = _speed(table, WIND_SPEED), _degrees(table, bearing)
    pair_alternate_rows(table, speed, degrees)
    degrees[speed == 0] = 0  # a calm has no direction, and needs none
    # An impossible pair becomes an impossible speed, to be counted with those.
    speed[(speed < 0) | (degrees < BEARINGS[0]) | (degrees > BEARINGS[1])] = 2 * FASTEST_WIND
    speed *= -1 if bearing is FROM else 1
    radians = np.radians(degrees, out=degrees)
    east = np.sin(radians) * speed
    speed *= np.cos(radians, out=radians)
    return east, speed


def _degrees(table: Table, bearing: Quantity) -> Array:
    column, values, note = table.columns[bearing.name], table.numbers(bearing.name, LOGGER_FILLS), table.source.note
    if (negative := values[values < 0]).size and np.isin(negative, NINES + NEAR_NORTH).all():
        values[np.isin(values, NINES)] = np.nan
        if (values < 0).any() and (values >= 0).any() and ((values > 180).any() or values[values >= 0].min() > 45):
            note(f"{values[values < 0][0]:g} in {column.label!r} was taken to mark a missing direction.")
            values[values < 0] = np.nan
    elif negative.size and np.ptp(negative) == 0 and negative[0] % 1 == 0 and (values > 180).any():
        note(
            f"{negative[0]:g} is the only negative value of {column.label!r}. If it is a mark, list it under `missing`."
        )
    largest = max(np.nanmax(values, initial=0), -np.nanmin(values, initial=0))
    if column.unit is None and largest <= 2 * np.pi and (values % 1 > 0).any():
        table.unit(bearing.name)  # these may well be radians, so insist on a unit
    unit = table.unit(bearing.name, ANGLE[0])
    if unit == ANGLE[0] and 18 < largest <= 36 and len(values) > 20 and not (values % 1 > 0).any():
        note(f"{column.label!r} never passes 36. If it counts tens of degrees, add (10s deg) to its heading.")
    if bearing is FROM and "from" not in squash(column.label) and not column.mapped:
        note(f"{column.label!r} was read as where the wind comes from, clockwise from north.")
        check_passed_over(table, [BLOWS_TOWARD])
    opposite = {"to", "toward", "towards"} if bearing is FROM else {"from"}
    if column.mapped and opposite.intersection(words(re.sub(r"\d ?to ?\d|(?i:from.(?:true.)?n)", "", column.label))):
        note(f"{column.label!r} was read as {bearing.heading()}, as survey.toml says, though it suggests the opposite.")
    if MAGNETIC.search(table.header.says(column.position)) and "north_offset" not in table.source.settings:
        note(f"{column.label!r} may count from magnetic north. If so, set north_offset to the site's declination.")
    table.release(bearing.name)
    return unit.convert_in_place(values)


def _measured(table: Table, quantity: Quantity, unit: Unit, highest: float) -> Array:
    """A column in the records' unit, without the marks of a full display that would pass for measurements."""
    values = table.numbers(quantity.name, LOGGER_FILLS)
    for mark in lone_full_scale(values, FAR_APART):
        if abs(unit.convert(mark)) <= highest:
            table.source.note(f"{mark:g} in {table.columns[quantity.name].label!r} was taken to mark a missing value.")
            values[values == mark] = np.nan
    table.explain(quantity.name, f"in {unit}")
    table.release(quantity.name)
    return unit.convert_in_place(values)


def _speed(table: Table, quantity: Quantity) -> Array:
    return _measured(table, quantity, table.unit(quantity.name, _unit_of_rows(table, quantity)), FASTEST_WIND)


def _unit_of_rows(table: Table, quantity: Quantity) -> Unit | None:
    """The unit of speed in a column of units. That of the speed's own column must agree."""
    column, own = table.columns[quantity.name], table.columns.get(SPEED_UNIT.name)
    if not own or own.tied or (column.unit and not column.unit.is_known):
        return None
    codes, texts = table.words(SPEED_UNIT.name)
    letters = UNIT_LETTERS if column.mapped or not column.unit else {}  # otherwise they may name an instrument
    found = {code: unit for code, text in texts.items() if (unit := unit_named(letters.get(text, text), SPEED))}
    if not found:
        table.explain(SPEED_UNIT.name, None)
        return None
    first = column.unit or found[mode(codes[np.isin(codes, list(found))][:FIRST_ROWS].tolist())]
    if others := [code for code, unit in found.items() if unit != first]:
        problem = f"the unit of {column.label!r} is given both as {first} and, in {own.label!r}, as {found[others[0]]}"
        raise table.error(
            np.isin(codes, others), f"{problem}; correct `columns` in survey.toml, or choose rows with `keep`"
        )
    return first


def _is_offered(table: Table, quantity: Quantity) -> bool:
    """Whether the table has a column for an optional quantity, and only one that is likeliest."""
    if (column := table.columns.get(quantity.name)) and column.tied:
        labels = listing(table.header.labels[position] for position in (column.position, *column.rivals))
        advice = table.how_to_map(quantity.heading(column.unit), column.position)
        table.source.note(f"{labels} could each be the {quantity.name}, so none was read. For the first, {advice}.")
    return bool(column and not column.tied)


def _updraught(table: Table) -> Array | None:
    if not _is_offered(table, UP):
        return None
    return _speed(table, UP) if (unit := table.columns[UP.name].unit) and unit.is_known else _unread(table, UP)


def _air(table: Table, quantity: Quantity) -> Array | None:
    """Temperature or pressure in SI units, NaN where missing or impossible; None if the table gives none."""
    if not _is_offered(table, quantity):
        return None
    low, high = TEMPERATURES if quantity is AIR_TEMPERATURE else PRESSURES
    marks = (*NINES, 999.0, 999.9, 9999.0) if quantity is AIR_TEMPERATURE else (9999.0, 9999.9)
    column, values = table.columns[quantity.name], table.numbers(quantity.name, LOGGER_FILLS + marks)
    if not ((values > 0) | (values < 0)).any():
        table.explain(quantity.name, None)
        return None
    known = values[~np.isnan(values)]
    usual = np.median(known, overwrite_input=True)
    del known
    fitting = [unit for unit in quantity.units if low <= unit.convert(usual) <= high and not unit.last_resort]
    fitting.sort(key=lambda unit: abs(unit.convert(usual) - STANDARD_AIR[quantity]))
    if column.unit and column.unit.is_known and not low <= column.unit.convert(usual) <= high:
        problem = f"{column.label!r} is typically {usual:g}, which no air has in {column.unit}"
        if not table.source.log.tolerant and table.source.other_rows <= len(table):
            cure = f"; is it in {fitting[0].name}? Then correct the heading" if fitting else ""
            raise ValueError(f"{table.header.place}: {problem}{cure}")
        table.source.note(f"{problem}. Has its sensor failed?")
    unit = column.unit or (fitting[0] if len(fitting) == 1 else None)
    if unit is None or not unit.is_known:
        return _unread(table, quantity, *fitting[:1])
    if quantity is AIR_PRESSURE and SEA_LEVEL.fullmatch(squash(column.label)):
        table.source.note(
            f"{column.label!r} may be reduced to sea level. At a high site, give the site's own pressure."
        )
    values = _measured(table, quantity, unit, high)
    values[(values < low) | (values > high)] = np.nan
    return values


def _turbulence(table: Table, quantity: Quantity) -> Array | None:
    """The Obukhov length in m, u* in m/s or the direction's deviation in radians; None if the table gives none."""
    if not _is_offered(table, quantity):
        return None
    column = table.columns[quantity.name]
    unit = column.unit or quantity.units[0]
    if not unit.is_known or (squash(column.label) == "l" and not column.unit and not column.mapped):
        return _unread(table, quantity)
    if not column.unit:
        table.source.note(f"{column.label!r} states no unit, and was read as {quantity.heading()}.")
    values, (low, high) = unit.convert(table.numbers(quantity.name, LOGGER_FILLS)), TURBULENCE[quantity]
    table.explain(quantity.name, f"in {unit}")
    sizes = np.abs(values) if quantity is OBUKHOV else values
    if (impossible := (sizes <= low) | (sizes > high)).any():
        table.source.note(f"{impossible.sum():,} impossible values of {column.label!r} were taken as unknown.")
        values[impossible] = np.nan
    return np.radians(values) if quantity is DIRECTION_SD else values


def _unread(table: Table, quantity: Quantity, likely: Unit | None = None) -> Array | None:
    """Pass over an optional column whose unit is not clear, unless the user asked for it."""
    column = table.columns[quantity.name]
    if column.mapped and column.unit:
        table.unit(quantity.name)
    advice = table.how_to_map(quantity.heading(likely), column.position)
    table.source.note(
        f"{column.label!r} was not read, as its unit is not clear. To use it, {advice}, with the right unit."
    )
    table.explain(quantity.name, None)
    return None
