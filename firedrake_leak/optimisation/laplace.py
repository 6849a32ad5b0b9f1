"""Laplace's approximation: the posterior as a Gaussian about the minimum."""

import numpy as np

from ..fem import PointBasis
from ..measure import DiracMeasure
from .iterate import Iterate
from .objective import Objective, weighted_slopes
from .probes import PROBE
from .tape.jacobian import dipoles, unit_sources


def noise_variance(sum_of_squares: float, freedom: int) -> float:
    """Return ‖r‖²/(ν − 2), the posterior mean of the noise's variance under Jeffreys's prior.

    With it the covariance is that of Student's t with ν degrees of freedom, which few readings call for.
    """
    return float(sum_of_squares) / max(freedom - 2, 1)


def inverse_hessian(hessian: np.ndarray) -> np.ndarray:
    """Return the inverse of a positive semidefinite matrix whose rows differ in scale; huge where it is singular."""
    scales = np.sqrt(np.where(np.diag(hessian) > 0, np.diag(hessian), 1.0))
    values, vectors = np.linalg.eigh(hessian / np.outer(scales, scales))
    vectors = vectors / scales[:, None]
    return vectors / np.maximum(values, 1e-12) @ vectors.T


def covariance(objective: Objective, x: Iterate, readings: int | None) -> np.ndarray:
    """Return σ²(JᵀJ + W)⁻¹ for the rates, the coordinates and the scalar controls, where W has the priors' weights.

    σ² is from the residuals, given the number of ``readings``; with None, F is a negative log-likelihood and σ² = 1.
    """
    others, leaks = objective.others, x.rates.size + x.points.size
    scalars = np.flatnonzero(~others.distributed)
    fitted = np.append(np.ones(leaks, dtype=bool), (others.lower < others.upper)[scalars])
    if objective.curvature is None:
        hessian, sum_of_squares = _by_differences(objective, x, scalars), 2 * objective.misfit(x)
    else:
        residuals, jacobian = objective.linearise(x)
        hessian, sum_of_squares = jacobian.T @ jacobian, residuals @ residuals
    variance = objective.curvature_scale
    if readings is not None:
        if (freedom := readings - objective.unknowns(x)) < 1:
            raise ValueError(
                f"{readings} readings and {readings - freedom} unknowns leave nothing to tell the noise by"
            )
        variance = noise_variance(sum_of_squares, freedom)
    # A position is known at least to the size of the region, however small its leak.
    places = np.full(x.points.size, variance / objective.region.diameter**2)
    hessian = hessian + np.diag(np.concatenate([np.zeros(x.rates.size), places, others.stiffness[scalars]]))
    seen = fitted & (np.diag(hessian) > 0)
    result = np.diag(np.where(fitted & ~seen, np.inf, 0.0))
    result[np.ix_(seen, seen)] = variance * inverse_hessian(hessian[np.ix_(seen, seen)])
    return result


def _by_differences(objective: Objective, x: Iterate, scalars: np.ndarray) -> np.ndarray:
    """Return F's Hessian from one more derivative for each unknown.

    A leak is moved by adding a dipole, and v is read at the same places throughout. That leaves out the term β∇²v, as
    JᵀJ does; it is unbounded where v has a kink, between cells.
    """
    others, V, at = objective.others, objective.measure_space, PointBasis(objective.space, x.points)

    def gradient(y: Iterate) -> np.ndarray:
        derivative = objective.derivative(y)
        in_positions = weighted_slopes(x.rates, at.gradients(derivative.v))
        return Iterate(in_positions, at.values(derivative.v), derivative.others[scalars]).vector()

    sources = [*unit_sources(V, x.points), *dipoles(DiracMeasure(V, x.points, x.rates), objective.space)]
    steps = PROBE * np.append(np.repeat(x.sizes, V.value_size), np.full(x.points.size, objective.region.cell_size))
    trials = [
        (x.but(points=np.r_[x.points, source.points], rates=np.r_[x.rates, step * source.rates]), step)
        for source, step in zip(sources, steps, strict=True)
    ]
    for index in scalars:
        moved, step = x.others.copy(), PROBE * (abs(x.others[index]) or 1.0)
        step = step if moved[index] + step <= others.upper[index] else -step
        moved[index] += step
        trials.append((x.but(others=moved), step))
    here = gradient(x)
    columns = np.reshape([(gradient(trial) - here) / step for trial, step in trials], (len(here), len(here)))
    return (columns + columns.T) / 2
