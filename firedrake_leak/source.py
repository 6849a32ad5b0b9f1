"""A measure as the right-hand side of an equation: as a UFL form, or as a ``Cofunction``."""

import warnings
from typing import Any, overload

import numpy as np
import ufl
from firedrake import Cofunction, Constant, Function, TestFunction, TrialFunction, dx, inner, solve
from pyadjoint import annotate_tape, get_working_tape
from ufl.algorithms import extract_arguments

from .fem.cells import cell_nodes
from .fem.factors import UNRESOLVED, unresolved_cells
from .fem.points import PointBasis
from .fem.reference import reference_element
from .fem.spaces import broken_space, degree_of, enclosing_space
from .fem.values import local_values, set_local_values
from .measure import DiracMeasure, MeasureBlock, check_measure, load, tangent_of


@overload
def point_source(mu: DiracMeasure) -> Cofunction: ...
@overload
def point_source(mu: DiracMeasure, v: Any) -> ufl.Form: ...


def point_source(mu: DiracMeasure, v: Any = None) -> ufl.Form | Cofunction:
    """The linear form Σ βᵢ · v(ξᵢ), for the measure's rates βᵢ and points ξᵢ.

    It is an ordinary UFL form: scale it, add it to others, and give it to any solver. It is taped wherever it is used,
    and it follows ``mu.assign``.

    Parameters
    ----------
    mu
        The measure.
    v
        A test function, or any expression that is linear in one and has the shape of one rate: a component of a mixed
        one, or ``as_vector([w * v for w in weights])`` for a rate that changes in time. Without it the result is a
        taped ``Cofunction`` on the measure's space, of which Firedrake can differentiate fewer uses.

        The form is exact where ``v`` is a polynomial on each cell. Macro elements, and factors that jump inside a
        cell, are refused. Any other factor gets a warning if a source enters a cell that does not resolve it.
    """
    check_measure(mu)
    if v is None:
        return Load.of(mu)
    space = mu.function_space()
    if isinstance(v, ufl.classes.Zero):  # UFL drops the test function from 0.0 * v
        return ufl.Form([])
    if not isinstance(v, ufl.core.expr.Expr) or [each.number() for each in extract_arguments(v)] != [0]:
        raise TypeError("v must be a test function, or a UFL expression that is linear in one")
    if v.ufl_shape != space.value_shape:
        raise ValueError(f"v must have the shape of one rate, {space.value_shape}, not {v.ufl_shape}")
    if space.mesh() not in ufl.domain.extract_domains(v):
        raise ValueError("v and the measure are on different meshes")
    density = Density.of(mu, enclosing_space(space, v))
    density.watch(unresolved_cells(v, density.space))
    volume = abs(ufl.JacobianDeterminant(space.mesh()))
    return inner(density.function, v) / volume * dx(space.mesh(), degree=2 * degree_of(density.space))


class Density:
    """The discontinuous function f for which ∫ f·v / |det J| dx = Σ βᵢ·v(ξᵢ), for every v in the space ``enclosing``.

    Firedrake tapes a ``Function`` well wherever it stands. Dividing by the Jacobian's determinant makes each cell's
    mass matrix that of the reference cell, M; so f = M⁻¹ Σ βᵢ φ(ξᵢ) in the leaks' cells, and is zero elsewhere.
    """

    def __init__(self, mu: DiracMeasure, enclosing: Any) -> None:
        self.measure, self.enclosing, self.space = mu, enclosing, broken_space(enclosing)
        self._inverse_mass = reference_element(self.space).inverse_mass
        self._basis: PointBasis | None = None
        self._unresolved: np.ndarray | None = None
        self.function = _FloatingDensity(
            self.space, name="point_source", block_class=DensityBlock, _ad_floating_active=True, _ad_args=[self]
        )
        self.refresh()
        mu._followers[id(self)] = self

    @classmethod
    def of(cls, mu: DiracMeasure, enclosing: Any) -> Density:
        """The measure's density that is on the tape already, so that all its forms share one block; or a new one."""
        for each in mu._followers.values():
            if isinstance(each, cls) and each.enclosing == enclosing and each.function.is_on_tape():
                return each
        return cls(mu, enclosing)

    def refresh(self) -> None:
        """Take the measure's present value."""
        self.write(self.measure, self.function)
        self.contents = self.measure._contents()
        self.warn_if_unresolved(self.measure)

    def watch(self, cells: np.ndarray | None) -> None:
        """Note the cells in which a form's factor is not close to a polynomial."""
        if cells is not None:
            self._unresolved = cells if self._unresolved is None else self._unresolved | cells
            self.warn_if_unresolved(self.measure)

    def warn_if_unresolved(self, mu: DiracMeasure) -> None:
        """Warn, once, if a source lies in one of those cells. Collective."""
        if self._unresolved is None:
            return
        cells = mu._basis().location.cells
        if self.space.comm.allreduce(int(self._unresolved[cells[cells >= 0]].sum())):
            self._unresolved = None
            warnings.warn(
                f"a source lies in a cell across which its factor differs from a polynomial by over {UNRESOLVED:.0%}, "
                "so its strength there is out by about as much: refine the mesh, or smooth the factor",
                stacklevel=4,
            )

    def write(self, mu: DiracMeasure, f: Function) -> Function:
        """Set f to the density of a measure."""
        located = mu._basis()
        if self._basis is None or self._basis.location is not located.location:
            self._basis = PointBasis(self.space, located.points, located.location)
        basis, data = self._basis, f.dat.data_wo
        entries = np.einsum("ne,n...->ne...", basis.phi @ self._inverse_mass, np.asarray(mu.rates))
        data[:] = 0.0
        np.add.at(data, basis.nodes[basis.owned], entries[basis.owned])
        return f

    def transpose(self, dual: Cofunction) -> Function:
        """The function whose value at ξ is the pairing of ``dual`` with the density of a unit rate there."""
        v, nodes = Function(self.space), cell_nodes(self.space)
        v.dat.data_wo[nodes] = np.einsum("ij,nj...->ni...", self._inverse_mass, dual.dat.data_ro[nodes])
        return v if self.space == self.enclosing else Function(self.enclosing).interpolate(v)


class _FloatingDensity(Function):
    """A floating variable, as pyadjoint calls it: it records its own block whenever another block uses it.

    If the last such block still holds, this one records nothing, so that a time loop keeps one density and not one for
    each step. Under a checkpointing schedule each step has its own, which the schedule can drop.
    """

    _place = 0

    def is_on_tape(self) -> bool:
        """Whether the working tape has a block that gives our present value."""
        tape, (density,) = get_working_tape(), self._ad_args
        if self.block is None or tape is None or np.isfinite(tape.latest_checkpoint):
            return False
        blocks, inputs = tape.get_blocks(), [density.measure.block_variable, density.space.mesh().block_variable]
        return (
            self._place < len(blocks) and blocks[self._place] is self.block and self.block.get_dependencies() == inputs
        )

    def _ad_annotate_block(self) -> None:
        if not self.is_on_tape():
            super()._ad_annotate_block()
            self._place = len(get_working_tape().get_blocks()) - 1


class SourceBlock(MeasureBlock):
    """A linear map from a measure, on a mesh that stays as it is.

    Attributes
    ----------
    enclosing
        The space of the derivative in the measure.
    """

    def __init__(self, mu: DiracMeasure, enclosing: Any) -> None:
        super().__init__()
        self.enclosing = enclosing
        self.add_dependency(mu)
        self.add_dependency(enclosing.mesh())

    def apply(self, mu: DiracMeasure) -> Any:
        """The map."""
        raise NotImplementedError

    def transpose(self, dual: Any) -> Function:
        """Its transpose, as a new function."""
        raise NotImplementedError

    def recompute_component(self, inputs: list, *unused: Any) -> Any:
        return self.apply(inputs[0])

    def evaluate_tlm_component(self, inputs: list, tlm_inputs: list, *unused: Any) -> Any:
        _refuse_shape(tlm_inputs[1] is not None)
        tangent = tangent_of(self.get_dependencies()[0], self.enclosing)
        return None if tangent is None else self.apply(tangent)

    def evaluate_adj_component(self, inputs: list, adj_inputs: list, variable: Any, idx: int, *unused: Any) -> Any:
        if idx:
            return _refuse_shape(variable.is_control_dependent)
        return self.joinable(self.transpose(adj_inputs[0]), variable, "adj_value")

    def evaluate_hessian_component(
        self, inputs: list, hessian_inputs: list, adj_inputs: list, variable: Any, idx: int, *unused: Any
    ) -> Any:
        if idx:
            return _refuse_shape(variable.is_control_dependent)
        if isinstance(hessian_inputs[0], int | float):  # Firedrake's zero
            return None
        return self.joinable(self.transpose(hessian_inputs[0]), variable, "hessian_value")


def _refuse_shape(moves: bool) -> None:
    if moves:
        raise NotImplementedError(
            "shape derivatives of a point source are not supported: the mesh depends on a control"
        )


class DensityBlock(SourceBlock):
    """From a measure to its `Density`."""

    def __init__(self, density: Density) -> None:
        if density.contents != density.measure._contents():
            raise ValueError(
                "the measure's points or rates were edited after point_source(mu, v) was called: "
                "call it again, or change them with mu.assign"
            )
        super().__init__(density.measure, density.enclosing)
        self._density = density

    def recompute_component(self, inputs: list, *unused: Any) -> Function:
        self._density.warn_if_unresolved(inputs[0])
        return self.apply(inputs[0])

    def apply(self, mu: DiracMeasure) -> Function:
        return self._density.write(mu, Function(self._density.space))

    def transpose(self, dual: Cofunction) -> Function:
        return self._density.transpose(dual)


class LoadBlock(SourceBlock):
    """From a measure to its `Load`."""

    def apply(self, mu: DiracMeasure) -> Cofunction:
        return set_local_values(Load(self.enclosing.dual()), load(mu).ravel())

    def transpose(self, dual: Function) -> Function:
        return set_local_values(Function(self.enclosing), local_values(dual))


class Load(Cofunction):
    """A measure's ``Cofunction``. While taping, the uses that Firedrake would tape wrongly go through the form."""

    _origin: tuple[DiracMeasure, Any] | None = None

    @classmethod
    def of(cls, mu: DiracMeasure) -> Load:
        """The taped load of a measure."""
        source = set_local_values(cls(mu.function_space().dual()), load(mu).ravel())
        if annotate_tape():
            block = LoadBlock(mu, mu.function_space())
            get_working_tape().add_block(block)
            block.add_output(source.create_block_variable())
            source._origin = mu.copy(), source.block_variable
        return source

    def _form(self) -> ufl.Form | None:
        """The same source as a form, if it is being taped and has not been assigned to."""
        if not annotate_tape() or self._origin is None or self._origin[1] is not self.block_variable:
            return None
        mu = self._origin[0]
        if not self.comm.allreduce(not np.array_equal(load(mu).ravel(), local_values(self))):
            return point_source(mu, TestFunction(mu.function_space()))
        return None

    def riesz_representation(self, riesz_map: Any = "L2", **options: Any) -> Function:
        """See ``Cofunction.riesz_representation``."""
        if riesz_map != "L2" or options or (form := self._form()) is None:
            return super().riesz_representation(riesz_map, **options)
        (v,) = form.arguments()
        f = Function(v.function_space())
        solve(inner(TrialFunction(v.function_space()), v) * dx == form, f)
        return f

    def __rmul__(self, factor: Any) -> Any:
        if isinstance(factor, int | float) and factor == 1:
            return self
        return super().__rmul__(factor) if (form := self._form()) is None else _times(factor, form)

    def __neg__(self) -> Any:
        return _NegatedLoad((self, -1)) if (form := self._form()) is None else -form

    def equals(self, other: Any) -> bool:
        """Whether the other is the same UFL terminal."""
        return isinstance(other, Cofunction) and self.count() == other.count()

    def _ad_create_checkpoint(self) -> Cofunction:
        """A copy in memory: Firedrake cannot put a ``Cofunction`` on disk."""
        return set_local_values(Load(self.function_space()), local_values(self))


def _times(factor: Any, form: ufl.Form) -> ufl.Form:
    """A multiple of a form. A plain zero would take the test function out of it."""
    return Constant(0.0) * form if isinstance(factor, int | float) and factor == 0 else factor * form


class _NegatedLoad(ufl.FormSum):
    """−load, made while taping was paused. Firedrake can differentiate F − load = 0, but no further sign or factor."""

    def __rmul__(self, factor: Any) -> Any:
        form = self.components()[0]._form()
        return super().__rmul__(factor) if form is None else _times(factor, -form)

    def __neg__(self) -> Any:
        return -1 * self
