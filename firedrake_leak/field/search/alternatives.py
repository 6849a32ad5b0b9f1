"""The other explanations that a reader should know of."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import softmax

from ...result import Alternative, Leak
from .posterior import Posterior
from .selection import ODDS

MOST = 3
FURTHER = f"The readings favour this, but by less than the {ODDS:g} to 1 that it takes to report a further leak."


def alternatives(
    answer: Posterior, rivals: Sequence[tuple[Posterior, float]], leaks_of: Callable[[Posterior], tuple[Leak, ...]]
) -> tuple[Alternative, ...]:
    """Those rivals that fit about as well and would send someone elsewhere, the most probable first."""

    def differs(rival: Posterior, other: Posterior) -> bool:
        if len(rival.x) != len(other.x):
            return True
        return bool((other.x.pair_with(rival.x)[2] > [leak.position_radius for leak in leaks_of(other)]).any())

    shown = [(answer, 0.0)]
    for rival, odds in sorted(rivals, key=lambda pair: -pair[1]):
        least = 0.0 if len(rival.x) > len(answer.x) else -np.log(ODDS)  # a further leak must be likelier than not
        if len(shown) <= MOST and odds > least and all(differs(rival, old) for old, _ in shown):
            shown.append((rival, min(odds, np.log(ODDS))))
    return tuple(
        Alternative(leaks_of(rival), float(probability), FURTHER if len(rival.x) > len(answer.x) else "")
        for (rival, _), probability in zip(shown[1:], softmax([odds for _, odds in shown])[1:], strict=True)
    )
