"""Choosing how many sensors a site needs, and where. Firedrake is loaded only once a request has been checked."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ..files import PathLike
from ..report.plan import check_folder, write_plan
from ..result.plan import USUAL_AVERAGING, USUAL_HOURS, Plan, Request
from ..roll_call import on_root
from ..survey.records import FieldSurvey
from .request import checked_candidates, place_of

if TYPE_CHECKING:
    from mpi4py import MPI

    from ..running import Progress


def plan(
    survey: FieldSurvey,
    out: PathLike | None = None,
    *,
    rate: float,
    noise: float,
    sensors: int | None = None,
    target: float | None = None,
    objective: str = "detection",
    hours: float = USUAL_HOURS,
    averaging: float = USUAL_AVERAGING,
    drift: float | None = None,
    laser: tuple[float, float, float] | None = None,
    progress: Progress | None = None,
    comm: MPI.Comm | None = None,
) -> Plan:
    """Choose where to put sensors, so that `monitor` finds the leaks that matter. It needs no readings.

    Parameters
    ----------
    survey
        A field survey with a wind record that is typical of the site. Its beams stay, and sensors are added from its
        ``candidates``, or else from points round the edge of its search area.
    out
        A folder in which to write ``beams.csv``, ``report.html`` and ``plan.json``.
    rate
        The size of the leak that matters, in kg/h.
    noise, averaging
        The standard deviation in ppm of a sensor's mean over so many seconds.
    drift
        The standard deviation in ppm of a sensor's zero, as it wanders over a few hours. By default it is as large as
        the noise of one averaging period.
    sensors
        How many to add. With 0, the survey's own layout is assessed.
    target
        In place of ``sensors``: the share of leaks to detect, such as 0.9; or, if the objective is ``"place"``, the
        radius in metres. The plan then has the fewest sensors that were found to reach it.
    objective
        ``"detection"`` for the greatest share of leaks detected in time, or ``"place"`` for the least error in place.
    hours
        The time allowed from a leak's start.
    laser
        A position (x, y, height) in the maps' metres. The default candidates are then mirrors for a laser there.
    progress, comm
        As for `locate`.

    Returns
    -------
    The plan. Its ``survey`` has the layout, ``added`` names the new sensors, and ``expected`` has the ``share`` that is
    detected in time, the median ``hours`` and the mean ``radius``. ``curve`` has those for each number of sensors.

    Raises
    ------
    ValueError
        If the request or the survey does not allow a plan, or if no layout reaches the target.
    """
    request = Request(
        rate=rate,
        noise=noise,
        sensors=sensors,
        target=target,
        objective=objective,
        hours=hours,
        averaging=averaging,
        drift=drift,
        laser=laser,
    )
    candidates = checked_candidates(survey, request)
    from mpi4py import MPI

    from .design import design

    comm = comm or MPI.COMM_WORLD
    if out is not None:
        on_root(comm, lambda: check_folder(out, survey))
    try:
        result = design(survey, candidates, request, progress, comm)
    except ValueError as error:
        raise ValueError(f"{place_of(survey)}: {error}") from error
    if out is not None:
        on_root(comm, lambda: write_plan(result, out))
    return result
