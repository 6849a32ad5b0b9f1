"""Our own files: written whole or not at all, and read only if their format is known."""

import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

PathLike = str | os.PathLike[str]
STAGE_PREFIX = ".writing-"


def file_or_inside(path: PathLike, name: str) -> Path:
    """The path itself or, if that is a folder, the file of this name in it."""
    return Path(path, name) if Path(path).is_dir() else Path(path)


def check_version(path: Path, found: Any, supported: int) -> None:
    """Refuse a file that a later release wrote."""
    if type(found) is not int or found < 1:
        raise ValueError(f"{path}: format_version must be a whole number from 1 up, not {found!r}")
    if found > supported:
        raise ValueError(
            f"{path}: this file has format version {found}, and this release reads up to {supported}; "
            "upgrade firedrake-leak"
        )


def refuse_overwriting(paths: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Raise `ValueError` if one of ``paths`` is a folder, or is one of ``inputs`` under any name."""
    inputs = [file for file in inputs if file.exists()]
    for path in paths:
        if path.is_dir():
            raise ValueError(f"{path}: a folder is in the way of this file; choose another output folder")
        if path.exists() and any(path.samefile(file) for file in inputs):
            raise ValueError(f"{path}: this input file would be overwritten; choose another output folder")


def check_writable(folder: PathLike) -> None:
    """Raise `ValueError` unless files could be written in this folder, which need not exist yet. Nothing is left."""
    existing = next(path for path in (Path(folder), *Path(folder).absolute().parents) if os.path.lexists(path))
    if not existing.is_dir():
        raise ValueError(f"{existing}: this is a file, so it cannot be the output folder")
    try:
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise ValueError(f"{existing}: cannot write in this folder ({error.strerror})") from None


@contextmanager
def staged(folder: PathLike, inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """Give an empty folder whose files move into ``folder`` once the block has ended without an error.

    Until then nothing in ``folder`` changes. Each move is a rename, of a file that has reached the disk, so neither
    a reader nor a power cut finds half of one.
    """
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=STAGE_PREFIX, dir=folder) as stage:
        try:
            yield Path(stage)
            files = [file for file in sorted(Path(stage).rglob("*")) if file.is_file()]
            for file in files:
                with file.open("rb+") as written:
                    os.fsync(written)
        except OSError as error:
            if error.strerror and not error.filename:  # a full disk names no file
                error.filename = str(folder)
            raise
        moves = {file: folder / file.relative_to(stage) for file in files}
        refuse_overwriting(moves.values(), inputs)
        for target in moves.values():
            target.parent.mkdir(parents=True, exist_ok=True)
        for file, target in moves.items():
            file.replace(target)


def write_files(folder: PathLike, contents: Mapping[str, str | bytes], inputs: Iterable[Path] = ()) -> list[Path]:
    """Write all of these files, text as UTF-8, or none of them, and never over one of ``inputs``."""
    with staged(folder, inputs) as stage:
        for name, content in contents.items():
            (stage / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return [Path(folder, name) for name in contents]
