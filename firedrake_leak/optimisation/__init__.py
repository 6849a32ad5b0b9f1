"""Minimisation over a measure and any other controls, for any pyadjoint ``ReducedFunctional``."""

from .curvature import Curvature
from .newton.sliding import SlidingNewton
from .problem import SparseProblem
from .proximal.forward_backward import ForwardBackward, SlidingForwardBackward

__all__ = ["Curvature", "ForwardBackward", "SlidingForwardBackward", "SlidingNewton", "SparseProblem"]
