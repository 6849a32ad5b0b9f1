"""Columns that were not read, and lines above the header, which would change the meaning of what was read.

None of them says enough to be acted on: an offset may already have been applied, for example. So each is named in a
note, and a warning says why it matters and what to do.
"""

import re
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from ..tables.table import Table
from ..tables.values.units import parted, words

MOST_NAMED = 6  # columns and lines in one message


class Sign(NamedTuple):
    """One way in which a table may mean something else.

    Patterns meet text as words in lower case, with single spaces between.

    Attributes
    ----------
    finding, advice
        What follows the list of columns and lines in the note; and the warning, if it is more than a remote doubt.
    heading
        Matches the whole heading of a column that was passed over. If a heading that was read matches too, the right
        column has been chosen.
    line
        Is found in a line above the header.
    harmless
        Matches a whole cell, or the end of a line, whose value changes nothing.
    must_vary
        A column counts only if its first cells differ.
    settled_by
        The table's options which show that the user has seen to the matter.
    """

    finding: str
    advice: str = ""
    heading: str = "(?!)"
    line: str = "(?!)"
    harmless: str = "(?!)"
    must_vary: bool = False
    settled_by: tuple[str, ...] = ()


CORRECTED = r"(?=.*\b(?:corr\w*|cal|calib\w*|compensated|adjusted)\b)"
TURNED_BY = ("north_offset", "u_axis", "on_board")
OFFSET = (
    r"(?:north|azimuth|dir\w*|wd|vane|alignment|mounting) (?:offset|correction)"
    r"|(?:anemometer|sonic|vane|boom) (?:orientation|azimuth|bearing)|declination|magnetic variation"
)
MAST_HEIGHT = r"(?:anemometer|wind|wind sensor|sonic|sensor|instrument|mast|measurement|measuring) height"
COORDINATE = r"(?:x|y|lat|latitude|lon|long|lng|longitude|easting|northing)"
FAR_END = r"(?:2|b|to|end|far|retro\w*|reflector|mirror|target|receiver|rx|tx|laser)"
UNIT = r"(?: m| ft| deg)?"

FACTOR = Sign(
    "may be a factor for the values, and was not applied.",
    "the values may still need the factor in {}. If so, multiply them by it.",
    heading=r"(?:scale|scaling|dilution|calibration|correction) ?factor|multiplier",
    harmless=r"1(?: 0+)?",
)
OF_WIND = (
    Sign(
        "may be the corrected wind, but other columns were read.",
        "the wind that was read may lack a correction for north or for motion, which would misplace every leak. "
        "To use {}, name them under [wind.columns] in survey.toml.",
        heading=rf"c(?:dir|speed)|tw[ds]|(?:{CORRECTED}|(?=.*\btrue\b)).*\b(?:dir\w*|wdir|wd|speed|wspd|ws)\b.*",
        settled_by=TURNED_BY,
    ),
    Sign(
        "was not read. If directions count from the anemometer's own mark and not from north, every leak is "
        "misplaced: set north_offset, or for a moving anemometer, on_board.",
        heading=r"(?:compass ?h?(?:eading)?|(?:true |magnetic )?heading|hdg|yaw)(?: deg)?",
        settled_by=TURNED_BY,
    ),
    Sign(
        "was not applied to the wind's direction.",
        "if the directions do not yet count from true north, as {} suggests, every leak is misplaced. "
        "Set north_offset under [wind] in survey.toml, to 0 if they do.",
        heading=rf"(?:\w+ )*(?:{OFFSET}){UNIT}",
        line=rf"^(?!.*\b(?:corrected|applied|adjusted)\b).*\b(?:{OFFSET}|magnetic north)\b",
        harmless=r"(?:deg\w* )?0(?: 0+)?(?: deg\w*)?",
        settled_by=TURNED_BY,
    ),
    Sign(
        "was not read. If it is the anemometer's height above the ground, it must agree with wind_height, "
        "or every rate is wrong.",
        heading=rf"(?:height|{MAST_HEIGHT})(?: agl)?{UNIT}",
        settled_by=("height", "on_board"),
    ),
    Sign(
        "was not read, and the anemometer was taken to stand still. If it moved, its own motion passes for wind: "
        "set on_board.",
        heading=r"(?:gps )?(?:lat|latitude|lon|long|longitude|easting|northing|sog|(?:ground|vehicle|gps) speed)\b.*",
        must_vary=True,
        settled_by=("on_board",),
    ),
    FACTOR,
)
BLOWS_TOWARD = Sign(
    "suggests that directions are where the wind blows to, but they were read as where it comes from.",
    "if {} is right, every leak is put on the wrong side of the sensors. "
    "Name the column as toward_deg or as from_deg under [wind.columns] in survey.toml.",
    line=r"^(?!.*\b(?:positive|from(?! (?:true |the )?north))\b)(?=.*\b(?:wind|dir\w*|wd)\b)"
    r".*\b(?:towards?|(?:blow\w*|going) to|to which|oceanographic)\b",
)
OTHER_END = Sign(
    "may describe paths, but each row was read as a point sensor.",
    "paths that are read as points give wrong places and rates. If these are paths, give both ends of each, "
    "as x0_m, y0_m, x1_m and y1_m, or as lon0, lat0, lon1 and lat1.",
    heading=rf"(?:{COORDINATE} ?{FAR_END}|{FAR_END} ?{COORDINATE}|(?:path|beam)? ?(?:length|bearing)|azimuth){UNIT}",
)
SEA_LEVEL = Sign(
    "was not used: heights were read as above the ground, and the ground as level.",
    "if the heights are above sea level, as {} suggests they may be, a large leak could be missed. "
    "Give each as its height above the ground.",
    heading=rf"(?:ground|terrain|surface) (?:elev\w*|level|height|altitude|z){UNIT}",
    line=r"^(?!.*\b(?:ground|agl|site|station)\b)(?=.*\b(?:heights?|z)\b).*\b(?:sea level|a?msl|m?asl|ellipsoid\w*)\b",
    harmless=r"0(?: 0+)?",
)
OTHER_UNIT = Sign(
    "was not read.",
    "positions and heights are wrong if they are in the unit that {} gives. State it in their headings, as in z_ft.",
    heading=r"(?:\w+ )?units?",
    harmless=r"(?!.*\b(?:ft|f[eo]+t|cm|km|yd|yards?|inch\w*)\b).*",
)


def of_readings(formula: str, name: str) -> tuple[Sign, ...]:
    """The signs in a table of readings of the gas that has this formula and this name."""
    gas = "|".join(" ?".join(map(re.escape, spelling.lower().replace(" ", ""))) for spelling in (formula, name))
    corrected = Sign(
        "may be the corrected readings, but other columns were read.",
        "readings that lack their calibration give wrong rates. To use {}, name them under [readings.columns] in "
        "survey.toml.",
        heading=rf"{CORRECTED}(?!.*\b(?:flag|status|mode|gas|factor)\b).*\b(?:{gas}|conc\w*)\b.*",
    )
    return corrected, FACTOR


def check_passed_over(table: Table, signs: Iterable[Sign]) -> None:
    """Note each of these signs that the table shows, and give its warning."""
    for sign in signs:
        is_settled = any(key in table.source.settings for key in sign.settled_by)
        if not is_settled and (found := ", ".join(repr(text[:80]) for text in islice(_found(table, sign), MOST_NAMED))):
            table.source.note(f"{found} {sign.finding}")
            if sign.advice:
                table.source.warn(sign.advice.format(found))


def _found(table: Table, sign: Sign) -> Iterator[str]:
    """The headings and the lines that show a sign."""
    header = table.header
    matching = [at for at, label in enumerate(header.labels) if re.fullmatch(sign.heading, _words(label))]
    for at in matching if table.meanings.keys().isdisjoint(matching) else ():
        cells = {cell for cell in header.cells(at) if cell and not re.fullmatch(sign.harmless, _words(cell))}
        if len(cells) > (1 if sign.must_vary else 0):
            yield header.labels[at]
    for line in (" ".join(filter(None, row)).strip("# ")[:200] for row in header.preamble):
        match = re.search(sign.line, text := _words(line))
        if match and not re.fullmatch(sign.harmless, text[match.end() :].strip()):
            yield line


def _words(text: str) -> str:
    return " ".join(words(parted(text)))
