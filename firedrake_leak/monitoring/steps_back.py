"""Following loggers whose clocks have gone back, from run to run."""

from dataclasses import replace

from .. import spans
from ..health import clocks
from ..history.changes import ANY_BEAM
from ..history.logs import Reading
from ..history.store import History, StepBack
from ..result.records import HOUR
from ..spans import Spans
from ..survey.log_files import LogFile

LOOK_AHEAD = HOUR + clocks.JUMP  # the time between runs, and the last of a step back, which is too small to notice


def steps_back(history: History, reading: Reading, end: float, strays: Spans) -> tuple[StepBack, ...]:
    """The history's steps back whose files have not been corrected, and those that the changed logs show.

    ``end`` is that of the record. A logger that has written nothing since the last run is judged as it was then.
    """
    steps = [step for step in history.steps_back if _stands(step.file, history, reading)]
    digests, known = {entry.digest for entry in history.files.values()}, history.fingerprint.logged.get(ANY_BEAM, ())
    changed = {
        log.path: name
        for name, log in reading.logs.items()
        if reading.settings_changed or name not in reading.files or reading.files[name].digest not in digests
    }
    for logger in {log.logger for log in reading.logs.values() if log.path in changed}:
        logs = [log for log in reading.logs.values() if log.logger == logger]
        steps = [replace(step, last_row=None) if step.logger == logger else step for step in steps]
        if log := clocks.gone_back(logs, changed, end, strays, known):
            twice = spans.minus(_written_twice(log, logs, end), written_twice(tuple(steps)))
            steps.append(StepBack(logger, changed[log.path], log.last_row, twice))
    return tuple(step for step in steps if step.last_row is not None or step.twice)


def written_twice(steps: tuple[StepBack, ...]) -> Spans:
    """The times for which a logger has written a second set of rows."""
    return spans.union(*(step.twice for step in steps))


def _written_twice(log: LogFile, logs: list[LogFile], end: float) -> Spans:
    """From where the clock went back to, until where it will be by the next run if it goes on."""
    first = log.latest - log.disorder if log.disorder > clocks.JUMP else log.earliest
    repeats = log.gone_back and any(each.earliest < log.last_row for each in logs)
    return ((first, min(end, log.last_row + LOOK_AHEAD)),) if repeats else ()


def _stands(name: str, history: History, reading: Reading) -> bool:
    """Whether a log has at most grown, and is read on the same clock."""
    return name in reading.intact and reading.files[name].earliest == history.files[name].earliest
