"""The matrix of a bilinear form, and its derivatives in the form's coefficients."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import ufl
from firedrake import Function, TestFunction, assemble
from firedrake.petsc import PETSc
from ufl.algorithms import compute_form_data, expand_derivatives, extract_coefficients
from ufl.algorithms.analysis import extract_type

from ...fem.linear import without_zeros
from ...fem.values import is_real, local_values, set_local_values
from .coefficients import Coefficients

SAME_PATTERN = PETSc.Mat.Structure.SAME_NONZERO_PATTERN

Perturbation = Mapping[int, float]
"""A direction in the coefficients: for each one's index, a multiple of the direction that was last set."""


class Assembly:
    """The matrix ``A(p, t)`` of a form, at the current values ``p`` of its coefficients.

    A form that is affine in a few real numbers, as it is in a constant diffusivity and wind, is assembled once for
    each of them; after that, new values cost only a sum of matrices. The matrices returned are reused by later calls.
    """

    def __init__(self, form: ufl.Form, coefficients: Coefficients) -> None:
        self.coefficients, self._form = coefficients, coefficients.substitute(form)
        self.autonomous = not coefficients.uses_time(self._form)
        copies = coefficients.copies
        self.used = [i for i, copy in enumerate(copies) if copy in self._form.coefficients()]
        if not all(is_real(copies[i]) for i in self.used):
            self._form = _with_fixed_quadrature(self._form)
        self._directions = [set_local_values(f.copy(deepcopy=True), np.ones(local_values(f).shape)) for f in copies]
        self._derivatives = {i: self._vary(self._form, i) for i in self.used}
        self._affine = self.autonomous and self._is_affine()

        test, trial = self._form.arguments()
        self._state, self._adjoint = Function(test.function_space()), Function(test.function_space())
        self._pairing = ufl.replace(self._form, {trial: self._state, test: self._adjoint})
        self._paired: dict[tuple[int, int | None], ufl.Form] = {}
        self._matrices: dict[int | None, tuple[Any, Any]] = {}  # (what it was assembled for, the matrix)
        self._terms: dict[int | None, PETSc.Mat] = {}
        self._sparse_terms: dict[int, PETSc.Mat] = {}  # the same terms, for products
        self._terms_for: bytes | None = None

    def key(self, time: float) -> tuple[int, float]:
        """Equal keys mean equal matrices."""
        return self.coefficients.version, 0.0 if self.autonomous else time

    def matrix(self, time: float) -> PETSc.Mat:
        """``A(p, time)``."""
        if not self._affine:
            return self._assemble(None, self._form, time)
        terms = self._affine_terms()
        key, matrix = self._matrices[None]
        if key != self.key(time):
            terms[None].copy(matrix.petscmat, SAME_PATTERN)
            for i in self.used:
                matrix.petscmat.axpy(float(self.coefficients.copies[i]), terms[i], SAME_PATTERN)
            self._matrices[None] = self.key(time), matrix
        return matrix.petscmat

    def set_direction(self, directions: Mapping[int, Any]) -> Perturbation:
        """Prepare to differentiate along the given direction in each of some coefficients."""
        change = {}
        for i in directions.keys() & self.used:
            if is_real(self._directions[i]):
                change[i] = float(local_values(directions[i])[0])
            else:
                set_local_values(self._directions[i], local_values(directions[i]))
                self._matrices[i], change[i] = (None, self._matrices.get(i, (None, None))[1]), 1.0
        return dict(sorted(change.items()))

    def derivative(self, i: int, time: float) -> PETSc.Mat | None:
        """The derivative of the matrix in coefficient ``i``, along its direction; ``None`` if it vanishes."""
        if self._affine:
            terms = self._affine_terms()
            if i not in self._sparse_terms:
                self._sparse_terms[i] = without_zeros(terms[i])
            return self._sparse_terms[i]
        return None if self._derivatives[i].empty() else self._assemble(i, self._derivatives[i], time)

    def pair(self, i: int, time: float, state: np.ndarray, adjoint: np.ndarray, second: int | None = None) -> Any:
        """The gradient of ``adjoint . A state`` in coefficient ``i``, as this rank's values.

        With ``second``, that gradient's derivative in another coefficient, along its direction.
        """
        if (i, second) not in self._paired:
            form = self._pairing if second is None else self._vary(self._pairing, second)
            copy = self.coefficients.copies[i]
            along = self._directions[i] if is_real(copy) else TestFunction(copy.function_space())
            self._paired[i, second] = expand_derivatives(ufl.derivative(form, copy, along))
        if (form := self._paired[i, second]).empty():
            return 0.0
        self.coefficients.set_time(time)
        self._state.dat.data_wo[:], self._adjoint.dat.data_wo[:] = state, adjoint
        return local_values(assemble(form)) if form.arguments() else float(assemble(form))

    def _vary(self, form: ufl.Form, i: int) -> ufl.Form:
        return expand_derivatives(ufl.derivative(form, self.coefficients.copies[i], self._directions[i]))

    def _is_affine(self) -> bool:
        copies = [self.coefficients.copies[i] for i in self.used]
        # A condition has no derivative to give it away, so it is inspected itself.
        telling = [*self._derivatives.values(), *extract_type(self._form, ufl.classes.Condition)]
        return all(map(is_real, copies)) and not any(set(copies) & set(extract_coefficients(e)) for e in telling)

    def _assemble(self, name: int | None, form: ufl.Form, time: float, fresh: bool = False) -> PETSc.Mat:
        key, matrix = self._matrices.get(name, (None, None))
        if fresh or key != self.key(time):
            self.coefficients.set_time(time)
            matrix = assemble(form, tensor=matrix, mat_type="aij")
            self._matrices[name] = None if fresh else self.key(time), matrix
        return matrix.petscmat

    def _affine_terms(self) -> dict[int | None, PETSc.Mat]:
        """``A(0)``, and ``A(e_i) - A(0)`` for each coefficient: one compiled kernel serves for all."""
        if self._terms_for != self.coefficients.constants():
            copies = {i: self.coefficients.copies[i] for i in self.used}
            kept = {i: local_values(copy) for i, copy in copies.items()}
            for one in (None, *copies):
                for i, copy in copies.items():
                    copy.dat.data_wo[:] = i == one
                self._terms[one] = self._assemble(None, self._form, 0.0, fresh=True).copy()
                if one is not None:
                    self._terms[one].axpy(-1.0, self._terms[None], SAME_PATTERN)
            for i, copy in copies.items():
                set_local_values(copy, kept[i])
            self._terms_for, self._sparse_terms = self.coefficients.constants(), {}
        return self._terms


def _with_fixed_quadrature(form: ufl.Form) -> ufl.Form:
    """Pin the rule that Firedrake would choose. Each derivative would get its own, and so not be exact."""
    degrees = {
        part.integral_type: part.integrals[0].metadata()["estimated_polynomial_degree"]
        for part in compute_form_data(form, do_apply_integral_scaling=True).integral_data
    }
    return ufl.Form(
        [i.reconstruct(metadata={"quadrature_degree": degrees[i.integral_type()]}) for i in form.integrals()]
    )
