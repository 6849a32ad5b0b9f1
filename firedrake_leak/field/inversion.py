"""Field surveys: steady leaks outdoors, under a recorded wind."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from firedrake import COMM_SELF, VTKFile
from mpi4py import MPI
from pyadjoint import stop_annotating

from ..result import DetectionLimit, Fit, Result
from ..running import Progress, unfinished
from ..survey.gases import GASES
from ..survey.records import FieldSurvey
from .cautions import about_answer, about_wind
from .concentration import mean_concentration
from .noise.baseline import Baseline, Drift
from .noise.likelihood import Likelihood
from .parameters import parameters_of
from .search.alternatives import alternatives
from .search.detection import detection_limit
from .search.fitting import Fitter
from .search.intervals import leaks_of, total_interval
from .search.posterior import assess
from .search.proximal import forward_backward
from .search.selection import ODDS, Search
from .site import Site
from .windows import windows_of

#: The noise of a planned survey, unless it is given: a share of the gas in clean air, and at least so many ppm.
PLANNED_NOISE, LEAST_PLANNED_NOISE = 0.01, 0.02
PLANNED_DRIFT = Drift(shared=2.0, own=1.0, offset=10.0, level=1000.0)  # times the noise


@stop_annotating()
def locate(
    survey: FieldSurvey, *, method: str, max_iterations: int | None, progress: Progress | None, comm: MPI.Comm | None
) -> Result:
    """See `inversion.locate`."""
    if survey.readings.empty:
        raise ValueError(f"{survey.name}: there are no readings; without any, only the coverage can be mapped")
    fitter = _fitter(survey, progress, comm)
    site, windows, search = fitter.site, fitter.site.windows, Search(fitter, progress)
    settings: dict[str, Any] = {"method": method, "spells fitted": len(windows.times), "spell (s)": windows.length}
    if method == "newton":
        search.run(max_iterations)
        answer, others = search.answer, search.others()
        stopped = (
            [] if search.finished else [f"The search stopped after {search.rounds} rounds: there may be more leaks."]
        )
        settings |= {"explanations compared": len(search.tried), "odds that justify a leak": ODDS}
    else:
        search.run()
        x, solver, alpha = forward_backward(method, fitter, search.answer, max_iterations, progress)
        answer, others, stopped = assess(fitter, x), [], unfinished(solver)
        settings |= {"iterations": solver.history[-1].iteration, "stopped on": solver.reason, "alpha": alpha}
    settings["turbulence"] = "assumed steady" if windows.turbulence is None else "from the anemometer"

    if progress:
        progress("Working out how sure", 0, None)
    at, leaks = fitter.evaluate(answer.x), leaks_of(site, answer, others)
    modelled = np.where(at.likelihood.present, at.background + answer.mean_factor * at.signal[0], np.nan)
    note = (
        "Where the gas of a leak that was found hides it, a second leak may need to be far larger."
        if len(answer.x)
        else ""
    )
    return Result.of(
        survey,
        leaks=leaks,
        total_rate_interval=total_interval(answer, others),
        alternatives=alternatives(site, answer, others),
        parameters=parameters_of(answer, at),
        fit=Fit(windows.times, windows.readings, modelled),
        detection_limit=detection_limit(fitter, answer, note),
        warnings=(*stopped, *about_wind(windows), *about_answer(site, leaks, answer.x.air)),
        left_out=windows.left_out,
        settings=settings,
    )


@stop_annotating()
def coverage(
    survey: FieldSurvey, *, noise: float | None, progress: Progress | None, comm: MPI.Comm | None
) -> DetectionLimit:
    """See `inversion.coverage`. The noise is that of a mean over a minute or so. No reading is used."""
    fitter = _fitter(survey, progress, comm, planned=True)
    usual = GASES[survey.gas].clean_air if survey.gas in GASES else 0.0
    noise = noise or max(PLANNED_NOISE * usual, LEAST_PLANNED_NOISE)
    guess, windows, beams = fitter.nothing.likelihood, fitter.site.windows, len(survey.beam_names)
    baseline = Baseline(guess.baseline.knots, Drift(*noise * np.array(PLANNED_DRIFT)), beams)
    likelihood = Likelihood(
        windows.readings, guess.noise._replace(floor=np.full(beams, noise), haze=noise / 2), baseline
    )
    note = f"This assumes neutral air, and a noise of {noise:.2g} ppm in a mean over {windows.length:.0f} s."
    doubt = assess(fitter, replace(fitter.nothing, likelihood=likelihood))
    return detection_limit(fitter, doubt, " ".join([note, *about_wind(windows)]))


@stop_annotating()
def write_concentration(survey: FieldSurvey, result: Result, path: Path, comm: MPI.Comm | None) -> None:
    """See `inversion.write_concentration`. It is the mean over the survey."""
    comm = comm or MPI.COMM_WORLD
    if comm.rank == 0:
        ppm = mean_concentration(Site(survey, windows_of(survey), COMM_SELF), result)
        VTKFile(str(path), comm=COMM_SELF).write(ppm)
    comm.Barrier()


def _fitter(survey: FieldSurvey, progress: Progress | None, comm: MPI.Comm | None, planned: bool = False) -> Fitter:
    if progress:
        progress("Modelling the wind and the plumes", 0, None)
    return Fitter(Site(survey, windows_of(survey, planned), comm or MPI.COMM_WORLD))
