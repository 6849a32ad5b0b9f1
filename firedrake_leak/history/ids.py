"""Numbers that leaks and events keep from run to run, though each run moves their places and ends a little."""

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..arrays import Array, Range
from ..result import Leak, Site
from ..survey.coordinates import convert

LEAST_REACH, MOST_REACH = 0.03, 0.25  # of the site's size: how far from its old place a leak may be, whatever its radii
AS_SURE = 2.0  # the factor by which a leak's radius may exceed that of the settled leak whose id it takes
NARROW = 0.1  # of the site's size: a circle so small is unlikely to be centred on a settled leak by chance
SAME_GAS = 0.5  # the share of their times that two leaks or events have in common, if one is the other in a new place


@dataclass(frozen=True)
class KnownLeak:
    """Where a leak last lay, and whether it was in the last answer."""

    x: float
    y: float
    radius: float
    current: bool = True


@dataclass(frozen=True)
class KnownEvent:
    """An event's last leak and times, and whether it was in the last answer."""

    leak: int
    start: float
    end: float
    current: bool = True


@dataclass(frozen=True)
class Register:
    """Every leak and event that has been given an id, in the order of those, from 1.

    None is ever struck off. So an id is never used again, and what drops out of one answer has its old id in the next.
    """

    leaks: tuple[KnownLeak, ...] = ()
    events: tuple[KnownEvent, ...] = ()
    crs: str | None = None

    def identify_leaks(
        self, leaks: Sequence[Leak], site: Site, earlier: Sequence[Leak], span: Range, settled: Sequence[Leak]
    ) -> tuple[tuple[Leak, ...], Self]:
        """These leaks with ids, and the register that includes them. New ids go in order of time.

        The leaks were found in this ``span`` of the record, and ``earlier`` is the answer so far. Those of it that are
        ``settled`` have events that stand whatever was found, so they stay where they are.
        """
        fixed = {leak.id for leak in settled}
        leaks = sorted(leaks, key=lambda leak: min((event.start for event in leak.events or ()), default=math.inf))
        ids = _assign(self._likeness_of_leaks(leaks, site, earlier, span, fixed), len(leaks), len(self.leaks))
        known = dict(enumerate(self.leaks, 1))
        known |= {n: _known(leak) for n, leak in zip(ids, leaks, strict=True) if n not in fixed}
        named = tuple(replace(leak, id=n) for n, leak in zip(ids, leaks, strict=True))
        return named, replace(self, leaks=tuple(known[n] for n in sorted(known)))

    def identify_events(self, leaks: Sequence[Leak]) -> tuple[tuple[Leak, ...], Self]:
        """All leaks of the record, which have ids, with ids for their events; and the register after that answer."""
        events = sorted(
            (event.start, event.end, leak.id, place) for leak in leaks for place, event in enumerate(leak.events or ())
        )
        event_ids = _assign(self._likeness_of_events(events), len(events), len(self.events))
        ids = {(leak, place): n for (*_, leak, place), n in zip(events, event_ids, strict=True)}
        named = tuple(
            replace(leak, events=tuple(replace(e, id=ids[leak.id, i]) for i, e in enumerate(leak.events or ())))
            for leak in leaks
        )
        return named, self.including(named)

    def including(self, answer: Iterable[Leak]) -> Self:
        """The register after an answer whose leaks and events have ids."""
        leaks = {n: replace(leak, current=False) for n, leak in enumerate(self.leaks, 1)}
        events = {n: replace(event, current=False) for n, event in enumerate(self.events, 1)}
        for leak in answer:
            if leak.id is not None:
                leaks[leak.id] = _known(leak)
                events |= {e.id: KnownEvent(leak.id, e.start, e.end) for e in leak.events or () if e.id is not None}
        lost_leak, lost_event = KnownLeak(math.nan, math.nan, 0.0, False), KnownEvent(0, 0.0, 0.0, False)
        return replace(
            self,
            leaks=tuple(leaks.get(n, lost_leak) for n in range(1, max(leaks, default=0) + 1)),
            events=tuple(events.get(n, lost_event) for n in range(1, max(events, default=0) + 1)),
        )

    def moved_to(self, crs: str | None) -> Self:
        """The same places in another system, such as the one that a new beam gives a survey in degrees."""
        leaks = self.leaks
        if self.crs and crs and self.crs != crs:
            places = (convert(leak.x, leak.y, self.crs, crs) for leak in leaks)
            leaks = tuple(replace(leak, x=float(x), y=float(y)) for leak, (x, y) in zip(leaks, places, strict=True))
        return replace(self, leaks=leaks, crs=crs)

    def _likeness_of_leaks(
        self, leaks: Sequence[Leak], site: Site, earlier: Sequence[Leak], span: Range, settled: Collection[int | None]
    ) -> Iterable[tuple[tuple, int, int]]:
        """A leak may be a known one if their circles meet, or if it flowed in much the same times.

        To be one that is settled, their circles must meet; and unless its gas was already put down to that leak, its
        place must be about as sure. A wide circle meets many, and would borrow a small radius that it has not earned.
        """
        size = max(np.ptp(site.x), np.ptp(site.y))
        during = {leak.id: [e for e in leak.events or () if e.end > span[0] and e.start < span[1]] for leak in earlier}
        until = max((event.end for events in during.values() for event in events), default=0.0)
        for old, known in enumerate(self.leaks):
            before = _spans((e.start, e.end) for e in during.get(old + 1, ())).clip(*span)
            for new, leak in enumerate(leaks):
                after = _spans((e.start, min(e.end, until)) for e in leak.events or () if e.start < until)
                common = sum(_overlaps(before, *times).sum() for times in after)
                shared = common / (max(np.diff(before).sum(), np.diff(after).sum()) or 1.0)
                radius = leak.position_radius or 0.0
                radii = np.nan_to_num(known.radius + radius, nan=np.inf)
                distance = math.hypot(leak.x - known.x, leak.y - known.y)
                reach = np.clip(radii, LEAST_REACH * size, MOST_REACH * size)
                if old + 1 in settled:
                    own = np.maximum(known.radius, LEAST_REACH * size)
                    is_sure = radius <= AS_SURE * own or (radius <= NARROW * size and distance <= own)
                    if distance <= reach and (is_sure or shared > SAME_GAS):
                        # The logarithm of a normal density, so that of two leaks at one place the surer is taken.
                        density = -3 * (distance / reach) ** 2 - 2 * math.log(reach)
                        yield (True, shared > SAME_GAS, density), new, old
                elif distance <= reach or shared > SAME_GAS:
                    yield (False, known.current, shared + np.fmax(1 - distance / reach, 0)), new, old

    def _likeness_of_events(self, events: Sequence[tuple]) -> Iterable[tuple[tuple, int, int]]:
        """An event may be a known one that it overlaps: at all if of the same leak, and mostly if of another."""
        before = _spans((event.start, event.end) for event in self.events)
        for new, (start, end, leak, _) in enumerate(events):
            common = _overlaps(before, start, end)
            for old in np.flatnonzero(common).tolist():
                known = self.events[old]
                shared = common[old] / max(end - start, known.end - known.start)
                if known.leak == leak or (known.current and shared > SAME_GAS):
                    yield (known.leak == leak, known.current, common[old], shared), new, old


def _known(leak: Leak) -> KnownLeak:
    return KnownLeak(leak.x, leak.y, leak.position_radius or 0.0)


def _assign(candidates: Iterable[tuple[tuple, int, int]], count: int, known: int) -> list[int]:
    """Ids for ``count`` things, from (likeness, new, old): the most alike pair off first, and the rest get new ones."""
    ids: dict[int, int] = {}
    taken = set()
    for _, new, old in sorted(candidates, key=lambda candidate: candidate[0], reverse=True):
        if new not in ids and old not in taken:
            ids[new] = old + 1
            taken.add(old)
    fresh = iter(range(known + 1, known + count + 1))
    return [ids.get(new) or next(fresh) for new in range(count)]


def _spans(spans: Iterable[tuple[float, float]]) -> Array:
    return np.reshape(list(spans), (-1, 2))


def _overlaps(spans: Array, start: float, end: float) -> Array:
    return np.maximum(np.minimum(spans[:, 1], end) - np.maximum(spans[:, 0], start), 0)
