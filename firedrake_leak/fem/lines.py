"""Quadrature along straight lines, cut at the boundaries of cells."""

from typing import NamedTuple

import numpy as np

from .cells import NEWTON_STEPS, Cells, midpoints
from .polytopes import solve_each

SHORTEST = 1e-12  # cuts closer than this fraction of the line are one cut
CURVED_DEGREE = 8  # added to the rule where cells are not affine, since the integrand is then no polynomial


class LineRule(NamedTuple):
    """Quadrature points, each with the line that it serves and its share of that line's length."""

    lines: np.ndarray
    fractions: np.ndarray
    weights: np.ndarray


def gauss_rule(cells: Cells, starts: np.ndarray, ends: np.ndarray, degree: int) -> LineRule:
    """A rule that is exact for functions that have the given degree on each cell. The same on every rank.

    The pieces tile each line once, so a line that runs along an edge or a face is not counted twice.
    """
    every = np.arange(len(starts))
    found = [*cells.comm.allgather(_crossings(cells, starts, ends)), (every, 0.0 * every), (every, 1.0 + 0 * every)]
    lines, cuts = (np.concatenate(part) for part in zip(*found, strict=True))
    order = np.lexsort((cuts, lines))
    lines, cuts = lines[order], cuts[order]
    distinct = np.r_[True, np.abs(np.diff(cuts)) > SHORTEST]
    lines, cuts = lines[distinct], cuts[distinct]
    piece = np.flatnonzero(np.diff(lines) == 0)
    lengths = np.diff(cuts)[piece, None]

    nodes, weights = np.polynomial.legendre.leggauss((degree + CURVED_DEGREE * (not cells.affine)) // 2 + 1)
    fractions = cuts[piece, None] + lengths * (nodes + 1) / 2
    return LineRule(np.repeat(lines[piece], len(nodes)), fractions.ravel(), (lengths * weights / 2).ravel())


def midpoint_rule(count: int, segments: int) -> LineRule:
    """Equal segments on each of ``count`` lines, blind to the cells."""
    lines, fractions = midpoints(np.full(count, segments))
    return LineRule(lines, fractions, np.full(len(lines), 1 / segments))


def _crossings(cells: Cells, starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each (line, fraction of its length) at which a line meets a facet of an owned cell."""
    element = cells.element
    lines, near = cells.along(starts, ends)
    origins, spans = starts[lines] - cells.centres[near], (ends - starts)[lines]
    # The line as the cell's affine approximation sees it: xi = first + t * heading.
    first = element.centre + np.einsum("nij,nj->ni", cells.inverses[near], origins)
    heading = np.einsum("nij,nj->ni", cells.inverses[near], spans)

    found = []
    for normal, offset in zip(element.normals, element.offsets, strict=True):
        if cells.affine:
            with np.errstate(divide="ignore", invalid="ignore"):
                t = (offset - first @ normal) / (heading @ normal)
                xi = first + t[:, None] * heading
        else:
            xi, t = _meet_facet(cells, near, first, heading, normal, offset)
        with np.errstate(invalid="ignore"):
            met = (t > 0) & (t < 1) & (element.excess(xi) < 1e-6)
        found.append((lines[met], t[met]))
    return np.concatenate([f[0] for f in found]), np.concatenate([f[1] for f in found])


def _meet_facet(
    cells: Cells, near: np.ndarray, first: np.ndarray, heading: np.ndarray, normal: np.ndarray, offset: float
) -> tuple[np.ndarray, np.ndarray]:
    """Newton's method for the point of a facet, flat or not, that lies on each line."""
    d, centre, inverses = cells.dimension, cells.element.centre, cells.inverses[near]
    xi, t = np.tile(centre + normal * (offset - centre @ normal) / (normal @ normal), (len(near), 1)), 0.0 * near
    system = np.zeros((len(near), d + 1, d + 1))
    system[:, :d, d], system[:, d, :d] = -heading, normal
    for _ in range(NEWTON_STEPS):
        xi = np.clip(xi, -1, 2)
        system[:, :d, :d] = inverses @ cells.jacobian(near, xi)
        miss = first + t[:, None] * heading - centre - np.einsum("nij,nj->ni", inverses, cells.displacement(near, xi))
        step = solve_each(system, np.c_[miss, offset - xi @ normal])
        xi, t = xi + step[:, :d], t + step[:, d]
    return xi, t
