"""What one more leak would do, by the likelihood's linear model at every node at once."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from firedrake import Function

from ..blocks import probes
from ..site import AIR_DOUBT
from .fitting import Explanation, Fitter

FAINT = 0.02  # of the sensitivity that a tenth of the site exceeds: where there is less, the model's rounding shows
DISTINCT = 0.03  # of a new leak's squared signal: what the others can imitate to within this counts as this


class Scan(NamedTuple):
    """At each node of the coarse mesh, a new leak of rate q would add ``slope q + curvature q² / 2`` to the objective.

    For a leak with the column c these are ``cᵀPr`` and ``|Pc|²``, where P removes what a change of the other leaks and
    of the air can do. The norms come from random probes.
    """

    slope: np.ndarray
    curvature: np.ndarray
    sensitivity: np.ndarray  # |c|, or NaN where it is too faint to trust


def scan(fitter: Fitter, x: Explanation, instead_of: int | None = None) -> Scan:
    """For a leak beside those of ``x``, or instead of one of them. It is collective."""
    at = fitter.evaluate(x)
    rest = x if instead_of is None else x.without(instead_of)
    residuals = at.residuals()[: at.mean_rows]
    if instead_of is not None:
        residuals = residuals - at.mean_columns(fitter.footprints.responses(fitter.measure(x), x.air))[:, instead_of]
    others = at.mean_columns(fitter.footprints.jacobian(fitter.measure(rest), x.air))
    priors = np.eye(others.shape[1])[-len(AIR_DOUBT) :] / np.array(AIR_DOUBT)[:, None]
    basis = np.linalg.qr(np.vstack([others, priors]))[0][: len(others)]

    rows = np.c_[residuals, probes(at)]
    sums = fitter.site.coarse.adjoint(at.mean_seeds(np.c_[rows - basis @ (basis.T @ rows), basis]), x.air)
    slope, own, imitated = np.split(sums, [1, rows.shape[1]], axis=1)
    own, imitated = (own**2).sum(axis=1), (imitated**2).sum(axis=1)
    least = FAINT**2 * np.quantile(own + imitated, 0.9) + np.finfo(float).tiny
    sensitivity = np.sqrt(np.where(own + imitated < least, np.nan, own + imitated))
    return Scan(slope[:, 0], own + DISTINCT * imitated + least, sensitivity)


def places(fitter: Fitter, x: Explanation, count: int, instead_of: int | None = None) -> list[Explanation]:
    """Starts that have one more leak, or one leak elsewhere: the most promising first."""
    site, (slope, curvature, _) = fitter.site, scan(fitter, x, instead_of)
    points, scores = site.region.minima(Function(site.coarse.space, val=slope / np.sqrt(curvature)), count)
    rates = -scores / np.sqrt(curvature[site.coarse.nearest(points)])
    rest = x if instead_of is None else x.without(instead_of)
    return [rest.plus(point, rate) for point, rate in zip(points, rates, strict=True) if rate > 0]
