"""Result files, plots and the page. Nothing here imports Firedrake or pyplot."""

from .charts import plot_fit, plot_wind_rose
from .folder import COVERAGE_FILES, MONITOR_FILES, REPORT_FILES, write_coverage, write_report
from .maps import plot_detection_limit, plot_map

__all__ = [
    "COVERAGE_FILES",
    "MONITOR_FILES",
    "REPORT_FILES",
    "plot_detection_limit",
    "plot_fit",
    "plot_map",
    "plot_wind_rose",
    "write_coverage",
    "write_report",
]
