"""Map files as tables: GeoJSON, KML, GeoPackage and the like, so that they pass the same checks as any table."""

import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
import shapely

from ..arrays import Array
from ..tables.limits import MAX_TABLE_BYTES
from ..tables.log import Log, listing, suggestion
from ..tables.settings import Section
from ..tables.source import Source, sources
from ..tables.text import open_file, read_text
from ..tables.values.units import squash
from .coordinates import WGS84, convert
from .frame import named_system, system_of

#: What a feature becomes: a row for each corner; one row with a beam's two ends; or one with a centre and a radius.
RowForm = Literal["corners", "ends", "circles"]

MAP_KEYS = ("layer", "height")
GEOJSON_SUFFIXES = (".geojson", ".json")
GDAL_SUFFIXES = (".kml", ".kmz", ".gpkg", ".shp", ".gpx")
NAME_ATTRIBUTES = ("name", "beam", "sensor", "equipment", "source", "building", "label", "tag", "asset", "id")
# The geometry gives the position, so attributes of these names are passed over.
POSITION_ATTRIBUTES = {
    "x",
    "y",
    "xm",
    "ym",
    "lon",
    "lat",
    "long",
    "lng",
    "longitude",
    "latitude",
    "easting",
    "northing",
}
HEIGHT_ATTRIBUTES = {"z", "zm", "height", "heightm", "z0", "z0m", "zft", "heightft"}


class Layer(NamedTuple):
    """A shapely geometry and a row of attributes for each feature, and their system: None on a local grid."""

    geometries: list[Any]
    attributes: pd.DataFrame
    system: str | None


def places_source(settings: Section, key: str, log: Log, form: RowForm = "corners") -> Source:
    """The one file that ``key`` names, ready for `Table`, whether it is a table or a map."""
    source, *others = sources(settings, key, log, MAP_KEYS)
    if others:
        raise settings.error(key, f"must name one file, which lists all of the {key}")
    if not is_map(source):
        for option in (option for option in MAP_KEYS if option in source.settings):
            raise source.settings.error(option, "is an option of map files, such as GeoJSON or KML, and not of tables")
    return as_table(source, settings, form)


def is_map(source: Source) -> bool:
    """Whether this is a map file, or a GeoDataFrame."""
    if source.frame is not None:
        return hasattr(source.frame, "__geo_interface__")
    return source.path.suffix.lower() in (*GEOJSON_SUFFIXES, *GDAL_SUFFIXES)


def as_table(source: Source, settings: Section, form: RowForm = "corners") -> Source:
    """A map's features as rows, in longitude and latitude unless it has no system. A table is returned as it is."""
    if not is_map(source):
        return source
    layer = _read_layer(source)
    attributes = _attributes(source, layer.attributes)
    features, names, points, radii = [], [], [], []
    uses = Counter[str]()
    for feature, part in _parts(source, layer.geometries):
        name = attributes["name"].iat[feature]
        uses[name] += 1
        if uses[name] > 1 and form != "ends":  # rows of one name would be taken for a single outline
            source.note(f"several shapes are named {name!r}, so all but the first were numbered.")
            name = f"{name} ({uses[name]})"
        corners, radius = _corners(source, layer.system, feature, part, form)
        rows = 1 if form == "ends" else len(corners)
        features += [feature] * rows
        names += [name] * rows
        radii += [radius] * rows
        points.append(corners)
    positions, axes = np.vstack(points), ["x", "y"]
    if layer.system:
        degrees = system_of(named_system(settings), in_degrees=True) or WGS84
        positions, axes = (
            np.column_stack(convert(positions[:, 0], positions[:, 1], layer.system, degrees)),
            ["lon", "lat"],
        )
    table = attributes.iloc[features].assign(name=names).set_axis(np.add(features, 1))
    headings = [axis + end for end in "01" for axis in axes] if form == "ends" else axes
    table[headings] = positions.reshape(len(table), -1)
    if not np.isnan(radii).all():
        table["radius_m"] = np.where(np.isnan(radii), table.get("radius_m", np.nan), radii)
    return replace(source, frame=table, row_name="feature")


def optional_library(name: str, path: Path) -> ModuleType:
    """A library of the extra ``maps``, which the file at ``path`` needs."""
    try:
        return import_module(name)
    except ImportError:
        raise ValueError(
            f"{path}: reading this kind of file needs the package {name.partition('.')[0]}; "
            "install the extra `maps`, with pip install 'firedrake-leak[maps]'"
        ) from None


def _read_layer(source: Source) -> Layer:
    if source.frame is not None:
        frame = source.frame
        attributes = pd.DataFrame(frame).drop(columns=frame.geometry.name).reset_index(drop=not frame.index.name)
        return Layer(list(frame.geometry), attributes, frame.crs.to_wkt() if frame.crs else None)
    return _read_geojson(source) if source.path.suffix.lower() in GEOJSON_SUFFIXES else _read_with_gdal(source)


def _read_geojson(source: Source) -> Layer:
    from pyproj import CRS, exceptions

    text = read_text(source.path, MAX_TABLE_BYTES, source.log)
    try:
        data = json.loads(text)
        features = data["features"] if data["type"] == "FeatureCollection" else [data]
        features = [entry if entry["type"] == "Feature" else {"geometry": entry} for entry in features]
        geometries = [shapely.geometry.shape(entry["geometry"]) if entry["geometry"] else None for entry in features]
        attributes = pd.DataFrame([{"id": entry.get("id")} | (entry.get("properties") or {}) for entry in features])
        system = CRS(data["crs"]["properties"]["name"]).srs if data.get("crs") else WGS84
    except (
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
        shapely.errors.ShapelyError,
        exceptions.CRSError,
    ) as error:
        raise ValueError(f"{source.path}: not valid GeoJSON ({error!r})") from None
    for number, geometry in enumerate(geometries if system == WGS84 else (), 1):
        if geometry and (np.abs(geometry.bounds) > [360, 90, 360, 90]).any():
            raise ValueError(
                f"{source.path}, feature {number}: GeoJSON holds longitude and then latitude, in degrees, and these "
                "numbers cannot be that; export the file again in WGS 84"
            )
    return Layer(geometries, attributes, system)


def _read_with_gdal(source: Source) -> Layer:
    pyogrio = optional_library("pyogrio", source.path)
    with open_file(source.path, MAX_TABLE_BYTES, source.log):  # this checks the file, and lists it among the inputs
        path = source.path.absolute()
    try:
        name = _choose_layer(source, [name for name, _ in pyogrio.list_layers(path)])
        meta, _, geometries, values = pyogrio.raw.read(path, layer=name, datetime_as_string=True)
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        raise ValueError(f"{source.path}: cannot be read as a map ({' '.join(str(error).split())})") from None
    if geometries is None:
        raise ValueError(f"{source.path}: the layer {name!r} has no shapes")
    attributes = pd.DataFrame(dict(zip(meta["fields"], values, strict=True)), index=range(len(geometries)))
    system = meta["crs"] if meta["crs"] and "undefined" not in meta["crs"].lower() else None
    return Layer(list(shapely.from_wkb(geometries)), attributes, system)


def _choose_layer(source: Source, names: list[str]) -> str:
    """The layer that the user named; or the only one, the one that has the table's name, or a GPX file's fixes."""
    if wanted := source.settings.text("layer", ""):
        if wanted not in names:
            raise ValueError(f"{source.path}: there is no layer {wanted!r}; {suggestion(wanted, names)}")
        return wanted
    table = source.settings.name
    own_names = {"trackpoints"} if table.endswith("track") else {"waypoints", squash(table), *table.split(".")}
    fitting = names if len(names) == 1 else [name for name in names if squash(name) in own_names]
    if len(fitting) != 1:
        raise ValueError(f"{source.path}: its layers are {listing(names)}; " + source.advice('layer = "..."'))
    return fitting[0]


def _attributes(source: Source, given: pd.DataFrame) -> pd.DataFrame:
    """The features' attributes on one line each, with a ``name`` for every feature, and the option ``height``."""
    given = given.map(lambda value: " ".join(value.split()) or None if isinstance(value, str) else value)
    given = given.dropna(axis=1, how="all")
    headings = {squash(str(heading)): heading for heading in given}
    name = next((headings[stem] for stem in NAME_ATTRIBUTES if stem in headings), None)
    numbers = pd.Series(range(1, len(given) + 1), index=given.index)
    names = (numbers if name is None else given[name].astype(object).where(given[name].notna(), numbers)).map(_label)
    attributes = given[[heading for stem, heading in headings.items() if stem not in POSITION_ATTRIBUTES]]
    attributes = attributes.drop(columns=[name] if name else []).assign(name=names)
    if "height" in source.settings and not source.settings.name.endswith("track"):
        if own := HEIGHT_ATTRIBUTES.intersection(headings):
            problem = f"is given, but {source.path.name} has the attribute {headings[own.pop()]!r}; remove the setting"
            raise source.settings.error("height", problem)
        attributes["height_m"] = source.settings.positive("height", or_zero=True)
    return attributes


def _label(value: Any) -> str:
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


def _parts(source: Source, geometries: list[Any]) -> Iterator[tuple[int, Any]]:
    """Each single shape, with the index of its feature."""
    if not geometries:
        raise ValueError(f"{source.path}: there are no features")
    for feature, geometry in enumerate(geometries):
        if geometry is None or geometry.is_empty:
            raise ValueError(f"{source.path}, feature {feature + 1}: it has no shape")
        for part in shapely.get_parts(shapely.get_parts(geometry)):  # a collection may hold multi-part shapes
            yield feature, part


def _corners(source: Source, system: str | None, feature: int, shape: Any, form: RowForm) -> tuple[Array, float]:
    """The points (n, 2) that stand for one shape, and the radius in metres of the circle round it, if that is asked."""
    is_polygon, place = shape.geom_type == "Polygon", f"{source.path}, feature {feature + 1}"
    points = shapely.get_coordinates(shape.exterior if is_polygon else shape)
    if form == "ends":
        if len(points) > 2:
            raise ValueError(f"{place}: a beam is a line with two ends, or a point, but this has {len(points)} corners")
        return points[[0, -1]], np.nan
    if len(points) == 1:
        return points, np.nan
    if form == "circles":
        return _enclosing_circle(points, system)
    if not is_polygon and not shape.is_closed:
        raise ValueError(f"{place}: this is an open line; draw a point or a polygon")
    if is_polygon and len(shape.interiors):
        source.note("holes in polygons were taken as filled.")
    return points[:-1], np.nan


def _enclosing_circle(points: Array, system: str | None) -> tuple[Array, float]:
    """The middle (1, 2) of a shape, in its own system, and the distance in metres to its farthest corner."""
    from pyproj import Geod

    centre = (points.min(axis=0) + points.max(axis=0))[None] / 2
    if system is None:
        return centre, float(np.linalg.norm(points - centre, axis=1).max())
    start, end = (convert(ends[:, 0], ends[:, 1], system) for ends in (np.broadcast_to(centre, points.shape), points))
    return centre, float(np.max(Geod(ellps="WGS84").inv(*start, *end)[2]))
