"""A record as pieces that are searched alone. What each shows depends on nothing else, so it can be kept."""

from __future__ import annotations

import gc
import hashlib
import json
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from itertools import count
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from ...result import Signal
from ...result.records import HOUR
from ...running import Progress
from ...survey.records import FieldSurvey
from ..search.area import Area
from ..search.detection import sensitivity
from ..search.selection import BEYOND, ODDS
from ..search.sharing import share
from ..signals import signals
from ..site import Site, area_of
from ..windows import Windows
from .episodes import EpisodeSearch
from .sightings import NONE, SIGHTING, summary

DURATION, FEWEST_WINDOWS = 8 * HOUR, 100  # of a piece
STUB = 1 / 3  # the record's end joins the piece before it, until it has this share of a piece's windows
WIND_MARGIN = 1800.0  # s of the wind record on either side of a piece, for the plume's running means
BATCH = 30  # pieces for each rank, after which a long search stores what it has found
TIDY = 6  # pieces between collections: each leaves a tape, whose cycles hold its noise's factors for long
CELLS = 150  # of the mesh that a scan tries

#: The log odds that a sighting needs to stand as a new leak. A month has about a hundred pieces, each a chance to err.
FOUNDING = float(np.log(100 * ODDS))

Memory = dict[str, np.ndarray]
Keep = Callable[[Memory], None]


class Findings(NamedTuple):
    """What the search of a piece leaves. The first three have a row for each window and a column for each beam.

    Attributes
    ----------
    excess
        The readings less their background, and less what is no leak.
    floor, knee
        Their `Variance`.
    view
        For each window and a sample of the site, Fisher's information on the rate of a leak there.
    sensitivity
        See `detection.sensitivity`.
    sightings
        A table of `SIGHTING`.
    signals
        Each `Signal`, as JSON.
    finished
        Whether the search ended before its limit.
    """

    excess: np.ndarray
    floor: np.ndarray
    knee: np.ndarray
    view: np.ndarray
    sensitivity: np.ndarray
    sightings: np.ndarray
    signals: np.ndarray
    finished: np.ndarray

    def read_signals(self) -> list[Signal]:
        """Its ``signals``."""
        return [Signal(**json.loads(text)) for text in self.signals]


@dataclass(frozen=True, eq=False)
class Piece:
    """Some consecutive windows, and the survey with no more of its wind than they need."""

    survey: FieldSurvey
    windows: Windows

    @cached_property
    def names(self) -> list[str]:
        """Of its findings in a memory. They hold a digest of all that those depend on, but the survey's settings."""
        arrays = self.windows.spans, self.windows.readings, self.survey.wind.to_numpy(dtype=float)
        digest = hashlib.sha256(b"".join(np.nan_to_num(each, nan=np.pi).round(6).tobytes() for each in arrays))
        return [f"{digest.hexdigest()[:16]}/{name}" for name in Findings._fields]

    def search(self, area: Area, outside: Area) -> Findings:
        """Find its episodes, and learn its noise."""
        site = Site(self.survey, self.windows)
        search = EpisodeSearch(site, area, outside)
        search.run()
        sightings = np.zeros(len(search.episodes), SIGHTING)
        for row, episode in enumerate(search.episodes):
            objective, posterior, odds = search.judge(episode)
            times = self.windows.spans[episode.first, 0], self.windows.spans[episode.last - 1, 1]
            odds = min(odds, sum(episode.odds) / 2)
            sure = odds > FOUNDING and min(episode.odds) > 0 and not episode.slight
            sizes, witness = (episode.x.rates[0], episode.anchor[0].max()), search.witness(episode)
            gaussian = summary(objective, posterior, episode.rivals, area)
            sightings[row] = (
                *times,
                *sizes,
                odds,
                objective.inflation,
                sure,
                NONE if witness is None else witness,
                *gaussian,
            )

        likelihood, record = search.objective.likelihood, site.record
        tables = (likelihood.excess - search.objective.offset, *likelihood.variance)
        starts = np.searchsorted(record.windows, np.arange(len(record.times)))
        view = np.add.reduceat((search.footprints / likelihood.variance.floor.astype(np.float32)) ** 2, starts, axis=1)
        gas = likelihood.anchor[0] - search.objective.offset  # a sensor's quirk in a plume is more likely a gust
        quirks = [
            each
            for each in search.impostors
            if each.beam is None or each.signal @ (gas > likelihood.variance.floor) < each.signal.sum() / 2
        ]
        seen = signals(site, quirks, likelihood(likelihood.anchor[0]))
        excess, floor, knee = (record.table(each).astype(np.float32) for each in tables)
        return Findings(
            excess,
            floor,
            knee,
            typical_view(view, record.times),
            sensitivity(likelihood, search.footprints).astype(np.float32),
            sightings,
            np.array([json.dumps(asdict(each)) for each in seen], dtype=str),
            np.array(search.finished),
        )


def typical_view(view: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The median over the nodes of the information in the hour round each window."""
    first, last = np.searchsorted(times, [times - 1800, times + 1800])
    sums = np.cumsum(np.c_[0 * view[:, :1], view], axis=1, dtype=float)
    return np.median(sums[:, last] - sums[:, first], axis=0).astype(np.float32)


def scan_area(survey: FieldSurvey) -> Area:
    """The search area, with the mesh that all pieces share."""
    area = area_of(survey, 1)
    return Area(area.bounds, area.beams, CELLS)


def cut(survey: FieldSurvey, windows: Windows) -> list[Piece]:
    """Pieces of equal length, counted from the record's start, so that new readings change only the last."""
    size, total = max(round(DURATION / windows.length), FEWEST_WINDOWS), len(windows.spans)
    edges, times = [0, *range(size, total - int(STUB * size) + 1, size), total], survey.wind["time"].to_numpy()
    pieces = []
    for part in map(slice, edges[:-1], edges[1:]):
        arrays = {name: getattr(windows, name)[part] for name in ("spans", "readings", "velocity", "speeds")}
        margin = max(WIND_MARGIN, 2 * survey.wind_interval)
        first, last = np.searchsorted(times, [arrays["spans"][0, 0] - margin, arrays["spans"][-1, 1] + margin])
        pieces.append(Piece(replace(survey, wind=survey.wind.iloc[first:last]), replace(windows, **arrays)))
    return pieces


def search_all(
    pieces: list[Piece], area: Area, memory: Memory, keep: Keep | None, comm: MPI.Comm, progress: Progress | None
) -> tuple[list[Findings], Memory]:
    """Every piece's findings, and the memory that holds them. The ranks share out those that are not in the old one."""
    new = [piece for piece in pieces if any(name not in memory for name in piece.names)]
    outside, searches = area.widened(BEYOND * area.diagonal), count(1)

    def search(job: int) -> Findings:
        if progress:
            progress("Searching the record", job, len(new))
        if next(searches) % TIDY == 0:
            gc.collect()
        return new[job].search(area, outside)

    memory, size = dict(memory), BATCH * comm.size
    for first in range(0, len(new), size):
        if first and keep:
            keep(memory)
        jobs = range(len(new))[first : first + size]
        for job, found in zip(jobs, share(comm, search, jobs), strict=True):
            memory.update(zip(new[job].names, found, strict=True))
    every = [Findings(*(memory[name] for name in piece.names)) for piece in pieces]
    return every, {name: memory[name] for piece in pieces for name in piece.names}
