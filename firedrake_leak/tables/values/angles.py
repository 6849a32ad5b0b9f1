"""Angles that are not plain numbers: points of the compass, and degrees with minutes or a hemisphere."""

import math
import re

POINTS = "n nne ne ene e ese se sse s ssw sw wsw w wnw nw nnw"
BEARINGS = {point: 22.5 * number for number, point in enumerate(POINTS.split())}
NO_BEARING = ("calm", "vrb", "var", "variable")
SEXAGESIMAL = re.compile(
    r"""(?x) (?P<before>[nsew])? \ ? (?P<sign>[-+])? (?P<degrees>\d+(?:\.\d+)?)
    (?: (?: \ ?(?:[-°o:d]|deg)\ ? | \ ) (?: (?P<minutes>\d\d?(?:\.\d+)?)
        (?: (?: \ ?[-'′’:m]\ ? | \ ) (?: (?P<seconds>\d\d?(?:\.\d+)?) \ ?(?:["”]|['′’]{2}|s(?=.))? )? )? )? )?
    \ ? (?P<after>[nsew])?"""
)


def compass_point(cell: str) -> float | None:
    """The bearing of ``wsw`` or ``west-southwest`` in degrees; NaN for a calm; None for any other text."""
    if cell in NO_BEARING:
        return math.nan
    return BEARINGS.get(re.sub("[-. ]", "", _initials(cell)))


def coordinate(cell: str, hemispheres: str) -> float | None:
    """The signed degrees of ``31°30'01.8"n``, ``103.2 w`` or a receiver's ``3130.03n``; None for any other text.

    ``hemispheres`` are the letters of the positive and the negative side.
    """
    if not (parts := SEXAGESIMAL.fullmatch(_initials(cell).replace(",", "."))):
        return None
    side = (parts["before"] or "") + (parts["after"] or "")
    given = [part for part in parts.group("degrees", "minutes", "seconds") if part]
    if side and len(given) == 1 and (packed := re.fullmatch(r"(\d{2,3})(\d\d)?(\d\d\.\d+)", given[0])):
        given = list(filter(None, packed.groups()))
    if side not in ("", *hemispheres) or (parts["sign"] == "-" and side == hemispheres[0]):
        return None
    if any("." in part for part in given[:-1]) or any(float(part) >= 60 for part in given[1:]):
        return None
    degrees = sum(float(part) / 60**place for place, part in enumerate(given))
    return -degrees if parts["sign"] == "-" or side == hemispheres[1] else degrees


def _initials(cell: str) -> str:
    return re.sub(r"(?<=[ns])(?:or|ou)th|(?<=[ew])[ae]st", "", cell)
