"""From a file's bytes to text, whichever program saved it."""

import codecs
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from .limits import MAX_LINE_BYTES
from .log import Log

UNREADABLE = "\N{REPLACEMENT CHARACTER}"
MARKS = {  # UTF-32 comes first because its little-endian mark begins with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
STRAY_BYTES = re.compile("[\udc80-\udcff]+")  # how "surrogateescape" keeps the bytes that are not UTF-8
UNPRINTABLE = re.compile("[\0-\x1f\x7f-\x9f\ud800-\udfff]")
UNWRITTEN = re.compile(rb"(?:\0|\xff{4,})+")  # a disk's empty sectors hold zeros, and a memory card's hold ones
BLOCK_BYTES = 2**20
SAMPLE_BYTES = 200  # enough to show the encoding
LONGEST_WESTERN_RUN = 2  # accented letters stand among plain ones; other scripts fill whole words


class NoData(ValueError):
    """A file that holds no usable row, as when a logger has just begun it. Among other files it is passed over."""


@contextmanager
def open_file(path: Path, limit: int, log: Log) -> Iterator[IO[bytes]]:
    """A file of at most ``limit`` bytes."""
    try:
        if not path.is_file():
            raise ValueError(f"{path}: {'not a file' if path.exists() else 'no such file'}")
        if (size := path.stat().st_size) > limit:
            raise ValueError(f"{path}: the file has {size / 1e6:,.1f} MB, and the limit is {limit / 1e6:,.0f} MB")
        log.files.append(path.absolute())
        with path.open("rb") as stream:
            yield stream
    except OSError as error:
        raise ValueError(f"{path}: cannot be read ({error.strerror or error})") from None


def read_text(path: Path, limit: int, log: Log) -> str:
    """All of a small file."""
    with open_file(path, limit, log) as stream:
        text = b"".join(text_blocks(stream, path, log)).decode()
    if not text.strip():
        raise ValueError(f"{path}: the file is empty")
    return text


def text_blocks(stream: IO[bytes], path: Path, log: Log, encoding: str | None = None) -> Iterator[bytes]:
    """Whole lines in UTF-8 with ``\\n`` ends, a block at a time. What the file marks overrides ``encoding``.

    A run of the bytes that a power cut leaves becomes one zero byte.
    """
    data, rest = stream.read(max(BLOCK_BYTES, SAMPLE_BYTES)), b""
    encoding = _marked_encoding(data) or encoding
    decoder = None if encoding in (None, "utf-8") else codecs.getincrementaldecoder(encoding or "")()
    while data:
        try:
            text = decoder.decode(data).encode(errors="replace") if decoder else data
        except UnicodeError:
            raise ValueError(f"{path}: the file is damaged, or is not {encoding} text") from None
        text = rest + text
        if b"\0" in text or b"\xff" in text:
            text = UNWRITTEN.sub(b"\0", text)
        if data := stream.read(BLOCK_BYTES):
            end = text.rfind(b"\n") + 1 or text.rstrip(b"\r").rfind(b"\r") + 1
            text, rest = text[:end], text[end:]
            if len(rest) > MAX_LINE_BYTES:
                raise ValueError(f"{path}: a line is longer than the limit of {MAX_LINE_BYTES / 1e6:.0f} MB")
        else:
            text = text.rstrip(b"\0\x1a")  # loggers pad a file's end with these
        if not text.isascii():
            text = _decode(text, path, log).replace("\ufeff", "").encode()
        if b"\r" in text:
            text = text.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if text:
            yield text


def tidy(text: str) -> str:
    """A name with composed accents, single plain spaces, and nothing unprintable."""
    return " ".join(UNPRINTABLE.sub(" ", unicodedata.normalize("NFC", text)).split())


def loosely(name: str) -> str:
    """A name without what a spreadsheet or a typist may change: case, spaces, and a whole number's zeros."""
    number = re.fullmatch(r"0*(\d+?)(?:[.,]0+)?", name)
    return number[1] if number else name.casefold().replace(" ", "")


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[0:SAMPLE_BYTES:2].count(0), data[1:SAMPLE_BYTES:2].count(0)
    if max(even, odd) > len(data[:SAMPLE_BYTES]) / 4 > 4 * min(even, odd):  # every other byte is zero
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode(data: bytes, path: Path, log: Log) -> str:
    """UTF-8, with stray bytes as Windows-1252 if they look Western. If not, they are marked: no name is garbled."""
    text = data.decode("utf-8", "surrogateescape")
    if not STRAY_BYTES.search(text):
        return text
    runs = (run[0] for run in re.finditer(rb"[\x80-\xff]+", data.removeprefix(codecs.BOM_UTF8)))
    if any(len(run) > LONGEST_WESTERN_RUN and UNREADABLE in run.decode(errors="replace") for run in runs):
        return STRAY_BYTES.sub(UNREADABLE, text)
    log.note(f"{path.name} is not UTF-8: its accents and symbols were read as Windows-1252.")
    return STRAY_BYTES.sub(lambda run: run[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace"), text)
