"""What the readings say of a leak that has stopped: when it would have shown, and what rate it is now under.

The leak's place is known, so the readings are linear in its rate. Means over half-hours are compared with the
plume that 1 kg/h would give there, after the background that the instruments share has been taken off both.
"""

import warnings
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .. import spans
from ..arrays import Array, Range
from ..result import Fit
from ..survey.records import FieldSurvey

PERIOD = 1800.0  # s: the length of a mean
PLAIN = 5.0  # standard deviations by which the leak's last rate would show in a period that counts as watched
MOST_PERIODS = 12  # the limit rests on the latest watched periods, so that it is of now, and drifts do not average out
MODEL_ERROR = 2.0  # the factor by which a plume model may be out, in the usual test of one
FEWEST_PERIODS = 4  # of an instrument, to tell its noise
CLEANEST = 0.25  # the share of an instrument's periods that give its zero
LEAST_SHARE = 0.05  # of the information, for an instrument to be named
TO_DEVIATION = 1.4826  # from the median absolute deviation of a normal distribution


class Watch(NamedTuple):
    """The times in which a leak would have shown, the kg/h that it is under, and the instruments that say so."""

    watched: spans.Spans
    limit: float | None = None
    sensors: tuple[str, ...] = ()


def watch(
    survey: FieldSurvey, response: Array, rate: float, since: float, hidden: Iterable[Range], fit: Fit | None = None
) -> Watch:
    """What a survey shows of a leak after the time ``since``.

    Parameters
    ----------
    response
        The ppm that 1 kg/h at the leak's place adds to each row of the survey's readings.
    rate
        The kg/h at which it last flowed.
    hidden
        Times that cannot count as watched, such as calms and gaps.
    fit
        The inversion's. Where it has gas from other sources, a reading is taken to be unsure by all of that gas.
    """
    length = max(PERIOD, survey.reading_interval)
    numbers, period = np.unique(survey.readings["time"].to_numpy() // length, return_inverse=True)
    shape = len(numbers), len(survey.beam_names)
    cell = np.ravel_multi_index((period, survey.readings["beam"].to_numpy()), shape)
    counts = np.bincount(cell, minlength=np.prod(shape)).reshape(shape)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # an instrument may have no readings
        measured, plume = (
            np.bincount(cell, values, counts.size).reshape(shape) / counts
            for values in (survey.readings["ppm"].to_numpy(), np.nan_to_num(response))
        )
        cleanest = plume <= np.nanquantile(plume, CLEANEST, axis=0)
        excess, plume = _less_background(measured, cleanest), _less_background(plume, cleanest)
        # An instrument's excess is exactly zero while it is itself the median, which says nothing of its noise.
        noise = TO_DEVIATION * np.nanmedian(np.where(excess == 0, np.nan, abs(excess)), axis=0)
        noise = np.fmax(noise, np.nanmedian(noise))
        others = np.nan_to_num(_less_background(_modelled(fit, numbers, length), cleanest)) if fit else 0.0
    noise[((counts > 0).sum(axis=0) < FEWEST_PERIODS) | np.isnan(noise)] = np.inf
    noise = np.hypot(noise, others)
    excess, plume = np.nan_to_num(excess / noise), np.nan_to_num(plume / noise)

    starts = length * numbers
    open_to_view = spans.minus([(since, starts[-1] + length)], hidden)
    in_view = spans.lengths_between(open_to_view, np.c_[starts, starts + length].ravel())[::2]
    shows = (rate * np.linalg.norm(plume.clip(min=0), axis=1) >= PLAIN) & (starts >= since) & (in_view >= length / 2)
    if not shows.any():
        return Watch(())
    latest = np.flatnonzero(shows)[-MOST_PERIODS:]
    information = (plume[latest] ** 2).sum(axis=0)
    estimate = (plume[latest] * excess[latest]).sum() / information.sum()
    limit = MODEL_ERROR * (max(estimate, 0) + 2 / np.sqrt(information.sum()))
    named = [beam for beam in np.argsort(-information) if information[beam] >= LEAST_SHARE * information.sum()]
    watched = spans.common(zip(starts[shows], starts[shows] + length, strict=True), open_to_view)
    return Watch(watched, float(limit), tuple(survey.beam_names[beam] for beam in named))


def _modelled(fit: Fit, numbers: Array, length: float) -> Array:
    """The fit's modelled means (periods, instruments) in the periods that have these numbers, NaN where it has none."""
    means = pd.DataFrame(fit.modelled).where(np.isfinite(fit.measured)).groupby(fit.times // length).mean()
    return means.reindex(numbers).to_numpy()


def _less_background(means: Array, cleanest: NDArray[np.bool_]) -> Array:
    """Means (periods, instruments), less each instrument's zero, and less the median of three or more instruments.

    An instrument's zero is its median in its ``cleanest`` periods, those in which the plume would reach it least.
    """
    means = means - np.nanmedian(np.where(cleanest, means, np.nan), axis=0)
    return means - np.where(np.isfinite(means).sum(axis=1) >= 3, np.nanmedian(means, axis=1), 0)[:, None]
