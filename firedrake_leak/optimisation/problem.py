"""The statement of a sparse minimisation problem."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal

import numpy as np
from pyadjoint import MinimizationProblem, ReducedFunctional, stop_annotating

from ..fem import Region
from ..fem.spaces import broken_space, scalar_space
from ..measure import DiracMeasure
from ..source import SourceBlock
from .controls import FixedCount, OtherControls
from .curvature import Curvature, Padded, find_curvature
from .ensemble import EnsembleCurvature, Members
from .signs import Signs
from .tape.checks import INDEPENDENT, check_tape
from .tape.graph import Graph
from .tape.jacobian import TangentError, TapeCurvature
from .tape.squares import Squares, find_squares


@dataclass
class Search:
    """What the solvers need to look for the leaks of one measure.

    Attributes
    ----------
    measure_space, space
        The measure's space, and that of the derivative v, which is larger if the measure's cannot hold v.
    curvature, curvature_scale
        The curvature if there is one, and the factor by which F exceeds the functional that it describes.
    tangents
        The part of the curvature that sweeps this rank's tape, if any does.
    """

    measure_space: Any
    space: Any
    signs: Signs
    region: Region
    curvature: Curvature | None = None
    curvature_scale: float = 1.0
    tangents: TapeCurvature | None = None


class SparseProblem(MinimizationProblem):
    """Minimise F(μ, x) + α‖μ‖ + R(x) over a measure μ and any other controls x.

    Parameters
    ----------
    Jhat
        The reduced functional F, which may be an ensemble's. One of its controls, in any place, is a ``DiracMeasure``.
        The others are scalar Real ``Function``s, ``AdjFloat``s, ``Function``s in space or, for ``SlidingNewton`` with
        no α, further measures. Any that its ``derivative_components`` leave out keep their values.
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
        Where leaks may lie: a box [(low, high), ...], ids of cells or of the boundary, a measure such as ``ds(3)``,
        or a UFL condition. By default, anywhere.
    curvature
        A `Curvature` for Gauss–Newton steps, or False for none. By default it is found on the tape, wherever F is
        a sum of squares. It is not used if a control is a ``Function`` in space.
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

        count, self._members = len(Jhat.controls), Members(Jhat)
        self.bounds = _pairs("bounds", bounds, count, "(lower, upper)")
        self.priors = _pairs("priors", priors, count, "(centre, weight)")
        signs = _find_measures([control.control for control in Jhat.controls], self.bounds, self.priors)
        _check_distinct(Jhat)
        self._held = _held_controls(self._members.local) if self._members.local else []
        #: The indices of the measures whose leaks are sought. If all are held, the first stands for them.
        self._places = [place for place in signs if place not in self._held] or [next(iter(signs))]
        if len(self._places) > 1 and (self.alpha or curvature):
            raise ValueError("several measures can share neither an alpha nor a curvature of your own: leave it out")
        self._graph = Graph(self._members.local) if self._members.local else None
        self._squares: Squares | None = None
        self._offset, self._own_curvature = 0.0, bool(curvature)
        self._readings: int | None = None
        self._unused: list[int] = []
        with stop_annotating():
            self._searches = {place: self._search(place, signs[place], region) for place in signs}
            self._others = self._other_controls(self._places[0], [each.tape_value() for each in Jhat.controls])
            if self._graph:
                self._read_tape(self._graph)
            if curvature is not False and not self._others.has_fields:
                for place in self._places:
                    self._searches[place].curvature = curvature or self._find_curvature(place)

    def _search(self, place: int, signs: Signs, region: Any) -> Search:
        control = self.reduced_functional.controls[place]
        V = space = control.control.function_space()
        if graph := self._graph:
            sourced = graph.downstream([control.block_variable])
            sources = [b for b in graph.blocks if isinstance(b, SourceBlock) and b.get_outputs()[0] in sourced]
            if larger := [block.enclosing for block in sources if block.enclosing != V]:
                space = broken_space(*larger)
        return Search(V, space, signs, region if isinstance(region, Region) else Region(scalar_space(space), region))

    def _other_controls(self, place: int, values: list[Any]) -> OtherControls:
        """Return all controls but one measure. Any further measure keeps the number of sources that it has here."""
        controls = {
            index: each.control for index, each in enumerate(self.reduced_functional.controls) if index != place
        }
        bounds: list[Any] = list(self.bounds)
        for index in controls.keys() & self._searches.keys():
            controls[index] = FixedCount(values[index], self._searches[index].region)
            bounds[index] = controls[index].bounds(self._searches[index].signs)
        for index in self._held:
            bounds[index] = values[index], values[index]
        return OtherControls(controls, bounds, self.priors, self._searches[place].space.mesh().comm)

    def _read_tape(self, graph: Graph) -> None:
        """Check the tape, and learn from it what it tells of the residuals."""
        members, variables = self._members, [control.block_variable for control in graph.functional.controls]
        measures = [variables[place] for place in self._searches]
        members.each(lambda: check_tape(graph, measures, self._others.comm), ValueError)
        used = np.any(members.gather([variable in graph.variables for variable in variables]), axis=0)
        self._unused = np.flatnonzero(~used).tolist()
        if not used[list(self._searches)].all():
            raise ValueError(INDEPENDENT)
        if members.summed:
            self._squares = find_squares(graph, measures)
            constants, readings = zip(*members.gather((self._squares.constant, self._squares.readings)), strict=True)
            self._offset, self._readings = sum(constants), None if None in readings else sum(readings)

    def _find_curvature(self, place: int) -> Curvature | None:
        """Return the curvature that the tape offers, and note in the measure's `Search` how it was come by."""
        graph, squares, search, members = self._graph, self._squares, self._searches[place], self._members
        if graph is None or squares is None:
            return None
        controls = graph.functional.controls
        used = [i for i in range(len(controls)) if i == place or i not in (*self._held, *self._unused)]
        found, scale = None, 1.0
        if len(self._searches) == 1:
            found, scale = find_curvature(graph.functional, [controls[index] for index in used])
        if found is not None and len(used) < len(controls):
            found = Padded(found, used, place)
        elif found is None and squares.complete and squares.terms:
            spaces = {index: each.space for index, each in self._searches.items()}
            found = search.tangents = TapeCurvature(graph, squares.terms, place, spaces, used)
        if members.comm.size == 1:
            search.curvature_scale = scale
            return found
        if not all(members.gather(found is not None and not found.noise_known)) or found is None:
            return None
        return EnsembleCurvature(members, found, scale, TangentError)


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


def _find_measures(controls: list[Any], bounds: list[Any], priors: list[Any]) -> dict[int, Signs]:
    """Return, by the index of each measure among the controls, the signs that its bounds allow."""
    found = {}
    for place in (index for index, control in enumerate(controls) if isinstance(control, DiracMeasure)):
        if (signs := Signs.of(bounds[place])) is None:
            raise ValueError(
                f"control {place} is the measure, whose bounds must be (0, None), (None, 0) or (None, None), "
                f"not {bounds[place]}"
            )
        if priors[place] is not None:
            raise ValueError(f"control {place} is the measure, which takes no prior: alpha weighs its total rate")
        found[place] = signs
    if not found:
        raise ValueError("one control must be a DiracMeasure, but 0 are")
    return found


def _check_distinct(Jhat: ReducedFunctional) -> None:
    variables = [control.block_variable for control in Jhat.controls]
    for index, variable in enumerate(variables):
        if variables.index(variable) != index:
            raise ValueError(f"controls {variables.index(variable)} and {index} are the same")


def _held_controls(Jhat: ReducedFunctional) -> list[int]:
    """Return the indices of the controls that ``derivative_components`` leaves out."""
    components, indices = list(Jhat.derivative_components or ()), range(len(Jhat.controls))
    if components != [index for index in indices if index in components]:
        raise ValueError(
            f"derivative_components must be indices of controls in rising order, not {components}: "
            "pyadjoint would give the derivatives to the wrong controls"
        )
    return [index for index in indices if components and index not in components]
