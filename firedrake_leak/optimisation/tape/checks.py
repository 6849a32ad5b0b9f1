"""The ways in which a tape can differ from the program that made it, each of which would give a wrong answer."""

from typing import Any

import numpy as np
import ufl
from firedrake import Cofunction, Constant, MeshGeometry
from firedrake.adjoint_utils.blocks import ConstantAssignBlock, GenericSolveBlock
from mpi4py import MPI
from pyadjoint import Block
from ufl.algorithms.analysis import extract_type

from ...fem.points import check_same
from .graph import Graph

REMEDY = "write the source as a form, point_source(mu, v)"


def check_tape(graph: Graph, measure: Any, comm: MPI.Comm) -> None:
    """Raise a ``ValueError`` if the tape cannot be trusted. ``measure`` is that control's variable."""
    for block in graph.blocks:
        if isinstance(block, GenericSolveBlock):
            _check_cofunctions(block, graph)
        if hasattr(block, "readings") and hasattr(block, "weights"):
            check_same(comm, "readings or their weights", block.readings, block.weights)
    _check_measure(graph, measure)
    _check_constants(graph)
    if any(isinstance(variable.output, MeshGeometry) for variable in graph.varying):
        raise ValueError("the mesh depends on a control, but shape derivatives of a point source are not supported")


def constants_in(form: Any) -> list[Constant]:
    """Return the ``Constant``s of a form, oldest first."""
    return sorted(extract_type(form, Constant), key=lambda constant: constant.count())


def _check_measure(graph: Graph, measure: Any) -> None:
    if any(
        each.output is measure.output and each is not measure and each not in graph.makers for each in graph.variables
    ):
        raise ValueError(
            "the measure's points or rates were edited after it was made a control or was used on this tape, so part "
            "of the functional no longer follows it: use an expression such as 0.5 * mu, or tape on a new Control"
        )
    if measure not in graph.variables:
        raise ValueError(
            "the functional does not depend on the measure. The usual causes: continue_annotation() was not called "
            "before the solves and the misfit; firedrake.adjoint was not imported; the control is another measure "
            "than the source's; the functional is on another tape; a value passed through NumPy, float(), .dat or "
            f"Beams.integrate, which are not taped; or a Cofunction was added to a form in solve(): {REMEDY}"
        )


def _check_cofunctions(block: Block, graph: Graph) -> None:
    """Firedrake differentiates only F − cofunction = 0, and in ``solve(a == L + cofunction)`` it tapes no L at all."""
    if isinstance(block.rhs, ufl.FormSum):
        raise ValueError(f"Firedrake does not tape solve(a == L) if L is a sum or multiple of a Cofunction: {REMEDY}")
    if isinstance(block.lhs, ufl.FormSum):
        varying = [each.output for each in block.get_dependencies() if each in graph.varying]
        for part, weight in zip(block.lhs.components(), block.lhs.weights(), strict=True):
            if isinstance(part, Cofunction) and any(part is each for each in varying) and weight != -1:
                raise ValueError(f"Firedrake cannot differentiate a Cofunction with a sign or a factor: {REMEDY}")


def _check_constants(graph: Graph) -> None:
    """A replay gives a ``Constant`` its last value everywhere, though the tape shows when it was assigned to."""
    blocks, needed = graph.functional.tape.get_blocks(), set(graph.blocks)
    assignments = {block for block in blocks if isinstance(block, ConstantAssignBlock)}
    used, values = set[int](), dict[int, Any]()
    for block in blocks if assignments else ():
        if block in assignments:
            constant, given = block.get_outputs()[0].output, [each.saved_output for each in block.get_dependencies()]
            value = [each.values().tolist() if isinstance(each, Constant) else each for each in given] or [block.value]
            if constant.count() in used and not np.array_equal(value, values.get(constant.count(), [])):
                raise ValueError(
                    "a Constant is assigned to after a taped form has used it, but a replay gives it its last value "
                    'throughout: use a Function(FunctionSpace(mesh, "R", 0)) for a time, a weight or a step'
                )
            values[constant.count()] = value
        elif block in needed:
            for form in (getattr(block, name, None) for name in ("lhs", "rhs", "form")):
                if isinstance(form, ufl.Form | ufl.FormSum | ufl.Interpolate):
                    used.update(constant.count() for constant in constants_in(form))
