"""One record of the wind from several anemometers.

Anemometers are compared, and are never averaged, because an average would smooth away the gusts that spread the gas.
One leads. Those that agree with it fill its gaps, and those that disagree with the rest are left out.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from .. import spans
from ..arrays import Array
from ..tables.log import Log, Mask, some_files
from ..tables.settings import Section
from ..tables.times import Part, usual_interval
from .frozen import frozen_wind
from .records import WindLog
from .wind import merge_wind

USUAL_ROUGHNESS = 0.03  # m: z₀ of open, level grass
PERIOD = 600.0  # s: the usual averaging time of wind, over which gusts have passed all of a site's masts
LEAST_OVERLAP = 0.05  # of the shorter log: successive logs may overlap by a little, as when a clock is set back
CALM = 1.0  # m/s: in less wind, sound anemometers differ
# Sound anemometers on open ground agree within these. The angle allows for two north marks that were set by eye.
WIDEST_ANGLE, LARGEST_RATIO = 20.0, 1.35
# Wind grows with height by a power of 0.15 in neutral air over open country, and of 0.07 in very unstable air (Irwin
# 1979). Stable air has 0.55 or 0.35, but only in winds under 3 or 5 m/s (Pasquill's classes F and E).
NEUTRAL_EXPONENT, UNSTABLE_EXPONENT = 0.15, 0.07
STABLE_SPEEDS, STABLE_EXPONENTS = (3.0, 5.0), np.array([0.55, 0.35, NEUTRAL_EXPONENT])
MOSTLY = 0.5  # two anemometers disagree if they do so in more than this share of their common periods
OFTEN = 0.15  # and in more than this share, they get a warning
FULL_RECORD = 0.8  # of the longest record: an anemometer needs as much to lead
SHARED_COLUMNS = ("temperature", "pressure", "obukhov")  # what holds for the whole site, whichever mast measured it


@dataclass(frozen=True, eq=False)
class Anemometer:
    """One anemometer: what to call it, its height in metres, its records, and the seconds between them.

    Its files are named in the ``sections`` of the settings.
    """

    name: str
    height: float
    wind: pd.DataFrame
    interval: float
    sections: tuple[Section, ...] = ()


class SiteWind(NamedTuple):
    """The wind for the inversion: its records, their usual interval in seconds, and its height in metres."""

    wind: pd.DataFrame
    interval: float
    height: float


class Comparison(NamedTuple):
    """Two anemometers over the periods in which both ran and the wind blew.

    Attributes
    ----------
    disagrees
        For each such period, by its number, whether they differ by more than sound anemometers would.
    mismatch
        For each such period, how far they are from neutral air's profile and from one direction, in tolerances.
    angle, ratio
        The median angle between their directions in degrees; and the median ratio of the first's speed to the second's.
    """

    disagrees: pd.Series
    mismatch: pd.Series
    angle: float
    ratio: float

    @property
    def verdict(self) -> int:
        """1 if they agree, -1 if they disagree, and 0 if they could not be compared."""
        return 0 if self.disagrees.empty else -1 if self.disagrees.mean() > MOSTLY else 1


Pairs = dict[tuple[Anemometer, Anemometer], Comparison]


def speed_ratio(height: Array | float, reference: float, roughness: float | None) -> Array:
    """The wind's speed at ``height`` over that at ``reference``, by the logarithmic profile of neutral air."""
    roughness = roughness or USUAL_ROUGHNESS
    return np.asarray(np.log1p(height / roughness) / np.log1p(reference / roughness))


def anemometers_of(sections: Sequence[tuple[list[Part], float]], log: Log) -> list[Anemometer]:
    """Sort the files of each section of the settings, given with its height in metres, into anemometers.

    Logs from one height are of one anemometer, unless they ran at the same time.
    """
    clashes = _clashes([part for parts, _ in sections for part in parts])
    by_height: dict[float, list[list[Part]]] = {}
    for parts, height in sections:
        groups: list[list[Part]] = []
        for part in parts:
            _join([part], groups, clashes)
        for group in groups:
            _join(group, by_height.setdefault(height, []), clashes)
    found: list[Anemometer] = []
    for height, group in ((height, group) for height, groups in by_height.items() for group in groups):
        name = some_files(list(dict.fromkeys(times.source.path.name for _, times in group)))
        name += f" ({len(found) + 1})" if any(other.name == name for other in found) else ""
        own = tuple({id(times.source.settings): times.source.settings for _, times in group}.values())
        found.append(Anemometer(name, height, merge_wind([wind for wind, _ in group], log), usual_interval(group), own))
    return found


def wind_logs(anemometers: Sequence[Anemometer], settings: Section) -> tuple[WindLog, ...]:
    """What each anemometer gave, in order; and then an empty log for each section of which nothing was read."""
    entries = [entry if isinstance(entry, dict) else {"file": entry} for entry in settings.several("wind")]
    read = {_name_of(section) for each in anemometers for section in each.sections}
    unread = [name for entry in entries if (name := _name_of(Section(settings.path, entry, "wind"))) not in read]
    if len(anemometers) + len(unread) == 1:
        return ()
    logs: list[WindLog] = []
    for each in anemometers:
        # Files of one section that overlap may be one logger's after all, so none is missed while another goes on.
        section = each.sections[-1]
        times = np.unique(np.concatenate([own.wind["time"] for own in anemometers if own.sections[-1] is section]))
        name = _name_of(section)
        name += f" ({len(logs) + 1})" if any(other.name == name for other in logs) else ""
        logs.append(WindLog(name, times, each.interval, frozen_wind(each.wind, each.interval)))
    return (*logs, *(WindLog(name, np.empty(0), PERIOD, {}) for name in unread))


def unfrozen(anemometers: list[Anemometer], logs: Sequence[WindLog], log: Log) -> list[Anemometer]:
    """Several anemometers without their frozen records, so that each fills in for the others. ``logs`` are theirs.

    A lone one keeps them, as do all if nothing else is left, and `monitor` then finds the site's wind frozen.
    """
    if len(anemometers) == 1:
        return anemometers
    frozen = {
        each: spans.contains(spans.union(*own.frozen.values()), each.wind["time"])
        for each, own in zip(anemometers, logs, strict=False)
    }
    if all(rows.all() for rows in frozen.values()):
        return anemometers
    kept = (replace(each, wind=each.wind[log.leave_out("frozen wind records", rows)]) for each, rows in frozen.items())
    return [each for each in kept if len(each.wind)]


def site_wind(anemometers: list[Anemometer], gas_height: float, roughness: float | None, log: Log) -> SiteWind:
    """The wind to use, from one anemometer or several. ``gas_height`` is about where the gas travels, in metres."""
    if len(anemometers) == 1:
        return SiteWind(anemometers[0].wind.reset_index(drop=True), anemometers[0].interval, anemometers[0].height)
    period = max(PERIOD, *(each.interval for each in anemometers))
    means = {each: _means(each, period) for each in anemometers}
    pairs = {(a, b): _compare(a, b, means, roughness) for a in anemometers for b in anemometers if a is not b}
    sound = _sound_anemometers(anemometers, pairs, roughness, log)
    for each in anemometers:
        log.count("wind records of an anemometer that disagrees", 0 if each in sound else len(each.wind))

    leader = _leader(sound, pairs, gas_height)
    others = [each for each in sound if each is not leader]
    wind = _uncontradicted(leader, others, pairs, period, log)
    note = f"The wind is that of {leader.name}, at {leader.height:g} m. Anemometers are never averaged."
    for other in others:
        pair, by_height = pairs[leader, other], float(speed_ratio(leader.height, other.height, roughness))
        ratio = pair.ratio if pair.verdict else by_height
        filling = other.wind[~_covered(other.wind["time"].to_numpy(), wind["time"].to_numpy(), leader, other)]
        filling = filling.assign(east=ratio * filling["east"], north=ratio * filling["north"])
        wind = pd.concat([wind, filling]).sort_values("time", ignore_index=True)
        note += f" That of {other.name}, at {other.height:g} m, {_agreement(pair, by_height)}"
        note += f"; {len(filling):,} of its records fill gaps, with speeds times {ratio:.2f}." if len(filling) else "."
    log.note(note)
    for other in anemometers:
        wind = _with_shared_columns(wind, other, SHARED_COLUMNS if other in sound else SHARED_COLUMNS[:2], period)
    return SiteWind(wind.reset_index(drop=True), leader.interval, leader.height)


def _name_of(section: Section) -> str:
    files = [name if isinstance(name, str) else "a table" for name in section.several("file")]
    return f"the anemometer of {some_files(files)}"


def _clashes(parts: list[Part]) -> dict[int, set[int]]:
    """For each log, the logs that ran at the same time as it did, all by their ids."""
    ends = {id(part): (part[0]["time"].min(), part[0]["time"].max()) for part in parts}
    clashes: dict[int, set[int]] = {id(part): set() for part in parts}
    running: list[Part] = []
    for part in sorted(parts, key=lambda part: ends[id(part)]):
        running = [other for other in running if ends[id(other)][1] >= ends[id(part)][0]]
        for other in (other for other in running if _ran_together(part, other)):
            clashes[id(part)].add(id(other))
            clashes[id(other)].add(id(part))
        running.append(part)
    return clashes


def _join(logs: list[Part], groups: list[list[Part]], clashes: dict[int, set[int]]) -> None:
    """Add these logs to the first group with which they never ran at the same time, or else as a new group."""
    rivals = set[int]().union(*(clashes[id(part)] for part in logs))
    for group in groups:
        if not rivals or rivals.isdisjoint(map(id, reversed(group))):
            group += logs
            return
    groups.append(list(logs))


def _ran_together(one: Part, other: Part) -> bool:
    """Whether two logs have different wind for the same stretch of time. Copies of the same rows do not count."""
    (shorter, _), (longer, longer_times) = sorted((one, other), key=lambda part: len(part[0]) * part[1].interval)
    times, longer_seconds = shorter["time"].to_numpy(), longer["time"].to_numpy()
    order = np.argsort(longer_seconds, kind="stable")
    nearest = order[_nearest(times, longer_seconds[order])]
    gaps = np.abs(longer_seconds[nearest] - times)
    differences = shorter[["east", "north"]].to_numpy() - longer[["east", "north"]].to_numpy()[nearest]
    clashes = (gaps <= longer_times.interval / 2) & ((gaps > 0) | differences.any(axis=1))
    return bool(clashes.sum() > max(1, LEAST_OVERLAP * len(times)))


def _nearest(times: Array, among: Array) -> np.ndarray:
    """For each time, the index of the nearest of the rising times ``among``."""
    return np.searchsorted((among[1:] + among[:-1]) / 2, times)


def _covered(times: Array, among: Array, *anemometers: Anemometer) -> Mask:
    """Which of these times are within a record's length of one of the rising times ``among``."""
    if not len(among):
        return np.zeros(len(times), dtype=bool)
    return np.asarray(np.abs(among[_nearest(times, among)] - times) < 0.75 * max(each.interval for each in anemometers))


def _means(anemometer: Anemometer, period: float) -> pd.DataFrame:
    """The mean vector of the wind in each period, by the period's number."""
    wind = anemometer.wind
    return wind[["east", "north"]].groupby(wind["time"] // period).mean()


def _compare(
    first: Anemometer, second: Anemometer, means: dict[Anemometer, pd.DataFrame], roughness: float | None
) -> Comparison:
    one, other = (wind["east"] + 1j * wind["north"] for wind in means[first].align(means[second], "inner", axis=0))
    windy = np.maximum(one.abs(), other.abs()) >= CALM
    one, other = one[windy], other[windy]
    if one.empty:
        return Comparison(pd.Series([], dtype=bool), pd.Series([], dtype=float), np.nan, np.nan)
    angles = np.abs(np.angle((one * np.conj(other)).to_numpy(), deg=True))
    ratios = one.abs() / other.abs()
    steepest = STABLE_EXPONENTS[np.searchsorted(STABLE_SPEEDS, np.maximum(one.abs(), other.abs()))]
    exponents = np.stack([np.full(len(one), UNSTABLE_EXPONENT), steepest]) - NEUTRAL_EXPONENT
    neutral = speed_ratio(first.height, second.height, roughness)
    possible = neutral * (first.height / second.height) ** exponents
    too_slow, too_fast = ratios < possible.min(axis=0) / LARGEST_RATIO, ratios > possible.max(axis=0) * LARGEST_RATIO
    disagrees = too_slow | too_fast | (angles > WIDEST_ANGLE)
    with np.errstate(divide="ignore"):  # an anemometer that has seized reads zero
        mismatch = np.hypot(np.log(ratios / neutral) / np.log(LARGEST_RATIO), angles / WIDEST_ANGLE)
    return Comparison(disagrees, mismatch, float(np.median(angles)), float(ratios.median()))


def _sound_anemometers(
    anemometers: list[Anemometer], pairs: Pairs, roughness: float | None, log: Log
) -> list[Anemometer]:
    """Those that remain once the dissenters are left out, the worst first, each with a warning."""

    def relative_speed(one: Anemometer, other: Anemometer) -> float:
        return pairs[one, other].ratio / float(speed_ratio(one.height, other.height, roughness))

    def doubt(one: Anemometer) -> tuple[int, bool, int]:
        """Its lack of support. In a tie: whether it is too slow, as shelter and wear make one; then its place."""
        slow = any(relative_speed(one, other) < 1 / LARGEST_RATIO for other in opponents[one])
        return -sum(pairs[one, other].verdict for other in sound if other is not one), slow, sound.index(one)

    sound = list(anemometers)
    while True:
        opponents = {a: [b for b in sound if b is not a and pairs[a, b].verdict < 0] for a in sound}
        if not (disputed := [each for each in sound if opponents[each]]):
            return sound
        worst = max(disputed, key=doubt)
        other = opponents[worst][0]
        names = " and ".join(each.name for each in opponents[worst])
        warning = (
            f"The anemometer of {worst.name} disagrees with {names}, and was left out. Its direction is typically "
            f"{pairs[worst, other].angle:.0f}° off, and its speed is {relative_speed(worst, other):.2f} times what "
            "their heights imply. Is it sheltered, or turned?"
        )
        if doubt(other)[0] == doubt(worst)[0]:
            warning += (
                f" No other anemometer settles which is right. If {other.name} is the faulty one, the answer is wrong: "
                "remove it from survey.toml, and run again."
            )
        log.warn(warning)
        sound.remove(worst)


def _leader(sound: list[Anemometer], pairs: Pairs, gas_height: float) -> Anemometer:
    """The anemometer whose records are used: one with a full record, that another confirms, near the gas's height."""
    duration = {each: len(each.wind) * each.interval for each in sound}

    def demerit(one: Anemometer) -> tuple[bool, bool, float]:
        is_short = duration[one] < FULL_RECORD * max(duration.values())
        is_confirmed = any(pairs[one, other].angle <= WIDEST_ANGLE / 2 for other in sound if other is not one)
        return is_short, not is_confirmed, abs(float(np.log(one.height / max(gas_height, 1.0))))

    return min(sound, key=demerit)


def _uncontradicted(
    leader: Anemometer, others: list[Anemometer], pairs: Pairs, period: float, log: Log
) -> pd.DataFrame:
    """The leader's records, less the periods in which it is the odd one out beside two others that agree."""
    periods: list[float] = []
    for one, other in combinations(others, 2):
        three = pairs[leader, one], pairs[leader, other], pairs[one, other]
        disagrees, mismatch = (
            pd.concat(columns, axis=1, join="inner", ignore_index=True)
            for columns in ([pair.disagrees for pair in three], [pair.mismatch for pair in three])
        )
        odd_one_out = (disagrees[0] | disagrees[1]) & ~disagrees[2] & (mismatch[2] < mismatch[[0, 1]].min(axis=1))
        periods += disagrees.index[odd_one_out].tolist()
    outvoted = np.isin(leader.wind["time"] // period, periods)
    if outvoted.any():
        (log.warn if outvoted.mean() > OFTEN else log.note)(
            f"The anemometer of {leader.name} disagrees with the others for {outvoted.mean():.0%} of its record, in "
            "which theirs was used. Is it sheltered from some directions?"
        )
    for other in others:
        disagrees = pairs[leader, other].disagrees
        if len(disagrees) and (share := (disagrees & ~disagrees.index.isin(periods)).mean()) > OFTEN:
            log.warn(
                f"The anemometer of {other.name} disagrees for {share:.0%} of the time with that of {leader.name}, "
                "which was used. Is one of them sheltered from some directions? If the one that was used is, remove it."
            )
    return leader.wind[log.leave_out("wind records that the other anemometers contradict", outvoted)]


def _agreement(pair: Comparison, ratio_by_height: float) -> str:
    if not pair.verdict:
        return "could not be compared with it, as the two never ran together in a wind"
    periods = f" for {1 - pair.disagrees.mean():.0%} of the time" if pair.disagrees.any() else ""
    speed = abs(ratio_by_height / pair.ratio - 1)
    return f"agrees with it{periods}: to {pair.angle:.0f}°, and to {speed:.0%} in speed, allowing for height"


def _with_shared_columns(wind: pd.DataFrame, other: Anemometer, names: Sequence[str], reach: float) -> pd.DataFrame:
    """The wind, with its gaps in these columns filled from another anemometer's records within ``reach`` seconds."""
    for name in (name for name in names if name in other.wind):
        known = other.wind[["time", name]].dropna()
        nearest = pd.merge_asof(wind[["time"]], known, on="time", direction="nearest", tolerance=reach)[name].to_numpy()
        own = wind[name].to_numpy() if name in wind else nearest
        wind = wind.assign(**{name: np.where(np.isnan(own), nearest, own)})
    return wind
