"""Merging on a quadratic model of the objective, so that a merger which is tried costs no PDE solve."""

import numpy as np

from ...fem import PointBasis
from ..iterate import Iterate
from ..merging import close_pairs, merge, mergers
from ..objective import Objective


def merge_on_sketch(objective: Objective, x: Iterate, radius: float, allowance: float, seed: int) -> Iterate:
    """Merge as `merge` does, but judge each merger by F(μ + δ) ≈ F(μ) + ⟨v, δ⟩ + ½ Σⱼ ⟨wⱼ, δ⟩².

    The few functions wⱼ are the curvature's random sketch, with which the sum estimates ‖Jδ‖². The true objective
    has the last word: the latest mergers are undone until it is within the allowance. With no sketch, this is `merge`.
    """
    sketch = getattr(objective.curvature, "sketch", None)
    if sketch is None or not close_pairs(x, radius):
        return merge(objective, x, radius, allowance)
    ceiling = objective(x) + allowance + objective.rounding(x)
    x = merge(objective, x, 0.0, allowance)  # drops the leaks that have no effect
    functions = [objective.derivative(x).v, *sketch(objective.values(x), seed)]
    room, values = ceiling - objective(x), dict[bytes, np.ndarray]()

    def pairings(y: Iterate) -> np.ndarray:
        """Return each function paired with the measure. Most trials have no new point at which to evaluate them."""
        if new := [point for point in y.points if point.tobytes() not in values]:
            basis = PointBasis(objective.space, new)
            values.update(zip(map(np.ndarray.tobytes, new), np.array([*map(basis.values, functions)]).T, strict=True))
        return y.rates @ np.reshape([values[point.tobytes()] for point in y.points], (len(y), len(functions)))

    def passes(trial: Iterate) -> bool:
        linear, *sketched = pairings(trial) - before
        rise = linear + objective.curvature_scale * np.sum(np.square(sketched)) / 2
        return rise + objective.alpha * (trial.sizes.sum() - x.sizes.sum()) <= room

    before, chain, refused = pairings(x), [x], set[bytes]()
    while pairs := [pair for pair in close_pairs(chain[-1], radius) if chain[-1].points[pair].tobytes() not in refused]:
        refused.add(chain[-1].points[pairs[0]].tobytes())
        if (merged := next(filter(passes, mergers(chain[-1], pairs[0], objective.region)), None)) is not None:
            chain.append(merged.pruned())
    return next((merged for merged in reversed(chain) if objective(merged) <= ceiling), x)
