"""The whole job on simulated instruments."""

from __future__ import annotations

from os import PathLike
from pathlib import Path

from butlerlab.analysis.result import Analysis
from butlerlab.api.analysing import analyze
from butlerlab.api.exporting import write_pictures
from butlerlab.api.measuring import measure_elements, measure_paths, measure_pattern, measure_thru
from butlerlab.api.simulating import simulate
from butlerlab.model.bench import Bench
from butlerlab.storage.run.writer import require_empty

# A unit with one cable a little long, in a room with echoes, so that the report has something to explain.
_BENCH = {
    "simulation": {
        "cable_mm": {"Ant2": 1.6},
        "chamber": "real",
        "connector_deg": 0.2,
        "realism": "real",
        "pad_db": 6,
    },
    "limits": {
        "band": ["5.725GHz", "5.875GHz"],
        "max_fitted_error_deg": 20,
        "max_imbalance_db": 1.5,
        "max_excess_loss_db": 1,
    },
}


def demo(out: str | PathLike[str]) -> Analysis:
    """Measure thru, paths, beams and elements into the new folder `out`, and write its report."""
    folder = Path(out)
    require_empty(folder)
    with simulate(Bench.from_dict(_BENCH)) as bench:
        thru = measure_thru(bench, folder / "thru", report=False)
        measure_paths(bench, folder / "paths", thru=thru, serial="DEMO-1", report=False)
        for name, measure in (("pattern", measure_pattern), ("elements", measure_elements)):
            measure(bench, folder / name, thru=thru, step_deg="auto", serial="DEMO-1", report=False)
    result = analyze(folder, gate="auto")
    write_pictures(result, folder)
    return result
