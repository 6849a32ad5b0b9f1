"""Bringing a history onto the logs' clock, after a setting such as ``timezone`` or ``clock_offset`` has changed it."""

import math
import statistics
from collections.abc import Callable
from dataclasses import fields, is_dataclass, replace
from datetime import datetime
from typing import Any

import numpy as np

from ..survey.operation import site_zone
from ..survey.records import FieldSurvey
from .changes import LOOSE
from .logs import Reading
from .store import History

Conversion = Callable[[float], float]
MOST = 0.75  # the share of each logger's files that must have moved alike, to take the same of those that are gone


def conversion(history: History, reading: Reading, survey: FieldSurvey) -> Conversion | None:
    """What turns a time of the history into one of the survey. None if they are on one clock.

    The first rows of logs that were there before show how the times have moved. With no such log, they are taken to
    have moved only if the zone has become known, or has ceased to be.
    """
    old_zone, new_zone = site_zone(history.timezone), site_zone(survey.operation.timezone)

    def by_zone(time: float) -> float:
        return datetime.fromtimestamp(time, old_zone).replace(tzinfo=new_zone).timestamp()

    moves: dict[int, list[tuple[float, float]]] = {}
    for name, log in reading.logs.items():
        if name in reading.intact and history.files[name].span:
            moves.setdefault(log.logger, []).append((history.files[name].earliest, log.earliest))
    if not moves:
        was_utc = history.place and history.place.utc
        return by_zone if was_utc is not None and was_utc != survey.utc and old_zone != new_zone else None

    def explains(convert: Conversion) -> bool:
        agreeing = ([abs(convert(old) - new) <= LOOSE["time"] for old, new in own] for own in moves.values())
        return all(statistics.fmean(own) > MOST for own in agreeing)

    if not reading.settings_changed or explains(lambda time: time):
        return None
    shift = statistics.median(new - old for own in moves.values() for old, new in own)
    return next(filter(explains, [by_zone, lambda time: time + shift]), None)


def retimed(history: History, convert: Conversion) -> History:
    """The history with its times converted. What it has published stays, so that the changes are recorded."""

    def times(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: times(each) for key, each in value.items()}
        if isinstance(value, tuple):
            return tuple(map(times, value))
        return convert(value) if value is not None and math.isfinite(value) else value

    def records(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: records(each) for key, each in value.items()}
        if isinstance(value, tuple):
            return tuple(map(records, value))
        if not is_dataclass(value) or isinstance(value, type):
            return value
        stored = (each for each in fields(value) if each.init and each.metadata.get("saved", True))
        how = {each.name: times if each.metadata.get("times") else records for each in stored}
        return replace(value, **{name: change(getattr(value, name)) for name, change in how.items()})

    old, fit, register = history.fingerprint, history.fit, history.register
    events = tuple(replace(each, start=convert(each.start), end=convert(each.end)) for each in register.events)
    return replace(
        records(replace(history, fit=None)),
        watched=times(history.watched),
        fit=fit and replace(fit, times=np.array([convert(time) for time in fit.times.tolist()])),
        register=replace(register, events=events),
        fingerprint=replace(old, settled=convert(old.settled), days={}, logged=times(old.logged), gone=times(old.gone)),
        files={
            name: entry._replace(earliest=convert(entry.earliest), latest=convert(entry.latest))
            if entry.span
            else entry
            for name, entry in history.files.items()
        },
    )
