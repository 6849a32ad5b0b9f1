"""The map of the gas and the wind round a site's buildings."""

import math
from itertools import pairwise

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Polygon
from scipy.ndimage import distance_transform_edt

from ..result import PlumeMap, Result
from .figures import COLOURS
from .maps import SEE_THROUGH, _Map
from .wording import numbered

SHADES = 6  # each is about three times the last
FAINTEST = 1e-4  # ppm, to which a map is rounded


def plot_plume(result: Result, ax: Axes | None = None) -> Axes:
    """Shade each place by the gas that the sources put there in the commonest wind, and draw that wind's paths."""
    if (plume := result.plume) is None:
        raise ValueError("this result has no map of the plume")
    leaks = numbered(result)
    subtitle = f"Gas at a height of {plume.height:.2g} m, in a wind of {plume.speed:.2g} m/s from {plume.bearing:.0f}°"
    site_map = _Map(result.site, list(leaks.values()), ax, subtitle)
    limits = {"xlim": site_map.ax.get_xlim(), "ylim": site_map.ax.get_ylim()}
    site_map.legend += _shade(site_map.ax, plume, SEE_THROUGH if site_map.has_backdrop else 1.0)
    x, y = (np.linspace(axis[0], axis[-1], len(axis)) for axis in (plume.x, plume.y))  # even, without their rounding
    wind = np.ma.masked_invalid(plume.east), np.ma.masked_invalid(plume.north)
    site_map.ax.streamplot(x, y, *wind, density=0.8, linewidth=0.4, color=COLOURS["muted"], arrowsize=0.6, zorder=0.4)
    site_map.legend.append(Line2D([], [], color=COLOURS["muted"], linewidth=0.4, label="wind"))
    site_map.ax.set(**limits)
    for building in result.site.buildings:  # the map's buildings are see-through, and no gas is shown in them
        if building.height > plume.height:
            site_map.ax.add_patch(Polygon(building.outline, facecolor="white", edgecolor="none", zorder=0.6))
    site_map.structures(result.sources)
    site_map.tracks(coloured=False)
    site_map.beams(COLOURS["beam"])
    site_map.leaks(leaks, circles=False)
    return site_map.finish()


def _shade(ax: Axes, plume: PlumeMap, opacity: float) -> list[Patch]:
    """Fill between round concentrations, and return the legend's keys."""
    nearest = distance_transform_edt(np.isnan(plume.ppm), return_distances=False, return_indices=True)
    logarithms = np.log10(np.fmax(plume.ppm[tuple(nearest)], FAINTEST / 10))  # so that the shades reach the walls
    top = max(math.floor(2 * np.quantile(logarithms, 0.998)), round(2 * math.log10(FAINTEST)) + SHADES)
    levels = [float(f"{3 if half % 2 else 1}e{half // 2}") for half in range(top - SHADES + 1, top + 1)]
    shades = [tuple(shade) for shade in colormaps["YlOrBr"](np.linspace(0.08, 0.72, SHADES))]
    edges = [*np.log10(levels), max(logarithms.max(), math.log10(levels[-1])) + 1]
    ax.contourf(plume.x, plume.y, logarithms, edges, colors=shades, alpha=opacity, zorder=0)
    names = [*(f"{low:g} to {high:g} ppm" for low, high in pairwise(levels)), f"over {levels[-1]:g} ppm"]
    return [Patch(facecolor=shade, alpha=opacity, label=name) for shade, name in zip(shades, names, strict=True)][::-1]
