"""Running pyELQ on a field survey, in a Python environment of its own."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from .measuring import CASES

VERSION = "1.2.7"
SCRIPT = CASES.parent / "peer_pyelq.py"  # pyELQ's basic example, adapted to our files; it is kept with the cases


def pyelq(case: Path) -> dict:
    """The ``leaks`` that pyELQ finds in the survey in this folder, and the ``cpu_seconds`` that it takes."""
    if not SCRIPT.exists():
        raise FileNotFoundError(f"the script that runs pyELQ is not at {SCRIPT}")
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "result.json")
        subprocess.run([_python(), "-I", SCRIPT, case, output], check=True, capture_output=True, env=os.environ)
        result = json.loads(output.read_text())
    return {"leaks": result["leaks"], "cpu_seconds": result["cpu_s"]}


def _python() -> Path:
    """The Python that has pyELQ, which is installed on first use."""
    usual = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache"), "firedrake-leak")
    folder = Path(os.environ.get("FIREDRAKE_LEAK_CACHE", usual), f"pyelq-{VERSION}")
    python, mark = folder / "bin" / "python", folder / "installed"
    if not mark.exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([python, "-I", "-m", "pip", "install", "--quiet", f"pyelq=={VERSION}"], check=True)
        mark.touch()
    return python
