"""All that the map shows, as GeoJSON for a GIS."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..result import Result, serialise
from ..survey.coordinates import convert
from .geometry import is_sensor, is_standing, search_outline
from .numbers import is_known
from .tables import leaks_table, sources_table
from .wording import numbered

CIRCLE_CORNERS = 64
DECIMALS = 8  # of a degree: a millimetre

Shape = tuple[str, ArrayLike, dict[str, Any]]  # GeoJSON's type, the points (n, 2) in metres, and the properties


def map_geojson(result: Result) -> str:
    """The site and its leaks in longitude and latitude (RFC 7946). Each feature's ``kind`` says what it is."""
    assert result.site.crs
    shapes = [(kind, np.reshape(points, (-1, 2)), properties) for kind, points, properties in _shapes(result)]
    every_point = np.vstack([points for _, points, _ in shapes])
    degrees = np.column_stack(convert(every_point[:, 0], every_point[:, 1], result.site.crs)).round(DECIMALS)
    parts = np.split(degrees, np.cumsum([len(points) for _, points, _ in shapes[:-1]], dtype=int))
    features = [
        {"type": "Feature", "geometry": _geometry(kind, points), "properties": properties}
        for (kind, _, properties), points in zip(shapes, parts, strict=True)
    ]
    return serialise.dumps(serialise.encode({"type": "FeatureCollection", "features": features}))


def _shapes(result: Result) -> Iterator[Shape]:
    """From the bottom of the map to its top."""
    site = result.site
    if site.search:
        yield "Polygon", search_outline(site), {"kind": "search area", "name": site.name}
    for building in site.buildings:
        yield "Polygon", building.outline, {"kind": "building", "name": building.name, "height_m": building.height}
    for item in site.equipment:
        yield "Polygon", _circle(item.x, item.y, item.radius), {"kind": "equipment", "name": item.name}
    rates = {row["name"]: row for row in sources_table(result).rows}
    for source in site.sources:
        properties = {"kind": "known source", "name": source.name} | rates.get(source.name, {})
        yield "Polygon" if len(source.outline) > 1 else "Point", source.outline, properties
    for track in site.tracks:
        line = np.column_stack([track.x, track.y])
        yield "LineString" if len(line) > 1 else "Point", line, {"kind": "track", "name": track.beam}
    for beam, sensor in zip(np.flatnonzero(is_standing(site)), is_sensor(site)[is_standing(site)], strict=True):
        properties = {"kind": "sensor" if sensor else "beam", "name": site.beam_names[beam]}
        yield "Point" if sensor else "LineString", [site.starts[beam, :2], site.ends[beam, :2]], properties
    for (number, leak), row in zip(numbered(result).items(), leaks_table(result).rows, strict=True):
        if leak.position_radius and is_known(leak.position_radius):
            circle = _circle(leak.x, leak.y, leak.position_radius)
            yield "Polygon", circle, {"kind": "where a leak lies (95 %)", "name": f"leak {number}"} | row
        yield "Point", [leak.x, leak.y], {"kind": "leak", "name": f"leak {number}"} | row


def _circle(x: float, y: float, radius: float) -> Array:
    angles = np.linspace(0, 2 * np.pi, CIRCLE_CORNERS, endpoint=False)
    return np.column_stack([x + radius * np.cos(angles), y + radius * np.sin(angles)])


def _geometry(kind: str, points: Array) -> dict[str, Any]:
    if kind != "Polygon":
        return {"type": kind, "coordinates": points[0] if kind == "Point" else points}
    x, y = (points - points[0]).T
    ring = points if x @ np.roll(y, -1) >= y @ np.roll(x, -1) else points[::-1]  # the standard wants it anticlockwise
    return {"type": kind, "coordinates": [np.vstack([ring, ring[:1]])]}
