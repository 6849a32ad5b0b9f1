"""The table of wind, as the vector along which the air moves."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd

from ..arrays import Array
from ..tables.columns import Quantity
from ..tables.log import Log
from ..tables.repeats import merge_repeats
from ..tables.source import Source
from ..tables.table import LOGGER_FILLS, Table
from ..tables.text import NoData
from ..tables.times import DATE, TIME, Times, read_times
from ..tables.units import ANGLE, LENGTH, PRESSURE, SPEED, TEMPERATURE, squash
from .records import STANDARD_PRESSURE, STANDARD_TEMPERATURE

WIND_KEYS = ("north_offset", "u_axis")
FASTEST_WIND = 40.0  # m/s: well past hurricane force, and below the values with which anemometers flag a fault
FASTEST_UPDRAUGHT = 15.0  # m/s: several times the strongest gusts near the ground
BEARINGS = (-180.0, 540.0)  # some vanes count from -180°, and some run on past north to avoid a jump
TEMPERATURES, PRESSURES = (200.0, 340.0), (50_000.0, 110_000.0)  # the extremes of surface weather, in K and Pa

_velocity = partial(Quantity, units=SPEED, usual=(0.0, FASTEST_WIND))
EAST = _velocity("east", "eastward windeast eastwardwind ueast")
NORTH = _velocity("north", "northward windnorth northwardwind vnorth")
UP = _velocity("up", "upward vertical windup upwardwind w uz windw")
U, V = _velocity("u", "ux windu"), _velocity("v", "uy windv")
WIND_SPEED = _velocity("speed", "windspeed ws wspd wndspd windspd")
FROM = Quantity("from", "windfrom windfromdirection direction winddirection winddir wd wdir wnddir dir", ANGLE)
TOWARD = Quantity("toward", "towards to windtodirection", ANGLE)
AIR_TEMPERATURE = Quantity(
    "temperature", "airtemperature airtemp airt tair ta temp t ts tsonic sonictemp", TEMPERATURE, usual=TEMPERATURES
)
AIR_PRESSURE = Quantity("pressure", "airpressure barometricpressure press pres baro bp p", PRESSURE, usual=PRESSURES)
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
    *(TIME, DATE, EAST, NORTH, UP, U, V, WIND_SPEED, FROM, TOWARD, AIR_TEMPERATURE, AIR_PRESSURE),
    *TURBULENCE,
)
STANDARD_AIR = {AIR_TEMPERATURE: STANDARD_TEMPERATURE, AIR_PRESSURE: STANDARD_PRESSURE}


def read_wind(source: Source) -> tuple[pd.DataFrame, Times]:
    """One file's usable wind records, along true east and north; and its clock."""
    table = Table(source, QUANTITIES)
    times = read_times(table)
    east, north = turn(*_horizontal(table), source.settings.number("north_offset", 0.0))
    wind = pd.DataFrame({"time": times.seconds, "east": east, "north": north, "up": _updraught(table)})
    for quantity in STANDARD_AIR:
        wind[quantity.name] = _air(table, quantity)
    for quantity in TURBULENCE:
        if (values := _turbulence(table, quantity)) is not None:
            wind[quantity.name] = values
    wind = wind[source.log.leave_out("missing wind records", wind[["time", "east", "north"]].isna().any(axis=1))]
    too_fast = (np.hypot(wind["east"], wind["north"]) > FASTEST_WIND) | (wind["up"].abs() > FASTEST_UPDRAUGHT)
    wind = wind[source.log.leave_out("impossible wind records", too_fast)]
    if wind.empty:
        raise NoData(f"{source.path}: every wind record is missing or impossible")
    if too_fast.mean() > 0.5:
        source.note(f"{too_fast.mean():.0%} of the records are impossible. Check the unit of speed.")
    return wind, times


def merge_wind(wind: pd.DataFrame, log: Log) -> pd.DataFrame:
    """One record for each time, in order. Of Obukhov lengths it is 1/L that is averaged, as neutral air has L = ±∞."""
    if OBUKHOV.name not in wind or not wind["time"].duplicated().any():
        return merge_repeats(wind, ["time"], "wind records", log)
    wind = merge_repeats(wind.assign(obukhov=1 / wind["obukhov"]), ["time"], "wind records", log)
    return wind.assign(obukhov=1 / wind["obukhov"].replace(0, np.nan))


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
    pairs = [(EAST, NORTH), (WIND_SPEED, FROM), (WIND_SPEED, TOWARD), (U, V)]
    present = [pair for pair in pairs if all(quantity.name in table for quantity in pair)]
    if "u_axis" in settings:
        table.need(U, V)
        present = [(U, V)]
    if not present:
        started = next((pair for pair in pairs if any(quantity.name in table for quantity in pair)), pairs[0])
        table.need(*started, otherwise=" (wind needs east_m_s and north_m_s, or speed_m_s and from_deg)")
    first, second = max(present, key=lambda pair: sum(table.columns[quantity.name].mapped for quantity in pair))
    if first is WIND_SPEED:
        return _from_bearing(table, second)
    if first is EAST:
        return _speed(table, EAST), _speed(table, NORTH)
    if "u_axis" not in settings:
        raise ValueError(
            f"{table.header_place}: {table.columns[U.name].label!r} and {table.columns[V.name].label!r} may lie along "
            "the anemometer's own axes; under [wind] in survey.toml, set u_axis to the bearing toward which positive "
            "u blows (90 if that is east)"
        )
    return turn(_speed(table, U), _speed(table, V), settings.number("u_axis") - 90)


def _from_bearing(table: Table, bearing: Quantity) -> tuple[Array, Array]:
    speed, column = _speed(table, WIND_SPEED), table.columns[bearing.name]
    degrees = table.unit(bearing.name, ANGLE[0]).convert(table.numbers(bearing.name, LOGGER_FILLS))
    if column.unit is None and np.nanmax(np.abs(degrees), initial=0) <= 2 * np.pi and (degrees % 1 > 0).any():
        table.unit(bearing.name)  # these may well be radians, so insist on a unit
    if bearing is FROM and "from" not in squash(column.label) and not column.mapped:
        table.source.note(f"{column.label!r} was read as where the wind comes from, clockwise from north.")
    degrees[speed == 0] = 0  # a calm has no direction, and needs none
    # An impossible pair becomes an impossible speed, to be counted with those.
    speed[(speed < 0) | (degrees < BEARINGS[0]) | (degrees > BEARINGS[1])] = 2 * FASTEST_WIND
    along = -speed if bearing is FROM else speed
    return along * np.sin(np.radians(degrees)), along * np.cos(np.radians(degrees))


def _speed(table: Table, quantity: Quantity) -> Array:
    return table.unit(quantity.name).convert(table.numbers(quantity.name, LOGGER_FILLS))


def _updraught(table: Table) -> Array | float:
    if UP.name not in table:
        return np.nan
    return _speed(table, UP) if table.columns[UP.name].unit in SPEED else _unread(table, UP)


def _air(table: Table, quantity: Quantity) -> Array | float:
    """Temperature or pressure in SI units, NaN where missing or impossible."""
    if quantity.name not in table:
        return np.nan
    low, high = TEMPERATURES if quantity is AIR_TEMPERATURE else PRESSURES
    column, values = table.columns[quantity.name], table.numbers(quantity.name, LOGGER_FILLS)
    if np.isnan(values).all() or not np.nan_to_num(values).any():
        return np.nan
    usual = np.asarray(np.nanmedian(values))
    fitting = [unit for unit in quantity.units if low <= unit.convert(usual) <= high]
    if column.unit in quantity.units and column.unit not in fitting:
        raise ValueError(
            f"{table.header_place}: {column.label!r} is typically {usual:g}, which no air has in {column.unit.name}"
            + (f"; is it in {fitting[0].name}? Then correct the heading" if fitting else "")
        )
    unit = column.unit or (fitting[0] if len(fitting) == 1 else None)
    if unit is None or unit not in fitting:
        return _unread(table, quantity)
    values = unit.convert(values)
    return np.where((low <= values) & (values <= high), values, np.nan)


def _turbulence(table: Table, quantity: Quantity) -> Array | None:
    """The Obukhov length in m, u* in m/s or the direction's deviation in radians; None if the table gives none."""
    if quantity.name not in table:
        return None
    column = table.columns[quantity.name]
    unit = column.unit or quantity.units[0]
    if unit not in quantity.units or (squash(column.label) == "l" and not column.unit and not column.mapped):
        _unread(table, quantity)
        return None
    if not column.unit:
        table.source.note(f"{column.label!r} states no unit, and was read as {quantity.heading()}.")
    values, (low, high) = unit.convert(table.numbers(quantity.name, LOGGER_FILLS)), TURBULENCE[quantity]
    sizes = np.abs(values) if quantity is OBUKHOV else values
    if (impossible := (sizes <= low) | (sizes > high)).any():
        table.source.note(f"{impossible.sum():,} impossible values of {column.label!r} were taken as unknown.")
        values[impossible] = np.nan
    return np.radians(values) if quantity is DIRECTION_SD else values


def _unread(table: Table, quantity: Quantity) -> float:
    label = table.columns[quantity.name].label
    advice = table.how_to_map(quantity.heading(), label)
    table.source.note(f"{label!r} was not read, as its unit is not clear. To use it, {advice}, with the right unit.")
    return np.nan
