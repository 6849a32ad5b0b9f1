"""The command ``monitor``: its run, its text and its alerts."""

from argparse import Namespace
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from .. import monitoring
from ..monitoring.folder import Folder
from ..report import events, numbers, oversight, sources, wording
from ..result import Event, Monitoring, Result, Site, is_quantified
from . import answer
from .arguments import ALERT, NOT_WATCHED
from .common import LOADING, Outcome, load_inversion
from .overview import paragraph, section
from .progress import showing_progress
from .ranks import Ranks

MOST_ROWS = 10  # of a table


def run(arguments: Namespace, ranks: Ranks) -> Outcome:
    """Bring the report of a growing record up to date. What is found is told even if nothing can be written."""
    with Folder(arguments.out) as folder:
        start = ranks.on_root(lambda: monitoring.begin(folder, arguments.survey))
        if arguments.alert is None:  # the report is then all that the run is for
            ranks.on_root(folder.hold)
        else:
            ranks.on_root(folder.hold_if_possible)
        with showing_progress(LOADING, visible=ranks.is_root) as progress:
            load_inversion()
            from mpi4py import MPI

            result, history, memory = monitoring.update(folder, start, arguments.max_age, progress, MPI.COMM_WORLD)
            progress("Writing the report", 0, None)
            written, error = list[Path](), None
            try:
                written = ranks.on_root(lambda: folder.publish(result, history, memory))
            except (ValueError, OSError) as failure:
                error = failure
    alerts, lapses = [], []
    if arguments.alert is not None:
        alerts, lapses = list(alerts_of(result, arguments.alert)), list(lapses_of(result, arguments.alert))
    lines = [*(f"ALERT: {text}" for text in alerts), *(f"NOT WATCHED: {text}" for text in lapses)]
    text = "\n\n".join(filter(None, [describe_events(result, written), "\n".join(lines)]))
    return Outcome(text, ALERT if alerts else 1 if error else NOT_WATCHED if lapses else 0, error)


def alerts_of(result: Result, threshold: float) -> Iterator[str]:
    """A sentence for each reason to send someone to the site, for an alert level in kg/h."""
    record, level = events.record_of(result), f"{threshold:g} kg/h"
    for leak, event in result.flowing():
        if event.counted_rate > threshold:
            yield f"leak {leak.id} is above {level} and has not been seen to stop (event {event.id})."
    exceeding = {source.name for source in events.exceeding(result)}
    for source, event in events.sources_flowing(result):
        if event.counted_rate > threshold and source.name in exceeding:
            yield f"{source.name} is above {level}, and above the {source.expected_rate:g} kg/h expected of it."
        elif event.counted_rate > threshold and source.expected_rate is None:
            yield f"{source.name} is above {level}, and no rate is expected of it."
    if record.past_range:
        yield f"{', '.join(record.past_range)} read past the top of the range, so any rate may be far too low."
    elif result.verdict == "unexplained gas" or record.unexplained_gas:
        reason = record.unexplained_gas or result.verdict_reason
        yield f"gas is seen that no leak or known source explains. {reason}".strip()


def lapses_of(result: Result, threshold: float) -> Iterator[str]:
    """A sentence for each reason why a leak above the alert level could go unnoticed now."""
    yield from events.record_of(result).not_watching
    for leak, event in result.flowing():
        low, high = event.rate_interval or (event.rate, event.rate)
        if not is_quantified((low, high)) and low <= threshold < high:
            yield f"The rate of leak {leak.id} is not quantified, so it cannot be compared with {threshold:g} kg/h."


def describe_events(result: Result, written: Sequence[Path]) -> str:
    """The text of ``monitor``."""
    site, record, rows = result.site, events.record_of(result), events.in_order(result)
    lines = [*answer.failed_checks(result), paragraph(f"{site.name}: {events.now(result)}."), ""]
    answers = events.summary(result)
    lines += [paragraph(text, f"  {question:<{2 + max(map(len, answers))}}") for question, text in answers.items()]
    leaks = dict(list(wording.numbered(result).items())[:MOST_ROWS])
    lines += answer.table(
        [{"leak": str(n)} | answer.place(site, leak) | {"mass (kg)": events.mass_of(leak)} for n, leak in leaks.items()]
    )
    if len(result.leaks) > MOST_ROWS:
        lines.append(f"  These are the {MOST_ROWS} of {len(result.leaks)} leaks that gave off most.")
    lines += answer.equipment(site, leaks) + answer.table(sources.rows(result))
    lines += answer.table([_event_cells(site, record, number, event) for number, _, event in rows[-MOST_ROWS:]])
    if len(rows) > MOST_ROWS:
        lines.append(f"  These are the last {MOST_ROWS} of {len(rows):,} events.")
    lines += section("Stopped", (f"Leak {x.leak}: {oversight.repair(site, x)}" for x in record.repairs[:MOST_ROWS]))
    if record.regulatory and any(each.means for each in record.regulatory.rolling):
        lines += answer.table([_in_lower_case(row) for row in oversight.rolling_rows(result, record.regulatory)])
    lines += answer.remarks(replace(result, warnings=events.other_warnings(result)))
    return "\n".join([*lines, "", answer.files(written) if written else "The report is not up to date."])


def _in_lower_case(row: dict[str, str]) -> dict[str, str]:
    return {heading.lower(): cell for heading, cell in row.items()}


def _event_cells(site: Site, record: Monitoring, leak: int, event: Event) -> dict[str, str]:
    end, doubt = events.end_of(site, record, event)
    return {
        "event": str(event.id or ""),
        "leak": str(leak),
        "start": ("" if event.start_seen else "by ") + events.start_of(site, record, event)[0],
        "end": ("after " if doubt and not event.end_seen else "") + end,
        **answer.rate(site, event),
        "mass (kg)": numbers.rate(event.mass, events.mass_interval(event)),
    }
