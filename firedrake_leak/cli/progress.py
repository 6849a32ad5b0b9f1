"""The progress bar."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

Progress = Callable[[str, int, int | None], None]
WITH_TOTAL = "{desc} {percentage:3.0f}%|{bar}| {n}/{total} [{elapsed}]"
COUNTING = "{desc}: {n} [{elapsed}]"
WAITING = "{desc} [{elapsed}]"


@contextmanager
def progress_bar(first_stage: str, *, visible: bool) -> Iterator[Progress]:
    """Give a callback for (stage, done, total). Its line is shown only on a terminal, and is erased at the end."""
    hidden = None if visible else True  # None leaves it to tqdm, which asks whether standard error is a terminal
    with tqdm(desc=first_stage, bar_format=WAITING, disable=hidden, leave=False, dynamic_ncols=True, miniters=0) as bar:

        def show(stage: str, done: int, total: int | None) -> None:
            if bar.disable:
                return
            stage = stage[:1].upper() + stage[1:]
            is_new = stage != bar.desc
            bar.desc, bar.n, bar.total = stage, done, total and max(total, done)
            bar.bar_format = WITH_TOTAL if total else COUNTING if done else WAITING
            if is_new:
                bar.refresh()
            else:
                bar.update(0)  # redraws at most ten times a second

        yield show
