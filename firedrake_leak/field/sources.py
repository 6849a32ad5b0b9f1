"""Sources, each with a shape, a place and a history of rates; and explanations, which are sets of them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import shapely
from scipy.stats import qmc

from ..survey.records import FieldSurvey, KnownSource

Kind = Literal["leak", "off site", "known", "sensor"]

POINTS = 16  # that stand for an area, or for a building's walls and roof
CLEARANCE = 0.5  # m between a building and the points at which its gas starts


@dataclass(frozen=True, eq=False)
class Source:
    """Something that adds to the readings.

    Attributes
    ----------
    kind
        A "leak" is a point that is sought in the search area, and an "off site" source one that is sought outside it.
        A "known" source has the shape and place that the survey gives. A "sensor" is a shift in one instrument's level.
    place
        (x, y, height) in metres, if it is sought.
    events
        The averaging periods (events, 2) from which, and until before which, it flows. A steady source has one event.
    rates
        The rate in each event: in kg/h, or in ppm for a shift.
    index
        Which of the survey's known sources it is, or which instrument has shifted.
    """

    kind: Kind
    place: np.ndarray
    events: np.ndarray
    rates: np.ndarray
    index: int = -1

    def __repr__(self) -> str:
        where = f"({self.place[0]:.1f}, {self.place[1]:.1f}, {self.place[2]:.1f})" if self.is_sought else self.index
        history = ", ".join(f"{rate:.3g} in {a}:{b}" for rate, (a, b) in zip(self.rates, self.events, strict=True))
        return f"{self.kind} {where}: {history}"

    @property
    def is_sought(self) -> bool:
        """Whether its place is fitted."""
        return self.kind in ("leak", "off site")

    def flowing(self) -> Source:
        """Return it without the events whose rate is zero. A known source keeps them, to give them an interval."""
        kept = (self.rates > 0) | (self.kind == "known")
        return replace(self, events=self.events[kept], rates=self.rates[kept])

    def history(self, periods: int) -> np.ndarray:
        """Return its rate in each of so many periods."""
        rates = np.zeros(periods)
        for (first, last), rate in zip(self.events, self.rates, strict=True):
            rates[first:last] = rate
        return rates


@dataclass(frozen=True, eq=False)
class Explanation:
    """Sources, and the ``parameters`` of the transport that carried their gas.

    Its unknowns are laid end to end: for each source its rates and, if it is sought, its place; then the parameters.
    """

    sources: tuple[Source, ...]
    parameters: np.ndarray

    def __repr__(self) -> str:
        return f"{' + '.join(map(repr, self.sources)) or 'nothing'} with the parameters {self.parameters.round(2)}"

    @property
    def leaks(self) -> list[Source]:
        """Its leaks on the site."""
        return [source for source in self.sources if source.kind == "leak"]

    def known(self, index: int) -> Source:
        """Return this one of the survey's known sources."""
        return next(source for source in self.sources if (source.kind, source.index) == ("known", index))

    def but(self, without: Iterable[Source] = (), adding: Iterable[Source] = ()) -> Explanation:
        """Return it with some sources taken out, and others put in."""
        without = list(without)
        return replace(self, sources=(*(each for each in self.sources if each not in without), *adding))

    def layout(self) -> dict[Source, tuple[np.ndarray, np.ndarray]]:
        """Return where each source's rates, and its coordinates, lie among the unknowns."""
        layout, first = {}, 0
        for source in self.sources:
            rates = first + np.arange(len(source.rates))
            layout[source] = rates, first + len(rates) + np.arange(3 * source.is_sought)
            first += len(rates) + 3 * source.is_sought
        return layout

    def vector(self) -> np.ndarray:
        """Return the unknowns."""
        parts = [np.r_[source.rates, source.place[: 3 * source.is_sought]] for source in self.sources]
        return np.concatenate([*parts, self.parameters])

    def at(self, vector: np.ndarray) -> Explanation:
        """Return it with these values of the unknowns."""
        sources = (
            replace(source, rates=vector[rates], place=vector[place] if len(place) else source.place)
            for source, (rates, place) in self.layout().items()
        )
        return Explanation(tuple(sources), vector[-len(self.parameters) :])


def shape_of(source: KnownSource, survey: FieldSurvey) -> np.ndarray:
    """Return points (n, 3) that each give off an equal share of a known source's gas."""
    if source.building:
        building = next(each for each in survey.buildings if each.name == source.name)
        outline = shapely.Polygon(building.outline)
        on_walls = round(POINTS / (1 + outline.area / (outline.length * building.height)))
        ring = outline.buffer(CLEARANCE, join_style="mitre").exterior
        walls = shapely.get_coordinates(ring.interpolate((np.arange(on_walls) + 0.5) / on_walls, normalized=True))
        roof = _spread_over(outline, POINTS - on_walls)
        heights = building.height * np.resize([1 / 4, 3 / 4], on_walls)
        return np.r_[np.c_[walls, heights], np.c_[roof, np.full(len(roof), building.height + CLEARANCE)]]
    points = (
        np.array(source.outline) if len(source.outline) < 3 else _spread_over(shapely.Polygon(source.outline), POINTS)
    )
    return np.c_[points, np.full(len(points), source.z)]


def _spread_over(outline: shapely.Polygon, count: int) -> np.ndarray:
    """Return points (count, 2) that cover an outline evenly: the first of Halton's sequence to fall inside it."""
    low, high = np.reshape(outline.bounds, (2, 2))
    points = low + (high - low) * qmc.Halton(2, scramble=False).random(1000 * POINTS)[1:]
    return points[shapely.contains_xy(outline, *points.T)][:count]
