"""What paper.py --shortcut uses: the readings of many time steps from a few, which makes 20,000 iterations affordable.

With constant coefficients and sources and no gas at first, n steps of backward Euler apply a polynomial of degree n in
one matrix to the source. A weighted sum of the first few is any such polynomial, and one of low degree is close to the
solution at any given time: a restricted-denominator approximation of the matrix exponential. The weights hold only
near the coefficients that they were fitted for, which is why this is no scheme of the model's own.
"""

import numpy as np
from firedrake import Function
from scipy import sparse

import firedrake_leak as leak

#: The ends of the steps, for readings up to time 1. More steps need larger weights, and rounding grows with those.
#: Beyond the model's PROBE_STEPS, too, it would judge mergers on coarser steps, which these weights do not fit.
ENDS = np.arange(1, 13) / 18
SAMPLES = 40


class Shortcut(leak.ConvectionDiffusion):
    """A model whose readings are ``weights @ (the readings at ENDS)``, whatever times are asked for."""

    def __init__(self, *arguments, weights, **keywords):
        super().__init__(*arguments, scheme="backward-euler", **keywords)
        self.weights = weights

    def _time_grid(self, times):
        from_start = np.pad(self.weights, [(0, 0), (1, 0)])
        return super()._time_grid(ENDS)._replace(interpolation=sparse.csr_array(from_start))


def fit_weights(equation, beams, times, air, spread, rng):
    """Fit the weights by least squares to the readings of random leaks, each in an air drawn about the one given."""
    V = beams.function_space()
    drawn = [Function(control.function_space()).assign(control) for control in air]
    euler, exact, few, many = equation(V, *drawn, scheme="backward-euler"), equation(V, *drawn), [], []
    for values in rng.normal(list(map(float, air)), spread, (SAMPLES, len(air))):
        for control, value in zip(drawn, values, strict=True):
            control.assign(value)
        mu = leak.DiracMeasure(V, rng.uniform(0, 0.5, (1, 2)), [1.0])
        few.append(euler.observe(mu, beams, ENDS))
        many.append(exact.observe(mu, beams, times))
    return np.linalg.lstsq(np.hstack(few).T, np.hstack(many).T, rcond=None)[0].T
