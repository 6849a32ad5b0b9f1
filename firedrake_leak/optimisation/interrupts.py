"""Keeping the ranks in step when one of them is interrupted, by Ctrl-C or by an error."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from mpi4py import MPI

from ..roll_call import all_arrive
from ..signal_handlers import handlers_kept

#: How long, in seconds, a rank that has caught an error waits for the others to catch it too.
PATIENCE = 20.0


@contextmanager
def deferred_interrupts(comm: MPI.Comm) -> Iterator[Callable[[], None]]:
    """Hold Ctrl-C back, and give a collective function that raises it on all ranks if any has had one.

    Raised at once, it would leave other ranks waiting in a collective call, and inside a PETSc callback it would
    become a PETSc error. A second Ctrl-C is not held back, and a program's own handler is left alone.
    """
    pressed = False

    def note(*_: Any) -> None:
        nonlocal pressed
        pressed = True
        signal.signal(signal.SIGINT, signal.default_int_handler)

    def raise_if_pressed() -> None:
        if comm.allreduce(pressed, op=MPI.LOR):
            raise KeyboardInterrupt

    in_main_thread = threading.current_thread() is threading.main_thread()
    ours = in_main_thread and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    with ExitStack() as stack:
        if ours:
            stack.enter_context(handlers_kept([signal.SIGINT]))  # a C library may have put its own behind Python's back
            signal.signal(signal.SIGINT, note)
        try:
            yield raise_if_pressed
            raise_if_pressed()
        finally:
            if signal.getsignal(signal.SIGINT) is note:
                signal.signal(signal.SIGINT, signal.default_int_handler)
            elif not pressed:  # a callback has set a handler of its own, which stays
                stack.pop_all()


@contextmanager
def roll_call(comm: MPI.Comm) -> Iterator[Callable[[], bool]]:
    """Give a function that says whether all ranks call it at about the same time.

    An error that all ranks catch can be recovered from. If only some do, the rest are waiting in another collective
    call, so those few must raise it again: Firedrake then ends the whole job.
    """
    aside = comm.Dup()
    try:
        yield lambda: all_arrive(aside, PATIENCE)
    finally:
        aside.Free()
