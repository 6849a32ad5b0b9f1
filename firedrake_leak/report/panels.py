"""A small chart for each beam, as SVG paths: matplotlib would take seconds over a few hundred axes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..result import Fit, Site
from .numbers import estimate, moment
from .timeline import Timeline

SIZE = 1000  # of a panel's square view box, which the page stretches
MOST_STRIPS = 12  # beams that each get the width of the page; more go in a grid
MOST_POINTS = {"strips": 700, "grid": 100}  # about one for each pixel
LEAST_RANGE = 0.1  # of the widest beam's, so that a quiet beam's noise does not look like a signal


@dataclass(frozen=True)
class Panel:
    """A beam's name, the values at the bottom and top of its chart, and the chart's two paths."""

    name: str
    low: str
    high: str
    measured: str
    modelled: str


class Panels:
    """All beams' charts, with the pauses and the time labels that they share."""

    def __init__(self, site: Site, fit: Fit) -> None:
        timeline = Timeline(fit)
        self.layout = "strips" if len(site.beam_names) <= MOST_STRIPS else "grid"
        most = MOST_POINTS[self.layout]
        self.averaged = bool(np.isfinite(fit.measured).sum(axis=0).max() > most)
        self.pauses = "".join(f"M{a:.0f} 0H{b:.0f}V{SIZE}H{a:.0f}z" for a, b in timeline.pauses * SIZE)
        self.ticks = [(f"{position:.1%}", moment(time, site)) for position, time in timeline.ticks()]

        series = [timeline.series(beam, most) for beam in range(len(site.beam_names))]
        values = [np.append(measured, modelled) for _, measured, modelled in series]
        values = [some[np.isfinite(some)] for some in values]
        least = LEAST_RANGE * max(np.ptp(some) for some in values if some.size) or 1.0
        self.beams = [
            _panel(name, *columns, some.min(), max(some.max(), some.min() + least))
            if some.size
            else Panel(name, "", "", "", "")
            for name, columns, some in zip(site.beam_names, series, values, strict=True)
        ]


def _panel(name: str, positions: Array, measured: Array, modelled: Array, low: float, high: float) -> Panel:
    x = positions * SIZE
    dots, line = ((high - values) / (high - low) * SIZE for values in (measured, modelled))
    bottom = 0 if abs(low) < 0.02 * (high - low) else low  # less than the width of the line
    labels = estimate(bottom, (low, high)), estimate(high, (low, high))
    return Panel(name, *labels, _path(x, dots, joined=False), _path(x, line, joined=True))


def _path(x: Array, y: Array, joined: bool) -> str:
    """Path data. A stroke of no length, with round caps, is a dot; NaN lifts the pen."""
    drawn = np.isfinite(y)
    pen_down = np.append(False, drawn[:-1]) & joined
    points = zip(x[drawn].round().astype(int).tolist(), y[drawn].astype(int).tolist(), pen_down[drawn], strict=True)
    return "".join(f"L{across} {down}" if line else f"M{across} {down}h0" for across, down, line in points)
