"""The proximal step for the rates, in the squared Radon norm."""

import numpy as np


def radon_step(rates: np.ndarray, slopes: np.ndarray, tau: float) -> np.ndarray:
    """Return the exact minimiser over β ≥ 0 of slopes·β + (Σ|β − rates|)²/2τ.

    Once the rates have moved by m in all, moving one more costs m/τ for each unit and gains |slope|. So the
    steepest moves first, until m = τ|slope| or its rate is 0; then the next steepest; and so on. Only one rate
    can grow, since nothing stops it before m = τ|slope|.
    """
    result, moved = rates.copy(), 0.0
    for leak in np.argsort(-np.abs(slopes), kind="stable"):
        room = tau * abs(slopes[leak]) - moved
        if room <= 0:
            break
        change = room if slopes[leak] < 0 else -min(room, rates[leak])
        result[leak] += change
        moved += abs(change)
    return result
