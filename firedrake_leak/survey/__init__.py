"""Users' files, and the records that go into and come out of an inversion. Nothing here imports Firedrake."""

from .records import BoxSurvey, FieldSurvey
from .result import Leak, Result

__all__ = ["BoxSurvey", "FieldSurvey", "Leak", "Result"]
