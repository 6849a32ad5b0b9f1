"""A field survey's instruments, and which of them move.

An instrument is either listed in the table of beams, or has positions of its own: in its readings, or in a track.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..arrays import Array
from ..tables.header.columns import Quantity
from ..tables.log import Log, listing
from ..tables.settings import Section
from ..tables.source import Source
from ..tables.table import Table
from ..tables.text import loosely, tidy
from ..tables.times import Part, Times, show_span
from ..tables.values.units import squash
from .beams import BEAM
from .frame import HEIGHT_RULE, Frame, are_degrees
from .layout import Beams
from .limits import MAX_BEAMS, MAX_HEIGHT_METRES
from .tracks import POSITION, Track, has_positions, read_fixes, read_track_files, track_of

INSTRUMENT_KEYS = ("track", "height", "inlet_delay")
UNNAMED = "Mobile"
LONGEST_DELAY = 600.0  # s: hundreds of metres of tubing take less
UNMOVED = 0.005  # m: positions that are closer differ only by rounding
GPS_ERROR = 5.0  # m: an ordinary receiver that stands still has 95 % of its fixes within this distance
WORST_GPS_ERROR = 30.0  # m: and hardly any beyond this
METRES_PER_DEGREE = 111_000.0
MOSTLY = 0.25  # with this share of the readings outside the track, the clocks are suspect


class Instruments:
    """Collects the instruments and their positions while the files of readings are read.

    For each file, call `expected`, `enrol` and `follow`. Once all files are on one clock, call `settle`; then `place`
    gives the readings their positions.

    Attributes
    ----------
    names, starts, ends
        As in `FieldSurvey`. The listed beams come first.
    fixes
        The positions that were read, with a column ``beam``, and their clocks.
    tracks
        Of the instruments that move, by number.
    """

    def __init__(self, settings: Section, listed: Beams, frame: Frame, log: Log) -> None:
        self.settings, self.listed, self.frame, self.log = settings, listed, frame, log
        self.names, self.starts, self.ends = list(listed.names), listed.starts.copy(), listed.ends.copy()
        self.fixes: list[Part] = []
        self.tracks: dict[int, Track] = {}
        self._default_names: dict[int, str] = {}  # by the id of a section of readings
        self._tracks_read: set[tuple[int, str]] = set()  # an instrument, and its option `track`

    def expected(self, source: Source) -> tuple[list[str], list[Quantity]]:
        """The instruments of which a file may have readings, and the columns in which it may have their positions."""
        names = self.names + self._unknown([str(source.settings.get("beam", ""))])
        taken = {squash(name) for name in names}  # a sensor may well be called "X" or "Z"
        return names, [quantity for quantity in POSITION if not taken.intersection(quantity.stems)]

    def enrol(self, table: Table) -> tuple[list[str], Array]:
        """Add the instruments to which this file gives positions. Returns all names so far, and the beams' lengths."""
        source = table.source
        if "track" in source.settings or has_positions(table, self.frame):
            self._add(self._unknown(self._names_with_positions(table)), source)
        elif not self.listed.names:
            raise ValueError(
                f"{table.header.place}: nothing says where these readings were taken; name a table of `beams` in "
                "survey.toml, give each reading x_m and y_m, or lon and lat, or give the readings a `track`"
            )
        elif "height" in source.settings:
            raise source.settings.error(
                "height", "is for readings that have positions; others' is in the table of beams"
            )
        return self.names, np.linalg.norm(self.ends - self.starts, axis=1)

    def follow(self, table: Table, beams: np.ndarray, seconds: Array, times: Times) -> None:
        """Keep the file's positions, and move ``seconds`` back to when the air entered the inlet.

        ``beams`` (rows, columns) has the number of each reading's instrument, or -1.
        """
        source = table.source
        if "track" in source.settings:
            self._follow_track(source, np.unique(beams[beams >= 0]).tolist())
        elif has_positions(table, self.frame):
            fixes = self._own_fixes(table, beams, seconds)
            for column in beams.T if len(fixes) else ():
                self.fixes.append((fixes.assign(beam=column[fixes.index]).query("beam >= 0"), times))
        if delay := source.settings.positive("inlet_delay", 0.0, or_zero=True):
            if delay > LONGEST_DELAY:
                raise source.settings.error("inlet_delay", f"is in seconds, and at most {LONGEST_DELAY:g}")
            seconds -= delay
            source.note(f"each reading is of the air that entered the inlet {delay:g} s earlier.")

    def settle(self) -> None:
        """Decide which instruments move, and where the others stand."""
        by_instrument: dict[int, list[Part]] = {}
        for fixes, times in self.fixes:
            for number, own in fixes.groupby("beam"):
                by_instrument.setdefault(int(number), []).append((own, times))
        found = {}
        for number, parts in by_instrument.items():
            fixes, source = pd.concat([own for own, _ in parts]), parts[0][1].source
            found[number] = self._track(number, fixes, source), source, bool(fixes["from_gps"].all())
        if shared := self._sharing_one_place({number: track for number, (track, _, _) in found.items()}):
            found[shared[0]][1].note(
                f"{listing(self.names[number] for number in shared)} all have one position here, which was taken to be "
                "the site's or the logger's. Their places in the table of beams were used."
            )
        for number in sorted(found.keys() - set(shared)):
            self._settle_one(number, *found[number])
        for number in range(len(self.listed.names), len(self.names)):
            if number not in found:
                raise self.settings.error("readings", f"give no position of {self.names[number]!r}, nor does `beams`")

    def place(self, readings: pd.DataFrame) -> pd.DataFrame:
        """The readings, with ``x``, ``y`` and ``z`` if any instrument moves. Those with no position are left out."""
        if not self.tracks:
            return readings
        times, beams = readings["time"].to_numpy(), readings["beam"].to_numpy()
        positions, lost = np.full((len(readings), 3), np.nan), np.zeros(len(readings), dtype=bool)
        for number, track in self.tracks.items():
            if not len(rows := np.flatnonzero(beams == number)):
                continue
            positions[rows] = track.at(times[rows])
            lost[rows] = np.isnan(positions[rows, 0])
            self._check_coverage(number, readings["time"].iloc[rows], lost[rows].mean())
            self.starts[number] = self.ends[number] = np.nanmean(positions[rows], axis=0)
        readings[["x", "y", "z"]] = positions
        return readings[self.log.leave_out("readings with no position", lost)].reset_index(drop=True)

    def _unknown(self, labels: list[str]) -> list[str]:
        """Those of these names that no instrument has yet."""
        known = {"", *map(loosely, self.names)}
        return list({loosely(name): name for name in map(tidy, labels) if loosely(name) not in known}.values())

    def _add(self, names: list[str], source: Source) -> None:
        if len(self.names) + len(names) > MAX_BEAMS:
            raise ValueError(
                f"{source.path}: its column `beam` names over {MAX_BEAMS:,} instruments, which is the limit"
            )
        self.names += names
        self.starts, self.ends = (np.vstack([ends, np.zeros((len(names), 3))]) for ends in (self.starts, self.ends))

    def _names_with_positions(self, table: Table) -> list[str]:
        """The instruments that a file with positions names. If it names none, it is given one."""
        source = table.source
        if "beam" in source.settings:
            return [str(source.settings.get("beam"))]
        if BEAM.name in table and not self._counts_rows(table):
            codes, labels = table.words(BEAM.name)
            if "track" not in source.settings and self._unknown(list(labels.values())):
                first, second = (table.numbers(quantity.name) for quantity in self.frame.columns(table))
                codes = codes[~np.isnan(first + second)]
            return [labels[code] for code in pd.unique(codes).tolist()]
        is_wide = any(name in table for name in table.vocabulary.series)
        if is_wide:
            return []
        name = self._default_names.setdefault(id(source.settings), self._default_name(table))
        table.source = replace(
            source, settings=replace(source.settings, values=source.settings.values | {"beam": name})
        )
        return [name]

    def _counts_rows(self, table: Table) -> bool:
        """Whether a column such as ``id`` or ``name`` labels each reading of a track, and not its instrument."""
        column, labels = table.columns[BEAM.name], list(table.words(BEAM.name)[1].values())
        is_vague = not column.mapped and squash(column.label) in ("id", "name")
        return is_vague and len(self._unknown(labels)) > len(table) / 2

    def _default_name(self, table: Table) -> str:
        """Whose readings a file holds if it does not say: the only listed beam's, or else a new instrument's."""
        entries = self.settings.several("readings")
        if len(self.listed.names) != 1:
            return UNNAMED if len(entries) == 1 else tidy(table.source.path.stem)
        if len(entries) > 1 and ("track" in table.source.settings or self._seems_to_move(table)):
            raise ValueError(
                f"{table.source.path}: these readings were taken on the move, and may be of {self.names[0]!r} or of "
                f"another instrument; to say which, {table.source.advice('beam = ...')}"
            )
        return self.names[0]

    def _height_setting(self, source: Source) -> float | None:
        if "height" not in source.settings:
            return None
        if (height := source.settings.positive("height", or_zero=True)) > MAX_HEIGHT_METRES:
            raise source.settings.error("height", f"cannot be {height:g}; {HEIGHT_RULE}")
        return height

    def _follow_track(self, source: Source, numbers: list[int]) -> None:
        if len(numbers) > 1:
            raise source.settings.error(
                "track",
                f"is of one instrument, but {source.path.name} has {listing(self.names[n] for n in numbers)}; "
                "list the file once for each, with the option `beam`",
            )
        for number, option in {(n, repr(source.settings.get("track"))) for n in numbers} - self._tracks_read:
            self._tracks_read.add((number, option))
            parts = read_track_files(self.settings, source, self.frame, self._height_setting(source))
            self.fixes += [(fixes.assign(beam=number), times) for fixes, times in parts]

    def _own_fixes(self, table: Table, beams: np.ndarray, seconds: Array) -> pd.DataFrame:
        """The positions in a file of readings.

        Many analysers log a position unasked. If those of listed instruments cannot be used, the list holds.
        """
        try:
            return read_fixes(table, seconds, self.frame, self._height_setting(table.source))
        except ValueError as error:
            columns = self.frame.columns(table)
            if beams.max() >= len(self.listed.names) or any(table.columns[each.name].mapped for each in columns):
                raise
            reason = str(error).removeprefix(str(table.source.path)).partition(": ")[2]
            sentence = f"Positions in the readings were not used, so those in the table of beams hold: {reason}."
            if self._seems_to_move(table, beams[:, 0]):
                self.log.warn(f"An instrument seems to have moved. {sentence}")
            else:
                self.log.note(sentence)
            for quantity in (quantity for quantity in POSITION if quantity.name in table):
                table.explain(quantity.name, None)
            return pd.DataFrame()

    def _seems_to_move(self, table: Table, beams: np.ndarray | int = 0) -> bool:
        """Whether an instrument's positions spread further than a receiver errs, in whatever system they are."""
        columns = self.frame.columns(table)
        try:
            given = pd.DataFrame({quantity.name: table.numbers(quantity.name) for quantity in columns})
        except ValueError:
            return False
        known = given.any(axis=1).to_numpy()
        of_each = given[known].groupby(np.broadcast_to(beams, known.shape)[known])
        spread = (of_each.quantile(0.99) - of_each.quantile(0.01)) * (METRES_PER_DEGREE if are_degrees(columns) else 1)
        return bool((spread > WORST_GPS_ERROR).any(axis=None))

    def _track(self, number: int, fixes: pd.DataFrame, source: Source) -> Track:
        if fixes["z"].isna().all():
            if number >= len(self.listed.names):
                raise ValueError(
                    f"{source.path}: nothing gives the height of {self.names[number]!r} above the ground; add a column "
                    "z_m, or set height = 1.5, say, under [readings] in survey.toml"
                )
            fixes = fixes.assign(z=self.starts[number, 2])
        return track_of(fixes, self.names[number], source)

    def _sharing_one_place(self, tracks: dict[int, Track]) -> list[int]:
        """The listed instruments, if they stand apart in the list but all have the same unmoving position."""
        numbers = [number for number in tracks if number < len(self.listed.names)]
        if len(numbers) < 2 or np.ptp(self.starts[numbers, :2], axis=0).max() <= UNMOVED:
            return []
        points = np.vstack([tracks[number].positions[:, :2] for number in numbers])
        middles = np.array([np.median(tracks[number].positions[:, :2], axis=0) for number in numbers])
        return numbers if np.ptp(middles, axis=0).max() <= UNMOVED and _is_gps_error(points - middles[0]) else []

    def _settle_one(self, number: int, track: Track, source: Source, from_gps: bool) -> None:
        name, listed_place = self.names[number], self.starts[number].copy()
        is_listed, moves = number < len(self.listed.names), np.ptp(track.positions, axis=0).max() > UNMOVED
        if is_listed and (listed_place != self.ends[number]).any():
            source.note(f"{name!r} is an open path, so its ends in the table of beams hold, and not these positions.")
            if not _is_gps_error(track.positions - np.median(track.positions, axis=0)):
                self.log.warn(f"The open path {name!r} seems to have moved, but was taken to stay in one place.")
            return
        if is_listed and moves and from_gps and _is_gps_error(track.positions - listed_place):
            source.note(f"{name!r} keeps within a receiver's error of its place in the table of beams, which was used.")
            return
        farthest = np.linalg.norm(track.positions - listed_place, axis=1).max()
        if is_listed and farthest > UNMOVED:
            where = f"moved up to {farthest:,.1f} m" if moves else f"stands {farthest:,.2f} m"
            source.note(f"{name!r} {where} from its place in the table of beams, so its own positions were used.")
        if moves:
            self.tracks[number] = track
        if not is_listed or farthest > UNMOVED:
            self.starts[number] = self.ends[number] = track.positions.mean(axis=0) if moves else track.positions[0]

    def _check_coverage(self, number: int, times: pd.Series, share_lost: float) -> None:
        name, track = self.names[number], self.tracks[number]
        spans = f"its readings run from {show_span(times)}, and its positions from {show_span(pd.Series(track.times))}"
        if share_lost == 1:
            raise ValueError(
                f"{self.settings.path}: no reading of {name!r} has a position: {spans}; "
                "if their clocks differ, set `timezone` or `clock_offset` for one of them"
            )
        if share_lost > MOSTLY:
            self.log.note(
                f"{share_lost:.0%} of the readings of {name!r} have no position: {spans}. Do the clocks agree?"
            )


def _is_gps_error(offsets: Array) -> bool:
    """Whether these offsets (n, 2 or 3) from a place are no more than a receiver's error there."""
    distances = np.linalg.norm(offsets, axis=1)
    return bool(np.quantile(distances, 0.95) <= GPS_ERROR and distances.max() <= WORST_GPS_ERROR)
