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
    def inputs(self) -> list[Any]:
        """The variables that no block makes, in the order of their first use."""
        used = dict.fromkeys(each for block in self.blocks for each in block.get_dependencies())
        return [each for each in used if each not in self.makers]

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
        """Write a multiple of a float as Σ weight × variable + constant, looking through sums and constant factors.

        It also looks through the square of a square root, as in ``norm(e)**2``. The variables are in the tape's order.
        """
        weights, constant = defaultdict(float, {total: scale}), 0.0
        for block in reversed(self.blocks):
            output = block.get_outputs()[0]
            if output not in weights or output not in self.varying:
                continue
            if (radicand := self._base(self.root(output), 0.5)) is not None:
                weights[radicand] += weights.pop(output)
            elif affine := _affine(block, self.varying):
                weight, (factors, shift) = weights.pop(output), affine
                constant += weight * shift
                for variable, factor in factors.items():
                    weights[variable] += weight * factor
        constant += sum(
            weight * float(each.saved_output) for each, weight in weights.items() if each not in self.varying
        )
        order = {variable: index for index, variable in enumerate(self.makers)}
        kept = (each for each, weight in weights.items() if weight and each in self.varying)
        return {each: weights[each] for each in sorted(kept, key=lambda each: order.get(each, -1))}, constant

    def root(self, square: Any) -> Any:
        """Return the float of which this variable is the square, or None."""
        return self._base(square, 2)

    def operands(self, variable: Any) -> set[Any]:
        """Return the variables at which the arithmetic of floats that ends in this one begins."""
        reached = {variable}
        for block in reversed(self.blocks):
            if (output := block.get_outputs()[0]) in reached and (arithmetic := _Arithmetic.of(block, self.varying)):
                reached.remove(output)
                reached.update(arithmetic.inputs)
        return reached

    def _base(self, power: Any, exponent: float) -> Any:
        """Return the float of which this variable is that power, or None."""
        if (arithmetic := _Arithmetic.of(self.makers.get(power), self.varying)) and len(arithmetic.inputs) == 1:
            trials = [x for x in TRIALS if x > 0 or exponent == 2]
            values = [arithmetic.value(np.array([x])) for x in trials]
            return arithmetic.inputs[0] if values == [x**exponent for x in trials] else None
        return None


class _Arithmetic:
    """A block from floats to a float, as a function of the inputs that vary. It is NaN where it is undefined."""

    def __init__(self, block: Block, varying: Container[Any]) -> None:
        self._block, self._dependencies = block, block.get_dependencies()
        self.inputs = list(dict.fromkeys(each for each in self._dependencies if each in varying))

    @classmethod
    def of(cls, block: Block | None, varying: Container[Any]) -> _Arithmetic | None:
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
        except ArithmeticError, NotImplementedError, TypeError, ValueError:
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
