"""How many leaks there are, and where: a search among explanations, by their odds."""

from __future__ import annotations

import logging
from dataclasses import replace
from functools import partial

import numpy as np
from mpi4py import MPI

from ...running import Progress
from ..noise.calibration import Calibration
from .area import Area
from .fitting import FINE, Fitter
from .impostors import Impostor, from_outside, patch, unmask, upwind
from .objective import Explanation, Objective
from .posterior import Posterior, laplace_approximation, log_evidence, log_odds
from .scan import Scanner
from .sharing import share

#: The rule. A leak is reported if the explanation with it is so many times as probable as the best one without.
ODDS = 20.0

MOST_ROUNDS = 20
ADDITIONS, MOVES = 4, 2  # places tried for one more leak, and for each leak that is there
MARGIN = 0.5  # in the logarithm of the odds, by which an explanation must win to replace the answer
SAME = 0.015  # of the search area's diagonal: explanations whose leaks are so close to each other's are one
SAME_HEIGHT = 1.0  # m, likewise
FEWEST_TURNS, MOST_TURNS = 3, 10  # of learning the noise and fitting the leaks
SETTLED = 0.1  # they end when the leaks gain less than this in the logarithm of the posterior
HOPEFUL = 2.0  # a further leak must gain so much with the noise held, before the noise is learnt for it
CONTENDING = -8.0  # another place that has these log odds with the noise held may win once that is learnt for it
BEYOND, OUTSIDE_ODDS = 2.0, 3.0  # sources are sought so many diagonals off the site, and need these odds to be there
ATTEMPTS = 2  # at most, in one round

log = logging.getLogger(__name__)


class Search:
    """Adds leaks while one is justified, then tries moving and removing each, until none of that gains.

    The ranks share out each round's starts, so the answer does not depend on their number.

    Attributes
    ----------
    objective
        With the noise that has been learnt from the answer.
    answer, rivals
        The best explanation so far; and the others that were fitted to that objective, with their log odds against it.
    suspects
        While the answer has no leak: those that had the evidence but not the odds, each with its own noise.
    rounds, finished
        How many times the answer was replaced, and whether the search ended before its limit on that.
    """

    def __init__(
        self, objective: Objective, calibration: Calibration, area: Area, comm: MPI.Comm, progress: Progress | None
    ) -> None:
        self.objective, self.area, self.fit = objective, area, Fitter(objective, area)
        self.scanner = Scanner(objective.transport, calibration.record.present, area, comm)
        self._outside = Fitter(objective, area.widened(BEYOND * area.diagonal))
        self._calibration, self._comm, self._progress = calibration, comm, progress
        self._near, self.rounds, self.finished, self.compared = SAME * area.diagonal, 0, False, 0
        self.impostors: list[Impostor] = []
        self.suspects: list[tuple[Objective, Explanation]] = []
        self.settle(Explanation(np.empty((0, 3)), np.empty(0), objective.transport.prior.centre))

    def run(self, most_rounds: int | None = None) -> None:
        """Search."""
        self.finished, seen = False, [self.answer.x]
        while not self.finished and self.rounds < (MOST_ROUNDS if most_rounds is None else most_rounds):
            changed = self._grow(seen) or self._rearrange(seen) or self._contest()
            self.finished = not (changed or self._evict() or self._look_upwind())
            self.rounds += not self.finished
            seen.append(self.answer.x)

    def settle(self, x: Explanation) -> None:
        """Make this the answer, with the noise that suits it."""
        self.objective, self.answer = self._settled(x)
        self.rivals: list[tuple[Posterior, float]] = []

    def _settled(self, x: Explanation) -> tuple[Objective, Posterior]:
        """Learn the noise and fit the leaks, by turns, until the rates hold still."""
        objective = self.objective
        for turn in range(MOST_TURNS):
            objective = replace(
                objective, likelihood=self._calibration.improve(objective.likelihood.noise, objective.anchor(x))
            )
            objective = replace(objective, inflation=laplace_approximation(objective, self.area, x).inflation)
            before, x = objective(x), self.fit(objective, x)
            if turn >= FEWEST_TURNS - 1 and before - x.value < SETTLED:
                break
        x = self.fit(objective, x, FINE)
        log.info("settled on %s, with a variance inflation of %.1f", x, objective.inflation)
        return objective, laplace_approximation(objective, self.area, x)

    def _hear(self, rival: Posterior, odds: float) -> tuple[Objective, Posterior, Posterior, float]:
        """The noise that suits a rival; the rival and the answer, fitted to that; and the rival's fair log odds.

        Noise flatters the explanation that it was learnt from, since it takes up the gas that this leaves out. So the
        fair odds are the geometric mean of those under the answer's noise and under the rival's.
        """
        objective, settled = self._settled(rival.x)
        answer = laplace_approximation(objective, self.area, self.fit(objective, self.answer.x))
        fair = (odds + log_odds(objective, settled, answer)) / 2
        log.info("  log odds %.1f with its own noise and %.1f without", 2 * fair - odds, odds)
        return objective, settled, answer, fair

    def _evidence_against(self, rival: Objective) -> float:
        """The answer's log evidence.

        With no leak there is no plume to learn the intensity from, so the answer may borrow the rival's. Otherwise a
        leak too faint to see would gain by the skew that it takes out of the noise of clean air.
        """
        own, answer = self.objective, self.answer
        if len(answer.x):
            return log_evidence(own, answer)
        noise = own.likelihood.noise._replace(intensity=rival.likelihood.noise.intensity)
        borrowed = replace(own, likelihood=self._calibration.anchored(noise, own.anchor(answer.x)))
        return max(log_evidence(own, answer), log_evidence(borrowed, answer))

    def _grow(self, seen: list[Explanation]) -> bool:
        """Add a leak, if that is justified.

        Its fair odds allow for errors that last, but not for the wider noise that its plume brings, which may excuse a
        faulty reading. The evidence does the reverse. So the evidence must meet the rule, and the odds must agree.
        """
        answer, self.suspects = self.answer, []
        self.impostors = aside = [impostor for impostor in self.impostors if impostor.kind != "model error"]
        self._compare(self.scanner.starts(self.objective, answer.x, ADDITIONS))
        if self._evict(min((rival.x.value for rival, _ in self.rivals), default=np.inf)):
            return True  # or one far source would become a row of leaks along the edge
        larger = [pair for pair in self.rivals if len(pair[0].x) > len(answer.x) and not self._among(pair[0].x, seen)]
        hopeful = [(rival, odds) for rival, odds in larger if odds + rival.occam - answer.occam > HOPEFUL]
        for rival, odds in sorted(hopeful, key=lambda pair: pair[0].x.value)[:ATTEMPTS]:
            objective, settled, without, fair = self._hear(rival, odds)
            evidence = log_evidence(objective, settled) - self._evidence_against(objective)
            log.info("  log evidence %.1f", evidence)
            if len(settled.x) <= len(answer.x):
                continue
            if fair < _least_odds(len(answer.x)):
                if evidence > np.log(ODDS) and not len(answer.x):
                    self.suspects.append((objective, settled.x))
                elif evidence > np.log(ODDS) and fair > -np.log(ODDS):
                    self.impostors = [*aside, patch(objective, settled.x, without.x)]
                continue
            judge = partial(unmask, area=self.area) if evidence > np.log(ODDS) else patch
            if (impostor := judge(objective, x=settled.x, smaller=without.x)) is None:
                self.objective, self.answer, self.rivals = objective, settled, []
                return True
            if impostor.kind == "sensor":
                self.objective = objective
                self._set_aside(impostor, without.x)
                return True
            self.rivals = [pair for pair in self.rivals if pair[0] is not rival]
            if len(answer.x) and fair > np.log(ODDS):
                self.impostors = [*aside, impostor]
        return False

    def _contest(self) -> bool:
        """Give the best other places a fair hearing, and move there if they win it."""
        others = [pair for pair in self.rivals if len(pair[0].x) == len(self.answer.x) and pair[1] > CONTENDING]
        for rival, odds in sorted(others, key=lambda pair: -pair[1])[:ATTEMPTS]:
            objective, settled, answer, fair = self._hear(rival, odds)
            if len(settled.x) != len(rival.x) or self._among(settled.x, [self.answer.x, answer.x]):
                continue
            if fair > MARGIN:
                self.objective, self.answer, self.rivals = objective, settled, []
                return True
            self.rivals = [(settled, fair) if pair[0] is rival else pair for pair in self.rivals]
        return False

    def _evict(self, to_beat: float = np.inf) -> bool:
        """Set aside a leak whose gas comes from off the site, if that takes the objective below ``to_beat``."""
        for leak in range(len(self.answer.x)):
            if impostor := from_outside(self.objective, self.answer, leak, self.fit, self._outside, OUTSIDE_ODDS):
                rest = self.answer.x.without(leak)
                if replace(self.objective, offset=self.objective.offset + impostor.signal)(rest) < to_beat:
                    self._set_aside(impostor, rest)
                    return True
        return False

    def _look_upwind(self) -> bool:
        """Set aside gas from off the site that no leak explains."""
        if impostor := upwind(self.objective, self.answer, [rival for rival, _ in self.rivals], self._outside, ODDS):
            self._set_aside(impostor, self.answer.x)
        return impostor is not None

    def _set_aside(self, impostor: Impostor, rest: Explanation) -> None:
        log.info("set aside: %s, like %.3g at %s", impostor.kind, impostor.rate, impostor.place.round(1))
        self.impostors.append(impostor)
        self.objective = replace(self.objective, offset=self.objective.offset + impostor.signal)
        self.settle(rest)

    def _rearrange(self, seen: list[Explanation]) -> bool:
        """Move or remove a leak, if that is better."""
        self._compare(self._rearrangements())
        best, lead = None, 0.0
        smaller = [rival.x.value for rival, _ in self.rivals if len(rival.x) < len(self.answer.x)]
        for rival, odds in self.rivals:
            more = len(rival.x) - len(self.answer.x)
            if more < 0 and rival.x.value > min(smaller):
                continue  # lasting errors excuse a poor fit more than a good one
            ahead = odds - (-_least_odds(len(rival.x)) if more else MARGIN)
            if more <= 0 and ahead > lead and (more < 0 or not self._among(rival.x, seen)):
                best, lead = rival.x, ahead
        if best is not None:
            self.settle(best)
        return best is not None

    def _rearrangements(self) -> list[Explanation]:
        x, starts = self.answer.x, []
        for leak, place in enumerate(x.places):
            moved = self.scanner.starts(self.objective, x, MOVES + 1, instead_of=leak)
            starts += [start for start in moved if np.linalg.norm(start.places[-1] - place) > 3 * self._near][:MOVES]
            starts += [*self._slides(leak), *self._lifts(leak), x.without(leak)]
        return starts

    def _slides(self, leak: int) -> list[Explanation]:
        """Either way along the valley in which a leak lies. Each beam that crosses it may hide another minimum."""
        x = self.answer.x
        variances, axes = np.linalg.eigh(self.answer.of_leak(leak)[1:3, 1:3])
        step = 3 * max(np.sqrt(variances[-1]), self._near) * np.r_[axes[:, -1], 0]
        return [x.without(leak).plus(place, x.rates[leak]) for place in x.places[leak] + [step, -step]]

    def _lifts(self, leak: int) -> list[Explanation]:
        """At each end of the range of heights. A leak above the sensors looks much like one as far below them."""
        x, place = self.answer.x, self.answer.x.places[leak]
        ends = [end for end in self.area.bounds[:, 2] if abs(end - place[2]) > SAME_HEIGHT]
        return [x.without(leak).plus(np.r_[place[:2], end], x.rates[leak]) for end in ends]

    def _compare(self, starts: list[Explanation]) -> None:
        """Fit these, and add those that are new to the rivals."""
        answer = self.answer
        if self._progress:
            self._progress(f"Searching: {len(answer.x)} found so far", self.compared, None)
        self.compared += len(starts)
        for x in sorted(share(self._comm, partial(self.fit, self.objective), starts), key=lambda x: x.value):
            if not self._among(x, [answer.x, *(rival.x for rival, _ in self.rivals)]):
                posterior = laplace_approximation(self.objective, self.area, x)
                self.rivals.append((posterior, log_odds(self.objective, posterior, answer)))
                log.debug("  log odds %.1f for %s", self.rivals[-1][1], x)

    def _among(self, x: Explanation, others: list[Explanation]) -> bool:
        def same(other: Explanation) -> bool:
            ours, theirs, gaps = x.pair_with(other)
            return bool(((gaps < self._near) & (abs(x.places[ours, 2] - other.places[theirs, 2]) < SAME_HEIGHT)).all())

        return any(len(x) == len(other) and same(other) for other in others)


def _least_odds(others: int) -> float:
    """The log odds that a leak needs beside so many others. Theirs already suffer from the others' lasting errors."""
    return 0.0 if others else float(np.log(ODDS))
