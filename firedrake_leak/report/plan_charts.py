"""The pictures of a plan: its layout, what it achieves at each place, and what each further sensor buys."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy.ndimage import distance_transform_edt

from ..arrays import Array
from ..result import DetectionLimit, Site
from ..result.plan import Plan
from .figures import COLOURS, FONT_SIZE, new_axes
from .maps import MOST_LEVELS, _Map

MISSED = [2, 5, 10, 25, 50]  # the levels of the share of leaks that is missed, in percent
TIMES = np.array([1 / 24, 1 / 12, 1 / 6, 1 / 3, 2 / 3, 1])  # those of the time to detection, over the time allowed
RADII = np.outer(10.0 ** np.arange(6), [1, 1.5, 2, 3, 5, 7]).ravel()  # m: those that the radius may have


def plot_layout(plan: Plan) -> Axes:
    """Draw the layout over the share of leaks that it does not detect in time."""
    title = f"The share of leaks that are not detected within {plan.request.hours:g} h"
    return _shaded(plan, title, 100 * (1 - plan.forecast.share), MISSED, " %")


def plot_hours(plan: Plan) -> Axes:
    """Shade each place by the median time to detect a leak there."""
    levels = [float(f"{hours:.2g}") for hours in plan.request.hours * TIMES[:-1]] + [plan.request.hours]
    return _shaded(plan, "The median time to detection", plan.forecast.hours, levels, " h")


def plot_radius(plan: Plan) -> Axes:
    """Shade each place by the expected radius of the 95 % circle round a leak there."""
    radius = plan.forecast.radius
    low, high = np.searchsorted(RADII, np.nanquantile(radius, [0.03, 0.97]))
    levels = RADII[low : high + 1 : 1 + (high - low) // MOST_LEVELS].tolist()
    return _shaded(plan, f"The expected 95 % radius after {plan.request.hours:g} h", radius, levels, " m")


def plot_curve(plan: Plan) -> Axes:
    """Draw the objective against the number of added sensors, with the chosen number and any target."""
    request, (sensors, share, _, radius) = plan.request, np.transpose(plan.curve)
    placing, chosen = request.objective == "place", len(plan.added)
    values, ax = radius if placing else 100 * share, new_axes(6.6, 2.5, (0.85, 0.5, 0.55, 0.2))
    ax.plot(sensors, values, color=COLOURS["beam"], marker="o", markersize=4, clip_on=False)
    ax.plot(chosen, values[chosen], "o", color=COLOURS["leak"], markersize=8, clip_on=False, label="this plan")
    if request.target is not None:
        level = request.target * (1 if placing else 100)
        ax.axhline(level, color=COLOURS["muted"], linestyle="--", linewidth=0.8, label="target")
    ax.set_ylim(0, None if placing else 100)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.grid(color=COLOURS["rule"], linewidth=0.5)
    name = "mean radius (m)" if placing else f"detected within {request.hours:g} h (%)"
    ax.set_xlabel("sensors added", size=FONT_SIZE, color=COLOURS["muted"])
    ax.set_ylabel(name, size=FONT_SIZE, color=COLOURS["muted"])
    ax.legend(loc="upper right" if placing else "lower right", frameon=False, fontsize=FONT_SIZE)
    return ax


def _shaded(plan: Plan, title: str, values: Array, levels: list, unit: str) -> Axes:
    """Draw the site over these values, of which lower is better. The added sensors stand out from the others."""
    site, grid = Site.of(plan.survey), plan.forecast
    nearest = distance_transform_edt(np.isnan(values), return_distances=False, return_indices=True)
    site_map = _Map(site, [], None, title)
    site_map.shade(DetectionLimit(grid.x, grid.y, values[tuple(nearest)]), levels, unit, f"over {levels[-1]:g}{unit}")
    site_map.search_area("none")
    site_map.structures()
    site_map.beams(COLOURS["ink"])
    if 0 < len(plan.added) < len(site.beam_names):
        x, y, _ = site.ends[-len(plan.added) :].T
        site_map.legend += site_map.ax.plot(x, y, "o", ms=11, mfc="none", mec=COLOURS["leak"], label="added")
    return site_map.finish()
