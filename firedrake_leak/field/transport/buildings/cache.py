"""Solutions kept on disk, one file for each, under a digest of all that they depend on.

A file is written whole or not at all, so an interrupted run resumes where it stopped, and several runs may share the
folder. A file that is damaged fails its checksum and counts as missing. The folder may be deleted at any time.
"""

import hashlib
import os
import re
import tempfile
import warnings
import zlib
from contextlib import suppress
from pathlib import Path

import numpy as np

VARIABLE = "FIREDRAKE_LEAK_FOOTPRINTS"  # of the environment, which names the folder
FORMAT_VERSION = 1
HEADER = f"firedrake-leak footprints {FORMAT_VERSION}\n".encode()
OUR_FILES = re.compile(r"[0-9a-f]{32}\.footprint.*")
MOST_BYTES = 5e9  # past this, the files that have gone unused for longest are deleted


def folder() -> Path:
    """Return the folder of the cache, which need not exist yet."""
    if named := os.environ.get(VARIABLE):
        return Path(named)
    # XDG_CACHE_HOME is not used, because importing Firedrake points it into Python's own environment.
    return Path.home() / ".cache" / "firedrake-leak" / "footprints"


def digest(*parts: bytes | str | float | np.ndarray | tuple[float, ...]) -> str:
    """Return a name that changes if any of these texts or numbers does."""
    total = hashlib.blake2b(HEADER, digest_size=16)
    for part in parts:
        data = part.encode() if isinstance(part, str) else part
        data = data if isinstance(data, bytes) else (np.asarray(data, dtype=float) + 0.0).tobytes()  # -0 becomes 0
        total.update(len(data).to_bytes(8) + data)
    return total.hexdigest()


def load(key: str) -> np.ndarray | None:
    """Return the flat array of 16-bit integers that was saved under this digest; None if it is missing or damaged."""
    path = folder() / f"{key}.footprint"
    try:
        content = path.read_bytes()
    except OSError:
        return None
    start = len(HEADER) + 4
    if content[:start] != HEADER + _checksum(key, content[start:]):
        return None
    with suppress(OSError):
        path.touch()
    return np.frombuffer(content, "<i2", offset=start)


def save(key: str, values: np.ndarray) -> None:
    """Keep an array of 16-bit integers. If that is not possible, warn and go on."""
    data, place = values.astype("<i2").tobytes(), folder()
    try:
        place.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=place, prefix=f"{key}.footprint.", delete=False) as file:
            file.write(HEADER + _checksum(key, data) + data)
        Path(file.name).replace(place / f"{key}.footprint")
    except OSError as error:
        warnings.warn(
            f"{place}: cannot keep footprints here ({error.strerror}), so every run computes them again; "
            f"name another folder in the environment variable {VARIABLE}",
            stacklevel=1,
        )


def trim() -> None:
    """Delete the least recently used files until the rest fit in `MOST_BYTES`. Only our own files are touched."""
    with suppress(OSError):  # another run may be trimming too
        files = [(path.stat(), path) for path in folder().iterdir() if OUR_FILES.fullmatch(path.name)]
        total = 0
        for status, path in sorted(files, key=lambda pair: -pair[0].st_mtime):
            total += status.st_size
            if total > MOST_BYTES:
                path.unlink()


def _checksum(key: str, data: bytes) -> bytes:
    return zlib.crc32(data, zlib.crc32(key.encode())).to_bytes(4)
