"""Progress on standard error: a bar on a terminal, and a line for each stage in a log."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING

from tqdm import tqdm

if TYPE_CHECKING:
    from ..running import Progress

WITH_TOTAL = "{desc} {percentage:3.0f}%|{bar}| {n}/{total} [{elapsed}]"
COUNTING = "{desc} (step {n}) [{elapsed}]"
WAITING = "{desc} [{elapsed}]"
QUIET_TIME = 30.0  # s after which a log is told that a stage still runs


@contextmanager
def showing_progress(first_stage: str, *, visible: bool) -> Iterator[Progress]:
    """Give a callback for (stage, done, total)."""
    if not visible:
        yield lambda stage, done, total: None
    elif sys.stderr.isatty():
        with tqdm(desc=first_stage, bar_format=WAITING, leave=False, dynamic_ncols=True, miniters=0) as bar:
            yield partial(_redraw, bar)
    else:
        log = partial(_log, time.monotonic(), {})
        log(first_stage, 0, None)
        yield log


def _redraw(bar: tqdm, stage: str, done: int, total: int | None) -> None:
    is_new = stage != bar.desc
    bar.desc, bar.n, bar.total = stage, done, total and max(total, done)
    bar.bar_format = WITH_TOTAL if total else COUNTING if done else WAITING
    if is_new:
        bar.refresh()
    else:
        bar.update(0)  # redraws at most ten times a second


def _log(start: float, last_shown: dict[str, float], stage: str, done: int, total: int | None) -> None:
    elapsed = time.monotonic() - start
    if stage not in last_shown or elapsed > last_shown[stage] + QUIET_TIME:
        count = f" (step {done}{f' of {total}' if total else ''})" if done and stage in last_shown else ""
        last_shown[stage] = elapsed
        print(f"[{tqdm.format_interval(elapsed)}] {stage}{count}", file=sys.stderr, flush=True)
