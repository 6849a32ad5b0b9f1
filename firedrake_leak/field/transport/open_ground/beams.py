"""Beams as a leak sees them: the quadrature of their path averages."""

from typing import NamedTuple

import numpy as np

INNERMOST = 0.5  # m: no leak is a point on a smaller scale
SHORTEST = 1e-3  # m: a point sensor is a beam of this length


class Pieces(NamedTuple):
    """Short pieces of every beam as each leak sees it, in the order of the leaks and then of the beams.

    Attributes
    ----------
    offsets
        From the leak to the piece, as east + i north.
    weights
        Each piece's share of its beam.
    first
        The first piece of each pair of leak and beam.
    """

    offsets: np.ndarray
    heights: np.ndarray
    weights: np.ndarray
    first: np.ndarray


def cut(starts: np.ndarray, ends: np.ndarray, points: np.ndarray, step: float) -> Pieces:
    """Cut beams (beams, 3) for leaks at these points, into pieces ``step`` times as long as they are far away.

    Where the distance along a beam is ``gap sinh(u)``, that from the leak is ``gap cosh(u)``, so the steps are even in
    u. The last is shorter, so that the pieces move continuously with the leak.
    """
    paths = (ends - starts)[:, :2] @ [1, 1j]
    lengths, headings = np.maximum(abs(paths), SHORTEST), np.exp(1j * np.angle(paths))
    to_start = starts[:, :2] @ [1, 1j] - (points[:, :2] @ [1, 1j])[:, None]
    aligned = to_start / headings
    gap = np.hypot(aligned.imag, INNERMOST)
    low, high = np.arcsinh(aligned.real / gap).ravel(), np.arcsinh((aligned.real + lengths) / gap).ravel()
    counts = np.maximum(np.ceil((high - low) / step), 1).astype(int)
    first, pair = np.cumsum(counts) - counts, np.repeat(np.arange(len(counts)), counts)
    before = low[pair] + step * (np.arange(len(pair)) - first[pair])
    near, far = (
        gap.ravel()[pair] * np.sinh([before, np.minimum(before + step, high[pair])]) - aligned.real.ravel()[pair]
    )
    beam, along = pair % len(starts), (near + far) / 2
    heights = starts[beam, 2] + (ends - starts)[beam, 2] * along / lengths[beam]
    return Pieces(to_start.ravel()[pair] + along * headings[beam], heights, (far - near) / lengths[beam], first)
