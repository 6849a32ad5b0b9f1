"""Why rows that a history was worked out from are no longer in the logs.

Rows that are *gone* went with their file, as when old logs are rotated away, and the history of their time stands.
Any other row that is missing has been *withdrawn*, and what was found from it is withdrawn too.
"""

import math
from dataclasses import replace

from .. import spans
from ..arrays import Range
from ..result.records import DAY, HOUR
from ..spans import Spans
from ..survey.records import FieldSurvey
from .changes import ANY_BEAM, HOLE, Fingerprint, logged_times
from .logs import Index, Reading
from .store import History

COPIED_TOGETHER = HOUR / 2  # files that were modified within this time may have been written in any order


def reconciled(history: History, reading: Reading, survey: FieldSurvey, record: Range, limit: float) -> History:
    """The history with a note of the rows that are gone, and less what has been withdrawn at either end of it.

    ``survey`` is that of the ``reading`` less its strays, ``record`` is its span. No stamp after ``limit`` is right.
    """
    old, logged = history.fingerprint, logged_times(survey)
    gone = _gone(old, logged, _lost(history.files, reading), reading, survey)
    history = replace(history, fingerprint=replace(old, gone=gone))
    if history.span is None:
        return history
    before = old.logged.get(ANY_BEAM, ())
    withdrawn = _misdated_start(history.files, old, gone, logged[ANY_BEAM])
    if reading.settings_changed:  # otherwise the logs have only been cut short
        beyond = spans.minus(spans.common(before, reading.complete), [record, *gone])
        withdrawn = spans.union(withdrawn, (each for each in beyond if each[1] - each[0] > survey.reading_interval))
    left, (start, end) = spans.union(spans.minus(before, withdrawn), [record]), history.span
    if withdrawn:
        start = left[0][0] if withdrawn[0][0] <= before[0][0] else start
        end = left[-1][1] if withdrawn[-1][1] >= before[-1][1] else end
    if record[1] <= limit < end:  # the logs bear out the computer's clock, so the history's end is in the future
        end = spans.common(left, [(-math.inf, limit)])[-1][1]
    if _has_lost_isolated_end(before, (record[1], end), reading, survey) and spans.common(before, [record]):
        end = record[1]
    return history.without(spans.union(withdrawn, spans.minus([history.span], [(start, end)])))


def _lost(known: Index, reading: Reading) -> Spans | None:
    """The times of the logs that have vanished, been set aside or lost their first rows. None if that is unknown."""
    had = {name: entry for name, entry in known.items() if entry.span}
    if not had or not reading.logs or not reading.logs.keys() <= reading.files.keys():
        return None
    lost = []
    for name, old in had.items():
        if log := reading.logs.get(name):
            # Rotation trims a logger's oldest file, or one that goes on growing. In any other, rows were deleted.
            if name not in reading.intact and log.earliest > old.earliest:
                older = (each for each in reading.logs.values() if each.latest < old.earliest)
                if log.latest > old.latest or all(each.logger != log.logger for each in older):
                    lost.append((old.earliest, log.earliest))
        elif name not in reading.files or not reading.files[name].has_rows:
            lost.append((old.earliest, old.latest + 1))
    return spans.union(lost)


def _gone(old: Fingerprint, now: dict[str, Spans], lost: Spans | None, reading: Reading, survey: FieldSurvey) -> Spans:
    """The times whose rows are gone; and of those that were not read, the ones that have lost a file.

    If it is not known which files were ``lost``, they are the times that have lost all their readings, or that lie
    before what is left of the readings of a beam that is in service.
    """
    missing = {name: spans.minus(times, now.get(name, ())) for name, times in old.logged.items()}
    interval, unread = survey.reading_interval, tuple[Range, ...]()
    if lost is None or old.gone is None:
        gone = list(missing.get(ANY_BEAM, ()))
        for name, times in missing.items():
            start, end = survey.operation.in_service(name)
            gone += spans.common(times, [(start, min(end, now[name][0][0] if now.get(name) else math.inf))])
    else:
        margin = HOLE + max(interval, survey.wind_interval)
        lost = spans.union(old.gone, spans.widened(lost, margin, margin))
        before_all = () if reading.settings_changed else [(-math.inf, now[ANY_BEAM][0][0])]
        gone = list(spans.common(spans.union(*missing.values()), [*lost, *before_all]))
        unread = spans.minus(lost, reading.complete)
    gone = [(start, end) for start, end in gone if end - start > interval / 2]
    return spans.union(spans.common(gone, reading.complete), unread)


def _misdated_start(known: Index, old: Fingerprint, gone: Spans, now: Spans) -> Spans:
    """The history's first hours, if they lie over a day before the rest, have just gone, and were stamped wrongly.

    Rotation takes first hours away too. The sign of wrong stamps is that rows fill a hole just as these go, or that
    their file was written after files of later times.
    """
    before = old.logged.get(ANY_BEAM, ())
    stretches = spans.bridged(before, DAY)
    if len(stretches) < 2 or stretches[0][1] - stretches[0][0] > DAY:
        return ()
    first = spans.common(before, stretches[:1])
    if spans.minus(first, gone) or spans.common(first, old.gone or ()):
        return ()
    filled = spans.minus(spans.common(now, [(stretches[1][0], stretches[-1][1])]), before)
    own = [entry.modified for entry in known.values() if entry.span and entry.earliest < stretches[0][1]]
    later = [entry.modified for entry in known.values() if entry.span and entry.earliest >= stretches[0][1]]
    out_of_order = own and later and min(own) - min(later) > 1e9 * COPIED_TOGETHER
    return first if out_of_order or spans.length(filled) >= spans.length(first) / 2 else ()


def _has_lost_isolated_end(logged: Spans, beyond: Range, reading: Reading, survey: FieldSurvey) -> bool:
    """Whether the history has only a few rows in the time ``beyond`` the logs' end, and no damaged file held those."""
    length = beyond[1] - beyond[0]
    few = spans.length(spans.common(logged, [beyond])) < min(DAY, length / 2)
    set_aside = (entry for entry in reading.files.values() if entry.is_log and not entry.has_rows)
    return length > survey.operation.patience and few and all(entry.latest <= beyond[0] for entry in set_aside)
