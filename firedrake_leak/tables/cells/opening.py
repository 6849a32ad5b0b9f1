"""Which kind of file holds a table."""

import gzip
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import IO, cast

import pandas as pd

from ..limits import MAX_TABLE_BYTES
from ..log import listing
from ..source import Source
from ..text import open_file, text_blocks
from .delimited import text_sheets
from .frames import frame_sheets
from .sheet import Sheet
from .workbook import workbook_sheets

ZIP_MARK, GZIP_MARK, XLS_MARK, PARQUET_MARK = b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0", b"PAR1"
OTHER_FORMATS = {
    b'"TOB': "a logger's binary table; convert it to TOA5, as CardConvert does",
    b"\x89HDF": "an HDF5 or netCDF file; export the table as CSV",
    b"CDF\x01": "a netCDF file; export the table as CSV",
}


def open_sheets(source: Source) -> list[Sheet]:
    """Each way in which the file might hold the table: a sheet of a workbook, or text split at one separator."""
    if source.frame is not None:
        return frame_sheets(source, source.frame)
    with open_file(source.path, MAX_TABLE_BYTES, source.log) as stream:
        if problem := OTHER_FORMATS.get(mark := stream.read(4)):
            raise ValueError(f"{source.path}: {problem}")
        if mark == XLS_MARK or (mark == ZIP_MARK and not _packed_table(stream, source)):
            return workbook_sheets(source, stream)
        if mark == PARQUET_MARK:
            return frame_sheets(source, _parquet(stream, source))
    if mark == ZIP_MARK or mark.startswith(GZIP_MARK):
        with _unpacked(source) as stream:  # unpacking alone is many times as quick as reading the cells
            stream.seek(MAX_TABLE_BYTES)
            if stream.read(1):
                raise _too_large(source)
    return text_sheets(source, partial(_blocks, source))


def _blocks(source: Source) -> Iterator[bytes]:
    with _unpacked(source) as stream:
        yield from text_blocks(stream, source.path, source.log, source.encoding)


def _parquet(stream: IO[bytes], source: Source) -> pd.DataFrame:
    try:
        from pyarrow import ArrowException, parquet
    except ImportError:
        raise ValueError(f'{source.path}: to read Parquet, pip install "firedrake-leak[parquet]"') from None
    try:
        file = parquet.ParquetFile(stream)
        if 8 * file.metadata.num_rows * file.metadata.num_columns > MAX_TABLE_BYTES:
            raise _too_large(source)
        return file.read().to_pandas()
    except ArrowException as error:
        raise ValueError(f"{source.path}: a damaged Parquet file ({' '.join(str(error).split())})") from None


def _too_large(source: Source) -> ValueError:
    return ValueError(f"{source.path}: unpacks to more than the limit of {MAX_TABLE_BYTES / 1e6:,.0f} MB")


@contextmanager
def _unpacked(source: Source) -> Iterator[IO[bytes]]:
    with open_file(source.path, MAX_TABLE_BYTES, source.log) as stream:
        mark = stream.read(4)
        stream.seek(0)
        try:
            if mark.startswith(GZIP_MARK):
                yield cast(IO[bytes], gzip.GzipFile(fileobj=stream))
            elif mark == ZIP_MARK:
                with zipfile.ZipFile(stream) as archive:
                    yield archive.open(_packed_table(stream, source))
            else:
                yield stream
        except (EOFError, zlib.error, zipfile.BadZipFile, RuntimeError) as error:
            raise ValueError(f"{source.path}: cannot be unpacked ({error})") from None


def _packed_table(stream: IO[bytes], source: Source) -> str:
    """The name of the one file in an archive; empty if this is a workbook, or may be a damaged one."""
    try:
        names = [name for name in zipfile.ZipFile(stream).namelist() if not name.endswith("/")]
    except zipfile.BadZipFile, ValueError, NotImplementedError:
        return ""
    if len(names) > 1 and not {"[Content_Types].xml", "content.xml"}.intersection(names):
        raise ValueError(f"{source.path}: an archive of {listing(names, 4)}; unpack it, or save the table as .xlsx")
    return names[0] if len(names) == 1 else ""
