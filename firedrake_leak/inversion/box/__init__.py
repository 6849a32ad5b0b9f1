"""Box surveys: transient gas in a rectangle, as in Dang and Valkonen's experiments."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from firedrake import VTKFile
from mpi4py import MPI
from pyadjoint import stop_annotating

from ...optimisation.selection import MODEL_ERRORS
from ...survey.records import BoxSurvey
from ...survey.result import DetectionLimit, Fit, Parameter, Result
from ..running import Progress, unfinished
from . import search
from .model import BoxModel, Estimate
from .uncertainty import detection_limit, doubt

POOR_FIT = 3.0  # residuals this many times the noise are the model's fault
NOTICEABLE = 0.02  # if they are also this share of the readings
SURPRISE = 4.0  # standard deviations between the fitted and the measured air that deserve a warning
FRAMES = 50  # the most times written for ParaView


@stop_annotating()
def locate(
    survey: BoxSurvey, *, method: str, max_iterations: int | None, progress: Progress | None, comm: MPI.Comm | None
) -> Result:
    """See `inversion.locate`."""
    fine, coarse = BoxModel(survey, survey.nodes, comm), BoxModel(survey, search.coarser(survey.nodes), comm)
    if method == "newton":
        estimate, solver, alpha = search.newton(fine, coarse, max_iterations, progress)
    else:
        estimate, solver, alpha = search.forward_backward(method, fine, coarse, max_iterations, progress)

    if progress:
        progress("Working out how sure", 0, None)
    modelled = fine.observe(estimate)
    leaks, total, air, noise = doubt(fine, coarse, estimate, modelled)
    floor = MODEL_ERRORS[0] * float(np.linalg.norm(modelled[np.isfinite(survey.readings)]))
    settings = {"method": method, "iterations": solver.history[-1].iteration, "stopped on": solver.reason}
    settings |= {"mesh nodes": list(survey.nodes), "time steps": len(fine.steps)} | ({"alpha": alpha} if alpha else {})
    return Result.of(
        survey,
        leaks=leaks,
        total_rate_interval=total,
        diffusivity=float(estimate.air[0]),
        wind=(float(estimate.air[1]), float(estimate.air[2])),
        parameters=air | {"noise of a reading": Parameter(noise)},
        fit=Fit(survey.times, survey.readings, modelled),
        detection_limit=detection_limit(coarse, estimate, noise, floor),
        warnings=(*unfinished(solver), *_warnings(fine, estimate, noise)),
        settings=settings,
    )


@stop_annotating()
def coverage(
    survey: BoxSurvey, *, noise: float | None, progress: Progress | None, comm: MPI.Comm | None
) -> DetectionLimit:
    """See `inversion.coverage`. By default the noise is that of the readings."""
    if noise is None and not np.isfinite(survey.readings).any():
        raise ValueError("a box survey with no readings has no noise level of its own: give one")
    model = BoxModel(survey, search.coarser(survey.nodes), comm)
    return detection_limit(model, Estimate.measured(survey), noise or search.roughness(survey.readings))


@stop_annotating()
def write_concentration(survey: BoxSurvey, result: Result, path: Path, comm: MPI.Comm | None) -> None:
    """See `inversion.write_concentration`."""
    model = BoxModel(survey, survey.nodes, comm)
    points, rates = (
        np.array([(leak.x, leak.y) for leak in result.leaks]),
        np.array([leak.rate for leak in result.leaks]),
    )
    estimate = Estimate(points, rates, np.r_[result.diffusivity, result.wind])
    times = model.times[:: -(-len(model.times) // FRAMES)]
    file = VTKFile(str(path), comm=model.space.comm)
    for time, state in zip(times, model.equation(estimate).states(model.measure(estimate), times), strict=True):
        file.write(state, time=survey.start + time)


def _warnings(model: BoxModel, estimate: Estimate, noise: float) -> list[str]:
    survey, warnings = model.survey, []
    size = np.sqrt(np.nanmean(survey.readings**2))
    if noise > max(POOR_FIT * search.roughness(survey.readings), NOTICEABLE * size):
        warnings.append(
            f"The fit leaves {noise / size:.0%} of the readings' size unexplained, far more than their noise. Check the"
            " sides in zero_on, the start time, the wind and the diffusivity, or use more nodes."
        )
    if (np.abs(estimate.air - Estimate.measured(survey).air) > SURPRISE * model.deviations).any():
        warnings.append("The fitted diffusivity or wind is much further from the measured one than its sd allows.")
    gaps = np.abs(estimate.points[:, None] - np.transpose([survey.x, survey.y]))
    if (gaps < model.cell_size / 2).any():
        warnings.append("A leak lies at a wall, where its place and rate are hard to tell apart.")
    return warnings
