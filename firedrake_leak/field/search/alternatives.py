"""The other explanations that a reader should know of."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import softmax

from ...result import Alternative
from ..site import Site
from .intervals import leaks_of
from .posterior import Doubt
from .selection import ODDS

MOST = 3


def alternatives(site: Site, answer: Doubt, others: Sequence[Doubt]) -> tuple[Alternative, ...]:
    """Those of ``others``, which come most probable first, that fit about as well and would send someone elsewhere."""
    shown = [answer]
    for doubt in others:
        least = 0.0 if len(doubt.x) > len(answer.x) else -np.log(ODDS)  # a further leak must be likelier than not
        if len(shown) <= MOST and doubt.odds(answer) > least and all(_differs(site, doubt, old) for old in shown):
            shown.append(doubt)
    probabilities = softmax([doubt.odds(answer) for doubt in shown])
    return tuple(
        Alternative(leaks_of(site, doubt), float(probability), _note(answer, doubt))
        for doubt, probability in zip(shown[1:], probabilities[1:], strict=True)
    )


def _differs(site: Site, doubt: Doubt, other: Doubt) -> bool:
    """Whether it has another number of leaks, or one that lies outside its partner's own radius."""
    if len(doubt.x) != len(other.x):
        return True
    *_, gaps = other.x.pair_with(doubt.x)
    return bool((gaps > [leak.position_radius for leak in leaks_of(site, other)]).any())


def _note(answer: Doubt, doubt: Doubt) -> str:
    if len(doubt.x) <= len(answer.x):
        return ""
    return f"The readings favour this, but by less than the {ODDS:g} to 1 that it takes to report a further leak."
