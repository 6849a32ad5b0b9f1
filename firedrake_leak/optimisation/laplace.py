"""Laplace's approximation: the posterior as a Gaussian about the minimum."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from firedrake import Function
from pyadjoint import AdjFloat, set_working_tape
from pyadjoint.enlisting import Enlist
from scipy.linalg import block_diag

from ..fem import PointBasis
from ..fem.values import is_real
from ..measure import DiracMeasure, dipoles
from .ensemble import Members
from .iterate import Iterate
from .noise import Noise, noise_variance
from .objective import Objective, weighted_slopes
from .probes import PROBE
from .tape.jacobian import unit_sources


@dataclass(frozen=True)
class Laplace:
    """The Gaussian whose covariance is σ²H⁻¹, where H = JᵀJ + W is the Gauss–Newton Hessian with the priors' weights.

    Attributes
    ----------
    inverse
        H⁻¹, within the directions in which the unknowns are free. It is zero in the others.
    variance
        The variance σ² of a residual.
    unseen
        True for the free unknowns that have no effect, and so an infinite variance.
    """

    inverse: np.ndarray
    variance: float
    unseen: np.ndarray

    @classmethod
    def of(cls, hessian: np.ndarray, variance: float, free: np.ndarray | None = None) -> Laplace:
        """Return the Gaussian. The columns of ``free`` span the directions in which the unknowns can move."""
        free = np.eye(len(hessian)) if free is None else free
        reduced = free.T @ hessian @ free
        seen = np.diag(reduced) > 0
        inverse = free[:, seen] @ inverse_hessian(reduced[np.ix_(seen, seen)]) @ free[:, seen].T
        return cls(inverse, variance, np.count_nonzero(free[:, ~seen], axis=1) > 0)

    def step(self, gradient: np.ndarray) -> np.ndarray:
        """Return the Gauss–Newton step for this gradient of the objective."""
        return -self.inverse @ gradient

    def covariance(self, error_gradient: np.ndarray | None = None) -> np.ndarray:
        """Return the covariance; with ``error_gradient``, also that of an error e of the model for which it is Jᵀe.

        That error shifts the q unknowns by s = H⁻¹Jᵀe, which adds ssᵀ. A mesh's error depends on where in its cell
        each leak lies, so it is also spread over all the unknowns, as noise of variance sᵀHs/q would be.
        """
        gradient = np.zeros(len(self.inverse)) if error_gradient is None else error_gradient
        shift = self.inverse @ gradient
        spread = gradient @ shift / max(np.count_nonzero(np.diag(self.inverse)), 1)
        unbounded = np.diag(np.where(self.unseen, np.inf, 0.0))
        return (self.variance + spread) * self.inverse + np.outer(shift, shift) + unbounded


def inverse_hessian(hessian: np.ndarray) -> np.ndarray:
    """Return the inverse of a positive semidefinite matrix whose rows differ in scale; huge where it is singular."""
    scales = np.sqrt(np.where(np.diag(hessian) > 0, np.diag(hessian), 1.0))
    values, vectors = np.linalg.eigh(hessian / np.outer(scales, scales))
    vectors = vectors / scales[:, None]
    return vectors / np.maximum(values, 1e-12) @ vectors.T


def approximate(objective: Objective, x: Iterate, noise: Noise) -> Laplace:
    """Return the Gaussian at a minimum, for the rates, the coordinates and the other controls that are not fields."""
    others = objective.others
    scalars, free = np.flatnonzero(~others.distributed), free_directions(objective, x)
    if objective.curvature is None:
        hessian, sum_of_squares = _by_differences(objective, x, scalars), 2 * objective.misfit(x)
    else:
        residuals, jacobian = objective.linearise(x)
        hessian, sum_of_squares = jacobian.T @ jacobian, residuals @ residuals
    if (variance := noise.variance) is None:
        assert noise.readings is not None
        if (freedom := noise.readings - min(objective.unknowns(x), free.shape[1])) < 1:
            raise ValueError(
                f"{noise.readings} readings and {noise.readings - freedom} unknowns leave nothing to tell the noise "
                'by: give it as parameters["noise"]'
            )
        variance = noise_variance(sum_of_squares, freedom)
    # A position is known at least to the size of the region, however small its leak.
    places = np.full(x.points.size, variance / (objective.region.diameter or 1.0) ** 2)
    priors = np.concatenate([np.zeros(x.rates.size), places, others.stiffness[scalars]])
    return Laplace.of(hessian + np.diag(priors), variance, free)


def free_directions(objective: Objective, x: Iterate) -> np.ndarray:
    """Return orthonormal columns that span the moves which no bound, and no wall of the region, stands against."""
    others, signs = objective.others, objective.signs
    rates = ((signs.lower < x.rates) & (x.rates < signs.upper)).ravel()
    scalars = ((others.lower < x.others) & (x.others < others.upper))[~others.distributed]
    # A control that has no effect may sit at a bound by its first guess alone.
    idle = others.spread([index in objective.unused for index in others.indices]) * (others.stiffness == 0)
    scalars |= ((idle > 0) & (others.lower < others.upper))[~others.distributed]
    blocked, axes = np.linalg.eigh(objective.region.blocked(x.points)) if len(x) else ((), ())
    places = [each[:, shares < 0.5] for shares, each in zip(blocked, axes, strict=True)]
    return block_diag(np.eye(len(rates))[:, rates], *places, np.eye(len(scalars))[:, scalars])


def refinement_gradient(objective: Objective, x: Iterate, refined: Any) -> np.ndarray:
    """Return by how much F's gradient at x changes, in the unknowns of `approximate`, on a finer discretisation."""
    values, controls = objective.values(x), list(getattr(refined, "controls", ()))
    if [_kind(control.control) for control in controls] != [_kind(value) for value in values]:
        raise ValueError("the refined functional must have the same kinds of control as the problem's, in its order")
    moved = [_on_finer_mesh(value, control.control) for value, control in zip(values, controls, strict=True)]
    local = Members(refined).local
    with set_working_tape(local.tape if local else None):
        refined(moved)
        derivatives = Enlist(refined.derivative())
    parts = []
    for index in (objective.place, *objective.others.indices):
        value, derivative = moved[index], derivatives[index]
        if isinstance(value, DiracMeasure) and not (index == objective.place and objective.held):
            parts.append(value._gradient(derivative) if isinstance(derivative, Function) else 0 * value._vector())
        elif _kind(value) == "number":
            parts.append([float(derivative) if isinstance(derivative, float) else derivative.dat.data_ro.item()])
    own = objective.derivative(x)
    coarse = Iterate(own.in_positions(x), own.at_leaks, own.others[~objective.others.distributed])
    return np.concatenate([np.empty(0), *parts]) - coarse.vector()


def _kind(value: Any) -> str:
    return "number" if isinstance(value, float) or is_real(value) else type(value).__name__


def _on_finer_mesh(value: Any, like: Any) -> Any:
    if isinstance(value, DiracMeasure):  # A finer mesh of a curved wall may leave a point just outside.
        return like._with_vector(value._vector())
    if isinstance(like, float):
        return AdjFloat(float(value))
    if is_real(like):
        return Function(like.function_space(), val=float(value))
    return Function(like.function_space()).interpolate(value)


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
