"""Find gas leaks from laser beam readings, with Firedrake and pyadjoint.

The public names load on first use, so importing the package is instant and does not import Firedrake.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

_MODULES = {
    "DiracMeasure": "measure",
    "point_source": "measure",
    "Beams": "model.beams",
    "ConvectionDiffusion": "model.convection_diffusion",
    "SparseProblem": "optimisation",
    "SlidingNewton": "optimisation",
    "SlidingForwardBackward": "optimisation",
    "ForwardBackward": "optimisation",
    "read_survey": "survey",
    "Result": "survey.result",
    "locate": "inversion",
    "coverage": "inversion",
    "write_report": "report",
}
__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_MODULES[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted(__all__)
