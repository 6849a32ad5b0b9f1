"""What a reader should know beside the events: signals that are no leak, failed tests of the fit, and cautions."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from itertools import compress

import numpy as np

from ...result import Leak, Signal
from ...result.records import HOUR
from ..cautions import EDGE, FEW_WINDOWS, about_answer, about_wind
from ..checks import FEWEST_PEAKS, UNEXPLAINED
from ..signals import SWAP
from ..site import Site
from ..windows import Windows
from .doubts import SECTOR
from .history import History
from .pieces import FOUNDING, Findings, Piece
from .sightings import NONE, PLACE

FLEETING, LATELY = 3000.0, 3 * HOUR  # s
STUCK = 1e-10  # ppm: means of equal readings differ by no more


def gathered_signals(
    site: Site, pieces: Sequence[Piece], findings: Sequence[Findings], history: History
) -> Iterator[Signal]:
    """The strongest signal of each sensor and from each side of the site, with how often there were others."""
    groups, bearings = defaultdict(list), list[float]()
    for piece, found in zip(pieces, findings, strict=True):
        for signal in (*found.read_signals(), *_lone_sightings(site, found.sightings, history)):
            side = None
            if signal.beam is None and signal.bearing is not None:
                side = next(
                    (b for b in bearings if abs((signal.bearing - b + 180) % 360 - 180) < SECTOR), signal.bearing
                )
                bearings += [side] * (side not in bearings)
            groups[signal.kind, signal.beam, side].append((signal, piece.windows.spans))
    for group in groups.values():
        signal, spans = max(group, key=lambda pair: pair[0].ppm or 0)
        when = (
            ""
            if _day(spans[0, 0]) in signal.text or _day(spans[-1, 1]) in signal.text
            else f" That was {_days(spans[0, 0], spans[-1, 1])}."
        )
        if len(group) > 1:
            when += (
                f" It is the strongest of {len(group)} such signals {_days(group[0][1][0, 0], group[-1][1][-1, 1])}."
            )
        yield replace(signal, text=signal.text + when)


def _lone_sightings(site: Site, sightings: np.ndarray, history: History) -> Iterator[Signal]:
    """Gas that one beam alone saw, at a time when no event sent any there."""
    for each in sightings[(sightings["witness"] != NONE) & ~sightings["sure"] & (sightings["odds"] > FOUNDING)]:
        span, beam = np.array([each["start"], each["end"]]), each["witness"]
        during = slice(*np.searchsorted(site.windows.times, span))
        if not (history.signal[during, beam] > history.readings.variance.floor[during, beam]).any():
            name, ppm, (x, y, _) = site.survey.beam_names[beam], float(each["ppm"]), each["fitted"][PLACE] + site.origin
            text = (
                f"{name} alone reads up to {ppm:.2g} ppm high from {_moment(span[0])} to {_moment(span[1])}, too "
                f"briefly or faintly to tell from a fault. A leak of {each['rate']:.2g} kg/h near ({x:.0f}, {y:.0f}) "
                "would do the same."
            )
            yield Signal("sensor", text, SWAP, beam=name, ppm=ppm)


def unexplained_peaks(history: History) -> Iterator[str]:
    """Whether much of the gas is in peaks far above the model. Of several beams, the worst is excused."""
    readings, signal = history.readings, history.signal
    precision = readings.variance.integrals(signal)[0]
    gas = np.maximum(readings.excess - signal, 0) * readings.present * (readings.deviances(signal)[1] < precision / 2)
    if readings.present.any(axis=0).sum() > 1:
        gas[:, gas.sum(axis=0).argmax()] = 0
    count, share = np.count_nonzero(gas), gas.sum() / max(gas.sum() + signal[readings.present].sum(), 1e-300)
    if count >= max(FEWEST_PEAKS, readings.present.sum() / 200) and share > UNEXPLAINED:
        yield (
            f"No event explains {count} peaks of up to {gas.max():.2g} ppm, which hold {share:.0%} of the gas that was "
            "seen. Check the wind record and its clock, and whether gas escapes in bursts of a few minutes."
        )


def cautions(site: Site, findings: Sequence[Findings], leaks: Sequence[Leak], turn: float) -> Iterator[str]:
    """Reasons to doubt the answer."""
    if crowded := sum(not found.finished for found in findings):
        yield f"The search reached its limit in {crowded} of {len(findings)} pieces: there may be more events."
    yield from about_sensors(site.windows, site.survey.beam_names)
    yield from about_wind(site.windows)
    reach = (1 / 2 - EDGE) * np.ptp([site.survey.x, site.survey.y], axis=1)
    for leak in leaks:
        if (seconds := sum(event.end - event.start for event in leak.events or ())) < FLEETING:
            yield (
                f"The leak near ({leak.x:.0f}, {leak.y:.0f}) was seen for only {seconds / 60:.0f} minutes. "
                "Passing gas from elsewhere can look the same, so it is less sure than a leak that lasts or returns."
            )
        if (abs([leak.x, leak.y] - site.origin[:2]) > reach).any():
            yield (
                f"The leak near ({leak.x:.0f}, {leak.y:.0f}) lies on the edge of the search area, so its gas may come "
                "from further out. Widen [search] on that side, and run again."
            )
    yield from about_answer(site, (), turn)


def about_sensors(windows: Windows, names: Sequence[str]) -> Iterator[str]:
    """Which have fallen silent, or give one value over and over, at the end of the record."""
    recent = windows.readings[windows.times > windows.times[-1] - LATELY]
    if windows.times[-1] - windows.times[0] < LATELY or len(recent) < FEW_WINDOWS:
        return
    spreads, hours = np.fmax.reduce(recent) - np.fmin.reduce(recent), f"In the last {LATELY / HOUR:g} hours"
    if silent := ", ".join(compress(names, np.isnan(spreads))):
        yield f"{hours} there is no reading from {silent}, so less of the site is seen."
    if stuck := ", ".join(compress(names, (spreads < STUCK) & (np.isfinite(recent).sum(axis=0) >= FEW_WINDOWS))):
        yield f"{hours} the readings of {stuck} never change. A sensor that is stuck passes for clean air."


def _moment(time: float) -> str:
    return f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d %H:%M}"


def _day(time: float) -> str:
    return _moment(time)[:10]


def _days(start: float, end: float) -> str:
    return f"on {_day(start)}" if _day(start) == _day(end) else f"between {_day(start)} and {_day(end)}"
