"""The test that says whether a leak is justified."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, fdtri

from ..iterate import Iterate
from ..noise import Noise
from ..objective import Objective

#: The chance that noise alone passes the test at one place. It is small, since the search tries many places.
FALSE_ALARM = 1e-4

#: While leaks are still missing, their signal passes for noise. So the search keeps, for the time being, any leak
#: whose gain is this share of the misfit that is left.
PROVISIONAL_SHARE = 0.2

#: Two leaks in neighbouring cells can fit most of the mesh's error round one source, and leave little of it to suspect.
#: For them, this many times the misfit that is left is suspected.
SPLIT_SHARE = 10.0

#: The relative errors between which a usable finite element model of point sources is taken to lie.
MODEL_ERRORS = (0.005, 0.02)


@dataclass(frozen=True)
class SignificanceTest:
    """A leak is justified if it lowers the objective by more than noise and model error together could.

    Noise: a leak has q unknowns in its place and rate, so fitting one to noise gains χ²(q)/2 times its variance.
    If that is unknown, it gains F(q, ν) · q/ν times the misfit, where ν is the number of readings less the unknowns.

    Model error: an error of relative size ε in the predicted signal is worth ε² times the misfit that the leaks
    explain. A spurious leak can gain no more than that. Unless ε is given, all the misfit that is left is suspected
    of being model error, as far as `MODEL_ERRORS` allows.

    Attributes
    ----------
    null_misfit
        The misfit with no leaks, or None if that depends on other controls. It is then taken at their present values,
        so that a poor first guess at them does not count as explained by the leaks.
    noise
        The number of readings, or the variance of their noise.
    min_gain
        If given, the gain that justifies a leak, in place of all the above.
    """

    objective: Objective
    null_misfit: float | None
    noise: Noise
    model_error: float | None
    min_gain: float | None

    def threshold(self, x: Iterate, *, provisional: bool = False) -> float:
        """Return the least gain that justifies each of the leaks in x."""
        if self.min_gain is not None:
            return self.min_gain
        return float(
            self._noise(x, provisional)
            + self._model(x, PROVISIONAL_SHARE if provisional else 1.0)
            + self.objective.rounding(x)
        )

    def split_threshold(self, x: Iterate) -> float:
        """Return the least gain that justifies two leaks of x in neighbouring cells, in place of one."""
        return float(self._noise(x, False) + self._model(x, SPLIT_SHARE) + self.objective.rounding(x))

    def can_judge_another(self, x: Iterate) -> bool:
        """Return whether, with one more leak, some readings would still be left over to tell the noise by."""
        if self.min_gain is not None or self.noise.variance is not None or self.noise.readings is None:
            return True
        return self.noise.readings > self.objective.unknowns(x) + _unknowns_of_a_leak(x)

    def _model(self, x: Iterate, suspected_share: float) -> float:
        misfit = self.objective.misfit(x)
        explained = self.objective.signal(x) if self.null_misfit is None else max(self.null_misfit - misfit, 0.0)
        least, most = MODEL_ERRORS if self.model_error is None else (self.model_error, self.model_error)
        suspect = abs(misfit) * suspected_share
        return min(max(suspect, least**2 * explained), most**2 * explained)

    def _noise(self, x: Iterate, provisional: bool) -> float:
        objective, unknowns = self.objective, _unknowns_of_a_leak(x)
        if self.noise.variance is not None:
            return self.noise.variance * chdtri(unknowns, FALSE_ALARM) / 2
        assert self.noise.readings is not None
        freedom = max(self.noise.readings - objective.unknowns(x), 1)
        share = fdtri(unknowns, freedom, 1 - FALSE_ALARM) * unknowns / freedom
        return (min(share, PROVISIONAL_SHARE) if provisional else share) * abs(objective.misfit(x))


def _unknowns_of_a_leak(x: Iterate) -> int:
    return x.points.shape[1] + int(np.prod(x.rates.shape[1:]))
