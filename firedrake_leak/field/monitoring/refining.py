"""The site's air and the leaks' places, fitted to all events at once.

A sighting is a Gaussian round a fit of one piece, whose wind may be 10° out. That is too far to extrapolate along a
curved ridge, so here each leak's events are sighted again where the whole record puts it, until that holds still.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist

from ..footprints import Prior
from ..search.area import Area
from .evidence import Evidence
from .grouping import Source, assign, fit
from .history import Flow, History
from .rates import UsualRate
from .sightings import SIGHTING

SCAN_WINDOWS, SCAN_MARGIN = 100, 3.0  # the sample that tries every node, and what the best must gain to be taken
STEPS = 6  # of Gauss and Newton: before leaks are merged, and again after
LONGEST_MOVE = 0.02  # of the search area's diagonal, in one step
LONGEST_CHANGE = 0.5  # of the air in one step, in scales of its prior


def refined(history: History, prior: Prior, area: Area) -> tuple[list[Source], np.ndarray, np.ndarray]:
    """As `group`, from the events. Those that turn out to lie at one place are merged."""
    sources, usual = history.sources, UsualRate.of(history.sources, history.flows)
    pairs = list(zip(sources, history.flows, strict=True))
    evidence = [Evidence(*pair, history) for pair in pairs]
    places = np.reshape([_start(*pair, history, usual, area) for pair in pairs], (-1, 3))
    air = history.air
    table, labels = np.zeros(len(sources), SIGHTING), np.arange(len(sources))
    table["sure"] = True
    vague = np.diag(np.r_[np.maximum(area.sides, 1.0) ** -2, 0 * air])
    for step in range(2 * STEPS):
        for row, each, place in zip(table, evidence, places, strict=True):
            precision, gradient = each.linearised(place, air)
            if area.dimension == 2:
                precision[2], precision[:, 2], gradient[2] = 0, 0, 0
            row["precision"], row["pull"] = precision + vague, (precision + vague) @ np.r_[place, air] - gradient
        if step == STEPS:
            labels = np.unique(assign(table, air, area)[0], return_inverse=True)[1]
        found, wanted, covariance = fit(table, labels, np.ones(len(table)), prior, air, area)
        air = air + (wanted - air) / max(abs((wanted - air) / prior.scale).max() / LONGEST_CHANGE, 1)
        moves = np.array([each.place + each.follows @ (air - wanted) for each in found]).reshape(-1, 3)
        moves = moves[labels] - places
        moves /= np.maximum(np.linalg.norm(moves, axis=1) / (LONGEST_MOVE * area.diagonal), 1)[:, None]
        places = np.clip(places + moves, *area.bounds)
    merged = []
    for label, source in enumerate(found):
        sightings = np.concatenate([sources[n].sightings for n in np.flatnonzero(labels == label)])
        merged.append(Source(places[labels == label].mean(axis=0), source.covariance, sightings))
    return merged, air, covariance


def _start(source: Source, flows: Sequence[Flow], history: History, usual: UsualRate, area: Area) -> np.ndarray:
    """A leak's place, unless a node or another leak's place is plainly better.

    One piece's fit may have ended far away, in air of its own that the rest of the record rules out. Next to a sensor
    the plume changes too quickly for a node to stand for its cell.
    """
    nodes = area.nodes[0][cdist(area.nodes[0, :, :2], area.beams).min(axis=1) > area.ground.cell_size]
    places = np.vstack([source.place, *(each.place for each in history.sources), nodes])
    densities = Evidence(source, flows, history, SCAN_WINDOWS).log_density(places, history.air, usual.without(source, flows))
    densities[0] += SCAN_MARGIN
    return places[densities.argmax()]
