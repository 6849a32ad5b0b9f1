"""Which parts of the field model earn their place, by how well it predicts readings that it was not fitted to.

Each part is taken out in turn. Blocks of ten windows are dealt to four folds. The leaks, the air and the noise are
fitted to three, and the score is the logarithm of the fourth's density given them. The true leaks are never looked at.
"""

from contextlib import nullcontext
from copy import copy
from dataclasses import replace
from unittest.mock import patch

import numpy as np
from mpi4py import MPI

import firedrake_leak as leak
from firedrake_leak.field import site, windows
from firedrake_leak.field.noise.likelihood import Likelihood
from firedrake_leak.field.search.fitting import Explanation, Fitter
from firedrake_leak.field.search.selection import Search
from firedrake_leak.field.transport import vertical, wind

from .measuring import CASES, print_table

NAMES = ("chilbolton-1", "chilbolton-2", "chilbolton-3-4")
FOLDS, BLOCK = 4, 10
SIMPLER = {
    "the same vertical diffusivity at all heights": patch.object(vertical, "mixing_profile", lambda z: 1 + 0 * z),
    "the same wind at all heights": patch.object(vertical, "wind_profile", lambda z: 1 + 0 * z),
    "no turbulence from the anemometer": patch.object(windows, "_turbulence", lambda *_: None),
    "the plume feels all of the anemometer's gusts": patch.object(wind, "GUST_SHARE", 1.0),
    "the plume feels none of them": patch.object(wind, "GUST_SHARE", 0.0),
}


def fitter_of(survey) -> Fitter:
    """With the model as it is patched now."""
    return Fitter(site.Site(survey, windows.windows_of(survey), MPI.COMM_SELF))


def given(fitter: Fitter, x: Explanation) -> Explanation:
    """The explanation, with its noise applied to this fitter's readings."""
    return replace(x, likelihood=Likelihood(fitter.site.windows.readings, x.likelihood.noise, x.likelihood.baseline))


def score(survey, start: Explanation) -> float:
    """The sum over the folds."""
    whole, total = fitter_of(survey), 0.0
    start, readings = whole.settle(given(whole, start)), whole.site.windows.readings
    for fold in range(FOLDS):
        held = (np.arange(len(readings)) // BLOCK % FOLDS == fold)[:, None]
        part = copy(whole.site)
        part.windows = replace(part.windows, readings=np.where(held, np.nan, readings))
        training = Fitter(part)
        x = training.settle(given(training, start))
        for sign, fitter in ((1, training), (-1, whole)):
            at = fitter.evaluate(given(fitter, x))
            total += sign * (at.value + training.calibration.surcharge(at))
    return total


def main() -> None:
    """Print what each simpler model gains on each case. A negative gain is a loss."""
    gains = []
    for name in NAMES:
        survey = leak.read_survey(CASES / name / "survey.toml")
        search = Search(fitter_of(survey))
        search.run()
        scores = []
        for change in (nullcontext(), *SIMPLER.values()):
            with change:
                scores.append(score(survey, search.answer.x))
        gains.append(np.subtract(scores[1:], scores[0]))
    rows = zip(SIMPLER, np.transpose(gains), strict=True)
    print_table(
        ["simpler model", *NAMES, "all"], [[name, *(f"{g:+.0f}" for g in (*row, sum(row)))] for name, row in rows]
    )


if __name__ == "__main__":
    main()
