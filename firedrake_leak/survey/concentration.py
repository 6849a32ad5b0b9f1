"""A field survey's readings as path-averaged ppm, without the values that no air could have."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd

from ..arrays import Array
from ..tables.cells.store import Words, sample_of
from ..tables.header.columns import Quantity
from ..tables.log import Log, Mask
from ..tables.repeats import merge_repeats, rows_of, take_columns
from ..tables.source import Source
from ..tables.table import Table
from ..tables.times import TIME_QUANTITIES, Part, read_times
from ..tables.values.numbers import LOGGER_FILLS, lone_full_scale
from ..tables.values.units import Unit, Units, is_some_unit, squash, unit_named
from .bounds import AT_MOST, mark_bounds, stated_range
from .gases import GASES, Gas, counted_element, formula_of, gases_in, molar_volume
from .instruments import Instruments
from .passed_over import check_passed_over, of_readings
from .readings import READINGS_KEYS, Layout, layout_of, open_readings, usable, values_of
from .records import STANDARD_PRESSURE, STANDARD_TEMPERATURE

CONCENTRATION_KEYS = (*READINGS_KEYS, "unit", "range")
PPM = Unit("ppm", "ppmv umolmol umolmol1 umol1mol1 ull partspermillion ppmdry")
FRACTIONS = (
    PPM,
    Unit("ppb", "ppbv nmolmol nmolmol1 nmol1mol1 nll partsperbillion ppbdry", 1e-3),
    Unit("ppm_m", "ppmvm ppmxm ppmmeter ppmmetre"),
    Unit("ppb_m", "ppbvm", 1e-3, last_resort=True),
    Unit("mmol_mol", "mmolmol1 mmol1mol1", 1e3, last_resort=True),
    Unit("vol_percent", "percentvol percentvv", 1e4, last_resort=True),
    Unit("mol_mol", "molmol1", 1e6, last_resort=True),
)
PATH_INTEGRALS = ("ppm_m", "ppb_m")  # these are divided by the beam's length
PREFIXES = {"m": 1e-3, "u": 1e-6, "n": 1e-9, "": 1.0, "k": 1e3}
STANDARD_VOLUME = float(molar_volume(STANDARD_TEMPERATURE, STANDARD_PRESSURE))
FAR_APART = 5.0  # a value of all nines is a mark if it is so many times as large as any other
LIKELY_PLUME = 100.0  # but 99 or 99.9 may well be measured
PURE_GAS = 1e6  # ppm
FILL_VALUES = (9999.0, 9999.9, 9999.99, 99999.0, 999999.0, *LOGGER_FILLS)
UNIT = Quantity("unit", "units", is_text=True)
SPECIES = Quantity(
    "species", "gas compound analyte parameter variable pollutant substance field quantity metric", is_text=True
)
GAS_LINE = re.compile(
    r"(?i)\W*(?:target |measured )?(?:gas|species|analyte|compound)(?: type)?\W+\w+(?: dioxide| oxide)?\W*$"
)
SET_UNIT = 'set unit = "ppm", "ppb" or "ppm_m" under [readings] in survey.toml'
QUIET = 0.2  # the quantile that stands for the background: below most plumes, above most faults
NOISE_WIDTHS = 10  # so far below the background, a value is no longer noise
# How many times the gas in clean air a background may hold before the unit is doubted, or is surely wrong.
HIGH_BACKGROUND, ABSURD_BACKGROUND = 5, 300
DOUBLED_BACKGROUND = 1.9  # as when ppm·m count the way to the mirror and back


def read_concentrations(source: Source, formula: str, gas: Gas, instruments: Instruments) -> Part:
    """One file's readings, with the columns ``time``, ``beam`` and ``ppm``; and its clock.

    There is a column ``bound`` if some readings are past the instrument's range. Densities are turned into ppm of
    standard air, and marked in a column ``is_density``, for `into_the_air` and `take_density_beams`.
    """
    concentration = _concentration(formula, gas)
    names, position = instruments.expected(source)
    table = open_readings(source, TIME_QUANTITIES, concentration, names, [UNIT, SPECIES, *position])
    _keep_one_gas(table, formula)
    names, lengths = instruments.enrol(table)
    layout = layout_of(table, concentration, names)
    _check_gas(table, layout, formula)
    values = _values(table, layout)
    bound = mark_bounds(table, layout.columns, values)
    seconds, times = read_times(table, np.where(np.isnan(values), -1, layout.beam))
    setting = _unit_setting(source, concentration.units)
    stated, is_density = _to_ppm(table, layout, values, setting, names, lengths)
    _to_mass_of_gas(table, layout, values, is_density, formula)
    if None in stated:
        if stated - {None, PPM.name}:
            raise ValueError(f"{table.header.place}: only some beams state a unit; state it for all, or {SET_UNIT}")
        if not gas.clean_air:  # then the background cannot confirm it
            raise ValueError(f"{table.header.place}: the readings state no unit; put it in the heading, or {SET_UNIT}")
        source.note("the readings state no unit, and were taken as ppm.")
    insisted = bool(setting) or all(table.columns[column].mapped for column in layout.columns)
    instruments.follow(table, layout.beam, seconds, times)
    check_passed_over(table, of_readings(formula, gas.name))
    table.report()
    optional = {name: cells for name, cells in {"is_density": is_density, "bound": bound}.items() if cells.any()}
    readings = usable(table, seconds, beam=layout.beam, value=values, **optional)
    del table, layout, seconds, values, is_density, bound, optional
    readings.columns = readings.columns.str.replace("value", "ppm")
    if gas.clean_air and (measured := _showing_the_background(readings)).any():
        _check_background(measured, source, gas, stated, insisted=insisted)
    possible = source.log.leave_out("impossible readings", impossible(readings, gas))
    return rows_of(take_columns(readings), possible), times


def merge_readings(frames: Sequence[pd.DataFrame], log: Log) -> pd.DataFrame:
    """All files' readings, with one row for each time and beam. The frames are used up.

    A mean of repeats is a lower bound if any of them is one, and an upper bound only if all of them are.
    """
    if any("bound" in frame for frame in frames):
        for frame in (frame for frame in frames if "bound" not in frame):
            frame["bound"] = np.int8(0)
    readings = merge_repeats(frames, ["time", "beam"], "readings", log, largest=["bound"])
    if "bound" in readings and not readings["bound"].any():
        del readings["bound"]
    return readings


def into_the_air(readings: pd.DataFrame, wind: pd.DataFrame, source: Source) -> None:
    """Correct the ppm of densities from standard air to the air of the wind's record."""
    if "is_density" in readings:
        readings["ppm"] *= np.where(readings["is_density"], expansion(readings["time"].to_numpy(), wind), 1.0)
        source.note("amounts per m³ were turned into ppm at the air's own temperature and pressure.")


def expansion(times: Array, wind: pd.DataFrame) -> Array:
    """The volume of the air at these times, over its volume in the standard state."""
    air = (np.interp(times, wind["time"], wind[name]) for name in ("temperature", "pressure"))
    return molar_volume(*air) / STANDARD_VOLUME


def take_density_beams(readings: pd.DataFrame) -> tuple[int, ...]:
    """Remove the column ``is_density`` of merged readings, and return the beams whose last reading it marks."""
    if "is_density" not in readings:
        return ()
    last = readings.pop("is_density").fillna(0.0).groupby(readings["beam"]).last()
    return tuple(map(int, last.index[last > 0]))


def impossible(readings: pd.DataFrame, gas: Gas) -> Mask:
    """Which readings lie above pure gas, or far below the background. Leaks only add, so high values all stay."""
    time, beam, ppm = (readings[name].to_numpy() for name in ("time", "beam", "ppm"))
    in_air = _background(ppm) > gas.clean_air / 2 > 0
    wrong = (ppm > PURE_GAS) | ((ppm <= 0) & in_air)
    # No floor lies above half of clean air, or with no background above zero, so most beams need none.
    low = np.flatnonzero(~wrong & (ppm < (gas.clean_air / 2 if in_air else 0)))
    rows = np.flatnonzero(np.isin(beam, np.unique(beam[low])))
    rows = rows[np.lexsort((time[rows], beam[rows]))]
    for own in np.split(rows, np.flatnonzero(np.diff(beam[rows])) + 1) if len(rows) else ():
        wrong[own] |= ppm[own] < (_floor_in_air(ppm[own], gas) if in_air else _floor_about_zero(ppm[own]))
    return wrong


def _values(table: Table, layout: Layout) -> Array:
    """The readings in the file's unit, (rows, columns), without the numbers that loggers use to mark a missing one."""
    source, top = table.source, stated_range(table.source)[1]
    values = values_of(table, layout, [mark for mark in FILL_VALUES if mark != top])
    for mark in (mark for mark in lone_full_scale(values, FAR_APART) if mark != top):
        if 0 < mark < LIKELY_PLUME:
            source.note(f"{mark:g} is far above every other reading. If it is a mark, list it under `missing`.")
            continue
        advice = f" If it is the top of the range, {source.advice(f'range = {{ max = {mark:g} }}')}." * bool(mark > 0)
        source.note(f"{mark:g} is far from every other reading, and was taken to mark a missing one.{advice}")
        values[values == mark] = np.nan
    return values


def _showing_the_background(readings: pd.DataFrame) -> Array:
    """The ppm that are no bounds; or none at all, if the background itself lies below the limit of detection."""
    ppm = readings["ppm"].to_numpy()
    if "bound" not in readings:
        return ppm
    bound = readings["bound"].to_numpy()
    return ppm[:0] if np.mean(bound == AT_MOST) > QUIET else ppm[bound == 0]


def _quantile(values: Array, share: float) -> float:
    """As NumPy's, at a tenth of its cost for a few values; NaN for none. The values are reordered."""
    if not len(values):
        return np.nan
    below, rest = divmod(share * (len(values) - 1), 1)
    neighbours = [int(below), min(int(below) + 1, len(values) - 1)]
    values.partition(neighbours)
    return float(values[neighbours] @ [1 - rest, rest])


def _background(ppm: Array) -> float:
    """What is read between plumes, but for the zeros of blocked beams, and a mark such as -1 in place of those."""
    ppm = sample_of(ppm)
    negative = ppm[ppm < 0]
    has_mark = negative.size and np.ptp(negative) == 0 and negative[0] % 1 == 0 and (ppm > 0).any()
    return _quantile(ppm[ppm > 0 if has_mark else ppm != 0], QUIET)


def _floor_in_air(ppm: Array, gas: Gas) -> float:
    """Half of what clean air holds, or less for a noisy instrument."""
    live = ppm[ppm != 0]
    noise = _quantile(np.abs(np.diff(live[live <= _quantile(live.copy(), 0.5)])), 0.5)
    return float(np.fmin(_quantile(live, QUIET) - NOISE_WIDTHS * noise, gas.clean_air / 2))


def _floor_about_zero(ppm: Array) -> float:
    """With no background, noise and drift make some readings negative: the floor lies well below their spread."""
    lowest, median = _quantile(ppm, QUIET / 4), _quantile(ppm, 0.5)
    return min(lowest, 0.0) - NOISE_WIDTHS * (median - lowest)


def _concentration(formula: str, gas: Gas) -> Quantity:
    stem = squash(formula)
    aliases = f"{stem} {squash(gas.name)} _ {stem}concentration {stem}conc {stem}dry conc pathaverage value reading"
    aliases += f" {stem}molefraction {stem}mixingratio {stem}wet {stem}d x{stem} {squash(gas.name)}concentration"
    usual = (gas.clean_air / 2, ABSURD_BACKGROUND * gas.clean_air) if gas.clean_air else None
    densities = (  # ppm = 10⁶ n R T / p, for n moles in a m³
        Unit(f"{prefix}{amount}_m3", f"{prefix}{amount}1m3", 1e6 * size * moles * STANDARD_VOLUME, last_resort=True)
        for amount, moles in (("g", 1e-3 / gas.molar_mass), ("mol", 1.0))
        for prefix, size in PREFIXES.items()
    )
    return Quantity("concentration", aliases, (*FRACTIONS, *densities), usual=usual, by_unit=True, may_be_bound=True)


def _keep_one_gas(table: Table, formula: str) -> None:
    """Where a column names each row's gas, drop the rows of other gases."""
    if SPECIES.name not in table:
        return
    codes, labels = table.words(SPECIES.name)
    gases = {code: squash(formula_of(label)) for code, label in labels.items()}
    if squash(formula) not in gases.values():  # labels such as "ch4_ppm"
        gases |= {code: squash(formula) for code, label in labels.items() if gases_in(label) == {formula}}
    if squash(formula) in gases.values():
        others = np.isin(codes, [code for code, gas in gases.items() if gas not in ("", squash(formula))])
        del codes
        table.keep(table.source.log.leave_out("readings of another gas", others))
        return
    for code in (code for code, gas in gases.items() if gas in map(squash, GASES)):
        raise table.error(codes == code, f"this is a reading of {labels[code]}, and none is of {formula}")
    table.explain(SPECIES.name, None)
    position = table.columns[SPECIES.name].position
    table.quality.watch_owner(position, cast(Words, table.cells.pop(SPECIES.name)))


def _check_gas(table: Table, layout: Layout, formula: str) -> None:
    """Refuse readings that the file says are of another gas. H2, O2 and O3 might as well be the names of sensors."""
    is_named = SPECIES.name in table.cells or any(formula in gases_in(table.columns[n].label) for n in layout.columns)
    for line in filter(GAS_LINE.match, map(" ".join, table.header.preamble)):
        if formula in GASES and not is_named and (gases := gases_in(line)) and formula not in gases:
            raise ValueError(f"{table.source.path}: it says {line[:60]!r}, but the survey's gas is {formula}")
    for column in (table.columns[name] for name in layout.columns if table.columns[name].mapped):
        gases = gases_in(column.label) - {"H2", "O2", "O3", *gases_in(column.quantity.name)}
        if formula in GASES and gases and formula not in gases_in(column.label):
            raise ValueError(
                f"{table.header.place}: the column {column.label!r} is of {min(gases)}, but the survey's gas is "
                f"{formula}; correct `gas` or `columns` in survey.toml"
            )


def _to_ppm(
    table: Table, layout: Layout, values: Array, setting: Unit | None, names: Sequence[str], lengths: Array
) -> tuple[set[str | None], Mask]:
    """Convert the values in place. Returns the names of the units that were stated, and which values are densities."""
    stated, is_density = set[str | None](), np.zeros(values.shape, dtype=bool)
    for cells, unit in _stated_units(table, layout, setting):
        stated.add(unit.name if unit else None)
        np.multiply(values, unit.convert(1.0) if unit else 1.0, out=values, where=cells)
        is_density |= cells & bool(unit and unit.name.endswith("_m3"))
        if unit and unit.name in PATH_INTEGRALS:
            cells = cells & ~np.isnan(values) & (layout.beam >= 0)
            if (point := cells & (lengths == 0)[layout.beam]).any():
                problem = f"{names[layout.beam[point][0]]!r} is a point sensor, so it cannot read ppm·m; give it ppm"
                raise table.error(point.any(axis=1), problem)
            np.divide(values, lengths[layout.beam], out=values, where=cells)
            table.source.note("ppm·m were divided by each beam's length, one way.")
    return stated, is_density


def _to_mass_of_gas(table: Table, layout: Layout, values: Array, is_density: Mask, formula: str) -> None:
    """Correct, in place, the ppm of masses that count only the gas's nitrogen or carbon, as in "NH3-N (µg/m³)"."""
    for number, name in enumerate(layout.columns):
        column = table.columns[name]
        unit = column.unit or _unit_setting(table.source, column.quantity.units)
        is_mass = is_density[:, number].any() and not (unit and "mol" in unit.name)
        is_sensor_name = squash(name) in ("n", "c")  # as in "NH3_N", for the sensor in the north
        if is_mass and not is_sensor_name and (found := counted_element(table.header.says(column.position), formula)):
            element, share = found
            values[is_density[:, number], number] /= share
            table.source.note(f"{column.label!r} was read as the mass of {element} alone, {share:.1%} of the gas's.")


def _stated_units(table: Table, layout: Layout, setting: Unit | None) -> Iterator[tuple[Mask, Unit | None]]:
    """Cells, and the unit on which their heading, a column of units and ``survey.toml`` agree, if any."""
    columns: dict[Unit | None, list[int]] = {}
    for number, name in enumerate(layout.columns):
        unit = table.unit(name) if table.columns[name].unit else setting
        columns.setdefault(unit, []).append(number)
        beam = table.source.settings.get("beam", name if name in table.vocabulary.series else "")
        whose = f" of {beam}" if beam != "" else ""
        shown = unit or ("each row's unit" if UNIT.name in table else PPM)
        table.meanings[table.columns[name].position] = f"readings{whose} in {shown}"
    codes, labels = table.words(UNIT.name) if UNIT.name in table else (np.zeros(1, dtype=int), {0: ""})
    for common, numbers in columns.items():
        if setting and common and common.name != setting.name:
            problem = f"is {setting}, but {table.source.path.name} says {common}; remove the setting"
            raise table.source.settings.error("unit", problem)
        among = np.isin(np.arange(len(layout.columns)), numbers)
        for code, label in labels.items():
            rows, unit = codes == code, unit_named(label, table.columns[layout.columns[0]].quantity.units)
            if unit and common and unit != common:
                problem = f"the unit is given both as {unit} and as {common}"
            elif label and not unit and (not common or (is_some_unit(label) and not label[-1].isdigit())):
                problem = f"{label[:40]!r} is not a known unit; convert the readings to ppm, ppb or ppm_m"
            else:
                yield rows[:, None] & among, unit or common
                continue
            table.set_aside(np.broadcast_to(rows, len(table)), problem)
            yield rows[:, None] & among, replace(PPM, scale=np.nan)  # which makes these readings missing


def _unit_setting(source: Source, units: Units) -> Unit | None:
    name = source.settings.text("unit", "")
    unit = unit_named(name, units)
    if name and not unit:
        raise source.settings.error("unit", f"cannot be {name!r}; give {', '.join(unit.name for unit in units)}")
    return unit


def _check_background(ppm: Array, source: Source, gas: Gas, stated: set[str | None], *, insisted: bool) -> None:
    """Compare the background with clean air, which shows up a wrong unit."""
    background = _background(ppm)
    ratio = background / gas.clean_air
    finding = f"the background reads {background:.3g} ppm, though clean air holds about {gas.clean_air:g} of {gas.name}"
    ppm_taken_for_ppb = 0.5e-3 < ratio < 2e-3 and _quantile(sample_of(ppm).copy(), QUIET / 4) > background / 2
    is_too_high = ratio > (HIGH_BACKGROUND if None in stated else ABSURD_BACKGROUND)
    # A plume may fill one short file of a long log. Only a factor of about 1000 then points to another unit.
    if is_too_high and source.log.tolerant and source.other_rows > len(ppm) and not 500 < ratio < 2000:
        is_too_high = False
    if not insisted and (ppm_taken_for_ppb or is_too_high):
        raise ValueError(f"{source.path}: {finding}; correct the column's heading, or {SET_UNIT}")
    if ratio > HIGH_BACKGROUND:
        source.note(f"{finding}. Check the unit and the gas.")
    elif ratio > DOUBLED_BACKGROUND and stated.intersection(PATH_INTEGRALS):
        source.note(f"{finding}. If the instrument counts the way to the mirror and back, halve its readings.")
    elif ratio < 0.5:
        source.note(f"{finding}. That is right only if the background was subtracted; if not, check the unit and gas.")
