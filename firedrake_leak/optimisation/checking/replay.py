"""Does a replay of the tape give the value that the program computed while it was taped?"""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from firedrake import Cofunction, ConvergenceError, Function
from pyadjoint import Block

from ...fem.values import local_values
from ...measure import DiracMeasure
from ..objective import Objective
from ..tape import causes
from ..tape.checks import differ
from ..tape.graph import Graph
from .findings import Finding

#: With direct solvers, a replay may differ by this share of the misfit and pass in silence.
AGREEMENT = 1e-5

#: An iterative solve can be out by this many times its tolerance.
CONDITIONING = 100.0

#: A mismatch of this share of the misfit is gross; or of this, if the tape has a fault that is known to spoil replays.
GROSS, GROSS_WITH_FAULT = 0.01, 0.001

#: A misfit below this share of that of another measure is rounding.
ROUNDING = 1e-20

#: The outcome for each functional. A replay overwrites the values that were taped, so only the first check sees them.
_OUTCOMES: WeakKeyDictionary[Any, Finding | None] = WeakKeyDictionary()


def check_replay(objective: Objective, graph: Graph) -> Finding | None:
    """Return what is wrong with the replay of one tape, if anything is. The controls keep their values on the tape."""
    if graph.result not in _OUTCOMES and isinstance(graph.functional.functional, float):
        controls = graph.functional.controls
        values = [control.tape_value() for control in controls]
        try:
            _OUTCOMES[graph.result] = _Replay(objective, graph).check(values)
        finally:
            for control, value in zip(controls, values, strict=True):
                control.update(value)
    return _OUTCOMES.get(graph.result)


class _Replay:
    """One check. It refuses a tape only if the mismatch cannot come from something that the user did on purpose."""

    def __init__(self, objective: Objective, graph: Graph) -> None:
        self._objective, self._graph, self._comm = objective, graph, objective.comm
        self._constant = graph.summands(graph.result, float(graph.functional.scale))[1]
        self._taped = float(graph.functional.functional) * float(graph.functional.scale) - self._constant
        self._fresh = graph.functional.tape.recompute_count == 0

    def check(self, on_tape: list[Any]) -> Finding | None:
        graph, sizes = self._graph, self._sizes()
        tolerance = causes.solver_tolerance(graph)
        allowed = min(max(AGREEMENT, CONDITIONING * tolerance), GROSS)
        # The tape may have been replayed at other values since, or the user's own Functions may have been changed.
        candidates = [[_as_taped(control) for control in graph.functional.controls]]
        moved = any(self._differ(*pair) for pair in zip(candidates[0], on_tape, strict=True) if _is_function(pair[0]))
        if self._fresh and moved:
            candidates.insert(0, [b if _is_function(a) else a for a, b in zip(candidates[0], on_tape, strict=True)])
        mismatch, replayed, culprit = np.inf, np.nan, None
        for values in candidates:
            value = self._replay(values)
            first = None if abs(value - self._taped) <= allowed * abs(self._taped) else self._first_to_differ(sizes)
            if (share := self._mismatch(value, values, allowed)) <= allowed:
                return None
            if not share >= mismatch:
                mismatch, replayed, culprit = share, value, first

        fault, edited = causes.replay_fault(graph), self._inputs_were_edited()
        if not fault and not self._fresh and (edited or self._controls_are_unknown(moved)):
            return None
        excused = edited or causes.has_callbacks(graph) or tolerance > causes.LOOSE
        certain = not fault and culprit is not None and not causes.uses_constants(culprit)
        cause = fault or causes.blame(culprit)
        if not fault and tolerance > causes.LOOSE:
            cause = f"A solve has a tolerance of {tolerance:g}, which may be too loose. {cause}"
        return Finding(
            f"a replay of the tape gives {replayed + self._constant:.6g}, but the program that was taped gave "
            f"{self._taped + self._constant:.6g}, so the solver would fit another model than yours. {cause}",
            fatal=not excused and (mismatch > GROSS if certain else bool(fault) and mismatch > GROSS_WITH_FAULT),
        )

    def _replay(self, values: list[Any]) -> float:
        self._objective.count("evaluations")
        return float(self._graph.functional(values)) - self._constant

    def _mismatch(self, replayed: float, values: list[Any], allowed: float) -> float:
        """Return the difference from the taped value, as a share that is about the relative error of the predictions.

        A tape that was made at a good fit has next to no misfit, so its size must come from another measure.
        """
        gap, size = abs(replayed - self._taped), max(abs(replayed), abs(self._taped))
        if not gap > allowed * size + 4 * np.finfo(float).eps * abs(self._constant):
            return 0.0
        place = self._objective.place
        mu, centre = values[place], self._objective.region.clamp([self._objective.region.bounds.mean(axis=0)])
        V = mu.function_space()
        other = DiracMeasure(V) if len(mu) else DiracMeasure(V, centre, np.ones((1, *V.value_shape)))
        try:
            reference = abs(self._replay([*values[:place], other, *values[place + 1 :]]))
        except ConvergenceError, ArithmeticError:
            reference = 0.0
        if size < ROUNDING * reference:
            return 0.0
        return gap / (np.sqrt(size * reference) if len(mu) and reference > size else size)

    def _sizes(self) -> np.ndarray | None:
        """Return a norm of each block's first output, or None if the tape no longer holds what was taped."""
        if not self._fresh or self._graph.scheduled:
            return None
        sizes = np.zeros(len(self._graph.blocks))
        for index, block in enumerate(self._graph.blocks):
            variable = block.get_outputs()[0]
            if isinstance(variable.output, float):
                sizes[index] = abs(float(variable.saved_output))
            elif _is_function(variable.output):
                sizes[index] = np.abs(local_values(variable.saved_output)).sum()
        return self._comm.allreduce(sizes)

    def _first_to_differ(self, taped: np.ndarray | None) -> Block | None:
        if taped is None or (now := self._sizes()) is None:
            return None
        differing = np.flatnonzero(~np.isclose(now, taped, rtol=AGREEMENT / 10, atol=0.0))
        return self._graph.blocks[differing[0]] if len(differing) else None

    def _inputs_were_edited(self) -> bool:
        """Return whether an input other than a control has another value on the tape than the user's object has."""
        controls = {control.block_variable for control in self._graph.functional.controls}
        for variable in self._graph.inputs:
            if variable in controls or variable.output.block_variable is not variable:
                continue
            if self._differ(variable.output, variable.saved_output):
                return True
        return False

    def _controls_are_unknown(self, moved: bool) -> bool:
        """Return whether, after earlier replays, the user's own Functions may no longer hold what was taped.

        That is so if the tape assigns to one. It is likely if they hold the latest replay's values: a new first guess.
        """
        functions = [control for control in self._graph.functional.controls if _is_function(control.control)]
        overwritten = any(control.control.block_variable is not control.block_variable for control in functions)
        return bool(functions) and (overwritten or not moved)

    def _differ(self, a: Any, b: Any) -> bool:
        if _is_function(a):
            return differ(a, b, self._comm)
        if isinstance(a, DiracMeasure):
            return a._contents() != b._contents()
        return isinstance(a, float) and float(a) != float(b)


def _as_taped(control: Any) -> Any:
    """A measure remembers the value that was taped, and a float cannot change. For a Function this is a guess."""
    own = control.control
    return own._as_taped.get(control.block_variable, own) if isinstance(own, DiracMeasure) else own


def _is_function(value: Any) -> bool:
    return isinstance(value, Function | Cofunction)
