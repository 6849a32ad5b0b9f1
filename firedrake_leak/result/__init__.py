"""The answer to a survey, and its file. Nothing here imports Firedrake."""

from .records import Alternative, DetectionLimit, Fit, Leak, Parameter, Result, Site, WindRecord

__all__ = ["Alternative", "DetectionLimit", "Fit", "Leak", "Parameter", "Result", "Site", "WindRecord"]
