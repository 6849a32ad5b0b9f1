"""Whether the site is being watched at the end of its record, and the verdict that follows."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import PurePath

from .. import spans
from ..health import clocks
from ..health.instruments import down_at
from ..history.store import StepBack
from ..report.numbers import duration, moment
from ..result import Monitoring, Result, Site
from ..result.oversight import ANEMOMETER, Outage
from ..result.records import SAME_TIME
from ..spans import Spans
from ..survey.records import FieldSurvey
from .steps_back import written_twice

FAULTS = {
    "no data": "There has been no reading from {} since {}.",
    "frozen": "The readings of {} have not changed since {}, so they are not used.",
    "too low": "The readings of {} have been under those of clean air since {}, so they are not used.",
    "frozen speed": "The wind speed from {} has not changed since {}, so it is not known. Is it stalled or iced?",
    "frozen direction": "The wind direction from {} has not changed since {}, so it is not known. Is the vane stuck?",
}


def with_status(
    result: Result, survey: FieldSurvey, strays: Spans, steps: tuple[StepBack, ...], now: float, max_age: float | None
) -> Result:
    """The result, with why the site is not being watched, and with no all-clear unless it is.

    ``strays`` are the times of rows that were set aside for their stamps, and ``steps`` are the clocks that have
    gone back. ``now`` is the computer's time on the survey's clock, and ``max_age`` is in hours.
    """
    site, record, patience = result.site, result.monitoring, survey.operation.patience
    assert record is not None
    serving = [name for name in survey.beam_names if name not in site.out_of_service]
    lapses = [*_faults(site, record, patience, [*serving, ANEMOMETER]), *_gone_back(site, steps)]
    lapses += _clocks(site, record, survey, strays, now, max_age)
    verdict, reason = result.verdict, result.verdict_reason
    doubt = reason or "The readings cannot tell whether there is a leak." if verdict == "cannot tell" else record.doubt
    if doubt and not lapses and not _is_brief(record, patience):
        lapses.append(doubt)
    if verdict in ("clear", "cannot tell") and lapses:
        verdict, reason = "cannot tell", " ".join(lapses)
    elif verdict == "clear" and (flowing := result.flowing()):
        verdict, reason = "cannot tell", f"Leak {flowing[0][0].id} has not been seen to stop."

    lately = (each for each in record.outages if each.cause == "past its range" and each.end > record.end - patience)
    record = replace(record, not_watching=tuple(lapses), past_range=tuple({each.instrument: None for each in lately}))
    if record.past_range and verdict in ("clear", "cannot tell"):
        verdict, reason = "unexplained gas", f"{', '.join(record.past_range)} read past the top of the range."
    spares = _faults(site, record, patience, [each.name for each in survey.anemometers])  # another may stand in
    warnings = [*lapses, *spares, *result.warnings]
    if strays:
        times = " and ".join(moment(start, site, year=True) for start, _ in strays[:3])
        warnings.append(f"Rows stamped {times} lie far from the rest of the record, and were set aside.")
    for start, end in written_twice(steps)[-3:]:
        file = next(step.file for step in steps if spans.common(step.twice, [(start, end)]))
        warnings.append(
            f"A clock went back in {file}, so rows from {moment(start, site, year=True)} to about "
            f"{moment(end, site, year=True)} are mixed with later ones. Any earlier answer for that time stands "
            "until the file is corrected."
        )
    return replace(result, monitoring=record, verdict=verdict, verdict_reason=reason, warnings=tuple(warnings))


def _is_brief(record: Monitoring, patience: float) -> bool:
    """Whether the site has only just gone out of sight, as in a passing calm."""
    since = min((start for start, end in record.blind if end >= record.end - SAME_TIME), default=record.start)
    return since > max(record.start + SAME_TIME, record.end - patience)


def _faults(site: Site, record: Monitoring, patience: float, instruments: list[str]) -> Iterator[str]:
    """A sentence for each fault of these instruments, in which those that failed together are named together."""
    groups: dict[tuple[str, str], list[Outage]] = {}
    for outage in down_at(record.outages, record.end, patience):
        if outage.instrument in instruments:
            groups.setdefault((outage.cause, moment(outage.start, site, year=True)), []).append(outage)
    for (cause, since), outages in groups.items():
        yield FAULTS[cause].format(", ".join(outage.instrument for outage in outages), since)


def _gone_back(site: Site, steps: tuple[StepBack, ...]) -> Iterator[str]:
    for step in steps:
        if step.last_row is not None:
            name, stamp = PurePath(step.file).name, moment(step.last_row, site, year=True)
            yield f"The last row of {name} is stamped {stamp}, before earlier rows. Has its clock gone back?"


def _clocks(
    site: Site, record: Monitoring, survey: FieldSurvey, strays: Spans, now: float, max_age: float | None
) -> Iterator[str]:
    end, interval = moment(record.end, site, year=True), max(survey.reading_interval, survey.wind_interval)
    ahead = spans.common(strays, [(record.end, float("inf"))])
    if spans.length(ahead) > clocks.STRAY * interval * max(len(ahead), 1):
        yield f"Rows are stamped from {moment(ahead[0][0], site, year=True)} on, in the future. Has a clock jumped?"
    if (logs_end := clocks.span_of(survey)[1]) < record.end - survey.operation.patience:
        yield f"The logs now end at {moment(logs_end, site, year=True)}, though an earlier run read them up to {end}."
    zone = "" if survey.utc else " If the logger keeps another zone than this computer, set `timezone`."
    if clocks.is_stale(record.end, now, max_age):
        yield f"The record ends at {end}, which is {duration(now - record.end)} ago. Has the logger stopped?{zone}"
    for _, written in clocks.silence(survey, record.end, now, None):
        yield (
            f"The logs go on for about {duration(written - record.end)} after {end}, but nothing in them can be used. "
            "Are their values missing, is a clock stuck, or were files set aside?"
        )
    # To give a greatest age is to say that the logger keeps the computer's time, even if its zone is not known.
    latest = max(record.end, *clocks.table_ends(survey))
    if latest - interval > clocks.latest_possible(now, survey.utc or max_age is not None):
        ahead_by = f"{moment(latest, site, year=True)}, {duration(latest - now)} ahead of this computer's clock"
        yield f"The logs end at {ahead_by}. Has a logger's clock jumped?{zone}"
    if log := clocks.left_behind(survey):
        yield (
            f"The clock of {log.path.name} went back by about {duration(log.repeated)}, and is still that far behind "
            f"that of the {'readings' if log.is_wind else 'wind'}. Correct the times, or the leaks will be misplaced."
        )
