"""What all plots share: colours, a figure with fixed margins, users' text, and PNG output."""

import io
import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

from matplotlib import font_manager, rc_context, rcParamsDefault
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

# They differ in lightness as well as hue, for grey printers and colour-blind readers.
COLOURS = {
    "ink": "#1c2733",
    "muted": "#5b6875",
    "rule": "#d5dbe1",
    "area": "#f1f5f7",
    "beam": "#2b6a99",
    "leak": "#c8371a",
    "other": "#6d3fa3",
    "equipment": "#7a6420",
    "source": "#0b7a5c",
    "building": "#8a939c",
}
FONT_SIZE = 9  # points
DPI = 180  # sharp in print, at the width of a page
# For names in scripts that matplotlib's own font lacks, where the machine has one of these.
FALLBACK_FONTS = ("Noto Sans CJK JP", "Arial Unicode MS", "Microsoft YaHei", "WenQuanYi Zen Hei")


def new_axes(width: float, height: float, margins: tuple[float, float, float, float], **options: Any) -> Axes:
    """Axes of this size in inches, on a new figure with these margins: left, bottom, right and top.

    Margins are fixed because automatic layout draws a figure twice.
    """
    left, bottom, right, top = margins
    across, up = left + width + right, bottom + height + top
    figure = Figure((across, up), dpi=DPI)
    figure.set_layout_engine("none")
    ax = figure.add_axes((left / across, bottom / up, width / across, height / up), **options)
    ax.tick_params(labelsize=FONT_SIZE - 1, labelcolor=COLOURS["muted"], color=COLOURS["rule"])
    for spine in ax.spines.values():
        spine.set_color(COLOURS["rule"])
    return ax


def add_legend(ax: Axes, handles: list[Any], title: str | None = None) -> None:
    """A legend to the right of the axes, where it hides nothing."""
    ax.legend(
        handles=handles,
        title=title,
        loc="upper left",
        bbox_to_anchor=(1.02, 1),
        borderaxespad=0,
        labelspacing=0.8,
        frameon=False,
        alignment="left",
        fontsize=FONT_SIZE - 0.5,
        title_fontproperties={"size": FONT_SIZE - 0.5, "weight": "bold"},
    )


@cache
def literal() -> dict[str, Any]:
    """Text properties under which a user's ``$`` and backslashes are only characters."""
    installed = set(font_manager.get_font_names())
    fonts = ["DejaVu Sans", *(name for name in FALLBACK_FONTS if name in installed)]
    return {"parse_math": False, "usetex": False, "fontfamily": fonts}


def shorten(text: str, length: int) -> str:
    """Text on one line of at most this length."""
    text = " ".join(text.split())
    return text if len(text) <= length else text[: length - 1] + "…"


def to_png(plot: Callable[..., Axes], *arguments: Any) -> bytes:
    """Draw a plot on a figure of its own, once, and the same whatever style the user has given matplotlib."""
    file = io.BytesIO()
    defaults: dict[Any, Any] = {key: value for key, value in rcParamsDefault.items() if key != "backend"}
    with rc_context(defaults), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the page still spells the name
        figure = plot(*arguments).figure
        assert isinstance(figure, Figure)
        FigureCanvasAgg(figure).print_png(file, pil_kwargs={"compress_level": 3})  # twice as fast as the default
    return file.getvalue()
