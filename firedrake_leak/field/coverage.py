"""The detection limit of a survey that is only planned."""

from __future__ import annotations

from mpi4py import MPI
from pyadjoint import stop_annotating

from ..result import DetectionLimit
from ..running import Progress
from ..survey.gases import GASES
from ..survey.records import FieldSurvey
from .detection import detection_limit, planned_likelihood, sensitivities
from .model import Model
from .observations import observe
from .remarks import about_wind
from .scan import Scanner
from .transport.choice import prepare_transport
from .verdict import too_little

#: The noise of a planned survey, unless it is given: a share of the gas in clean air, and at least so many ppm.
PLANNED_NOISE, LEAST_PLANNED_NOISE = 0.01, 0.02


@stop_annotating()
def coverage(
    survey: FieldSurvey, *, noise: float | None, progress: Progress | None, comm: MPI.Comm | None
) -> DetectionLimit:
    """See `inversion.coverage`. The noise is that of a mean over one averaging period. No reading is used."""
    comm, observations = comm or MPI.COMM_WORLD, observe(survey, planned=True)
    if reason := too_little(observations):
        raise ValueError(f"{survey.name}: the wind record cannot be used. {reason}")
    prepare_transport(survey, comm, progress)
    if progress:
        progress("Modelling the wind and the plumes", 0, None)
    model, usual = Model(survey, observations), GASES[survey.gas].clean_air if survey.gas in GASES else 0.0
    noise = noise or max(PLANNED_NOISE * usual, LEAST_PLANNED_NOISE)
    note = (
        f"This assumes a noise of {noise:.2g} ppm in a mean over {observations.period_length:.0f} s. "
        f"Stability: {model.layer.source.name}."
    )
    sensitivity = sensitivities(planned_likelihood(model, noise), Scanner(model, comm).footprints(model.centre))
    return detection_limit(model.area, sensitivity, " ".join([note, *about_wind(observations)]))
