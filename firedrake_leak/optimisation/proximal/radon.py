"""The proximal step for the rates, in the squared Radon norm."""

from collections.abc import Sequence

import numpy as np


def radon_step(rates: np.ndarray, v: np.ndarray, alpha: float, tau: float, signs: Sequence[float]) -> np.ndarray:
    """Return the exact minimiser of v·β + αΣ|β| + (Σ|β − rates|)²/2τ, over rates β with the ``signs`` allowed.

    A rate can shrink toward zero, which gains α + v·sign(β) for each unit, or grow with a sign s, which gains
    −α − s·v. Once the rates have moved by m in all, one more unit costs m/τ. So the move that gains most goes first,
    until m = τ·gain or its rate is 0; then the next; and so on. Only the best growth can take place, since nothing
    stops it before m = τ·gain. Where it changes a rate's sign, shrinking gains 2α more, and so has come first.
    """
    result, moved = rates.copy(), 0.0
    if len(rates) == 0:
        return result
    growths, shrinkings = -alpha - np.outer(signs, v), alpha + np.sign(rates) * v
    for leak in np.argsort(-shrinkings, kind="stable"):
        if shrinkings[leak] < growths.max():
            break
        change = np.clip(tau * shrinkings[leak] - moved, 0.0, abs(rates[leak]))
        result[leak] -= np.sign(rates[leak]) * change
        moved += change
    sign, grown = np.unravel_index(growths.argmax(), growths.shape)
    result[grown] += signs[int(sign)] * max(tau * growths.max() - moved, 0.0)
    return result
