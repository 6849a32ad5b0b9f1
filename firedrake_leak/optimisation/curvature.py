"""What a model may tell the solvers beyond values and gradients, and how they find it on the tape."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from firedrake import Function
from pyadjoint import ReducedFunctional

from .tape.graph import Graph


class Curvature(Protocol):
    """Second-order information about a functional F whose other controls are all scalars.

    ``values`` is always a list in the order of the functional's controls. Arrays are the same on every rank.
    """

    @property
    def noise_known(self) -> bool:
        """True if F is a negative log-likelihood; False if F = ½‖r‖², with one unknown level of noise."""

    def linearise(self, values: list[Any]) -> tuple[np.ndarray, np.ndarray]:
        """Return weighted residuals r and their Jacobian J: Jᵀr is F's gradient, and JᵀJ stands for its Hessian.

        The columns of J are the rates and then the coordinates, both leak by leak, and the other controls in order.
        """

    def responses(self, values: list[Any], points: np.ndarray) -> np.ndarray:
        """Return the columns that leaks of unit rate at these points would add to J: one for each component."""

    def sensitivity(self, values: list[Any]) -> Function:
        """Return roughly the 2-norm of such a column, as a function of the leak's position."""


class Sum:
    """The curvature of a weighted sum of functionals: their residuals, end to end."""

    def __init__(self, terms: Sequence[Curvature], weights: np.ndarray) -> None:
        self._terms = list(zip(terms, np.sqrt(weights), strict=True))
        self.noise_known = all(term.noise_known for term in terms)

    def linearise(self, values: list[Any]) -> tuple[np.ndarray, np.ndarray]:
        both = np.vstack([factor * np.column_stack(term.linearise(values)) for term, factor in self._terms])
        return both[:, 0], both[:, 1:]

    def responses(self, values: list[Any], points: np.ndarray) -> np.ndarray:
        return np.vstack([factor * term.responses(values, points) for term, factor in self._terms])

    def sensitivity(self, values: list[Any]) -> Function:
        parts = [(term.sensitivity(values), factor) for term, factor in self._terms]
        norm = Function(parts[0][0].function_space())
        norm.dat.data_wo[:] = np.linalg.norm([factor * part.dat.data_ro for part, factor in parts], axis=0)
        return norm


class Padded:
    """The curvature of a functional that depends on only some of the controls. The others' columns are zero."""

    def __init__(self, curvature: Curvature, used: list[int], place: int) -> None:
        self._curvature, self._used, self._place = curvature, used, place
        self.noise_known = curvature.noise_known

    def linearise(self, values: list[Any]) -> tuple[np.ndarray, np.ndarray]:
        residuals, some = self._curvature.linearise([values[index] for index in self._used])
        scalars = [index in self._used for index in range(len(values)) if index != self._place]
        known = np.array([True] * (some.shape[1] - sum(scalars)) + scalars, dtype=bool)
        jacobian = np.zeros((len(residuals), len(known)))
        jacobian[:, known] = some
        return residuals, jacobian

    def responses(self, values: list[Any], points: np.ndarray) -> np.ndarray:
        return self._curvature.responses([values[index] for index in self._used], points)

    def sensitivity(self, values: list[Any]) -> Function:
        return self._curvature.sensitivity([values[index] for index in self._used])


def find_curvature(
    functional: ReducedFunctional, controls: Sequence[Any] | None = None
) -> tuple[Curvature | None, float]:
    """Ask the blocks that computed a functional for their curvature, looking through sums and constant factors.

    Returns
    -------
    The curvature in these controls, by default all, or None; and the factor by which the functional exceeds the one
    that the curvature describes.
    """
    graph = Graph(functional)
    summands, _ = graph.summands(graph.result, float(functional.scale))
    blocks: list[Any] = [graph.makers.get(each) for each in summands]
    weights = np.array(list(summands.values()))
    if not blocks or weights.min() < 0 or not all(hasattr(block, "curvature") for block in blocks):
        return None, 1.0
    terms = [block.curvature(controls or functional.controls) for block in blocks]
    if None in terms:
        return None, 1.0
    return terms[0] if len(terms) == 1 else Sum(terms, weights / weights.max()), float(weights.max())
