"""The files that `locate`, `monitor` and `coverage` leave in their output folder."""

from __future__ import annotations

from pathlib import Path

from ..files import PathLike, write_files
from ..result import DetectionLimit, Result, Site
from ..survey.records import Survey
from .figures import to_png
from .maps import plot_limit, plot_map
from .pages import coverage_page, report_page
from .shapes import map_geojson
from .tables import coverage_csv, days_csv, events_csv, leaks_csv, leaks_geojson, sources_table

REPORT_FILES = ("report.html", "map.png", "leaks.csv", "leaks.geojson", "result.json")
MAP_FILE, SOURCES_FILE = "map.geojson", "source_rates.csv"  # beside those, where there is something to write
MONITOR_FILES = ("events.csv", "days.csv")  # beside those
COVERAGE_FILES = ("coverage.html", "coverage.png", "coverage.csv")
# What only some runs write. Left beside a later result, it would pass for a part of that.
OCCASIONAL_FILES = ("leaks.geojson", MAP_FILE, SOURCES_FILE, "concentration.pvd", "concentration/concentration_*.*vtu")


def write_report(result: Result, folder: PathLike) -> list[Path]:
    """Write ``report.html``, ``map.png``, ``leaks.csv``, ``result.json`` and, if it can be had, ``leaks.geojson``.

    That comes with ``map.geojson``. Known sources get ``source_rates.csv``, and a monitored record ``events.csv`` and
    ``days.csv``. Either all are written or none is. What is left of an earlier result in the folder is then removed.
    Other files stay, and none of the survey's own is ever replaced.

    Returns
    -------
    The paths written, the page first.
    """
    folder = Path(folder)
    site_map = to_png(plot_map, result)
    geojson = leaks_geojson(result) if result.site.crs else None
    contents = (report_page(result, site_map), site_map, leaks_csv(result), geojson, result.to_json())
    files = {name: content for name, content in zip(REPORT_FILES, contents, strict=True) if content is not None}
    if result.site.crs:
        files[MAP_FILE] = map_geojson(result)
    if result.sources:
        files[SOURCES_FILE] = sources_table(result).to_csv()
    if result.monitoring:
        files |= zip(MONITOR_FILES, (events_csv(result), days_csv(result)), strict=True)

    earlier = _earlier_files(folder)
    written = write_files(folder, files, result.inputs)
    keep = {path.resolve() for path in (*written, *result.inputs)}
    for path in earlier:
        if path.resolve() not in keep:
            path.unlink()
    return written


def write_coverage(survey: Survey, limit: DetectionLimit, folder: PathLike) -> list[Path]:
    """Write a layout's detection limit as ``coverage.html``, ``coverage.png`` and ``coverage.csv``: all, or none."""
    site = Site.of(survey)
    limit_map = to_png(plot_limit, site, limit)
    contents: tuple[str | bytes, ...] = coverage_page(survey, limit, limit_map), limit_map, coverage_csv(site, limit)
    return write_files(folder, dict(zip(COVERAGE_FILES, contents, strict=True)), survey.files)


def _earlier_files(folder: Path) -> list[Path]:
    if not (folder / "result.json").is_file():  # then any such files are the user's own
        return []
    was_monitored = b'\n  "monitoring": {' in (folder / "result.json").read_bytes()
    patterns = OCCASIONAL_FILES + (MONITOR_FILES if was_monitored else ())
    return [path for pattern in patterns for path in folder.glob(pattern) if path.is_file()]
