"""What a model may tell the solvers beyond values and gradients, and how they find it on the tape."""

from collections.abc import Sequence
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

        The columns of J are the n rates, the n·d coordinates leak by leak, and the other controls in order.
        """

    def responses(self, values: list[Any], points: np.ndarray) -> np.ndarray:
        """Return the columns that leaks of unit rate at these points would add to J."""

    def sensitivity(self, values: list[Any]) -> Function:
        """Return roughly the 2-norm of such a column, as a function of the leak's position."""


def find_curvature(functional: ReducedFunctional) -> tuple[Curvature | None, float]:
    """Ask the block that computed a functional for its curvature, looking through constant factors.

    Returns
    -------
    The curvature or None, and the factor by which the functional exceeds the one that the curvature describes.
    """
    if not isinstance(functional, ReducedFunctional):
        return None, 1.0
    makers = {output: block for block in functional.tape.get_blocks() for output in block.get_outputs()}
    variables = {*makers, *(control.block_variable for control in functional.controls)}
    block, scale = makers.get(functional.functional.block_variable), float(functional.scale)
    while block is not None and scale > 0:
        if hasattr(block, "curvature"):
            return block.curvature(functional.controls), scale
        inputs = [dependency for dependency in block.get_dependencies() if dependency in variables]
        if len(inputs) != 1:
            break
        block, scale = makers.get(inputs[0]), scale * _factor(block, inputs[0])
    return None, 1.0


def _factor(block: Block, variable: Any) -> float:
    """Return a if the block maps the float ``variable`` to a times itself, and otherwise 0."""
    dependencies: Sequence[Any] = block.get_dependencies()
    if not all(isinstance(each.output, AdjFloat) for each in (*dependencies, *block.get_outputs())):
        return 0.0

    def result(x: float) -> float:
        inputs = [AdjFloat(x) if each is variable else each.saved_output for each in dependencies]
        return float(block.recompute_component(inputs, block.get_outputs()[0], 0, None))

    try:
        ratios = [result(x) / x for x in (0.5, 1.0, 1024.0)]
    except (ArithmeticError, NotImplementedError):
        return 0.0
    return ratios[0] if np.allclose(ratios, ratios[0], rtol=1e-12, atol=0) else 0.0
