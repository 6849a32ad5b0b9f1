"""Finite element tools that know nothing of gas: points in cells, lines through cells, exact minima, linear solves."""

from .linear import LinearSolver, count_solves
from .points import PointBasis
from .region import Region

__all__ = ["LinearSolver", "PointBasis", "Region", "count_solves"]
