"""The convection-diffusion model, as users meet it."""

from collections.abc import Mapping, Sequence
from copy import copy
from numbers import Real
from typing import Any

import numpy as np
import ufl
from firedrake import Constant, DirichletBC, Function, TestFunction, TrialFunction
from numpy.typing import ArrayLike
from pyadjoint import AdjFloat, stop_annotating

from ..fem.cells import cells_of, check_unmoved
from ..fem.points import check_same, check_space
from ..fem.values import is_real, set_local_values
from ..measure import DiracMeasure, check_measure
from .beams import Beams
from .block import SweepBlock
from .forward_map import ForwardMap, Inputs, forcing_for, march
from .operator import transport_form
from .readings import Readings, SumOfSquaresBlock, record
from .stepping.system import System
from .stepping.time_grid import SCHEMES, TimeGrid, steady_grid, time_grid


class ConvectionDiffusion:
    """Gas from point sources: ``du/dt - div(k grad u) + c . grad u + decay u = mu``.

    ``u`` takes the values of ``bcs`` where they apply, and ``du/dn = 0`` on the rest of the boundary. Time starts at 0.
    Wherever a method takes ``times``, ``None`` asks for the steady state.

    Every ``Function`` in ``k``, ``c``, ``decay`` and ``u0`` can be a pyadjoint control, whether it is one number (in a
    scalar Real space) or a field. A ``Constant`` cannot.

    Parameters
    ----------
    V
        A continuous scalar function space.
    k
        The diffusivity: a positive number, or a scalar or tensor UFL expression.
    c
        The wind: a UFL vector or a list of its components; ``None`` for still air.
    bcs
        One or more ``DirichletBC`` on ``V``.
    decay
        The rate at which gas is lost.
    u0
        The concentration at time 0: a ``Function`` or an expression. Zero by default.
    time
        A ``Constant`` that stands for the time in ``k``, ``c``, ``decay`` and ``bcs``. The model never changes it.
    dt
        The length of a step, or a list of lengths. Readings between steps are interpolated linearly. By default the
        model steps from each reading time to the next.
    scheme
        ``"sdirk2"`` (second order, L-stable), ``"backward-euler"``, or ``"forward-euler"``, which refuses an
        unstable step.
    stabilisation
        The weight of a penalty on jumps of the gradient, for a wind that crosses a cell much faster than gas diffuses
        over it. 0.01 suits quadratic elements.
    open_boundary
        Where no condition applies, let gas leave freely but let none blow in.
    solver_parameters
        Options for PETSc. The defaults depend on the size of the problem and the number of ranks.
    memory
        Bytes that each rank may spend on the states that the adjoint needs. Beyond that they are recomputed.
    """

    def __init__(
        self,
        V: Any,
        k: Any,
        c: Any,
        bcs: DirichletBC | Sequence[DirichletBC] | None = None,
        *,
        decay: Any = 0,
        u0: Any = None,
        time: Constant | None = None,
        dt: ArrayLike | None = None,
        scheme: str = "sdirk2",
        stabilisation: float = 0.0,
        open_boundary: bool = False,
        solver_parameters: Mapping[str, Any] | None = None,
        memory: float = 2**30,
    ) -> None:
        check_space(V)
        if V.ufl_element() not in ufl.H1:
            raise ValueError("the model needs a continuous function space, such as FunctionSpace(mesh, 'CG', 2)")
        if scheme not in SCHEMES:
            raise ValueError(f"unknown scheme {scheme!r}: choose from {', '.join(SCHEMES)}")
        if not stabilisation >= 0:
            raise ValueError(f"stabilisation must not be negative, but it is {stabilisation}")
        if not (time is None or is_real(time) or isinstance(time, Constant)):
            raise TypeError(f"time must be a Constant, not {type(time).__name__}")
        bcs = [bcs] if isinstance(bcs, DirichletBC) else list(bcs or ())
        if not all(isinstance(bc, DirichletBC) and bc.function_space() == V for bc in bcs):
            raise ValueError("bcs must be DirichletBCs on the model's function space")

        self._cells = cells_of(V.mesh())
        d = self._cells.dimension
        k = _expression(k, "the diffusivity k", (), (d, d))
        c = None if _is_absent(c) else _expression(c, "the wind c", (d,))
        decay = 0 if _is_absent(decay) else _expression(decay, "the decay", ())
        self._has_steady_state = bool(bcs) or (open_boundary and c is not None) or not isinstance(decay, int)
        self._u0, self._time, self._dt, self._scheme, self._memory = u0, time, dt, scheme, memory
        with stop_annotating():
            form = transport_form(TrialFunction(V), TestFunction(V), k, c, decay, open_boundary, stabilisation)
            self._system = System(form, k, bcs, time, solver_parameters)
            self._system.coefficients.update(self._system.coefficients.given)
            self._system.check_diffusivity(0.0)

    @stop_annotating()
    def observe(self, mu: DiracMeasure, beams: Beams, times: ArrayLike | None = None) -> np.ndarray:
        """What the beams read, with shape (times, beams); (beams,) for the steady state. Not taped."""
        readings = self._forward_map(beams, times)(self._inputs(mu), keep=False)
        return readings[0] if times is None else readings

    def misfit(
        self,
        mu: DiracMeasure,
        beams: Beams,
        times: ArrayLike | None,
        readings: ArrayLike,
        weights: ArrayLike | None = None,
    ) -> AdjFloat:
        """The taped ``sum(weights * (observe(mu, beams, times) - readings)**2) / 2``. A NaN reading is left out."""
        forward_map = self._forward_map(beams, times)
        shape = forward_map.shape[1:] if times is None else forward_map.shape
        block = SweepBlock(forward_map, shape)
        squares = SumOfSquaresBlock(shape, readings, weights, source=block)
        check_same(self._system.comm, "readings or their weights", squares.readings, squares.weights)
        inputs = self._inputs(mu)
        with stop_annotating():
            predicted = Readings(forward_map(inputs).reshape(shape))
        return squares.apply(record(block, [inputs.mu, inputs.initial, *inputs.coefficients], predicted))

    @stop_annotating()
    def states(self, mu: DiracMeasure, times: ArrayLike | None = None) -> list[Function]:
        """The concentration at each of the times; a list of one for the steady state. Not taped."""
        system, steps = self._system, self._time_grid(times)
        shares = steps.interpolation.T.tocsr()
        values = np.zeros((shares.shape[1], system.size))
        for i, state in enumerate(march(system, steps, forcing_for(system, self._inputs(mu)))):
            part = slice(*shares.indptr[i : i + 2])
            values[shares.indices[part]] += shares.data[part, None] * state
        return [set_local_values(Function(system.space, name="concentration"), row) for row in values]

    def _with_steps(self, dt: ArrayLike) -> ConvectionDiffusion:
        """The same model with other time steps, sharing our matrices."""
        other = copy(self)
        other._dt = dt
        return other

    def _inputs(self, mu: DiracMeasure) -> Inputs:
        V, initial = self._system.space, self._u0
        check_measure(mu, V)
        check_unmoved(V.mesh(), self._cells, "the model")
        if not (isinstance(initial, Function) and initial.function_space() == V):
            initial = Function(V) if initial is None else Function(V).interpolate(_expression(initial, "u0", ()))
        return Inputs(mu, initial, self._system.coefficients.given)

    def _time_grid(self, times: ArrayLike | None) -> TimeGrid:
        if times is not None:
            check_same(self._system.comm, "times", times)
            return time_grid(times, self._scheme, self._dt)
        if not self._has_steady_state:
            raise ValueError("gas cannot leave, so there is no steady state: give bcs, decay or open_boundary=True")
        return steady_grid(0.0 if self._time is None else float(self._time))

    def _forward_map(self, beams: Beams, times: ArrayLike | None) -> ForwardMap:
        if not isinstance(beams, Beams) or beams.function_space() != self._system.space:
            raise ValueError("beams must be Beams on the model's function space")
        check_unmoved(beams.function_space().mesh(), beams._cells, "the beams")
        return ForwardMap(self._system, self._time_grid(times), beams, self._memory)


def _is_absent(value: Any) -> bool:
    """Whether a term is left out: ``None``, or a zero that is not on the tape."""
    plain = isinstance(value, Real) and not isinstance(value, AdjFloat)
    return value is None or isinstance(value, ufl.classes.Zero) or (plain and value == 0)


def _expression(value: Any, name: str, *shapes: tuple[int, ...]) -> Any:
    """UFL of one of these shapes. Plain numbers become Constants, so that new values need no new kernel."""

    def convert(item: Any) -> Any:
        if isinstance(item, ufl.core.expr.Expr):
            return item
        if isinstance(item, AdjFloat):
            raise TypeError(
                f"{name} would leave the tape as an AdjFloat: use Function(R).assign(value), R a Real space"
            )
        if np.iterable(item) and not isinstance(item, str):
            return ufl.as_tensor([convert(part) for part in item])
        if not isinstance(item, Real | np.ndarray):
            raise TypeError(f"{name} must be made of numbers or UFL expressions, not {item!r}")
        return Constant(float(item))

    expression = convert(value)
    if shapes == ((1,),) and not expression.ufl_shape:
        expression = ufl.as_vector([expression])
    if expression.ufl_shape not in shapes:
        raise ValueError(f"{name} must have shape {' or '.join(map(str, shapes))}, not {expression.ufl_shape}")
    return expression
