"""Has the solver's answer left too much of the misfit, and does the adjoint show what would explain it?"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import chdtrc, fdtrc

from ...fem import Region
from ..history import Entry
from ..iterate import Iterate
from ..laplace import free_directions
from ..newton.gauss_newton import CANDIDATES, SCREENING_DAMPING, candidates
from ..newton.selection import FALSE_ALARM, SignificanceTest
from ..noise import Noise
from ..objective import Objective
from ..probes import rate_curvature
from ..signs import Signs
from ..tape.jacobian import TangentError

#: With unknown noise, a fit is poor if it leaves this share of the misfit: residuals half as large as the readings.
MUCH = 0.25

#: An explanation is worth a warning if it is significant, and would remove this share of what is left.
WORTH_NAMING = 0.1


def excess_over_noise(objective: Objective, x: Iterate, noise: Noise, model_error: float) -> str | None:
    """Return a complaint if the residuals fail the χ² test against a known noise and the model's relative error."""
    if noise.variance is None or noise.readings is None or (freedom := noise.readings - objective.unknowns(x)) < 1:
        return None
    left = objective.data_misfit(x)
    allowance = model_error**2 * objective.signal(x) if model_error else 0.0
    if chdtrc(freedom, 2 * max(left - allowance, 0.0) / noise.variance) >= FALSE_ALARM:
        return None
    ratio = np.sqrt(2 * left / (freedom * noise.variance))
    return f"the residuals are {ratio:.3g} times the noise that was given, so the error bars are too small"


def poor_fit(x: Iterate, test: SignificanceTest, history: Sequence[Entry], complaint: str | None) -> str | None:
    """Return a warning about an answer whose number of leaks the solver or the user has chosen, if it deserves one.

    With no leak found, all of the misfit is left, as it should be if the readings are noise. Only an explanation
    that noise could not match then shows that something is amiss.
    """
    objective = test.objective
    left = objective.data_misfit(x)
    least, reasons = test.threshold(x), list[str]()
    if test.noise.variance is None and test.min_gain is None and left > 0:
        least *= left / (left + least)  # the noise is to be estimated from what the new leak would leave
    least = max(least, WORTH_NAMING * left)
    if left > least:
        reasons += [*_forbidden_leaks(objective, x, least, left), *_leaks_together(x, test, history)]
    share = left / (left + objective.signal(x)) if left > 0 else 0.0
    unknown_noise = test.noise.variance is None and objective.is_least_squares
    poor = bool(complaint or reasons or (len(x) and unknown_noise and share > MUCH))
    reasons += _controls_at_bounds(objective, x, 0.0 if poor else least)
    if not (poor or reasons):
        return None
    if not reasons:
        advice = ' If the noise is really so large, give it as parameters["noise"].' if unknown_noise else ""
        reasons = [
            f"Check the equation, its boundary conditions, the mesh and the other controls' first guess.{advice}"
        ]
    return " ".join([f"{complaint or f'the fit leaves {share:.0%} of the misfit unexplained'}.", *reasons])


def _forbidden_leaks(objective: Objective, x: Iterate, least: float, left: float) -> Iterator[str]:
    """Describe a leak that would gain ``least``, but that the bounds or the region rule out."""
    if objective.held is not None:
        return
    signs, region, trials = objective.signs, objective.region, []
    if len(signs.allowed) == 1:
        kind = "sink" if signs.allowed[0] > 0 else "source"
        relaxed = objective.relaxed(signs=Signs(-signs.upper, -signs.lower))
        trials.append((relaxed, f"A {kind}", "bounds of (None, None) for the measure allow rates of either sign"))
    if not region.is_whole:
        trials.append((objective.relaxed(region=Region(region.space)), "A source", "it is outside the region"))
    for relaxed, what, cure in trials:
        gain, point = max(_gains(relaxed, x), key=lambda each: each[0], default=(0.0, x.points[:0]))
        if gain > least and (relaxed.region is region or not region.contains([point])[0]):
            place = ", ".join(f"{coordinate:.3g}" for coordinate in point)
            yield f"{what} near ({place}) would explain about {min(gain / left, 1):.0%} of what is left: {cure}."


def _gains(objective: Objective, x: Iterate) -> list[tuple[float, np.ndarray]]:
    """Return the fall in F that a new leak promises, and its place, for a few likely places."""
    if not hasattr(objective.curvature, "responses"):
        found = [each for each in zip(*objective.steepest(x, CANDIDATES), strict=True) if each[2] < 0]
        try:
            curvatures = [rate_curvature(objective, x, point, slope, unit) for point, unit, slope in found]
        except ValueError:  # The problem rules such a leak out, so the user's model has every right to refuse it.
            return []
        return [(slope**2 / (2 * c), point) for (point, _, slope), c in zip(found, curvatures, strict=True) if c]
    points = candidates(objective, x)
    units, slopes = objective.slopes(x, points)
    if not (slopes < 0).any():
        return []
    points, units = points[slopes < 0], units[slopes < 0]
    try:
        responses = objective.responses(x, points)
    except TangentError:
        return []
    columns = np.column_stack([each @ np.ravel(unit) for each, unit in zip(responses, units, strict=True)])
    return list(zip(_promised(objective, x, columns).tolist(), points, strict=True))


def _promised(objective: Objective, x: Iterate, columns: np.ndarray) -> np.ndarray:
    """Return the fall in ½‖r‖² from a positive multiple of each column, while the unknowns that are free adapt."""
    residuals, jacobian = objective.linearise(x)
    known, sizes = jacobian @ free_directions(objective, x), np.linalg.norm(columns, axis=0)
    known /= np.maximum(np.linalg.norm(known, axis=0), np.finfo(float).tiny)
    novel = columns - known @ np.linalg.lstsq(known, columns, rcond=None)[0]
    stiffness = np.sum(novel**2, axis=0) + SCREENING_DAMPING * sizes**2
    return np.minimum(residuals @ novel, 0.0) ** 2 / np.maximum(2 * stiffness, np.finfo(float).tiny)


def _leaks_together(x: Iterate, test: SignificanceTest, history: Sequence[Entry]) -> Iterator[str]:
    """Describe a larger set of leaks that the search has dropped one by one, though noise could not match them all."""
    objective, readings = test.objective, test.noise.readings
    best = min(history, key=lambda entry: entry.objective)
    extra = (best.leaks - objective.leaks(x)) * (x.points.shape[1] + objective.measure_space.value_size)
    if readings is None or extra <= 0 or (freedom := readings - objective.unknowns(x) - extra) < 1:
        return
    rest = max(best.objective - objective.offset, objective.rounding(x))
    gain = objective(x) - rest
    if gain > test.threshold(x) and fdtrc(extra, freedom, gain / extra / (rest / freedom)) < FALSE_ALARM:
        yield (
            f"{best.leaks} leaks together would explain {gain / objective(x):.0%} of what is left, though the "
            'readings are too few to justify each: give more readings, or parameters["noise"].'
        )


def _controls_at_bounds(objective: Objective, x: Iterate, least: float) -> Iterator[str]:
    """Name each scalar that a bound holds back from a gain of ``least``. With no curvature, only 0 can be judged."""
    others = objective.others
    for index, part in zip(others.indices, others.parts, strict=True):
        entry = part.start
        if index not in others.scalars or (x.others[entry] <= others.lower[entry]) == (
            x.others[entry] >= others.upper[entry]
        ):
            continue
        name, outward = ("lower", -1.0) if x.others[entry] <= others.lower[entry] else ("upper", 1.0)
        if outward * (objective.derivative(x).others + others.prior_gradient(x.others))[entry] >= 0:
            continue
        if least and objective.curvature is None:
            continue
        if least:
            column = objective.linearise(x)[1][:, [x.rates.size + x.points.size + entry]]
            if _promised(objective, x, outward * column)[0] <= least:
                continue
        yield f"Control {index} is held at its {name} bound, and the misfit falls beyond it."
