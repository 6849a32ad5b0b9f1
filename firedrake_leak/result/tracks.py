"""The tracks of moving instruments, thinned to what a map can show."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..arrays import Array
from ..survey.records import FieldSurvey

MOST_POINTS = 4000  # of each track
BACKGROUND_QUANTILE = 0.2  # below most plumes
BACKGROUND_TIME = "300s"  # longer than it takes to cross a plume, and shorter than the background takes to drift
MEDIAN_STEP = 0.954  # between two independent normal values, in standard deviations
DECIMALS = {"x": 2, "y": 2, "ppm": 5, "background": 5}


@dataclass(frozen=True, eq=False)
class TrackRecord:
    """Where the instrument named ``beam`` went, in metres, and the ``ppm`` that it read there, in order of time.

    ``background`` is what it read between plumes at about that time, and ``noise`` is the standard deviation of a
    reading. Both are in ppm, and serve only to colour the map.
    """

    beam: str
    x: Array
    y: Array
    ppm: Array
    background: Array
    noise: float


def tracks_of(survey: FieldSurvey) -> tuple[TrackRecord, ...]:
    """A track for each instrument that moves. A long one keeps the highest of each run of readings: its peaks."""
    tracks = []
    for beam in np.flatnonzero(survey.moving):
        own = survey.readings[survey.readings["beam"] == beam].reset_index(drop=True)
        in_time = own["ppm"].set_axis(pd.to_timedelta(own["time"] - own["time"][0], unit="s"))
        own["background"] = in_time.rolling(BACKGROUND_TIME, center=True).quantile(BACKGROUND_QUANTILE).to_numpy()
        run_length = -(-len(own) // MOST_POINTS)
        kept = own.loc[own["ppm"].groupby(own.index // run_length).idxmax()]
        x, y, ppm, background = (kept[name].to_numpy().round(decimals) for name, decimals in DECIMALS.items())
        tracks.append(TrackRecord(survey.beam_names[beam], x, y, ppm, background, _noise(own["ppm"].to_numpy())))
    return tuple(tracks)


def _noise(ppm: Array) -> float:
    """The standard deviation of a reading, from the median step between readings, which plumes hardly change."""
    return float(np.median(np.abs(np.diff(ppm))) / MEDIAN_STEP) if len(ppm) > 1 else 0.0
