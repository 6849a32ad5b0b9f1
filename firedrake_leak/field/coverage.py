"""The detection limit of a survey that is only planned."""

from dataclasses import replace

import numpy as np
from mpi4py import MPI
from pyadjoint import stop_annotating

from ..result import DetectionLimit
from ..result.records import HOUR
from ..running import Progress
from ..survey.gases import clean_air
from ..survey.records import FieldSurvey
from .detection import detection_limit, planned_likelihood, sensitivities
from .model import Model
from .observations import Observations, observe
from .remarks import about_wind
from .scan import Scanner
from .streaming import NODES
from .transport.choice import prepare_transport
from .verdict import FEWEST_ROWS, too_little

#: The noise of a planned survey, unless it is given: a share of the gas in clean air, and at least so many ppm.
PLANNED_NOISE, LEAST_PLANNED_NOISE = 0.01, 0.02
MOST_WINDOWS = 25  # of the wind record, that are tried for a shorter survey


@stop_annotating()
def coverage(
    survey: FieldSurvey,
    *,
    noise: float | None,
    hours: float | None,
    averaging: float | None,
    progress: Progress | None,
    comm: MPI.Comm | None,
) -> DetectionLimit:
    """See `inversion.coverage`. No reading is used."""
    if not survey.beam_names:
        raise ValueError(f"{survey.name}: there are no beams whose coverage could be mapped; `plan` chooses some")
    comm, observations = comm or MPI.COMM_WORLD, observe(survey, planned=True)
    if reason := too_little(observations):
        raise ValueError(f"{survey.name}: the wind record cannot be used. {reason}")
    recorded, period = len(survey.wind) * survey.wind_interval / HOUR, observations.period_length
    windows = [observations] if hours is None else _windows(survey, observations, hours, recorded)
    noise = noise or max(PLANNED_NOISE * clean_air(survey.gas), LEAST_PLANNED_NOISE)

    prepare_transport(survey, comm, progress)
    usable, table = [window for window in windows if not too_little(window)], []
    for done, window in enumerate(usable):
        if progress:
            progress("Modelling the wind and the plumes", done, None if hours is None else len(usable))
        model = Model(survey, window, nodes=None if hours is None else NODES)
        likelihood = planned_likelihood(model, noise * np.sqrt((averaging or period) / period))
        table.append(sensitivities(likelihood, Scanner(model, comm).footprints(model.centre)))
    typical = np.median(table + [0 * table[0]] * (len(windows) - len(usable)), axis=0)  # a calm one detects nothing

    notes = [_about_duration(recorded, hours, len(windows)), _about_noise(noise, averaging, period)]
    notes += [f"Stability: {model.layer.source.name}.", *about_wind(observations)]
    return replace(detection_limit(model.area, typical, " ".join(notes)), hours=hours or recorded)


def _windows(survey: FieldSurvey, observations: Observations, hours: float, recorded: float) -> list[Observations]:
    """Return stretches of so many recorded hours, which start at even steps through the wind record."""
    times, count = survey.wind["time"].to_numpy(), max(round(hours * HOUR / survey.wind_interval), 1)
    if count > len(times):
        raise ValueError(f"{survey.name}: the wind record holds {recorded:.4g} h, less than the {hours:g} h asked for")
    firsts = np.unique(np.linspace(0, len(times) - count, min(MOST_WINDOWS, 2 * len(times) // count)).astype(int))
    spans = np.c_[times[firsts], times[firsts + count - 1]] + np.array([-1, 1]) * survey.wind_interval / 2
    windows = [observations.during(*periods) for periods in observations.times.searchsorted(spans)]
    if all(map(too_little, windows)):
        raise ValueError(
            f"{survey.name}: {hours:g} h of this wind record give fewer than the {FEWEST_ROWS} mean readings that are "
            "needed; ask for more hours, or give a faster wind record"
        )
    return windows


def _about_duration(recorded: float, hours: float | None, windows: int) -> str:
    if hours is None:
        return (
            f"This is for a steady leak that is measured through the whole wind record of {recorded:,.4g} h. "
            "A shorter survey detects less: `--hours` gives its limit."
        )
    return (
        f"This is for a steady leak that is measured for {hours:g} h. At each place it is the median over the "
        f"{windows} such stretches of the wind record that were tried, so half of them do worse."
    )


def _about_noise(noise: float, averaging: float | None, period: float) -> str:
    if averaging is None:
        return (
            f"It assumes a noise of {noise:.2g} ppm in a mean over {period:.0f} s, the averaging period for this wind "
            "record. If the instrument's noise is stated for another time, give that as `--averaging`."
        )
    return f"It assumes a noise of {noise:.2g} ppm in a mean over {averaging:g} s, and less in a longer one."
