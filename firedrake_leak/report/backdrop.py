"""The layers of a map that lie under its symbols: the site's picture, and the tracks of moving instruments."""

import io
from base64 import b64decode
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.image import imread
from matplotlib.lines import Line2D

from ..arrays import Array
from ..result.tracks import TrackRecord
from ..survey.records import Picture
from .figures import COLOURS

PICTURE_OPACITY = 0.62  # paler than the original, so that dark symbols show on it
NOISE_WIDTHS = 5  # a smaller rise is not coloured, so that a clean track looks clean
MOST_LEVELS = 5
SMALLEST_DOT, LARGEST_DOT = 1.8, 5.0  # points


def draw_picture(ax: Axes, picture: Picture) -> None:
    """Lay the picture under all else, also under what the user has drawn. The axes' limits must be final."""
    pixels = imread(io.BytesIO(b64decode(picture.jpeg)), format="jpeg")
    ax.imshow(pixels, extent=(*picture.x, *picture.y), origin="upper", alpha=PICTURE_OPACITY, zorder=-10)


def draw_tracks(ax: Axes, tracks: Sequence[TrackRecord], *, coloured: bool) -> list[Line2D]:
    """Draw a dot for each reading, darker and larger as it rises above its instrument's background.

    Returns the keys for the legend.
    """
    x, y = (np.concatenate(axis) for axis in zip(*((track.x, track.y) for track in tracks), strict=True))
    rise = np.concatenate([track.ppm - track.background for track in tracks])
    levels = rise_levels(rise, max(track.noise for track in tracks)) if coloured else []
    names = ["track", *(f"+{low:g} to {high:g}\xa0ppm" for low, high in pairwise(levels))]
    names += [f"over +{level:g}\xa0ppm" for level in levels[-1:]]
    colours = [COLOURS["muted"], *colormaps["plasma_r"](np.linspace(0.1, 0.95, len(levels)))]
    sizes, band = np.linspace(SMALLEST_DOT, LARGEST_DOT, len(names)), np.searchsorted(levels, rise)
    return [
        ax.plot(x[band == n], y[band == n], "o", color=colour, markersize=size, mew=0, zorder=1.5, label=name)[0]
        for n, (name, colour, size) in enumerate(zip(names, colours, sizes, strict=True))
    ]


def rise_levels(rise: Array, noise: float) -> list[float]:
    """Round numbers of ppm between which to colour: the highest few of 1, 3, 10, 30… above the noise."""
    highest = float(rise.max())
    if highest <= 0:
        return []
    top = int(np.floor(np.log10(highest)))
    levels = [float(f"{lead}e{power}") for power in range(top - MOST_LEVELS, top + 1) for lead in (1, 3)]
    return [level for level in levels if NOISE_WIDTHS * noise <= level < highest][-MOST_LEVELS:]
