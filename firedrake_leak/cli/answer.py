"""A result as text for a terminal, in the same words and digits as the report."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from ..report import numbers, wording
from ..result import DetectionLimit, Leak, Result, Site
from ..survey.records import Survey
from .overview import left_out, paragraph, section


def describe_result(result: Result, written: Sequence[Path]) -> str:
    """The text of ``locate``."""
    site = result.site
    lines = [paragraph(f"{site.name}: {wording.headline(result)}.")]
    if result.leaks:
        lines += ["", *_table([{"leak": str(n)} | _cells(site, leak) for n, leak in enumerate(result.leaks, 1)])]
    if result.diffusivity is not None and result.wind is not None:
        k, cx, cy = (numbers.figure(value, 3) for value in (result.diffusivity, *result.wind))
        lines += ["", f"Diffusivity {k}, wind ({cx}, {cy})."]
    if result.detection_limit is not None:
        lines += ["", paragraph(wording.reach(site, result.detection_limit))]
    lines += section("Fits about as well", (_explanation(site, other.leaks) for other in result.alternatives))
    lines += left_out(result.left_out) + section("Notes", result.notes) + section("Warnings", result.warnings)
    return "\n".join([*lines, "", _files(written)])


def describe_coverage(survey: Survey, limit: DetectionLimit, written: Sequence[Path]) -> str:
    """The text of ``coverage``."""
    lines = [paragraph(f"{survey.name}: {wording.reach(Site.of(survey), limit)}")]
    lines += left_out(survey.left_out) + section("Notes", filter(None, (*survey.notes, limit.note)))
    return "\n".join([*lines, "", _files(written)])


def _cells(site: Site, leak: Leak) -> dict[str, str]:
    metres, rate = (" (m)", "rate (kg/h)") if site.kind == "field" else ("", "rate")
    cells = {
        f"x{metres}": numbers.coordinate(leak.x, site),
        f"y{metres}": numbers.coordinate(leak.y, site),
        f"within{metres}": numbers.figure(leak.position_radius),
        rate: numbers.estimate(leak.rate, leak.rate_interval),
        "95 % interval": numbers.span(leak.rate_interval),
    }
    return cells | ({"latitude, longitude": wording.on_the_globe(site, leak)} if site.crs else {})


def _table(rows: list[dict[str, str]]) -> list[str]:
    widths = {heading: max(len(heading), *(len(row[heading]) for row in rows)) for heading in rows[0]}
    headings = {heading: heading for heading in widths}
    return [
        "".join(row[heading].rjust(width + 3) for heading, width in widths.items())[1:] for row in (headings, *rows)
    ]


def _explanation(site: Site, leaks: Sequence[Leak]) -> str:
    parts = (
        f"{numbers.figure(leak.rate)}{numbers.rate_unit(site)} at "
        f"({numbers.coordinate(leak.x, site)}, {numbers.coordinate(leak.y, site)})"
        for leak in leaks
    )
    return " and ".join(parts) or "no leak"


def _files(written: Sequence[Path]) -> str:
    return f"Report: {written[0]}\nBeside it: {', '.join(path.name for path in written[1:])}"
