"""The map for a phone, on which the page's own map would shrink until its labels could not be read."""

import numpy as np
from matplotlib.axes import Axes

from ..result import Result
from .figures import FONT_SIZE, new_axes
from .maps import plot_map

WIDTH, KEY_HEIGHT = 3.5, 1.1  # inches. With its margins the figure is about as wide as a phone, at 96 pixels an inch
SHAPES = (0.6, 1.4)  # the least and the greatest height of the map, for a width of 1


def plot_narrow_map(result: Result) -> Axes:
    """Draw the map of `plot_map` with no axes round it, and with its legend below."""
    site = result.site
    points = np.vstack([np.transpose([site.x, site.y]), site.starts[:, :2], site.ends[:, :2]])
    across, up = np.ptp(points, axis=0) + 0.2 * np.ptp(points, axis=0).max()
    ax = new_axes(WIDTH, WIDTH * float(np.clip(up / across, *SHAPES)), (0.05, KEY_HEIGHT, 0.05, 0.05))
    plot_map(result, ax)
    ax.set(xticks=[], yticks=[], xlabel="", ylabel="", anchor="S")
    legend = ax.get_legend()
    assert legend is not None
    handles, labels = legend.legend_handles, [text.get_text() for text in legend.get_texts()]
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, KEY_HEIGHT / ax.figure.get_figheight())}  # type: ignore[union-attr]
    legend.remove()
    ax.figure.legend(handles, labels, ncols=2, frameon=False, fontsize=FONT_SIZE - 0.5, **place)  # type: ignore[call-overload]
    return ax
