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
ROUNDS, STEPS = 3, 4  # of so many Gauss–Newton steps. Leaks are merged between rounds
LONGEST_MOVE = 0.02  # of the search area's diagonal, in one step
SHARES = np.array([0.0, 0.4, 1.0])  # of a move, of which the likeliest is taken
LONGEST_CHANGE = 0.5  # of the air in one step, in scales of its prior


def refined(history: History, prior: Prior, area: Area) -> tuple[list[Source], np.ndarray, np.ndarray]:
    """As `group`, from the events. Leaks that turn out to lie at one place are merged."""
    usual, pairs = UsualRate.of(history.sources, history.flows), list(zip(history.sources, history.flows, strict=True))
    groups, air = [[Evidence(*pair, history)] for pair in pairs], history.air
    places, sightings = [_start(*pair, history, usual, area) for pair in pairs], [each.sightings for each, _ in pairs]
    for step in range(ROUNDS * STEPS):
        if step and step % STEPS == 0:
            table = _sighted(groups, places, air, area)
            for row, place in zip(table, places, strict=True):
                row["pull"] = row["precision"] @ np.r_[place, air]
            labels = assign(table, air, area)[0]
            members = [np.flatnonzero(labels == label) for label in np.unique(labels)]
            groups = [[evidence for n in each for evidence in groups[n]] for each in members]
            sightings = [np.concatenate([sightings[n] for n in each]) for each in members]
            places = [_best(group, np.take(places, each, 0), air) for group, each in zip(groups, members, strict=True)]
        table, count = _sighted(groups, places, air, area), len(groups)
        found, wanted, covariance = fit(table, np.arange(count), np.ones(count), prior, air, area)
        air = air + (wanted - air) / max(abs((wanted - air) / prior.scale).max() / LONGEST_CHANGE, 1)
        for n, source in enumerate(found):
            move = source.place + source.follows @ (air - wanted) - places[n]
            move /= max(np.linalg.norm(move) / (LONGEST_MOVE * area.diagonal), 1)
            places[n] = _best(groups[n], np.clip(places[n] + np.outer(SHARES, move), *area.bounds), air)
    return list(map(Source, places, (source.covariance for source in found), sightings)), air, covariance


def _sighted(
    groups: Sequence[Sequence[Evidence]], places: Sequence[np.ndarray], air: np.ndarray, area: Area
) -> np.ndarray:
    """A table of `SIGHTING`, with a row for each leak that holds its Gaussian round this place and air."""
    table, vague = np.zeros(len(groups), SIGHTING), np.diag(np.r_[np.maximum(area.sides, 1.0) ** -2, 0 * air])
    for row, group, place in zip(table, groups, places, strict=True):
        precisions, gradients = zip(*(each.linearised(place, air) for each in group), strict=True)
        precision, gradient = np.sum(precisions, axis=0), np.sum(gradients, axis=0)
        if area.dimension == 2:
            precision[2], precision[:, 2], gradient[2] = 0, 0, 0
        row["precision"], row["pull"] = precision + vague, (precision + vague) @ np.r_[place, air] - gradient
    table["sure"] = True
    return table


def _best(group: Sequence[Evidence], places: np.ndarray, air: np.ndarray) -> np.ndarray:
    return places[np.argmax(sum(each.log_density(places, air, UsualRate(0, 0)) for each in group))]


def _start(source: Source, flows: Sequence[Flow], history: History, usual: UsualRate, area: Area) -> np.ndarray:
    """A leak's place, unless a node or another leak's place is plainly better.

    One piece's fit may have ended far away, in air of its own that the rest of the record rules out. Next to a sensor
    the plume changes too quickly for a node to stand for its cell.
    """
    nodes = area.nodes[0][cdist(area.nodes[0, :, :2], area.beams).min(axis=1) > area.ground.cell_size]
    places = np.vstack([source.place, *(each.place for each in history.sources), nodes])
    densities = Evidence(source, flows, history, SCAN_WINDOWS).log_density(
        places, history.air, usual.without(source, flows)
    )
    densities[0] += SCAN_MARGIN
    return places[densities.argmax()]
