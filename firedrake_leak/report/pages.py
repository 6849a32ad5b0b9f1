"""The two HTML pages. Each is one file, with no script and no link to anything outside it."""

from __future__ import annotations

from base64 import b64encode
from functools import cache
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from ..result import DetectionLimit, Result, Site
from ..result.records import installed_versions
from ..survey.records import Survey
from . import numbers, wording
from .charts import plot_rose
from .figures import COLOURS, to_png
from .maps import plot_detection_limit
from .panels import SIZE, charts


def report_page(result: Result, site_map: bytes) -> str:
    """The text of ``report.html``, around a map that is already drawn."""
    readings = 0 if result.fit is None else int(np.isfinite(result.fit.measured).sum())
    return _render(
        "report.html",
        result.site,
        result=result,
        versions=result.versions,
        site_map=site_map,
        limit_map=result.detection_limit and to_png(plot_detection_limit, result),
        readings=readings,
        charts=charts(result.site, result.fit) if result.fit and readings else [],
        panel_size=SIZE,
    )


def coverage_page(survey: Survey, limit: DetectionLimit, limit_map: bytes) -> str:
    """The text of ``coverage.html``, around a map that is already drawn."""
    return _render(
        "coverage.html", Site.of(survey), survey=survey, limit=limit, limit_map=limit_map, versions=installed_versions()
    )


def _render(template: str, site: Site, **content: Any) -> str:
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
    environment.globals.update(numbers=numbers, wording=wording, colours=COLOURS)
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
