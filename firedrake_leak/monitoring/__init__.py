"""One run of the monitor: from its folder and the survey to a new history and a result."""

from __future__ import annotations

import math
from dataclasses import astuple, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from .. import regulatory, spans
from ..arrays import Range
from ..files import PathLike, file_or_inside
from ..health import clocks
from ..history import changes, logs, losses, retiming, revisions, totals
from ..history.logs import Reading
from ..history.store import History
from ..result import Result
from ..result.oversight import Revision
from ..result.records import HOUR, SAME_TIME
from ..roll_call import on_root
from ..survey.records import FieldSurvey, Survey
from .analysis import Analysis, analyse
from .folder import Folder
from .state import Memory
from .steps_back import steps_back, written_twice

if TYPE_CHECKING:
    from ..running import Progress

SLACK = 300.0  # s: the inversion's averaging periods may leave so much of either end of a record unused
MOST_REVISIONS = 100  # in a result


class Start(NamedTuple):
    """What a run starts from. ``now`` is the computer's time on the survey's clock, and ``run_time`` is in UTC.

    The history is ``retimed`` if its times have been converted to a new clock of the logs.
    """

    survey: FieldSurvey
    reading: Reading
    history: History
    memory: Memory
    now: float
    run_time: str
    retimed: bool


def monitor(
    survey: Survey,
    out: PathLike | None = None,
    *,
    max_age: float | None = None,
    progress: Progress | None = None,
    comm: Any = None,
) -> Result:
    """Find leaks that start and stop: each one's place and events, and the mass that escaped from the site.

    Parameters
    ----------
    survey
        A field survey, from ``read_survey``.
    out
        A folder for the report and for the site's history. Given the same folder and a record that has grown, a later
        run does only the new work, and leaks and events keep their ids. Without it, nothing is read or written.
    max_age
        In hours. If the record ends longer ago than this, by the computer's clock, the site is not being watched.
    progress, comm
        As in `locate`. One rank alone touches the folder.
    """
    record = check_monitoring(survey)
    if max_age is not None and not 0 < max_age < math.inf:
        raise ValueError(f"max_age must be a positive number of hours, not {max_age!r}")
    from mpi4py import MPI

    comm, progress = MPI.COMM_WORLD if comm is None else comm, progress or (lambda stage, done, total: None)
    with Folder(None if out is None else Path(out)) as folder:
        start = on_root(comm, lambda: begin(folder, record))
        on_root(comm, folder.hold)
        result, history, memory = update(folder, start, max_age, progress, comm)
        if out is not None:
            progress("Writing the report", 0, None)
            on_root(comm, lambda: folder.publish(result, history, memory))
    return result


def check_monitoring(survey: Survey) -> FieldSurvey:
    """Refuse a survey that cannot be monitored."""
    if not isinstance(survey, Survey):
        raise TypeError(f"expected a survey from read_survey, not {type(survey).__name__}")
    place = survey.files[0] if survey.files else survey.name
    if not isinstance(survey, FieldSurvey):
        raise ValueError(f"{place}: this is a box survey, and only field surveys can be monitored; use `locate`")
    if survey.readings.empty:
        raise ValueError(f"{place}: `readings` is missing; without any, only `coverage` can be run")
    return survey


def begin(folder: Folder, source: FieldSurvey | Path) -> Start:
    """Read the folder; and given the path of a survey, those of its logs that this run needs."""
    folder.recall()
    known = folder.history
    if isinstance(source, Path):
        reading = _read(file_or_inside(source, "survey.toml"), known)
    else:
        reading = logs.as_read(source, known.files if source.files else {})
    survey = check_monitoring(reading.survey)
    survey = replace(survey, warnings=(*folder.warnings, *survey.warnings), notes=(*folder.notes, *survey.notes))
    run_time = datetime.now(UTC).isoformat(timespec="seconds")
    reading = reading._replace(survey=survey)
    history, convert = folder.history_for(survey), retiming.conversion(known, reading, survey)
    history = retiming.retimed(history, convert) if convert else history
    return Start(survey, reading, history, folder.memory, clocks.computer_time(survey.utc), run_time, bool(convert))


def _read(path: Path, known: History) -> Reading:
    """Read the logs that a run needs. That is all of them, if it must learn which are gone or where they now end."""
    if known.span and known.recorded and known.fingerprint.gone is not None:
        reading = logs.read_needed(path, known.files, known.fingerprint, known.span[1], known.recorded[-1][1])
        survey = check_monitoring(reading.survey)
        end = clocks.span_of(clocks.without_strays(survey, clocks.computer_time(survey.utc))[0])[1]
        if reading.complete == changes.ALWAYS or end >= known.span[1] - survey.operation.patience:
            return reading
    return logs.read_needed(path, known.files, known.fingerprint, None, None)


def update(
    folder: Folder, start: Start, max_age: float | None, progress: Progress, comm: Any
) -> tuple[Result, History, Memory]:
    """Do a run's work, on every rank. Nothing but the state is written."""
    from .status import with_status  # it brings the report's libraries, which a run that fails early does not need

    reading, (survey, strays) = start.reading, clocks.without_strays(start.survey, start.now)
    record = clocks.span_of(survey)
    old = losses.reconciled(start.history, reading, survey, record, clocks.latest_possible(start.now, survey.utc))
    if old.span:  # any time between the history's end and the logs' start is an outage
        record, strays = (min(record[0], old.span[1]), record[1]), spans.minus(strays, [old.span])
    old = replace(old, steps_back=steps_back(old, reading, record[1], strays))
    # Wind that is written twice passes for two anemometers, and the reader may leave out the one with the right times.
    twice = written_twice(old.steps_back)
    held = spans.common(twice and spans.union(twice, survey.windless), old.recorded)
    plan = changes.plan(old.fingerprint, old.span, survey, record, reading.complete, held)
    plan = plan._replace(cause=plan.cause or "the clock of the logs changed") if start.retimed else plan
    note = _note_of(plan)
    if note:
        progress(note, 0, None)
    memory = {} if plan.cause else start.memory
    analysis = analyse(old, clocks.outside(survey, held), plan, memory, folder.keep, progress=progress, comm=comm)

    span = _span(analysis.history, record, survey)
    leaks, register = analysis.history.register.identify_events(totals.leaks_of(analysis.history, span))
    history = replace(analysis.history, span=span, register=register, fingerprint=plan.fingerprint)
    result = replace(_result(analysis, history, span, survey, plan), leaks=leaks)

    assert result.monitoring is not None
    figures = regulatory.figures(history, span, survey, clocks.silence(survey, span[1], start.now, max_age))
    result = replace(result, monitoring=replace(result.monitoring, regulatory=figures))

    published, revised = revisions.revise(
        old.published, result, start.run_time, _causes(start.history, old, survey, plan)
    )
    rows = [*old.revisions, *(list(astuple(revision)) for revision in revised)]
    history = replace(
        history,
        published=published,
        revisions=rows,
        files=reading.files,
        timezone=survey.operation.timezone,
        maintenance=survey.operation.maintenance,
    )
    assert result.monitoring is not None
    monitoring = replace(
        result.monitoring,
        repairs=totals.repairs_of(history, result),
        revisions=tuple(Revision(*row) for row in rows[-MOST_REVISIONS:]),
        run_time=start.run_time,
        input_digests={name: entry.digest for name, entry in history.files.items()},
    )
    result = replace(result, monitoring=monitoring, notes=(f"{note}.", *result.notes) if note else result.notes)
    return with_status(result, survey, strays, old.steps_back, start.now, max_age), history, analysis.memory


def _causes(stored: History, kept: History, survey: FieldSurvey, plan: changes.Plan) -> revisions.Causes:
    """Why this run may revise figures. ``kept`` is the ``stored`` history, less what has been withdrawn at its ends."""
    general = plan.cause or ("the site's clock changed" if stored.timezone != survey.operation.timezone else None)
    withdrawn = spans.minus(filter(None, [stored.span]), filter(None, [kept.span]))
    before, after = stored.maintenance, survey.operation.maintenance
    maintenance = spans.union(spans.minus(before, after), spans.minus(after, before))
    return revisions.Causes(general, spans.union(plan.edited, withdrawn), plan.edit_cause, maintenance)


def _note_of(plan: changes.Plan) -> str | None:
    if plan.cause:
        return f"Analysing the record again, as {plan.cause}"
    if plan.edited:
        day = datetime.fromtimestamp(plan.edited[0][0], UTC)
        return f"Analysing again from {day:%Y-%m-%d}, as {plan.edit_cause or 'old rows changed'}"
    return None


def _span(history: History, record: Range, survey: FieldSurvey) -> Range:
    """From the first reading ever to the end of the record, less any sliver at either end that was not analysed."""
    known, slack = history.span or record, max(SLACK, survey.reading_interval, survey.wind_interval)
    start, end = min(known[0], record[0]), max(known[1], record[1])
    if history.recorded:
        first, last = history.recorded[0][0], history.recorded[-1][1]
        start, end = first if first - start <= slack else start, last if end - last <= slack else end
    return start, end


def _result(analysis: Analysis, history: History, span: Range, survey: FieldSurvey, plan: changes.Plan) -> Result:
    """The history's totals, with the verdict, the checks and the detection limit of its latest analysis."""
    latest, operation = analysis.latest, survey.operation
    record = totals.record_of(history, span, operation.timezone)
    if latest is None:
        reason = "There are no valid readings with a valid wind at the end of the record."
        latest = Result.of(replace(survey, files=()), leaks=(), verdict="cannot tell", verdict_reason=reason)
    elif own := latest.monitoring:
        record = replace(record, unexplained_gas=own.unexplained_gas, doubt=own.doubt)
        analysed = spans.common(history.recorded, spans.common(plan.replaced, [(own.start, own.end)]))
        if own.mass_interval and spans.length(history.recorded) <= SAME_TIME + spans.length(analysed):
            # One analysis covers the record, and its interval is sharper than the sum of its days'.
            record = replace(record, mass_interval=(min(own.mass_interval[0], record.mass), own.mass_interval[1]))
    assert record.mass_interval is not None
    hours = spans.length(history.recorded) / HOUR or math.inf
    return replace(
        latest,
        site=replace(latest.site, timezone=operation.timezone, out_of_service=operation.out_of_service(span[1])),
        total_rate_interval=(record.mass_interval[0] / hours, record.mass_interval[1] / hours),
        sources=totals.sources_of(history, span),
        monitoring=record,
        fit=history.fit,
        alternatives=(),
        inputs=survey.files,
    )
