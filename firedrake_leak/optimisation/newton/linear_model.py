"""The Gauss–Newton model of the objective near an iterate, and its bounded minimiser."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag, cholesky, solve_triangular
from scipy.optimize import lsq_linear

from ...fem import PointBasis
from ..iterate import Iterate
from ..objective import Objective, weighted_slopes
from ..signs import directions, magnitudes, scaled

#: No step moves a leak by more than this share of the region's diameter: responses are far from linear beyond it.
LONGEST_MOVE = 1 / 8

#: The damping that keeps the model's matrix positive definite in floating point, even for leaks that coincide.
LEAST_DAMPING = 1e-10

#: A leak whose response is this share of another's is on a Dirichlet wall. It goes, lest a vast rate fit rounding.
UNSEEN = 1e-9

#: A move off a boundary is made this many times stiffer than one along it.
STIFF = 1e4

#: How often a step is planned again, with what the last plan showed of v's curvature.
SECANT_ROUNDS = 4


@dataclass(frozen=True)
class LinearModel:
    """Φ(x + d) − Φ(x) ≈ gᵀd + ½ dᵀHd, where g is Φ's gradient and H is JᵀJ plus the penalties' Hessian.

    JᵀJ leaves out the term β∇²v of each leak. The ``secants``, if any, stand for these: one matrix for each leak.

    Attributes
    ----------
    misfit_gradient, gram, sum_of_squares
        Jᵀr, JᵀJ and ‖r‖².
    """

    objective: Objective
    x: Iterate
    misfit_gradient: Iterate
    gram: np.ndarray
    sum_of_squares: float
    secants: np.ndarray | None = None

    @classmethod
    def of(cls, objective: Objective, x: Iterate, residuals: np.ndarray, jacobian: np.ndarray) -> LinearModel:
        """Return the model for these residuals and their Jacobian."""
        return cls(objective, x, x.like(jacobian.T @ residuals), jacobian.T @ jacobian, float(residuals @ residuals))

    @cached_property
    def _units(self) -> np.ndarray:
        """Each leak's β/|β|, which for a rate of zero is the unit rate along which F falls fastest."""
        x, signs = self.x, self.objective.signs
        if x.rates.ndim == 1 and len(signs.allowed) == 1:
            return np.full(len(x), signs.allowed[0])
        return directions(x.rates + scaled(x.sizes == 0, signs.descent(self.misfit_gradient.rates)))

    @cached_property
    def _responses(self) -> np.ndarray:
        """The norm of each leak's response to a unit rate: for a vector, the root mean square of its components'."""
        norms = self.x.like(np.sqrt(np.diag(self.gram))).rates
        return magnitudes(norms) / np.sqrt(np.prod(norms.shape[1:]))

    @cached_property
    def gradient(self) -> np.ndarray:
        """The vector g."""
        x, objective = self.x, self.objective
        penalties = Iterate(
            np.zeros_like(x.points), objective.alpha * self._units, objective.others.prior_gradient(x.others)
        )
        return self.misfit_gradient.vector() + penalties.vector()

    @cached_property
    def hessian(self) -> np.ndarray:
        """The matrix H."""
        x, alpha = self.x, self.objective.alpha
        priors = np.append(np.zeros(x.rates.size + x.points.size), self.objective.others.stiffness)
        hessian = self.gram + np.diag(priors)
        if alpha and x.rates.ndim > 1 and len(x):
            # The Hessian of α|β| is α(I − eeᵀ)/|β|. A rate of zero counts as the one that it would take alone.
            excess = np.maximum(magnitudes(self.misfit_gradient.rates) - alpha, LEAST_DAMPING * alpha)
            weights = alpha * np.where(x.sizes > 0, 1.0, self._responses**2) / np.where(x.sizes > 0, x.sizes, excess)
            turns = [weight * (np.eye(len(e)) - np.outer(e, e)) for weight, e in zip(weights, self._units, strict=True)]
            hessian[: x.rates.size, : x.rates.size] += block_diag(*turns)
        if self.secants is not None:
            coordinates = slice(x.rates.size, x.rates.size + x.points.size)
            hessian[coordinates, coordinates] += block_diag(*self.secants)
        return hessian

    def with_secants(self, damping: float) -> LinearModel:
        """Return the model with symmetric rank-one updates, from how ∇v changes along the moves of its steps.

        They outweigh JᵀJ for a leak that is small beside the residual. Where a move crosses a kink of v, between two
        cells, they hold that leak to the kink and leave the others free. They cost one derivative.
        """
        x, derivative = self.x, self.objective.derivative(self.x)
        model, secants = self, np.zeros((*x.points.shape, x.points.shape[1]))
        for _ in range(SECANT_ROUNDS):
            points = self._clamp(x.points + model._solve(damping, slide=True).points)
            moves, slopes = points - x.points, PointBasis(self.objective.space, points).gradients(derivative.v)
            known = np.einsum("nij,nj->ni", secants, moves)
            mismatch = weighted_slopes(x.rates, slopes - derivative.slopes) - known
            missing = np.sum(mismatch * moves, axis=1)
            stiffer = missing > 0.1 * np.linalg.norm(mismatch, axis=1) * np.linalg.norm(moves, axis=1)
            stiffer &= missing > 0.1 * np.sum(known * moves, axis=1)
            if not stiffer.any():
                break
            weights = np.divide(1.0, missing, out=np.zeros(len(x)), where=stiffer)
            secants = secants + np.einsum("n,ni,nj->nij", weights, mismatch, mismatch)
            model = replace(self, secants=secants)
        return model

    def step(self, damping: float, *, slide: bool = True, remove: int | None = None) -> tuple[Iterate, float]:
        """Return the iterate after a Levenberg–Marquardt step within all bounds, and the fall that it promises.

        Leaks stay in place unless they may ``slide``, and the one to ``remove`` loses all its rate.
        """
        d = self._solve(damping, slide, remove)
        return self._advance(d), -float(d.vector() @ (self.gradient + self.hessian @ d.vector() / 2))

    def _solve(self, damping: float, slide: bool, remove: int | None = None) -> Iterate:
        x, region = self.x, self.objective.region
        lower, upper = self._limits(LONGEST_MOVE * region.diameter * slide)
        if remove is not None:
            lower.rates[remove] = upper.rates[remove] = -x.rates[remove]
            lower.points[remove] = upper.points[remove] = 0.0
        matrix = self.hessian + np.diag(damping * self.metric.vector())
        if region.on_boundary and slide and len(x):
            coordinates = slice(x.rates.size, x.rates.size + x.points.size)
            matrix[coordinates, coordinates] += self._springs
        d = x.like(minimise_quadratic(matrix, self.gradient, lower.vector(), upper.vector()))

        # No bound keeps a vector from passing through zero, where α|β| has its kink. One that would, stops there.
        while self.objective.alpha and x.rates.ndim > 1:
            through = np.sum((x.rates + d.rates) * self._units, axis=1) < 0
            if not through.any():
                break
            lower.rates[through] = upper.rates[through] = -x.rates[through]
            d = x.like(minimise_quadratic(matrix, self.gradient, lower.vector(), upper.vector()))

        # A region need not be a box. Leaks that would leave it stop at its edge, and the rest make up for that.
        allowed = self._clamp(x.points + d.points) - x.points
        stopped = np.linalg.norm(allowed - d.points, axis=1) > 1e-9 * region.cell_size
        if stopped.any():
            lower.points[stopped] = upper.points[stopped] = allowed[stopped]
            d = x.like(minimise_quadratic(matrix, self.gradient, lower.vector(), upper.vector()))
        return d

    @cached_property
    def _springs(self) -> np.ndarray:
        """Stiff springs that keep each leak's step along the boundary on which it must lie."""
        normals = self.objective.region.blocked(self.x.points, both_ways=True)
        return block_diag(*(STIFF * self.metric.points[:, :1, None] * normals))

    def _limits(self, reach: float) -> tuple[Iterate, Iterate]:
        x, others, (low, high) = self.x, self.objective.others, self.objective.region.bounds
        least, most = self.objective.rate_bounds(self._units)
        unseen = self._responses < UNSEEN * self._responses.max(initial=0.0)
        least[unseen] = most[unseen] = 0.0
        return (
            Iterate(np.clip(low - x.points, -reach, 0), least - x.rates, others.lower - x.others),
            Iterate(np.clip(high - x.points, 0, reach), most - x.rates, others.upper - x.others),
        )

    @cached_property
    def metric(self) -> Iterate:
        """What the damping multiplies: H's diagonal, made alike in all directions for each leak, and enlarged.

        H leaves out the term β r·∇²a of a leak with response a. That is up to ‖r‖/β‖a‖ times the term that it has,
        so a leak that is small beside the residual needs that much more damping.
        """
        diagonal = self.x.like(np.diag(self.hessian))
        signals = self.x.sizes * self._responses
        neglected = np.divide(np.sqrt(self.sum_of_squares), signals, out=np.zeros_like(signals), where=signals > 0)
        stiffness = diagonal.points.mean(axis=1) * (1 + neglected)
        return diagonal.but(points=np.broadcast_to(stiffness[:, None], diagonal.points.shape))

    def _advance(self, d: Iterate) -> Iterate:
        """Take the step d. The model promises that a leak's first moment changes by β δξ, whatever its new rate.

        So a leak that grows moves less far, which follows the curved valley in which two leaks trade rate.
        """
        x = self.x
        rates = self.objective.signs.clip(x.rates + d.rates)
        # For a number, β·β′/|β′|² is the ratio of the old rate to the new.
        overlap = x.rates * rates if rates.ndim == 1 else np.sum(x.rates * rates, axis=1)
        squares = magnitudes(rates) ** 2
        share = np.divide(overlap, squares, out=np.zeros(len(x)), where=squares > 0).clip(0, 2)
        points = self._clamp(x.points + share[:, None] * d.points)
        return Iterate(points, rates, self.objective.others.clip(x.others + d.others)).pruned()

    def _clamp(self, points: np.ndarray) -> np.ndarray:
        return self.objective.region.clamp(points) if len(points) else points


def minimise_quadratic(matrix: np.ndarray, gradient: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Return the minimiser of gᵀd + ½ dᵀHd within bounds, for H positive definite but for rows of zeros."""
    free = (np.diag(matrix) > 0) & (lower < upper)
    d = np.where(~free & (gradient > 0) & np.isfinite(lower), lower, np.clip(0.0, lower, upper))
    d[free] = 0.0
    scale = np.sqrt(np.diag(matrix)[free])
    slope = (gradient + matrix @ d)[free] / scale
    if size := np.linalg.norm(slope):  # SciPy's tolerances are absolute, so the problem is scaled to size 1.
        factor = cholesky(matrix[np.ix_(free, free)] / np.outer(scale, scale))
        target = -solve_triangular(factor, slope / size, trans="T")
        bounds = lower[free] * scale / size, upper[free] * scale / size
        if ((bounds[0] < (newton := solve_triangular(factor, target))) & (newton < bounds[1])).all():
            d[free] = newton * size / scale
            return d
        fit = lsq_linear(factor, target, bounds, method="bvls", tol=1e-14, max_iter=10 * len(slope))
        inside = fit.x * size / scale
        d[free] = np.select([fit.active_mask < 0, fit.active_mask > 0], [lower[free], upper[free]], inside)
    return d
