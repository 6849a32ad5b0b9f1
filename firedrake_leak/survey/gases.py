"""The gases that are known by name."""

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..tables.values.numbers import plain
from ..tables.values.units import squash, words

GAS_CONSTANT = 8.314462618  # J / (mol K)


class Gas(NamedTuple):
    """A gas's common name, its molar mass in kg/mol, and roughly how many ppm of it the cleanest air holds."""

    name: str
    molar_mass: float
    clean_air: float


GASES = {
    "CH4": Gas("methane", 0.016043, 1.7),
    "CO2": Gas("carbon dioxide", 0.044009, 370.0),
    "C2H6": Gas("ethane", 0.030070, 0.0),
    "C3H8": Gas("propane", 0.044097, 0.0),
    "N2O": Gas("nitrous oxide", 0.044013, 0.31),
    "NH3": Gas("ammonia", 0.017031, 0.0),
    "H2": Gas("hydrogen", 0.002016, 0.45),
}
ELEMENTS = {"N": ("nitrogen", 0.014007), "C": ("carbon", 0.012011)}  # with their molar masses in kg/mol
MOLAR_MASS = {formula: gas.molar_mass for formula, gas in GASES.items()}
SPELLINGS = {squash(word): formula for formula, gas in GASES.items() for word in (formula, gas.name)}
SPELLINGS |= {squash(formula): formula for formula in ("H2O", "CO", "H2S", "SO2", "NO2", "NOx", "O2", "O3", "C2H2")}


def formula_of(name: str) -> str:
    """The formula of a known gas, given that or its name in any spelling. Other names stay as they are."""
    return SPELLINGS.get(squash(name), name)


def clean_air(gas: str | None) -> float:
    """The ppm of a gas in clean air, given its formula; or zero if that is not known."""
    return GASES[gas].clean_air if gas in GASES else 0.0


def gases_in(label: str) -> set[str]:
    """The formulas of the gases that a heading names, among ours and those that analysers measure beside them."""
    return {SPELLINGS[word] for word in words(label) if word in SPELLINGS}


def counted_element(label: str, formula: str) -> tuple[str, float] | None:
    """If a heading such as "NH3-N" or "mg C/m3" counts one element of the gas: its name, and its share of the mass."""
    for symbol, (name, molar_mass) in ELEMENTS.items():
        atoms = re.search(rf"{symbol}(\d?)", formula) if formula in GASES else None
        if atoms and re.search(
            rf"(?i)(?:{formula}[-_ ]?|\bas |\b[mμun]?g[ -]?)(?:{symbol}|{name})(?![a-z\d])", plain(label)
        ):
            return name, int(atoms[1] or 1) * molar_mass / MOLAR_MASS[formula]
    return None


def molar_volume(temperature: ArrayLike, pressure: ArrayLike) -> NDArray[np.float64]:
    """The m³ that a mole of air fills, by the ideal gas law: R T / p, in SI units."""
    return GAS_CONSTANT * np.asarray(temperature) / np.asarray(pressure)


def ppm_per_unit_rate(molar_mass: float, temperature: ArrayLike, pressure: ArrayLike) -> NDArray[np.float64]:
    """The ppm that 1 kg/h gives when spread into 1 m³/s: 10⁶ R T / (3600 M p), in SI units."""
    return 1e6 * GAS_CONSTANT * np.asarray(temperature) / (3600 * molar_mass * np.asarray(pressure))
