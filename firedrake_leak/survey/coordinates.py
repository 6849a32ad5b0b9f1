"""Coordinate systems, through pyproj."""

from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array

WGS84 = "EPSG:4326"
STEP = 10.0  # m: short enough that a projection is linear over it
SCALE_TOLERANCE = 0.005  # national grids keep within this; Web Mercator does not


def convert(x: ArrayLike, y: ArrayLike, source: str, target: str = WGS84) -> tuple[Array, Array]:
    """Convert positions between systems. In both, x is easting or longitude, whatever the official axis order."""
    from pyproj import Transformer  # slow to import, and most surveys do not need it

    x, y = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
    transformer = Transformer.from_crs(source, target, always_xy=True)
    new_x, new_y = transformer.transform(x.ravel().tolist(), y.ravel().tolist())
    return np.reshape(new_x, x.shape), np.reshape(new_y, y.shape)


def datum_accuracy(crs: str, longitude: float, latitude: float) -> float | None:
    """How well, in metres, this system is tied to WGS 84 here; None if no shift between their datums is known."""
    from pyproj import CRS, Transformer, exceptions

    transformer = Transformer.from_crs(WGS84, CRS(crs).geodetic_crs, always_xy=True)
    transformer.transform(longitude, latitude)
    with suppress(exceptions.ProjError, NotImplementedError):  # there was only one way
        transformer = transformer.get_last_used_operation()
    return None if "ballpark" in transformer.description.lower() else max(transformer.accuracy, 0.0)


def local_axes(crs: str, x: float, y: float) -> Array:
    """The change in (x, y) over a metre toward true east and a metre toward true north, as the matrix's columns."""
    from pyproj import Geod

    longitude, latitude = map(float, convert(x, y, crs))
    longitudes, latitudes, _ = Geod(ellps="WGS84").fwd([longitude] * 3, [latitude] * 3, [0, 90, 0], [0, STEP, STEP])
    points = np.array(convert(longitudes, latitudes, WGS84, crs))
    return (points[:, 1:] - points[:, :1]) / STEP


def true_north(crs: str, x: float, y: float) -> float:
    """The bearing of true north on the grid, in degrees clockwise from its y axis."""
    return float(np.degrees(np.arctan2(*local_axes(crs, x, y)[:, 1])))


def is_metric(crs: str, x: float, y: float) -> bool:
    """Whether the grid is, around this place, the ground in metres: not in feet, stretched or mirrored."""
    axes = local_axes(crs, x, y)
    return bool(np.linalg.det(axes) > 0 and np.allclose(np.linalg.svd(axes)[1], 1, rtol=0, atol=SCALE_TOLERANCE))


def utm_zone(longitude: float, latitude: float) -> str:
    """The UTM system of this place."""
    return f"EPSG:{(32601 if latitude >= 0 else 32701) + int((longitude + 180) % 360 // 6)}"
