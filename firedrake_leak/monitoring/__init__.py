"""Monitoring as the readings come in: what is kept from one run to the next, round the inversion of `field`."""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..files import PathLike, check_writable, refuse_overwriting
from ..result import Fit, Result
from ..result.records import DAY, HOUR
from ..roll_call import on_root
from ..survey.records import FieldSurvey, Survey
from . import state
from .changes import Fingerprint
from .ids import Register

if TYPE_CHECKING:
    from ..running import Progress

REDONE = 3 * HOUR  # the inversion redoes this much of the record's end, so rows there are free to change
RECENT = 7 * DAY
MOST_TIMES, MOST_VALUES = 2000, 50_000  # in a result's fit: of the recent days, and again of all before them


def monitor(
    survey: Survey, out: PathLike | None = None, *, progress: Progress | None = None, comm: Any = None
) -> Result:
    """Find leaks that start and stop: each one's place and events, and the mass that escaped from the site.

    Parameters
    ----------
    survey
        A field survey, from ``read_survey``.
    out
        A folder for the report and for what this run has learnt. Given the same folder and a record that has grown, a
        later run does only the new work, and leaks and events keep their ids. Without it, nothing is read or written.
    progress, comm
        As in `locate`. One rank alone touches the folder.
    """
    record, folder = check_monitoring(survey), None if out is None else Path(out)
    from mpi4py import MPI

    comm, progress = MPI.COMM_WORLD if comm is None else comm, progress or (lambda stage, done, total: None)
    with ExitStack() as lock:

        def recall() -> state.Recalled:
            if folder is None:
                return state.Recalled(Register())
            check_folder(folder, record)
            lock.enter_context(state.locked(folder))
            return state.recall(folder, record)

        register, memory, afresh = on_root(comm, recall)
        if afresh:
            progress(afresh, 0, None)

        def keep(memory: state.Memory) -> None:
            if folder is not None:
                settled = min(table["time"].iloc[-1] for table in (record.readings, record.wind)) - REDONE
                on_root(comm, lambda: state.save(folder, Fingerprint.of(record, float(settled)), register, memory))

        found, memory = _follow(record, memory, keep=keep, progress=progress, comm=comm)
        leaks, register = register.identify(found.leaks, found.site)
        notes = (f"{afresh}.", *found.notes) if afresh else found.notes
        result = replace(found, leaks=leaks, notes=notes, fit=found.fit and _thinned(found.fit))
        if folder is not None:
            from ..report import write_report

            progress("Writing the report", 0, None)
            keep(memory)  # the state goes first, so that no report ever shows an id that could be given out again
            on_root(comm, lambda: write_report(result, folder))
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


def check_folder(folder: Path, survey: Survey) -> None:
    """Refuse a folder that cannot be written in, or in which one of the survey's files would be replaced."""
    from ..report import MONITOR_FILES, REPORT_FILES

    check_writable(folder)
    refuse_overwriting([folder / name for name in (*REPORT_FILES, *MONITOR_FILES, state.FILE_NAME)], survey.files)


def _follow(survey: FieldSurvey, memory: state.Memory | None, **options: Any) -> tuple[Result, state.Memory]:
    from ..field.monitoring.inversion import follow  # only this needs Firedrake

    return follow(survey, memory, **options)


def _thinned(fit: Fit) -> Fit:
    """A long fit as means, so that a year's result is no larger than a fortnight's."""
    most = max(2, min(MOST_TIMES, MOST_VALUES // fit.measured.shape[1]))
    if len(fit.times) <= most:
        return fit
    first, last = fit.times[[0, -1]]
    recent = max(first, last - RECENT)
    return fit.averaged(np.unique([np.linspace(first, recent, most + 1), np.linspace(recent, last, most + 1)]))
