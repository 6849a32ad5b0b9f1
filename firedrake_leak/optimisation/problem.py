"""The statement of a sparse minimisation problem."""

from collections.abc import Sequence
from numbers import Real
from typing import Any, Literal

import numpy as np
from pyadjoint import MinimizationProblem, ReducedFunctional, stop_annotating

from ..fem import Region
from ..fem.spaces import broken_space, scalar_space
from ..measure import DiracMeasure
from ..source import SourceBlock
from .controls import OtherControls
from .curvature import Curvature, Padded, find_curvature
from .signs import Signs
from .tape.checks import check_tape
from .tape.graph import Graph
from .tape.jacobian import TapeCurvature
from .tape.squares import find_squares


class SparseProblem(MinimizationProblem):
    """Minimise F(μ, x) + α‖μ‖ + R(x) over a measure μ and any other controls x.

    Parameters
    ----------
    Jhat
        The reduced functional F. One of its controls, in any place, is a ``DiracMeasure``. The others are scalar
        Real ``Function``s, ``AdjFloat``s or ``Function``s in space. Any that its ``derivative_components`` leave out
        keep their values.
    alpha
        The weight α ≥ 0 of the total rate ‖μ‖ = Σ|βᵢ|. With None there is no such term, and ``SlidingNewton``
        chooses the number of leaks instead.
    bounds
        For each control, None or (lower, upper), where each is None, a number or a ``Function`` like the control.
        The measure's give the signs of its rates: None or (0, None) for sources, (None, 0) for sinks, and
        (None, None) for either.
    priors
        For each control, None or (centre, weight), which adds weight/2 ‖x − centre‖² to R. The norm of a
        ``Function`` in space is that of L², with a diagonal mass matrix. The measure has none.
    region
        Where leaks may lie: a box [(low, high), ...], subdomain ids or a UFL condition. By default, anywhere.
    curvature
        A `Curvature` for Gauss–Newton steps, or False for none. By default it is found on the tape, wherever F is
        a sum of squares. It is used only if all other controls are scalars.
    """

    def __init__(
        self,
        Jhat: ReducedFunctional,
        alpha: float | None = None,
        bounds: Sequence[Any] | None = None,
        priors: Sequence[Any] | None = None,
        *,
        region: Any = None,
        curvature: Curvature | Literal[False] | None = None,
    ) -> None:
        super().__init__(Jhat)
        if alpha is not None and not (isinstance(alpha, Real) and 0 <= alpha < np.inf):
            raise ValueError(f"alpha must be None or a finite number ≥ 0, not {alpha!r}")
        self.alpha = None if alpha is None else float(alpha)

        controls = dict(enumerate(control.control for control in Jhat.controls))
        self.bounds = _pairs("bounds", bounds, len(controls), "(lower, upper)")
        self.priors = _pairs("priors", priors, len(controls), "(centre, weight)")
        self._place, self._signs = _find_measure(controls, self.bounds, self.priors)
        _check_distinct(Jhat)
        self._held = _held_controls(Jhat)
        self._measure_space = self._space = controls.pop(self._place).function_space()
        self._curvature: Curvature | None = None
        self._curvature_scale, self._offset = 1.0, 0.0
        self._readings: int | None = None
        self._unused: list[int] = []
        self._scheduled = False
        with stop_annotating():
            bounds = [
                2 * (control.tape_value(),) if index in self._held else pair
                for index, (control, pair) in enumerate(zip(Jhat.controls, self.bounds, strict=True))
            ]
            self._others = OtherControls(controls, bounds, self.priors, self._space.mesh().comm)
            wanted = curvature is not False and not self._others.has_fields
            if isinstance(Jhat, ReducedFunctional):
                self._read_tape(Jhat, wanted and curvature is None)
            if wanted and curvature:
                self._curvature = curvature
            self._region = region if isinstance(region, Region) else Region(scalar_space(self._space), region)

    def _read_tape(self, Jhat: ReducedFunctional, wants_curvature: bool) -> None:
        """Check the tape, and learn from it what it tells of the residuals."""
        graph, variables = Graph(Jhat), [control.block_variable for control in Jhat.controls]
        self._scheduled = graph.scheduled
        check_tape(graph, variables[self._place], self._others.comm)
        sourced = graph.downstream([variables[self._place]])
        sources = [b for b in graph.blocks if isinstance(b, SourceBlock) and b.get_outputs()[0] in sourced]
        if larger := [block.enclosing for block in sources if block.enclosing != self._space]:
            self._space = broken_space(*larger)
        squares = find_squares(graph, variables[self._place])
        self._offset, self._readings = squares.constant, squares.readings
        self._unused = [index for index, variable in enumerate(variables) if variable not in graph.variables]
        if not wants_curvature:
            return
        used = [i for i in range(len(variables)) if i == self._place or i not in (*self._held, *self._unused)]
        found, self._curvature_scale = find_curvature(Jhat, [Jhat.controls[index] for index in used])
        if found is not None:
            self._curvature = found if len(used) == len(variables) else Padded(found, used, self._place)
        elif squares.complete and squares.terms:
            self._curvature = TapeCurvature(graph, squares.terms, self._place, self._space, used)


def _pairs(name: str, given: Sequence[Any] | None, count: int, form: str) -> list[tuple[Any, Any] | None]:
    """Return one pair or None for each control. As in pyadjoint, a lone control's pair needs no list round it."""
    if given is None:
        return [None] * count
    if count == 1 and len(given) == 2 and not any(isinstance(each, tuple | list) for each in given):
        given = [given]
    if len(given) != count:
        raise ValueError(f"{name} needs one entry for each of the {count} controls, but has {len(given)}")
    for index, pair in enumerate(given):
        if pair is not None and not (isinstance(pair, tuple | list | np.ndarray) and len(pair) == 2):
            raise ValueError(f"{name}[{index}] must be None or {form}, not {pair!r}")
        if name == "priors" and pair is not None and (pair[0] is None) != (pair[1] is None):
            raise ValueError(f"priors[{index}] needs both a centre and a weight, not {pair!r}")
    return [None if pair is None else (pair[0], pair[1]) for pair in given]


def _find_measure(controls: dict[int, Any], bounds: list[Any], priors: list[Any]) -> tuple[int, Signs]:
    """Return the index of the one measure among the controls, and the signs that its bounds allow."""
    places = [index for index, control in controls.items() if isinstance(control, DiracMeasure)]
    if len(places) != 1:
        raise ValueError(f"exactly one control must be a DiracMeasure, but {len(places)} are")
    (place,) = places
    if (signs := Signs.of(bounds[place])) is None:
        raise ValueError(
            f"control {place} is the measure, whose bounds must be (0, None), (None, 0) or (None, None), "
            f"not {bounds[place]}"
        )
    if priors[place] is not None:
        raise ValueError(f"control {place} is the measure, which takes no prior: alpha weighs its total rate")
    return place, signs


def _check_distinct(Jhat: ReducedFunctional) -> None:
    variables = [control.block_variable for control in Jhat.controls]
    for index, variable in enumerate(variables):
        if variables.index(variable) != index:
            raise ValueError(f"controls {variables.index(variable)} and {index} are the same")


def _held_controls(Jhat: ReducedFunctional) -> list[int]:
    """Return the indices of the controls that ``derivative_components`` leaves out."""
    components, indices = list(getattr(Jhat, "derivative_components", None) or ()), range(len(Jhat.controls))
    if components != [index for index in indices if index in components]:
        raise ValueError(
            f"derivative_components must be indices of controls in rising order, not {components}: "
            "pyadjoint would give the derivatives to the wrong controls"
        )
    return [index for index in indices if components and index not in components]
