"""The equation. Every matrix, and every derivative in the diffusivity and the wind, comes from this form."""

from typing import Any

import ufl
from firedrake import CellDiameter, Constant, FacetNormal, dS, ds, ds_b, dS_h, ds_t, dS_v, ds_v, dx
from ufl import avg, dot, grad, jump, max_value, sqrt

STILL_AIR = 1e-12  # a speed that keeps |c| differentiable at c = 0


def transport_form(
    u: Any, v: Any, k: Any, c: Any, decay: Any = 0, open_boundary: bool = False, stabilisation: float = 0.0
) -> ufl.Form:
    """The weak form of ``-div(k grad u) + c . grad u + decay u``, with ``du/dn = 0`` as its natural condition.

    Parameters
    ----------
    k
        The diffusivity, a scalar or a tensor.
    c
        The wind, a vector, or ``None`` for still air.
    open_boundary
        Add ``max(0, -c.n) u v`` on the boundary, so that gas leaves freely and none blows in.
    stabilisation
        The weight of the continuous interior penalty ``h^2 |c| [du/dn] [dv/dn]``, on facets between cells. It damps
        the wiggles of a strong wind. Unlike a streamline term (SUPG) it does not involve the source, so it
        cannot displace one.
    """
    mesh = ufl.domain.extract_unique_domain(v)
    n = FacetNormal(mesh)
    outside, between = (ds_v + ds_t + ds_b, dS_v + dS_h) if mesh.extruded else (ds, dS)

    form = (dot(k * grad(u), grad(v)) + decay * u * v) * dx
    if c is None:
        return form
    form += dot(c, grad(u)) * v * dx
    if open_boundary:
        form += max_value(0, -dot(c, n)) * u * v * outside
    if stabilisation:
        penalty = Constant(stabilisation) * avg(CellDiameter(mesh) ** 2 * sqrt(dot(c, c) + STILL_AIR**2))
        form += penalty * jump(grad(u), n) * jump(grad(v), n) * between
    return form
