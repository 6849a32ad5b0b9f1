"""The detection rule of `monitor`, in a form that adds up over sensors and over hours.

A leak is reported when its *evidence*, which is twice the logarithm of its likelihood ratio, reaches a threshold. What
one sensor adds in an hour has two limits, and the lower one holds.

- Each reading adds at most its deviance. That grows slowly with a strong signal, whose readings scatter widely.
- Drift, offsets and a wandering background can pass for a weak signal, the more so the slower it is. So the signal's
  variance within the hour, its change from the hour before, and its mean each have a weight.

The weights are measured from the likelihood that `monitor` uses. The deviance and the threshold are its own.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import nnls
from scipy.special import logit, ndtri

from ..field.detection import DETECTED, GUST_MARGIN, needed_signal, planned_likelihood
from ..field.model import Model
from ..field.noise.calibration import INTENSITIES, STRAY_GAS, TAIL
from ..field.noise.deviance import Variance, robust, variance_through
from ..field.noise.latent import Part
from ..field.observations import observe
from ..field.posterior import change_costs
from ..field.streaming import DURATION
from ..result.records import HOUR
from ..survey.records import FieldSurvey
from .climate import with_wind

# The trial on which the weights are measured: a few sensors, in a fresh wind that swings as it turns by a right angle.
TRIAL_SENSORS, TRIAL_SPEED, TRIAL_TURN = 4, 3.0, np.pi / 2
TRIAL_SWING = np.radians(12)  # the standard deviation of the wind's direction between readings, and of a plume's


@dataclass(frozen=True)
class Rule:
    """When a leak is detected. Signals are in standard deviations of the noise.

    Attributes
    ----------
    varying, changing, steady
        The weights on the three `terms` of a weak signal.
    drift
        The standard deviation of a sensor's drift.
    inflation
        The variance inflation factor of readings in a plume, by which their deviances are divided.
    even, sure
        The evidence at which half of the leaks are reported, and at which the share `DETECTED` is.
    memory
        The seconds over which evidence adds up.
    """

    varying: float
    changing: float
    steady: float
    drift: float
    inflation: float
    even: float
    sure: float
    memory: float

    def evidence(self, sums: np.ndarray, squares: np.ndarray, deviances: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """Return the evidence of each step since a leak began. The steps are the first axis of every array.

        The arguments are sums over a step's readings: of the signal, its square, its `deviance`, and 1.
        """
        variance, change, mean = terms(sums, squares, counts)
        weak = self.varying * variance + self.changing * change + self.steady * mean
        return np.minimum(weak, deviances / self.inflation)

    def variance_beside(self, peak: np.ndarray) -> Variance:
        """Return the variance function that `monitor` starts from, at a sensor whose strongest signal is ``peak``."""
        in_clean_air = float(2 * ndtri(1 - TAIL) * np.hypot(1, self.drift))  # the range of its readings
        strong = np.hypot(peak, in_clean_air)
        floor = np.hypot(1, STRAY_GAS * strong)
        return variance_through(floor, strong, INTENSITIES[1])

    def probability(self, evidence: np.ndarray) -> np.ndarray:
        """Return the probability of detection: a log-logistic curve through `even` and `sure`."""
        slope = float(logit(DETECTED) / np.log(self.sure / self.even))
        return 0.5 + 0.5 * np.tanh(slope / 2 * np.log(evidence / self.even + 1e-20))


def terms(sums: np.ndarray, squares: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each step's sum of squares about its mean, the squared change of that mean, and the mean's own squares."""
    means = sums / np.maximum(counts, 1e-9)
    return np.maximum(squares - sums * means, 0), np.diff(means, axis=0, prepend=0 * means[:1]) ** 2, sums * means


def deviance(signal: np.ndarray, variance: Variance) -> np.ndarray:
    """Return the deviance of a reading that holds this signal, if it is taken for clean air."""
    return 2 * robust(np.maximum(variance.integrals(signal)[2], 0))[0]


def measure_rule(survey: FieldSurvey, period: float, drift: float) -> Rule:
    """Return the rule at a site whose readings are means over ``period`` seconds.

    ``drift`` is the standard deviation of a sensor's drift, over that of its noise.
    """
    count = round(DURATION / period)
    headings = np.linspace(0, TRIAL_TURN, count) + np.random.default_rng(0).normal(0, TRIAL_SWING, count)
    starts, ends = (np.resize(each, (TRIAL_SENSORS, 3)) for each in (survey.starts, survey.ends))
    trial = replace(survey, beam_names=tuple(map(str, range(TRIAL_SENSORS))), starts=starts, ends=ends, buildings=())
    trial = with_wind(trial, TRIAL_SPEED * np.exp(1j * headings), period)
    model = Model(trial, data := observe(trial, planned=True))
    noise, hour = planned_likelihood(model, 1.0).noise, data.times // HOUR
    # Under a weak signal the residuals are white noise, so `monitor` learns that there is no inflation.
    deviations = noise.deviations.copy()
    deviations[Part.WIND_DEPENDENCE] *= np.sqrt(noise.inflation)
    deviations[Part.DRIFT :] = drift
    likelihood = model.noise.likelihood(noise._replace(deviations=deviations, inflation=1.0), np.zeros((2, len(data))))
    in_hour = np.equal.outer(np.unique(hour), hour).astype(float)
    counts = in_hour.sum(axis=1, keepdims=True)

    def evidence(signals: np.ndarray) -> np.ndarray:
        """Return that of each of these signals (periods, n), at the first sensor alone."""
        columns = signals[data.period] * (data.instrument == 0)[:, None]
        return np.diag(likelihood(np.zeros(len(data))).information(columns))

    # Plumes that the wind brings and takes away. Their hourly means are slow signals, as are steps at each hour.
    plumes = np.exp(-((np.subtract.outer(headings, np.linspace(0, TRIAL_TURN, 16)) / TRIAL_SWING) ** 2) / 2)
    plumes[hour == 0] = 0
    means = in_hour.T @ (in_hour @ plumes / counts)
    varying = float((evidence(plumes) - evidence(means)).sum() / ((plumes - means) ** 2).sum())
    slow = np.c_[means, np.greater_equal.outer(hour, np.unique(hour)[1:])]
    totals = np.sum(terms(in_hour @ slow, in_hour @ slow**2, counts)[1:], axis=1)
    changing, steady = nnls((totals / evidence(slow)).T, np.ones(slow.shape[1]))[0].tolist()

    sure = needed_signal(changes=float(change_costs(model)[1]))
    even = sure / GUST_MARGIN - float(ndtri(DETECTED))  # gusts spread the outcomes, but do not move their median
    return Rule(varying, changing, steady, drift, float(noise.inflation), even**2, sure**2, DURATION)
