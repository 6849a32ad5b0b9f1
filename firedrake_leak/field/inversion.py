"""Field surveys: steady leaks outdoors, under a recorded wind."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from firedrake import COMM_SELF, VTKFile
from mpi4py import MPI
from pyadjoint import stop_annotating

from ..result import DetectionLimit, Fit, Leak, Result
from ..running import Progress, unfinished
from ..survey.gases import GASES
from ..survey.records import FieldSurvey
from . import checks
from .cautions import about_answer, about_wind
from .concentration import mean_concentration
from .parameters import air_parameters, noise_parameters
from .search.alternatives import alternatives
from .search.detection import detection_limit, sensitivity
from .search.intervals import centre_of, leak_of, pooled, total_interval
from .search.posterior import Posterior, laplace_approximation
from .search.proximal import forward_backward
from .search.scan import Scanner
from .search.selection import ODDS, Search
from .signals import signals
from .site import Site, area_of
from .windows import windows_of

#: The noise of a planned survey, unless it is given: a share of the gas in clean air, and at least so many ppm.
PLANNED_NOISE, LEAST_PLANNED_NOISE = 0.01, 0.02
PLANNED_DRIFT, PLANNED_OFFSET = 2.0, 10.0  # times the noise
HIDDEN = "Where the gas of a leak that was found hides it, a second leak may need to be far larger."
LEAST_ODDS = -8.0  # in the logarithm: a less probable rival changes no interval


@stop_annotating()
def locate(
    survey: FieldSurvey, *, method: str, max_iterations: int | None, progress: Progress | None, comm: MPI.Comm | None
) -> Result:
    """See `inversion.locate`."""
    if survey.readings.empty:
        raise ValueError(f"{survey.name}: there are no readings; without any, only the coverage can be mapped")
    site = _site(survey, progress)
    windows, area = site.windows, area_of(survey, len(site.record.values))
    search = Search(site.objective, site.calibration, area, comm or MPI.COMM_WORLD, progress)
    search.run(max_iterations if method == "newton" else None)
    settings: dict[str, Any] = {"method": method, "spells fitted": len(windows.times), "spell (s)": windows.length}
    if method == "newton":
        answer, rivals = search.answer, [pair for pair in search.rivals if pair[1] > LEAST_ODDS]
        stopped = [f"The search stopped after {search.rounds} rounds: there may be more leaks."] * (not search.finished)
        settings |= {"explanations compared": search.compared, "odds that justify a leak": ODDS}
    else:
        x, solver, alpha = forward_backward(method, search, max_iterations, progress)
        answer, rivals, stopped = laplace_approximation(search.objective, area, x), [], unfinished(solver)
        settings |= {"iterations": solver.history[-1].iteration, "stopped on": solver.reason, "alpha": alpha}

    if progress:
        progress("Working out how sure", 0, None)
    objective, x, prior = search.objective, answer.x, site.plume.prior
    at, likelihood = objective.evaluate(x), objective.likelihood
    failed = (
        *checks.air_at_bounds(x.air, prior.centre, prior.reach),
        *checks.unsteady(objective, x),
        *(list(checks.unexplained_peaks(at)) or checks.passing_gas(search.suspects)),
    )
    widening = checks.WIDENING if failed else 1.0

    def leaks_of(posterior: Posterior, others: list[tuple[Posterior, float]] | None = None) -> tuple[Leak, ...]:
        samples = enumerate(pooled(posterior, others or [], area, widening))
        return tuple(leak_of(centre_of(posterior, i), each, area, site.origin, survey.equipment) for i, each in samples)

    leaks, free = leaks_of(answer, rivals), len(x.air)
    air = air_parameters(site, x.air, answer.covariance[-free:, -free:]) if leaks else {}
    sensitivities = sensitivity(likelihood, search.scanner.footprints(x.air)) / np.sqrt(objective.inflation)
    return Result.of(
        survey,
        leaks=leaks,
        total_rate_interval=leaks[0].rate_interval
        if len(leaks) == 1 and survey.equipment
        else total_interval(answer, rivals, widening),
        alternatives=alternatives(answer, rivals, leaks_of),
        parameters=air | noise_parameters(likelihood),
        fit=Fit(
            windows.times,
            windows.readings,
            site.record.table(site.record.values - likelihood.excess + at.signal - objective.offset),
        ),
        detection_limit=detection_limit(sensitivities, area, site.origin, HIDDEN if leaks else ""),
        warnings=(*stopped, *about_wind(windows), *about_answer(site, leaks, x.air[0])),
        signals=tuple(signals(site, search.impostors, at)),
        failed_checks=failed,
        left_out=windows.left_out,
        settings=settings | site.layer.settings(),
    )


@stop_annotating()
def coverage(
    survey: FieldSurvey, *, noise: float | None, progress: Progress | None, comm: MPI.Comm | None
) -> DetectionLimit:
    """See `inversion.coverage`. The noise is that of a mean over a minute or so. No reading is used."""
    site = _site(survey, progress, planned=True)
    usual = GASES[survey.gas].clean_air if survey.gas in GASES else 0.0
    noise = noise or max(PLANNED_NOISE * usual, LEAST_PLANNED_NOISE)
    area, floor = area_of(survey, len(site.record.values)), np.full(len(survey.beam_names), noise)
    first = site.objective.likelihood
    spreads = first.noise.spreads._replace(shared=PLANNED_DRIFT * noise, offset=PLANNED_OFFSET * noise, drift=floor)
    likelihood = site.calibration.anchored(first.noise._replace(floor=floor, spreads=spreads), first.anchor)
    scanner = Scanner(site.plume, site.record.present, area, comm or MPI.COMM_WORLD)
    note = (
        f"This assumes a noise of {noise:.2g} ppm in a mean over {site.windows.length:.0f} s. "
        f"Stability: {site.layer.source.name}."
    )
    sensitivities = sensitivity(likelihood, scanner.footprints(site.plume.prior.centre))
    return detection_limit(sensitivities, area, site.origin, " ".join([note, *about_wind(site.windows)]))


@stop_annotating()
def write_concentration(survey: FieldSurvey, result: Result, path: Path, comm: MPI.Comm | None) -> None:
    """See `inversion.write_concentration`. It is the mean over the survey."""
    comm = comm or MPI.COMM_WORLD
    if comm.rank == 0:
        VTKFile(str(path), comm=COMM_SELF).write(mean_concentration(_site(survey, None), result))
    comm.Barrier()


def _site(survey: FieldSurvey, progress: Progress | None, planned: bool = False) -> Site:
    if progress:
        progress("Modelling the wind and the plumes", 0, None)
    return Site(survey, windows_of(survey, planned))
