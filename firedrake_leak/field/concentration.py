"""The mean concentration over a site, as a Firedrake function in three dimensions."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from firedrake import COMM_SELF, ExtrudedMesh, Function, FunctionSpace, TensorRectangleMesh, VTKFile
from mpi4py import MPI
from pyadjoint import stop_annotating

from ..result import Result
from ..survey.records import FieldSurvey
from .model import Model
from .observations import observe
from .remarks import transport_parameters
from .sources import shape_of
from .transport.choice import prepare_transport

NODES, LAYERS = 6000, 12
THICKENING = 1.25  # from one layer to the next
DEPTH = 0.1  # of the search area's diagonal


@stop_annotating()
def write_concentration(survey: FieldSurvey, result: Result, path: Path, comm: MPI.Comm | None) -> None:
    """See `inversion.write_concentration`. It is the mean over the survey."""
    comm, observations = comm or MPI.COMM_WORLD, observe(survey)
    if not len(observations):
        raise ValueError(f"{survey.name}: no reading has a usable wind, so there is no concentration to write")
    prepare_transport(survey, comm, None)
    if comm.rank == 0:
        VTKFile(str(path), comm=COMM_SELF).write(mean_concentration(Model(survey, observations), result))
    comm.Barrier()


def mean_concentration(model: Model, result: Result) -> Function:
    """Return the ppm above the background that a result's leaks and known sources cause. It is not collective."""
    area, survey, parameters = model.area, model.survey, transport_parameters(model, result.parameters)
    top, layers = max(DEPTH * area.diagonal, 2 * area.bounds[1, 2]), THICKENING ** np.arange(LAYERS)
    ground = TensorRectangleMesh(*area.lines(NODES), quadrilateral=True, comm=COMM_SELF)
    mesh = ExtrudedMesh(ground, LAYERS, top * layers / layers.sum())
    columns = mesh.coordinates.dat.data_ro.reshape(-1, LAYERS + 1, 3)

    points = [
        ([leak.x, leak.y, survey.height if leak.height is None else leak.height], leak.rate) for leak in result.leaks
    ]
    for source, fitted in zip(survey.sources, result.sources, strict=False):
        shape = shape_of(source, survey)
        points += [(point, fitted.rate / len(shape)) for point in shape.tolist()]
    ppm = Function(FunctionSpace(mesh, "CG", 1), name="ppm above background")
    for place, rate in points:
        unit = model.transport.mean_concentration(np.array(place), parameters, columns[:, 0, :2], columns[0, :, 2])
        ppm.dat.data[:] += rate * unit.ravel()
    return ppm
