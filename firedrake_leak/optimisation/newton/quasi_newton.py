"""Fitting leaks with quasi-Newton steps, which need nothing but the functional's values and gradients."""

from collections.abc import Iterator

import numpy as np

from ..iterate import Iterate
from ..merging import close_pairs, mergers
from ..objective import Objective
from ..probes import control_curvatures, rate_curvature, remainder
from ..signs import scaled
from .lbfgs import minimise
from .stationarity import possible_gain

#: How many local minima of v are compared for each insertion.
CANDIDATES = 5

#: How often a new leak's rate may be quartered, where F is not quadratic in it.
MAX_RETRIES = 10


class QuasiNewton:
    """Bounded L-BFGS in rates, positions and other controls, each scaled by its own measured curvature.

    With ``hold_fields``, the controls that are functions in space keep their values.
    """

    def __init__(self, objective: Objective, hold_fields: bool = False) -> None:
        self._objective, self._held = objective, objective.others.distributed & hold_fields
        self.begin()

    def begin(self) -> None:
        """Start an iteration."""
        self.steps = 0
        self._latest: Iterate | None = None

    def is_stationary(self, x: Iterate, enough: float) -> bool:
        """Return whether no rate, leak or other control can gain more than ``enough``."""
        if self._latest is None or len(self._latest) != len(x):
            self._latest = self._hessian_diagonal(x, slide=True)
        return possible_gain(self._objective, x, self._latest) <= enough

    def refine(self, x: Iterate, enough: float, share: float = 0.0, *, slide: bool = True) -> Iterate:
        """Descend until several steps together gain less than ``enough``, or less than a ``share`` of the stake.

        At stake is the smaller of the fall so far and what is left of the objective.
        """
        objective, others = self._objective, self._objective.others
        diagonal = self._hessian_diagonal(x, slide)
        self._latest = diagonal if slide else self._latest
        free = diagonal.vector() > 0
        owned = np.append(np.full(x.rates.size + x.points.size, objective.comm.rank == 0), others.owned)
        shared = np.append(np.ones(x.rates.size + x.points.size, dtype=bool), ~others.distributed)
        low, high = (np.broadcast_to(corner, x.points.shape) for corner in objective.region.bounds)
        least, most = objective.rate_bounds(objective.units(x))
        lower = np.where(free, Iterate(low, least, others.lower).vector(), x.vector())
        upper = np.where(free, Iterate(high, most, others.upper).vector(), x.vector())
        start, best, units = objective(x), x, objective.units(x)

        def evaluate(vector: np.ndarray) -> tuple[float, np.ndarray]:
            """Return Φ and its gradient. Outside the region, a spring ties each leak to the nearest point inside."""
            nonlocal best
            wanted = x.like(vector)
            points = objective.region.clamp(wanted.points) if len(x) else x.points
            unmoved = objective.comm.allreduce(not np.array_equal(vector, x.vector())) == 0
            trial = x if unmoved else wanted.but(points=points)
            if not np.isfinite(objective(trial)):
                return np.inf, np.zeros_like(vector)
            best = min(best, trial, key=objective)
            outside, gradient = wanted.points - points, objective.gradient(trial, units)
            spring = diagonal.points * outside
            gradient = gradient.but(points=_along_edge(gradient.points, outside, objective.region.cell_size) + spring)
            return objective(trial) + np.sum(spring * outside) / 2, gradient.vector()

        def worthwhile(value: float) -> float:
            return max(enough, share * min(start - value, abs(value)), objective.rounding(best))

        comm = objective.comm if others.has_fields else None
        self.steps += minimise(evaluate, x.vector(), lower, upper, diagonal.vector(), worthwhile, comm, owned, shared)
        return best.pruned()

    def insertions(self, x: Iterate, least: float, among: np.ndarray | None = None) -> Iterator[Iterate]:
        """Yield x with one more leak at each low minimum of v, or ``among`` some points, best first by its own fall.

        That says little of the fall once the other leaks have adapted, so none is left out for being below ``least``.
        """
        objective = self._objective
        trials = []
        candidates = objective.steepest(x, CANDIDATES) if among is None else (among, *objective.slopes(x, among))
        for point, unit, v in zip(*candidates, strict=True):
            if v < -objective.alpha and (curvature := rate_curvature(objective, x, point, v, unit)):
                rate = -(v + objective.alpha) / curvature
                trials.append((curvature * rate**2, point, rate * unit))
        for _, point, rate in sorted(trials, key=lambda trial: -trial[0]):
            shrinking = (x.with_leak(point, rate / 4**retry) for retry in range(MAX_RETRIES))
            if (larger := next((each for each in shrinking if objective(each) < objective(x)), None)) is not None:
                yield larger

    def removals(self, x: Iterate, most: float) -> Iterator[tuple[int, Iterate]]:
        """Yield the leak that is cheapest to drop or to merge with its neighbour, and x without it.

        What the others could make up is unknown until they are fitted, so it is yielded whatever it costs now.
        """
        trials = [(leak, x.without(leak)) for leak in range(len(x))]
        for pair in close_pairs(x, np.inf)[: len(x)]:
            trials.append((pair.max(), next(mergers(x, pair, self._objective.region))))
        if trials:
            yield min(trials, key=lambda trial: self._objective(trial[1]))

    def _hessian_diagonal(self, x: Iterate, slide: bool) -> Iterate:
        """Estimate the diagonal of Φ's Hessian. Where it is zero, the unknown stays as it is."""
        objective, others = self._objective, self._objective.others
        units, at_leaks = objective.units(x), objective.derivative(x).at_leaks
        rates = [
            rate_curvature(objective, x, point, np.vdot(unit, v), unit)
            for point, unit, v in zip(x.points, units, at_leaks, strict=True)
        ]
        positions = [self._position_curvature(x, leak) if slide else 0.0 for leak in range(len(x))]
        return Iterate(
            np.repeat(positions, x.points.shape[1]).reshape(x.points.shape),
            scaled(np.array(rates), np.ones_like(x.rates)),
            (others.spread(control_curvatures(objective, x)) * others.mass + others.stiffness) * ~self._held,
        )

    def _position_curvature(self, x: Iterate, leak: int) -> float:
        """Return the larger |F″| of two moves by half a cell, downhill and uphill, of which a wall may block one."""
        objective, region = self._objective, self._objective.region
        force = objective.derivative(x).in_positions(x)[leak]
        if not force.any():
            return 0.0
        reach = region.cell_size / 2 * force / np.linalg.norm(force)
        moves = region.clamp(x.points[leak] + np.array([-reach, reach])) - x.points[leak]
        move = max(moves, key=lambda each: round(np.linalg.norm(each) / region.cell_size, 2))
        points = x.points.copy()
        points[leak] += move
        return 2 * remainder(objective, x, x.but(points=points), force @ move) / (move @ move) if move.any() else 0.0


def _along_edge(gradients: np.ndarray, outside: np.ndarray, cell_size: float) -> np.ndarray:
    """Take from each gradient its part along the vector by which that leak is outside the region."""
    lengths = np.linalg.norm(outside, axis=1, keepdims=True)
    normals = np.divide(outside, lengths, out=np.zeros_like(outside), where=lengths > 1e-9 * cell_size)
    return gradients - normals * np.sum(normals * gradients, axis=1, keepdims=True)
