"""A field survey's readings as path-averaged ppm, without the values that no air could have."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from .columns import Quantity
from .gases import Gas
from .readings import open_readings, usable
from .records import Array
from .source import Source
from .tables import Table
from .times import DATE, TIME, Times, read_times
from .units import CONCENTRATION, PPM, PPM_METRE, Unit, squash, unit_named

PURE_GAS = 1e6  # ppm
FILL_VALUES = (9999.0, 9999.9, 9999.99, -999.0, -999.9, -999.99, -7999.0, -6999.0)
QUIET = 0.2  # the quantile that stands for the background: below most plumes, above most faults
NOISE_WIDTHS = 10  # so far below the background, a value is no longer noise
# How many times the gas in clean air a background may hold before the unit is doubted, or is surely wrong.
HIGH_BACKGROUND, ABSURD_BACKGROUND = 5, 300


def read_concentrations(
    source: Source, formula: str, gas: Gas, names: Sequence[str], lengths: Array
) -> tuple[pd.DataFrame, Times]:
    """One file's readings, with the columns ``time``, ``beam`` and ``ppm``; and its clock."""
    stem = squash(formula)
    aliases = f"{stem} {squash(gas.name)} _ {stem}concentration {stem}conc {stem}dry conc value reading"
    table, blocks = open_readings(source, [TIME, DATE], Quantity("concentration", aliases, CONCENTRATION), names)
    values = [table.numbers(block.column, FILL_VALUES) for block in blocks]
    times = read_times(table, np.where(np.isnan(values), -1, [block.beam for block in blocks]).T)
    setting = _unit_setting(source)
    stated = {table.columns[block.column].unit for block in blocks}
    if None in stated and not setting and stated - {None, PPM}:
        raise ValueError(f"{table.header_place}: only some beams state a unit; state it for all, or set `unit`")
    frames = []
    for (column, beam), value in zip(blocks, values, strict=True):
        unit = table.unit(column, setting or PPM)
        if setting and unit != setting:
            raise source.settings.error("unit", f"is {setting.name}, but {source.path.name} says {unit.name}")
        ppm = unit.convert(value)
        if unit is PPM_METRE:
            ppm /= _path_lengths(table, beam, names, lengths)
        frames.append(usable(table, times.seconds, beam, ppm))
    readings = pd.concat(frames, ignore_index=True).rename(columns={"value": "ppm"})
    if None in stated and not setting:
        source.note("the readings state no unit, and were taken as ppm.")
    if gas.clean_air and readings["ppm"].any():
        insisted = bool(setting) or all(table.columns[block.column].mapped for block in blocks)
        _check_background(readings["ppm"], source, gas, stated=None not in stated, insisted=insisted)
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


def _check_background(ppm: pd.Series, source: Source, gas: Gas, *, stated: bool, insisted: bool) -> None:
    """Compare the background with clean air, which shows up a wrong unit."""
    background = ppm[ppm != 0].quantile(QUIET)
    ratio = background / gas.clean_air
    finding = f"the background reads {background:.3g} ppm, though clean air holds about {gas.clean_air:g} of {gas.name}"
    ppm_taken_for_ppb = 0.5e-3 < ratio < 2e-3 and ppm.quantile(QUIET / 4) > background / 2
    if not insisted and (ppm_taken_for_ppb or ratio > (ABSURD_BACKGROUND if stated else HIGH_BACKGROUND)):
        raise ValueError(
            f"{source.path}: {finding}; correct the column's heading, or confirm the unit with "
            'unit = "ppm", "ppb" or "ppm_m" under [readings] in survey.toml'
        )
    if ratio > HIGH_BACKGROUND:
        source.note(f"{finding}. Check the unit and the gas.")
    elif ratio < 0.5:
        source.note(f"{finding}. That is right only if the background was subtracted; if not, check the unit and gas.")
