"""The solvers' parameters, and their checks."""

from collections.abc import Callable, Mapping
from difflib import get_close_matches
from numbers import Integral, Real
from os import PathLike
from typing import Any, NamedTuple

import numpy as np


class Kind(NamedTuple):
    """What a parameter may be: in words, and as a test."""

    words: str
    admits: Callable[[Any], bool]


def _is_positive(value: Any) -> bool:
    return isinstance(value, Real) and 0 < float(value) < np.inf


COUNT = Kind("a whole number ≥ 0", lambda value: isinstance(value, Integral) and int(value) >= 0)
NATURAL = Kind("a whole number ≥ 1", lambda value: isinstance(value, Integral) and int(value) >= 1)
POSITIVE = Kind("a number > 0", _is_positive)
NOT_NEGATIVE = Kind("a number ≥ 0", lambda value: isinstance(value, Real) and (value == 0 or _is_positive(value)))
POSITIVES = Kind("a number > 0, or a list of them", lambda value: all(map(_is_positive, np.ravel(value).tolist())))
SWITCH = Kind("True or False", lambda value: isinstance(value, bool | np.bool_))
FUNCTION = Kind("a function", callable)
PATH = Kind("a path", lambda value: isinstance(value, str | PathLike))

#: Each parameter's kind and default, by name.
Options = Mapping[str, tuple[Kind, Any]]


def resolve(solver: str, options: Options, given: Mapping[str, Any] | None) -> dict[str, Any]:
    """Return every parameter's value: the one given, or its default where that is absent or None."""
    parameters = {name: default for name, (_, default) in options.items()}
    for name, value in (given or {}).items():
        if name not in options:
            near = get_close_matches(str(name), options, n=1, cutoff=0.5)
            hint = f"did you mean {near[0]!r}?" if near else f"it has {', '.join(options)}"
            raise ValueError(f"{solver} has no parameter {name!r}: {hint}")
        if value is not None:
            kind, _ = options[name]
            if not kind.admits(value):
                raise ValueError(f"{solver}'s parameter {name!r} must be {kind.words}, not {value!r}")
            parameters[name] = value
    return parameters
