"""The sentences and cells that tell of repairs, outages, revisions and a regulator's figures."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime

from ..result import DailyTotal, Result, Site, is_quantified
from ..result.oversight import ANY_INSTRUMENT, MeanRate, Regulatory, Repair, Revision, RollingMean, YearlyTotal
from ..result.records import DAY, HOUR
from .numbers import UNKNOWN, counted, date, duration, figure, is_known, moment, percent, span

KG_H = "\N{NO-BREAK SPACE}kg/h"
AT_LEAST, PROBABLY_MORE = "at least ", ", probably more"
REVISED = {"rate_kg_h": "rate (kg/h)", "mass_kg": "mass (kg)"}


def repair(site: Site, evidence: Repair) -> str:
    """Since when a leak has stopped, and how well that is known."""
    stopped = f"Stopped since {moment(evidence.stopped, site)}."
    if evidence.limit is None:
        return f"{stopped} That is not yet confirmed: since then, the wind and the sensors would not have shown it."
    hours = f"{round(evidence.watched / HOUR, 1):,g}\N{NO-BREAK SPACE}h"
    return (
        f"{stopped} Watched for {hours} since then, most recently on {moment(evidence.checked, site)}. "
        f"The readings of {', '.join(evidence.sensors)} put it under {figure(evidence.limit)}{KG_H}."
    )


def rolling_rows(result: Result, figures: Regulatory) -> list[dict[str, str]]:
    """The latest value of each rolling mean, beside its action level."""
    return [_rolling_row(result.site, each, figures) for each in figures.rolling]


def baseline(site: Site, figures: Regulatory) -> str:
    """What is taken off the rolling means, and what is left out of them."""
    mean = figures.baseline
    if mean is None:
        text = "There is no baseline yet, so nothing is taken off the rolling means."
    elif mean.counted:
        days = f"{date(mean.start, True, site)} to {date(mean.end - HOUR, True, site)}"
        text = f"The baseline of {figure(mean.rate)}{KG_H}, the mean from {days}, is taken off the rolling means."
    else:
        text = f"The survey's baseline of {mean.rate:g}{KG_H} is taken off the rolling means."
    if figures.maintenance:
        hours = duration(sum(end - start for start, end in figures.maintenance))
        text += f" Logged maintenance, {hours} in all, is left out of them."
    return text


def year_rows(figures: Regulatory) -> list[dict[str, str]]:
    """Each calendar year's tonnes."""

    def tonnes(year: YearlyTotal, factor: float) -> str:
        low, high = (factor * end for end in year.tonnes_interval)
        if not year.tonnes:
            return f"none seen (up to {figure(high)})" if high and is_known(high) else "none seen"
        if not is_quantified((low, high)):
            return AT_LEAST + figure(low)
        return f"{figure(factor * year.tonnes)}{'' if year.quantified else PROBABLY_MORE} ({span((low, high))})"

    rows = []
    for year in figures.years:
        row = {"Year": str(year.year), "Recorded": duration(year.recorded), "Tonnes emitted": tonnes(year, 1.0)}
        row["Tonnes a year"] = tonnes(year, year.to_whole_year)
        if figures.warming_potential:
            row["CO₂e, t a year"] = tonnes(year, year.to_whole_year * figures.warming_potential)
        rows.append(row)
    return rows


def downtime_rows(figures: Regulatory) -> list[dict[str, str]]:
    """For each month, the share of it in which any instrument was down, and which were."""
    months: dict[str, list[str]] = {}
    for each in sorted(figures.downtime, key=lambda each: -each.down):
        if each.instrument != ANY_INSTRUMENT and each.down:
            months.setdefault(each.period, []).append(f"{each.instrument}: {duration(each.down)}")
    return [
        {
            "Month": each.period,
            "Any instrument": f"{duration(each.down)} ({percent(each.down / each.due)})" if each.down else "none",
            "By instrument": "; ".join(months.get(each.period, ())),
        }
        for each in figures.downtime
        if each.instrument == ANY_INSTRUMENT
    ]


def downtime(figures: Regulatory) -> str:
    """The downtime of the last 12 months, and the longest time without a rate."""
    year = figures.last_year_downtime
    text = f"In the {duration(year.due)} of record in the {year.period}, "
    text += (
        f"some instrument was down for {percent(year.down / year.due)} of the time."
        if year.down
        else "no instrument was down."
    )
    if figures.longest_without_rate:
        longest = duration(figures.longest_without_rate)
        text += f" The longest time without a valid rate, for want of a record or of wind, was {longest}."
    return text


def revision_rows(site: Site, revisions: Sequence[Revision]) -> list[dict[str, str]]:
    """The revisions, newest first, with times on the site's clock and numbers in few digits."""
    return [_revision_row(site, revision) for revision in reversed(revisions)]


def _revision_row(site: Site, revision: Revision) -> dict[str, str]:
    def value(text: str) -> str:
        with suppress(ValueError):
            if revision.quantity in ("start", "end"):
                return moment(datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp(), site, year=True)
            if revision.quantity in REVISED:
                return figure(float(text), 3)
        return text

    return {
        "Run (UTC)": revision.time[:16].replace("T", " "),
        "Of": f"{revision.subject}: {REVISED.get(revision.quantity, revision.quantity)}",
        "Was": value(revision.old),
        "Became": value(revision.new),
        "Cause": revision.cause,
    }


def source_rate(day: DailyTotal) -> str:
    """A known source's mean rate on a day, with its interval."""
    if not day.recorded:
        return "no record"
    low, high = (HOUR * end / day.recorded for end in day.mass_interval or (day.mass, day.mass))
    if not day.mass or not day.quantified:
        return AT_LEAST + figure(low) if low else f"up to {figure(high)}" if is_known(high) and high else "none seen"
    return f"{figure(HOUR * day.mass / day.recorded)} ({span((low, high))})"


def _rolling_row(site: Site, rolling: RollingMean, figures: Regulatory) -> dict[str, str]:
    level = "none" if rolling.level is None else f"{rolling.level:g}"
    row = {"Rolling mean": f"{rolling.days}-day", "Rate (kg/h)": "", "Level (kg/h)": level}
    if not rolling.means:
        return row | {"Finding": f"none until {counted(rolling.days, 'day')} have run"}
    mean = rolling.means[-1]
    if mean.rate is None or mean.rate_interval is None:
        return row | {"Rate (kg/h)": UNKNOWN, "Finding": "none of these days has a record"}
    row["Rate (kg/h)"] = f"{figure(mean.rate)}{'' if mean.quantified else PROBABLY_MORE} ({span(mean.rate_interval)})"
    findings = [_against(mean, rolling.level), f"for the days up to {date(mean.end - HOUR, True, site)}"]
    if missing := sum(day.rate is None for day in figures.days if mean.start <= day.start < mean.end - DAY / 2):
        findings.append(f"leaving out {counted(missing, 'day')} with no rate")
    return row | {"Finding": ", ".join(filter(None, findings))}


def _against(mean: MeanRate, level: float | None) -> str:
    if level is None or mean.rate is None or mean.rate_interval is None:
        return ""
    if mean.rate > level:
        return "above the level" + ("" if mean.rate_interval[0] > level else " by its estimate")
    return "below the level" if mean.rate_interval[1] <= level else "may be above the level"
