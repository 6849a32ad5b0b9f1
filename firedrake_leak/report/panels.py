"""A small chart for each beam, as SVG paths: matplotlib would take seconds over a few hundred axes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..arrays import Array
from ..result import Fit, Site
from .numbers import estimate, moment
from .timeline import Timeline

SIZE = 1000  # of a panel's square view box, which the page stretches
MOST_STRIPS = 12  # beams that each get the width of the page; more go in a grid
MOST_SHOWN = 48  # charts of a field survey; with more, the grid is folded away
MOST_POINTS = {"strips": 700, "grid": 100}  # about one for each pixel
LEAST_RANGE = 0.1  # of the widest beam's, so that a quiet beam's noise does not look like a signal
IN_TIME = "Time runs to the right. Each chart has a scale of its own."
ACROSS = "Each chart is one time, with a scale of its own. Beams and sensors run to the right, in their table's order."


@dataclass(frozen=True)
class Panel:
    """A beam's name, the values at the bottom and top of its chart, and the chart's two paths."""

    name: str
    low: str
    high: str
    measured: str
    modelled: str


def charts(site: Site, fit: Fit) -> list[Panels]:
    """The sets of charts that suit a survey. Any after the first is for those who want every detail."""
    names, when = site.beam_names, partial(moment, site=site)
    if len(names) <= MOST_STRIPS:
        return [Panels(names, fit, when, "strips", IN_TIME)]
    if site.kind == "field" and len(fit.times) <= min(MOST_SHOWN, len(names) / 4):  # many sensors, read a few times
        across = Fit(np.arange(len(names), dtype=float), fit.measured.T, fit.modelled.T)
        return [Panels(list(map(when, fit.times)), across, lambda beam: names[int(beam)], "strips", ACROSS)]
    grid = Panels(names, fit, when, "grid", f"{IN_TIME} Its top is the figure beside the name.")
    if site.kind != "field" or len(names) <= MOST_SHOWN:
        return [grid]
    spread = np.ma.masked_invalid(fit.measured).std(axis=0).filled(0)
    chosen = np.sort(np.argsort(-spread, kind="stable")[:MOST_STRIPS])
    few = Fit(fit.times, fit.measured[:, chosen], fit.modelled[:, chosen])
    caption = f"These are the {MOST_STRIPS} beams or sensors whose readings vary most. {IN_TIME}"
    return [Panels([names[beam] for beam in chosen], few, when, "strips", caption), grid]


class Panels:
    """A named chart for each column of a fit, with the pauses and the labelled ticks that they share."""

    def __init__(
        self, names: Sequence[str], fit: Fit, label: Callable[[float], str], layout: str, caption: str
    ) -> None:
        timeline = Timeline(fit)
        self.layout, self.caption = layout, caption
        most = MOST_POINTS[self.layout]
        self.averaged = bool(np.isfinite(fit.measured).sum(axis=0).max() > most)
        self.pauses = "".join(f"M{a:.0f} 0H{b:.0f}V{SIZE}H{a:.0f}z" for a, b in timeline.pauses * SIZE)
        self.ticks = [(f"{position:.1%}", label(time)) for position, time in timeline.ticks()]

        series = [timeline.series(beam, most) for beam in range(len(names))]
        values = [np.append(measured, modelled) for _, measured, modelled in series]
        values = [some[np.isfinite(some)] for some in values]
        least = LEAST_RANGE * max(np.ptp(some) for some in values if some.size) or 1.0
        self.beams = [
            _panel(name, *columns, some.min(), max(some.max(), some.min() + least))
            if some.size
            else Panel(name, "", "", "", "")
            for name, columns, some in zip(names, series, values, strict=True)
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
