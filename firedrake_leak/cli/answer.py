"""A result as text for a terminal, in the same words and digits as the report."""

from collections.abc import Sequence
from pathlib import Path

from ..report import numbers, sources, wording
from ..result import DetectionLimit, Event, Leak, Result, Site
from ..survey.records import Survey
from .overview import left_out, paragraph, section

MOST_ALIKE = 3  # signals that share their advice


def describe_result(result: Result, written: Sequence[Path]) -> str:
    """The text of ``locate``."""
    site = result.site
    lines = [*failed_checks(result), paragraph(f"{site.name}: {wording.headline(result)}.")]
    lines += [paragraph(result.verdict_reason)] if result.verdict_reason else []
    lines += table([{"leak": str(n)} | _cells(site, leak) for n, leak in wording.numbered(result).items()])
    lines += equipment(site, wording.numbered(result)) + table(sources.rows(result))
    if result.diffusivity is not None and result.wind is not None:
        k, cx, cy = (numbers.figure(value, 3) for value in (result.diffusivity, *result.wind))
        lines += ["", f"Diffusivity {k}, wind ({cx}, {cy})."]
    if not site.search:
        lines += ["", paragraph("No leaks were sought. The gas of any would be put down to the known sources.")]
    elif result.detection_limit is not None:
        lines += ["", paragraph(wording.could_be_missed(result, result.detection_limit))]
    lines += section("Fits about as well", (_explanation(site, other.leaks) for other in result.alternatives))
    return "\n".join([*lines, *remarks(result), "", files(written)])


def describe_coverage(survey: Survey, limit: DetectionLimit, written: Sequence[Path]) -> str:
    """The text of ``coverage``."""
    lines = [paragraph(f"{survey.name}: {wording.reach(Site.of(survey), limit)}")]
    lines += left_out(survey.left_out) + section("Notes", filter(None, (*survey.notes, limit.note)))
    return "\n".join([*lines, "", files(written)])


def failed_checks(result: Result) -> list[str]:
    lines = section(paragraph(f"WARNING: {wording.MISFIT}."), result.failed_checks)
    return lines[1:] + lines[:1]  # the empty line comes after


def equipment(site: Site, leaks: dict[int, Leak]) -> list[str]:
    """Each leak's equipment and height, where there is something to say."""
    said = {n: "; ".join(filter(None, [wording.source(site, x), wording.height(site, x)])) for n, x in leaks.items()}
    lines = [paragraph(text, f"  Leak {number}: ") for number, text in said.items() if text]
    return ["", *lines] if lines else []


def remarks(result: Result) -> list[str]:
    signals = []
    for advice, texts in wording.signals(result).items():
        more = [f"The report has {len(texts) - MOST_ALIKE} more."] if len(texts) > MOST_ALIKE else []
        signals.append(" ".join([*texts[:MOST_ALIKE], *more, advice]))
    notes = filter(None, (wording.stability(result), *result.notes))
    lines = section(wording.NOT_LEAKS, signals) + left_out(result.left_out)
    return lines + section("Notes", notes) + section("Warnings", result.warnings)


def _cells(site: Site, leak: Leak) -> dict[str, str]:
    cells = place(site, leak) | rate(site, leak)
    return cells | ({"latitude, longitude": wording.on_the_globe(site, leak)} if site.crs else {})


def place(site: Site, leak: Leak) -> dict[str, str]:
    metres = " (m)" if site.kind == "field" else ""
    return {
        f"x{metres}": numbers.coordinate(leak.x, site),
        f"y{metres}": numbers.coordinate(leak.y, site),
        f"within{metres}": numbers.figure(leak.position_radius),
    }


def rate(site: Site, source: Leak | Event) -> dict[str, str]:
    return {
        "rate (kg/h)" if site.kind == "field" else "rate": numbers.rate(source.rate, source.rate_interval),
        "95 % interval": numbers.bounds(source.rate_interval),
    }


def table(rows: list[dict[str, str]]) -> list[str]:
    """Columns after an empty line, or nothing if there are no rows."""
    if not rows:
        return []
    widths = {heading: max(len(heading), *(len(row[heading]) for row in rows)) for heading in rows[0]}
    headings = {heading: heading for heading in widths}
    lines = ("".join(row[key].rjust(width + 3) for key, width in widths.items()) for row in (headings, *rows))
    return ["", *(line[1:].rstrip() for line in lines)]


def _explanation(site: Site, leaks: Sequence[Leak]) -> str:
    parts = (
        f"{numbers.amount(leak.rate, leak.rate_interval, numbers.rate_unit(site))} at "
        f"({numbers.coordinate(leak.x, site)}, {numbers.coordinate(leak.y, site)})"
        for leak in leaks
    )
    return " and ".join(parts) or "no leak"


def files(written: Sequence[Path]) -> str:
    return f"Report: {written[0]}\nBeside it: {', '.join(path.name for path in written[1:])}"
