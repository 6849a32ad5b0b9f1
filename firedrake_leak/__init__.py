"""Find gas leaks from laser beam readings, with Firedrake and pyadjoint.

These are all of the public names. They load on first use, so importing the package is instant, and surveys, results
and reports work without Firedrake.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.1.0"

__all__ = [
    "Beams",
    "ConvectionDiffusion",
    "DiracMeasure",
    "ForwardBackward",
    "Result",
    "SlidingForwardBackward",
    "SlidingNewton",
    "SparseProblem",
    "coverage",
    "locate",
    "make_survey",
    "monitor",
    "plan",
    "plot_detection_limit",
    "plot_fit",
    "plot_map",
    "plot_wind_rose",
    "point_source",
    "predict",
    "read_survey",
    "write_report",
]

if TYPE_CHECKING:
    from .field.prediction import predict
    from .inversion import coverage, locate
    from .measure import DiracMeasure
    from .model.beams import Beams
    from .model.convection_diffusion import ConvectionDiffusion
    from .monitoring import monitor
    from .optimisation import ForwardBackward, SlidingForwardBackward, SlidingNewton, SparseProblem
    from .planning import plan
    from .report import plot_detection_limit, plot_fit, plot_map, plot_wind_rose, write_report
    from .result import Result
    from .source import point_source
    from .survey import make_survey, read_survey
else:
    _HOMES = {
        ".field.prediction": ("predict",),
        ".inversion": ("coverage", "locate"),
        ".measure": ("DiracMeasure",),
        ".model.beams": ("Beams",),
        ".model.convection_diffusion": ("ConvectionDiffusion",),
        ".monitoring": ("monitor",),
        ".optimisation": ("ForwardBackward", "SlidingForwardBackward", "SlidingNewton", "SparseProblem"),
        ".planning": ("plan",),
        ".report": ("plot_detection_limit", "plot_fit", "plot_map", "plot_wind_rose", "write_report"),
        ".result": ("Result",),
        ".source": ("point_source",),
        ".survey": ("make_survey", "read_survey"),
    }

    def __getattr__(name):
        for module, names in _HOMES.items():
            if name in names:
                with import_module(".signal_handlers", __name__).handlers_kept():  # this import may start PETSc
                    return getattr(import_module(module, __name__), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__():
        return [*__all__, "__version__"]
