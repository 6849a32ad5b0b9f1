"""Box surveys: transient gas in a rectangle, as in Dang and Valkonen's experiments."""

from pathlib import Path

import numpy as np
from firedrake import VTKFile
from mpi4py import MPI
from pyadjoint import stop_annotating

from ..optimisation.newton.selection import MODEL_ERRORS
from ..result import DetectionLimit, Fit, Parameter, Result
from ..running import Progress, unfinished
from ..survey.records import BoxSurvey
from . import search
from .faint import add_faint_leaks
from .model import BoxModel, Estimate, box_model
from .uncertainty import Posterior, detection_limit, laplace_approximation

POOR_FIT = 3.0  # residuals this many times the noise are the model's fault
NOTICEABLE = 0.02  # if they are also this share of the readings
ROUGH_MESH = 0.01  # the mesh's error, as a share of the readings, that deserves a warning
MOST_REFINED = 40_000  # vertices; past this, the mesh's error is too small to be worth a mesh twice as fine
SURPRISE = 4.0  # standard deviations between the fitted and the measured air that deserve a warning
FRAMES = 50  # the most times written for ParaView


@stop_annotating()
def locate(
    survey: BoxSurvey, *, method: str, max_iterations: int | None, progress: Progress | None, comm: MPI.Comm | None
) -> Result:
    """See `inversion.locate`."""
    fine, coarse = (box_model(survey, nodes, comm) for nodes in (survey.nodes, search.coarser(survey.nodes)))
    if method == "newton":
        found = search.newton(fine, coarse, max_iterations, progress)
    else:
        found = search.forward_backward(method, fine, coarse, max_iterations, progress)

    if progress:
        progress("Working out how sure", 0, None)
    nx, ny = survey.nodes
    other = coarse if nx * ny > MOST_REFINED else box_model(survey, (2 * nx - 1, 2 * ny - 1), comm)
    posterior = laplace_approximation(fine, other, found, correct=method == "newton")
    if method == "newton" and found.solver.converged:
        posterior = add_faint_leaks(fine, other, posterior, progress)
    floor = MODEL_ERRORS[0] * float(np.linalg.norm(posterior.modelled[np.isfinite(survey.readings)]))
    iterations = found.earlier_iterations + found.solver.history[-1].iteration
    settings = {"method": method, "iterations": iterations, "stopped on": found.solver.reason}
    settings |= {"mesh nodes": [nx, ny], "time steps": len(fine.steps)} | (
        {"alpha": found.alpha} if found.alpha else {}
    )
    diffusivity, *wind = posterior.estimate.air.tolist()
    return Result.of(
        survey,
        leaks=posterior.leaks,
        total_rate_interval=posterior.total,
        diffusivity=diffusivity,
        wind=tuple(wind),
        parameters=posterior.air | {"noise of a reading": Parameter(posterior.noise)},
        fit=Fit(survey.times, survey.readings, posterior.modelled),
        detection_limit=detection_limit(coarse, posterior.estimate, posterior.noise, floor)
        if posterior.noise
        else None,
        warnings=(*unfinished(found.solver), *_warnings(fine, posterior)),
        settings=settings,
    )


@stop_annotating()
def coverage(
    survey: BoxSurvey, *, noise: float | None, progress: Progress | None, comm: MPI.Comm | None
) -> DetectionLimit:
    """See `inversion.coverage`. By default the noise is that of the readings."""
    if noise is None and not np.nan_to_num(survey.readings).any():
        raise ValueError("a box survey with no readings, or only zeros, has no noise level of its own: give one")
    model = box_model(survey, search.coarser(survey.nodes), comm)
    return detection_limit(model, Estimate.measured(survey), noise or search.difference_noise(survey.readings))


@stop_annotating()
def write_concentration(survey: BoxSurvey, result: Result, path: Path, comm: MPI.Comm | None) -> None:
    """See `inversion.write_concentration`."""
    model = BoxModel(survey, survey.nodes, comm)
    leaks = np.reshape([(leak.x, leak.y, leak.rate) for leak in result.leaks], (-1, 3))
    estimate = Estimate(leaks[:, :2], leaks[:, 2], np.r_[result.diffusivity, result.wind])
    times = model.times[:: -(-len(model.times) // FRAMES)]
    file = VTKFile(str(path), comm=model.space.comm)
    for time, state in zip(times, model.equation(estimate).states(model.measure(estimate), times), strict=True):
        file.write(state, time=survey.start + time)


def _warnings(model: BoxModel, posterior: Posterior) -> list[str]:
    survey, estimate, noise, warnings = model.survey, posterior.estimate, posterior.noise, []
    size = np.sqrt(np.nanmean(survey.readings**2))
    if size == 0:
        return ["Every reading is exactly zero, so nothing is known of their noise or of what could have been missed."]
    if (share := posterior.mesh_error / np.sqrt(np.nansum(survey.readings**2))) > ROUGH_MESH:
        warnings.append(
            f"The mesh's own error is about {share:.0%} of the readings, which can hide a leak or invent one."
            " Use more nodes."
        )
    if noise > max(POOR_FIT * search.difference_noise(survey.readings), NOTICEABLE * size):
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
