"""Reasons to doubt a field survey's answer, in plain words."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ..result import Leak
from .site import Site
from .windows import Windows

LEAST_TURN = 30.0  # degrees, between the directions that a twentieth of the windows pass on either side
FEW_WINDOWS = 20
EDGE = 0.02  # of the search area's width
VAGUE = 10.0  # the ratio of the ends of a rate's interval
MISALIGNED = 8.0  # degrees


def about_wind(windows: Windows) -> Iterator[str]:
    """What holds whatever was read."""
    headings = np.exp(1j * np.angle(windows.velocity))
    turn = np.degrees(np.ptp(np.quantile(np.angle(headings * headings.mean().conjugate()), [0.05, 0.95])))
    if turn < LEAST_TURN:
        yield (
            f"The wind hardly turned: its direction stayed within about {max(turn, 1):.0f}°. A near, small leak then "
            "looks like a far, large one, and gas from part of the site never reaches a beam. Survey in another wind."
        )
    if len(headings) < FEW_WINDOWS:
        yield (
            f"The survey is short: it has only {len(headings)} usable spells of {windows.length:.0f} s. "
            "A longer one would show smaller leaks, and place them better."
        )


def about_answer(site: Site, leaks: Sequence[Leak], turn: float) -> Iterator[str]:
    """What the leaks and the air that were found give cause for."""
    for number, leak in enumerate(sorted(leaks, key=lambda leak: -leak.rate), 1):
        if (
            abs([leak.x, leak.y] - site.origin[:2]) > (1 / 2 - EDGE) * np.ptp([site.survey.x, site.survey.y], axis=1)
        ).any():
            yield (
                f"Leak {number} lies on the edge of the search area, so its gas may come from further out. Widen "
                "[search] on that side, and run again."
            )
        if leak.rate_interval and leak.rate_interval[1] > VAGUE * leak.rate_interval[0]:
            yield f"The beams saw leak {number} too little to fix its rate. Survey again with a beam downwind of it."
    if abs(turn := np.degrees(turn)) > MISALIGNED:
        yield (
            f"The gas seems to travel {abs(turn):.0f}° {'anticlockwise' if turn > 0 else 'clockwise'} of the recorded "
            "wind, which is allowed for. Check the anemometer's north, and the beams' positions."
        )
