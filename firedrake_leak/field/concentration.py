"""The gas that a result's sources put over the site: for ParaView, and for the report's map among buildings."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from firedrake import (
    COMM_SELF,
    ExtrudedMesh,
    Function,
    FunctionSpace,
    TensorRectangleMesh,
    VectorFunctionSpace,
    VTKFile,
)
from mpi4py import MPI
from pyadjoint import stop_annotating

from ..result import Result
from ..survey.records import FieldSurvey
from .model import Model
from .observations import observe
from .remarks import transport_parameters
from .sources import shape_of
from .transport.choice import PrevailingFlow, prepare_pictures, prepare_transport

NODES, LAYERS = 6000, 12
THICKENING = 1.25  # from one layer to the next
DEPTH = 0.1  # of the search area's diagonal


@stop_annotating()
def write_concentration(survey: FieldSurvey, result: Result, path: Path, comm: MPI.Comm | None) -> None:
    """See `inversion.write_concentration`. It is the mean over the survey; among buildings, with the commonest wind."""
    comm, observations = comm or MPI.COMM_WORLD, observe(survey)
    if not len(observations):
        raise ValueError(f"{survey.name}: no reading has a usable wind, so there is no concentration to write")
    prepare_transport(survey, comm, None)
    model = Model(survey, observations)
    prepare_pictures(survey, _points(model, result)[0], comm)
    if comm.rank == 0:
        ppm = mean_concentration(model, result)
        flow = _flow_fields(model, result, ppm.function_space()) if survey.buildings else []
        VTKFile(str(path), comm=COMM_SELF).write(ppm, *flow)
    comm.Barrier()


def with_plume_map(model: Model, result: Result) -> Result:
    """Return the result with a map of its gas round the buildings, if it has both. It is not collective."""
    if model.survey.buildings and (result.leaks or result.sources):
        return replace(result, plume=_prevailing_flow(model, result).map())
    return result


def mean_concentration(model: Model, result: Result) -> Function:
    """Return the ppm above the background that a result's leaks and known sources cause. It is not collective."""
    area, parameters = model.area, transport_parameters(model, result.parameters)
    tallest = max((building.height for building in model.survey.buildings), default=0.0)
    top, layers = max(DEPTH * area.diagonal, 2 * area.bounds[1, 2], 2 * tallest), THICKENING ** np.arange(LAYERS)
    ground = TensorRectangleMesh(*area.lines(NODES), quadrilateral=True, comm=COMM_SELF)
    mesh = ExtrudedMesh(ground, LAYERS, top * layers / layers.sum())
    columns = mesh.coordinates.dat.data_ro.reshape(-1, LAYERS + 1, 3)

    ppm = Function(FunctionSpace(mesh, "CG", 1), name="ppm above background")
    for place, rate in zip(*_points(model, result), strict=True):
        unit = model.transport.mean_concentration(place, parameters, columns[:, 0, :2], columns[0, :, 2])
        ppm.dat.data[:] += rate * unit.ravel()
    return ppm


def _points(model: Model, result: Result) -> tuple[np.ndarray, np.ndarray]:
    """Return the places (n, 3) at which a result's leaks and known sources give off gas, and their rates in kg/h."""
    survey = model.survey
    points = [(x.x, x.y, survey.height if x.height is None else x.height, x.rate) for x in result.leaks]
    for source, fitted in zip(survey.sources, result.sources, strict=False):
        shape = shape_of(source, survey)
        points += [(x, y, z, fitted.rate / len(shape)) for x, y, z in shape.tolist()]
    table = np.reshape(points, (-1, 4))
    return table[:, :3], table[:, 3]


def _prevailing_flow(model: Model, result: Result) -> PrevailingFlow:
    return PrevailingFlow(model.survey, *_points(model, result), transport_parameters(model, result.parameters)[0])


def _flow_fields(model: Model, result: Result, space: FunctionSpace) -> list[Function]:
    """Return the gas and the wind in the commonest wind direction, and the buildings, at the nodes of this space."""
    mesh = space.mesh()
    fields = [
        Function(space, name="ppm in the commonest wind"),
        Function(VectorFunctionSpace(mesh, "CG", 1), name="wind in m/s"),
        Function(space, name="inside a building"),
    ]
    for field, values in zip(fields, _prevailing_flow(model, result).at(mesh.coordinates.dat.data_ro), strict=True):
        field.dat.data[:] = values
    return fields
