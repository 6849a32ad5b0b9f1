"""`predict` against measurements round a block and a cube, on the usual mesh."""

import json

import numpy as np
import pytest

from firedrake_leak import predict, read_survey


@pytest.mark.parametrize(("case", "least"), [("aij-h", 0.75), ("aij-i", 0.5)])
def test_strong_readings_are_within_a_factor_of_two(cases, case, least):
    survey, (leak,) = read_survey(cases / case), json.loads((cases / case / "truth.json").read_text())["leaks"]
    measured = survey.readings["ppm"].to_numpy()
    predicted = predict(survey, [(leak["x"], leak["y"], leak["height"])], [leak["rate"]])
    assert np.mean(abs(np.log2(predicted[measured > 2] / measured[measured > 2])) <= 1) >= least
