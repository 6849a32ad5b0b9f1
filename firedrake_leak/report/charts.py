"""Plots other than maps: a beam's readings, and the wind rose."""

from itertools import pairwise
from textwrap import fill

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.patches import Circle, Patch
from matplotlib.ticker import MaxNLocator

from ..arrays import Array
from ..result import Result, WindRecord
from .figures import COLOURS, FONT_SIZE, add_legend, literal, new_axes, shorten
from .geometry import sector
from .numbers import moment
from .timeline import Timeline

TICK_WIDTH = 10  # characters, which puts the time of day under the date
SECTORS = 16
SPEEDS = (1, 2, 4, 6)  # m/s, between the rose's classes


def plot_fit(result: Result, beam: str, ax: Axes | None = None) -> Axes:
    """Draw a beam's measured and modelled readings against time, with long pauses cut out and shaded.

    Parameters
    ----------
    beam
        The beam's name.
    ax
        As in `plot_map`.
    """
    site = result.site
    if result.fit is None:
        raise ValueError("this result has no readings")
    if beam not in site.beam_names:
        raise ValueError(f"no beam is named {beam!r}; there are {shorten(', '.join(site.beam_names), 80)}")
    ax = ax or new_axes(6, 2.2, (0.8, 0.5, 1.3, 0.4))
    timeline = Timeline(result.fit)
    positions, measured, modelled = timeline.series(site.beam_names.index(beam))
    for start, end in timeline.pauses:
        ax.axvspan(start, end, color=COLOURS["rule"], linewidth=0)
    lines = ax.plot(positions, measured, ".", markersize=3, color=COLOURS["beam"], label="measured")
    lines += ax.plot(positions, modelled, linewidth=1.1, color=COLOURS["leak"], label="modelled")
    ticks = dict(timeline.ticks())
    ax.set_xticks(list(ticks), [fill(moment(time, site), TICK_WIDTH) for time in ticks.values()])
    ax.set_ylabel("ppm" if site.kind == "field" else "line integral", size=FONT_SIZE)
    ax.set_title(shorten(beam, 60), loc="left", **literal())
    add_legend(ax, lines)
    return ax


def plot_wind_rose(result: Result, ax: Axes | None = None) -> Axes:
    """Draw how often the wind came from each direction, by speed. ``ax`` is as in `plot_map`: plain, not polar."""
    if result.site.wind_record is None:
        raise ValueError("this result has no wind record")
    return plot_rose(result.site.wind_record, ax)


def rose_shares(wind: WindRecord) -> Array:
    """Percent of the time in each class of speed (rows) and sector that the wind comes from (columns)."""
    speed = np.hypot(wind.east, wind.north)
    moving = speed > 0  # still air comes from nowhere
    shares = np.zeros((len(SPEEDS) + 1, SECTORS))
    np.add.at(shares, (np.digitize(speed, SPEEDS)[moving], sector(-wind.east, -wind.north, SECTORS)[moving]), 100)
    return shares / len(speed)


def plot_rose(wind: WindRecord, ax: Axes | None = None) -> Axes:
    """As `plot_wind_rose`, for a layout that need not have a result."""
    ax = ax or new_axes(2.7, 2.7, (0.05, 0.05, 1.25, 0.05))
    reach = rose_shares(wind).cumsum(axis=0)
    rings = np.asarray(MaxNLocator(3, steps=[1, 2, 5, 10]).tick_values(0, max(reach.max(), 1)))[1:]
    shades = colormaps["Blues"](np.linspace(0.25, 1, len(reach)))

    arcs = 2 * np.pi / SECTORS * (np.arange(SECTORS)[:, None] + np.linspace(-0.45, 0.45, 5))
    petals = np.insert(np.stack([np.sin(arcs), np.cos(arcs)], axis=-1), 0, 0, axis=1)
    for lengths, shade in zip(reach[::-1], shades[::-1], strict=True):  # each slower class covers the faster ones
        ax.add_collection(PolyCollection(list(petals * lengths[:, None, None]), facecolor=shade, linewidth=0))

    quietest = arcs[2::4][reach[-1].reshape(4, -1).sum(axis=1).argmin()].mean()  # a diagonal with room for figures
    for ring in rings:
        ax.add_patch(Circle((0, 0), ring, fill=False, color=COLOURS["rule"], linewidth=0.7, zorder=0))
        x, y = ring * np.sin(quietest), ring * np.cos(quietest)
        ax.text(x, y, f"{ring:g} %", ha="center", va="center", size=FONT_SIZE - 2, color=COLOURS["muted"])
    for letter, (x, y) in zip("NESW", 1.1 * rings[-1] * np.array([(0, 1), (1, 0), (0, -1), (-1, 0)]), strict=True):
        ax.text(x, y, letter, ha="center", va="center", size=FONT_SIZE, color=COLOURS["ink"])
    edge = 1.2 * rings[-1]
    ax.set(xlim=(-edge, edge), ylim=(-edge, edge), aspect="equal")
    ax.set_axis_off()

    names = [f"under {SPEEDS[0]}", *(f"{low} to {high}" for low, high in pairwise(SPEEDS)), f"over {SPEEDS[-1]}"]
    keys = [Patch(facecolor=shade, label=name) for shade, name in zip(shades, names, strict=True)]
    add_legend(ax, keys, "Speed (m/s)")
    return ax
