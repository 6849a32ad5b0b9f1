"""A long record as stretches that are searched alone, so that only those with new readings need new work.

What the stretches find is only the start of a search of the whole record.
"""

import hashlib
import json
from collections.abc import Callable
from dataclasses import fields
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from .. import __version__
from ..result.records import HOUR
from ..running import Progress
from ..survey.records import FieldSurvey
from .detection import sensitivities
from .model import Model
from .observations import Observations
from .search import Search
from .sharing import share
from .sources import Source

DURATION, FEWEST_PERIODS = 8 * HOUR, 48  # of a stretch, which begins at a whole multiple of its duration
STUB = 1 / 3  # a stretch with a smaller share of those periods joins its neighbour
WIND_MARGIN = HOUR / 2  # of the wind record on either side of a stretch, which the plume's running means reach
BATCH = 6  # stretches for each rank, after which a long search stores what it has found
NODES = 500  # of the grid that every stretch scans
NOT_SETTINGS = (
    "name",
    "left_out",
    "notes",
    "warnings",
    "files",
    "columns",
    "readings",
    "wind",
    "picture",
    "candidates",
)

Memory = dict[str, np.ndarray]


class Findings(NamedTuple):
    """What the search of one stretch leaves.

    Attributes
    ----------
    sources
        Each source with the covariance of its place, as JSON. Its events count periods from the stretch's first.
    sensitivity
        For each node of the grid: see `detection.sensitivities`.
    view
        For each period, the median over the site of the information on a leak's rate in the hour round it.
    finished
        Whether the search ended before its limit.
    """

    sources: np.ndarray
    sensitivity: np.ndarray
    view: np.ndarray
    finished: np.ndarray

    def read_sources(self, first: int) -> list[tuple[Source, np.ndarray]]:
        """Return its sources and their covariances, for a stretch that begins at this period of the record."""
        return [
            (Source(kind, np.array(place), first + np.array(events), np.array(rates), index), np.array(covariance))
            for kind, place, events, rates, index, covariance in map(json.loads, self.sources)
        ]


def edges_of(observations: Observations) -> np.ndarray:
    """Return the first period of each stretch, and then the number of periods."""
    duration = DURATION * np.ceil(FEWEST_PERIODS * observations.period_length / DURATION)
    _, first, counts = np.unique(observations.times // duration, return_index=True, return_counts=True)
    long_enough = counts >= STUB * max(duration / observations.period_length / 2, FEWEST_PERIODS)
    return np.r_[0, first[long_enough][1:], len(observations.spans)]


def search_stretches(
    survey: FieldSurvey,
    observations: Observations,
    memory: Memory,
    keep: Callable[[Memory], None] | None,
    comm: MPI.Comm,
    progress: Progress | None,
) -> tuple[list[Findings], Memory]:
    """Return every stretch's findings, and a memory of them. The ranks share out those that the old one lacks."""
    edges = edges_of(observations)
    parts = [observations.during(*span) for span in pairwise(edges)]
    names = [[f"{_digest(survey, part)}/{name}" for name in Findings._fields] for part in parts]
    new = [n for n, each in enumerate(names) if not all(name in memory for name in each)]

    def work(n: int) -> Findings:
        if progress:
            progress("Searching the record", new.index(n), len(new))
        return _search(survey, parts[n])

    memory = {name: memory[name] for each in names for name in each if name in memory}
    for first in range(0, len(new), BATCH * comm.size):
        batch = new[first : first + BATCH * comm.size]
        for n, found in zip(batch, share(comm, work, batch), strict=True):
            memory.update(zip(names[n], found, strict=True))
        if keep:
            keep(memory)
    return [Findings(*(memory[name] for name in each)) for each in names], memory


def _search(survey: FieldSurvey, observations: Observations) -> Findings:
    model = Model(survey, observations, nodes=NODES)
    search = Search(model, MPI.COMM_SELF, steady=False)
    search.run()
    answer, sources = search.answer, []
    for source in answer.x.sources:
        covariance = answer.place_covariance(source) if source.is_sought else np.eye(3)
        arrays = [each.tolist() for each in (source.place, source.events, source.rates)]
        sources.append(json.dumps([source.kind, *arrays, source.index, covariance.tolist()]))

    footprints, times = search.scanner.footprints(answer.x.parameters), observations.times
    squares = (footprints[: model.area.inside.size] / answer.likelihood.variance.floor) ** 2
    sums = np.cumsum(np.c_[0 * squares[:, :1], squares], axis=1)
    first, last = observations.period.searchsorted(times.searchsorted([times - HOUR / 2, times + HOUR / 2]))
    view = np.median(sums[:, last] - sums[:, first], axis=0)
    sensitivity = sensitivities(answer.likelihood, footprints)
    return Findings(np.array(sources, dtype=str), sensitivity, view, np.array(search.finished))


def _digest(survey: FieldSurvey, part: Observations) -> str:
    """Return a digest of all that a stretch's findings depend on."""
    margin = max(WIND_MARGIN, 2 * survey.wind_interval)
    first, last = survey.wind["time"].searchsorted([part.spans[0, 0] - margin, part.spans[-1, 1] + margin])
    arrays = [part.spans, part.starts, part.ends, part.period, part.path, part.ppm, part.bound]
    arrays.append(survey.wind.iloc[first:last].to_numpy(dtype=float))
    settings = [getattr(survey, each.name) for each in fields(survey) if each.name not in NOT_SETTINGS]
    digest = hashlib.sha256(repr([__version__, *settings]).encode())
    for array in arrays:
        digest.update(np.nan_to_num(array, nan=np.pi).round(6).tobytes())
    return digest.hexdigest()[:16]
