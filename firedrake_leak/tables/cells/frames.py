"""A table that is already in memory, as a pandas DataFrame. It is read as text, so it passes a file's checks."""

import pandas as pd

from ..source import Source
from ..text import NoData
from .delimited import TextSheet
from .sheet import HEAD_ROWS, Sheet


class FrameSheet(TextSheet):
    """The cells of a DataFrame. Messages name a row by its label in the index."""

    def __init__(self, source: Source, frame: pd.DataFrame, row_name: str) -> None:
        self.labels, self.row_name = frame.index, row_name
        text = _with_index_as_column(frame).to_csv(index=False, lineterminator="\n")
        super().__init__(source, lambda: iter([text.encode()]), text.split("\n", HEAD_ROWS)[:HEAD_ROWS], ",")

    def place(self, line: int) -> str:
        row = line - 2  # lines count from 1, and the first holds the headings
        where = f", {self.row_name} {self.labels[row]}" if 0 <= row < len(self.labels) else ""
        return f"{self.source.path}{where}"


def frame_sheets(source: Source, frame: pd.DataFrame) -> list[Sheet]:
    """The one sheet that a DataFrame holds."""
    if frame.empty:
        raise NoData(f"{source.path}: the table is empty")
    return [FrameSheet(source, frame, source.row_name)]


def _with_index_as_column(frame: pd.DataFrame) -> pd.DataFrame:
    """An index that holds times, or has a name, is one of the table's columns. Elapsed times become seconds."""
    names = [name for name in frame.index.names if name is not None]
    if not names and isinstance(frame.index, pd.DatetimeIndex | pd.TimedeltaIndex):
        frame, names = frame.rename_axis("time"), ["time"]
    if names and not set(names) & set(frame.columns):
        frame = frame.reset_index(names)
    frame = frame.copy(deep=False)
    for name in frame.select_dtypes("timedelta"):
        frame[name] = frame[name].dt.total_seconds()
    return frame
