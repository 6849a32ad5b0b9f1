"""From a file's bytes to text, whichever program saved it."""

from __future__ import annotations

import codecs
import re
import unicodedata
from pathlib import Path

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
LONGEST_WESTERN_RUN = 2  # accented letters stand among plain ones; other scripts fill whole words


class NoData(ValueError):
    """A file that holds no usable row, as when a logger has just begun it. Among other files it is passed over."""


def read_bytes(path: Path, limit: int, log: Log) -> bytes:
    """The content of a file of at most ``limit`` bytes."""
    try:
        if not path.is_file():
            raise ValueError(f"{path}: {'not a file' if path.exists() else 'no such file'}")
        if (size := path.stat().st_size) > limit:
            raise ValueError(f"{path}: the file has {size / 1e6:,.1f} MB, and the limit is {limit / 1e6:,.0f} MB")
        data = path.read_bytes()
    except OSError as error:
        raise ValueError(f"{path}: cannot be read ({error.strerror})") from None
    log.files.append(path.absolute())
    return data


def decode(data: bytes, path: Path, log: Log, encoding: str | None = None) -> str:
    """Text with ``\\n`` line ends. What the file marks overrides ``encoding``."""
    encoding = _marked_encoding(data) or encoding
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeError:
        if encoding not in (None, "utf-8"):
            raise ValueError(f"{path}: the file is damaged, or is not {encoding} text") from None
        text = _decode_legacy(data, path, log)
    text = text.replace("\ufeff", "").rstrip("\0\x1a")  # loggers pad a file's end with these
    if "\r" in text:
        text = re.sub("\r\r?\n", "\n", text).replace("\r", "\n")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(f"{path}, line {line}: this is binary data, not text; save the file as CSV or .xlsx")
    if not text or text.isspace():
        raise NoData(f"{path}: the file is empty")
    return text


def tidy(text: str) -> str:
    """A name with composed accents, single plain spaces, and nothing unprintable."""
    text = unicodedata.normalize("NFC", text)
    return " ".join("".join(" " if unicodedata.category(c) in ("Cc", "Cs") else c for c in text).split())


def loosely(name: str) -> str:
    """A name without what a spreadsheet or a typist may change: case, spaces, and a whole number's zeros."""
    number = re.fullmatch(r"0*(\d+?)(?:[.,]0+)?", name)
    return number[1] if number else name.casefold().replace(" ", "")


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[0:200:2].count(0), data[1:200:2].count(0)
    if max(even, odd) > len(data[:200]) / 4 > 4 * min(even, odd):  # every other byte is zero
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode_legacy(data: bytes, path: Path, log: Log) -> str:
    """Read stray bytes as Windows-1252 if they look Western. If not, mark them, so that no name is garbled."""
    text = data.decode("utf-8", "surrogateescape")
    runs = (run[0] for run in re.finditer(rb"[\x80-\xff]+", data.removeprefix(codecs.BOM_UTF8)))
    if any(len(run) > LONGEST_WESTERN_RUN and UNREADABLE in run.decode(errors="replace") for run in runs):
        return STRAY_BYTES.sub(UNREADABLE, text)
    log.note(f"{path.name} is not UTF-8: its accents and symbols were read as Windows-1252.")
    return STRAY_BYTES.sub(lambda run: run[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace"), text)
