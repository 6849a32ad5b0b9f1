"""A leak's place from all its events at once, by quadrature of the posterior.

Gaussians will not do for this last step. A leak above the sensors looks much like a smaller one below them, and one
that a single sensor saw lies anywhere on a curved ridge.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import softmax

from ..search.area import Area
from ..search.intervals import leak_of, place_priors, sample
from ..site import Site
from .evidence import Evidence
from .grouping import Source
from .history import Flow, History
from .rates import UsualRate, variance
from .sightings import AIR, PLACE

NODES = np.arange(-4.0, 5.0)  # of the lattice along each axis, in standard deviations
LATTICE = np.array([(x, y) for x in NODES for y in NODES if np.hypot(x, y) <= NODES[-1] + 0.5])
HEIGHTS = 5
MOST_PASSES = 3  # the lattice follows the posterior, until that lies well within it


def placed(source: Source, flows: Sequence[Flow], history: History, usual: UsualRate, area: Area, site: Site) -> Source:
    """The source with its posterior in the site's air, and its ``leak``. ``usual`` is of the other leaks."""
    count = HEIGHTS if area.dimension == 3 else 1
    heights = area.bounds[0, 2] + area.sides[2] * (np.arange(count) + 0.5) / count
    evidence, place, spread = Evidence(source, flows, history), source.place, source.covariance[PLACE, PLACE]
    for _ in range(MOST_PASSES):
        axes = np.linalg.cholesky(spread[:2, :2])
        ground = place[:2] + LATTICE @ axes.T
        ground = ground[(np.clip(ground, *area.bounds[:, :2]) == ground).all(axis=1)]
        nodes = np.array([(x, y, height) for height in heights for x, y in ground])
        weights = softmax(evidence.log_density(nodes, history.air, usual))
        moved, place = weights @ nodes - place, np.clip(weights @ nodes, *area.bounds)
        spread = (weights * (nodes - place).T) @ (nodes - place)
        spread[:2, :2] += axes @ axes.T / 12
        spread[2, 2] += (area.sides[2] / count) ** 2 / 12 + 1e-6
        if np.linalg.norm(np.linalg.solve(axes, np.c_[moved[:2], np.linalg.cholesky(spread[:2, :2])]), 2) < 2:
            break
    covariance, equipment = source.covariance.copy(), site.survey.equipment
    covariance[PLACE, PLACE] = spread + source.follows @ covariance[AIR, PLACE]

    centre, with_rate = np.r_[0, place], np.eye(1 + area.dimension)  # the rate is yet to come
    with_rate[0, 0] = min(variance(source, flow) for flow in flows)
    with_rate[1:, 1:] = covariance[: area.dimension, : area.dimension]
    leak = leak_of(centre, sample(centre, with_rate, area), area, site.origin, equipment)
    place = np.array([leak.x, leak.y, leak.height]) - site.origin
    chances = weights.reshape(count, -1).sum(axis=1)
    if equipment:
        chances *= place_priors(np.array([(leak.x, leak.y, height) for height in heights]), area, equipment).sum(axis=1)
    return replace(
        source, place=place, covariance=covariance, heights=heights, chances=chances / chances.sum(), leak=leak
    )
