"""Measure Butler matrices and their beams, and find out why a unit is off.

The names in `__all__` are the public interface, and every submodule is private. They are imported on first
use, so that the command line starts without the numerical libraries.
"""

from typing import TYPE_CHECKING, Any

from butlerlab._version import __version__
from butlerlab.model.errors import InputError
from butlerlab_drivers import InstrumentError

if TYPE_CHECKING:
    from butlerlab.analysis.beams.array_factor import array_factor
    from butlerlab.analysis.lot import Comparison
    from butlerlab.analysis.result import Analysis
    from butlerlab.api.analysing import analyze, compare
    from butlerlab.api.bench_file import init_bench
    from butlerlab.api.demo import demo
    from butlerlab.api.exporting import export, save_plot, write_report
    from butlerlab.api.inspecting import Inspection, inspect
    from butlerlab.api.measuring import (
        Run,
        check,
        dry_run,
        measure_elements,
        measure_paths,
        measure_pattern,
        measure_reference,
        measure_thru,
        replay,
        resume,
    )
    from butlerlab.api.predicting import YieldPrediction, predict_yield
    from butlerlab.api.simulating import simulate
    from butlerlab.api.watching import Snapshot, watch
    from butlerlab.measure.checkup import Check
    from butlerlab.measure.forecast import Forecast
    from butlerlab.measure.operator import Progress, Prompt
    from butlerlab.model.bench import Bench
    from butlerlab.model.data import Finding
    from butlerlab.model.design import Design
    from butlerlab.model.limits import Limits
    from butlerlab.report.beam_plots import plot_angle_frequency, plot_beams, plot_delay, plot_elements
    from butlerlab.report.path_plots import (
        plot_errors,
        plot_gain,
        plot_isolation,
        plot_phase_error,
        plot_return_loss,
        plot_spread,
    )
    from butlerlab.storage.config import load_bench, load_design, load_limits

_HOMES = {
    "analysis.beams.array_factor": "array_factor",
    "analysis.lot": "Comparison",
    "analysis.result": "Analysis",
    "api.analysing": "analyze compare",
    "api.bench_file": "init_bench",
    "api.demo": "demo",
    "api.exporting": "export save_plot write_report",
    "api.inspecting": "Inspection inspect",
    "api.measuring": "Run check dry_run replay resume "
    "measure_elements measure_paths measure_pattern measure_reference measure_thru",
    "api.predicting": "YieldPrediction predict_yield",
    "api.simulating": "simulate",
    "api.watching": "Snapshot watch",
    "measure.checkup": "Check",
    "measure.forecast": "Forecast",
    "measure.operator": "Progress Prompt",
    "model.bench": "Bench",
    "model.data": "Finding",
    "model.design": "Design",
    "model.limits": "Limits",
    "report.beam_plots": "plot_angle_frequency plot_beams plot_delay plot_elements",
    "report.path_plots": "plot_errors plot_gain plot_isolation plot_phase_error plot_return_loss plot_spread",
    "storage.config": "load_bench load_design load_limits",
}

__all__ = [
    "Analysis",
    "Bench",
    "Check",
    "Comparison",
    "Design",
    "Finding",
    "Forecast",
    "InputError",
    "Inspection",
    "InstrumentError",
    "Limits",
    "Progress",
    "Prompt",
    "Run",
    "Snapshot",
    "YieldPrediction",
    "__version__",
    "analyze",
    "array_factor",
    "check",
    "compare",
    "demo",
    "dry_run",
    "export",
    "init_bench",
    "inspect",
    "load_bench",
    "load_design",
    "load_limits",
    "measure_elements",
    "measure_paths",
    "measure_pattern",
    "measure_reference",
    "measure_thru",
    "plot_angle_frequency",
    "plot_beams",
    "plot_delay",
    "plot_elements",
    "plot_errors",
    "plot_gain",
    "plot_isolation",
    "plot_phase_error",
    "plot_return_loss",
    "plot_spread",
    "predict_yield",
    "replay",
    "resume",
    "save_plot",
    "simulate",
    "watch",
    "write_report",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        from importlib import import_module

        for module, names in _HOMES.items():
            if name in names.split():
                return getattr(import_module(f"butlerlab.{module}"), name)
        raise AttributeError(f"module 'butlerlab' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
