"""Tests of the fit. If one fails, the model does not describe these readings, and the answer says so first."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .noise.likelihood import Evaluation
from .parameters import AIR
from .search.objective import Explanation, Objective
from .search.spells import best_spell

WIDENING = 2.0  # of every standard deviation, when a test has failed
AT_BOUND = 0.98  # of the way to it
FEWEST_PEAKS = 5
UNEXPLAINED = 0.5  # the share of all gas that may be in outlying peaks
FACTORS = np.array([0.0, 0.1, 3.0, 8.0])  # on a leak's rate for one spell
UNSTEADY_GAIN = 20.0  # such a spell must gain so much in the log-likelihood, however long the rest of the record
MONITOR = "`firedrake-leak monitor` finds leaks that start and stop."


def air_at_bounds(air: np.ndarray, centre: np.ndarray, reach: np.ndarray) -> Iterator[str]:
    """A sentence for each part of the air that the readings push as far as it may go."""
    for (name, *_), share in zip(AIR, (air - centre) / reach, strict=True):
        if abs(share) > AT_BOUND:
            yield (
                f"The fit needs air that is not plausible: the {name} is at its limit. Check the heights of the leaks "
                "and sensors, the wind record, and whether buildings stand in the way."
            )


def peaks(at: Evaluation) -> np.ndarray:
    """The gas in each reading that is far above the model, and zero for the others."""
    return np.where(at.trust < 1 / 2, np.maximum(at.likelihood.excess - at.signal, 0), 0)


def unexplained_peaks(at: Evaluation) -> Iterator[str]:
    """Whether much of the gas is in such peaks. One beam's are its own affair, unless it is the only beam."""
    record, gas = at.likelihood.record, peaks(at)
    if len(np.unique(record.beams)) > 1:
        gas = gas * (record.beams != record.by_beam(gas).argmax())
    count, share = np.count_nonzero(gas), gas.sum() / max(gas.sum() + at.signal.sum(), 1e-300)
    if count >= max(FEWEST_PEAKS, len(gas) / 200) and share > UNEXPLAINED:
        yield (
            f"No steady leak explains {count} peaks of up to {gas.max():.2g} ppm, which hold {share:.0%} of the gas "
            f"that was seen. {MONITOR}"
        )


def unsteady(objective: Objective, x: Explanation) -> Iterator[str]:
    """Whether, for any leak, one spell with no flow or far more of it fits plainly better."""
    at, record = objective.evaluate(x), objective.likelihood.record
    signals, now = x.rates[:, None] * objective.responses(x)[:, 0], at.likelihood.deviances(at.signal)
    for number, leak in enumerate(np.argsort(-x.rates), 1):
        changed = [at.likelihood.deviances(at.signal + (factor - 1) * signals[leak]) for factor in FACTORS]
        by_window = np.array([np.bincount(record.windows, now - each, len(record.times)) for each in changed])
        if best_spell(by_window)[0].max() > UNSTEADY_GAIN:
            yield f"Leak {number} is plainly not steady, so its rate is neither its mean nor its peak. {MONITOR}"


def passing_gas(suspects: list[tuple[Objective, Explanation]]) -> Iterator[str]:
    """Whether a leak that was too poor a fit to report is so because it is not steady."""
    if any(any(unsteady(objective, x)) for objective, x in suspects):
        yield f"For part of the time the readings hold gas, as if from a leak, but no steady leak fits. {MONITOR}"
