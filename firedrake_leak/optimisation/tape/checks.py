"""The ways in which a tape can differ from the program that made it, each of which would give a wrong answer."""

import warnings
from typing import Any

import numpy as np
import ufl
from firedrake import Cofunction, Constant, Function, MeshGeometry
from firedrake.adjoint_utils.blocks import ConstantAssignBlock, GenericSolveBlock, NonlinearVariationalSolveBlock
from mpi4py import MPI
from pyadjoint import Block
from ufl.algorithms import expand_derivatives

from ...fem.points import check_same
from ...fem.values import is_real, local_values
from .causes import constants_in, forms_of
from .graph import Graph

REMEDY = "write the source as a form, point_source(mu, v)"

INDEPENDENT = (
    "the functional does not depend on the measure. The usual causes: continue_annotation() was not called before the "
    "solves and the misfit; firedrake.adjoint was not imported; the control is another measure than the source's; the "
    "functional is on another tape; a value passed through NumPy, float(), .dat or Beams.integrate, which are not "
    f"taped; or a Cofunction was added to a form in solve(): {REMEDY}"
)


def check_tape(graph: Graph, measures: list[Any], comm: MPI.Comm) -> None:
    """Raise a ``ValueError`` if the tape cannot be trusted. ``measures`` are those controls' variables."""
    solves = [block for block in graph.blocks if isinstance(block, GenericSolveBlock)]
    for block in solves:
        _check_cofunctions(block, graph)
    for block in graph.blocks:
        if hasattr(block, "readings") and hasattr(block, "weights"):
            check_same(comm, "readings or their weights", block.readings, block.weights)
    for measure in measures:
        _check_measure(graph, measure)
    _check_constants(graph)
    if any(isinstance(variable.output, MeshGeometry) for variable in graph.varying):
        raise ValueError("the mesh depends on a control, but shape derivatives of a point source are not supported")
    if solves:
        _check_constant_jacobians(solves, comm)
        _warn_of_untaped_edits(graph, comm)


def _check_measure(graph: Graph, measure: Any) -> None:
    if any(
        each.output is measure.output and each is not measure and each not in graph.makers for each in graph.variables
    ):
        raise ValueError(
            "the measure's points or rates were edited after it was made a control or was used on this tape, so part "
            "of the functional no longer follows it: use an expression such as 0.5 * mu, or tape on a new Control"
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


def _check_constant_jacobians(solves: list[Block], comm: MPI.Comm) -> None:
    """A replay, and its adjoint, each assemble such a solver's matrix once: ``invalidate_jacobian`` is not taped."""
    firsts: dict[Any, dict[Any, Any]] = {}
    for block in solves:
        if not isinstance(block, NonlinearVariationalSolveBlock):
            continue
        if not (solver := block._ad_solvers["forward_nlvs"])._problem._constant_jacobian:
            continue
        saved = {each.output: each.saved_output for each in block.get_dependencies()}
        if solver not in firsts:
            firsts[solver] = {c: saved[c] for c in expand_derivatives(block.problem_J).coefficients() if c in saved}
        for coefficient, first in firsts[solver].items():
            if differ(first, saved[coefficient], comm):
                raise ValueError(
                    f"a solver has constant_jacobian=True, but {coefficient.name()} in its matrix changes between "
                    "solves, and a replay would keep the first matrix throughout: leave that option out"
                )


def _warn_of_untaped_edits(graph: Graph, comm: MPI.Comm) -> None:
    """The tape copies a ``Function`` once. An edit may have come after its last use, so this is no error."""
    for variable in dict.fromkeys(each for block in graph.blocks for each in block.get_dependencies()):
        f = variable.output
        if not isinstance(f, Function) or variable in graph.varying or f.block_variable is not variable:
            continue
        is_clock = is_real(f) and variable in graph.makers  # a later run, not taped, may well have set it back
        if not is_clock and differ(f, variable.saved_output, comm):
            warnings.warn(
                f"the Function {f.name()} was changed through .dat, or with annotation paused, after the tape had "
                "copied it, and the functional keeps the old values: use assign while taping, or a new Function",
                stacklevel=5,
            )


def differ(f: Function, g: Function, comm: MPI.Comm) -> bool:
    """Return whether two functions have different values, on any rank."""
    return f is not g and bool(comm.allreduce(not np.array_equal(local_values(f), local_values(g), equal_nan=True)))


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
            for form in forms_of(block):
                if isinstance(form, ufl.Form | ufl.FormSum | ufl.Interpolate):
                    used.update(constant.count() for constant in constants_in(form))
