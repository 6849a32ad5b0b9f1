"""Maps of a site: its instruments, its sources and leaks, and the smallest leak that it detects."""

import math
from collections import Counter
from itertools import pairwise
from typing import Any

import numpy as np
import shapely
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Patch, Polygon
from matplotlib.patheffects import withStroke

from ..arrays import Array
from ..result import DetectionLimit, Leak, Result, Site, SourceRate, is_quantified
from . import sources
from .backdrop import draw_picture, draw_tracks
from .events import mass_of
from .figures import COLOURS, FONT_SIZE, add_legend, literal, new_axes, shorten
from .geometry import is_sensor, is_standing, search_outline, site_size
from .labels import Labels
from .numbers import KG, UNQUANTIFIED, estimate, is_known, length_unit, rate_unit
from .wording import finding, letter, numbered

MAP_WIDTH = 5.2  # inches
SHAPES = (0.5, 0.95)  # the least and the greatest height of a map, for a width of 1
PADDING = 0.1  # of the site's size, for labels and the scale bar
MOST_NAMES = 24  # with more beams than this, their names would hide the map
MOST_RATES = 8  # with more leaks than this, each gets only its number
MOST_LEVELS = 7  # shades that the eye can tell apart
FARTHEST_LABEL = 14  # points between a leak and its label, where there is room
SMALLEST_CIRCLE = 0.01  # of the site's size: a smaller one would hide under a dot
SEE_THROUGH = 0.7  # the opacity of shades that lie over something
LEADER = {"arrowstyle": "-", "color": COLOURS["leak"], "linewidth": 0.6, "shrinkA": 0, "shrinkB": 3}
PLATE = {"boxstyle": "round,pad=0.2", "facecolor": "white", "edgecolor": "none", "alpha": 0.85}


def plot_map(result: Result, ax: Axes | None = None) -> Axes:
    """Draw the site, its instruments and known sources, and the leaks with their 95 % circles and any alternatives.

    The track of a moving instrument is coloured by what it read.

    Parameters
    ----------
    ax
        The axes to draw on. By default, those of a new figure: save it with ``ax.figure.savefig``. The legend
        goes to their right: on a figure of yours, save with ``bbox_inches="tight"``. What is already on your axes
        stays in view, and limits and labels that you have set are kept.
    """
    others = [(letter(i), leak) for i, other in enumerate(result.alternatives) for leak in other.leaks]
    subtitle = "The model does not fit: do not rely on this map" if result.failed_checks else finding(result)
    site_map = _Map(result.site, [*result.leaks, *(leak for _, leak in others)], ax, subtitle)
    site_map.search_area("none" if site_map.has_backdrop else COLOURS["area"])
    site_map.structures(result.sources)
    site_map.tracks(coloured=True)
    site_map.beams(COLOURS["beam"])
    site_map.leaks(numbered(result), circles=True)
    site_map.alternatives(others)
    if result.wind is not None and any(result.wind):
        site_map.arrow("wind", result.wind)
    return site_map.finish()


def plot_detection_limit(result: Result, ax: Axes | None = None) -> Axes:
    """Shade each place by the smallest leak that the survey would have detected there. ``ax`` is as in `plot_map`."""
    if result.detection_limit is None:
        raise ValueError("this result has no detection limit")
    return plot_limit(result.site, result.detection_limit, numbered(result), ax)


def plot_limit(site: Site, limit: DetectionLimit, leaks: dict[int, Leak] | None = None, ax: Axes | None = None) -> Axes:
    """As `plot_detection_limit`, for a layout that need not have a result."""
    leaks = leaks or {}
    site_map = _Map(site, list(leaks.values()), ax, "The smallest leak that is detectable at each place")
    site_map.shade(limit, shade_levels(limit.rate), rate_unit(site), "larger, or none")
    site_map.search_area("none")
    site_map.structures()
    site_map.tracks(coloured=False)
    site_map.beams(COLOURS["ink"])
    site_map.leaks(leaks, circles=False)
    return site_map.finish()


def round_numbers(low: float, high: float) -> list[float]:
    """The members of 1, 2, 5, 10, 20… that lie above ``low`` and up to ``high``."""
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    return [number for power in powers for lead in (1, 2, 5) if low < (number := float(f"{lead}e{power}")) <= high]


def shade_levels(rate: Array) -> list[float]:
    """Round rates between which to shade. A wide range gets one for each factor of ten."""
    seen = rate[np.isfinite(rate) & (rate > 0)]
    if not seen.size:
        return []
    low, high = np.quantile(seen, [0.03, 0.9])  # the extremes lie on the beams and in far corners
    levels = round_numbers(low, 2.5 * high)
    if len(levels) > 2 * MOST_LEVELS:
        levels = [level for level in levels if f"{level:e}".startswith("1")]
    return levels[:MOST_LEVELS]


class _Map:
    """Axes in a site's coordinates, with the legend and the labels that its layers add."""

    def __init__(self, site: Site, leaks: list[Leak], ax: Axes | None, subtitle: str) -> None:
        places = [np.transpose([site.x, site.y]), site.starts[:, :2], site.ends[:, :2]]
        places += [_near_the_site(site, np.column_stack([track.x, track.y])) for track in site.tracks]
        places += [np.array(source.outline) for source in site.sources]
        points = np.vstack([*places, *([leak.x, leak.y] for leak in leaks)])
        centre = (points.min(axis=0) + points.max(axis=0)) / 2
        size = np.ptp(points, axis=0) + 2 * PADDING * np.ptp(points, axis=0).max()

        self.site = site
        is_in_use = ax is not None and ax.has_data()
        self.has_backdrop = is_in_use or site.picture is not None
        if ax is None:
            shape = float(np.clip(size[1] / size[0], *SHAPES))
            size = max(size[0], size[1] / shape) * np.array([1, shape])
            left = 1.05 if np.abs(site.y).max() >= 1e4 else 0.85  # room for a northing's seven digits
            ax = new_axes(MAP_WIDTH, MAP_WIDTH * shape, (left, 0.5, 1.95, 0.65))
            for text, rise, style in ((site.name, 23, {"size": 12, "weight": "bold"}), (subtitle, 8, {"size": 10})):
                place: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points"}
                ax.annotate(shorten(text, 64), (0, 1), (0, rise), color=COLOURS["ink"], **place, **style, **literal())
        _bring_into_view(ax, centre - size / 2, centre + size / 2)
        ax.set_aspect("equal")
        ax.apply_aspect()
        ax.ticklabel_format(useOffset=False, scilimits=(-5, 9))  # UTM coordinates in full
        ax.locator_params(nbins=6, steps=[1, 2, 5, 10])
        names = ("x, east (m)", "y, north (m)") if site.kind == "field" else ("x", "y")
        for axis, name in zip((ax.xaxis, ax.yaxis), names, strict=True):
            if not axis.get_label_text():
                axis.set_label_text(name, size=FONT_SIZE, color=COLOURS["muted"])
        if site.picture:
            draw_picture(ax, site.picture)

        self.ax, self.labels = ax, Labels(ax)
        self.legend: list[Any] = ax.get_legend_handles_labels()[0] if ax.get_legend() else []  # the user's own
        self.rates: dict[str, str] = {}  # of the known sources, for their labels
        self.leak_labels: list[tuple[str, float, float, float]] = []  # each one's text, x, y and gap
        for leak in leaks:
            self.labels.keep_clear(leak.x, leak.y)

    def shade(self, limit: DetectionLimit, levels: list[float], unit: str, beyond: str) -> None:
        """Shade between these levels, darkest where the values are lowest. ``beyond`` names all above the last."""
        site = self.site
        names = ["none is detectable"]
        if levels:
            between = (f"{low:g} to {high:g}{unit}" for low, high in pairwise(levels))
            names = [f"under {levels[0]:g}{unit}", *between, beyond]
        shades = [*map(tuple, colormaps["YlGnBu"](np.linspace(0.62, 0.04, len(levels)))), to_rgba(COLOURS["rule"])]
        # Rates span decades, so interpolate their logarithms, held within the outermost bands.
        inner = np.log10(levels)
        low, high = (inner[0] - 1, inner[-1] + 1) if levels else (0, 1)
        rate = np.clip(np.nan_to_num(limit.rate, nan=np.inf), 10.0**low, 10.0**high)
        x, y = (np.r_[ends[0], np.clip(grid, *ends), ends[1]] for grid, ends in ((limit.x, site.x), (limit.y, site.y)))
        rate = np.pad(rate, 1, mode="edge")  # a grid of cells' centres stops short of the area's edge
        if site.boundary:
            rate = _spread_outward(rate, x, y, site)
        # Over a picture, or the user's own drawing, the shades are see-through.
        style: dict[str, Any] = {"alpha": SEE_THROUGH} if self.has_backdrop else {}
        bands = self.ax.contourf(x, y, np.log10(rate), [low - 1, *inner, high + 1], colors=shades, zorder=0, **style)
        if site.boundary:
            bands.set_clip_path(Polygon(site.boundary, transform=self.ax.transData))
        self.legend += [Patch(facecolor=shade, label=name, **style) for shade, name in zip(shades, names, strict=True)]

    def search_area(self, fill: str) -> None:
        if not self.site.search:
            return
        colour, width = (COLOURS["ink"], 1.0) if self.site.picture else (COLOURS["muted"], 0.7)
        style: dict[str, Any] = {"facecolor": fill, "edgecolor": colour, "linewidth": width, "linestyle": "--"}
        area = Polygon(search_outline(self.site), zorder=0.5, label="search area", **style)
        self.legend.append(self.ax.add_patch(area))

    def structures(self, rates: tuple[SourceRate, ...] = ()) -> None:
        """The buildings, the equipment and the known sources."""
        self.buildings()
        self.equipment()
        self.known_sources()
        self.rates = {each.name: sources.size(each).removeprefix("about ") for each in rates}

    def buildings(self) -> None:
        fill = to_rgba(COLOURS["building"], 0.3 if self.has_backdrop else 0.8)
        style: dict[str, Any] = {"facecolor": fill, "edgecolor": COLOURS["muted"], "linewidth": 0.7}
        for building in self.site.buildings:
            self.ax.add_patch(Polygon(building.outline, zorder=0.7, **style))
            self.labels.keep_in_view(building.outline)
        if self.site.buildings:
            self.legend.append(Patch(label="building", **style))

    def known_sources(self) -> None:
        colour = COLOURS["source"]
        style: dict[str, Any] = {"facecolor": to_rgba(colour, 0.16), "edgecolor": colour, "linewidth": 1.0}
        areas = [source.outline for source in self.site.sources if len(source.outline) > 1]
        points = [source.outline[0] for source in self.site.sources if len(source.outline) == 1]
        for outline in areas:
            self.ax.add_patch(Polygon(outline, zorder=0.9, **style))
        if areas:
            self.legend.append(Patch(label="known source", **style))
        if points:
            name = "known point source" if areas else "known source"
            self.legend.append(self._markers(np.array(points), "s", 5.5, colour, mec="white", mew=0.7, label=name))
        for x, y in points:
            self.labels.keep_clear(x, y)

    def tracks(self, coloured: bool) -> None:
        if self.site.tracks:
            self.legend += draw_tracks(self.ax, self.site.tracks, coloured=coloured)

    def equipment(self) -> None:
        colour = COLOURS["equipment"]
        style: dict[str, Any] = {"facecolor": to_rgba(colour, 0.14), "edgecolor": colour, "linewidth": 0.6}
        for item in self.site.equipment:
            radius = max(item.radius, SMALLEST_CIRCLE * site_size(self.site))
            self.ax.add_patch(Circle((item.x, item.y), radius, zorder=0.8, **style))
            self.labels.keep_in_view([(item.x - radius, item.y - radius), (item.x + radius, item.y + radius)])
        if self.site.equipment:
            self.legend.append(_circle_key("equipment", style))

    def beams(self, colour: str) -> None:
        fixed = is_standing(self.site)
        sensor = is_sensor(self.site)[fixed]
        lines = np.stack([self.site.starts[fixed, :2], self.site.ends[fixed, :2]], axis=1)
        few = len(lines) <= MOST_NAMES
        if not sensor.all():
            style: dict[str, Any] = {"color": colour, "linewidth": 0.9 if few else 0.4, "alpha": 0.9 if few else 0.4}
            self.ax.add_collection(LineCollection(list(lines[~sensor]), zorder=1, **style), autolim=False)
            self._markers(lines[~sensor].reshape(-1, 2), "o", 3 if few else 1.8, colour)
            self.legend.append(Line2D([], [], color=colour, linewidth=0.9, marker="o", markersize=3, label="beam"))
        if sensor.any():
            self.legend.append(self._markers(lines[sensor, 0], "^", 5.5 if few else 2.5, colour, label="point sensor"))
        for point in lines[sensor & few, :1]:
            self.labels.keep_in_view(point)

    def leaks(self, by_number: dict[int, Leak], circles: bool) -> None:
        if not by_number:
            return
        colour, leaks = COLOURS["leak"], tuple(by_number.values())
        self.legend.append(
            self._markers(_points(leaks), "o", 5.5, colour, mec="white", mew=0.7, zorder=4, label="leak")
        )
        ring: dict[str, Any] = {"facecolor": to_rgba(colour, 0.16), "edgecolor": colour, "linewidth": 0.8}
        radii = [leak.position_radius if circles and is_known(leak.position_radius) else None for leak in leaks]
        for number, leak, radius in zip(by_number, leaks, radii, strict=True):
            if radius:
                self.ax.add_patch(Circle((leak.x, leak.y), radius, zorder=2, **ring))
            text = f"{number}: {_size(self.site, leak)}" if circles and len(leaks) <= MOST_RATES else str(number)
            gap = 5 + min(self.labels.length(radius or 0) / math.sqrt(2), FARTHEST_LABEL)  # outside the circle
            self.leak_labels.append((text, leak.x, leak.y, gap))
        if any(radius and radius > SMALLEST_CIRCLE * site_size(self.site) for radius in radii):
            self.legend.append(_circle_key("where it lies (95 %)", ring))

    def alternatives(self, lettered: list[tuple[str, Leak]]) -> None:
        if lettered:
            colour, points = COLOURS["other"], _points(tuple(leak for _, leak in lettered))
            self.legend.append(self._markers(points, "D", 6, colour, mfc="none", zorder=3, label="other explanation"))
            for name, leak in lettered:
                self.labels.add(name, leak.x, leak.y, 4.5, color=colour, weight="bold", zorder=5)

    def arrow(self, name: str, direction: tuple[float, float]) -> None:
        """A named arrow in the top right corner."""
        reach = 0.025 * np.array(direction) / math.hypot(*direction) * [1, self.ax.bbox.width / self.ax.bbox.height]
        centre = np.array([0.955, 0.95])
        style = {"arrowstyle": "-|>", "color": COLOURS["ink"], "shrinkA": 0, "shrinkB": 0}
        self.ax.annotate("", tuple(centre + reach), tuple(centre - reach), "axes fraction", arrowprops=style)
        self.ax.text(0.925, 0.95, name, transform=self.ax.transAxes, ha="right", va="center", size=FONT_SIZE)

    def finish(self) -> Axes:
        """Add the names; the leaks' labels, whose lines let them give way; then north, the scale bar and the legend."""
        if len(self.site.sources) <= MOST_NAMES:
            self._source_names()
        if len(self.site.equipment) <= MOST_NAMES:
            style: dict[str, Any] = {"optional": True, "toward": (0, -1), "color": COLOURS["equipment"]}
            style["path_effects"] = [withStroke(linewidth=1.6, foreground="white")]  # for the darker maps
            for item in self.site.equipment:
                gap = 1 + self.labels.length(item.radius)
                self.labels.add(shorten(item.name, 20), item.x, item.y, gap, FONT_SIZE - 1.5, **style)
        if len(self.site.beam_names) <= MOST_NAMES:
            self._beam_names()
        if len(self.site.buildings) <= MOST_NAMES:
            self._building_names()
        for label in self.leak_labels:
            self.labels.add(*label, color=COLOURS["leak"], weight="bold", bbox=PLATE, arrowprops=LEADER, zorder=5)
        if self.site.kind == "field":
            self.arrow("N", (0, 1))
        self._scale_bar()
        add_legend(self.ax, self.legend)
        return self.ax

    def _source_names(self) -> None:
        style: dict[str, Any] = {"color": COLOURS["source"], "weight": "bold", "bbox": PLATE, "zorder": 4.5}
        for source in self.site.sources:
            text = ": ".join(filter(None, [shorten(source.name, 20), self.rates.get(source.name)]))
            outline = np.array(source.outline)
            x, y = outline[outline[:, 1].argmax()] if len(outline) == 1 else (outline[:, 0].mean(), outline[:, 1].max())
            self.labels.add(text, x, y, 4, FONT_SIZE - 1, toward=(0, 1), **style)

    def _building_names(self) -> None:
        named = {source.name for source in self.site.sources}
        for building in (building for building in self.site.buildings if building.name not in named):
            outline, style = np.array(building.outline), {"color": COLOURS["muted"]}
            x, y = outline[:, 0].mean(), outline[:, 1].min()
            self.labels.add(shorten(building.name, 20), x, y, 1, FONT_SIZE - 1.5, True, (0, -1), **style)

    def _beam_names(self) -> None:
        """Name each beam at the end that it shares with fewer others: the mirror, not the laser."""
        starts, ends = (list(map(tuple, points[:, :2])) for points in (self.site.starts, self.site.ends))
        shared = Counter(starts + ends)
        for name, start, end, stands in zip(self.site.beam_names, starts, ends, is_standing(self.site), strict=True):
            if not stands:
                continue
            (x, y), other_end = sorted((end, start), key=shared.__getitem__)
            beyond, ink = np.subtract((x, y), other_end), COLOURS["ink"]
            self.labels.add(shorten(name, 16), x, y, 3, FONT_SIZE - 1.5, optional=True, toward=beyond, color=ink)

    def _scale_bar(self) -> None:
        width = float(np.ptp(self.ax.get_xlim()))
        length = round_numbers(width / 12, width / 4)[-1]
        ends = [0.03, 0.03 + length / width]
        place: dict[str, Any] = {"transform": self.ax.transAxes, "color": COLOURS["ink"]}
        self.ax.plot(ends, [0.035, 0.035], linewidth=1.2, marker="|", markersize=5, **place)
        self.ax.text(
            ends[1] + 0.015, 0.035, f"{length:g}{length_unit(self.site)}", va="center", size=FONT_SIZE, **place
        )

    def _markers(self, points: Array, marker: str, size: float, colour: str, **style: Any) -> Line2D:
        return self.ax.plot(*points.T, linestyle="", marker=marker, markersize=size, color=colour, **style)[0]


def _near_the_site(site: Site, track: Array) -> Array:
    """The points of a track that a map must show. The long drive to a site would leave the site too small to see."""
    distances = np.linalg.norm(track - np.clip(track, *np.transpose([site.x, site.y])), axis=1)
    return track[distances <= 2 * max(site_size(site), distances.min())]


def _bring_into_view(ax: Axes, low: Array, high: Array) -> None:
    """Let the axes show this rectangle, beside what they show already. Limits that the user has set stay."""
    is_in_use = ax.has_data()
    for is_free, shown, set_limits, ends in (
        (ax.get_autoscalex_on(), ax.get_xlim(), ax.set_xlim, (low[0], high[0])),
        (ax.get_autoscaley_on(), ax.get_ylim(), ax.set_ylim, (low[1], high[1])),
    ):
        set_limits(shown if not is_free else (min(*shown, *ends), max(*shown, *ends)) if is_in_use else ends)


def _spread_outward(rate: Array, x: Array, y: Array, site: Site) -> Array:
    """Give the grid's points outside a polygon the nearest rate inside it, so that its shades reach its edges."""
    from scipy.ndimage import distance_transform_edt  # slow to import, and most maps do not need it

    outside = ~shapely.intersects_xy(shapely.Polygon(site.boundary), *np.meshgrid(x, y))
    if outside.all():
        return rate
    return rate[tuple(distance_transform_edt(outside, return_distances=False, return_indices=True))]


def _size(site: Site, leak: Leak) -> str:
    if leak.events is not None:
        return mass_of(leak, KG)
    if not is_quantified(leak.rate_interval):
        return UNQUANTIFIED
    return estimate(leak.rate, leak.rate_interval) + rate_unit(site)


def _circle_key(label: str, style: dict[str, Any]) -> Line2D:
    look = {"mfc": style["facecolor"], "mec": style["edgecolor"], "mew": style["linewidth"]}
    return Line2D([], [], linestyle="", marker="o", markersize=12, label=label, **look)


def _points(leaks: tuple[Leak, ...]) -> Array:
    return np.array([[leak.x, leak.y] for leak in leaks])
