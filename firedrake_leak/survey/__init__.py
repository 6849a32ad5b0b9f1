"""What the columns of a survey's tables mean, and the records that hold them. Nothing here imports Firedrake."""

from .read import make_survey, read_survey
from .records import BoxSurvey, Equipment, FieldSurvey
from .write import write_survey

__all__ = ["BoxSurvey", "Equipment", "FieldSurvey", "make_survey", "read_survey", "write_survey"]
