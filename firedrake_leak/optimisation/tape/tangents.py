"""The tangent linear model of a tape, for many directions in one sweep.

pyadjoint takes one direction at a time, and assembles and factorises every solve anew for each. Here a solve, or an
interpolation to points, is made into matrices once for all directions, and these are kept while their coefficients
stay the same. Every other block gives its own tangents.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from hashlib import blake2b
from typing import Any

import ufl
from firedrake import (
    Cofunction,
    DirichletBC,
    Function,
    LinearVariationalProblem,
    LinearVariationalSolver,
    VertexOnlyMeshTopology,
    action,
    assemble,
    derivative,
)
from firedrake.adjoint_utils.blocks import AssembleBlock, GenericSolveBlock
from pyadjoint import Block
from ufl.algorithms import expand_derivatives

from ...fem.values import is_real, local_values, set_local_values
from ...source import SourceBlock
from .causes import constants_in
from .graph import Graph

#: A variable's tangent in each direction; None stands for zero.
Bundle = list[Any]

SOLVER_OPTIONS = ("nullspace", "transpose_nullspace", "near_nullspace", "appctx", "options_prefix")


class Tangents:
    """Sweeps that carry tangents from the controls to the inputs of some ``last`` blocks.

    Attributes
    ----------
    solves
        How many right-hand sides have been solved for.
    """

    def __init__(self, graph: Graph, last: Iterable[Block]) -> None:
        self._graph, self._last, self.solves = graph, set(last), 0
        self._blocks: list[Block] = []
        self._final_use: dict[Any, Block] = {}
        for block in reversed(graph.blocks):
            inputs = [each for each in block.get_dependencies() if each in graph.varying]
            if inputs and (block in self._last or any(each in self._final_use for each in block.get_outputs())):
                self._blocks.append(block)
                for each in inputs:
                    self._final_use.setdefault(each, block)
        self._blocks.reverse()
        self._forms: dict[Any, Any] = {}
        self._assembled: dict[Any, tuple[Any, Any]] = {}

    def sweep(self, values: list[Any], bundles: dict[Any, Bundle], visit: Callable[[Block, dict], None]) -> None:
        """Carry the controls' bundles along the tape, and call ``visit(block, bundles)`` at each of the last blocks.

        The tape must hold these values of the controls, unless it has a schedule: the sweep then rides on a replay.
        """
        bundles, controls, sources = dict(bundles), set(bundles), dict[Any, Bundle]()

        def step(block: Block) -> None:
            if block in self._last:
                visit(block, bundles)
            inputs = {each: bundles[each] for each in block.get_dependencies() if each in bundles}
            outputs = block.get_outputs()
            if inputs and controls.isdisjoint(outputs) and any(each in self._final_use for each in outputs):
                bundles.update(self._advance(block, inputs, sources))
            for each in inputs:
                if self._final_use[each] is block:
                    del bundles[each]

        if self._graph.scheduled:
            with _after_each(self._blocks, step):
                self._graph.functional(values)
        else:
            for block in self._blocks:
                step(block)

    def _advance(self, block: Block, inputs: dict[Any, Bundle], sources: dict[Any, Bundle]) -> dict[Any, Bundle]:
        """Return the bundles of a block's outputs. ``sources`` has those of the point sources so far."""
        output = block.get_outputs()[0]
        if isinstance(block, SourceBlock) and len(inputs) == 1:
            ((measure, bundle),) = inputs.items()
            if (key := (type(block), block.enclosing, measure)) not in sources:
                sources[key] = [None if tangent is None else block.apply(tangent) for tangent in bundle]
            return {output: sources[key]}
        if all(isinstance(each.output, Function | Cofunction) for each in inputs):
            if isinstance(block, GenericSolveBlock) and _is_plain_solve(block, inputs):
                return {output: self._solve(block, inputs)}
            if isinstance(block, AssembleBlock) and _is_reading(block, inputs):
                return {output: self._apply(block, block.form, inputs, _saved(block), output.output.function_space())}
        return _one_by_one(block, inputs)

    def _solve(self, block: Block, inputs: dict[Any, Bundle]) -> Bundle:
        """Solve ∂F/∂u δu = −Σ ∂F/∂c δc, for the block's equation F(u; c) = 0."""
        if (key := (id(block.lhs), id(block.rhs), id(block.func))) not in self._forms:
            u = Function(block.function_space) if block.linear else block.func
            self._forms[key] = (action(block.lhs, u) - block.rhs if block.linear else block.lhs), u
        residual, u = self._forms[key]
        saved = _saved(block) | {u: block.get_outputs()[0].saved_output}
        inputs = {each: bundle for each, bundle in inputs.items() if each.output is not u}  # u is only a first guess
        if not inputs:
            return []
        loads = self._apply(block, residual, inputs, saved, block.function_space.dual())
        walls = tuple((bc.function_space(), str(bc.sub_domain)) for bc in block.bcs)
        solver = self._kept(self._derivative(residual, u), saved, partial(_Solver, block), walls)
        self.solves += sum(load is not None for load in loads)
        return [None if load is None else solver(load) for load in loads]

    def _apply(self, block: Block, form: Any, inputs: dict[Any, Bundle], saved: dict, space: Any) -> Bundle:
        """Return Σ ∂form/∂c δc over the inputs c, for each direction."""
        totals: Bundle = [None] * max(map(len, inputs.values()))
        for variable, bundle in inputs.items():
            if all(tangent is None for tangent in bundle) or (times := self._partial(form, variable, saved)) is None:
                continue
            for column, tangent in enumerate(bundle):
                if tangent is not None:
                    totals[column] = times(tangent) + (0.0 if totals[column] is None else totals[column])
        return [None if total is None else set_local_values(Function(space), total) for total in totals]

    def _partial(self, form: Any, variable: Any, saved: dict) -> Callable[[Any], Any] | None:
        """Return the map from δc to this rank's entries of ∂form/∂c δc, or None if that is zero."""
        c = variable.output
        if isinstance(c, Cofunction):
            weight = sum(float(w) for part, w in zip(form.components(), form.weights(), strict=True) if part is c)
            return lambda tangent: weight * local_values(tangent)
        slope = self._derivative(form, c)
        if slope == 0 or slope.empty():
            return None
        if is_real(c):
            column = self._kept(slope, saved, lambda vector: local_values(assemble(vector)))
            return lambda tangent: float(tangent) * column
        return partial(_multiply, self._kept(slope, saved, lambda matrix: assemble(matrix, mat_type="aij").petscmat))

    def _derivative(self, form: Any, c: Function) -> Any:
        """Return ∂form/∂c: with one more argument, or along 1 if c is a number."""
        if (key := (id(form), id(c))) not in self._forms:
            if isinstance(form, ufl.FormSum):
                form = sum(
                    w * f for f, w in zip(form.components(), form.weights(), strict=True) if isinstance(f, ufl.Form)
                )
            direction = Function(c.function_space(), val=1.0) if is_real(c) else None
            self._forms[key] = expand_derivatives(derivative(form, c, direction))
        return self._forms[key]

    def _kept(self, form: Any, saved: dict, build: Callable[[Any], Any], *more: Any) -> Any:
        """Return what is built from a form at the saved values. The latest of each signature is kept."""
        spaces = tuple(argument.function_space() for argument in form.arguments())
        kind = form.signature() if isinstance(form, ufl.Form) else repr(form.ufl_operands[0])  # of an interpolation
        digest = blake2b()
        for each in (*form.coefficients(), *constants_in(form)):
            digest.update(local_values(saved.get(each, each)).tobytes())
        key, contents = (kind, spaces, *more), spaces[0].comm.allgather(digest.digest())
        if key not in self._assembled or self._assembled[key][0] != contents:
            self._assembled[key] = (
                contents,
                build(ufl.replace(form, {c: saved[c] for c in form.coefficients() if c in saved})),
            )
        return self._assembled[key][1]


class _Solver:
    """δu from the load b in A δu = −b, with the boundary conditions and the options of a block's own solve."""

    def __init__(self, block: Block, matrix: ufl.Form) -> None:
        self._load, self._solution = Cofunction(block.function_space.dual()), Function(block.function_space)
        self._bcs = [bc.reconstruct(g=0) for bc in block.bcs]
        given = block.forward_kwargs
        parameters = {k: v for k, v in (given.get("solver_parameters") or {}).items() if not k.startswith("snes")}
        # The matrix is assembled in the first solve, which follows at once: later the tape's values may have changed.
        problem = LinearVariationalProblem(matrix, self._load, self._solution, self._bcs, constant_jacobian=True)
        options = {name: given[name] for name in SOLVER_OPTIONS if name in given}
        self._solver = LinearVariationalSolver(problem, solver_parameters=parameters or None, **options)
        self._factorised = False
        self._may_shortcut = not options.keys() & {"nullspace", "transpose_nullspace"}

    def __call__(self, load: Cofunction) -> Function:
        solution = Function(self._solution.function_space())
        set_local_values(self._load, -local_values(load))
        if self._factorised:  # Once there are factors, going through the variational solver is most of the cost.
            for bc in self._bcs:
                bc.zero(self._load)
            with self._load.dat.vec_ro as b, solution.dat.vec_wo as x:
                self._solver.snes.ksp.solve(b, x)
            return solution
        self._solution.zero()
        self._solver.solve()
        self._factorised = self._may_shortcut and self._solver.snes.ksp.pc.getType() in ("lu", "cholesky")
        return solution.assign(self._solution)


def _multiply(matrix: Any, f: Function) -> Any:
    product = matrix.createVecLeft()
    with f.dat.vec_ro as vector:
        matrix.mult(vector, product)
    entries = product.array_r.copy()
    product.destroy()
    return entries


def _saved(block: Block) -> dict[Any, Any]:
    return {each.output: each.saved_output for each in block.get_dependencies() if isinstance(each.output, Function)}


def _has_no_real_part(space: Any) -> bool:
    return all(part.ufl_element().family() != "Real" for part in space)


def _is_plain_solve(block: Block, inputs: Iterable[Any]) -> bool:
    """Return whether the equation is of forms and cofunctions, on spaces that have sparse matrices."""
    sides = [side for side in (block.lhs, block.rhs) if not isinstance(side, int)]
    parts = [part for side in sides for part in (side.components() if isinstance(side, ufl.FormSum) else [side])]
    spaces = [block.function_space, *(each.output.function_space() for each in inputs if not is_real(each.output))]
    return (
        all(isinstance(part, ufl.Form | Cofunction) for part in parts)
        and not any(part.base_form_operators() for part in parts if isinstance(part, ufl.Form))
        and all(type(bc) is DirichletBC for bc in block.bcs)
        and all(map(_has_no_real_part, spaces))
    )


def _is_reading(block: Block, inputs: Iterable[Any]) -> bool:
    """Return whether the block interpolates functions on a mesh to points in it."""
    if not isinstance(block.form, ufl.Interpolate) or not isinstance(block.get_outputs()[0].output, Function):
        return False
    target, spaces = block.get_outputs()[0].output.function_space(), [each.output.function_space() for each in inputs]
    at_points = [isinstance(space[0].mesh().topology, VertexOnlyMeshTopology) for space in (target, *spaces)]
    return at_points[0] and not any(at_points[1:]) and all(len(V) == 1 and _has_no_real_part(V) for V in spaces)


def _one_by_one(block: Block, inputs: dict[Any, Bundle]) -> dict[Any, Bundle]:
    """Ask a block for its own tangents, in each direction in turn."""
    outputs: dict[Any, Bundle] = {each: [] for each in block.get_outputs()}
    for column in range(max(map(len, inputs.values()))):
        block.reset_variables(("tlm",))
        for variable, bundle in inputs.items():
            variable.tlm_value = bundle[column] if bundle else None
        block.evaluate_tlm()
        for variable, bundle in outputs.items():
            tangent, value = variable.tlm_value, variable.output
            if isinstance(value, Function) and tangent is not None:  # an assignment passes a number on as it is
                alike = isinstance(tangent, Function) and tangent.function_space() == value.function_space()
                tangent = tangent if alike else Function(value.function_space()).assign(tangent)
            bundle.append(tangent)
    block.reset_variables(("tlm",))
    return outputs


@contextmanager
def _after_each(blocks: list[Block], call: Callable[[Block], None]) -> Iterator[None]:
    """Within this block, follow each of these blocks' recomputations with a call."""

    def recompute(block: Block, *arguments: Any, **options: Any) -> None:
        type(block).recompute(block, *arguments, **options)
        call(block)

    for block in blocks:
        block.recompute = partial(recompute, block)
    try:
        yield
    finally:
        for block in blocks:
            del block.recompute
