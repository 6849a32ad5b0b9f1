"""What the readings show that is no leak, in plain words and with what would settle it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime

import numpy as np

from ..result import Signal
from .checks import FEWEST_PEAKS, peaks
from .noise.likelihood import Evaluation
from .search.impostors import ALONE, Impostor
from .site import Site

SWAP = "Check it against a reference gas, or swap it with another: a real plume stays with the place."


def signals(site: Site, impostors: Sequence[Impostor], at: Evaluation) -> Iterator[Signal]:
    """Those that the search set aside, then peaks that are in one beam alone."""
    names, named = site.survey.beam_names, {impostor.beam for impostor in impostors}
    yield from (_describe(site, impostor) for impostor in impostors)
    gas = peaks(at)
    counts = site.record.by_beam(gas > 0)
    if (beam := int(counts.argmax())) not in named and counts[beam] >= max(FEWEST_PEAKS, ALONE * counts.sum()):
        highest = float(gas[site.record.beams == beam].max())
        text = f"{names[beam]} alone has {counts[beam]:.0f} peaks, of up to {highest:.2g} ppm, that no leak explains."
        yield Signal("sensor", text, SWAP, beam=names[beam], ppm=highest)


def _describe(site: Site, impostor: Impostor) -> Signal:
    ppm, (x, y, _) = float(impostor.signal.max()), impostor.place + site.origin
    wind = impostor.signal @ np.exp(1j * np.angle(site.windows.velocity))[site.record.windows]
    bearing, leak = float((270 - np.angle(wind, deg=True)) % 360), f"{impostor.rate:.2g} kg/h"
    if impostor.beam is not None:
        name = site.survey.beam_names[impostor.beam]
        if impostor.spell:
            start, end = (f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d %H:%M}" for time in impostor.spell)
            text = f"{name} alone reads about {ppm:.2g} ppm high from {start} to {end}, whatever the wind does."
            return Signal("sensor", text, SWAP, beam=name, ppm=ppm)
        text = (
            f"{name} alone reads up to {ppm:.2g} ppm high in wind from {bearing:.0f}°, which is no more than it "
            f"drifts. A leak of {leak} near ({x:.0f}, {y:.0f}) would do the same."
        )
        return Signal("sensor", text, SWAP, beam=name, bearing=bearing, ppm=ppm)
    if impostor.kind == "off site":
        text = (
            f"Up to {ppm:.2g} ppm comes from the edge of the search area or beyond, in wind from {bearing:.0f}°, "
            f"as from a source of {leak} near ({x:.0f}, {y:.0f}). Its distance and size are rough."
        )
        advice = "If that ground is yours, widen [search] on that side. If not, a sensor upwind would confirm it."
        return Signal("off site", text, advice, bearing=bearing, ppm=ppm)
    text = f"A further {leak} near ({x:.0f}, {y:.0f}) would fit a little better, but is within the error of the plumes."
    return Signal("model error", text, "Survey again once the leaks that were found are mended.", ppm=ppm)
