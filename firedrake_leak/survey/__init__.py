"""Users' files, and the records that go into and come out of an inversion. Nothing here imports Firedrake."""

from .read import read_survey
from .records import BoxSurvey, FieldSurvey
from .result import Leak, Result
from .write import write_survey

__all__ = ["BoxSurvey", "FieldSurvey", "Leak", "Result", "read_survey", "write_survey"]
