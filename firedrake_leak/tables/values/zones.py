"""Time zones, as files and people name them."""

import datetime
import re
from zoneinfo import ZoneInfo

# Hours ahead of UTC. Some letters stand for several zones.
ABBREVIATIONS: dict[str, tuple[float, ...]] = {
    "WET": (0,),
    "WEST": (1,),
    "BST": (1, 6),
    "CET": (1,),
    "CEST": (2,),
    "MEZ": (1,),
    "MESZ": (2,),
    "EET": (2,),
    "EEST": (3,),
    "MSK": (3,),
    "SAST": (2,),
    "GST": (4, -2),
    "IST": (5.5, 2, 1),
    "SGT": (8,),
    "HKT": (8,),
    "JST": (9,),
    "KST": (9,),
    "AWST": (8,),
    "ACST": (9.5,),
    "ACDT": (10.5,),
    "AEST": (10,),
    "AEDT": (11,),
    "NZST": (12,),
    "NZDT": (13,),
    "HST": (-10,),
    "AKST": (-9,),
    "AKDT": (-8,),
    "PST": (-8,),
    "PDT": (-7,),
    "MST": (-7,),
    "MDT": (-6,),
    "CST": (-6, 8),
    "CDT": (-5,),
    "EST": (-5,),
    "EDT": (-4,),
    "AST": (-4, 3),
    "ADT": (-3,),
    "NST": (-3.5,),
    "NDT": (-2.5,),
    "BRT": (-3,),
}
OFFSET = re.compile(r"(?i)(?:UTC|GMT)? ?([-+]) ?(\d\d?)(?::?([0-5]\d)|[.,](\d+))?(?: ?h(?:ours|rs?)?)?")
REGIONS = "Africa|America|Antarctica|Arctic|Asia|Atlantic|Australia|Europe|Indian|Pacific|Etc|US|Canada"
# A zone among other words. An offset with no colon counts only in brackets.
IN_TEXT = re.compile(
    rf"(?<![A-Za-z])(?:(?:{REGIONS})/[-+/\w]+|(?i:UTC|GMT)(?: ?[-+] ?\d[\d:.]*(?:h|hrs?)?)?|{'|'.join(ABBREVIATIONS)})"
    r"(?![A-Za-z])|(?<=[(\[ ])(?:[-+]\d\d:\d\d(?![:\d])|(?:[-+]\d{4}|Z)(?=[)\]]))"
)
# Letters that end a time's heading in any case, as in "time_cest".
AFTER_TIME = re.compile(rf"(?i)(?:time|stamp|date|hour)[ _.(\[]*({'|'.join(ABBREVIATIONS)})(?![a-z])")


def fixed(hours: float) -> datetime.tzinfo:
    """The zone that is always so far ahead of UTC."""
    return datetime.timezone(datetime.timedelta(hours=hours))


def zone_named(name: str) -> datetime.tzinfo | None:
    """The zone of "UTC", of an offset, or of a name such as "Europe/London"; None for any other text."""
    if name.upper() in ("UTC", "GMT", "Z"):
        return datetime.UTC
    try:
        if offset := OFFSET.fullmatch(name):
            hours = float(f"{offset[2]}.{offset[4] or 0}") + int(offset[3] or 0) / 60
            return fixed(hours if offset[1] == "+" else -hours)
        return ZoneInfo(name) if name else None
    except KeyError, ValueError, OSError:
        return None


def with_capitals(heading: str) -> str:
    """A heading whose zone is in capitals, and stands apart."""
    return AFTER_TIME.sub(lambda found: f"{found[0][: -len(found[1])]} {found[1].upper()}", heading)


def zones_in(text: str) -> list[str]:
    """The names of zones in a heading or a remark. Beside an offset or a place, mere letters add nothing."""
    names = list(dict.fromkeys(IN_TEXT.findall(text.replace("−", "-"))))
    places = [name for name in names if "/" in name]
    return places or [name for name in names if not name.isalpha()] or names
