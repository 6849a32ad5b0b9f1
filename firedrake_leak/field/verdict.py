"""The checks of a fit, and the verdict. An all-clear has to be earned."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..result import Leak, Verdict
from ..survey.gases import MOLAR_MASS, clean_air
from ..survey.records import FieldSurvey
from .model import Model
from .noise.calibration import DRIFTIEST
from .observations import CALM, Observations, Rows
from .posterior import ODDS, Posterior, Rival
from .sources import Explanation

FEWEST_ROWS = 12  # mean readings, from which anything at all is inferred
SHORTEST = 600.0  # s of usable record for an all-clear: the usual averaging time of a mean plume
USEFUL_LIMIT = 5.0  # kg/h of methane, which must be detectable in half of the search area for an all-clear
WIDENING = 2.0  # of every standard deviation, when a check has failed
FEWEST_PEAKS, PEAK = 5, 4.0  # a peak is more than so many times the modelled plume
UNSTEADY = 1 / 3  # a leak is not steady if its rate's mean absolute deviation is this share of its mean
UNPLACED = 1 / 4  # of the search area's diagonal: a leak with a larger radius might be almost anywhere in it
MONITOR = "`firedrake-leak monitor` finds leaks that start and stop."


def too_little(observations: Observations) -> str | None:
    """Return why nothing can be inferred from these observations, or None if something can."""
    if len(observations) >= FEWEST_ROWS:
        return None
    reason = max(observations.left_out, key=observations.left_out.__getitem__)
    if "calm" in reason and observations.left_out[reason]:
        return f"The air was calm. In a wind under {CALM:g} m/s, gas drifts in ways that an anemometer does not see."
    return (
        f"The record is too short. It gives {len(observations)} mean readings with a usable wind, and at least "
        f"{FEWEST_ROWS} are needed."
    )


def failed_checks(answer: Posterior, with_events: Explanation | None = None) -> Iterator[str]:
    """Yield a sentence for each way in which the model does not describe the readings.

    ``with_events`` is what a steady answer becomes if its sources may start and stop.
    """
    model = answer.model
    for unknown, value in zip(model.transport.unknowns, answer.x.parameters, strict=True):
        if abs(value - unknown.centre) > 0.98 * unknown.limit:
            yield (
                f"The fit needs weather that is not plausible: the {unknown.name} is at its limit. Check the heights "
                "of the leaks and sensors, the wind record, and whether unlisted buildings stand in the way."
            )
    gas = peaks(answer)
    if len(np.unique(model.observations.instrument)) > 1:  # one instrument's peaks are reported as its own
        gas = gas * (model.observations.instrument != np.bincount(model.observations.instrument, gas).argmax())
    count, share = np.count_nonzero(gas), gas.sum() / max(gas.sum() + answer.signal.sum(), 1e-300)
    if count >= max(FEWEST_PEAKS, len(gas) / 200) and share > 1 / 2:
        yield (
            f"No source explains {count} peaks of up to {gas.max():.2g} ppm, which hold {share:.0%} of the gas that "
            "was seen. Check the wind record and its clock, and whether gas escapes in bursts of a few minutes."
        )
    for leak in with_events.leaks if with_events else ():
        history = leak.history(model.periods)
        if not answer.x.leaks:
            yield f"For part of the time the readings hold gas, as if from a leak, but no steady leak fits. {MONITOR}"
        elif abs(history - history.mean()).mean() > UNSTEADY * history.mean():
            yield (
                f"The leak near ({leak.place[0]:.0f}, {leak.place[1]:.0f}) is plainly not steady, so its rate is "
                f"neither its mean nor its peak. {MONITOR}"
            )


def material_ppm(answer: Posterior) -> float:
    """Return the ppm from which gas that is no leak rules out an all-clear. A background varies by less."""
    return float(max(DRIFTIEST * answer.model.noise.level, 5 * np.median(answer.noise.floor)))


def peaks(answer: Posterior) -> np.ndarray:
    """Return the ppm by which each row is far above the model, and zero for the other rows.

    The measure is not the noise, since that grows with any gas that the model leaves out.
    """
    excess = answer.likelihood.excess * (answer.model.observations.bound >= 0)
    return np.maximum(excess - PEAK * answer.signal - material_ppm(answer), 0)


def unexplained_gas(answer: Posterior, x: Explanation, rows: Rows = slice(None), beside: float = 0.0) -> str | None:
    """Return what gas these rows hold that the answer puts down to no leak or known source, or None.

    ``x`` may have sources that the answer lacks: see `failed_checks`. ``beside`` is the highest ppm from leaks that
    flow in these rows. Less gas than that does not count, since it may be the error in those leaks' plumes.
    """
    model, material = answer.model, material_ppm(answer)
    least = max(material, beside)
    data, names = model.observations, model.survey.beam_names
    if (data.bound[rows] > 0).any() and not model.survey.sources:
        return (
            f"{names[data.instrument[rows][data.bound[rows].argmax()]]} read past its range, and no leak explains that."
        )
    for source in x.sources:
        if source.kind != "known" and (ppm := model.signal(x, [source])[rows].max()) > least:
            return {
                "leak": f"For part of the time, up to {ppm:.2g} ppm arrives as if from a leak that starts or stops.",
                "off site": f"Up to {ppm:.2g} ppm seems to come with the wind from outside the search area.",
                "sensor": f"{names[source.index]} alone reads {ppm:.2g} ppm high: a fault, or a leak right beside it.",
            }[source.kind]
    gas, periods = peaks(answer)[rows], len(np.unique(data.period[rows]))
    if np.count_nonzero(gas) > 1 and gas.sum() > least * max(SHORTEST / data.period_length, periods / 50):
        count, highest = np.count_nonzero(gas), gas.max() + material
        return f"The readings have {count} peaks, of up to {highest:.2g} ppm, that no source explains."
    clean = clean_air(model.survey.gas)
    highest = np.quantile((data.ppm - answer.likelihood.excess)[rows], 0.95)
    if highest - (clean or model.noise.level) > max(clean, 10 * material, beside):
        return f"The instruments together read up to {highest:.2g} ppm, which is far above clean air, in any wind."
    return None


def doubt(model: Model, limit: float, rivals: Sequence[Rival] = ()) -> str | None:
    """Return why finding no leak is no all-clear, or None. ``limit`` is the median detection limit, in kg/h."""
    data, survey = model.observations, model.survey
    if (seconds := np.diff(data.spans).sum()) < SHORTEST - 1:
        return f"The record is too short for an all-clear: only {seconds / 60:.0f} minutes of it have a usable wind."
    latest = np.zeros(data.instruments)
    latest[data.instrument] = data.ppm
    if model.periods > 1 and np.allclose(data.ppm, latest[data.instrument], rtol=1e-9):
        return "The readings never change, so the instruments may not have been working, or may be too coarse."
    if np.median(data.bound) < 0 and np.median(data.ppm[data.bound < 0]) > 2 * clean_air(survey.gas) > 0:
        return "Most readings only say that the gas was under a limit, and that limit is far above clean air."
    if not survey.search:
        return None
    if limit == np.inf:
        return "In this wind, gas from most of the search area never reached an instrument."
    if limit > (useful := useful_limit(survey)):
        return f"Half of the search area could hide {limit:.2g} kg/h. An all-clear needs under {useful:.2g} kg/h."
    for rival, log_odds in rivals:
        if log_odds > -np.log(ODDS):
            for leak in (leak for leak in rival.x.leaks if leak.rates.max() > limit / 2):
                where = f"({leak.place[0]:.0f}, {leak.place[1]:.0f})"
                return (
                    f"The readings hint at a leak of {leak.rates.max():.2g} kg/h near {where}, too weakly to report it."
                )
    return None


def unconfirmed_stop(model: Model, leaks: Sequence[Leak], since: float) -> str | None:
    """Return why one of these leaks, which seem to have stopped, may still flow; or None. It flowed after ``since``.

    A few peaks fit a brief leak straight upwind, and also a lasting one whose gas passes to one side.
    """
    for leak in leaks:
        if leak.events and leak.events[-1].end > since and (leak.position_radius or 0) > UNPLACED * model.area.diagonal:
            return "Gas came in the last hour from a leak that is too poorly located to tell whether it has stopped."
    return None


def useful_limit(survey: FieldSurvey) -> float:
    """Return `USEFUL_LIMIT` for the survey's gas: the same volume, or more of a gas that is commoner in clean air."""
    commoner = clean_air(survey.gas) / clean_air("CH4")
    return USEFUL_LIMIT * survey.molar_mass / MOLAR_MASS["CH4"] * max(commoner, 1.0)


def decide(leaking: bool, unexplained: str | None, doubts: Sequence[str | None]) -> tuple[Verdict, str]:
    """Return the verdict and its reason. The all-clear is what is left when nothing speaks against it."""
    if leaking:
        return "leaks", ""
    if unexplained:
        return "unexplained gas", unexplained
    reason = next(filter(None, doubts), None)
    return ("cannot tell", reason) if reason else ("clear", "")
