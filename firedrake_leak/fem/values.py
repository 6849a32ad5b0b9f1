"""A Firedrake function's values on this rank, as a flat array."""

from typing import Any

import numpy as np
from firedrake import Function


def local_values(f: Any) -> np.ndarray:
    """This rank's values of a Function or Cofunction, flat."""
    return np.concatenate([dat.data_ro.ravel() for dat in f.dat])


def set_local_values(f: Any, values: np.ndarray) -> Any:
    """The inverse of :func:`local_values`. Returns ``f``."""
    for dat in f.dat:
        data = dat.data_wo
        data[...], values = values[: data.size].reshape(data.shape), values[data.size :]
    return f


def is_real(f: Any) -> bool:
    """Whether this is a Function in a scalar Real space: one number, the same on every rank."""
    return isinstance(f, Function) and f.ufl_element().family() == "Real" and not f.ufl_shape
