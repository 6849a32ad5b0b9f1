"""From a survey to a result."""

from pathlib import Path
from types import ModuleType

from mpi4py import MPI

from . import box
from .box.example import example_box
from .result import DetectionLimit, Result
from .running import METHODS, Progress
from .survey.records import BoxSurvey, FieldSurvey, Survey

__all__ = ["coverage", "example_box", "locate", "write_concentration"]


def locate(
    survey: Survey,
    *,
    method: str = "newton",
    max_iterations: int | None = None,
    progress: Progress | None = None,
    comm: MPI.Comm | None = None,
) -> Result:
    """Find a survey's leaks: how many, where, how large, and how sure that is.

    It works on a tape of its own, and leaves the caller's as it was.

    Parameters
    ----------
    survey
        From ``read_survey``.
    method
        ``"newton"``, or one of the forward-backward methods, ``"sliding"`` and ``"basic"``.
    max_iterations
        A limit on the solver's iterations. The result warns if it was reached.
    progress
        Called now and then with a description of the stage, the work done in it, and its total or ``None``.
    comm
        The ranks that share the work, all by default. Each gets the same result.
    """
    if method not in METHODS:
        raise ValueError(f"unknown method {method!r}: choose from {', '.join(METHODS)}")
    return _kind(survey).locate(survey, method=method, max_iterations=max_iterations, progress=progress, comm=comm)


def coverage(
    survey: Survey,
    *,
    noise: float | None = None,
    hours: float | None = None,
    averaging: float | None = None,
    progress: Progress | None = None,
    comm: MPI.Comm | None = None,
) -> DetectionLimit:
    """Map the smallest leak that a survey's beams would detect in its wind. It needs no readings.

    Parameters
    ----------
    noise
        The standard deviation of the readings, in their own unit.
    hours
        In the field: how long the leak is measured. By default, through the whole wind record.
    averaging
        In the field: the seconds over which ``noise`` is stated. By default one averaging period, which is one to five
        minutes, or one wind record if that is longer.
    progress, comm
        As for `locate`.
    """
    for name, value in {"noise": noise, "hours": hours, "averaging": averaging}.items():
        if value is not None and not 0 < value < float("inf"):
            raise ValueError(f"{name} must be a positive number, not {value}")
    if isinstance(survey, BoxSurvey) and (hours or averaging):
        raise ValueError("hours and averaging are for field surveys; a box survey has its own times and units")
    times = {"hours": hours, "averaging": averaging} if isinstance(survey, FieldSurvey) else {}
    return _kind(survey).coverage(survey, noise=noise, progress=progress, comm=comm, **times)


def write_concentration(survey: Survey, result: Result, path: Path, comm: MPI.Comm | None = None) -> None:
    """Write the concentration that a result's leaks give, as a ``.pvd`` file for ParaView."""
    _kind(survey).write_concentration(survey, result, path, comm=comm)


def _kind(survey: Survey) -> ModuleType:
    if isinstance(survey, FieldSurvey):
        from .field import inversion as field

        return field
    if isinstance(survey, BoxSurvey):
        return box
    raise TypeError(f"expected a survey from read_survey, not {type(survey).__name__}")
