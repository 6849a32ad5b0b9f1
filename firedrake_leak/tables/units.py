"""Units, and the many ways in which they are spelt."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Unit:
    """A unit: its name in our column names, its other spellings, and the way to the unit that the records use."""

    name: str
    spellings: str = ""
    scale: float = 1.0
    offset: float = 0.0

    def convert(self, values: Any) -> Any:
        """Values in the records' unit."""
        return values * self.scale + self.offset

    @property
    def keys(self) -> list[str]:
        """Every spelling, as `squash` leaves it."""
        return [squash(self.name), *self.spellings.split()]


Units = tuple[Unit, ...]

METRE = Unit("m", "metre metres meter meters")
FOOT = Unit("ft", "foot feet usft ftus", 0.3048)
PPM = Unit("ppm", "ppmv umolmol umolmol1 partspermillion")
PPM_METRE = Unit("ppm_m", "ppmvm ppmxm ppmmeter ppmmetre")  # the reader divides these by the beam's length
UTC = Unit("utc", "gmt z")

LENGTH = (METRE, FOOT)
ANGLE = (
    Unit("deg", "degree degrees degn degt degtrue degreestrue degfromn degfromnorth degreesfromnorth"),
    Unit("rad", "radian radians", 57.29577951308232),
)
DEGREES = (Unit("deg", "degree degrees dd"),)
TIME = (
    Unit("s", "sec secs seconds"),
    Unit("ms", "msec milliseconds", 1e-3),
    Unit("min", "minutes", 60),
    Unit("h", "hours", 3600),
    UTC,
)
CONCENTRATION = (PPM, Unit("ppb", "ppbv nmolmol nmolmol1 partsperbillion", 1e-3), PPM_METRE)
SPEED = (
    Unit("m_s", "ms1 m1s1 mps msec mpers meterssecond metressecond meterspersecond metrespersecond"),
    Unit("km_h", "kmh1 kph kmph kmhr kilometershour", 1 / 3.6),
    Unit("knots", "knot kn kt kts", 1852 / 3600),
    Unit("mph", "mileshour milesperhour", 0.44704),
    Unit("cm_s", "cms1", 0.01),
)
TEMPERATURE = (
    Unit("K", "kelvin degk"),
    Unit("C", "degc oc celsius degreesc degreec degcelsius degreescelsius", 1, 273.15),
    Unit("F", "degf fahrenheit degreesf", 5 / 9, 273.15 - 32 * 5 / 9),
)
PRESSURE = (
    Unit("Pa", "pascal pascals"),
    Unit("hPa", "mbar mb millibar millibars", 100),
    Unit("kPa", "", 1000),
    Unit("bar", "", 1e5),
    Unit("mmHg", "torr", 133.322),
    Unit("inHg", "", 3386.39),
)
SYMBOLS = str.maketrans({"°": "deg", "%": "percent", "μ": "u", "σ": "sigma", "θ": "theta"})


def words(label: str) -> list[str]:
    """The runs of letters and digits in a label, in lower case."""
    label = unicodedata.normalize("NFKC", label).casefold().translate(SYMBOLS)
    return re.findall(r"[^\W_]+", re.sub(r"^([ut])_?[*∗]", r"\1star", label))  # u* is not u


def squash(label: str) -> str:
    """A label without case, spaces or punctuation: ``East (m/s)`` and ``east_m_s`` both give ``eastms``."""
    return "".join(words(label))


def unit_named(label: str, units: Units) -> Unit | None:
    """The unit that the whole label spells, if any."""
    key = squash(label)
    return next((unit for unit in units if key in unit.keys), None)


def unit_ending(label: str, units: Units) -> Unit | None:
    """The unit that the label's last words spell, if any."""
    parts = words(label)
    return next(filter(None, (unit_named("".join(parts[start:]), units) for start in range(len(parts)))), None)
