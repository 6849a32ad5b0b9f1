"""The part of a tape that leads from the controls to the functional."""

from collections import defaultdict
from collections.abc import Container, Iterable
from typing import Any

import numpy as np
from pyadjoint import AdjFloat, Block, ReducedFunctional

#: Values of a block's inputs at which its form is tried: of both signs, and far apart in size.
TRIALS = (0.25, 1024.0, -3.0)


class Graph:
    """The blocks that a functional depends on, in order.

    Attributes
    ----------
    varying
        The variables that depend on a control.
    """

    def __init__(self, functional: ReducedFunctional) -> None:
        self.functional, self.result = functional, functional.functional.block_variable
        self.blocks: list[Block] = []
        self.variables = {self.result}
        for block in reversed(functional.tape.get_blocks()):
            if not self.variables.isdisjoint(block.get_outputs()):
                self.variables.update(block.get_dependencies())
                self.blocks.append(block)
        self.blocks.reverse()
        self.makers = {output: block for block in self.blocks for output in block.get_outputs()}
        self.varying = self.downstream(control.block_variable for control in functional.controls)

    @property
    def scheduled(self) -> bool:
        """Whether a checkpointing schedule drops the values on the tape as it goes."""
        return bool(np.isfinite(self.functional.tape.latest_checkpoint))

    def downstream(self, sources: Iterable[Any]) -> set[Any]:
        """Return these variables and all that depend on them."""
        reached = set(sources)
        for block in self.blocks:
            if not reached.isdisjoint(block.get_dependencies()):
                reached.update(block.get_outputs())
        return reached

    def summands(self, total: Any, scale: float = 1.0) -> tuple[dict[Any, float], float]:
        """Write a multiple of a float as Σ weight × variable + constant, looking through sums and constant factors."""
        weights, constant = defaultdict(float, {total: scale}), 0.0
        for block in reversed(self.blocks):
            output = block.get_outputs()[0]
            if output in weights and output in self.varying and (affine := _affine(block, self.varying)):
                weight, (factors, shift) = weights.pop(output), affine
                constant += weight * shift
                for variable, factor in factors.items():
                    weights[variable] += weight * factor
        constant += sum(
            weight * float(each.saved_output) for each, weight in weights.items() if each not in self.varying
        )
        return {each: weight for each, weight in weights.items() if weight and each in self.varying}, constant

    def root(self, square: Any) -> Any:
        """Return the float of which this variable is the square, or None."""
        if (arithmetic := _Arithmetic.of(self.makers.get(square), self.varying)) and len(arithmetic.inputs) == 1:
            values = [arithmetic.value(np.array([x])) for x in TRIALS]
            return arithmetic.inputs[0] if values == [x**2 for x in TRIALS] else None
        return None


class _Arithmetic:
    """A block from floats to a float, as a function of the inputs that vary. It is NaN where it is undefined."""

    def __init__(self, block: Block, varying: Container[Any]) -> None:
        self._block, self._dependencies = block, block.get_dependencies()
        self.inputs = list(dict.fromkeys(each for each in self._dependencies if each in varying))

    @classmethod
    def of(cls, block: Block | None, varying: Container[Any]) -> "_Arithmetic | None":
        if block is None or len(block.get_outputs()) != 1:
            return None
        floats = all(isinstance(each.output, AdjFloat) for each in (*block.get_dependencies(), *block.get_outputs()))
        return cls(block, varying) if floats else None

    def value(self, x: np.ndarray) -> float:
        return self._call(self._block.recompute_component, x)

    def gradient(self, x: np.ndarray) -> list[float]:
        units = [[1.0 if each is chosen else None for each in self._dependencies] for chosen in self.inputs]
        return [self._call(self._block.evaluate_tlm_component, x, unit) for unit in units]

    def _call(self, method: Any, x: np.ndarray, *tangents: list) -> float:
        given = dict(zip(self.inputs, map(AdjFloat, x), strict=True))
        values = [given.get(each, each.saved_output) for each in self._dependencies]
        try:
            with np.errstate(all="ignore"):
                return float(method(values, *tangents, self._block.get_outputs()[0], 0, None))
        except (ArithmeticError, NotImplementedError, TypeError, ValueError):
            return np.nan


def _affine(block: Block, varying: Container[Any]) -> tuple[dict[Any, float], float] | None:
    """Return the factor of each varying input and the constant term, if the block is an affine function of floats."""
    if (arithmetic := _Arithmetic.of(block, varying)) is None:
        return None
    spread = 2.0 + np.arange(len(arithmetic.inputs))
    first, *others = (arithmetic.gradient(trial * spread) for trial in TRIALS)
    shift = arithmetic.value(0 * spread)
    if not np.isfinite([*first, shift]).all() or any(other != first for other in others):
        return None
    return dict(zip(arithmetic.inputs, first, strict=True)), shift
