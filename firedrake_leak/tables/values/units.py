"""Units, and the many ways in which they are spelt."""

import math
import re
import unicodedata
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from ...arrays import Array


@dataclass(frozen=True)
class Unit:
    """A unit: its name in our column names, its other spellings, and the way to the unit that the records use.

    A column in a ``last_resort`` is read only if no other will do. ``multiple`` is the 0.1 of "0.1 m/s".
    """

    name: str
    spellings: str = ""
    scale: float = 1.0
    offset: float = 0.0
    last_resort: bool = False
    multiple: float = 1.0

    def __str__(self) -> str:
        return self.name if self.multiple == 1 else f"{self.multiple:g} {self.name}"

    def convert(self, values: Any) -> Any:
        """Values in the records' unit."""
        return values * (self.scale * self.multiple) + self.offset

    def convert_in_place(self, values: Array) -> Array:
        """The same, with no copy."""
        values *= self.scale * self.multiple
        values += self.offset
        return values

    @property
    def is_known(self) -> bool:
        """Whether values can be converted."""
        return not math.isnan(self.scale)

    @cached_property
    def keys(self) -> frozenset[str]:
        """Every spelling, as `squash` leaves it."""
        return frozenset([squash(self.name), *self.spellings.split()])


Units = tuple[Unit, ...]


def _per(lengths: str, times: str) -> str:
    """The spellings of a speed."""
    pairs = [(length, time) for length in lengths.split() for time in times.split()]
    return " ".join(f"{length}{time} {length}per{time} {length}{time}1" for length, time in pairs)


METRE = Unit("m", "metre metres meter meters")
FOOT = Unit("ft", "foot feet usft ftus", 0.3048)
UTC = Unit("utc", "gmt z")

LENGTH = (METRE, FOOT, Unit("cm", "", 0.01, last_resort=True))
ANGLE = (
    Unit(
        "deg", "degree degrees degs degn degt degtrue degreestrue degfromn degfromnorth degreesfromnorth ø degm degmag"
    ),
    Unit("rad", "radian radians", 57.29577951308232),
)
TIME = (
    Unit("s", "sec secs seconds"),
    Unit("ms", "msec milliseconds", 1e-3),
    Unit("min", "minutes", 60),
    Unit("h", "hours", 3600),
    Unit("days", "", 86400),
    UTC,
)
SPEED = (
    Unit("m_s", "m1s1 mps мс " + _per("m meter meters metre metres metros", "s sec second sek sekunde seg segundo")),
    Unit("km_h", "kph kmph kmu kmt кмч " + _per("km kilometers kilometres", "h hr hour std"), 1 / 3.6),
    Unit("knots", "knot kn kt kts", 1852 / 3600),
    Unit("mph", _per("mi mile miles", "h hr hour"), 0.44704),
    Unit("cm_s", _per("cm", "s sec"), 0.01),
    Unit("m_min", _per("m", "min minute"), 1 / 60, last_resort=True),
    Unit("mm_s", _per("mm", "s sec"), 0.001, last_resort=True),
    Unit("ft_s", "fps " + _per("ft feet", "s sec second"), 0.3048, last_resort=True),
    Unit("ft_min", "fpm " + _per("ft feet", "min minute"), 0.3048 / 60, last_resort=True),
)
TEMPERATURE = (
    Unit("K", "kelvin degk"),
    Unit("C", "degc oc celsius degreesc degreec degcelsius degreescelsius", 1, 273.15),
    Unit("F", "degf fahrenheit degreesf", 5 / 9, 273.15 - 32 * 5 / 9),
)
PRESSURE = (
    Unit("Pa", "pascal pascals"),
    Unit("hPa", "mbar mbars mb millibar millibars hectopascals", 100),
    Unit("kPa", "", 1000),
    Unit("bar", "", 1e5),
    Unit("mmHg", "torr", 133.322),
    Unit("inHg", "", 3386.39),
    Unit("psi", "psia", 6894.757, last_resort=True),
    Unit("atm", "", 101_325, last_resort=True),
)
MULTIPLES = {r"0?[.,]1|1/10|tenths": 0.1, r"0?[.,]01|1/100|hundredths": 0.01, r"10'?s|tens": 10.0}
# Words that are surely units, or parts of one, even if no column of ours can be in them.
UNIT_WORD = re.compile(
    r"(?:percent)?(?:[kdcmunp]?(?:gc?|m|l|mol|v|pa)|m?[as]|mi|ft|in|yd|h|hr|min|sec|day|deg[cfk]?|pph?[mbt][vwm]?"
    r"|vol|lel|uel|by|mass|weight|volts?|counts?|hz|bft|beaufort|gon|mils?|mph|knots|molec(?:ules)?|per|x|e)?\d*"
)
SYMBOLS = str.maketrans({"°": "deg", "%": "percent", "μ": "u", "σ": "sigma", "θ": "theta"})


def words(label: str) -> list[str]:
    """The runs of letters and digits in a label, in lower case."""
    label = unicodedata.normalize("NFKC", label).casefold().translate(SYMBOLS)
    return re.findall(r"[^\W_]+", re.sub(r"^([ut])_?[*∗]", r"\1star", label))  # u* is not u


def parted(label: str) -> str:
    """A label with spaces between the words that only their capitals tell apart, as in ``ErrorCode``."""
    return re.sub("(?<=[a-z])(?=[A-Z])", " ", label)


def squash(label: str) -> str:
    """A label without case, spaces or punctuation: ``East (m/s)`` and ``east_m_s`` both give ``eastms``."""
    return "".join(words(label))


def unit_named(label: str, units: Units) -> Unit | None:
    """The unit that the whole label spells, if any. It may be a multiple, such as "0.1 m/s" or "tens of degrees"."""
    key = squash(label)
    if unit := next((unit for unit in units if key in unit.keys), None):
        return unit
    for pattern, multiple in MULTIPLES.items():
        if parts := re.fullmatch(rf"(?i)\W*?(?:{pattern}) *(?:of (?:an? )?)?(\D.*)", label):
            return (unit := unit_named(parts[1], units)) and replace(unit, multiple=multiple)
    return None


def unit_ending(label: str, units: Units) -> Unit | None:
    """The unit that the label's last words spell, if any."""
    starts = [word.start() for word in re.finditer(r"(?<![^\W_])[^\W_]|[°%]", label)]
    return next(filter(None, (unit_named(label[start:], units) for start in starts)), None)


def is_some_unit(label: str) -> bool:
    """Whether a label is plainly a unit, of whatever quantity. A single letter might be anything."""
    parts = words(label)
    if re.fullmatch(r"[a-z]+/(?:s|sec|min|h|hr|hour|day|m[23]|l)", label.strip()):
        return True
    letters = sum(map(str.isalpha, "".join(parts)))
    return letters > 1 and all(map(UNIT_WORD.fullmatch, parts))


def unknown(label: str) -> Unit:
    """A unit that a file states and we cannot convert. It is refused when its column is used."""
    return Unit(label.strip(), scale=math.nan)
