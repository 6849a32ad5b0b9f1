"""What a model may tell the solvers beyond values and gradients, and how they find it on the tape."""

from collections import defaultdict
from collections.abc import Container, Sequence
from typing import Any, Protocol

import numpy as np
from firedrake import Function
from pyadjoint import AdjFloat, Block, ReducedFunctional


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


def find_curvature(functional: ReducedFunctional) -> tuple[Curvature | None, float]:
    """Ask the blocks that computed a functional for their curvature, looking through sums and constant factors.

    Returns
    -------
    The curvature or None, and the factor by which the functional exceeds the one that the curvature describes.
    """
    if not isinstance(functional, ReducedFunctional):
        return None, 1.0
    blocks = functional.tape.get_blocks()
    variables = {output for block in blocks for output in block.get_outputs()}
    variables |= {control.block_variable for control in functional.controls}
    shares = defaultdict(float, {functional.functional.block_variable: float(functional.scale)})
    terms, weights = [], []
    for block in reversed(blocks):
        weight = sum(shares.pop(output, 0.0) for output in block.get_outputs())
        if weight == 0:
            continue
        if hasattr(block, "curvature"):
            terms.append(block.curvature(functional.controls))
            weights.append(weight)
        elif factors := _factors(block, variables):
            for variable, factor in factors.items():
                shares[variable] += weight * factor
        else:
            return None, 1.0
    if shares or not terms or None in terms or min(weights) < 0:
        return None, 1.0
    return terms[0] if len(terms) == 1 else Sum(terms, np.array(weights) / max(weights)), max(weights)


def _factors(block: Block, variables: Container[Any]) -> dict[Any, float]:
    """Return the factor of each variable if the block's output is a linear combination of floats, and else nothing."""
    dependencies = block.get_dependencies()
    inputs = list(dict.fromkeys(each for each in dependencies if each in variables))
    if not all(isinstance(each.output, AdjFloat) for each in (*dependencies, *block.get_outputs())):
        return {}

    def result(x: np.ndarray) -> float:
        given = dict(zip(inputs, map(AdjFloat, x), strict=True))
        values = [given.get(each, each.saved_output) for each in dependencies]
        return float(block.recompute_component(values, block.get_outputs()[0], 0, None))

    probes = np.outer([0.25, 1024.0], 2.0 + np.arange(len(inputs)))
    try:
        with np.errstate(all="ignore"):
            factors = np.array([result(unit) for unit in np.eye(len(inputs))])
            linear = np.allclose([result(x) for x in probes], probes @ factors, rtol=1e-12, atol=0)
    except (ArithmeticError, NotImplementedError, ValueError):
        return {}
    return dict(zip(inputs, factors, strict=True)) if linear and np.isfinite(factors).all() else {}
