"""What all the solvers share: the loop, its history, callback and checkpoint, and why it ends."""

import logging
import time
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from firedrake.petsc import PETSc
from pyadjoint import get_working_tape, set_working_tape, stop_annotating
from pyadjoint.optimization.optimization_solver import OptimizationSolver

from . import laplace
from .checking.findings import report
from .checking.fit import excess_over_noise
from .checking.gradient import check_gradient
from .checking.replay import check_replay
from .checkpoint import Checkpoint
from .history import Entry, State
from .iterate import Iterate
from .noise import Noise
from .objective import Objective
from .parameters import FUNCTION, NATURAL, PATH, POSITIVE, SWITCH, Options, resolve
from .problem import SparseProblem
from .tape.jacobian import TangentError

SHARED_OPTIONS: Options = {
    "tolerance": (POSITIVE, 1e-3),
    "callback": (FUNCTION, None),
    "checkpoint": (PATH, None),
    "readings": (NATURAL, None),
    "noise": (POSITIVE, None),
    "check_tape": (SWITCH, True),
    "check_fit": (SWITCH, True),
}

#: The number of readings assumed for a tape that does not say. A leak must then remove about a fifth of the misfit.
ASSUMED_READINGS = 100

logger = logging.getLogger("firedrake_leak")

#: The longest time, in seconds, for which finished iterations go unsaved.
CHECKPOINT_INTERVAL = 10.0

_NO_EFFECT_ON_STEPS = ("max_iterations", "callback", "checkpoint", "check_tape", "check_fit")
_WORK = ("evaluations", "derivatives", "jacobians", "pde_solves", "cpu_time")


class SparseSolver(OptimizationSolver):
    """A solver of a `SparseProblem`. A method supplies its options, its first memory and one iteration.

    Attributes
    ----------
    history
        An `Entry` for the start and for each iteration.
    objective
        The objective of the result.
    reason
        Why it stopped: "optimal", "no further leak", "max_leaks", "stalled", "max_iterations", "callback" or
        "interrupted".
    """

    _options: ClassVar[Options]

    def __init__(self, problem: SparseProblem, parameters: Mapping[str, Any] | None = None) -> None:
        if not isinstance(problem, SparseProblem):
            raise TypeError(f"{type(self).__name__} solves a SparseProblem, not a {type(problem).__name__}")
        super().__init__(problem, resolve(type(self).__name__, self._options, parameters))
        self.history: list[Entry] = []
        self.objective = np.nan
        self.reason: str | None = None
        self._objective = Objective(problem)
        self._state: State
        self._best: Iterate
        self._result: Iterate | None = None
        self._assumed: set[str] = set()

    @property
    def converged(self) -> bool:
        """Whether it stopped because it had the answer."""
        return self.reason in ("optimal", "no further leak")

    def solve(self) -> Any:
        """Minimise, and return the controls' values, at which the tape is left.

        It starts from the checkpoint if there is one, and otherwise from the controls' values on the tape. A second
        call goes on from where the first stopped. Ctrl-C ends it, and it returns the best values so far.

        Before the first iteration it checks that a replay of the tape gives the value that was taped, and that the
        gradient agrees with finite differences. A gross mismatch is a ``ValueError``. A poor fit gets a warning.
        """
        objective, checkpoint = self._objective, self._checkpoint()
        with self._on_tape():
            self._begin(checkpoint)
            try:
                with objective.guarded():
                    self.reason = self._run(checkpoint)
            except KeyboardInterrupt:
                self.reason = "interrupted"
            if checkpoint:
                checkpoint.save(self._state, self.history)
            result = self._best if self.reason == "interrupted" else self._finish(self._state.x)
            if objective.place != objective.places[0]:
                self._state = replace(self._state, x=(result := objective.refocus(result, objective.places[0])))
            self._warn_if_blind(result)
            if self.parameters["check_fit"] and self.converged:
                for complaint in self._complaints(result):
                    warnings.warn(complaint, stacklevel=3)
            objective.replay(result)
            self._result, self.objective = result, objective(result) + objective.offset
            self._log("stopped on %r: objective %.6e, %d leaks", self.reason, self.objective, objective.leaks(result))
            return self._values(result)

    def covariance(self, refined: Any = None) -> np.ndarray:
        """Return Laplace's approximation to the posterior covariance at the result of `solve`.

        The unknowns are the rates leak by leak, then the coordinates likewise, then the other controls in order. A
        further measure has its own rates and coordinates there, and a field has nothing.

        For a sum of squares it is σ²(JᵀJ + W)⁻¹, where J is the `jacobian` and W has the priors' weights. σ is
        ``parameters["noise"]``, or else is estimated from the residuals. It takes the number of leaks as known. An
        unknown that is held, at a bound or against a wall of the region has variance zero, and the others' are given
        that. A control that has no effect has infinite variance.

        Parameters
        ----------
        refined
            The same ``ReducedFunctional``, taped on a finer mesh or with shorter time steps. The covariance then also
            counts the shift of the answer between the two, at the cost of one replay and one adjoint of ``refined``.
        """
        objective, x = self._objective, self._last_result()
        if objective.others.has_fields:
            warnings.warn(
                "the covariance takes the controls that are fields as known, so it is too small", stacklevel=2
            )
        with self._on_tape():
            try:
                gaussian = laplace.approximate(objective, x, self._noise(x, "estimate the noise"))
            except TangentError:
                objective.curvature = None
                return self.covariance(refined)
            matrix = gaussian.covariance(
                None if refined is None else laplace.refinement_gradient(objective, x, refined)
            )
            objective.replay(x)
        return np.pad(matrix, (self._held_unknowns(), 0))

    def jacobian(self) -> np.ndarray:
        """Return the residuals' Jacobian at the result of `solve`, with shape (residuals, unknowns).

        The columns are in the order of `covariance`, and the rows in the order in which the misfits were taped. A
        residual is the error that is squared, times the root of its own weight: a factor that all the squares share,
        such as ½, is no part of it. It needs a sum of squares, and controls that are not fields.
        """
        objective, x = self._objective, self._last_result()
        if objective.curvature is None:
            raise ValueError(
                "there is no Jacobian: it needs a functional that is a sum of squares, blocks that have tangents, "
                "no control that is a field, and a problem without curvature=False"
            )
        with self._on_tape():
            jacobian = objective.linearise(x)[1] / np.sqrt(objective.residual_factor())
        return np.pad(jacobian, ((0, 0), (self._held_unknowns(), 0)))

    def current(self) -> Any:
        """Return the controls' values after the latest iteration, for a callback to look at."""
        if not self.history:
            raise RuntimeError("there are no values yet: call solve() first")
        return self._values(self._state.x)

    def _last_result(self) -> Iterate:
        if self._result is None:
            raise RuntimeError("there is no result yet: call solve() first")
        return self._result

    def _held_unknowns(self) -> int:
        held = self._objective.held
        return held.rates.size + held.points.size if held else 0

    @contextmanager
    def _on_tape(self) -> Iterator[None]:
        graph = self._objective.graph
        tape = graph.functional.tape if graph else getattr(self._objective.functional, "tape", get_working_tape())
        with set_working_tape(tape), stop_annotating(), _quiet_about_unused_controls():
            yield

    def _noise(self, x: Iterate, purpose: str) -> Noise:
        """Return what is known of the noise, in the units of F."""
        objective, deviation = self._objective, self.parameters["noise"]
        if objective.curvature is not None and objective.curvature.noise_known:
            return Noise(None, objective.curvature_scale * (deviation or 1.0) ** 2)
        if deviation is None:
            return Noise(self._readings(x, purpose))
        variance, extent = objective.residual_factor() * deviation**2, objective.extent()
        if extent is None:
            return Noise(self.parameters["readings"] or self._counted_readings(x), variance)
        # An integral, or a set of readings that are not independent, counts as so many readings of equal extent.
        readings = self._readings(x, purpose)
        return Noise(readings, variance * extent / readings)

    def _counted_readings(self, x: Iterate) -> int | None:
        objective = self._objective
        if objective.readings or not self.problem._own_curvature or objective.curvature is None:
            return objective.readings
        return len(objective.linearise(x)[0])

    def _readings(self, x: Iterate, purpose: str) -> int:
        """Return the number of readings. It warns if it must assume one."""
        if known := self.parameters["readings"] or self._counted_readings(x):
            return known
        if purpose not in self._assumed:
            self._assumed.add(purpose)
            warnings.warn(
                f"the tape does not show how many readings the functional compares, so {ASSUMED_READINGS} are assumed "
                f'to {purpose}: give their number as parameters["readings"]',
                stacklevel=3,
            )
        return ASSUMED_READINGS

    def _complaints(self, x: Iterate) -> list[str]:
        """Return warnings about the fit of the result."""
        if self.parameters["noise"] is None:
            return []
        noise, model_error = self._noise(x, "test the fit"), self.parameters.get("model_error") or 0.0
        return list(filter(None, [excess_over_noise(self._objective, x, noise, model_error)]))

    def _warn_if_blind(self, x: Iterate) -> None:
        """With v = 0 everywhere, no solver has anywhere to put a first leak, however badly the readings are fitted."""
        objective = self._objective
        if len(x) or objective.held or not self.converged or not self.parameters.get("insert", True):
            return
        if objective.misfit(x) and not objective.comm.allreduce(int(objective.derivative(x).v.dat.data_ro.any())):
            warnings.warn(
                "no leak was found, but the derivative in the measure is zero everywhere: either no source reaches "
                "the readings, or they depend on it only to second order. Start from a measure that has a leak",
                stacklevel=3,
            )

    def _log(self, message: str, *values: Any) -> None:
        if self._objective.comm.rank == 0:
            logger.info(f"{type(self).__name__} {message}", *values)

    def _values(self, x: Iterate) -> Any:
        return self._objective.functional.controls.delist(self._objective.values(x))

    def _checkpoint(self) -> Checkpoint | None:
        if (path := self.parameters["checkpoint"]) is None:
            return None
        if len(self.problem._searches) > 1:
            raise ValueError("a problem with several measures cannot have a checkpoint: pickle the measures instead")
        settings = {name: value for name, value in self.parameters.items() if name not in _NO_EFFECT_ON_STEPS}
        return Checkpoint(path, type(self).__name__, settings, self._objective)

    def _first_memory(self, x: Iterate) -> dict[str, Any]:
        """Return the method's memory at the start."""
        raise NotImplementedError

    def _iterate(self, state: State, iteration: int) -> State:
        """Return the state after this iteration, leaving the one given as it is."""
        raise NotImplementedError

    def _finish(self, x: Iterate) -> Iterate:
        """Return the result, given the last iterate."""
        return x

    def _prefers(self, x: Iterate, other: Iterate) -> bool:
        """Return whether x is a better result than an earlier iterate."""
        return self._objective(x) <= self._objective(other)

    def _allowed_violation(self, first_violation: float) -> float:
        """Return how far v may be from optimal: a share of α or, if α = 0, of a share of the first violation."""
        tolerance = self.parameters["tolerance"]
        return tolerance * (self._objective.alpha or tolerance * first_violation)

    def _begin(self, checkpoint: Checkpoint | None) -> None:
        """Find the state to go on from, and set the meters so that they go on from its history."""
        objective = self._objective
        objective.forget()
        if not self.history and checkpoint and checkpoint.exists():
            state, self.history = checkpoint.load()
            self._state = replace(state, memory=self._first_memory(state.x) | state.memory)  # for new settings
        self._zero = self._meters() - [getattr(self.history[-1], name) if self.history else 0 for name in _WORK]
        if not self.history:
            x = objective.start()
            if self.parameters["check_tape"] and objective.graph:
                report(objective.members.gather(check_replay(objective, objective.graph)))
            objective.replay(x)
            if not np.isfinite(objective(x)):
                raise ValueError("the functional is not finite at the controls' starting values")
            if self.parameters["check_tape"]:
                with objective.guarded():  # the check's steps may fail on some ranks alone, as any others may
                    x = self._check_gradients(x)
            self._record(State(x, self._first_memory(x)))
        self._best = self._state.x

    def _check_gradients(self, x: Iterate) -> Iterate:
        """Check the gradient in every control, and return x, which several measures will have passed around."""
        objective, (first, *rest) = self._objective, self._objective.places
        findings = list(check_gradient(objective, x))
        for place in rest:
            findings += check_gradient(objective, x := objective.refocus(x, place), others_too=False)
        report(findings)
        return objective.refocus(x, first)

    def _run(self, checkpoint: Checkpoint | None) -> str:
        """Iterate, and return the reason for stopping."""
        comm, callback = self._objective.comm, self.parameters["callback"]
        saved = time.monotonic()
        while self._state.stop is None:
            if len(self.history) > self.parameters["max_iterations"]:
                return "max_iterations"
            self._objective.pause()
            self._record(self._iterate(self._state, len(self.history)))
            if self._prefers(self._state.x, self._best):
                self._best = self._state.x
            if checkpoint and comm.bcast(time.monotonic() - saved > CHECKPOINT_INTERVAL):
                checkpoint.save(self._state, self.history)
                saved = time.monotonic()
            if comm.size > 1:  # In parallel, PETSc frees its objects only when all ranks ask.
                PETSc.garbage_cleanup(comm)
            if comm.allreduce(_asks_to_stop(callback, self.history[-1])):
                return self._state.stop or "callback"
        return self._state.stop

    def _meters(self) -> np.ndarray:
        return np.array([*self._objective.work(), time.process_time()])

    def _record(self, state: State) -> None:
        value = self._objective(state.x) + self._objective.offset
        *counts, seconds = (self._meters() - self._zero).tolist()
        work = dict(zip(_WORK, [*map(round, counts), seconds], strict=True))
        leaks = self._objective.leaks(state.x)
        entry = Entry(len(self.history), value, leaks, state.inner_iterations, state.allowance, **work)
        self._state = state
        self.history.append(entry)
        self._log(
            "iteration %d: objective %.6e, %d leaks, %d PDE solves, %.1f s",
            *(entry.iteration, value, entry.leaks, entry.pde_solves, seconds),
        )


def _asks_to_stop(callback: Any, entry: Entry) -> bool:
    try:
        if callback is not None:
            callback(entry)
    except StopIteration:
        return True
    return False


@contextmanager
def _quiet_about_unused_controls() -> Iterator[None]:
    """Let pyadjoint warn once, and not at every derivative, of a control that the functional does not use."""
    count = 0

    def passes(record: logging.LogRecord) -> bool:
        nonlocal count
        unused = str(record.msg).startswith("Adjoint value is None")
        count += unused
        return not unused or count == 1

    logging.getLogger().addFilter(passes)
    try:
        yield
    finally:
        logging.getLogger().removeFilter(passes)
