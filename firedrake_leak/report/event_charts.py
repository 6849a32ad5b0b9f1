"""Plots of a monitored record: its events under its readings, and its daily totals."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ..arrays import Array, Range
from ..result import DailyTotal, Event, Fit, Monitoring, Result, Site, is_quantified
from ..result.records import DAY
from ..survey.operation import site_zone
from .events import record_of
from .figures import COLOURS, FONT_SIZE, literal, new_axes, shorten
from .numbers import figure
from .wording import numbered

WIDTH, READINGS_HEIGHT, LANE_HEIGHT, MARGIN = 6.6, 1.3, 0.42, 1.25  # inches
ROLLING_HEIGHT = 1.2  # inches
MOST_LANES = 10  # leaks beyond these share one
MOST_POINTS = 600  # about one for every two pixels
MOST_MARKED = 60  # with more events than this, marks at their unseen ends would hide them
LABEL_WIDTH = 0.035  # of the axis: the least that has room for a rate
BACKGROUND_QUANTILE = 0.2  # of a beam's readings, which a leak seldom lifts
BAR_HEIGHTS = (0.1, 0.62)  # in lanes, for no rate and for the highest
STYLES: dict[str, dict[str, Any]] = {
    "event": {"facecolor": COLOURS["leak"], "edgecolor": COLOURS["leak"], "linewidth": 0.3, "zorder": 3},
    "may have flowed": {"facecolor": "#f0b9ac", "linewidth": 0, "zorder": 2},
    "hidden": {"facecolor": COLOURS["rule"], "linewidth": 0, "zorder": 0.5},
    "no record": {"facecolor": "white", "edgecolor": "#9aa5b0", "hatch": "/////", "linewidth": 0, "zorder": 1},
}
UNSEEN: dict[str, Any] = {"linestyle": "", "markersize": 4, "mfc": "white", "mec": COLOURS["ink"], "mew": 0.6}


def plot_events(result: Result, start: float | None = None) -> Axes:
    """Draw a lane of events for each leak under the readings, from ``start`` on or for the whole record."""
    record = record_of(result)
    span = (record.start if start is None else start, record.end)
    lanes = _lanes(result, span)
    height = LANE_HEIGHT * len(lanes)
    ax = new_axes(WIDTH, height, (MARGIN, 0.75, 0.25, READINGS_HEIGHT + 0.2))
    _time_axis(ax, span, result.site)
    ax.set_ylim(0, len(lanes))
    ax.set_yticks(np.arange(len(lanes))[::-1] + 0.5, [name for name, _, _ in lanes], **literal())
    ax.tick_params(axis="y", length=0, labelcolor=COLOURS["ink"])
    everything = [event for _, events, _ in lanes for event in events]
    highest = max((event.counted_rate for event in everything), default=0.0) or 1.0
    for floor, (_, events, hidden) in enumerate(reversed(lanes)):
        ax.axhline(floor, color="white", linewidth=1.5, zorder=1.5)
        _bars(ax, ((*times, floor, floor + 1) for times in hidden), "hidden")
        _events(ax, events, floor + 0.06, highest, span, marked=len(everything) <= MOST_MARKED)
    _bars(ax, ((*gap, 0, len(lanes)) for gap in record.gaps), "no record")

    keys: list[Any] = [Patch(label=name, **style) for name, style in STYLES.items()]
    keys.insert(2, Line2D([], [], marker=">", label="end not seen", **UNSEEN))
    _key(ax, keys, loc="upper left", bbox_to_anchor=(0, -0.42 / height))
    if result.fit is not None:
        above = ax.inset_axes((0, 1 + 0.08 / height, 1, READINGS_HEIGHT / height), sharex=ax)
        _readings(above, result.fit, record, span)
    return ax


def plot_days(result: Result) -> Axes:
    """Draw the mass that escaped on each day, with its interval."""
    record = record_of(result)
    ax = new_axes(WIDTH, 1.6, (MARGIN, 0.45, 0.25, 0.15))
    days = [day for day in record.days if day.recorded]
    stated = [day for day in days if day.quantified and (is_quantified(day.mass_interval) or not day.mass)]
    vague = [day for day in days if day not in stated]
    least = [day.mass if not day.quantified else (day.mass_interval or (0.0,))[0] for day in vague]
    heights = [max((day.mass, *(day.mass_interval or ()))) for day in stated if day.mass]
    top = 1.1 * max([*heights, *least], default=0.0) or 1.0
    _bars(ax, ((*gap, 0, top) for gap in record.gaps), "no record")

    def bar(day: DailyTotal, mass: float) -> tuple[float, ...]:
        return *np.interp([0.15, 0.85], (0, 1), (day.start, day.end)), 0, mass

    _bars(ax, (bar(day, day.mass) for day in stated if day.mass), "event")
    _bars(ax, map(bar, vague, least, strict=True), "may have flowed")
    for day, mass in zip(vague, least, strict=True):
        middle = (day.start + day.end) / 2 / DAY
        ax.text(middle, mass + 0.02 * top, "?", ha="center", size=FONT_SIZE, color=COLOURS["leak"], weight="bold")
    lines = [((day.start + day.end) / 2 / DAY, *(day.mass_interval or (0, 0))) for day in stated]
    middles, low, high = np.reshape(lines, (-1, 3)).T
    ax.vlines(middles, low, np.minimum(high, top), COLOURS["ink"], linewidth=min(1.0, 60 / (len(days) or 1)), zorder=4)
    _time_axis(ax, (record.start, record.end), result.site)
    ax.set_ylim(0, top)
    ax.set_ylabel("kg in the day", size=FONT_SIZE - 1, color=COLOURS["ink"])
    return ax


def plot_rolling(result: Result) -> Axes:
    """Draw each rolling mean that has begun, with its interval and its action level, one above the other."""
    record = record_of(result)
    assert record.regulatory is not None
    begun = [each for each in record.regulatory.rolling if each.means]
    step = ROLLING_HEIGHT + 0.2
    bottom = new_axes(WIDTH, ROLLING_HEIGHT, (MARGIN, 0.45, 0.25, step * (len(begun) - 1) + 0.15))
    _time_axis(bottom, (record.start, record.end + (record.end - record.start) / 100), result.site)
    for row, rolling in enumerate(reversed(begun)):
        ax = bottom.inset_axes((0, row * step / ROLLING_HEIGHT, 1, 1), sharex=bottom) if row else bottom
        days = [mean.end / DAY for mean in rolling.means]
        rate, low, high = np.array([(m.rate, *(m.rate_interval or (None, None))) for m in rolling.means], dtype=float).T
        # An upper bound may be far above all else, so the axis follows the estimates and the level.
        largest = np.fmax.reduce(rate, initial=0)
        top = 1.15 * max(min(np.fmax.reduce(high, initial=0), 3 * largest or np.inf), rolling.level or 0) or 1.0
        top = top if np.isfinite(top) else rolling.level or 1.0
        ax.fill_between(days, low, np.minimum(high, top), **STYLES["may have flowed"])
        ax.plot(
            days, rate, color=COLOURS["leak"], linewidth=1.2, marker="." if len(days) < MOST_MARKED else "", zorder=3
        )
        if rolling.level is not None:
            ax.axhline(rolling.level, color=COLOURS["ink"], linewidth=0.8, linestyle="--", zorder=4)
        ax.set_ylim(np.fmin.reduce(low, initial=0), top)
        ax.set_ylabel(f"{rolling.days}-day mean\n(kg/h)", size=FONT_SIZE - 1, color=COLOURS["ink"])
        ax.locator_params(axis="y", nbins=4)
        ax.tick_params(labelbottom=not row, labelsize=FONT_SIZE - 1, labelcolor=COLOURS["muted"], color=COLOURS["rule"])
        ax.spines[:].set_color(COLOURS["rule"])
    return bottom


def _lanes(result: Result, span: Range) -> list[tuple[str, list[Event], tuple[Range, ...]]]:
    """A name, the events and the hidden times: for each leak that flowed in this span, and last for the site."""
    lanes = []
    for number, leak in numbered(result).items():
        if events := [event for event in leak.events or () if event.end > span[0]]:
            name = f"Leak {number}" + (f"\n{shorten(leak.equipment, 17)}" if leak.equipment else "")
            lanes.append((name, events, leak.hidden))
    if len(lanes) > MOST_LANES + 1:
        others = lanes[MOST_LANES:]
        lanes[MOST_LANES:] = [(f"{len(others)} more leaks", [event for _, some, _ in others for event in some], ())]
    return [*lanes, ("Most of the site", [], record_of(result).blind)]


def _events(ax: Axes, events: list[Event], floor: float, highest: float, span: Range, marked: bool) -> None:
    tops = floor + np.interp([event.counted_rate for event in events], (0, highest), BAR_HEIGHTS)
    widest = [np.clip([(e.start_interval or [e.start])[0], (e.end_interval or [e.end])[-1]], *span) for e in events]
    _bars(ax, ((*times, floor, top) for times, top in zip(widest, tops, strict=True)), "may have flowed")
    _bars(ax, ((event.start, event.end, floor, top) for event, top in zip(events, tops, strict=True)), "event")
    for event, top in zip(events, tops, strict=True) if marked else ():
        start = max(event.start, span[0])
        if event.end - start > LABEL_WIDTH * (span[1] - span[0]):
            text = figure(event.rate) if is_quantified(event.rate_interval) else "?"
            ax.text((start + event.end) / 2 / DAY, top + 0.02, text, ha="center", va="bottom", size=FONT_SIZE - 2)
        for time, seen, marker in ((event.start, event.start_seen, "<"), (event.end, event.end_seen, ">")):
            if not seen and time >= span[0]:
                ax.plot(time / DAY, (floor + top) / 2, marker=marker, zorder=4, clip_on=False, **UNSEEN)


def _readings(ax: Axes, fit: Fit, record: Monitoring, span: Range) -> None:
    """At each time, the most by which any beam is above its background."""
    background = [_background(column) for column in fit.measured.T]
    fit = fit.averaged(np.linspace(*span, MOST_POINTS + 1))
    breaks = np.searchsorted(fit.times, [np.mean(gap) for gap in record.gaps]).astype(int)
    days, measured, modelled = (
        np.insert(values, breaks, np.nan)
        for values in (fit.times / DAY, *(np.fmax.reduce(v - background, axis=1) for v in (fit.measured, fit.modelled)))
    )
    top = 1.3 * np.fmax.reduce(np.r_[measured, modelled], initial=0) or 1.0
    _bars(ax, ((*gap, 0, top) for gap in record.gaps), "no record")
    area = ax.fill_between(days, measured, color=COLOURS["beam"], alpha=0.6, linewidth=0.4, label="measured", zorder=2)
    (line,) = ax.plot(days, modelled, color=COLOURS["leak"], linewidth=0.6, label="modelled", zorder=3)
    ax.set_ylim(0, top)
    ax.locator_params(axis="y", nbins=4)
    ax.set_ylabel("ppm above\nthe background", size=FONT_SIZE - 1, color=COLOURS["ink"])
    ax.tick_params(labelbottom=False, labelsize=FONT_SIZE - 1, labelcolor=COLOURS["muted"], color=COLOURS["rule"])
    ax.spines[:].set_color(COLOURS["rule"])
    _key(ax, [area, line], loc="upper left")


def _background(readings: Array) -> float:
    known = readings[np.isfinite(readings)]
    return float(np.quantile(known, BACKGROUND_QUANTILE)) if len(known) else 0.0


def _bars(ax: Axes, boxes: Iterable[tuple[Any, ...]], style: str) -> None:
    """Rectangles, each given as its start and end in seconds, its bottom and its top."""
    start, end, bottom, top = np.reshape(list(boxes), (-1, 4)).T / [[DAY], [DAY], [1], [1]]
    corners = np.transpose([[start, start, end, end], [bottom, top, top, bottom]])
    ax.add_collection(PolyCollection(list(corners), **STYLES[style]), autolim=False)


def _time_axis(ax: Axes, span: Range, site: Site) -> None:
    zone = site_zone(site.timezone)
    locator = AutoDateLocator(zone, minticks=3, maxticks=12)
    formats = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%H:%M:%S"], ["", "%b %Y", "%d %b", "%d %b", "%H:%M", "%H:%M"]
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(ConciseDateFormatter(locator, zone, formats[0], None, formats[1], show_offset=False))
    ax.set_xlim(span[0] / DAY, span[1] / DAY)


def _key(ax: Axes, handles: list[Any], **place: Any) -> None:
    ax.legend(handles=handles, ncols=len(handles), frameon=False, fontsize=FONT_SIZE - 1.5, borderpad=0, **place)
