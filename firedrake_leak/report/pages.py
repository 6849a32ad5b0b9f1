"""The HTML pages. Each is one file, with no script and no link to anything outside it."""

from base64 import b64encode
from functools import cache
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from ..result import DetectionLimit, Result, Site
from ..result.records import DAY, installed_versions
from ..survey.records import Survey
from . import events, numbers, oversight, sources, wording
from .charts import plot_rose
from .event_charts import plot_days, plot_events, plot_rolling
from .figures import COLOURS, to_png
from .maps import plot_detection_limit
from .narrow import plot_narrow_map
from .panels import SIZE, charts
from .plume import plot_plume

RECENT_DAYS = 7  # of a record that is over twice as long, these get a timeline of their own


def report_page(result: Result, site_map: bytes) -> str:
    """The text of ``report.html``, around a map that is already drawn."""
    template, content = ("monitor.html", _of_events(result)) if result.monitoring else ("report.html", _of_fit(result))
    limit_map = result.detection_limit and to_png(plot_detection_limit, result)
    content |= {"result": result, "versions": result.versions, "site_map": site_map, "limit_map": limit_map}
    content["plume_map"] = result.plume and to_png(plot_plume, result)
    content["narrow_map"] = to_png(plot_narrow_map, result) if result.site.kind == "field" else None
    return render(template, result.site, **content)


def coverage_page(survey: Survey, limit: DetectionLimit, limit_map: bytes) -> str:
    """The text of ``coverage.html``, around a map that is already drawn."""
    return render(
        "coverage.html", Site.of(survey), survey=survey, limit=limit, limit_map=limit_map, versions=installed_versions()
    )


def fragment(template: str, **content: Any) -> str:
    """A piece of HTML that is no whole page."""
    return _environment().get_template(template).render(**content)


def _of_fit(result: Result) -> dict[str, Any]:
    readings = 0 if result.fit is None else int(np.isfinite(result.fit.measured).sum())
    sets = charts(result.site, result.fit) if result.fit and readings else []
    return {"readings": readings, "charts": sets, "panel_size": SIZE}


def _of_events(result: Result) -> dict[str, Any]:
    record, timelines = events.record_of(result), {}
    if record.end - record.start > 2 * RECENT_DAYS * DAY:
        timelines[f"The last {RECENT_DAYS} days"] = to_png(plot_events, result, record.end - RECENT_DAYS * DAY)
    timelines["The whole record"] = to_png(plot_events, result)
    worth_a_chart = len(record.days) > 1 and record.mass > 0
    has_means = record.regulatory and any(each.means for each in record.regulatory.rolling)
    return {
        "timelines": timelines,
        "day_chart": to_png(plot_days, result) if worth_a_chart else None,
        "rolling_chart": to_png(plot_rolling, result) if has_means else None,
    }


def render(template: str, site: Site, **content: Any) -> str:
    """A whole page about a site."""
    rose = site.wind_record and to_png(plot_rose, site.wind_record)
    return _environment().get_template(template).render(site=site, field=site.kind == "field", rose=rose, **content)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,  # every name and note may come from a user's file
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(
        events=events, numbers=numbers, oversight=oversight, sources=sources, wording=wording, colours=COLOURS
    )
    environment.filters.update(png=lambda data: f"data:image/png;base64,{b64encode(data).decode()}", setting=_setting)
    return environment


def _setting(value: Any) -> str:
    if isinstance(value, list | tuple | np.ndarray):
        return ", ".join(map(_setting, value)) or "none"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.{numbers.MOST_DIGITS}g}"
    return "not set" if value is None else str(value)
