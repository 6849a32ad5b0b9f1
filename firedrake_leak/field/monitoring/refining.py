"""The site's air and the leaks' places, fitted to all events at once.

A sighting is a Gaussian round a fit of one piece, whose wind may be 10° out. That is too far to extrapolate along a
curved ridge, so here each leak's events are sighted again where the whole record puts it, until that holds still.
"""

from __future__ import annotations

import numpy as np

from ..footprints import Prior
from ..search.area import Area
from .evidence import Evidence
from .grouping import Source, assign, fit
from .history import History
from .sightings import SIGHTING

STEPS = 6  # of Gauss and Newton: before leaks are merged, and again after
LONGEST_MOVE = 0.02  # of the search area's diagonal, in one step
LONGEST_CHANGE = 0.5  # of the air in one step, in scales of its prior


def refined(history: History, prior: Prior, area: Area) -> tuple[list[Source], np.ndarray, np.ndarray]:
    """As `group`, from the events. Those that turn out to lie at one place are merged."""
    sources = history.sources
    evidence = [Evidence(source, flows, history) for source, flows in zip(sources, history.flows, strict=True)]
    places, air = np.array([source.place for source in sources]).reshape(-1, 3), history.air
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
