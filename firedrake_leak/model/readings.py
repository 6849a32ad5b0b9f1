"""Predicted readings on the tape, and the block that takes them to a sum of squares."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pyadjoint import AdjFloat, Block, Control, OverloadedType, annotate_tape, get_working_tape


class Readings(OverloadedType):
    """An array of predictions, the same on every rank. Its adjoint and tangent values are plain arrays."""

    def __init__(self, array: ArrayLike) -> None:
        super().__init__()
        self.array = np.asarray(array, dtype=float)

    def _ad_create_checkpoint(self) -> Readings:
        return Readings(self.array.copy())

    def _ad_restore_at_checkpoint(self, checkpoint: Readings) -> Readings:
        return checkpoint


def record[T: OverloadedType](block: Block, dependencies: Sequence[Any], output: T) -> T:
    """Put a block on the working tape, if annotation is on."""
    if annotate_tape():
        for dependency in dependencies:
            block.add_dependency(dependency)
        get_working_tape().add_block(block)
        block.add_output(output.create_block_variable())
    return output


class SumOfSquaresBlock(Block):
    """``sum(weights * (predicted - readings)**2) / 2`` over the readings that are not NaN.

    Parameters
    ----------
    shape
        The shape of the predictions.
    source
        The block that makes the predictions, if it can also give their Jacobian.
    """

    def __init__(
        self, shape: tuple[int, ...], readings: ArrayLike, weights: ArrayLike | None = None, source: Any = None
    ) -> None:
        super().__init__()
        values: np.ndarray = np.ma.filled(np.ma.asarray(readings, dtype=float), np.nan)
        if values.shape != shape:
            raise ValueError(f"the readings have shape {values.shape}, but the times and beams give {shape}")
        if np.isinf(values).any():
            raise ValueError(
                f"reading {np.argwhere(np.isinf(values))[0].tolist()} is infinite; NaN marks a missing one"
            )
        given = np.asarray(1.0 if weights is None else weights, dtype=float)
        try:
            given = np.broadcast_to(given, shape)
        except ValueError:
            raise ValueError(f"weights of shape {given.shape} do not fit readings of shape {shape}") from None
        self.readings, self.weights = np.nan_to_num(values), np.where(np.isnan(values), 0.0, given)
        if not (np.isfinite(self.weights) & (self.weights >= 0)).all():
            raise ValueError("the weights must be finite and not negative")
        if not self.weights.any():
            raise ValueError("every reading is missing or has no weight")
        self._source = source

    def apply(self, predicted: Readings) -> AdjFloat:
        """The misfit, taped."""
        return record(self, [predicted], self.recompute_component([predicted]))

    def curvature(self, controls: Sequence[Control]) -> Any:
        """What a Gauss-Newton solver needs for these controls, or ``None`` if it is not at hand."""
        return self._source and self._source.least_squares(controls, self.readings, self.weights)

    def _slope(self, predicted: Readings) -> np.ndarray:
        return self.weights * (predicted.array - self.readings)

    def recompute_component(self, inputs: list, *unused: Any) -> AdjFloat:
        return AdjFloat(np.vdot(self._slope(inputs[0]), inputs[0].array - self.readings) / 2)

    def evaluate_adj_component(self, inputs: list, adj_inputs: list, *unused: Any) -> np.ndarray:
        return float(adj_inputs[0]) * self._slope(inputs[0])

    def evaluate_tlm_component(self, inputs: list, tlm_inputs: list, *unused: Any) -> float:
        return float(np.vdot(self._slope(inputs[0]), tlm_inputs[0]))

    def evaluate_hessian_component(
        self, inputs: list, hessian_inputs: list, adj_inputs: list, block_variable: Any, *unused: Any
    ) -> np.ndarray:
        tangent = 0.0 if block_variable.tlm_value is None else block_variable.tlm_value
        return float(hessian_inputs[0]) * self._slope(inputs[0]) + float(adj_inputs[0] or 0) * self.weights * tangent
