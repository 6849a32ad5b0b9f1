"""Which model of transport a survey gets."""

import numpy as np
from mpi4py import MPI

from ...running import Progress
from ...survey.records import FieldSurvey
from ..observations import Observations
from .buildings.pictures import PrevailingFlow
from .buildings.plume import PlumeAmongBuildings, footprints_of, plumes_of
from .interface import Transport
from .open_ground.plume import Plume
from .stability import SurfaceLayer

__all__ = ["PrevailingFlow", "prepare_pictures", "prepare_transport", "transport_for"]


def prepare_transport(survey: FieldSurvey, comm: MPI.Comm, progress: Progress | None) -> None:
    """Do the work that all of a site's transports share. It is collective, and is called before `transport_for`."""
    if survey.buildings:
        footprints_of(survey, comm, progress)


def prepare_pictures(survey: FieldSurvey, places: np.ndarray, comm: MPI.Comm) -> None:
    """Solve for the plumes of leaks at these places (n, 3) together, so each wind is set up once. It is collective."""
    if survey.buildings:
        plumes_of(survey, places, comm)


def transport_for(survey: FieldSurvey, observations: Observations, layer: SurfaceLayer) -> Transport:
    """Return the transport for these observations. It is not collective, and `monitor` makes one for each stretch."""
    return (PlumeAmongBuildings if survey.buildings else Plume)(survey, observations, layer)
