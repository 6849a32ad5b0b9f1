"""Dataclasses to strict JSON and back, guided by their type annotations."""

import json
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields, is_dataclass
from datetime import UTC, datetime, timedelta
from functools import cache
from pathlib import Path
from types import UnionType
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np

from ..arrays import Array, Range
from ..files import check_version

TIMES = {"times": True}  # the metadata of a field whose numbers are seconds since 1970, to be written in ISO 8601
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

_hints = cache(get_type_hints)


def stamp(seconds: float, utc: bool) -> str:
    """A time in ISO 8601, to the millisecond if it has any, and with an offset only if it is known to be UTC."""
    when = EPOCH + timedelta(milliseconds=round(1000 * seconds))
    return when.replace(tzinfo=UTC if utc else None).isoformat(
        timespec="milliseconds" if when.microsecond else "seconds"
    )


def encode(value: Any, utc: bool = False) -> Any:
    """Turn records and arrays into dicts and lists, times into text, and numbers that JSON lacks into None."""
    if is_dataclass(value):
        saved = ((f, encode(getattr(value, f.name), utc)) for f in fields(value) if f.metadata.get("saved", True))
        return {f.name: _stamps(item, utc) if f.metadata.get("times") else item for f, item in saved}
    if isinstance(value, np.ndarray) and value.dtype.kind == "f":
        return np.where(np.isfinite(value), value, np.array(None)).tolist()
    if isinstance(value, np.ndarray | np.generic):
        return encode(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): encode(item, utc) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [encode(item, utc) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _stamps(data: Any, utc: bool) -> Any:
    if isinstance(data, list):
        return [_stamps(item, utc) for item in data]
    return None if data is None else stamp(data, utc)


def _seconds(data: Any) -> Any:
    if isinstance(data, list):
        return [_seconds(item) for item in data]
    if data is None:
        return None
    when = datetime.fromisoformat(data)
    return (when.replace(tzinfo=when.tzinfo or UTC) - EPOCH).total_seconds()


def decode(kind: Any, data: Any) -> Any:
    """Undo `encode` for a value of the type ``kind``. Keys that the type lacks are ignored."""
    origin, arguments = get_origin(kind), get_args(kind)
    if kind == Array:
        return np.array(data, dtype=float)
    if origin is UnionType:
        return None if data is None else decode(arguments[0], data)
    if kind == Range:
        low, high = data
        return -math.inf if low is None else float(low), math.inf if high is None else float(high)
    if origin is tuple:
        kinds = arguments[:1] * len(data) if arguments[-1] is Ellipsis else arguments
        return tuple(decode(*pair) for pair in zip(kinds, data, strict=True))
    if origin is dict:
        return {key: decode(arguments[1], item) for key, item in data.items()}
    if isinstance(kind, type) and is_dataclass(kind):
        hints, given = _hints(kind), (f for f in fields(kind) if f.init and f.name in data)
        items = {f.name: _seconds(data[f.name]) if f.metadata.get("times") else data[f.name] for f in given}
        return kind(**{name: decode(hints[name], item) for name, item in items.items()})
    if kind is float:
        return math.nan if data is None else float(data)
    return data


def dumps(data: Any, indent: str = "") -> str:
    """JSON with a line for each key, and each array on a single line."""
    inner = indent + "  "
    if isinstance(data, dict) and data:
        lines = (f"{inner}{dumps(key, inner)}: {dumps(item, inner)}" for key, item in data.items())
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}" + ("" if indent else "\n")
    if isinstance(data, list) and data and isinstance(data[0], dict):
        return "[\n" + ",\n".join(inner + dumps(item, inner) for item in data) + f"\n{indent}]"
    return json.dumps(data, allow_nan=False, ensure_ascii=False)


@contextmanager
def reading(path: Path, supported: int) -> Iterator[dict[str, Any]]:
    """Give a JSON file's data, and turn any fault that the block finds in it into one clear error."""
    try:
        data = json.loads(path.read_bytes())
        version = data["format_version"]
    except (ValueError, TypeError, KeyError) as error:
        raise ValueError(f"{path}: not a file that firedrake-leak wrote ({error!r})") from None
    check_version(path, version, supported)
    try:
        yield data
    except (ValueError, TypeError, KeyError, AttributeError) as error:
        raise ValueError(f"{path}: the file is damaged ({error!r})") from None
