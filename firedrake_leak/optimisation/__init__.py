"""Minimisation over a measure and any other controls, for any pyadjoint ``ReducedFunctional``."""

from .curvature import Curvature
from .forward_backward import ForwardBackward, SlidingForwardBackward
from .newton import SlidingNewton
from .problem import SparseProblem

__all__ = ["Curvature", "ForwardBackward", "SlidingForwardBackward", "SlidingNewton", "SparseProblem"]
