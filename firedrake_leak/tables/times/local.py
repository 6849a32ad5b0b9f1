"""The zone of a table's clock, and the way from that clock to UTC."""

import datetime
import re
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...arrays import Array
from ..cells.store import slices
from ..source import Source
from ..table import Table
from ..values.numbers import is_data
from ..values.zones import ABBREVIATIONS, IN_TEXT, OFFSET, REGIONS, fixed, with_capitals, zone_named, zones_in

Zone = datetime.tzinfo

ZONE_KEY = re.compile(
    r"(?i)(?<!local )(?:time[ _]?zone|zeitzone|\btz\b|(?:utc|gmt)[ _]?offset|offset from utc|zone(?=\W+utc))"
)
ZONE_IN_WORDS = re.compile(
    r"(?i)(?<!local )\b(?:standard|daylight|daylight savings?|summer) time\b|\boffset to (?:UTC|GMT)"
)
# The site's own zone, with no summer time, as weather services and flux networks keep it.
STANDARD_TIME = re.compile(
    r"(?i)(?<![a-z])LST(?![a-z])|local[ _]standard|\b(?:no|without|not \w+ for) (?:daylight sav|summer time|DST\b)"
)
# A line that says nothing but the zone of the times, which is taken out before the match.
OF_THE_CLOCK = re.compile(
    r"(?i)(?=.*(?:time|clock|dat[ae]))(?:\W|\b(?:all|the|and|note|logger|local|standard|sample|clock|base|basis"
    r"|reference|data|dates?|time(?:stamp)?s?|stamps|is|are|in|as|to|set|given|recorded|reported)\b)*"
)
BARE_OFFSET = re.compile(
    r"(?i)\W*?(?:(?P<unit>h|min|s)(?:ours?|rs?|utes|econds)?\W*?)?(?P<number>[-+]?\d{1,5}(?:\.\d+)?) ?(?:h|hours?)?"
)
# A remark in a heading that is surely meant as a zone: capitals that spell no format, or a zone's name in full.
LIKE_A_ZONE = re.compile(
    rf"[(\[](?:[A-Z]{{1,4}}T|WI[BT]A?|[^)\]]+ Time|(?i:{'|'.join(ABBREVIATIONS)}|(?:{REGIONS})/\w+))[)\]]"
)
# "(UTC-08:00) Pacific Time" is how Windows names a zone that follows summer time; and "local, not UTC" is not UTC.
# "Time.UTC.2" has lost its sign to a program that tidies names.
MISLEADING = re.compile(
    r"(?i)^\(UTC.*\) \w|\b(?:not|from|behind|ahead of) (?:in )?(?:UTC|GMT)\b|\bUTC ?=|(?:UTC|GMT)[ ._]+0?[1-9]\d?(?!\d)"
)
SEASONS = [datetime.datetime(2024, month, 15) for month in (1, 7)]
HOUR = 3600.0
STEADY_DAYS = 7  # clocks do not change and change back within so short a time


class Stated(NamedTuple):
    """A zone that a file names, and where."""

    zone: Zone
    name: str
    where: str


def setting(source: Source) -> Zone | None:
    """The zone that ``timezone`` names, if it is set."""
    name = source.option("timezone")
    zone = zone_named(name)
    if name and not zone:
        problem = f'cannot be {name!r}; give "UTC", an offset such as "+01:00", or a name such as "Europe/London"'
        raise source.settings.nearest("timezone").error("timezone", problem)
    return zone


def note_surprises(source: Source, zone: Zone) -> None:
    """Say what a setting means, where its name may mislead."""
    name, winter = source.option("timezone"), _offset(min(_hours(zone)))
    if name in ABBREVIATIONS and len(_hours(zone)) > 1:
        source.log.note(
            f'The timezone "{name}" follows summer time. If the clock did not, set "{winter}", which does not.'
        )
    elif name in ABBREVIATIONS:
        source.log.note(f'The timezone "{name}" is {winter} all year. For summer time, name a place: "America/Denver".')
    elif re.fullmatch(r"Etc/GMT[-+]\d+", name):
        source.log.note(f'The timezone "{name}" is {winter}: such names have the opposite sign.')


def stated_zone(table: Table, positions: list[int], seconds: Array) -> Stated | None:
    """The zone in the headings of these columns, in their row of units, or else in the lines above."""
    header = table.header
    heading = " ".join(map(header.says, positions))
    if zones_in(with_capitals(heading)):
        return zone_of(table, heading if zones_in(heading) else with_capitals(heading), "the header")
    if texts := _in_preamble(header.preamble):
        stated = zone_of(table, max(texts, key=lambda text: len(zones_in(text)) == 1), "the preamble")
        for offset in (name for text in texts for name in _bare_offset(text)):
            if stated and not agree(seconds, stated.zone, zone_named(offset) or stated.zone):
                if "timezone" in table.source.settings:
                    return None
                raise ValueError(
                    f"{table.source.path}: the preamble gives both the zone {stated.name} and the offset {offset}, "
                    f"which disagree at these times; to choose, {table.source.advice('timezone to one of them')}"
                )
        return stated
    zone = setting(table.source)
    is_clear = STANDARD_TIME.search(heading) and zone not in (None, datetime.UTC)  # see `standard_time`
    if (LIKE_A_ZONE.search(heading) and not is_clear) or ("local" in heading.lower() and zone is datetime.UTC):
        return zone_of(table, heading, "the header")
    _note_mention(table)
    return None


def standard_time(table: Table, positions: list[int], seconds: Array) -> Zone | None:
    """The winter offset of the zone that ``timezone`` names, if the file says that it keeps local standard time."""
    lines = (line for line in map(" ".join, table.header.preamble) if re.search(r"(?i)time|date|hour|clock", line))
    is_said = any(map(STANDARD_TIME.search, [*map(table.header.says, positions), *lines]))
    zone = setting(table.source)
    if not (is_said and zone and zone.utcoffset(None) is None and 0 < (first := np.fmin.reduce(seconds)) < np.inf):
        return None
    year = pd.Timestamp(first, unit="s").year
    winter = datetime.timezone(min(zone.utcoffset(day.replace(year=year)) or datetime.timedelta() for day in SEASONS))
    table.source.note(f"it keeps local standard time, which was taken to be {winter} all year.")
    return winter


def zone_of(table: Table, text: str, where: str) -> Stated | None:
    """The zone that some words are meant to name. If they do not do so clearly, that is noted."""
    source = table.source
    own = setting(source) if "timezone" in source.settings else None
    names = [] if MISLEADING.search(text) else zones_in(text) or _bare_offset(text)
    if len(names) == 1 and names[0] in ABBREVIATIONS:
        if own and (names[0] in map(own.tzname, SEASONS) or _hours(own) & set(ABBREVIATIONS[names[0]])):
            return None
        hours = hours_of_letters(table, names[0], where)
        return None if np.isnan(hours) else Stated(fixed(hours), names[0], where)
    if len(names) == 1 and (zone := zone_named(names[0])):
        return Stated(zone, names[0], where)
    if not own:
        source.note(f"{where} names no zone that is clear, in {text!r}. To be sure, {_set_own(source)}.")
    return None


def hours_of_letters(table: Table, letters: str, where: str, stamps: np.ndarray | None = None) -> float:
    """How far ahead of UTC an abbreviation is. Among several meanings, ``timezone`` must choose.

    If it does not, those of the ``stamps`` that have the abbreviation are refused; or with none, the result is NaN.
    """
    source, meanings = table.source, ABBREVIATIONS[letters]
    if len(meanings) > 1 and (zone := setting(source)):
        meanings = tuple(hours for hours in meanings if hours in _hours(zone)) or meanings
    if len(meanings) == 1:
        source.note(f"{letters}, in {where}, was taken to be {_offset(meanings[0])}, whatever the season.")
        return meanings[0]
    problem = f"{letters}, in {where}, may be {' or '.join(map(_offset, meanings))}"
    if stamps is not None:
        rows, problem = np.char.find(np.char.upper(stamps), letters.encode()) >= 0, f"{problem}; {_set_own(source)}"
        raise table.blame(rows, f"{source.path}: {problem}", problem)
    source.note(f"{problem}, and was passed over. To be sure, {_set_own(source)}.")
    return np.nan


def to_utc(table: Table, seconds: Array, zone: Zone, series: np.ndarray | None) -> None:
    """Turn times on a clock that follows ``zone`` into UTC, in place. ``series`` tells rows that share times apart."""
    unclear, shifts = [], []
    for part in slices(len(seconds)):
        early, late = (_ahead(seconds[part], zone, summer) for summer in (True, False))
        rows = np.flatnonzero((early != late) & ~np.isnan(seconds[part]))
        unclear.append(rows + part.start)
        shifts.append(np.sort([early[rows], late[rows]], axis=0))
    rows, (smaller, larger) = np.concatenate(unclear), np.hstack(shifts)
    if len(rows):
        second_time = _second_time(seconds, rows, series)
        if (unsettled := np.isnan(second_time + smaller)).any():
            table.set_aside(
                np.isin(np.arange(len(seconds)), rows[unsettled]),
                f"the clocks of {zone} skipped or repeated this time, and the order of the rows does not settle it; "
                'if the logger did not follow them, set timezone to its fixed offset, such as "+01:00"',
            )
        if not unsettled.all():
            table.source.note("the hour that the clocks repeat in autumn was told apart by the order of the rows.")
        settled = np.where(unsettled, np.nan, seconds[rows] - np.where(second_time, smaller, larger))
    for part in slices(len(seconds)):
        seconds[part] -= _ahead(seconds[part], zone, True)
    if len(rows):
        seconds[rows] = settled


def from_utc(seconds: Array, zone: Zone) -> Array:
    """What a clock that follows ``zone`` shows at these times."""
    moments = pd.to_datetime(np.floor(seconds), unit="s")
    return (
        seconds + (moments.tz_localize("UTC").tz_convert(zone).tz_localize(None) - moments).total_seconds().to_numpy()
    )


def agree(seconds: Array, zone: Zone, other: Zone) -> bool:
    """Whether two zones are the same over these times, but for the hours at which clocks change."""
    sample = seconds[:: 1 + len(seconds) // 1000]
    ahead = _ahead(sample, zone, True)
    differ = [np.abs(ahead - _ahead(sample, other, summer)) > 0 for summer in (True, False)]
    return not (differ[0] & differ[1] & (ahead == _ahead(sample, zone, False)) & ~np.isnan(sample)).any()


def _ahead(seconds: Array, zone: Zone, summer: bool) -> Array:
    """The seconds by which a clock that shows these times is ahead of UTC; NaN where it never shows them."""
    if (offset := zone.utcoffset(None)) is not None:
        return np.full(len(seconds), offset.total_seconds())
    first, last = np.fmin.reduce(seconds, initial=np.inf), np.fmax.reduce(seconds, initial=-np.inf)
    if 0 <= last - first < STEADY_DAYS * 86400:
        ends = {datetime.datetime.fromtimestamp(time, zone).utcoffset() for time in (first - 86400, last + 86400)}
        if len(ends) == 1 and (offset := ends.pop()) is not None:
            return np.full(len(seconds), offset.total_seconds())
    shown = pd.to_datetime(np.floor(seconds), unit="s")
    zoned = shown.tz_localize(zone, ambiguous=np.full(len(seconds), summer), nonexistent="NaT")
    return (shown - zoned.tz_convert(None)).total_seconds().to_numpy()


def _second_time(seconds: Array, rows: np.ndarray, series: np.ndarray | None) -> Array:
    """For rows in a repeated hour: 0 the first time round, 1 the second, NaN where their order does not tell."""
    result = np.full(len(rows), np.nan)
    keys = pd.DataFrame({"day": seconds[rows] // 86400, "series": 0 if series is None else series[rows]})
    for (_, number), group in keys.groupby(["day", "series"]).indices.items():
        times, near = seconds[rows[group]], np.abs(seconds - seconds[rows[group[0]]]) < 6 * HOUR
        around = np.flatnonzero(near if series is None else near & (series == number))
        steps = np.diff(seconds[around])
        if (steps < 0).sum() > (steps > 0).sum():  # the newest row comes first
            group, times, around, steps = group[::-1], times[::-1], around[::-1], -steps
        if not (steps > 0).any():
            continue
        usual = np.median(steps[steps > 0])
        back = np.flatnonzero(np.diff(times) < (usual >= HOUR))
        before, after = around[0] != rows[group[0]], around[-1] != rows[group[-1]]
        if len(back) == 1:
            result[group] = np.arange(len(group)) > back[0]
        elif not len(back) and before != after and np.abs(steps).max() < HOUR:  # the record ends, or begins, within it
            result[group] = after
    return result


def _in_preamble(rows: list[list[str]]) -> list[str]:
    """What follows a word such as "Timezone", or stands beneath it; or else a line such as "All times are UTC+2"."""
    found = []
    for row, beneath in pairwise([*rows, []]):
        for position, cell in enumerate(row):
            if key := ZONE_KEY.search(cell):
                is_heading = len(row) == len(beneath) > 2 and not any(map(is_data, row))
                rest = beneath[position : position + 1] if is_heading else row[position + 1 :]
                found.append(" ".join([cell[key.end() :], *rest]).strip(" :=_"))
    lines = (" ".join(row) for row in rows)
    found += [line for line in lines if zones_in(line) and OF_THE_CLOCK.fullmatch(IN_TEXT.sub(" ", line))]
    return list(filter(None, found))


def _note_mention(table: Table) -> None:
    """Point to a line above the header that has another zone in it. That may be of the clock, or only of the export."""
    source, zone = table.source, setting(table.source)
    for line in (" ".join(filter(None, row)) for row in table.header.preamble if "timezone" not in source.settings):
        is_of_time = re.search(r"(?i)time|clock|\d:\d\d", line)  # otherwise WEST may be the name of a mast
        names = [name for name in zones_in(line) if is_of_time or name not in ABBREVIATIONS]
        meanings = [{*ABBREVIATIONS.get(name, ())} or _hours(zone_named(name)) for name in names]
        if ZONE_IN_WORDS.search(line) or any(not hours & _hours(zone) for hours in meanings):
            source.note(f"the zone in {line[:80]!r} was not used. If the clock kept it, {_set_own(source)}.")
            return


def _bare_offset(text: str) -> list[str]:
    """The name of the offset in "-5", "+02:00" or "(minutes) 120", if that is all that the text says."""
    if OFFSET.fullmatch(text):
        return [text]
    if not (parts := BARE_OFFSET.fullmatch(text)):
        return []
    hours = float(parts["number"]) / {"min": 60, "s": HOUR}.get((parts["unit"] or "").lower(), 1)
    return [_offset(hours)] if abs(hours) <= 14 and not 4 * hours % 1 else []


def _hours(zone: Zone | None) -> set[float]:
    return {(zone.utcoffset(day) or datetime.timedelta()).total_seconds() / HOUR for day in SEASONS if zone}


def _offset(hours: float) -> str:
    return f"{'-' if hours < 0 else '+'}{int(abs(hours)):02}:{round(abs(hours) % 1 * 60):02}"


def _set_own(source: Source) -> str:
    return source.advice('timezone, such as "+01:00" or "Europe/London",')
