"""What a survey holds once it has been read: clean arrays, in SI units for field surveys."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..arrays import Array, Range
from ..tables.log import ColumnsRead
from .coordinates import convert
from .gases import MOLAR_MASS, ppm_per_unit_rate
from .log_files import LogFile
from .operation import Operation

if TYPE_CHECKING:
    import pandas as pd

    from .frozen import WindFault

SIDES = ("left", "right", "bottom", "top")  # in the order of a RectangleMesh's boundary ids, 1 to 4
STANDARD_TEMPERATURE = 288.15  # K
STANDARD_PRESSURE = 101_325.0  # Pa
DEFAULT_WIND_HEIGHT = 2.0  # m


@dataclass(frozen=True)
class Equipment:
    """A place where leaks are likely: within ``radius`` of (x, y), in metres. The height ``z`` is NaN if not given."""

    name: str
    x: float
    y: float
    z: float
    radius: float


@dataclass(frozen=True)
class Building:
    """An obstacle with a flat roof: the corners (x, y) of its outline, in order, and its height. All are in metres."""

    name: str
    outline: tuple[tuple[float, float], ...]
    height: float


@dataclass(frozen=True)
class KnownSource:
    """A source whose place is known, so that only its rate is fitted.

    Attributes
    ----------
    outline
        One point (x, y), or the corners of an area in order, in metres.
    z
        The height above the ground, in metres.
    expected_rate
        The rate that is expected of it in kg/h, or None if none was given.
    building
        Whether the gas leaves through the walls and roof of the building that has the same name.
    """

    name: str
    outline: tuple[tuple[float, float], ...]
    z: float
    expected_rate: float | None = None
    building: bool = False


class Candidates(NamedTuple):
    """The names of n paths that `plan` may choose from, and their ends (n, 3) in metres. A point's ends coincide."""

    names: tuple[str, ...]
    starts: Array
    ends: Array


class WindLog(NamedTuple):
    """When one of a site's anemometers reported, before their records were merged.

    Its ``name`` comes from the settings, so it holds as files come and go. The ``times`` are those of all records
    in its section's files, and there are none if no file was read. Its own are usually ``interval`` seconds apart.
    """

    name: str
    times: Array
    interval: float
    frozen: dict[WindFault, tuple[Range, ...]]

    def ran_beside(self, other: WindLog) -> bool:
        """Whether the two records overlap."""
        if not (len(self.times) and len(other.times)):
            return False
        return bool(min(self.times[-1], other.times[-1]) - max(self.times[0], other.times[0]) > self.interval)


@dataclass(frozen=True)
class Picture:
    """A photo or a plan that covers ``x`` by ``y``, in metres, with y upward. ``jpeg`` is its file, in Base64."""

    x: Range
    y: Range
    jpeg: str = field(repr=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class Survey:
    """What box and field surveys have in common.

    Attributes
    ----------
    beam_names, starts, ends
        The b beams; ends have shape (b, 2) in a box and (b, 3) in the field. Where they coincide, a point sensor.
    x, y
        The ranges in which leaks are sought.
    left_out
        How many records were dropped, by reason.
    notes
        What was assumed while reading, in sentences for the user.
    columns
        For each file, which of its columns became what, and which were passed over.
    files
        Every file that was read, so that none is overwritten.
    """

    kind: ClassVar[str]
    name: str
    beam_names: tuple[str, ...]
    starts: Array
    ends: Array
    x: Range
    y: Range
    left_out: dict[str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    files: tuple[Path, ...] = ()
    columns: tuple[ColumnsRead, ...] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class BoxSurvey(Survey):
    """Line integrals of a transient concentration in the rectangle ``x`` by ``y``, in any consistent units.

    Attributes
    ----------
    times, readings
        Rising times (t,), none before ``start``, and the integrals (t, b), NaN where missing.
    nodes
        Mesh vertices along x and y.
    zero_on
        The members of `SIDES` on which the concentration is zero. Nothing diffuses through the others.
    start
        The time at which the concentration is zero everywhere.
    diffusivity, diffusivity_sd, wind, wind_sd
        Measured values and their standard deviations. A deviation of zero means that the value is exact.
    """

    kind: ClassVar[str] = "box"
    times: Array
    readings: Array
    nodes: tuple[int, int]
    zero_on: tuple[str, ...]
    start: float = 0.0
    diffusivity: float
    diffusivity_sd: float
    wind: tuple[float, float]
    wind_sd: float


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class FieldSurvey(Survey):
    """Path-averaged concentrations and wind, outdoors. Lengths are metres: x east, y north, z above the ground.

    Times are seconds since 1970 at the middle of each mean, on one clock for both tables.

    Attributes
    ----------
    molar_mass
        In kg/mol.
    readings
        Columns ``time``, ``beam`` (an index into ``beam_names``) and ``ppm``, sorted by time, with no NaN.
        Empty in a survey that is only planned. Only if an instrument moves, also ``x``, ``y`` and ``z``, which are NaN
        in the rows of fixed instruments. Only if some readings are bounds, also ``bound``: +1 where the true value is
        at least ``ppm``, -1 where it is at most ``ppm``, and 0 elsewhere.
    wind
        Columns ``time``, ``east``, ``north``, ``up`` (m/s, the way the air moves, along the x, y and z axes),
        ``temperature`` (K) and ``pressure`` (Pa), sorted by time. Only if the survey gives them, also ``obukhov``
        (the Obukhov length, m), ``ustar`` (the friction velocity, m/s) and ``direction_sd`` (the standard deviation
        of the direction within a record, radians). These three and ``up`` hold NaN where they are not known.
    temperature_measured
        Whether the temperature comes from the wind record, and is not that of standard air.
    reading_interval, wind_interval
        The usual number of seconds between readings of one beam, and between wind records.
    stated_interval
        The longest mean that the settings or a file state, in seconds; 0 if all intervals come from the stamps.
    anemometers
        What each anemometer gave, if the settings name several.
    density_beams
        The beams that log an amount per m³, whose ppm therefore follow the air's temperature and pressure.
    height, wind_height
        Of the leaks, and of the anemometer.
    height_range
        The range in which the leaks' heights are sought, of which ``height`` is the middle; None if that is known.
    roughness
        The ground's roughness length z₀, if it is given.
    equipment
        Where leaks are likely.
    buildings
        The obstacles that the wind and the gas go round.
    candidates
        Where `plan` may put sensors, if the survey lists that.
    sources, search
        The sources whose places are known, and whether unknown leaks are sought beside them.
    boundary
        The corners (x, y) of the search area if it is a polygon, whose bounding box is then ``x`` by ``y``.
    picture
        What lies under the maps.
    warnings
        Reasons to doubt any answer that were found while reading, in sentences for the user.
    operation
        How the site is run, for `monitor`: its clock, its sensors' changes, its maintenance and its action levels.
    logs, windless
        The span of each file of readings or wind; and the times whose readings were dropped for having no wind.
    utc
        Whether times are known to be UTC. If not, they are on the logger's clock.
    crs
        The projected system of x and y, as pyproj reads it, or None on a local grid.
    input_crs
        The system in which the user gave positions, if they had to be converted to ``crs``.
    """

    kind: ClassVar[str] = "field"
    gas: str = "CH4"
    molar_mass: float = MOLAR_MASS["CH4"]
    readings: pd.DataFrame
    wind: pd.DataFrame
    reading_interval: float
    wind_interval: float
    height: float
    wind_height: float = DEFAULT_WIND_HEIGHT
    utc: bool = False
    crs: str | None = None
    input_crs: str | None = None
    temperature_measured: bool = False
    height_range: Range | None = None
    roughness: float | None = None
    equipment: tuple[Equipment, ...] = ()
    buildings: tuple[Building, ...] = ()
    candidates: Candidates | None = None
    sources: tuple[KnownSource, ...] = ()
    search: bool = True
    boundary: tuple[tuple[float, float], ...] = ()
    picture: Picture | None = None
    warnings: tuple[str, ...] = ()
    operation: Operation = field(default_factory=Operation)
    logs: tuple[LogFile, ...] = ()
    windless: tuple[Range, ...] = ()
    stated_interval: float = 0.0
    anemometers: tuple[WindLog, ...] = ()
    density_beams: tuple[int, ...] = ()

    def __repr__(self) -> str:
        counts = f"instruments: {len(self.beam_names):,}, readings: {len(self.readings):,}"
        return f"<FieldSurvey {self.name!r} of {self.gas}; {counts}, warnings: {len(self.warnings)}>"

    @property
    def moving(self) -> NDArray[np.bool_]:
        """For each beam, whether it is an instrument that moves. Its ``starts`` and ``ends`` are its mean position."""
        beams = self.readings["beam"][self.readings["x"].notna()].unique() if "x" in self.readings else []
        return np.isin(np.arange(len(self.beam_names)), beams)

    def location(self) -> tuple[float, float] | None:
        """The latitude and longitude of the middle of the search area, in WGS 84; None on a local grid."""
        if self.crs is None:
            return None
        longitude, latitude = convert(sum(self.x) / 2, sum(self.y) / 2, self.crs)
        return float(latitude), float(longitude)

    def ppm_per_unit_rate(self, times: ArrayLike) -> Array:
        """The ppm that 1 kg/h gives when spread into 1 m³/s of the air at these times."""
        temperature, pressure = (
            np.interp(np.asarray(times, dtype=float), self.wind["time"], self.wind[column])
            for column in ("temperature", "pressure")
        )
        return ppm_per_unit_rate(self.molar_mass, temperature, pressure)
