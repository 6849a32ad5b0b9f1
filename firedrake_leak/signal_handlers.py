"""Leaving the process's signal handlers as we found them."""

import ctypes
import signal
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

SIGACTION_BYTES = 512  # more than C's `struct sigaction` takes on any system


@contextmanager
def handlers_kept(numbers: Iterable[int] = tuple(signal.Signals)) -> Iterator[None]:
    """Put back the handlers of these signals after the block, whoever has changed them.

    Importing Firedrake starts PETSc, which takes over SIGHUP, SIGPIPE and others, and aborts the process on them. That
    would end a run under ``nohup``, or a service that handles those signals itself. Python's ``signal`` module sees
    only the handlers that it has set, so this asks the C library.
    """
    sigaction = ctypes.CDLL(None).sigaction
    saved = {int(number): ctypes.create_string_buffer(SIGACTION_BYTES) for number in numbers}
    saved = {number: action for number, action in saved.items() if sigaction(number, None, action) == 0}
    try:
        yield
    finally:
        for number, action in saved.items():
            sigaction(number, action, None)  # SIGKILL and SIGSTOP refuse, but nobody can have changed those
