"""Coordinate systems, through pyproj."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .records import Array

WGS84 = "EPSG:4326"


def convert(x: ArrayLike, y: ArrayLike, source: str, target: str = WGS84) -> tuple[Array, Array]:
    """Convert positions between systems. In both, x is easting or longitude, whatever the official axis order."""
    from pyproj import Transformer  # slow to import, and most surveys do not need it

    x, y = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
    transformer = Transformer.from_crs(source, target, always_xy=True)
    new_x, new_y = transformer.transform(x.ravel().tolist(), y.ravel().tolist())
    return np.reshape(new_x, x.shape), np.reshape(new_y, y.shape)
