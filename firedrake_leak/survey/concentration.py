"""A field survey's readings as path-averaged ppm, without the values that no air could have."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd

from ..arrays import Array
from ..tables.columns import Quantity
from ..tables.log import Mask
from ..tables.source import Source
from ..tables.table import LOGGER_FILLS, Table
from ..tables.times import DATE, TIME, Times, read_times
from ..tables.units import CONCENTRATION, PPM, PPM_METRE, Unit, squash, unit_named
from .gases import GASES, Gas, formula_of
from .readings import blocks_of, open_readings, usable

PURE_GAS = 1e6  # ppm
FILL_VALUES = (9999.0, 9999.9, 9999.99, 99999.0, 999999.0, *LOGGER_FILLS)
UNIT = Quantity("unit", "units", is_text=True)
SPECIES = Quantity("species", "gas", is_text=True)
SET_UNIT = 'set unit = "ppm", "ppb" or "ppm_m" under [readings] in survey.toml'
QUIET = 0.2  # the quantile that stands for the background: below most plumes, above most faults
NOISE_WIDTHS = 10  # so far below the background, a value is no longer noise
# How many times the gas in clean air a background may hold before the unit is doubted, or is surely wrong.
HIGH_BACKGROUND, ABSURD_BACKGROUND = 5, 300
DOUBLED_BACKGROUND = 1.9  # as when ppm·m count the way to the mirror and back


def read_concentrations(
    source: Source, formula: str, gas: Gas, names: Sequence[str], lengths: Array
) -> tuple[pd.DataFrame, Times]:
    """One file's readings, with the columns ``time``, ``beam`` and ``ppm``; and its clock."""
    concentration = _concentration(formula, gas)
    table = open_readings(source, [TIME, DATE], concentration, names, [UNIT, SPECIES])
    _keep_one_gas(table, formula)
    blocks = blocks_of(table, concentration, names)
    values = [table.numbers(block.column, FILL_VALUES) for block in blocks]
    times = read_times(table, np.where(np.isnan(values), -1, [block.beam for block in blocks]).T)
    setting, frames, stated = _unit_setting(source), [], set()
    for (column, beam), value in zip(blocks, values, strict=True):
        for rows, unit in _stated_units(table, column, setting):
            stated.add(unit)
            ppm = (unit or PPM).convert(value)
            if unit is PPM_METRE:
                ppm /= _path_lengths(table, np.where(rows & ~np.isnan(value), beam, -1), names, lengths)
            frames.append(usable(table, times.seconds[rows], beam[rows], ppm[rows]))
    readings = pd.concat(frames, ignore_index=True).rename(columns={"value": "ppm"})
    if None in stated:
        if stated - {None, PPM}:
            raise ValueError(f"{table.header_place}: only some beams state a unit; state it for all, or {SET_UNIT}")
        if not gas.clean_air:  # then the background cannot confirm it
            raise ValueError(f"{table.header_place}: the readings state no unit; put it in the heading, or {SET_UNIT}")
        source.note("the readings state no unit, and were taken as ppm.")
    if gas.clean_air and readings["ppm"].any():
        insisted = bool(setting) or all(table.columns[block.column].mapped for block in blocks)
        _check_background(readings["ppm"], source, gas, stated, insisted=insisted)
    return readings[source.log.leave_out("impossible readings", impossible(readings, gas))], times


def impossible(readings: pd.DataFrame, gas: Gas) -> np.ndarray:
    """Which readings lie above pure gas, or far below the background. Leaks only add, so high values all stay."""
    ppm = readings["ppm"]
    holds_background = ppm[ppm != 0].quantile(QUIET) > gas.clean_air / 2 > 0
    beams = readings.sort_values("time").groupby("beam")["ppm"]
    floors = beams.agg(partial(_floor_in_air, gas=gas) if holds_background else _floor_about_zero)
    return ((ppm > PURE_GAS) | (ppm < readings["beam"].map(floors))).to_numpy()


def _floor_in_air(ppm: pd.Series, gas: Gas) -> float:
    """Half of what clean air holds, or less for a noisy instrument, but above the zero that a blocked beam gives."""
    live = ppm[ppm != 0]
    noise = live[live <= live.median()].diff().abs().median()
    floor = np.fmin(live.quantile(QUIET) - NOISE_WIDTHS * noise, gas.clean_air / 2)
    return max(float(floor), sys.float_info.min)


def _floor_about_zero(ppm: pd.Series) -> float:
    """With no background, noise and drift make some readings negative: the floor lies well below their spread."""
    lowest, median = ppm.quantile([QUIET / 4, 0.5])
    return min(lowest, 0.0) - NOISE_WIDTHS * (median - lowest)


def _concentration(formula: str, gas: Gas) -> Quantity:
    stem = squash(formula)
    aliases = f"{stem} {squash(gas.name)} _ {stem}concentration {stem}conc {stem}dry conc pathaverage value reading"
    usual = (gas.clean_air / 2, ABSURD_BACKGROUND * gas.clean_air) if gas.clean_air else None
    return Quantity("concentration", aliases, CONCENTRATION, usual=usual)


def _keep_one_gas(table: Table, formula: str) -> None:
    """Where a column names each row's gas, drop the rows of other gases."""
    if SPECIES.name not in table:
        return
    labels = table.raw(SPECIES.name).fillna("")
    gases = labels.map({label: squash(formula_of(label)) for label in labels.unique()})
    if (gases == squash(formula)).any():
        others = ~gases.isin(["", squash(formula)]).to_numpy()
        table.cells = table.cells[table.source.log.leave_out("readings of another gas", others)]
    elif (others := gases.isin(map(squash, GASES)).to_numpy()).any():
        raise table.error(others, f"this is a reading of {labels[others].iloc[0]}, and none is of {formula}")


def _stated_units(table: Table, column: str, setting: Unit | None) -> Iterator[tuple[Mask, Unit | None]]:
    """Rows of a column, and the unit on which its heading, a column of units and ``survey.toml`` agree, if any."""
    common = table.unit(column) if table.columns[column].unit else setting
    if setting and common and common != setting:
        raise table.source.settings.error("unit", f"is {setting.name}, but {table.source.path.name} says {common.name}")
    labels = table.raw(UNIT.name).fillna("").to_numpy() if UNIT.name in table else np.full(len(table), "")
    named = {label: unit_named(label, CONCENTRATION) for label in pd.unique(labels)}
    for label, unit in named.items():
        rows = labels == label
        if unit and common and unit != common:
            raise table.error(rows, f"the unit is given both as {unit.name} and as {common.name}")
        if label and not unit and not common:
            raise table.error(rows, f"{label[:40]!r} is not a known unit; convert the readings to ppm, ppb or ppm_m")
        yield rows, unit or common


def _unit_setting(source: Source) -> Unit | None:
    name = source.settings.text("unit", "")
    unit = unit_named(name, CONCENTRATION)
    if name and not unit:
        raise source.settings.error("unit", f"cannot be {name!r}; give {', '.join(u.name for u in CONCENTRATION)}")
    return unit


def _path_lengths(table: Table, beam: np.ndarray, names: Sequence[str], lengths: Array) -> Array:
    paths = np.where(beam < 0, np.nan, lengths[beam])
    if (point := paths == 0).any():
        raise table.error(point, f"{names[beam[point][0]]!r} is a point sensor, so it cannot read ppm·m; give it ppm")
    table.source.note("ppm·m were divided by each beam's length, one way.")
    return paths


def _check_background(ppm: pd.Series, source: Source, gas: Gas, stated: set[Unit | None], *, insisted: bool) -> None:
    """Compare the background with clean air, which shows up a wrong unit."""
    background = ppm[ppm != 0].quantile(QUIET)
    ratio = background / gas.clean_air
    finding = f"the background reads {background:.3g} ppm, though clean air holds about {gas.clean_air:g} of {gas.name}"
    ppm_taken_for_ppb = 0.5e-3 < ratio < 2e-3 and ppm.quantile(QUIET / 4) > background / 2
    if not insisted and (ppm_taken_for_ppb or ratio > (HIGH_BACKGROUND if None in stated else ABSURD_BACKGROUND)):
        raise ValueError(f"{source.path}: {finding}; correct the column's heading, or {SET_UNIT}")
    if ratio > HIGH_BACKGROUND:
        source.note(f"{finding}. Check the unit and the gas.")
    elif ratio > DOUBLED_BACKGROUND and PPM_METRE in stated:
        source.note(f"{finding}. If the instrument counts the way to the mirror and back, halve its readings.")
    elif ratio < 0.5:
        source.note(f"{finding}. That is right only if the background was subtracted; if not, check the unit and gas.")
