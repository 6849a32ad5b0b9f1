"""Sightings that pass for a leak in their own piece, but not beside what the pieces round it show."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...result import Signal
from ..search.area import Area
from .pieces import Findings, Piece
from .sightings import NONE

NEIGHBOURS = 3  # pieces on either side
FEWEST_QUIRKS = 2  # of one sensor, before it is distrusted
LIKE = 4.0  # gas is like such a signal, or the background, if it is no more than so many times as strong
BESIDE = 5.0  # m: a leak so near a sensor would raise its readings in any wind, and by far more than the background
MARGIN = 0.05  # of the search area's sides: its edge
SECTOR = 45.0  # degrees: winds that differ by less bring gas from one side of the site


def doubted(pieces: Sequence[Piece], findings: Sequence[Findings], area: Area) -> list[Findings]:
    """The findings, in which two kinds of sighting are no longer sure, and gusts are left out.

    One was seen only by a sensor that may have erred. The other lies on the edge of the search area, in a wind
    that brings gas from off the site.
    """
    signals, tables = [found.read_signals() for found in findings], [found.sightings.copy() for found in findings]
    for n, (piece, table) in enumerate(zip(pieces, tables, strict=True)):
        around = [signal for each in signals[max(n - NEIGHBOURS, 0) : n + NEIGHBOURS + 1] for signal in each]
        for sighting in table:
            like = [signal for signal in around if sighting["ppm"] <= LIKE * (signal.ppm or 0)]
            if _from_outside(sighting, like, piece, area):
                sighting["sure"], sighting["witness"] = False, NONE
            elif sighting["witness"] != NONE and _sensor_errs(sighting, like, piece, area):
                sighting["sure"] = False
    return [found._replace(sightings=_without_gusts(table)) for found, table in zip(findings, tables, strict=True)]


def _without_gusts(sightings: np.ndarray) -> np.ndarray:
    """A piece's sightings, less the doubtful ones of one sensor within a sure one: the errors of its plume."""
    sure = sightings[sightings["sure"]]
    within = ((sure["start"] <= sightings["start"][:, None]) & (sightings["end"][:, None] <= sure["end"])).any(axis=1)
    return sightings[sightings["sure"] | (sightings["witness"] == NONE) | ~within]


def _sensor_errs(sighting: np.void, signals: Sequence[Signal], piece: Piece, area: Area) -> bool:
    """Whether its witness erred so at other times; or it is what a drift looks like, a faint leak beside the sensor."""
    beam = sighting["witness"]
    quirks = sum(signal.beam == piece.survey.beam_names[beam] for signal in signals)
    faint = sighting["ppm"] < LIKE * np.nanmedian(piece.windows.readings)
    return quirks >= FEWEST_QUIRKS or (faint and area.distance_to(beam, sighting["fitted"]) < BESIDE)


def _from_outside(sighting: np.void, signals: Sequence[Signal], piece: Piece, area: Area) -> bool:
    if (abs(sighting["fitted"][:2] - area.bounds[:, :2]) > MARGIN * area.sides[:2]).all():
        return False
    winds = piece.windows.velocity[slice(*np.searchsorted(piece.windows.times, [sighting["start"], sighting["end"]]))]
    bearing = 270 - np.angle(winds.sum(), deg=True)
    return any(
        abs((bearing - (each.bearing or 0) + 180) % 360 - 180) < SECTOR for each in signals if each.kind == "off site"
    )
