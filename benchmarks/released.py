"""Run one job on the released code and on today's, for a ratio within one run.

A job is a function of a benchmark that takes and returns what JSON holds. Its module must import under both, so it
keeps to the names that were released, or imports others within the functions that need them.
"""

import io
import subprocess
import tarfile
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

from .measuring import ROOT, in_new_process

COMMIT = "bcc45b2"


class Unavailable(Exception):
    """The released code is not at hand. A benchmark skips the comparison, and prints this as the reason."""


def on_today(job: Callable[..., dict], *arguments: object, warm_up: bool = False) -> dict:
    """The job's figures on today's code, as `in_new_process` gives them: with ``seconds`` and ``megabytes``.

    To ``warm_up`` is to run it once beforehand, which leaves its compiled kernels on disk.
    """
    return _run(job, arguments, ROOT, warm_up)


def on_released(job: Callable[..., dict], *arguments: object, warm_up: bool = False) -> dict:
    """The same figures, with the package as it was at `COMMIT`. Raises `Unavailable` if git cannot give that."""
    with TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(_archive())) as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)  # Python has filters from 3.11.4 on
        archive.extractall(folder)
        Path(folder, __package__).symlink_to(ROOT / __package__)
        return _run(job, arguments, Path(folder), warm_up)


def _run(job: Callable[..., dict], arguments: tuple, root: Path, warm_up: bool) -> dict:
    if warm_up:
        in_new_process(job, *arguments, root=root)
    return in_new_process(job, *arguments, root=root)


def _archive() -> bytes:
    try:
        git = subprocess.run(["git", "archive", COMMIT, "firedrake_leak"], cwd=ROOT, capture_output=True, check=False)
    except FileNotFoundError:
        raise Unavailable(f"git is not installed, so commit {COMMIT} cannot be read") from None
    if git.returncode:
        raise Unavailable(f"this copy lacks commit {COMMIT}, as a shallow clone does: {git.stderr.decode().strip()}")
    return git.stdout
