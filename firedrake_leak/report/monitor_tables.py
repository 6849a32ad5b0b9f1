"""A monitored record's tables beside its events and days: a regulator's figures, outages, repairs and revisions."""

from collections.abc import Callable, Iterable
from dataclasses import asdict
from typing import Any

from ..result import DailyTotal, Result
from ..result.oversight import Downtime, MeanRate, Outage, Regulatory, Repair, Revision, YearlyTotal
from ..result.records import HOUR
from .events import record_of
from .numbers import iso_date
from .tables import Month, Records, Stamp, bounded, day_record, stamps


def rolling_table(result: Result) -> Records:
    """A row for each day: the site's mean rate, and the rolling means that end with that day."""
    figures = _figures(result)
    means = {each.days: {mean.end: mean for mean in each.means} for each in figures.rolling}
    baseline = figures.baseline and figures.baseline.rate

    def record(day: MeanRate) -> dict[str, Any]:
        row = {"day": Stamp(iso_date(day.start, result.site)), **bounded("rate", "_kg_h", day.rate, day.rate_interval)}
        row |= {"counted_h": day.counted / HOUR, "quantified": day.quantified, "baseline_kg_h": baseline}
        for each in figures.rolling:
            mean = means[each.days].get(day.end, MeanRate(day.start, day.end, None, None, 0.0))
            row |= bounded(f"mean_{each.days}_day", "_kg_h", mean.rate, mean.rate_interval)
            row[f"level_{each.days}_day_kg_h"] = each.level
        return row

    example = {key: 0.0 if value is None else value for key, value in record(figures.days[0]).items()}
    return Records(example, [record(day) for day in figures.days])


def downtime_table(result: Result) -> Records:
    """A row for each month and instrument, and last one for the latest 12 months."""

    def record(each: Downtime) -> dict[str, Any]:
        return {
            "month": Month(each.period),
            "instrument": each.instrument,
            "down_h": each.down / HOUR,
            "due_h": each.due / HOUR,
            "down_percent": 100 * each.down / each.due,
        }

    figures = _figures(result)
    return _records(record, Downtime("", "", 0.0, 1.0), (*figures.downtime, figures.last_year_downtime))


def years_table(result: Result) -> Records:
    """A row for each calendar year: its tonnes in the recorded time, and scaled to the whole year."""
    figures = _figures(result)

    def record(year: YearlyTotal) -> dict[str, Any]:
        def scaled(name: str, factor: float) -> dict[str, Any]:
            low, high = year.tonnes_interval
            return bounded(name, "_t", factor * year.tonnes, (factor * low, factor * high))

        potential = figures.warming_potential or float("nan")
        return {
            "year": year.year,
            "recorded_h": year.recorded / HOUR,
            **scaled("mass", 1.0),
            "maintenance_t": year.maintenance_tonnes,
            **scaled("whole_year", year.to_whole_year),
            **scaled("whole_year_co2e", year.to_whole_year * potential),
            "quantified": year.quantified,
        }

    return _records(record, YearlyTotal(0, 0.0, (0.0, 0.0), 0.0, 0.0, 1.0), figures.years)


def outages_table(result: Result) -> Records:
    """A row for each time in which an instrument gave no valid readings."""

    def record(outage: Outage) -> dict[str, Any]:
        times = stamps({"start": outage.start, "end": outage.end}, result.site.utc)
        return {"instrument": outage.instrument, "cause": outage.cause, **times}

    return _records(record, Outage("", "no data", 0.0, 0.0), record_of(result).outages)


def repairs_table(result: Result) -> Records:
    """A row for each leak that has stopped."""

    def record(repair: Repair) -> dict[str, Any]:
        last_watched = repair.checked if repair.watched else None
        return {
            "leak": repair.leak,
            **stamps({"stopped": repair.stopped, "last_watched": last_watched}, result.site.utc),
            "watched_h": repair.watched / HOUR,
            "under_kg_h": repair.limit,
            "sensors": ", ".join(repair.sensors),
        }

    return _records(record, Repair(0, 0.0, 0.0, 0.0, 0.0), record_of(result).repairs)


def source_days_table(result: Result) -> Records:
    """A row for each known source on each day."""
    expected = {source.name: source.expected_rate for source in result.sources}

    def record(row: tuple[str, DailyTotal]) -> dict[str, Any]:
        name, day = row
        hours, (low, high) = day.recorded / HOUR or float("nan"), day.mass_interval or (day.mass, day.mass)
        rates = bounded("rate", "_kg_h", day.mass / hours, (low / hours, high / hours))
        level = expected.get(name)
        exceeded = level is not None and low / hours > level
        return {"name": name, **day_record(day, result.site), **rates, "expected_kg_h": level, "exceeded": exceeded}

    rows = [(name, day) for name, days in record_of(result).source_days.items() for day in days]
    return _records(record, ("", DailyTotal(0.0, 0.0, 0.0, (0.0, 0.0), HOUR)), rows)


def revisions_csv(revisions: Iterable[Revision]) -> str:
    """A row for each revision, oldest first."""

    def record(revision: Revision) -> dict[str, Any]:
        ours = {name: Stamp(getattr(revision, name)) for name in ("time", "old", "new")}
        return asdict(revision) | ours

    return _records(record, Revision("", "", "", "", "", ""), revisions).to_csv()


TABLES = {
    "rolling": rolling_table,
    "downtime": downtime_table,
    "years": years_table,
    "outages": outages_table,
    "repairs": repairs_table,
    "source_days": source_days_table,
}


def files_of(result: Result) -> dict[str, str]:
    """The text of each of the `TABLES` that this result has, by the name of its file."""
    record = record_of(result)
    names = [name for name in TABLES if record.regulatory and (name != "source_days" or record.source_days)]
    return {f"{name}.csv": TABLES[name](result).to_csv() for name in names}


def _figures(result: Result) -> Regulatory:
    figures = record_of(result).regulatory
    if figures is None:
        raise ValueError("this result is from a release that gave no figures for a regulator; run `monitor` again")
    return figures


def _records(record: Callable[[Any], dict[str, Any]], example: Any, items: Iterable[Any]) -> Records:
    return Records(record(example), [record(item) for item in items])
