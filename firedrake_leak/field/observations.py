"""A survey's readings as one flat table of means, in which a fixed beam, a walker and a snapshot are all rows."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..survey.records import FieldSurvey
from .transport.wind import Track

SHORTEST_PERIOD, LONGEST_PERIOD = 60.0, 300.0  # s, unless a record is itself slower
NOMINAL_SPEED = 2.0  # m/s: a period is the time in which this wind crosses half of the site
CALM = 0.5  # m/s: in less wind, gas drifts in ways that an anemometer does not see
LEAST_COVER = 1 / 3  # a mean needs this share of the usual number of readings, and of wind records
CELL_WIDTH, CELL_HEIGHT = 0.025, 1.0  # a moving instrument's readings are averaged in cells: of the diagonal, and in m

Rows = slice | np.ndarray  # some rows of the table, in rising order


@dataclass(frozen=True, eq=False)
class Observations:
    """Mean readings, in order of time. Each row belongs to one averaging period, one path and one instrument.

    Attributes
    ----------
    period_length
        The nominal length of an averaging period, in seconds.
    spans
        The start and end of each period, in seconds since 1970, with shape (periods, 2). All have a usable wind.
    velocity, speeds
        For each period, the mean wind as east + i north, and the mean of its speed, in m/s.
    starts, ends
        The ends (x, y, height) of each path, in the survey's metres, with shape (paths, 3). A point is a path of no
        length. The first `instruments` paths are the survey's beams. Each further one is where a moving instrument was
        for a single row.
    instruments
        The number of the survey's beams and sensors, fixed or moving.
    period, path, instrument
        For each row, its index among the periods, the paths and the survey's ``beam_names``.
    ppm, bound
        For each row, the mean reading; and +1 if the true mean is at least that, -1 if it is at most that, or else 0.
    left_out
        How many readings were not used, by reason.
    """

    period_length: float
    spans: np.ndarray
    velocity: np.ndarray
    speeds: np.ndarray
    starts: np.ndarray
    ends: np.ndarray
    instruments: int
    period: np.ndarray
    path: np.ndarray
    instrument: np.ndarray
    ppm: np.ndarray
    bound: np.ndarray
    left_out: dict[str, int] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.ppm)

    @property
    def times(self) -> np.ndarray:
        """The middle of each period, in seconds since 1970."""
        return self.spans.mean(axis=1)

    def rows_in(self, first: int, last: int) -> slice:
        """Return the rows of the periods from ``first`` to before ``last``."""
        return slice(*self.period.searchsorted([first, last]))

    def during(self, first: int, last: int) -> Observations:
        """Return the table of the periods from ``first`` to before ``last``."""
        rows, periods = self.rows_in(first, last), slice(first, last)
        paths = np.union1d(np.arange(self.instruments), self.path[rows])
        return replace(
            self,
            **{name: getattr(self, name)[periods] for name in ("spans", "velocity", "speeds")},
            **{name: getattr(self, name)[rows] for name in ("instrument", "ppm", "bound")},
            starts=self.starts[paths],
            ends=self.ends[paths],
            period=self.period[rows] - first,
            path=paths.searchsorted(self.path[rows]),
        )

    def table(self, values: np.ndarray) -> np.ndarray:
        """Return the mean of the rows' values for each period and instrument, with NaN where there is no row."""
        cells, size = self.period * self.instruments + self.instrument, len(self.spans) * self.instruments
        with np.errstate(invalid="ignore"):
            return (np.bincount(cells, values, size) / np.bincount(cells, None, size)).reshape(-1, self.instruments)


def observe(survey: FieldSurvey, planned: bool = False) -> Observations:
    """Average a survey's readings and wind over common periods. The table is empty if no period is usable.

    If the survey is only ``planned``, every beam reads zero in every period of the wind record.
    """
    wind_times, velocity = survey.wind["time"].to_numpy(), survey.wind[["east", "north"]].to_numpy() @ [1, 1j]
    slower = survey.wind_interval if planned else max(survey.wind_interval, survey.reading_interval)
    wanted = SHORTEST_PERIOD * round(reach_of(survey) / 2 / NOMINAL_SPEED / SHORTEST_PERIOD)
    length = float(slower * max(round(np.clip(wanted, SHORTEST_PERIOD, LONGEST_PERIOD) / slower), 1))
    times = wind_times if planned else survey.readings["time"].to_numpy()
    origin = _phase(wind_times if survey.wind_interval == slower != survey.reading_interval else times, slower)
    period, spans = _cut(times, survey.wind_interval if planned else survey.reading_interval, length, origin)
    rows = _planned_rows(len(spans), len(survey.beam_names)) if planned else _mean_rows(survey, period)

    speeds = Track(wind_times, abs(velocity), survey.wind_interval).mean(*spans.T)
    wind_records = np.diff(np.searchsorted(wind_times, spans + survey.wind_interval / 2 * np.array([-1, 1])))
    counts, instrument, fixed = rows["counts"], rows["instrument"], np.isnan(rows["place"][:, 0])
    usual = np.zeros(len(survey.beam_names))
    for each in np.unique(instrument[fixed]):
        usual[each] = np.median(counts[fixed & (instrument == each)])
    windless = (wind_records * survey.wind_interval < LEAST_COVER * np.diff(spans))[:, 0]
    reasons = {
        "readings with too little wind data": windless[rows["period"]],
        f"readings in calm air (under {CALM:g} m/s)": (speeds < CALM)[rows["period"]],
        "readings in averaging periods with too little data": fixed & (counts < LEAST_COVER * usual[instrument]),
    }
    left_out, kept = {}, np.ones(len(counts), dtype=bool)
    for reason, dropped in reasons.items():
        left_out[reason], kept = int(counts[kept & dropped].sum()), kept & ~dropped

    periods, period = np.unique(rows["period"][kept], return_inverse=True)
    moving, places = ~fixed[kept], rows["place"][kept & ~fixed]
    return Observations(
        period_length=length,
        spans=spans[periods],
        velocity=Track(wind_times, velocity, survey.wind_interval).mean(*spans[periods].T),
        speeds=speeds[periods],
        starts=np.r_[survey.starts, places],
        ends=np.r_[survey.ends, places],
        instruments=len(survey.beam_names),
        period=period,
        path=np.where(moving, len(survey.beam_names) + moving.cumsum() - 1, instrument[kept]),
        left_out=left_out,
        **{name: rows[name][kept] for name in ("instrument", "ppm", "bound")},
    )


def reach_of(survey: FieldSurvey) -> float:
    """Return the greatest distance, in metres, from the search area or a known source to an instrument."""
    sources = [complex(x, y) for source in survey.sources for x, y in source.outline]
    corners = np.r_[np.add.outer(survey.x, 1j * np.array(survey.y)).ravel(), sources]
    places = np.r_[survey.starts, survey.ends][:, :2] @ [1, 1j]
    if "x" in survey.readings:
        places = np.r_[places, survey.readings[["x", "y"]].dropna().to_numpy() @ [1, 1j]]
    return float(abs(np.subtract.outer(places, corners)).max())


def _phase(times: np.ndarray, interval: float) -> float:
    """Return when this record's means begin, within one interval. It is rounded, so more rows leave it as it is."""
    turns = np.angle(np.exp(2j * np.pi * ((times / interval - 1 / 2) % 1)).sum()) / (2 * np.pi)
    return float(round(8 * turns) % 8 * interval / 8)


def _cut(times: np.ndarray, interval: float, length: float, origin: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the period of each of these sorted times, and the span (periods, 2) that its readings cover."""
    _, first, period = np.unique((times - origin) // length, return_index=True, return_inverse=True)
    spans = np.c_[times[first], times[np.r_[first[1:], 0] - 1]]
    half = np.minimum(np.diff(spans) + interval, length) / 2
    return period, spans.mean(axis=1, keepdims=True) + half * [-1, 1]


def _planned_rows(periods: int, instruments: int) -> dict[str, np.ndarray]:
    period, instrument = np.divmod(np.arange(periods * instruments), instruments)
    rows = {"period": period, "instrument": instrument, "ppm": 0.0 * period, "bound": 0 * period}
    return rows | {"counts": np.ones(len(period)), "place": np.full((len(period), 3), np.nan)}


def _mean_rows(survey: FieldSurvey, period: np.ndarray) -> dict[str, np.ndarray]:
    """Average the readings of each instrument in each period and, if it moves, in each cell that it passes through."""
    readings, instrument = survey.readings, survey.readings["beam"].to_numpy()
    key = period * len(survey.beam_names) + instrument
    if "x" in readings:
        width = CELL_WIDTH * np.hypot(np.ptp(survey.x), np.ptp(survey.y))
        cells = (readings[["x", "y", "z"]].to_numpy() - [survey.x[0], survey.y[0], 0]) // [width, width, CELL_HEIGHT]
        _, first, visit = np.unique(np.c_[key, np.nan_to_num(cells)], axis=0, return_index=True, return_inverse=True)
        key = key * len(key) + first[visit.ravel()]  # an instrument's rows then follow its track
    _, first, row, counts = np.unique(key, return_index=True, return_inverse=True, return_counts=True)

    def mean(values: np.ndarray) -> np.ndarray:
        return np.bincount(row, values) / counts

    # One reading past the range makes the mean a lower bound. It is an upper bound only if all its readings are.
    bound = readings["bound"].to_numpy() if "bound" in readings else np.zeros(len(row))
    place = [mean(readings[axis].to_numpy()) if axis in readings else np.full(len(first), np.nan) for axis in "xyz"]
    return {
        "period": period[first],
        "instrument": instrument[first],
        "ppm": mean(readings["ppm"].to_numpy()),
        "bound": np.where(mean(bound > 0) > 0, 1, -1 * (mean(bound < 0) == 1)),
        "counts": counts,
        "place": np.transpose(place),
    }
