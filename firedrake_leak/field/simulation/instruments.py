"""What imperfect instruments record of the wind and the gas."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
import pandas as pd

from ...arrays import Array
from ...survey.records import STANDARD_PRESSURE, STANDARD_TEMPERATURE
from .weather import HOUR, SPELL, Air, red_noise

WIND_COLUMNS = ("obukhov", "ustar", "direction_sd")
SONIC_INTERVAL = 1.0  # s: a record that is this fast has the upward wind and the temperature too
GAIN_ERROR = 0.03  # the deviation of an anemometer's calibration
FLUX_TIME, FRICTION_ERROR, OBUKHOV_ERROR = 1800.0, 0.1, 0.25  # a flux station's errors: their lifetime, and log sizes
FAULT_DRIFT_TIME = 2 * HOUR
SPIKE_SHARE = 0.01  # of a sensor's readings
DROPOUT_TIME, DROPOUT_LEVEL = 1800.0, 0.5  # a sensor drops out while a unit red noise is above this: 31 % of the time
SECTOR_WIDTH = np.radians(25)  # the deviation of the directions in which a sensor errs

Kind = Literal["offset", "drift", "spikes", "dead", "constant", "gaps", "wind"]
FAULTS: tuple[Kind, ...] = get_args(Kind)


@dataclass(frozen=True)
class Fault:
    """A quirk of the sensor or beam with the index ``beam``.

    Attributes
    ----------
    kind
        "offset", "drift" and "spikes" add about ``ppm`` to its readings: always, slowly, or to one in a hundred. "wind"
        adds it while the wind is from about ``bearing``, in degrees. A "dead" sensor gives no reading, a "constant" one
        repeats its first, and one with "gaps" drops out for a third of the time.
    """

    kind: Kind
    beam: int
    ppm: float = 1.0
    bearing: float = 0.0

    def spoil(self, ppm: Array, times: Array, air: Air, rng: np.random.Generator) -> Array:
        """These readings as the sensor gives them, with NaN for none."""
        step = times[1] - times[0]
        match self.kind:
            case "offset":
                return ppm + self.ppm
            case "drift":
                return ppm + red_noise(rng, ppm.shape, step, ((FAULT_DRIFT_TIME, self.ppm),))
            case "spikes":
                return ppm + self.ppm * rng.exponential(size=ppm.shape) * (rng.random(ppm.shape) < SPIKE_SHARE)
            case "dead":
                return np.full_like(ppm, np.nan)
            case "constant":
                return np.full_like(ppm, ppm[0])
            case "gaps":
                return np.where(red_noise(rng, ppm.shape, step, ((DROPOUT_TIME, 1.0),)) > DROPOUT_LEVEL, np.nan, ppm)
            case "wind":
                off = air.at(times, air.bearing) - np.radians(self.bearing)
                return ppm + self.ppm * np.exp((np.cos(off) - 1) / SECTOR_WIDTH**2)
        raise ValueError(f"unknown fault {self.kind!r}: choose from {', '.join(FAULTS)}")


def anemometer(
    air: Air, times: Array, turned: float, columns: Collection[str], rng: np.random.Generator
) -> pd.DataFrame:
    """Means round these times, with bearings too large by ``turned`` degrees, and with those of `WIND_COLUMNS` named.

    Each mean must span a whole number of the air's steps.
    """
    if unknown := set(columns) - set(WIND_COLUMNS):
        raise ValueError(f"unknown wind column {min(unknown)!r}: choose from {', '.join(WIND_COLUMNS)}")
    interval = times[1] - times[0]
    first, each = np.searchsorted(air.times, times[0] - interval / 2), round(interval / air.step)
    east, north, up, temperature = air.at_mast(rng)[first : first + each * len(times)].T.reshape(4, len(times), each)
    gain = rng.normal(1, GAIN_ERROR)
    gusts = gain * (east + 1j * north) * np.exp(-1j * np.radians(turned))
    mean, sonic = gusts.mean(axis=1), interval <= SONIC_INTERVAL
    errors = (air.at(times, error) for error in red_noise(rng, (len(air.spells), 2), SPELL, ((FLUX_TIME, 1.0),)).T)
    with np.errstate(divide="ignore"):
        optional = {
            "obukhov": np.clip(np.exp(OBUKHOV_ERROR * next(errors)) / air.at(times, air.stability), -1e5, 1e5),
            "ustar": np.exp(FRICTION_ERROR * next(errors)) * air.at(times, air.friction),
            "direction_sd": np.angle(gusts / mean[:, None]).std(axis=1),
        }
    record = {
        "east": mean.real,
        "north": mean.imag,
        "up": gain * up.mean(axis=1) if sonic else np.nan,
        "temperature": temperature.mean(axis=1) if sonic else STANDARD_TEMPERATURE,
        "pressure": STANDARD_PRESSURE,
    }
    record |= {name: values for name, values in optional.items() if name in columns}
    return pd.DataFrame({"time": times} | {name: np.round(values, 3) for name, values in record.items()})
