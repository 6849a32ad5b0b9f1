"""Finding a pickled measure's function space again. A space cannot be pickled, so the pickle only describes it."""

from typing import Any, NamedTuple
from uuid import uuid4
from weakref import WeakValueDictionary

from ..fem.cells import cells_of

FORMAT = 1


class Label(NamedTuple):
    """What a pickle holds of a space: a token that is unique to it, and a description for another process."""

    token: str
    description: str


#: The spaces on which measures have been made, oldest first, by their labels.
_SPACES: WeakValueDictionary[Label, Any] = WeakValueDictionary()


def label_of(V: Any) -> Label:
    """The label of a space, by which `find_space` knows it from now on. Collective on first use."""
    if "_leak_label" not in vars(V):
        lower, upper = cells_of(V.mesh()).bounds.round(9) + 0.0
        element = V.ufl_element()
        kind = f"{element.family()} {element.degree()}, shape {V.value_shape}"
        V._leak_label = Label(uuid4().hex, f"{kind}, {V.dim()} unknowns from {lower.tolist()} to {upper.tolist()}")
        _SPACES[V._leak_label] = V
    return V._leak_label


def find_space(label: Label) -> Any:
    """The space itself if it is in this process, and otherwise the newest one that fits its description."""
    if (V := _SPACES.get(label)) is not None:
        return V
    if alike := [V for other, V in _SPACES.items() if other.description == label.description]:
        return alike[-1]
    raise ValueError(
        f"this measure was unpickled, and no measure here is on its function space ({label.description}): "
        "put it on yours with DiracMeasure(V, mu.points, mu.rates)"
    )
