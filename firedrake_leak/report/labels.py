"""Labels on a map that keep out of each other's way."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import Bbox
from numpy.typing import ArrayLike

from .figures import FONT_SIZE, literal

SIDES = ((1, 1), (-1, 1), (1, -1), (-1, -1), (1, 0), (-1, 0), (0, 1), (0, -1))
LETTER = (0.62, 1.4)  # a letter's usual width and a line's height, in font sizes; measuring each label is slow
MARKER = 4  # points kept free around a marker
DETOURS = (0, 12, 24)  # points by which a label that has a line to its point may move out, to find free room


class Labels:
    """Places each label on the first side of its point that is free. The axes' limits must be final."""

    def __init__(self, ax: Axes) -> None:
        self.ax = ax
        self.points_per_pixel = 72 / ax.figure.dpi
        self.frame = Bbox(ax.bbox.get_points() * self.points_per_pixel)
        self.taken: list[Bbox] = []
        self.features: list[Bbox] = []

    def _in_points(self, x: float, y: float) -> np.ndarray:
        return self.ax.transData.transform((x, y)) * self.points_per_pixel

    def length(self, distance: float) -> float:
        """A distance on the map, in points."""
        return float(distance * self.frame.width / np.ptp(self.ax.get_xlim()))

    def keep_clear(self, x: float, y: float) -> None:
        """Keep later labels off a marker at this point."""
        centre = self._in_points(x, y)
        self.taken.append(Bbox([centre - MARKER, centre + MARKER]))

    def keep_in_view(self, points: ArrayLike) -> None:
        """Keep later labels that have a line to their point off the feature with these corners (n, 2), if they can."""
        corners = self.ax.transData.transform(points) * self.points_per_pixel
        self.features.append(Bbox([corners.min(axis=0), corners.max(axis=0)]).padded(MARKER / 2))

    def add(
        self,
        text: str,
        x: float,
        y: float,
        gap: float,
        fontsize: float = FONT_SIZE,
        optional: bool = False,
        toward: ArrayLike = (0, 0),
        **style: Any,
    ) -> None:
        """Write text ``gap`` points from a point, by preference ``toward`` one side. If optional, only in free room."""
        half = np.array([len(text) * LETTER[0], LETTER[1]]) * fontsize / 2
        sides = sorted(SIDES, key=lambda side: -np.dot(side, toward) / np.hypot(*side))
        has_line = "arrowprops" in style
        offsets = np.vstack([np.array(sides) * (half + gap + detour) for detour in (DETOURS if has_line else [0])])
        boxes = [Bbox([centre - half, centre + half]) for centre in self._in_points(x, y) + offsets]
        troubles = [self._trouble(box) + has_line * box.count_overlaps(self.features) / 2 for box in boxes]
        if optional and min(troubles):
            return
        best = int(np.argmin(troubles))
        self.taken.append(boxes[best])
        self.ax.annotate(
            text,
            (x, y),
            tuple(offsets[best]),
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize=fontsize,
            **literal(),
            **style,
        )

    def _trouble(self, box: Bbox) -> int:
        inside = self.frame.contains(*box.min) and self.frame.contains(*box.max)
        return box.count_overlaps(self.taken) + (0 if inside else 2)
