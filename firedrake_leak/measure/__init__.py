"""The measure: a sum of point sources, as a pyadjoint control."""

from .dirac import DiracMeasure, MeasureBlock, check_measure, dipoles, load, tangent_of

__all__ = ["DiracMeasure", "MeasureBlock", "check_measure", "dipoles", "load", "tangent_of"]
