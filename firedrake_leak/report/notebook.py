"""A result in Python: its tables as DataFrames, and how it shows itself at a prompt and in a notebook."""

import pandas as pd

from ..result import Result
from . import events, monitor_tables, wording
from .figures import to_png
from .maps import plot_map
from .pages import fragment
from .tables import Records, Stamp, days_table, events_table, leaks_table, sources_table

TABLES = {"leaks": leaks_table, "sources": sources_table, "events": events_table, "days": days_table}
TABLES |= monitor_tables.TABLES
MOST_ROWS = 20  # of a table in a notebook


def to_frame(result: Result, table: str) -> pd.DataFrame:
    """See `Result.to_frame`."""
    if table not in TABLES:
        raise ValueError(f"a result has no table {table!r}; the choices are {', '.join(map(repr, TABLES))}")
    if table in ("events", "days"):
        events.record_of(result)  # which refuses a steady result
    return _frame(TABLES[table](result), result)


def to_text(result: Result) -> str:
    """The result's ``repr``: its site and its answer, on one line."""
    misfit = "; the model does not fit" if result.failed_checks else ""
    return f"<Result of {result.site.name!r}: {' '.join(_answer(result).split())}{misfit}>"


def to_html(result: Result) -> str:
    """The answer, its warnings, its tables and its map, for a cell of a notebook."""
    frames = (to_frame(result, name).dropna(axis=1, how="all") for name in ("leaks", "sources"))
    tables = [
        frame.drop(columns=["survey", "failed_checks"], errors="ignore").to_html(
            index=False, max_rows=MOST_ROWS, na_rep=""
        )
        for frame in frames
        if len(frame)
    ]
    summary = events.summary(result) if result.monitoring else wording.summary(result)
    site_map = to_png(plot_map, result)
    return fragment(
        "notebook.html", result=result, answer=_answer(result), summary=summary, tables=tables, map=site_map
    )


def _answer(result: Result) -> str:
    return events.now(result) if result.monitoring else wording.headline(result)


def _frame(records: Records, result: Result) -> pd.DataFrame:
    """The columns get their types from the example, so that a table with no rows has them too."""
    frame = pd.DataFrame(records.rows, columns=list(records.example))
    for name, example in records.example.items():
        if isinstance(example, Stamp):
            frame[name] = _times(frame[name], utc=result.site.utc and name != "day", zone=result.site.timezone)
        elif isinstance(example, float | bool):
            frame[name] = frame[name].astype(type(example))
    return frame


def _times(stamps: pd.Series, *, utc: bool, zone: str | None) -> pd.Series:
    """Timestamps in the site's zone, or in UTC. Days, and times on a logger's clock, have no zone."""
    times = pd.to_datetime(stamps.astype(str), format="ISO8601", utc=utc)
    return times.dt.tz_convert(zone) if utc and zone else times
