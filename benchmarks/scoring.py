"""How the results of steady field cases compare with the true releases.

A case counts by the worst of its true leaks, which are paired with the largest of the reported ones.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from firedrake_leak.result import Leak, Result

FAILED = "failed"  # the verdict of a run that ended in an error


class Pair(NamedTuple):
    """A true leak and a reported one. The distance and radius are in metres, and the rest in multiples of the truth."""

    distance: float
    radius: float
    rate: float
    low: float
    high: float

    @property
    def place_holds(self) -> bool:
        return self.distance <= self.radius

    @property
    def rate_holds(self) -> bool:
        return self.low <= 1 <= self.high

    @property
    def width(self) -> float:
        """The ratio of the ends of the rate's interval."""
        return self.high / max(self.low, 1e-9)


class Outcome(NamedTuple):
    """One case.

    Attributes
    ----------
    true, found
        The numbers of true and of reported leaks.
    pairs, nearest
        For each true leak, a `Pair` with its own partner, if it has one; and one with the nearest of the partners.
        The distance and the rate are judged by the first, and the bounds by the second.
    claims
        A `Pair` for each reported leak and the true one that is nearest to it, if the case has any.
    flagged
        Whether a check of the fit failed.
    """

    true: int
    found: int
    verdict: str
    pairs: Sequence[Pair] = ()
    nearest: Sequence[Pair] = ()
    claims: Sequence[Pair] = ()
    flagged: bool = False

    @classmethod
    def of(cls, truth: Sequence[Leak], result: Result) -> Outcome:
        """Compare a result with the true leaks."""
        largest = result.leaks[: len(truth)]
        pairs = [_pair(*each) for each in paired(truth, largest)]
        nearest = [_pair(*paired([true], largest)[0]) for true in truth if largest]
        claims = [_pair(*paired(truth, [found])[0]) for found in result.leaks if truth]
        return cls(len(truth), len(result.leaks), result.verdict, pairs, nearest, claims, bool(result.failed_checks))

    def worst(self, figure: str) -> float:
        """Return the greatest value of this attribute of `Pair`. It is infinite if a true leak was missed."""
        pairs = self.pairs if figure == "distance" else self.nearest
        return max(getattr(pair, figure) for pair in pairs) if len(self.pairs) == self.true else np.inf


def paired(truth: Sequence[Leak], found: Sequence[Leak]) -> list[tuple[Leak, Leak, float]]:
    """Return true and found leaks in the pairs whose total distance is least, each with its distance."""
    gaps = cdist(*(np.reshape([(one.x, one.y) for one in leaks], (-1, 2)) for leaks in (truth, found)))
    return [(truth[i], found[j], float(gaps[i, j])) for i, j in zip(*linear_sum_assignment(gaps), strict=True)]


def hits(case: Outcome) -> dict[str, bool]:
    """Return what a case gets right."""
    if not case.true:
        return {"no false alarm": not case.found and case.verdict != FAILED, "an all-clear": case.verdict == "clear"}
    held = {
        "within 10 m": all(pair.distance <= 10 for pair in case.pairs),
        "rate within a factor of 2": all(1 / 2 <= pair.rate <= 2 for pair in case.pairs),
        "rate within a factor of 1.5": all(2 / 3 <= pair.rate <= 1.5 for pair in case.pairs),
        "the radius holds the truth": all(pair.place_holds for pair in case.nearest),
        "the interval holds the truth": all(pair.rate_holds for pair in case.nearest),
    }
    none_missed = len(case.pairs) == case.true
    return {"right number of leaks": case.found == case.true} | {name: none_missed and x for name, x in held.items()}


def summary(cases: Sequence[Outcome]) -> dict[str, str]:
    """Return the totals. The shares of reported leaks count false ones too: they say how often a report is true."""
    leaky, quiet = ([case for case in cases if bool(case.true) == wanted] for wanted in (True, False))
    rows = {}
    if leaky:
        rows |= {name: _count([hits(case)[name] for case in leaky]) for name in hits(leaky[0])}
        distance, radius, width = (
            np.median([x.worst(name) for x in leaky]) for name in ("distance", "radius", "width")
        )
        rows["median distance"], rows["median radius"] = f"{distance:.1f} m", f"{radius:.1f} m"
        rows["median of the interval's high / low"] = f"{width:.1f}"
        rows["false all-clears"] = _count([case.verdict == "clear" for case in leaky])
    if reported := sum(case.found for case in cases):
        places, rates = np.sum(
            [(0, 0), *((x.place_holds, x.rate_holds) for case in cases for x in case.claims)], axis=0
        )
        rows["reported leaks with a true one inside their radius"] = f"{places} of {reported} ({places / reported:.2f})"
        rows["reported leaks whose interval holds the true rate"] = f"{rates} of {reported} ({rates / reported:.2f})"
    if quiet:
        rows["false alarms"] = _count([case.found > 0 for case in quiet])
        rows["all-clears where nothing leaks"] = _count([case.verdict == "clear" for case in quiet])
    return rows | {"runs that failed": _count([case.verdict == FAILED for case in cases])}


def _pair(true: Leak, found: Leak, distance: float) -> Pair:
    return Pair(distance, found.position_radius, *(each / true.rate for each in (found.rate, *found.rate_interval)))


def _count(flags: Sequence[bool]) -> str:
    return f"{sum(flags)} of {len(flags)}"
