"""The default solver: insert a leak, fit everything with Newton steps, and remove what is not needed."""

import warnings
from dataclasses import replace
from itertools import islice
from typing import Any, ClassVar

import numpy as np

from ...fem.spaces import degree_of
from ..checking.fit import poor_fit
from ..history import State
from ..iterate import Iterate
from ..merging import close_pairs, merge, mergers
from ..noise import Noise
from ..parameters import COUNT, NOT_NEGATIVE, SWITCH, Options
from ..solver import SHARED_OPTIONS, SparseSolver
from ..tape.jacobian import TangentError
from .gauss_newton import GaussNewton
from .pairs import describe, unresolved_pair
from .quasi_newton import QuasiNewton
from .selection import SignificanceTest

#: While leaks are being added, a fit ends when it is within this share of the fall that is at stake.
INEXACT = 0.03

#: A linear model's promise may be out by this factor, so leaks that come within it of their threshold are fitted.
MARGIN = 3.0

#: How many places are fitted in full before the search concludes that no further leak is justified.
ATTEMPTS = 2

#: With a given α, once the large leaks are found: the exchanges in an iteration, and the most leaks that each inserts.
EXCHANGES, AT_ONCE = 3, 8

#: With a given α, it has stalled when this many iterations together gain next to nothing.
PATIENCE = 5

#: Leaks that are this share of a cell apart are at the same place.
SAME_PLACE = 0.02

#: A fit is stationary if no one unknown could gain more than this many times the gain that is negligible.
SLACK = 10.0

#: With constant elements, a leak may hop to this many cells for each dimension.
NEIGHBOURS = 8

#: The other controls are fitted before any leak is sought if that leaves no more than this share of the misfit.
POOR_GUESS = 0.1

#: Two leaks that are within this many cell widths of each other are neighbours, and may stand for one source.
SPLIT = 1.5

Fitter = GaussNewton | QuasiNewton


class SlidingNewton(SparseSolver):
    """Minimise by inserting leaks one at a time, and fitting all rates, positions and other controls together.

    With a given α it minimises the problem's objective, and stops on the optimality conditions. With
    ``alpha=None`` it fits without that term's bias, and keeps only the leaks that `SignificanceTest` justifies.

    Parameters
    ----------
    problem
        A `SparseProblem`. Steps are Gauss–Newton if it has a curvature, and otherwise quasi-Newton.
    parameters
        ``max_iterations``, ``tolerance``, ``callback``, ``checkpoint``, ``readings``, ``noise``, ``check_tape`` and
        ``check_fit``, as for all the solvers, and:

        ``max_leaks``
            The most leaks to insert.
        ``model_error``
            The relative error of the model's predictions, which must not be taken for a leak. By default it is
            judged from the fit.
        ``min_gain``
            The fall in the objective that justifies a leak, in place of the significance test.
        ``insert``
            If False, only fit the leaks that the measure starts with.
    """

    _options: ClassVar[Options] = {
        "max_iterations": (COUNT, 100),
        **SHARED_OPTIONS,
        "max_leaks": (COUNT, None),
        "model_error": (NOT_NEGATIVE, None),
        "min_gain": (NOT_NEGATIVE, None),
        "insert": (SWITCH, True),
    }

    def solve(self) -> Any:
        """Minimise, and return the controls' values; see `SparseSolver.solve`."""
        if len(self._objective.places) > 1 and self.parameters["insert"] and self.problem.alpha is not None:
            raise ValueError("the leaks of several measures are found only with alpha=None")
        if not self.history:  # A resumed run, too, has its first guess on the tape.
            self._first_guess = [control.tape_value() for control in self._objective.functional.controls]
        self._choose_fitter()
        return super().solve()

    def _choose_fitter(self) -> None:
        objective, small = self._objective, self.parameters["insert"] and self.problem.alpha is not None
        self._fitter: Fitter = QuasiNewton(objective) if objective.curvature is None else GaussNewton(objective, small)

    def _first_memory(self, x: Iterate) -> dict[str, Any]:
        if not self.parameters["insert"]:
            return {}
        if self.problem.alpha is not None:
            return {"first_violation": self._objective.violation(x)}
        needed = self.parameters["min_gain"] is None and not self._has_other_unknowns()
        unexplained = self._objective.misfit(x.keeping(x.sizes < 0) if needed else x)
        return {"unexplained": unexplained, "fitted": False, "provisional": True, "idle_turns": 0}

    def _has_other_unknowns(self) -> bool:
        others = self._objective.others
        return len(self._objective.places) > 1 or others.total(1.0 * (others.lower < others.upper)) > 0

    def _prefers(self, x: Iterate, other: Iterate) -> bool:
        return True  # The objective rises only where a leak goes that was not significant.

    def _iterate(self, state: State, iteration: int) -> State:
        self._fitter.begin()
        try:
            if not self.parameters["insert"]:
                return self._fit(state.x)
            if self.problem.alpha is not None:
                return self._descend(state)
            return (
                self._select(state, iteration)
                if len(self._objective.places) == 1
                else self._take_turn(state, iteration)
            )
        except TangentError as error:
            warnings.warn(f"{error}: going on with quasi-Newton steps, which need only the adjoint", stacklevel=5)
            self._objective.curvature, self._fitter = None, QuasiNewton(self._objective)
            return self._iterate(state, iteration)

    def _fit(self, start: Iterate) -> State:
        """Fit the leaks that there are. It ends on the first-order conditions, or when it gains nothing more."""
        objective, x, enough = self._objective, self._polish(start), self._negligible(start)
        if self._fitter.is_stationary(x, SLACK * enough):
            return State(x, {}, self._fitter.steps, stop="optimal")
        return State(x, {}, self._fitter.steps, stop="stalled" if objective(start) - objective(x) <= enough else None)

    def _negligible(self, x: Iterate) -> float:
        return max(self.parameters["tolerance"] ** 2 * abs(self._objective(x)), self._objective.rounding(x))

    def _is_full(self, x: Iterate) -> bool:
        return self.parameters["max_leaks"] is not None and len(x) >= self.parameters["max_leaks"]

    def _polish(self, x: Iterate) -> Iterate:
        """Fit to the tolerance. F has kinks where leaks cross from cell to cell, so end with them held still."""
        enough = self._negligible(x)
        return self._fitter.refine(self._slide(x, enough), enough, slide=False)

    def _slide(self, x: Iterate, enough: float, share: float = 0.0) -> Iterate:
        """Refine. A leak that stops at the seam of a periodic mesh goes on from the other side."""
        objective = self._objective
        x = self._fitter.refine(x, enough, share)
        while not np.array_equal(points := objective.region.across_seams(x.points), x.points):
            trial = self._fitter.refine(x.but(points=points), enough, share)
            if objective(x) - objective(trial) <= max(enough, objective.rounding(x)):
                break
            x = trial
        return self._hop(x, enough) if degree_of(objective.space) == 0 else x

    def _hop(self, x: Iterate, enough: float) -> Iterate:
        """With constant elements v has no slope to slide down. Move each leak in turn to the best cell near it."""
        objective, fitter, leak, unmoved = self._objective, self._fitter, 0, 0
        while unmoved < len(x):
            leak, unmoved = (leak + 1) % len(x), unmoved + 1
            cells = objective.region.centres_near(x.points[leak], NEIGHBOURS * x.points.shape[1])
            if (start := next(fitter.insertions(x.without(leak), 0.0, cells[1:]), None)) is not None:
                order = np.insert(np.arange(len(x) - 1), leak, len(x) - 1)
                trial = fitter.refine(start.but(points=start.points[order], rates=start.rates[order]), enough)
                if objective(x) - objective(trial) > max(enough, objective.rounding(x)):
                    x, unmoved = trial, 0
        return x

    def _descend(self, state: State) -> State:
        """Take one iteration on the objective with a given α."""
        objective, fitter, x = self._objective, self._fitter, state.x
        allowed = self._allowed_violation(state.memory["first_violation"])
        wanted = len(self._violations(x, allowed)) > 0
        earlier = [entry.objective - objective.offset for entry in self.history[-2:]]
        in_tail = len(earlier) == 2 and earlier[0] - earlier[1] < INEXACT * abs(earlier[1])
        if wanted and not in_tail and not self._is_full(x):
            x = next(fitter.insertions(x, 0.0), x)
        x = self._slide(x, 0.0, INEXACT)
        x = merge(objective, x, objective.region.cell_size, (objective(state.x) - objective(x)) / 2)
        if objective(state.x) - objective(x) < INEXACT * abs(objective(x)):
            for _ in range(EXCHANGES):
                x = self._exchange(x, allowed)
        x = fitter.refine(x, 0.0, INEXACT, slide=False)

        negligible, stop = self._negligible(x), None
        if objective(state.x) - objective(x) <= negligible:
            if objective.violation(x) <= allowed and fitter.is_stationary(x, SLACK * negligible):
                stop = "optimal"
            elif wanted and self._is_full(x):
                stop = "max_leaks"
            elif self.history[-PATIENCE:][0].objective - objective.offset - objective(x) <= negligible:
                stop = "stalled"
        return State(x, state.memory, fitter.steps, stop=stop)

    def _exchange(self, x: Iterate, allowed: float) -> Iterate:
        """Add leaks wherever v is too low, and fit with all held still. Unlike sliding, no kink of v can stop that."""
        objective, larger = self._objective, x
        for point in self._violations(x, allowed):
            larger = larger if self._is_full(larger) else objective.with_idle_leak(larger, point)
        if larger is x:
            return x
        larger = self._fitter.refine(larger, 0.0, INEXACT, slide=False)
        return merge(objective, larger, SAME_PLACE * objective.region.cell_size, (objective(x) - objective(larger)) / 2)

    def _violations(self, x: Iterate, allowed: float) -> np.ndarray:
        """Return the lowest local minima of e·v at which it is below −α by more than is allowed."""
        points, _, values = self._objective.steepest(x, AT_ONCE)
        return points[values < -self._objective.alpha - allowed]

    def _select(self, state: State, iteration: int) -> State:
        """Take one iteration of the search for the number of leaks.

        It adds a leak if one is justified, at first provisionally. If none is, it fits in full and removes those
        that are not. It ends when the answer is fitted in full and has neither a leak to add nor one to remove.
        """
        objective, fitter, x, memory = self._objective, self._fitter, state.x, state.memory
        test, provisional, idle_turns = self._test(x, memory), memory["provisional"], memory["idle_turns"]
        if iteration == 1:
            x = self._slide(x, INEXACT * test.threshold(x), INEXACT) if len(x) else self._mend_first_guess(x)
        if (larger := self._add_leak(x, test, provisional)) is not None:
            return State(larger, memory | {"fitted": False, "idle_turns": 0}, fitter.steps)
        if provisional and idle_turns + 1 < len(objective.places):  # another measure may still have a leak to add
            return State(x, memory | {"idle_turns": idle_turns + 1}, fitter.steps)

        settled, memory = memory["fitted"], memory | {"fitted": True, "provisional": False, "idle_turns": 0}
        if not settled:
            fitted = self._polish(x)
            reduced = self._eliminate(fitted, test, provisional=False)
            settled = reduced is fitted and objective(x) - objective(fitted) <= test.threshold(fitted) / MARGIN
            x = fitted if reduced is fitted else self._polish(reduced)
        if not settled:
            return State(x, memory, fitter.steps, max(len(state.x) - len(x), 0) * test.threshold(x))
        if objective.others.has_fields and (larger := self._add_hidden_leak(x, test)) is not None:
            return State(larger, memory | {"fitted": False}, fitter.steps)

        result = self._reunite(x, test)
        if not self._is_full(x) and objective.held is None and not test.can_judge_another(result):
            warnings.warn(
                f"{test.noise.readings} readings are too few to tell one more leak from noise, beside the "
                f'{len(result)} found: give more readings, parameters["noise"] or parameters["min_gain"]',
                stacklevel=5,
            )
        memory["idle_turns"] = 1 if provisional else idle_turns + 1
        stop = "max_leaks" if self._is_full(result) else "no further leak"
        return State(result, memory, fitter.steps, max(objective(result) - objective(x), 0.0), stop)

    def _take_turn(self, state: State, iteration: int) -> State:
        """Take one iteration of the search in one of several measures, and hand over to the next.

        The sources of the others are fitted too, but their number is held. The search ends when each measure in turn
        has had nothing to add or remove.
        """
        objective, places = self._objective, self._objective.places
        after = self._select(state, iteration)
        if after.stop and after.memory["idle_turns"] >= len(places):
            return after
        x = objective.refocus(after.x, places[(places.index(objective.place) + 1) % len(places)])
        # The old iterates mean nothing to the objective now, and Ctrl-C may come before the new one is recorded.
        self._best, self._state = x, replace(after, x=x, memory=after.memory | {"fitted": False}, stop=None)
        self._choose_fitter()
        return self._state

    def _test(self, x: Iterate, memory: dict[str, Any]) -> SignificanceTest:
        model_error, min_gain = self.parameters["model_error"], self.parameters["min_gain"]
        noise = self._noise(x, "choose the number of leaks") if min_gain is None else Noise(None)
        null_misfit = None if self._has_other_unknowns() else memory.get("unexplained")
        return SignificanceTest(self._objective, null_misfit, noise, model_error, min_gain)

    def _complaints(self, x: Iterate) -> list[str]:
        complaints = super()._complaints(x)
        if self.problem.alpha is not None or not (self.parameters["insert"] or self._knows_readings(x)):
            return complaints
        test = self._test(x, self._state.memory)
        found = [poor_fit(x, test, self.history, complaints[0] if complaints else None)]
        if test.min_gain is None and (pair := unresolved_pair(self._objective, x, test.noise)):
            found.append(describe(x, *pair))
        elif self.parameters["insert"] and (pairs := close_pairs(x, self._objective.region.cell_size)):
            found.append(
                f"leaks {pairs[0][0]} and {pairs[0][1]} are less than a cell apart, and may be one source whose "
                "readings this mesh cannot fit: solve again on a finer mesh"
            )
        return list(filter(None, found))

    def _knows_readings(self, x: Iterate) -> bool:
        return bool(self.parameters["readings"] or self._counted_readings(x))

    def _mend_first_guess(self, x: Iterate) -> Iterate:
        """Fit the other controls with no leaks, and keep that if their first guess was most of the misfit.

        Otherwise a leak would be put in to stand for a wrong offset. If it was not, the fit has only bent them to
        imitate the missing leaks, and is dropped.
        """
        objective = self._objective
        if not self._has_other_unknowns() or not objective.others.total(np.abs(objective.derivative(x).others)):
            return x
        fitted = self._fitter.refine(x, 0.0, INEXACT)
        return fitted if abs(objective(fitted)) < POOR_GUESS * abs(objective(x)) else x

    def _add_hidden_leak(self, x: Iterate, test: SignificanceTest) -> Iterate | None:
        """Return a better explanation with a leak that a field has been imitating, if there is one.

        A field that was fitted while a leak was missing leaves v next to no trace of that leak. So the fields go back
        to their priors' centres, or to their first guess, and are held there until the new leak is in place.
        """
        objective, others = self._objective, self._objective.others
        if self._is_full(x) or objective.held is not None:
            return None
        guess = [value if index not in objective.places else 0.0 for index, value in enumerate(self._first_guess)]
        neutral = others.clip(np.where(others.stiffness > 0, others.centre, others.pack(guess)))
        holding, start = (
            QuasiNewton(objective, hold_fields=True),
            x.but(others=np.where(others.distributed, neutral, x.others)),
        )
        if not np.isfinite(objective(start)):
            return None
        enough = INEXACT * test.threshold(x)
        start = holding.refine(start, enough, INEXACT)
        if (larger := next(holding.insertions(start, 0.0), None)) is None:
            return None
        trial = self._slide(holding.refine(larger, enough, INEXACT), enough)
        return trial if len(trial) > len(x) and objective(x) - objective(trial) > test.threshold(trial) else None

    def _reunite(self, x: Iterate, test: SignificanceTest) -> Iterate:
        """Make one leak of each two that stand for one source.

        Two leaks in neighbouring cells can fit the mesh's own error round one source, so they must gain more than
        others, and the readings must tell their rates apart. Two that lie further apart need only gain as others do.
        """
        if test.min_gain is not None:
            return x
        objective, reach = self._objective, SPLIT * self._objective.region.cell_size
        limits = [(pair, test.split_threshold(x)) for pair in close_pairs(x, reach)]
        if found := unresolved_pair(objective, x, test.noise):
            adjacent = np.linalg.norm(np.subtract(*x.points[found[0]])) <= reach
            limits.insert(0, (found[0], np.inf if adjacent else test.threshold(x)))
        for pair, limit in limits:
            if np.vdot(*x.rates[pair]) > 0 and np.isfinite(
                objective(merged := next(mergers(x, pair, objective.region)))
            ):
                trial = self._polish(merged)
                if objective(trial) - objective(x) <= limit:
                    return self._reunite(trial, test)
        return x

    def _add_leak(self, x: Iterate, test: SignificanceTest, provisional: bool) -> Iterate | None:
        """Return a better explanation that has a new leak, perhaps in the place of old ones, if there is one."""
        if self._is_full(x) or not test.can_judge_another(x):
            return None
        objective, fitter = self._objective, self._fitter
        floor = test.threshold(x, provisional=True) / MARGIN
        for start in islice(fitter.insertions(x, floor), ATTEMPTS):
            trial = self._slide(start, INEXACT * floor, INEXACT)
            trial = self._eliminate(trial, test, provisional, newest=len(x))
            threshold = test.threshold(trial, provisional=provisional)
            if objective(x) - objective(trial) > threshold * max(len(trial) - len(x), 1 / MARGIN):
                return trial
        return None

    def _eliminate(self, x: Iterate, test: SignificanceTest, provisional: bool, newest: int | None = None) -> Iterate:
        """Remove leaks, and fit the rest again, while that costs less than a leak's threshold.

        Removing the ``newest`` would only lead back to where its insertion started, so that is not tried.
        """
        objective, fitter = self._objective, self._fitter
        while True:
            threshold = test.threshold(x, provisional=provisional)
            leak, start = next(fitter.removals(x, MARGIN * threshold), (newest, x))
            if leak == newest:
                return x
            trial = fitter.refine(start, INEXACT * threshold, INEXACT)
            if objective(trial) - objective(x) > threshold * (len(x) - len(trial)):
                return x
            x, newest = trial, None
