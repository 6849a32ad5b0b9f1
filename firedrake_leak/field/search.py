"""The search for the most probable explanation. Sources are born, die, move and merge, all by one rule.

The rule is that an explanation replaces the answer if its score is higher: see `Posterior.log_odds`.
"""

import logging
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import replace
from itertools import combinations

import numpy as np
from mpi4py import MPI

from ..running import Progress
from .fitting import FINE, fit
from .histories import Timing, without_small_steps
from .model import Model
from .noise.latent import Part
from .posterior import Posterior, Rival
from .scan import Scanner
from .sharing import share
from .sources import Explanation, Source

MOST_ROUNDS = 20
PLACES = 3  # that are tried for a new leak, and for each source that is there
FINALISTS = 2  # of a round's proposals are fitted in full
CONTENDING = 10.0  # a proposal's score may rise by so much when it is fitted in full
HOPELESS = 40.0  # one whose objective is so much worse, with the noise held, is not scored at all
MARGIN = 0.5  # by which a score must be higher, so that an unfinished fit decides nothing
FEWEST_TURNS, MOST_TURNS = 2, 8  # of learning the noise and fitting the sources
STILL = 0.1  # a relative change of the modelled gas in one turn, under which its variance need not be learnt again
SAME_PLACE, SAME_HEIGHT = 0.015, 1.0  # sources are alike within this share of the area's diagonal, and so many metres

log = logging.getLogger(__name__)


class Search:
    """Improves an explanation until no proposal has a higher score.

    The ranks of ``comm`` share out each round's proposals, so the answer does not depend on their number.

    Parameters
    ----------
    steady
        Whether every source of gas keeps one rate throughout, as in `locate`.
    start
        The explanation to start from. By default it has the survey's known sources alone.

    Attributes
    ----------
    answer
        The best explanation so far, with the noise that was learnt from it.
    rivals
        The other explanations that have been compared with it.
    rounds, compared, finished
        How often the answer was replaced, how many proposals were fitted, and whether none of the last was better.
    """

    def __init__(
        self,
        model: Model,
        comm: MPI.Comm,
        progress: Progress | None = None,
        *,
        steady: bool = True,
        start: Explanation | None = None,
    ) -> None:
        self.steady = steady
        self.model, self.scanner, self._comm, self._progress = model, Scanner(model, comm), comm, progress
        self.rounds, self.compared, self.finished = 0, 0, False
        self._seen: list[Explanation] = []
        posterior = Posterior(model, start or model.first_explanation(), model.noise.first_guess())
        self.adopt(Posterior(model, posterior.x, model.noise.with_new_deviations(posterior.likelihood)))

    def run(self, most_rounds: int | None = None) -> None:
        """Search. Each round tries births, and then every other change, until one of them is adopted."""
        moves = [self.births, self.changes] * self.model.survey.search
        while not self.finished and self.rounds < (MOST_ROUNDS if most_rounds is None else most_rounds):
            self.finished = not any(self._try(list(move())) for move in moves)
            self.rounds += not self.finished

    def adopt(self, posterior: Posterior, has_own_variance: bool = False) -> None:
        """Make this the answer, and learn the variance function from it unless that has been done."""
        self.answer = posterior if has_own_variance else self.settled(posterior, learn_variance=True)
        self.rivals: list[Rival] = []
        self._seen.append(self.answer.x)
        log.info("adopted %s, with a variance inflation of %.1f", self.answer.x, self.answer.noise.inflation)

    def settled(self, posterior: Posterior, learn_variance: bool = False) -> Posterior:
        """Learn the noise, and fit the sources and their histories, by turns, until they hold still."""
        model, learning = self.model, learn_variance
        for turn in range(MOST_TURNS):
            before, x = posterior, self._retimed(posterior) if turn < FEWEST_TURNS else posterior.x
            x, noise = fit(before.objective, x), model.noise.with_new_deviations(before.likelihood)
            if learning:
                noise = model.noise.with_new_variance(before.likelihood)._replace(deviations=noise.deviations)
            posterior = Posterior(model, replace(x, sources=tuple(map(without_small_steps, x.sources))), noise)
            if learning:  # the variance is learnt until the sources' gas holds still, and the score is then settled
                moved = abs(posterior.signal - before.signal).sum() > STILL * before.signal.sum()
                moved |= not np.allclose(noise.intensity, before.noise.intensity, rtol=2 * STILL)
                learning = turn + 1 < FEWEST_TURNS or (moved and turn + FEWEST_TURNS < MOST_TURNS)
            elif turn + 1 >= FEWEST_TURNS and abs(posterior.log_odds(before)) < MARGIN:
                break
            before.likelihood.release()
        return posterior

    def polish(self) -> None:
        """Fit the answer closely, once the search has ended."""
        self.answer = Posterior(self.model, fit(self.answer.objective, self.answer.x, FINE), self.answer.noise)

    def with_events(self) -> Explanation:
        """Return the answer, or a better one in which a leak starts or stops. The search stays as it is."""
        if not self.model.survey.search:
            return self.answer.x
        free, answer = copy(self), self.answer
        free.steady, free.rivals, free._seen = False, [], []
        shifts = [source for source in answer.x.sources if source.kind == "sensor"]  # they may hold a burst's gas
        start = Posterior(self.model, answer.x.but(shifts), answer.noise)
        if answer.x.leaks:
            timed = free._retimed(start)
            if all(len(leak.rates) == 1 and np.ptp(leak.events) == self.model.periods for leak in timed.leaks):
                return answer.x
            start.likelihood.release()
            free.adopt(Posterior(self.model, timed, start.noise))
        else:
            free.answer = self.settled(start) if shifts else answer
            if not free._try([pair for pair in free.births() if pair[1].sources[-1].is_sought]):
                return answer.x
        events = sum(len(leak.rates) for leak in free.answer.x.leaks)  # a plume's errors come and go too
        gain = free.answer.log_odds(self._rescored(answer, free.answer))
        log.info("log odds %.1f for %d events", gain, events)
        return free.answer.x if gain > MARGIN + CONTENDING * events * bool(answer.x.leaks) else answer.x

    def births(self) -> Iterator[Proposal]:
        """Propose one more source.

        A background that was learnt without a source may have taken up its gas. So some are also sought against a
        background that hardly moves.
        """
        answer, still = self.answer, self.model.noise.first_guess()
        bases = [answer]
        if (answer.noise.deviations > 3 * still.deviations)[Part.SHARED :].any():
            noise = answer.noise._replace(deviations=still.deviations, latent=still.latent)
            bases.append(Posterior(self.model, answer.x, noise))
        for base, count in zip(bases, (PLACES, 1), strict=False):
            for source in self.scanner.sources(base, count, self.steady):
                if source.kind == "sensor" or not self.steady:
                    timed = Timing(base, source).likeliest(margin=64)  # a scan takes strong gas for outliers
                    source = timed if len(timed.rates) else source
                yield base, answer.x.but(adding=[source])
        if not self.steady:  # a leak that is always on is the commonest, and the best brief one may hide it
            steady = (source for source in self.scanner.sources(answer, FINALISTS, True) if source.kind == "leak")
            yield from ((answer, answer.x.but(adding=[source])) for source in steady)

    def changes(self) -> Iterator[Proposal]:
        """Propose that a source goes, lies elsewhere or is of another kind, and that two leaks are one."""
        answer, x = self.answer, self.answer.x
        for source in x.sources:
            if source.kind != "known":
                others = [*self.scanner.sources(answer, PLACES, self.steady, source), *self._slid(source)]
                others = [each for each in others if not self._alike(each, source)]
                yield from ((answer, x.but([source], [each])) for each in others)
                yield answer, x.but([source])
        yield from ((answer, each) for each in self._turned())
        for pair in combinations(x.leaks, 2):
            covariances = [answer.place_covariance(leak) for leak in pair]
            if log_odds_of_one_place(self.model, [leak.place for leak in pair], covariances) > -CONTENDING / 2:
                yield answer, x.but(pair, [merged(self.model, pair, covariances)])

    def _turned(self) -> Iterator[Explanation]:
        """Yield one leak in place of all unknown sources, with the wind turned far to either side.

        An anemometer that is far out looks like several misplaced leaks, and no fit finds its way from those.
        """
        model, x = self.model, self.answer.x
        if x.leaks:
            leak = replace(x.leaks[0], place=model.area.clamp(model.area.centre[None])[0])
            sources = (*(source for source in x.sources if source.kind == "known"), leak)
            turn = 3 / 4 * model.transport.unknowns[0].limit * np.eye(len(model.centre))[0]
            yield from (Explanation(sources, model.centre + way * turn) for way in (1, -1))

    def _slid(self, source: Source) -> Iterator[Source]:
        """Yield a leak either way along the valley in which it lies, and at each end of the range of heights."""
        if source.kind == "leak":
            area, (variances, axes) = self.model.area, np.linalg.eigh(self.answer.place_covariance(source)[:2, :2])
            step = 3 * np.sqrt(variances[-1]) * np.r_[axes[:, -1], 0]
            places = np.r_[source.place + np.outer([1, -1], step), np.c_[[source.place[:2]] * 2, area.bounds[:, 2]]]
            yield from (replace(source, place=place) for place in area.clamp(places))

    def _retimed(self, posterior: Posterior) -> Explanation:
        """Return the explanation with the likeliest history for each source that may have one."""
        sources = [
            Timing(posterior, source).likeliest() if source.kind == "sensor" or not self.steady else source
            for source in posterior.x.sources
        ]
        pairs = zip(sources, posterior.x.sources, strict=True)
        return replace(posterior.x, sources=tuple(new if len(new.rates) else old for new, old in pairs))

    def _try(self, proposals: list[Proposal]) -> bool:
        """Fit these proposals, the most promising of them in full, and adopt the best if it beats the answer."""
        if self._progress:
            self._progress(f"Searching: {len(self.answer.x.leaks)} found so far", self.compared, None)
        self.compared += len(proposals)
        model, answer, new = self.model, self.answer, list[Rival]()
        fitted = share(self._comm, lambda pair: fit(pair[0].objective, pair[1]), proposals)
        hopeless = answer.objective(answer.x) + HOPELESS
        for (base, _), x in zip(proposals, fitted, strict=True):
            if self._among(x, [answer.x, *(each.posterior.x for each in new)]):
                continue
            if base is not answer or answer.objective(x) < hopeless:
                posterior = Posterior(model, x, base.noise)
                if base is not answer or len(x.sources) <= len(answer.x.sources):  # its background is further off
                    posterior = Posterior(model, x, model.noise.with_new_deviations(posterior.likelihood))
                new.append(Rival(posterior, posterior.log_odds(answer, answer.dispersion)))
                posterior.likelihood.release()
                log.debug("  log odds %.1f for %s", new[-1].log_odds, x)
        for base in {base for base, _ in proposals} - {answer}:
            base.likelihood.release()
        new.sort(key=lambda each: -each.log_odds)
        best = max((each.log_odds for each in new), default=0.0)
        finalists: dict[tuple, Rival] = {}  # the best with each mixture of kinds, so that every kind gets a hearing
        for n, (posterior, log_odds) in enumerate(new):
            kinds = tuple(sorted(map(self._kind, posterior.x.sources)))
            least = max(best, 0) / 2 - CONTENDING if finalists else -CONTENDING
            least -= CONTENDING * (not finalists and not answer.x.leaks)  # the noise holds any leak's gas as yet
            if kinds not in finalists and len(finalists) < FINALISTS and log_odds > least:
                new[n] = finalists[kinds] = self._fitted_in_full(posterior)
                new[n].posterior.likelihood.release()
                log.info("  log odds %.1f, in full, for %s", new[n].log_odds, new[n].posterior.x)
        for posterior, log_odds in sorted(finalists.values(), key=lambda each: -each.log_odds):
            simpler = len(posterior.x.sources) < len(answer.x.sources)  # it wins a tie, so the search cannot cycle
            if log_odds > 0 if simpler else log_odds > MARGIN and not self._among(posterior.x, self._seen):
                self.adopt(posterior, has_own_variance=len(posterior.x.sources) > len(answer.x.sources))
                return True
        for rival in new:
            if not self._among(rival.posterior.x, [answer.x, *(each.posterior.x for each in self.rivals)]):
                self.rivals.append(rival)
        return False

    def _kind(self, source: Source) -> str:
        """Return a source's kind. A leak that starts or stops is not of the same kind as one that is always on."""
        return "events" if source.kind == "leak" and np.ptp(source.events) < self.model.periods else source.kind

    def _fitted_in_full(self, posterior: Posterior) -> Rival:
        """Return a proposal once it has settled, with its odds against the answer.

        As in an F test, both are scored with the variance function of the one that has more sources. That of the
        other has taken the missing source's gas for noise.
        """
        fuller = len(posterior.x.sources) > len(self.answer.x.sources)
        posterior = self.settled(posterior, learn_variance=fuller)
        answer = self._rescored(self.answer, posterior) if fuller else self.answer
        return Rival(posterior, posterior.log_odds(answer, self.answer.dispersion))

    def _rescored(self, posterior: Posterior, fuller: Posterior) -> Posterior:
        """Return a posterior once it has settled under the variance function of another."""
        noise = fuller.noise._replace(deviations=posterior.noise.deviations, latent=posterior.noise.latent)
        for each in (posterior, fuller):
            each.likelihood.release()
        return self.settled(Posterior(self.model, posterior.x, noise))

    def _among(self, x: Explanation, others: Sequence[Explanation]) -> bool:
        return any(
            len(x.sources) == len(other.sources)
            and all(any(self._alike(ours, theirs) for theirs in other.sources) for ours in x.sources)
            for other in others
        )

    def _alike(self, one: Source, other: Source) -> bool:
        if (one.kind, one.index) != (other.kind, other.index):
            return False
        near = SAME_PLACE * self.model.area.diagonal * (1 if one.kind == "leak" else 10)
        return not one.is_sought or bool((abs(one.place - other.place) < [near, near, SAME_HEIGHT]).all())


Proposal = tuple[Posterior, Explanation]  # the posterior whose noise a fit holds, and where the fit starts


def log_odds_of_one_place(model: Model, places: Sequence[np.ndarray], covariances: Sequence[np.ndarray]) -> float:
    """Return the log Bayes factor that two places were fitted to the same leak, in the Laplace approximation."""
    gap, spread = (places[0] - places[1])[:2], (covariances[0] + covariances[1])[:2, :2]
    volume = 2 * np.pi * np.sqrt(np.linalg.det(spread)) / model.area.sides[:2].prod()
    return float(-np.log(volume) - 3.5 * np.log1p(gap @ np.linalg.solve(spread, gap) / 5))


def merged(model: Model, sources: Sequence[Source], covariances: Sequence[np.ndarray]) -> Source:
    """Return one source with the summed history of these, at their precision-weighted mean place."""
    history = np.sum([source.history(model.periods) for source in sources], axis=0)
    edges = np.r_[np.flatnonzero(np.diff(history, prepend=-1)), model.periods]
    precisions = np.linalg.inv(covariances)
    place = np.linalg.solve(precisions.sum(axis=0), sum(p @ s.place for p, s in zip(precisions, sources, strict=True)))
    place = model.area.clamp(place[None])[0] if sources[0].kind == "leak" else place
    return replace(sources[0], place=place, events=np.c_[edges[:-1], edges[1:]], rates=history[edges[:-1]]).flowing()
