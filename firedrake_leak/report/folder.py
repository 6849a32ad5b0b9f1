"""The files that `locate`, `monitor` and `coverage` leave in their output folder."""

from pathlib import Path

from ..files import PathLike, refuse_overwriting, staged, write_files
from ..result import DetectionLimit, Result, Site
from ..survey.records import Survey
from . import monitor_tables
from .figures import to_png
from .maps import plot_limit, plot_map
from .pages import coverage_page, report_page
from .shapes import map_geojson
from .tables import coverage_csv, days_csv, events_csv, leaks_csv, leaks_geojson, sources_table

REPORT_FILES = ("report.html", "map.png", "leaks.csv", "leaks.geojson", "result.json")
MAP_FILE, SOURCES_FILE = "map.geojson", "source_rates.csv"  # beside those, where there is something to write
MONITOR_FILES = ("events.csv", "days.csv", *(f"{name}.csv" for name in monitor_tables.TABLES))  # beside those
COVERAGE_FILES = ("coverage.html", "coverage.png", "coverage.csv")
# What only some runs write. Left beside a later result, it would pass for a part of that.
OCCASIONAL_FILES = ("leaks.geojson", MAP_FILE, SOURCES_FILE, "concentration.pvd", "concentration/concentration_*.*vtu")


def write_report(result: Result, folder: PathLike) -> list[Path]:
    """Write ``report.html``, ``map.png``, ``leaks.csv``, ``result.json`` and, if it can be had, ``leaks.geojson``.

    That comes with ``map.geojson``. Known sources get ``source_rates.csv``, and a monitored record ``events.csv``,
    ``days.csv`` and more. Either all are written or none is. What is left of an earlier result in the folder is then
    removed. Other files stay, and none of the survey's own is ever replaced.

    Returns
    -------
    The paths written, the page first.
    """
    return write_with_history(result, Path(folder), {}, {})


def write_with_history(result: Result, folder: Path, beside: dict[str, str], history: dict[str, str]) -> list[Path]:
    """As `write_report`, with more files ``beside`` the report's.

    The files of ``history`` move into place once all the others have been written, and just before those do.
    """
    site_map = to_png(plot_map, result)
    geojson = leaks_geojson(result) if result.site.crs else None
    contents = (report_page(result, site_map), site_map, leaks_csv(result), geojson, result.to_json())
    files = {name: content for name, content in zip(REPORT_FILES, contents, strict=True) if content is not None}
    if result.site.crs:
        files[MAP_FILE] = map_geojson(result)
    if result.sources:
        files[SOURCES_FILE] = sources_table(result).to_csv()
    if result.monitoring:
        files |= {"events.csv": events_csv(result), "days.csv": days_csv(result)} | monitor_tables.files_of(result)
    files |= beside

    earlier = _earlier_files(folder)
    written = [folder / name for name in files]
    with staged(folder, result.inputs) as stage:
        for name, content in files.items():
            (stage / name).write_bytes(content.encode() if isinstance(content, str) else content)
        if history:
            refuse_overwriting(written, result.inputs)
            write_files(folder, history, result.inputs)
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
    text = (folder / "result.json").read_bytes()
    monitored = 0 if b'\n  "monitoring": {' not in text else None if b'"regulatory": {' in text else 2
    patterns = OCCASIONAL_FILES + MONITOR_FILES[:monitored]  # an earlier release wrote only the first two
    return [path for pattern in patterns for path in folder.glob(pattern) if path.is_file()]
