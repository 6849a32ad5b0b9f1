"""The photo or plan that lies under the maps, redrawn on the survey's own grid."""

from __future__ import annotations

import io
import warnings
from base64 import b64encode
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..arrays import Array
from ..tables.limits import MAX_TABLE_BYTES
from ..tables.log import Log
from ..tables.settings import Section
from ..tables.text import open_file, read_text
from .area import bounds, read_area
from .coordinates import convert
from .frame import Frame, named_system, system_of
from .gis import optional_library
from .records import Picture

if TYPE_CHECKING:
    from PIL.Image import Image

EDGE_KEYS = ("x", "y", "latitude", "longitude")
PIXELS = 1400  # along the longer side: a little more than a map shows
SURROUNDINGS = 0.6  # of the site's size: so much is kept on each side, to fill a map of any shape
JPEG_QUALITY = 80
LARGEST_WORLD_FILE = 100_000  # bytes, and the same for a .prj
FINEST_GRID_PIXEL = 1e-3  # a world file with smaller pixels is in degrees, as no map has pixels under a millimetre


class PlacedImage(NamedTuple):
    """An image, the matrix (2, 3) from (column, row, 1) to x and y, and their system. Pixels count from the corner."""

    image: Image
    matrix: Array
    system: str | None


def read_picture(settings: Section, frame: Frame, places: Array, log: Log) -> Picture | None:
    """The part of the ``picture`` that lies round these places (n, 2), which are in the survey's metres."""
    if "picture" not in settings:
        return None
    entry = settings.get("picture")
    section = Section(settings.path, entry if isinstance(entry, dict) else {"file": entry}, "picture", settings)
    section.allow(("file", "crs", *EDGE_KEYS))
    path = settings.path.parent / section.text("file").replace("\\", "/")
    if not path.is_file():
        raise ValueError(f"{path}: no such file; `picture` must name a GeoTIFF, PNG or JPEG")
    margin = SURROUNDINGS * np.ptp(places, axis=0).max()
    wanted = _corners(*bounds(np.vstack([places - margin, places + margin])))

    has_edges = any(key in section for key in EDGE_KEYS)
    if not has_edges and not _world_file(path) and path.suffix.lower() in (".tif", ".tiff"):
        placed = _read_geotiff(path, frame, wanted, log)
    else:
        image = _read_image(path, log)
        placed = (
            _by_edges(settings, section, image, log) if has_edges else _by_world_file(path, section, frame, image, log)
        )
    outline = _apply(placed.matrix, _corners((0, placed.image.width), (0, placed.image.height)))
    outline = frame.to_metres(outline, placed.system, path, "this picture")
    if not (outline.min(axis=0) < places.max(axis=0)).all() or not (outline.max(axis=0) > places.min(axis=0)).all():
        raise _elsewhere(path)
    low, high = np.maximum(wanted.min(axis=0), outline.min(axis=0)), np.minimum(wanted.max(axis=0), outline.max(axis=0))
    x, y = bounds(np.array([low, high]))
    return Picture(x, y, b64encode(_redrawn(placed, frame, low, high)).decode())


def _corners(x: tuple[float, float], y: tuple[float, float]) -> Array:
    return np.array(list(product(x, y)), dtype=float)


def _apply(matrix: Array, points: Array) -> Array:
    return points @ matrix[:, :2].T + matrix[:, 2]


def _to_pixels(points: Array, frame: Frame, matrix: Array, system: str | None) -> Array:
    """Points (n, 2) in the survey's metres, as columns and rows of an image."""
    if frame.crs and system:
        points = np.column_stack(convert(points[:, 0], points[:, 1], frame.crs, system))
    return np.asarray(np.linalg.solve(matrix[:, :2], (points - matrix[:, 2]).T).T, dtype=float)


def _elsewhere(path: Path) -> ValueError:
    return ValueError(f"{path}: this picture shows none of the site; is it placed in the survey's coordinate system?")


def _read_image(path: Path, log: Log) -> Image:
    from PIL import Image

    with open_file(path, MAX_TABLE_BYTES, log) as stream, warnings.catch_warnings(action="ignore"):
        try:
            return Image.open(stream, formats=("PNG", "JPEG", "TIFF")).convert("RGBA")
        except Image.DecompressionBombError:
            raise ValueError(f"{path}: this picture is too large; shrink it, or save it as a GeoTIFF") from None
        except OSError, SyntaxError:
            raise ValueError(f"{path}: not a PNG, JPEG or TIFF picture, or a damaged one") from None


def _by_edges(settings: Section, section: Section, image: Image, log: Log) -> PlacedImage:
    """An image with north at its top, whose edges the settings give as ``[search]`` gives its own."""
    corners, system, _ = read_area(section if "crs" in section else settings, section, log)
    (left, right), (bottom, top) = bounds(corners)
    matrix = np.array([[(right - left) / image.width, 0, left], [0, (bottom - top) / image.height, top]])
    return PlacedImage(image, matrix, system)


def _world_file(path: Path) -> Path | None:
    """The world file beside a picture: for ``plan.png``, that is ``plan.pgw``, ``plan.pngw`` or ``plan.wld``."""
    kind = path.suffix[1:]
    suffixes = (f".{kind[:1]}{kind[-1:]}w", f".{kind}w", ".wld")
    names = (path.with_suffix(case) for suffix in suffixes for case in (suffix.lower(), suffix.upper()))
    return next((name for name in names if name.is_file()), None)


def _by_world_file(path: Path, section: Section, frame: Frame, image: Image, log: Log) -> PlacedImage:
    if not (world_file := _world_file(path)):
        raise ValueError(
            f"{path}: nothing says where this picture lies; put its world file beside it, use a GeoTIFF, or give the "
            "ranges of x and y that it covers under [picture] in survey.toml"
        )
    try:
        matrix = np.array(read_text(world_file, LARGEST_WORLD_FILE, log).split(), dtype=float).reshape(3, 2).T
    except ValueError:
        matrix = np.zeros((2, 3))
    if not np.isfinite(matrix).all() or not np.linalg.det(matrix[:, :2]):
        raise ValueError(
            f"{world_file}: not a world file, which has six numbers, of which the first is a pixel's width"
        )
    matrix[:, 2] -= matrix[:, :2].sum(axis=1) / 2  # the file gives the middle of the first pixel, not its corner
    if "crs" not in section and path.with_suffix(".prj").is_file():
        stated = read_text(path.with_suffix(".prj"), LARGEST_WORLD_FILE, log)
        section = Section(path.with_suffix(".prj"), {"crs": stated})
    if own := named_system(section):
        return PlacedImage(image, matrix, own.srs)
    system = system_of(frame.named, in_degrees=np.abs(matrix[:, :2]).max() < FINEST_GRID_PIXEL)
    if frame.crs and not system:
        raise section.error("crs", f"is needed, as {world_file.name} is in metres and the survey is in degrees")
    return PlacedImage(image, matrix, system)


def _read_geotiff(path: Path, frame: Frame, wanted: Array, log: Log) -> PlacedImage:
    """The part of a GeoTIFF that holds the points ``wanted``, read no finer than a map needs."""
    from PIL import Image

    rasterio = optional_library("rasterio", path)
    log.files.append(path)
    try:
        with warnings.catch_warnings(action="ignore"), rasterio.open(path.absolute(), driver="GTiff") as tiff:
            if tiff.transform.is_identity:
                raise ValueError(f"{path}: this TIFF is not georeferenced; give the ranges of x and y under [picture]")
            matrix, system = np.reshape(tiff.transform[:6], (2, 3)), tiff.crs.to_wkt() if tiff.crs else None
            frame.to_metres(matrix[None, :, 2], system, path, "this picture")  # refuses one of another kind of system
            pixels = _to_pixels(wanted, frame, matrix, system)
            first = np.floor(pixels.min(axis=0)).clip(min=0)
            size = np.minimum(np.ceil(pixels.max(axis=0)), [tiff.width, tiff.height]) - first
            if not (size >= 1).all():
                raise _elsewhere(path)
            columns, rows = np.ceil(size / max(1, size.max() / PIXELS)).astype(int).tolist()
            part = {"window": rasterio.windows.Window(*first, *size), "out_shape": (rows, columns)}
            average, opaque = rasterio.enums.Resampling.average, tiff.dataset_mask(**part)
            if tiff.colorinterp[0].name == "palette":
                palette = np.array([colour[:3] for _, colour in sorted(tiff.colormap(1).items())], dtype=np.uint8)
                colours = palette[tiff.read(1, **part)]
            else:
                bands = (1, 2, 3) if tiff.count >= 3 else (1, 1, 1)
                colours = _as_bytes(np.dstack([tiff.read(band, resampling=average, **part) for band in bands]), opaque)
    except rasterio.errors.RasterioError as error:
        raise ValueError(f"{path}: cannot be read as a GeoTIFF ({' '.join(str(error).split())})") from None
    matrix = np.column_stack([matrix[:, :2] * size / [columns, rows], _apply(matrix, first)])
    return PlacedImage(Image.fromarray(np.dstack([colours, opaque])), matrix, system)


def _as_bytes(values: np.ndarray, opaque: np.ndarray) -> np.ndarray:
    """Colours from 0 to 255. Values of any other type are stretched over that range, but for their extremes."""
    if values.dtype == np.uint8 or not opaque.any():
        return values.astype(np.uint8)
    return np.interp(np.nan_to_num(values), np.nanquantile(values[opaque > 0], [0.02, 0.98]), [0, 255]).astype(np.uint8)


def _redrawn(placed: PlacedImage, frame: Frame, low: Array, high: Array) -> bytes:
    """A JPEG of the rectangle from ``low`` to ``high``, along the survey's axes. It is white beyond the image."""
    from PIL import Image

    width, height = np.ceil(PIXELS * (high - low) / (high - low).max()).astype(int).tolist()
    ours = _corners((0, width), (0, height))
    metres = [low[0], high[1]] + ours * (high - low) / [width, -height]
    theirs = _to_pixels(metres, frame, placed.matrix, placed.system)
    matrix = np.linalg.lstsq(np.column_stack([ours, np.ones(4)]), theirs)[0].T  # over a site, projections are linear
    shrink = max(1, int(np.linalg.norm(matrix[:, :2], axis=0).min()))  # thin lines would be lost between samples
    image = placed.image.reduce(shrink).transform(
        (width, height), Image.Transform.AFFINE, (matrix / shrink).ravel().tolist(), Image.Resampling.BILINEAR
    )
    file = io.BytesIO()
    Image.alpha_composite(Image.new("RGBA", image.size, "white"), image).convert("RGB").save(
        file, "JPEG", quality=JPEG_QUALITY
    )
    return file.getvalue()
