"""The measured and modelled readings of a long record, kept small."""

import math
from collections.abc import Sequence

import numpy as np

from .. import spans
from ..result import Fit
from ..result.records import DAY
from ..spans import Spans

RECENT = 7 * DAY
MOST_TIMES, MOST_VALUES = 2000, 50_000  # of the recent days, and again of all before them
DECIMALS = 5  # of a ppm, in means


def with_beams(fit: Fit, names: Sequence[str], new_names: Sequence[str]) -> Fit:
    """The fit with a column for each of the new names."""
    columns = [names.index(name) if name in names else -1 for name in new_names]
    measured, modelled = (np.c_[each, np.full(len(each), np.nan)][:, columns] for each in (fit.measured, fit.modelled))
    return Fit(fit.times, measured, modelled)


def spliced(old: Fit | None, new: Fit | None, times: Spans) -> Fit | None:
    """The new fit within these times, and the old one outside them."""
    parts = [(fit, spans.contains(times, fit.times) == (fit is new)) for fit in (old, new) if fit is not None]
    if not any(rows.any() for _, rows in parts):
        return None
    columns = [
        np.concatenate([getattr(fit, name)[rows] for fit, rows in parts]) for name in ("times", "measured", "modelled")
    ]
    order = np.argsort(columns[0])
    return _thinned(Fit(*(column[order] for column in columns)))


def _thinned(fit: Fit) -> Fit:
    """A long fit as means, so that a year's result is no larger than a fortnight's.

    Their periods are fixed on the clock, and double as the record grows, so that averaging again blurs nothing.
    """
    most = max(2, min(MOST_TIMES, MOST_VALUES // fit.measured.shape[1]))
    if len(fit.times) <= most:
        return fit
    first, last = fit.times[[0, -1]]
    recent, edges = max(first, last - RECENT), [np.array([first, last])]
    for start, end in [(first, recent), (recent, last)]:
        period = DAY * 2.0 ** math.ceil(math.log2(max(end - start, 1.0) / (most - 1) / DAY))
        edges.append(period * np.arange(math.ceil(start / period), math.ceil(end / period)))
    means = fit.averaged(np.unique(np.concatenate(edges)))
    return Fit(means.times, means.measured.round(DECIMALS), means.modelled.round(DECIMALS))
