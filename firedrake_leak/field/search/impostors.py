"""What may pass for a leak and is none: one sensor's quirk, the model's error, and gas from off the site."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ..noise.likelihood import Evaluation
from .area import Area
from .fitting import Fitter
from .objective import Explanation, Objective
from .posterior import Posterior, laplace_approximation, log_odds
from .spells import best_spell

ALONE = 0.75  # a beam that gives this share of the evidence for a leak is its only witness
#: A shift of that beam's level is the better explanation if it gains more than the leak, by this factor. But a leak
#: within `TOUCHING` metres of a beam mimics a shift in any wind, and so it must itself be the better by that factor.
AS_GOOD, TOUCHING = 0.8, 3.0

WANDERING = 2.0  # standard deviations of a beam's own drift and noise, within which it is no witness by itself
LEVELS = np.geomspace(0.1, 1.5, 8)  # the shifts that are tried, over a beam's highest unexplained readings
#: A further leak is within the error of the plumes if it has under `SMALL` of the largest one's rate, and explains
#: under `PATCH` of what they all do.
SMALL, PATCH = 0.5, 0.02
BEARINGS = 24  # from which gas may come
NEAR_EDGE = 3.0  # standard deviations of a leak's place


@dataclass(frozen=True, eq=False)
class Impostor:
    """Something that the search set aside.

    Attributes
    ----------
    signal
        What it adds to each reading.
    place, rate
        Of the leak that it resembles.
    beam, spell
        For one sensor's signal: which; and its first and last time, if it is a shift of level.
    """

    kind: Literal["sensor", "off site", "model error"]
    signal: np.ndarray
    place: np.ndarray
    rate: float
    beam: int | None = None
    spell: tuple[float, float] | None = None


def patch(objective: Objective, x: Explanation, smaller: Explanation) -> Impostor:
    """The leak that ``x`` has beyond the ``smaller`` explanation, as an error of the model."""
    new = np.delete(np.arange(len(x)), x.pair_with(smaller)[0])[0]
    return Impostor("model error", x.rates[new] * objective.responses(x)[new, 0], x.places[new], float(x.rates[new]))


def unmask(objective: Objective, area: Area, x: Explanation, smaller: Explanation) -> Impostor | None:
    """What that leak is, if it is no leak. Both explanations must be fitted."""
    record, noise, leak = objective.likelihood.record, objective.likelihood.noise, patch(objective, x, smaller)
    at, before = objective.evaluate(x), objective.evaluate(smaller)
    gains = record.by_beam(before.terms - at.terms)
    beam = int(gains.argmax())
    if gains[beam] > ALONE * np.maximum(gains, 0).sum():
        shift, gain = level_shift(before, beam)
        if gain > gains[beam] * (AS_GOOD if area.distance_to(beam, leak.place) < TOUCHING else 1 / AS_GOOD):
            times = record.times[record.windows[shift > 0]]
            return replace(leak, kind="sensor", signal=shift, beam=beam, spell=(times[0], times[-1]))
        highest = np.quantile(leak.signal[record.beams == beam], 0.95)
        if highest < WANDERING * np.hypot(noise.spreads.drift, noise.floor)[beam]:
            return replace(leak, kind="sensor", beam=beam)
    whole = objective.evaluate(x.without(slice(None))).value - at.value
    return leak if leak.rate < SMALL * x.rates.max() and gains.sum() < PATCH * whole else None


def level_shift(at: Evaluation, beam: int) -> tuple[np.ndarray, float]:
    """The shift of one beam's level for one spell that fits best, whatever the wind; and what it gains."""
    likelihood, mine = at.likelihood, at.likelihood.record.beams == beam
    levels = LEVELS * max(np.quantile((likelihood.excess - at.signal)[mine], 0.98), 0)
    deviances = [likelihood.deviances(at.signal + level * mine)[mine] for level in np.r_[0, levels]]
    gains, starts, stops = best_spell(deviances[0] - np.array(deviances[1:]))
    shift, best = np.zeros_like(at.signal), gains.argmax()
    shift[np.flatnonzero(mine)[starts[best] : stops[best]]] = levels[best]
    return shift, float((at.terms - likelihood(at.signal + shift).terms)[mine].sum())


def from_outside(
    objective: Objective, answer: Posterior, leak: int, inside: Fitter, outside: Fitter, odds: float
) -> Impostor | None:
    """A source beyond the search area that explains this leak's gas better by these odds, if there is one.

    A small leak that is within a standard deviation of the edge needs no such odds: nothing shows that it is inside.
    """
    x, bounds = answer.x, inside.area.bounds[:, :2]
    gaps, deviations = x.places[leak, :2] - bounds, np.sqrt(np.diag(answer.of_leak(leak))[1:3])
    if (abs(gaps) > NEAR_EDGE * deviations).all():
        return None
    others, alone = x.without(leak), x.without(np.arange(len(x)) != leak)
    objective = replace(objective, offset=objective.evaluate(others).signal)
    if x.rates[leak] < SMALL * x.rates.max() and (abs(gaps) < deviations).any():
        return Impostor("off site", answer.signal - objective.offset, x.places[leak], float(x.rates[leak]))
    starts = (replace(alone, places=alone.places * [n, n, 1], rates=n**1.5 * alone.rates) for n in (1, 2, 4))
    far = min((outside(objective, start) for start in starts), key=lambda each: each.value)
    if not len(far) or np.allclose(far.places[0, :2], np.clip(far.places[0, :2], *bounds)):
        return None
    theirs, ours = (laplace_approximation(objective, outside.area, each) for each in (far, objective.valued(alone)))
    if log_odds(objective, theirs, ours) + theirs.occam - ours.occam < np.log(odds):
        return None
    return Impostor("off site", theirs.signal - objective.offset, far.places[0], float(far.rates[0]))


def upwind(
    objective: Objective, answer: Posterior, rivals: list[Posterior], outside: Fitter, odds: float
) -> Impostor | None:
    """A far source that explains what the answer leaves, by these odds and better than any rival, if there is one."""
    area, rest = outside.area, replace(objective, offset=answer.signal)
    ring = np.exp(2j * np.pi * np.arange(BEARINGS) / BEARINGS) * area.sides[:2].min() / 3
    places, at = np.c_[ring.real, ring.imag, np.full(BEARINGS, area.heights[0])], objective.evaluate(answer.x)
    table = objective.transport.footprints(places, answer.x.air)[:, at.likelihood.record.present].astype(float)
    slopes, curvatures = table @ at.gradient, table**2 @ at.weights + 1e-30
    if (score := slopes / np.sqrt(curvatures))[best := score.argmin()] > -np.sqrt(2 * np.log(odds)):
        return None
    none = answer.x.without(slice(None))
    far = outside(rest, none.plus(places[best], -slopes[best] / curvatures[best]))
    if not len(far) or any(rival.x.value < far.value + answer.x.rates.sum() / objective.large_rate for rival in rivals):
        return None
    theirs, ours = (laplace_approximation(rest, area, each) for each in (far, rest.valued(none)))
    if log_odds(rest, theirs, ours) < np.log(odds):
        return None
    return Impostor("off site", theirs.signal - answer.signal, far.places[0], float(far.rates[0]))
