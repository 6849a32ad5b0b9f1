"""What the commands share."""

import gc
import sys
from types import ModuleType
from typing import NamedTuple

from ..signal_handlers import handlers_kept

LOADING = "Loading Firedrake"


class Outcome(NamedTuple):
    """A command's text, where it has an exit status of its own; and any error that did not keep it from answering."""

    text: str
    status: int = 0
    error: Exception | None = None


def load_inversion() -> ModuleType:
    """Import Firedrake with our arguments hidden, as PETSc would take them for its own. PETSC_OPTIONS still applies."""
    arguments, sys.argv = sys.argv, sys.argv[:1]
    try:
        with handlers_kept():  # or PETSc would abort a run under nohup when the terminal closes
            import firedrake  # noqa: F401

        from .. import inversion
    finally:
        sys.argv = arguments
    if not gc.get_freeze_count():
        gc.freeze()  # the imports are never freed, and one search of them for garbage takes a tenth of a small survey
    return inversion
