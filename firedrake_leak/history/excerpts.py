"""The end of a long log that has only grown, as a file of its own that can be read in its place."""

import hashlib
import shutil
from pathlib import Path

HEAD = 1 << 14  # bytes from the file's start, which hold its header and a few rows
BLOCK = 1 << 20  # bytes


def digests(file: Path, earlier_size: int) -> tuple[str, str]:
    """The SHA-256 of a file's first ``earlier_size`` bytes, and that of all of it."""
    digest = hashlib.sha256()
    with file.open("rb") as stream:
        while block := stream.read(min(BLOCK, earlier_size - stream.tell())):
            digest.update(block)
        earlier = digest.hexdigest()
        while block := stream.read(BLOCK):
            digest.update(block)
    return earlier, digest.hexdigest()


def write_excerpt(file: Path, offset: int, excerpt: Path) -> bool:
    """Copy a text file's first lines, and all its lines after the byte ``offset``. Return whether that was done."""
    try:
        excerpt.parent.mkdir(exist_ok=True)
        with file.open("rb") as stream, excerpt.open("wb") as copy:
            head = stream.read(HEAD) + stream.readline(HEAD)
            if b"\0" in head or not head.endswith(b"\n") or offset <= stream.tell():  # packed, or not in lines
                return False
            copy.write(head)
            stream.seek(offset)
            stream.readline()
            shutil.copyfileobj(stream, copy)
    except OSError:  # a full disk must not keep the log from being read
        return False
    return True
