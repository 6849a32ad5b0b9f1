"""The search of one piece of a record for episodes: atoms of a measure in space and time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from firedrake import COMM_SELF

from ..search.area import Area
from ..search.fitting import Fitter
from ..search.impostors import ALONE, Impostor, from_outside, unmask
from ..search.objective import Explanation, Objective
from ..search.posterior import Posterior, laplace_approximation, log_odds
from ..search.scan import Scanner, faint
from ..search.selection import ODDS, OUTSIDE_ODDS
from ..search.spells import best_spell
from ..site import Site
from .clock import LONGEST_PAUSE

BLOCKS = 48  # a scan tries every spell that is made of so many parts of the piece
STARTS = 3  # places that are tried for a new episode, and again for each that is there
MOST_ATTEMPTS = 12
TURNS = 2  # of learning the noise and fitting a new episode
HOPEFUL = 4.0  # a new episode must gain so much with the noise held, before the noise is learnt for it
TIMING = 4.0  # the logarithm of the number of spells in a piece that differ enough to count
FIRST_FACTORS = np.geomspace(0.5, 64, 8)  # on a scan's rate, which is low, since it takes strong gas for outliers
FACTORS = np.array([0.5, 1.0, 2.0])  # on a fitted rate, when its spell is sought again
BRIEF = 6  # windows
MOST_RETIMINGS = 3
SAME_SPELL = 0.1  # a fit is not repeated for a spell that has changed by less than this share
APART = 0.04  # of the search area's diagonal: a start that is closer to an episode would only find it again


@dataclass(frozen=True, eq=False)
class Episode:
    """One leak, with air of its own, that flows in the windows from ``first`` to before ``last``.

    Attributes
    ----------
    anchor
        Its signal, and the derivative of that in the wind's direction.
    rivals
        The other places that were fitted to its gas.
    odds
        Their logarithm against no leak when it was found: with the noise that was learnt without it, and with it.
    slight
        Whether one beam alone saw it, and too faintly or briefly for a new leak. It may still be a known one's.
    """

    x: Explanation
    first: int
    last: int
    anchor: np.ndarray
    rivals: tuple[Explanation, ...] = ()
    odds: tuple[float, float] = (np.inf, np.inf)
    slight: bool = False

    @property
    def brief(self) -> bool:
        """Whether it may be one gust, whose place is too vague to be worth a second look."""
        return self.last - self.first < BRIEF

    def overlaps(self, other: Episode) -> bool:
        """Whether they have a window in common."""
        return self.first < other.last and other.first < self.last


class EpisodeSearch:
    """Adds episodes while one is justified. Each is fitted alone, with the gas of the others held.

    Attributes
    ----------
    objective
        With the noise that has been learnt, and the impostors' signal as its offset.
    episodes
        The last may fall short of the odds. It is kept, since a leak that is known from other times may justify it.
    """

    def __init__(self, site: Site, area: Area, outside: Area) -> None:
        self.objective, self.area, self._calibration = site.objective, area, site.calibration
        self._fit, self._fit_outside = Fitter(site.objective, area), Fitter(site.objective, outside)
        self._record, self._air = site.record, site.plume.prior.centre
        self._scanner = Scanner(site.plume, site.record.present, area, COMM_SELF)
        self.footprints = self._scanner.footprints(self._air)
        self._gaps = 1 + np.flatnonzero(site.windows.spans[1:, 0] - site.windows.spans[:-1, 1] > LONGEST_PAUSE)
        self._edges = np.union1d(np.linspace(0, len(site.record.times), BLOCKS + 1).astype(int), self._gaps)
        self.episodes: list[Episode] = []
        self.impostors: list[Impostor] = []
        self.finished = False

    def run(self) -> None:
        """Search."""
        self.objective = self._learnt([])
        for _ in range(MOST_ATTEMPTS):
            if not self._grow():
                self.finished = True
                break
        if len(self.episodes) > 1:
            for episode in [each for each in self.episodes if not each.brief]:
                self._replace(episode, self._refitted(episode))
            self.objective = self._learnt(self.episodes)

    def judge(self, episode: Episode) -> tuple[Objective, Posterior, float]:
        """The objective of this episode among the others, its posterior, and its log odds against no leak."""
        objective = self._during(self._beside(episode), episode.first, episode.last)
        objective = replace(objective, inflation=laplace_approximation(objective, self.area, episode.x).inflation)
        both = (laplace_approximation(objective, self.area, objective.valued(x)) for x in (episode.x, self._none))
        ours, none = (replace(each, scatter=each.inflation) for each in both)  # a spell is too short to show less
        for other in self.episodes:  # it gains little by patching what the lasting errors of their plumes could do
            if other is not episode and other.overlaps(episode):
                theirs = laplace_approximation(self._during(objective, other.first, other.last), self.area, other.x)
                none = replace(none, lasting=none.lasting + theirs.lasting)
        return objective, ours, log_odds(objective, ours, none) - TIMING

    def witness(self, episode: Episode) -> int | None:
        """The beam that gives nearly all the evidence for an episode, if one does."""
        rest = self._beside(episode)
        without, with_it = rest.likelihood.deviances(rest.offset + np.outer([0, 1], episode.anchor[0]))
        gains = np.maximum(self._record.by_beam(without - with_it), 0)
        return int(gains.argmax()) if episode.slight or gains.max() > ALONE * gains.sum() else None

    @property
    def _none(self) -> Explanation:
        return Explanation(np.empty((0, 3)), np.empty(0), self._air)

    def _grow(self) -> bool:
        """Add an episode or an impostor, and say whether to look for more. The odds are as in `Search`."""
        rest, before = self._beside(None), self.objective
        new = self._best(rest, [self._fitted(rest, *start) for start in self._starts(rest)])
        if new is None:
            return False
        new = self._prolonged(rest, new)
        _, posterior, held = self.judge(new)
        if held + posterior.occam + TIMING < HOPEFUL:
            return False
        for _ in range(TURNS):
            self.objective = self._learnt([*self.episodes, new])
            new = self._refitted(new) or new
        new = new if new.brief else self._moved(new)
        objective, posterior, odds = self.judge(new)
        justified = held + odds > 2 * np.log(ODDS)
        impostor = unmask(objective, self.area, new.x, self._none) or from_outside(
            objective, posterior, 0, self._fit, self._fit_outside, OUTSIDE_ODDS
        )
        if impostor is None or (impostor.beam is not None and impostor.spell is None):
            self.episodes.append(replace(new, odds=(held, odds), slight=impostor is not None))
            for old in [old for old in self.episodes[:-1] if justified and old.overlaps(new) and not new.brief]:
                self._replace(old, self._refitted(old))
        elif justified:
            self.impostors.append(impostor)
            self.objective = replace(self.objective, offset=self.objective.offset + impostor.signal)
        else:
            self.objective = before
        return justified

    def _prolonged(self, rest: Objective, episode: Episode) -> Episode:
        """The episode, or the same from the start of its stretch or to the end, if that fits about as well.

        A spell is sought with the background held, and the background may have swallowed the fainter part of it.
        """
        edges = np.r_[0, self._gaps, len(self._record.times)]
        start, end = edges[np.searchsorted(edges, episode.first, "right") - np.array([1, 0])].tolist()
        spells = [(first, last) for first in (start, episode.first) for last in (end, episode.last)]
        values = [self._during(rest, *spell)(episode.x) for spell in spells] + np.array([0, 1, 1, 2]) * TIMING / 2
        objective = self._during(rest, *(spell := spells[values.argmin()]))
        return replace(episode, first=spell[0], last=spell[1], anchor=replace(objective, offset=0.0).anchor(episode.x))

    def _replace(self, old: Episode, new: Episode | None) -> None:
        self.episodes = [each for each in (new if each is old else each for each in self.episodes) if each is not None]

    def _refitted(self, episode: Episode) -> Episode | None:
        new = self._fitted(self._beside(episode), episode.x, episode.first, episode.last, FACTORS)
        return new and replace(new, rivals=episode.rivals, odds=episode.odds, slight=episode.slight)

    def _moved(self, episode: Episode) -> Episode:
        """The best of an episode and the other places that could have given its gas."""
        rest, x = self._beside(None), episode.x
        objective = self._during(rest, episode.first, episode.last)
        at = objective.evaluate(x)
        pulls = (at.gradient - at.weights * episode.anchor[0]) * objective.flow
        slopes, curvatures = (part.sum(axis=0) for part in self._sums(pulls, at.weights * objective.flow))
        curvatures += faint(curvatures)
        places, rates = self._scanner.best(slopes / np.sqrt(curvatures), -slopes / curvatures, STARTS)
        far = (np.linalg.norm(places[:, :2] - x.places[0, :2], axis=1) > APART * self.area.diagonal) & (rates > 0)
        starts = [self._none.plus(place, rate) for place, rate in zip(places[far], rates[far], strict=True)]
        others = [self._fitted(rest, start, episode.first, episode.last, FACTORS) for start in starts]
        return self._best(rest, [replace(episode, x=objective.valued(x)), *others]) or episode

    def _best(self, rest: Objective, episodes: Sequence[Episode | None]) -> Episode | None:
        ranked = sorted(filter(None, episodes), key=lambda each: each.x.value)
        return replace(ranked[0], rivals=tuple(each.x for each in ranked[1:])) if ranked else None

    def _starts(self, rest: Objective) -> list[tuple[Explanation, int, int, np.ndarray]]:
        """The places and spells at which the adjoint plume, summed over the spell, is lowest against the response."""
        at = rest.evaluate(self._none)
        slopes, curvatures = (
            np.cumsum(np.r_[0 * part[:1], part], axis=0) for part in self._sums(at.gradient, at.weights)
        )
        before, after = (np.searchsorted(self._gaps, self._edges, side) for side in ("left", "right"))
        first, last = np.nonzero(np.triu(after[:, None] == before, 1))
        slope, curvature = slopes[last] - slopes[first], curvatures[last] - curvatures[first] + faint(curvatures[-1])
        scores = slope / np.sqrt(curvature)
        spells, nodes = scores.argmin(axis=0), np.arange(scores.shape[1])
        places, chosen = self._scanner.best(scores[spells, nodes], nodes, STARTS)
        rates, spells = -(slope / curvature)[spells, nodes][chosen], spells[chosen]
        return [
            (self._none.plus(place, rate), self._edges[first[spell]], self._edges[last[spell]], FIRST_FACTORS)
            for place, rate, spell in zip(places, rates, spells, strict=True)
            if rate > 0
        ]

    def _sums(self, pulls: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The slope and the curvature (blocks, nodes) of the objective in the rate of a leak at each node."""
        bounds = np.searchsorted(self._record.windows, self._edges)
        pulls, weights = pulls.astype(self.footprints.dtype), weights.astype(self.footprints.dtype)
        blocks = [(self.footprints[:, part], part) for part in map(slice, bounds[:-1], bounds[1:])]
        slopes = np.array([table @ pulls[part] for table, part in blocks], dtype=float)
        return slopes, np.array([table**2 @ weights[part] for table, part in blocks], dtype=float)

    def _fitted(self, rest: Objective, x: Explanation, first: int, last: int, factors: np.ndarray) -> Episode | None:
        """Find the spell and fit the leak, by turns. None if no rate gains."""
        windows, likelihood = self._record.windows, rest.likelihood
        without = likelihood.deviances(np.asarray(rest.offset))
        for turn in range(MOST_RETIMINGS):
            signal = x.rates @ rest.responses(x)[:, 0]
            gains = without - likelihood.deviances(rest.offset + factors[:, None] * signal)
            gain, starts, stops = self._best_spells(np.array([np.bincount(windows, each) for each in gains]))
            if gain[best := gain.argmax()] <= 0:
                return None
            if turn and abs(starts[best] - first) + abs(stops[best] - last) <= SAME_SPELL * (last - first):
                break
            first, last = int(starts[best]), int(stops[best])
            objective = self._during(rest, first, last)
            x, factors = self._fit(objective, replace(x, rates=factors[best] * x.rates)), FACTORS
            if not len(x):
                return None
        return Episode(x, first, last, replace(objective, offset=0.0).anchor(x))

    def _best_spells(self, gains: np.ndarray) -> np.ndarray:
        """As `best_spell`, for each row of gains, but never across a gap."""
        each = np.array([best_spell(part) for part in np.split(gains, self._gaps, axis=1)])
        each[:, 1:] += np.r_[0, self._gaps][:, None, None]
        return each[each[:, 0].argmax(axis=0), :, np.arange(len(gains))].T

    def _beside(self, episode: Episode | None) -> Objective:
        """The objective in which all the other episodes are held."""
        return replace(self.objective, offset=self._anchor([each for each in self.episodes if each is not episode])[0])

    def _during(self, objective: Objective, first: int, last: int) -> Objective:
        return replace(objective, flow=1.0 * ((first <= self._record.windows) & (self._record.windows < last)))

    def _anchor(self, episodes: Sequence[Episode]) -> np.ndarray:
        return sum(
            (each.anchor for each in episodes), self.objective.anchor(self._none) * np.ones(len(self._record.values))
        )

    def _learnt(self, episodes: Sequence[Episode]) -> Objective:
        noise = self.objective.likelihood.noise
        return replace(self.objective, likelihood=self._calibration.improve(noise, self._anchor(episodes)))
