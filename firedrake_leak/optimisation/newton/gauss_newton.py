"""Fitting leaks with Gauss–Newton steps, for functionals that come with a `Curvature`."""

from collections.abc import Iterator

import numpy as np
from mpi4py import MPI

from ..iterate import Iterate
from ..objective import Objective
from ..signs import magnitudes
from .lagged import LaggedJacobian
from .linear_model import LEAST_DAMPING, LinearModel
from .stationarity import possible_gain

MAX_STEPS = 60
MAX_RETRIES = 8
FIRST_DAMPING = 1e-3

#: The damping when comparing leaks to add or remove. It stops the linear model from promising falls that need
#: steps far beyond its reach.
SCREENING_DAMPING = 1e-6

#: How many local minima of v, divided by the sensitivity, are compared for each insertion.
CANDIDATES = 6

#: Where the sensitivity is below this share of its largest value, dividing by it only magnifies rounding.
LEAST_SENSITIVITY = 1e-3


class GaussNewton:
    """Bounded Levenberg–Marquardt steps in rates, positions and scalars. It linearises each iterate at most once.

    If ``small_leaks`` are expected, as small as the noise, each step pays for a derivative. That gives v's second-order
    terms, and an exact gradient with which the Jacobian may lag.
    """

    def __init__(self, objective: Objective, small_leaks: bool) -> None:
        self._objective, self._small_leaks = objective, small_leaks
        self.begin()

    def begin(self) -> None:
        """Start an iteration. None depends on what an earlier one learnt, so a resumed run takes the same steps."""
        self.steps = 0
        self._lagged: LaggedJacobian | None = None

    def is_stationary(self, x: Iterate, enough: float) -> bool:
        """Return whether no rate, leak or other control can gain more than ``enough``."""
        model = self._model(x)
        return model.step(LEAST_DAMPING)[1] <= enough or possible_gain(self._objective, x, model.metric) <= enough

    def refine(self, x: Iterate, enough: float, share: float = 0.0, *, slide: bool = True) -> Iterate:
        """Descend until the next step promises less than ``enough``, or less than a ``share`` of what is at stake.

        At stake is the smaller of the fall so far and ½‖r‖².
        """
        objective, damping = self._objective, FIRST_DAMPING
        start = objective(x)
        for _ in range(MAX_STEPS):
            model = self._model(x)
            if slide and self._small_leaks and len(x):
                model = model.with_secants(damping)
            at_stake = min(start - objective(x), model.sum_of_squares / 2)
            worthwhile = max(enough, share * at_stake, objective.rounding(x))
            if x.sizes.all() and model.step(LEAST_DAMPING, slide=slide)[1] <= worthwhile:
                break
            trial, damping = self._descend(model, damping, slide)
            self.steps += 1
            settled = x.sizes.all() and damping > FIRST_DAMPING and objective(x) - objective(trial) <= worthwhile / 10
            x, stuck = trial, trial is x
            if settled or stuck:
                break
        return x.pruned()

    def insertions(self, x: Iterate, least: float, among: np.ndarray | None = None) -> Iterator[Iterate]:
        """Yield x with one more leak, of rate zero, at each place that promises a fall of ``least``, best first.

        The promise is that of a step in which the leaks already there and the other controls adapt. The places are
        ``among`` those given, or else the low minima of v.
        """
        objective, model = self._objective, self._model(x)
        points = candidates(objective, x) if among is None else among
        if len(points := points[objective.slopes(x, points)[1] < 0]) == 0:
            return
        responses = zip(points, objective.responses(x, points), strict=True)
        larger = [self._model(objective.with_idle_leak(x, point, response)) for point, response in responses]
        gains = np.array([each.step(SCREENING_DAMPING)[1] for each in larger]) - model.step(SCREENING_DAMPING)[1]
        for best in np.argsort(-gains, kind="stable"):
            if gains[best] > least:
                yield larger[best].x

    def removals(self, x: Iterate, most: float) -> Iterator[tuple[int, Iterate]]:
        """Yield each leak whose loss the others could make up to within ``most``, and x after that, cheapest first."""
        model = self._model(x)
        steps = [model.step(SCREENING_DAMPING, remove=leak) for leak in range(len(x))]
        losses = model.step(SCREENING_DAMPING)[1] - np.array([fall for _, fall in steps])
        for leak in np.argsort(losses, kind="stable"):
            if losses[leak] <= most:
                yield leak, min(steps[leak][0], x.without(leak), key=self._objective)

    def _model(self, x: Iterate) -> LinearModel:
        objective = self._objective
        if self._lagged is None or not self._lagged.holds_at(x):
            self._lagged = LaggedJacobian(objective, x) if self._small_leaks else None
        if self._lagged is None or objective.is_linearised(x):
            return LinearModel.of(objective, x, *objective.linearise(x))
        derivative, jacobian = objective.derivative(x), self._lagged(x)
        gradient = Iterate(derivative.in_positions(x), derivative.at_leaks, derivative.others)
        return LinearModel(objective, x, gradient, jacobian.T @ jacobian, 2 * abs(objective.misfit(x)))

    def _descend(self, model: LinearModel, damping: float, slide: bool) -> tuple[Iterate, float]:
        """Return a lower iterate, or else the model's own, and the damping for the next step."""
        objective = self._objective
        for _ in range(MAX_RETRIES):
            trial, predicted = model.step(damping, slide=slide)
            fall = objective(model.x) - objective(trial)
            if fall > 0:
                change = 0.1 if fall > 0.75 * predicted else 1.0 if fall > 0.25 * predicted else 4.0
                return trial, max(change * damping, LEAST_DAMPING)
            if 0 <= predicted <= objective.rounding(model.x):
                break
            damping = max(10 * damping, FIRST_DAMPING)
        return model.x, damping


def candidates(objective: Objective, x: Iterate) -> np.ndarray:
    """Return the minimiser of e·v, and the lowest minima of (e·v + α)/sensitivity, where e·v < −α."""
    lowest, _, value = objective.steepest(x)
    if value[0] >= -objective.alpha:
        return lowest[:0]
    v, sensitivity = objective.derivative(x).v.dat.data_ro, objective.sensitivity(x)
    floor = LEAST_SENSITIVITY * objective.comm.allreduce(sensitivity.max(initial=0.0), op=MPI.MAX)
    sensitivity = np.maximum(sensitivity, floor or 1.0)
    if sensitivity.ndim > 1:  # Each component counts in proportion to its part in the descent.
        descent = np.abs(objective.signs.descent(v)) + np.finfo(float).tiny ** 0.25
        sensitivity = magnitudes(descent) / magnitudes(descent / sensitivity)
    scores = [(slope + objective.alpha) / sensitivity for slope in objective.signs.slopes(v)]
    points, values = objective.minima(scores, CANDIDATES)
    return np.vstack([points[values < 0], lowest])
