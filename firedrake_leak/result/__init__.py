"""The answer to a survey, and its file. Nothing here imports Firedrake."""

from .records import (
    Alternative,
    DailyTotal,
    DetectionLimit,
    Event,
    Fit,
    Leak,
    Monitoring,
    Parameter,
    PlumeMap,
    Result,
    Signal,
    Site,
    SourceRate,
    Verdict,
    WindRecord,
    is_quantified,
)

__all__ = [
    "Alternative",
    "DailyTotal",
    "DetectionLimit",
    "Event",
    "Fit",
    "Leak",
    "Monitoring",
    "Parameter",
    "PlumeMap",
    "Result",
    "Signal",
    "Site",
    "SourceRate",
    "Verdict",
    "WindRecord",
    "is_quantified",
]
