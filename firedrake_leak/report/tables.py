"""Tables for spreadsheets and for GIS."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Range
from ..result import DailyTotal, DetectionLimit, Event, Leak, Result, Site, SourceRate, is_quantified, serialise
from ..result.records import HOUR
from ..survey.coordinates import convert
from .events import in_order, record_of
from .geometry import nearest_beam
from .numbers import is_known, iso_date
from .wording import numbered

# A spreadsheet that splits at semicolons or tabs may start a new cell in the middle of ours.
FORMULA_AFTER_SEPARATOR = re.compile(r'(?<=[;\t\r\n])(?=[\s"]*[=+\-@])')
SHOWN_AS_TYPED = re.compile(r"[^\W\d_].*|[1-9][0-9]{0,8}|", re.DOTALL)  # a word, a small whole number, or nothing
DIGITS = 10  # a millimetre in a UTM northing


class Stamp(str):
    """A time of our own writing, which a spreadsheet is welcome to take for one."""


class Month(str):
    """A month of our own writing, such as 2024-06, which stays text in a DataFrame."""


class Records(NamedTuple):
    """A table's ``rows``, by heading. The ``example`` is a made-up row, which gives an empty table its columns."""

    example: dict[str, Any]
    rows: list[dict[str, Any]]

    def to_csv(self) -> str:
        """The text of a CSV file. With no rows, the header alone."""
        return _csv(list(self.example), (row.values() for row in self.rows))


def as_text(text: str) -> str:
    """Put an apostrophe before whatever a spreadsheet would run as a formula, or turn into a date or other number."""
    text = FORMULA_AFTER_SEPARATOR.sub("'", text)
    return text if SHOWN_AS_TYPED.fullmatch(text) else f"'{text}"


def leaks_table(result: Result) -> Records:
    """A row for each leak, largest first."""
    site = result.site
    example = _record(
        result, 0, Leak(float(site.x[0]), float(site.y[0]), 0.0, (0.0, 0.0), 0.0, 0.0, (0.0, 0.0), "", 0.0)
    )
    return Records(example, [_record(result, number, leak) for number, leak in numbered(result).items()])


def sources_table(result: Result) -> Records:
    """A row for each known source."""

    def record(source: SourceRate) -> dict[str, Any]:
        return {
            "name": source.name,
            **bounded("rate", "_kg_h", source.rate, source.rate_interval),
            "quantified": is_quantified(source.rate_interval),
            "expected_kg_h": source.expected_rate,
            "exceeded": source.exceeded,
            "failed_checks": len(result.failed_checks),
        }

    return Records(record(SourceRate("", 0.0, (0.0, 0.0), 0.0)), [record(source) for source in result.sources])


def leaks_csv(result: Result) -> str:
    """The text of ``leaks.csv``."""
    return leaks_table(result).to_csv()


def events_csv(result: Result) -> str:
    """The text of ``events.csv``."""
    return events_table(result).to_csv()


def days_csv(result: Result) -> str:
    """The text of ``days.csv``."""
    return days_table(result).to_csv()


def leaks_geojson(result: Result) -> str:
    """The leaks as points in longitude and latitude (RFC 7946), with the columns of `leaks_csv` as properties."""
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": [record["longitude"], record["latitude"]]},
            "properties": record,
        }
        for record in leaks_table(result).rows
    ]
    return serialise.dumps(serialise.encode({"type": "FeatureCollection", "features": features}))


def events_table(result: Result) -> Records:
    """A row for each event, by its start."""
    site, flowing = result.site, [event for _, event in result.flowing()]
    places = {number: site.position(leak) | {"equipment": leak.equipment} for number, leak in numbered(result).items()}

    def record(number: int, event: Event, place: dict[str, Any]) -> dict[str, Any]:
        return {
            "event": event.id,
            "leak": number,
            **stamps(bounded("start", "", event.start, event.start_interval), site.utc),
            **stamps(bounded("end", "", event.end, event.end_interval), site.utc),
            "start_seen": event.start_seen,
            "end_seen": event.end_seen,
            "flowing": event in flowing,
            **bounded("rate", "_kg_h", event.rate, event.rate_interval),
            **bounded("mass", "_kg", event.mass, event.mass_interval),
            "quantified": is_quantified(event.rate_interval),
            **place,
        }

    nowhere = site.position(Leak(site.x[0], site.y[0], 0.0)) | {"equipment": None}
    example = record(0, Event(0.0, 0.0, 0.0, (0.0, 0.0), (0.0, 0.0)), nowhere)
    return Records(example, [record(number, event, places[number]) for number, _, event in in_order(result)])


def days_table(result: Result) -> Records:
    """A row for each day."""
    example = day_record(DailyTotal(0.0, 0.0, 0.0, (0.0, 0.0), HOUR), result.site)
    return Records(example, [day_record(day, result.site) for day in record_of(result).days])


def day_record(day: DailyTotal, site: Site) -> dict[str, Any]:
    """A day's cells. One with no record has no mass."""
    return {
        "day": Stamp(iso_date(day.start, site)),
        **bounded("mass", "_kg", *((day.mass, day.mass_interval) if day.recorded else (None, None))),
        "recorded_h": day.recorded / HOUR,
        "quantified": day.quantified,
    }


def coverage_csv(site: Site, limit: DetectionLimit) -> str:
    """A row for each point of the grid. The limit is empty where no leak is detectable."""
    x, y = (grid.ravel() for grid in np.meshgrid(limit.x, limit.y))
    rate, length = _suffixes(site)
    columns = {f"x{length}": x, f"y{length}": y}
    if site.crs:
        columns["longitude"], columns["latitude"] = convert(x, y, site.crs)
    columns[f"detection_limit{rate}"] = limit.rate.ravel()
    return _csv(list(columns), zip(*(column.tolist() for column in columns.values()), strict=True))


def _suffixes(site: Site) -> tuple[str, str]:
    return ("_kg_h", "_m") if site.kind == "field" else ("", "")


def _record(result: Result, number: int, leak: Leak) -> dict[str, Any]:
    site = result.site
    rate, length = _suffixes(site)
    record = {
        "leak": number,
        **site.position(leak),
        f"position_radius{length}": leak.position_radius,
        **bounded("rate", rate, leak.rate, leak.rate_interval),
        "nearest_beam": site.beam_names[nearest_beam(site, leak)[0]],
        "survey": site.name,
        "quantified": is_quantified(leak.rate_interval),
        "failed_checks": len(result.failed_checks),
    }
    if site.kind == "field":
        record |= bounded("height", length, site.height if leak.height is None else leak.height, leak.height_interval)
        record |= {"equipment": leak.equipment, "equipment_probability": leak.equipment_probability}
    if result.monitoring:
        record |= {"events": len(leak.events or ()), "mass_kg": leak.mass}
    return record


def bounded(name: str, unit: str, value: float | None, interval: Range | None) -> dict[str, Any]:
    """The cells of a value and of its interval's two ends."""
    low, high = interval or (None, None)
    return {f"{name}{unit}": value, f"{name}_low{unit}": low, f"{name}_high{unit}": high}


def stamps(times: dict[str, Any], utc: bool) -> dict[str, Stamp]:
    """Times as cells, to the second."""
    return {name: Stamp(serialise.stamp(round(time), utc) if is_known(time) else "") for name, time in times.items()}


def _cell(value: str | float | None) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, str):
        return value if isinstance(value, Stamp | Month) else as_text(value)
    return "" if value is None or not np.isfinite(value) else f"{value:.{DIGITS}g}"


def _csv(header: Sequence[str], rows: Iterable[Iterable[Any]]) -> str:
    file = io.StringIO()
    csv.writer(file).writerows([header, *(map(_cell, row) for row in rows)])
    text = file.getvalue()
    return text if text.isascii() else f"\N{BYTE ORDER MARK}{text}"  # without the mark, Excel does not assume UTF-8
