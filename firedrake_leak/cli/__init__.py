"""The ``firedrake-leak`` command. Slow imports wait until they are needed, so that ``--help`` is instant."""

import contextlib
import io
import os
import signal
import sys
import traceback
from collections.abc import Sequence

from .arguments import PROGRAM, parse
from .common import Outcome
from .ranks import Ranks

THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
EXPECTED_ERRORS = (ValueError, OSError, ImportError, RuntimeError, MemoryError)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status.

    That is 1 for an error, 2 for wrong usage, 3 for an alert, 4 for a site that is not watched, and 130 for Ctrl-C.
    """
    _prepare_process()
    ranks = Ranks()
    try:
        with ranks.one_voice():
            arguments = parse(argv)
        from . import commands

        answer = getattr(commands, arguments.command)(arguments, ranks)
        outcome = answer if isinstance(answer, Outcome) else Outcome(answer)
        if ranks.is_root:
            _show(outcome.text)
            if outcome.error:
                print(_describe(outcome.error), file=sys.stderr, flush=True)
    except KeyboardInterrupt:
        return ranks.fail(f"{PROGRAM}: interrupted", 128 + signal.SIGINT)
    except Exception as error:
        return ranks.fail(_describe(error), 1)
    return outcome.status


def _prepare_process() -> None:
    # Matrices here are small, and MPI does the parallel work: threads only compete. BLAS reads this on import.
    if not any(name in os.environ for name in THREAD_SETTINGS):
        os.environ["OMP_NUM_THREADS"] = "1"
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a name that the terminal cannot show is no reason to fail


def _show(text: str) -> None:
    with contextlib.suppress(BrokenPipeError):  # the reader, such as `head`, has seen enough
        print(text.replace("\N{NO-BREAK SPACE}", " "), flush=True)
        return
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python's last flush fails in the same way


def _describe(error: Exception) -> str:
    """One line for a fault in the input or the machine; the traceback for a fault of ours, or under PYTHONDEVMODE=1."""
    if sys.flags.dev_mode or not isinstance(error, EXPECTED_ERRORS):
        return "".join(traceback.format_exception(error)).rstrip()
    cause = "out of memory" if isinstance(error, MemoryError) else str(error)
    if isinstance(error, OSError) and error.filename:
        cause = f"{error.filename}: {error.strerror}"
    if isinstance(error, ModuleNotFoundError) and error.name in ("firedrake", "pyadjoint", "petsc4py", "mpi4py", "ufl"):
        cause = "this needs Firedrake; activate its environment, or see https://www.firedrakeproject.org/install.html"
    return f"{PROGRAM}: error: {' '.join(cause.split())}"
