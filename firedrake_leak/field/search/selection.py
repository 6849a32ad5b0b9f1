"""How many leaks there are, and where: a search among explanations, by their odds."""

from __future__ import annotations

from functools import reduce

import numpy as np

from ...running import Progress
from .fitting import FINE, Explanation, Fitter
from .posterior import Doubt, assess
from .scan import places
from .sharing import share

#: The rule. A leak is reported if the explanation with it is so many times as probable as the best one without.
ODDS = 20.0

MOST_ROUNDS = 20
ADDITIONS, MOVES = 6, 2  # places tried for one more leak, and for each leak that is there
MARGIN = 0.5  # in the logarithm of the odds, by which an explanation must win to replace the answer
HOPELESS = 10.0  # a start is dropped if, with the noise held, it is still so far behind in the logarithm of the odds
SAME = 0.01  # of the search area's diagonal: explanations whose leaks are so close to each other's are one


class Search:
    """Adds leaks while one is justified, then tries moving and removing each, until none of that gains.

    The members of the site's ensemble share out each round's starts, so the answer does not depend on their number.

    Attributes
    ----------
    answer, tried
        The best explanation so far, and all that have been fitted in full.
    rounds, finished
        How many times the answer was replaced, and whether the search ended before its limit on that.
    """

    def __init__(self, fitter: Fitter, progress: Progress | None = None) -> None:
        self._fitter, self._progress, self._comm = fitter, progress, fitter.site.ensemble.ensemble_comm
        self._near = SAME * 2 * float(np.linalg.norm(fitter.site.half_widths))
        self.answer = assess(fitter, fitter.settle(fitter.nothing))
        self.tried, self.rounds, self.finished = [self.answer], 0, False

    def run(self, most_rounds: int | None = None) -> None:
        """Search, and then fit the answer closely."""
        while not self.finished and self.rounds < (MOST_ROUNDS if most_rounds is None else most_rounds):
            self.finished = not (self._improve(self._additions()) or self._improve(self._rearrangements()))
            self.rounds += not self.finished
        self.answer = assess(self._fitter, self._fitter.settle(self.answer.x, FINE))

    def others(self) -> list[Doubt]:
        """The explanations that differ from the answer and from each other, the most probable first."""
        kept = [self.answer]
        for doubt in sorted(self.tried, key=self.answer.odds):
            if not any(self._same(doubt.x, other.x) for other in kept):
                kept.append(doubt)
        return kept[1:]

    def _additions(self) -> list[Explanation]:
        return places(self._fitter, self.answer.x, ADDITIONS)

    def _rearrangements(self) -> list[Explanation]:
        x, starts = self.answer.x, []
        for leak, point in enumerate(x.points):
            moved = places(self._fitter, x, MOVES + 1, instead_of=leak)
            starts += [start for start in moved if np.linalg.norm(start.points[-1] - point) > 3 * self._near][:MOVES]
            starts += self._slides(leak) + [x.without(leak)] * (len(x) > 1)
        return starts

    def _slides(self, leak: int) -> list[Explanation]:
        """Either way along the valley in which a leak lies. Each beam that crosses it may hide another minimum."""
        x, limits = self.answer.x, self._fitter.site.half_widths
        variances, axes = np.linalg.eigh(self.answer.position(leak))
        step = 4 * max(np.sqrt(variances[-1]), self._near) * axes[:, -1]
        points = np.clip(x.points[leak] + [step, -step], -limits, limits)
        return [x.without(leak).plus(point, x.rates[leak]) for point in points]

    def _improve(self, starts: list[Explanation]) -> bool:
        """Fit these, and say whether one of them replaces the answer."""
        fitter, answer = self._fitter, self.answer
        if self._progress:
            self._progress(f"Searching: {len(answer.x)} found so far", len(self.tried), None)
        rough = sorted(share(self._comm, fitter.refine, starts), key=lambda x: x.objective)
        behind = min(x.objective for x in (answer.x, *rough)) + HOPELESS * answer.persistence
        fresh: list[Explanation] = []
        for x in rough:
            known = any(self._same(x, other) for other in (*fresh, *(doubt.x for doubt in self.tried)))
            if not known and x.objective < behind + answer.persistence * answer.occam * (len(x) < len(answer.x)):
                fresh.append(x)
        # The noise that was learnt with no leak at all may be largely the signal of a strong one.
        strong = [x for x in fresh[:2] if not len(answer.x) and x.objective < answer.x.objective - HOPELESS]
        self.tried += share(self._comm, self._settle, [(x, False) for x in fresh] + [(x, True) for x in strong])
        self.answer = reduce(lambda best, doubt: doubt if _beats(doubt, best) else best, self.tried, answer)
        return not self._same(self.answer.x, answer.x)

    def _settle(self, job: tuple[Explanation, bool]) -> Doubt:
        fitter, (x, hush) = self._fitter, job
        return assess(fitter, fitter.settle(fitter.hushed(x) if hush else x))

    def _same(self, x: Explanation, other: Explanation) -> bool:
        *_, gaps = x.pair_with(other)
        return len(x) == len(other) and bool((gaps < self._near).all())


def _beats(doubt: Doubt, other: Doubt) -> bool:
    more = len(doubt.x) - len(other.x)
    return doubt.odds(other) > (more * np.log(ODDS) if more else MARGIN)
