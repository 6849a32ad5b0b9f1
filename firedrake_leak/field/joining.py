"""From the sources of separate stretches to one explanation of the whole record."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
from mpi4py import MPI

from ..result.records import HOUR
from .fitting import fit
from .model import Model
from .posterior import ODDS, Posterior
from .search import HOPELESS, Search, log_odds_of_one_place, merged
from .sources import Explanation, Source

FRESH = 2 * HOUR  # a source that began so lately, and still flows, may yet turn out to be anywhere
MOST_ROUNDS = 3


def joined(model: Model, found: Sequence[tuple[Source, np.ndarray]]) -> Posterior:
    """Return the posterior of the whole record, given each stretch's sources and the covariances of their places.

    A fit of the whole record is too dear to make for each proposal. So all the merges and deaths that the score
    favours in the Laplace approximation are made at once, and the rest is then fitted again.
    """
    start = Explanation(_merged(model, found), model.centre)
    search = Search(model, MPI.COMM_SELF, steady=False, start=start)
    for _ in range(MOST_ROUNDS):
        answer = search.answer
        kept = [source for source in answer.x.sources if source.kind == "known" or _is_needed(answer, source)]
        sources = _merged(model, [(s, answer.place_covariance(s) if s.is_sought else np.eye(3)) for s in kept])
        if len(sources) == len(answer.x.sources):
            break
        search.adopt(Posterior(model, Explanation(sources, answer.x.parameters), answer.noise))
    return _without_needless_events(search.answer)


def _without_needless_events(answer: Posterior) -> Posterior:
    """Return the posterior without those events of its leaks that the score does not favour.

    A history is chosen with the background held, so it may take a drift or the last of a leak's gas for an event.
    """
    start = answer
    for leak in start.x.leaks:
        for first in leak.events[:, 0]:
            kept = leak.events[:, 0] != first
            fewer = replace(leak, events=leak.events[kept], rates=leak.rates[kept])
            x = answer.x.but([leak], [fewer])
            if kept.any() and answer.objective(x) < answer.objective(answer.x) + HOPELESS:
                rival = Posterior(answer.model, x, answer.noise)
                if rival.log_odds(answer) > 0:
                    answer, leak = rival, fewer
    return answer if answer is start else Posterior(answer.model, fit(answer.objective, answer.x), answer.noise)


def _is_needed(answer: Posterior, source: Source) -> bool:
    return Posterior(answer.model, answer.x.but([source]), answer.noise).log_odds(answer) < 0


def _merged(model: Model, found: Sequence[tuple[Source, np.ndarray]]) -> tuple[Source, ...]:
    """Return these sources after merging the likeliest pair, for as long as some pair is probably one source."""
    times, remaining = model.observations.times, dict(found)

    def is_fresh(source: Source) -> bool:
        return bool(source.events[-1, 1] == model.periods and times[source.events[0, 0]] > times[-1] - FRESH)

    def log_odds(one: Source, other: Source) -> float:
        if (one.kind, one.index) != (other.kind, other.index):
            return -np.inf
        if not one.is_sought:
            return np.inf
        odds = log_odds_of_one_place(model, [one.place, other.place], [remaining[one], remaining[other]])
        touching = bool(np.intersect1d(one.events, other.events).size)  # it then goes on, and is not fresh
        return odds - np.log(ODDS) * (is_fresh(one) != is_fresh(other) and not touching)

    odds = {pair: log_odds(*pair) for pair in combinations(remaining, 2)}
    while odds and odds[pair := max(odds, key=odds.__getitem__)] > 0:
        covariances = [remaining.pop(source) for source in pair]
        new, others = merged(model, pair, covariances), list(remaining)
        remaining[new] = min(covariances, key=lambda each: np.linalg.det(each[:2, :2]))  # their errors are shared
        odds = {key: value for key, value in odds.items() if not set(key) & set(pair)}
        odds |= {(other, new): log_odds(other, new) for other in others}
    return tuple(remaining)
