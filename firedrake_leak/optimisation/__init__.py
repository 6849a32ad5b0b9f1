"""Minimisation over a measure and any other controls, for any pyadjoint ``ReducedFunctional``."""

from firedrake_leak.optimisation.curvature import Curvature
from firedrake_leak.optimisation.forward_backward import ForwardBackward, SlidingForwardBackward
from firedrake_leak.optimisation.newton import SlidingNewton
from firedrake_leak.optimisation.problem import SparseProblem

__all__ = ["Curvature", "ForwardBackward", "SlidingForwardBackward", "SlidingNewton", "SparseProblem"]
