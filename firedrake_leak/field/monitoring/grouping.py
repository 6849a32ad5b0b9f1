"""From sightings to leaks: which are of one place, where that is, and what they all say of the site's air."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy.special import gammaln

from ...result import Leak
from ..footprints import Prior
from ..search.area import Area
from ..search.intervals import DEGREES_OF_FREEDOM
from ..search.selection import ODDS
from .sightings import AIR, NONE, PLACE

ROUNDS = 4  # of grouping the sightings and fitting the air, by turns
DOUBTFUL = 0.1  # the weight of a sighting that could not stand alone


@dataclass(frozen=True, eq=False)
class Source:
    """A leak's place, its sightings, and the covariance of the place and the site's air.

    Attributes
    ----------
    heights, chances, leak
        Once it is `placed`: the heights that it may have, with their probabilities; and its place for a result.
    """

    place: np.ndarray
    covariance: np.ndarray
    sightings: np.ndarray
    heights: np.ndarray = field(default_factory=lambda: np.empty(0))
    chances: np.ndarray = field(default_factory=lambda: np.empty(0))
    leak: Leak | None = None

    @property
    def inflation(self) -> float:
        """So many of its readings count as one."""
        return float(np.median(self.sightings["inflation"][self.sightings["sure"]]))

    @property
    def follows(self) -> np.ndarray:
        """The derivative (place, air) of where it is put, in the air that is assumed."""
        return np.linalg.solve(self.covariance[AIR, AIR], self.covariance[AIR, PLACE]).T


def group(sightings: np.ndarray, prior: Prior, area: Area) -> tuple[list[Source], np.ndarray, np.ndarray]:
    """The leaks, the site's air, and the covariance of that.

    One leak seen in two winds shows the anemometer's error, and that error decides which sightings are of one leak.
    """
    sightings = sightings[np.argsort(-sightings["odds"], kind="stable")]
    labels = np.where(sightings["sure"], np.arange(len(sightings)), NONE)
    weights, air = np.ones(len(sightings)), prior.centre
    for _ in range(ROUNDS):
        air = fit(sightings, labels, weights, prior, air, area)[1]
        labels, weights = assign(sightings, air, area)
    return fit(sightings, labels, weights, prior, air, area)


def fit(
    sightings: np.ndarray, labels: np.ndarray, weights: np.ndarray, prior: Prior, air: np.ndarray, area: Area
) -> tuple[list[Source], np.ndarray, np.ndarray]:
    """As `group`, with each sighting's leak and weight given. The air is fitted with the places integrated out."""
    shares = (np.unique(labels[labels != NONE])[:, None] == labels) * weights
    precisions, pulls = (np.tensordot(shares, sightings[name], 1) for name in ("precision", "pull"))
    if area.dimension == 3:  # a normal prior with the mean and variance of the uniform one
        precisions[:, 2, 2] += (belief := 12 / area.sides[2] ** 2)
        pulls[:, 2] += belief * area.bounds[:, 2].mean()
    both = np.concatenate([precisions[:, :, AIR], pulls[:, :, None]], axis=2)
    free = (
        both[:, AIR] - precisions[:, AIR, PLACE] @ np.linalg.solve(precisions[:, PLACE, PLACE], both[:, PLACE])
    ).sum(axis=0)
    for _ in range(ROUNDS):
        belief = prior.penalty(air)[1]
        covariance = np.linalg.inv(free[:, :-1] + np.diag(belief))
        air = np.clip(
            covariance @ (free[:, -1] + belief * prior.centre), prior.centre - prior.reach, prior.centre + prior.reach
        )
    sources = []
    for label, precision, pull in zip(np.unique(labels[labels != NONE]), precisions, pulls, strict=True):
        held = np.linalg.inv(precision[PLACE, PLACE])
        follows = np.r_[-held @ precision[PLACE, AIR], np.eye(len(air))]
        joint = follows @ covariance @ follows.T
        joint[PLACE, PLACE] += held
        place = _inside(held @ pull[PLACE] + follows[PLACE] @ air, held, area)
        sources.append(Source(place, joint, sightings[labels == label]))
    return sources, air, covariance


def assign(sightings: np.ndarray, air: np.ndarray, area: Area) -> tuple[np.ndarray, np.ndarray]:
    """Each sighting's leak in this air, and its weight there, which is below 1 if it lies far out.

    The surest go first. Each joins the leak that makes it likeliest, unless a new place does. Then each is asked again.
    """
    precisions = sightings["precision"][:, PLACE, PLACE]
    pulls = sightings["pull"][:, PLACE] - sightings["precision"][:, PLACE, AIR] @ air
    covariances = np.linalg.inv(precisions)
    places = (covariances @ pulls[..., None])[..., 0]
    count, size, freedom = len(sightings), area.dimension, DEGREES_OF_FREEDOM
    labels, weights, members = np.full(count, NONE), np.ones(count), np.zeros(count)
    sums, totals = np.zeros_like(precisions), np.zeros_like(pulls)
    constant = (
        gammaln((freedom + size) / 2)
        - gammaln(freedom / 2)
        + np.log(area.sides[:size] / np.sqrt(np.pi * freedom)).sum()
    )

    def add(n: int, sign: int) -> None:
        if (label := labels[n]) != NONE:
            members[label] += sign
            sums[label] += sign * weights[n] * precisions[n]
            totals[label] += sign * weights[n] * pulls[n]

    for n in [*range(count)] * 2:
        add(n, -1)
        leaks = np.flatnonzero(members)
        spreads = np.linalg.inv(sums[leaks])
        gaps = ((spreads @ totals[leaks, :, None])[..., 0] - places[n])[:, :size, None]
        spreads = (spreads + covariances[n])[:, :size, :size]
        squares = (gaps * np.linalg.solve(spreads, gaps)).sum(axis=(1, 2))
        factors = constant - np.linalg.slogdet(spreads)[1] / 2 - (freedom + size) / 2 * np.log1p(squares / freedom)
        factors += np.log(members[leaks])
        odds, sure = sightings["odds"][n], sightings["sure"][n]
        if factors.max(initial=-np.inf) > (0 if sure else max(np.log(ODDS) - odds, 0)):
            labels[n], weights[n] = (
                leaks[best := factors.argmax()],
                min((freedom + size) / (freedom + squares[best]), 1),
            )
            weights[n] *= 1 if sure else DOUBTFUL
        else:
            labels[n], weights[n] = members.argmin() if sure else NONE, 1.0
        add(n, 1)
    return labels, weights


def _inside(place: np.ndarray, covariance: np.ndarray, area: Area) -> np.ndarray:
    """A likely place in the search area: the height is brought into its range first, and the rest follows it."""
    change = np.clip(place[2], *area.bounds[:, 2]) - place[2]
    return np.clip(place + change * covariance[2] / covariance[2, 2], *area.bounds)
