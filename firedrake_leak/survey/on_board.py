"""The wind from an anemometer that travels with an instrument."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..arrays import Array
from ..tables.log import listing, suggestion
from ..tables.settings import Section
from ..tables.text import loosely
from ..tables.times import Part, Times
from .anemometers import speed_ratio
from .instruments import Instruments
from .tracks import Track
from .wind import turn

ON_BOARD_KEYS = ("on_board", "apparent", "from_ahead")
SHORTEST_BASELINE = 2.0  # s: over a shorter time, a receiver's jitter swamps the velocity
LOWEST = 0.5  # m: nearer to the ground, the profile is too steep to scale by
UNDER_WAY = 0.7  # m/s: any slower, and the track does not show which way the carrier faces


def wind_over_ground(wind: pd.DataFrame, times: Times, instruments: Instruments, north: float) -> pd.DataFrame:
    """One file's wind without the carrier's own motion, and with the carrier's height in a further column ``z``.

    ``north`` is the bearing of true north on the survey's grid, in degrees. The wind is along true east and north.
    """
    source, settings = times.source, times.source.settings
    track = _carrier(settings, instruments)
    if "apparent" not in settings:
        raise settings.error(
            "apparent",
            "is missing; set it to true if this is the wind as felt on board, or to false if the carrier's own motion "
            "has already been taken out",
        )
    seconds = wind["time"].to_numpy()
    east, northward = wind["east"].to_numpy(), wind["north"].to_numpy()
    on_grid = _velocity(track, seconds, max(times.interval, SHORTEST_BASELINE))
    velocity = turn(on_grid[:, 0], on_grid[:, 1], -north)
    if _flag(settings, "from_ahead"):
        course = _course(*velocity)
        sine, cosine = np.sin(course), np.cos(course)
        east, northward = cosine * east + sine * northward, cosine * northward - sine * east
        source.note("directions were taken to count clockwise from straight ahead, which is the way the track leads.")
    if _flag(settings, "apparent"):
        east, northward = east + velocity[0], northward + velocity[1]
        source.note("the carrier's own velocity, from its track, was taken out of the wind.")
    wind = wind.assign(east=east, north=northward, z=track.at(seconds)[:, 2])
    unplaced = wind[["east", "z"]].isna().any(axis=1).to_numpy()
    if unplaced.all():
        raise settings.error("on_board", f"is set, but the track says nothing of the times in {source.path.name}")
    return wind[source.log.leave_out("wind records with no position or course", unplaced)].reset_index(drop=True)


def to_one_height(parts: Sequence[Part], roughness: float | None) -> float:
    """Bring the winds that `wind_over_ground` gave to the carrier's median height, and return that, in metres."""
    heights = [wind["z"].clip(lower=LOWEST).to_numpy() for wind, _ in parts]
    median = round(float(np.median(np.concatenate(heights))), 2)
    for (wind, times), z in zip(parts, heights, strict=True):
        wind[["east", "north"]] = wind[["east", "north"]].to_numpy() / speed_ratio(z, median, roughness)[:, None]
        scaled = ", to which its speeds were scaled by the logarithmic profile" if np.ptp(z) else ""
        times.source.note(f"the anemometer was taken to be at the inlet, whose median height is {median:g} m{scaled}.")
    return median


def is_on_board(settings: Section) -> bool:
    """Whether a section of wind is of an anemometer on board. If not, it may not have the options of one."""
    if settings.get("on_board", False) is not False:
        return True
    for key in (key for key in ON_BOARD_KEYS[1:] if key in settings):
        raise settings.error(key, "is for an anemometer that moves; set on_board = true as well")
    return False


def _carrier(settings: Section, instruments: Instruments) -> Track:
    """The track of the instrument that ``on_board`` names; if that is just true, of the only one that moves."""
    moving = {instruments.names[number]: track for number, track in instruments.tracks.items()}
    if not moving:
        raise settings.error("on_board", "is set, but no instrument moves; give the readings positions, or a `track`")
    if settings.get("on_board") is True:
        if len(moving) > 1:
            raise settings.error("on_board", f"must name the instrument that it travels with, of {listing(moving)}")
        return next(iter(moving.values()))
    wanted = settings.text("on_board")
    for name, track in moving.items():
        if loosely(name) == loosely(wanted):
            return track
    raise settings.error(
        "on_board", f"cannot be {wanted!r}, which is no moving instrument; {suggestion(wanted, moving)}"
    )


def _flag(settings: Section, key: str) -> bool:
    if not isinstance(value := settings.get(key, False), bool):
        raise settings.error(key, f"must be true or false, without quotes, not {value!r}")
    return value


def _velocity(track: Track, seconds: Array, baseline: float) -> Array:
    """The mean velocity (t, 2) in m/s along the grid's axes, over ``baseline`` seconds about each time."""
    first, last = (np.clip(seconds + side * baseline / 2, track.times[0], track.times[-1]) for side in (-1, 1))
    with np.errstate(invalid="ignore"):  # beyond the track's ends there is no velocity
        return (track.at(last) - track.at(first))[:, :2] / (last - first)[:, None]


def _course(east: Array, north: Array) -> Array:
    """The bearing of a velocity, in radians. A carrier that stops still faces the way that it last went."""
    bearings = np.where(np.hypot(east, north) >= UNDER_WAY, np.arctan2(east, north), np.nan)
    return pd.Series(bearings).ffill().to_numpy()
