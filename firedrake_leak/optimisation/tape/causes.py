"""What on a tape is known to spoil a replay or a gradient, and what may excuse a mismatch."""

from collections.abc import Iterator
from typing import Any

import ufl
from firedrake import Constant, DirichletBC, Function
from firedrake.adjoint_utils.blocks import AssembleBlock, FunctionAssignBlock, GenericSolveBlock
from firedrake.adjoint_utils.blocks import NonlinearVariationalSolveBlock as SolverClassBlock
from petsctools import flatten_parameters
from pyadjoint import Block
from ufl.algorithms import extract_coefficients
from ufl.algorithms.analysis import extract_type

from .graph import Graph

#: PETSc's relative tolerance for a Krylov method that is given none.
KRYLOV_TOLERANCE = 1e-5

#: A solve is loose if its tolerance is above this. It can then account for a mismatch of any size.
LOOSE = 1e-6

BOUNDARY_VALUE = (
    "A boundary value changes between solves, or depends on a control, but Firedrake replays the solver classes, and "
    "any expression in a DirichletBC, with its last value. Assign the value to a Function, give that Function to the "
    "DirichletBC, and call solve() in place of a solver object"
)
UNKNOWN_AS_DATA = (
    "The unknown of a linear solver also stands in its forms, as the previous step does, and the adjoint takes it for "
    "a mere first guess. Solve into another Function, and assign that to the old one afterwards"
)
SCHEDULE = (
    "The derivative is wrong under this checkpointing schedule: pyadjoint drops a value from an earlier time step "
    "before the adjoint of the last step that uses it. Tape without the schedule, or copy the value in each step that "
    "uses it nonlinearly"
)


def forms_of(block: Block) -> list[Any]:
    """Return the UFL forms and expressions that one of Firedrake's blocks evaluates."""
    found = []
    if isinstance(block, GenericSolveBlock):
        found = [block.lhs, block.rhs]
    elif isinstance(block, AssembleBlock):
        found = [block.form]
    elif isinstance(block, FunctionAssignBlock):
        found = [block.expr]
    return [each for each in found if isinstance(each, ufl.Form | ufl.FormSum | ufl.core.expr.Expr)]


def constants_in(form: Any) -> list[Constant]:
    """Return the ``Constant``s of a form, oldest first."""
    return sorted(extract_type(form, Constant), key=lambda constant: constant.count())


def uses_constants(block: Block) -> bool:
    """Return whether a block reads a ``Constant``, which the tape does not copy and the user may since have changed."""
    expressions = [*forms_of(block), *_boundary_values(block)]
    return any(map(constants_in, expressions)) or bool(getattr(block, "constants", ()))


def solver_tolerance(graph: Graph) -> float:
    """Return the loosest tolerance of any solve on the tape: 0 if all are direct, and 1 if one has none."""
    return max((tolerance for block in graph.blocks for tolerance in _tolerances(block)), default=0.0)


def has_callbacks(graph: Graph) -> bool:
    """Return whether the user's callbacks may change what a replay reads, or the derivative that it gives."""
    callbacks = graph.functional.eval_cb_pre, graph.functional.derivative_cb_post
    return any(getattr(each, "__module__", "").split(".")[0] not in ("pyadjoint", "firedrake") for each in callbacks)


def replay_fault(graph: Graph) -> str | None:
    """Return the description of a fault on the tape that is known to spoil replays, if there is one."""
    needed, changes_later = set(graph.blocks), set[int]()
    # A state in a boundary value proves nothing: Irksome puts one in every condition, where it is as a rule constant.
    controls, states = {id(each.control) for each in graph.functional.controls}, {id(v.output) for v in graph.varying}
    for block in reversed(graph.functional.tape.get_blocks()):
        for value in _boundary_values(block) if block in needed else ():
            if isinstance(value, Function) and not isinstance(block, SolverClassBlock):
                continue
            inputs = {id(each) for each in (*extract_coefficients(value), *constants_in(value))}
            if inputs & ((changes_later - states) | controls):
                return BOUNDARY_VALUE
        changes_later.update(id(each.output) for each in block.get_outputs())
    return None


def gradient_fault(graph: Graph) -> str | None:
    """Return the description of a fault on the tape that is known to spoil gradients, if there is one."""
    if any(map(_reads_its_unknown, graph.blocks)):
        return UNKNOWN_AS_DATA
    return replay_fault(graph) or (SCHEDULE if graph.scheduled else None)


def blame(block: Block | None) -> str:
    """Return the likely cause, and its cure, if this block is the first whose replay differs from what was taped."""
    if isinstance(block, FunctionAssignBlock) and block.expr is not None:
        target = block.get_outputs()[0].output
        if any(each.output is target for each in block.get_dependencies()):
            return (
                f"{target.name()} seems to be updated by +=, -=, *= or /=, for which Firedrake saves the input after "
                "changing it. Write total.assign(total + u) in place of total += u"
            )
    output = block and block.get_outputs()[0].output
    what = output.name() if isinstance(output, Function) else "a Function"
    causes = [f"{what} was changed through .dat, or with annotation paused, after it was computed: use assign"]
    if block is None or uses_constants(block):
        causes.append("a Constant was changed with annotation paused, and a replay uses its last value")
    if block is None:
        causes.append("a Function is updated by +=: write total.assign(total + u)")
    elif _boundary_values(block):
        causes.append("a DirichletBC was given a new value between solves: make a new one for each call of solve()")
    elif not forms_of(block):
        causes.append(f"the recompute_component of {type(block).__name__} does not repeat what was taped")
    return "Perhaps " + "; or ".join(causes)


def _boundary_values(block: Block) -> list[Any]:
    bcs = block.bcs if isinstance(block, GenericSolveBlock) else ()
    values = [bc._original_arg for bc in bcs if isinstance(bc, DirichletBC)]
    return [value for value in values if isinstance(value, ufl.core.expr.Expr)]


def _reads_its_unknown(block: Block) -> bool:
    """A linear problem is taped as a(u) − L = 0, in which only the terms that come from a should have the unknown u."""
    if not isinstance(block, SolverClassBlock) or not isinstance(block.problem_J, ufl.Form):
        return False
    if not block._ad_solvers["forward_nlvs"]._problem.is_linear:
        return False
    parts = block.lhs.components() if isinstance(block.lhs, ufl.FormSum) else [block.lhs]
    integrals = [each for part in parts if isinstance(part, ufl.Form) for each in part.integrals()]
    with_unknown = sum(block.func in extract_coefficients(each) for each in integrals)
    return with_unknown > len(block.problem_J.integrals()) or block.func in block.problem_J.coefficients()


def _tolerances(block: Block) -> Iterator[float]:
    if isinstance(block, GenericSolveBlock):
        given = [block.forward_kwargs.get("solver_parameters"), block.adj_kwargs.get("solver_parameters")]
    else:
        given = [getattr(block, "solver_parameters", None)]  # of our own model
    for parameters in map(flatten_parameters, filter(None, given)):
        for name, value in parameters.items():
            if name in ("ksp_rtol", "ksp_atol", "snes_rtol", "snes_atol", "snes_stol"):
                yield float(value)
            elif name.endswith("convergence_test"):
                yield 1.0
        if parameters.get("ksp_type", "preonly") != "preonly":
            yield float(parameters.get("ksp_rtol", KRYLOV_TOLERANCE))
        elif parameters.get("pc_type", "lu") not in ("lu", "cholesky"):
            yield KRYLOV_TOLERANCE  # one application of a preconditioner, or PETSc's default Krylov method
