"""Measure, resume, and say beforehand how long it takes."""

from __future__ import annotations

import contextlib
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Unpack

from butlerlab.analysis.result import Analysis
from butlerlab.api.attending import attended
from butlerlab.api.exporting import finish_run
from butlerlab.api.options import (
    MeasureOptions,
    PathOptions,
    PlanOptions,
    ReferenceOptions,
    ResumeOptions,
    RunOptions,
    ScanOptions,
    accepting,
)
from butlerlab.api.planning import correction_of, make_plan
from butlerlab.api.simulating import INSTRUMENT_TABLES, running
from butlerlab.measure import runner
from butlerlab.measure.choosing import parse_names
from butlerlab.measure.forecast import Forecast, forecast
from butlerlab.model.bench import Bench
from butlerlab.model.kinds import ANTENNA
from butlerlab.model.options import with_defaults
from butlerlab.model.units import PathName
from butlerlab.storage.config import design_of, load_bench
from butlerlab.storage.run.manifest import read_manifest
from butlerlab.storage.run.reader import RunReader
from butlerlab.storage.run.records import Ended, Started
from butlerlab.storage.run.writer import RunWriter


@dataclass(frozen=True)
class Run:
    """A run folder, usable wherever a path is. It is not `complete` if the operator skipped something."""

    path: Path
    kind: str
    complete: bool
    analysis: Analysis = field(repr=False, compare=False)

    def __fspath__(self) -> str:
        return str(self.path)


def _finished(folder: Path, options: RunOptions) -> Run:
    run = RunReader(folder)
    return Run(folder, run.kind, run.journal.status == "finished", finish_run(run, options["report"]))


def _measure(kind: str, source: PathName | Bench, out: PathName, options: MeasureOptions) -> Run:
    planned: PlanOptions = with_defaults(PlanOptions, options)
    thru = correction_of(planned)
    loaded = load_bench(source)
    design = design_of(loaded)
    if thru:
        read_manifest(Path(thru))
    needs_elevation = planned["elevation"] is not None
    with running(loaded, design, needs_elevation=needs_elevation) as bench, attended(bench, options) as caller:
        origin: dict[str, Any] = {"bench_file": None, "simulated_in_process": loaded.vna is None}
        if not isinstance(source, Bench):
            with contextlib.suppress(ValueError):  # on Windows there is no relative path to another drive
                origin["bench_file"] = Path(os.path.relpath(source, out)).as_posix()
        plan = make_plan(kind, bench, design, planned)
        runner.start(plan, Path(out), caller, options["serial"], Path(thru) if thru else None, origin)
    return _finished(Path(out), options)


@accepting(MeasureOptions)
def measure_thru(bench: PathName | Bench, out: PathName, **options: Unpack[MeasureOptions]) -> Run:
    """Measure the thru connections that determine every route through the switches and cables."""
    return _measure("thru", bench, out, options)


@accepting(MeasureOptions)
def measure_cal(bench: PathName | Bench, out: PathName, **options: Unpack[MeasureOptions]) -> Run:
    """Measure an open, a short and a load on every lead, the fewest thrus, and a check. Give the run as `cal`.

    The standards are those of the bench's `kit`, or else ideal. The thru may be an unknown adapter.
    """
    return _measure("cal", bench, out, options)


@accepting(PathOptions)
def measure_paths(bench: PathName | Bench, out: PathName, **options: Unpack[PathOptions]) -> Run:
    """Measure every path from a port to an antenna. `thru` or `cal` is copied into the run."""
    return _measure("paths", bench, out, options)


@accepting(ScanOptions)
def measure_pattern(bench: PathName | Bench, out: PathName, **options: Unpack[ScanOptions]) -> Run:
    """Measure every beam over the full circle, or from `start_deg` counter-clockwise to `stop_deg`.

    `step_deg="auto"` takes as few angles as the pattern's harmonics allow. `elevation` is like "-90:90:5" or
    (-90, 90, 5), and needs a second axis. `pol` is "both", "theta" or "phi". `ports` chooses some, like "P1,P3".
    """
    return _measure("pattern", bench, out, options)


@accepting(ScanOptions)
def measure_elements(bench: PathName | Bench, out: PathName, **options: Unpack[ScanOptions]) -> Run:
    """Measure each antenna's pattern inside the array, with the others terminated, as `measure_pattern` does beams."""
    return _measure("elements", bench, out, options)


@accepting(ScanOptions)
def measure_antenna(bench: PathName | Bench, out: PathName, **options: Unpack[ScanOptions]) -> Run:
    """Measure an ordinary antenna, with no matrix, as `measure_pattern` does beams."""
    return _measure(ANTENNA, bench, out, options)


@accepting(ReferenceOptions)
def measure_reference(bench: PathName | Bench, out: PathName, **options: Unpack[ReferenceOptions]) -> Run:
    """Measure a reference antenna in the array's place, for gain by substitution."""
    return _measure("reference", bench, out, options)


@accepting(ResumeOptions)
def resume(run: PathName, **options: Unpack[ResumeOptions]) -> Run:
    """Finish an interrupted run, with `bench`, else the bench file it was started from, else its stored settings.

    With `accept_change` the run is marked accordingly. `redo` also works in a finished run, and keeps the old sweeps.
    """
    folder = Path(run)
    read_manifest(folder)
    with contextlib.closing(RunWriter(folder)) as writer:
        stored = RunReader(folder, writer.journal)
        again = parse_names(options["redo"], stored.design, "--redo")
        is_damaged = any(stored.values(record) is None for record in writer.journal.sweeps.values())
        if again or is_damaged or writer.journal.status != "finished":
            original = folder / (stored.manifest.bench_file or "")
            gone = dict.fromkeys(INSTRUMENT_TABLES) if stored.manifest.simulated_in_process else {}
            loaded = load_bench(
                options["bench"] or (original if original.is_file() else stored.bench.model_copy(update=gone))
            )
            needs_elevation = bool(stored.plan.elevation_deg)
            with (
                running(loaded, stored.design, needs_elevation=needs_elevation) as live,
                attended(live, options) as caller,
            ):
                runner.resume(writer, live, caller, options["accept_change"], again)
        elif options["note"]:
            writer.log(Started(operator=options["operator_name"], note=options["note"]))
            writer.log(Ended(status="finished"))
        return _finished(folder, options)


@accepting(PlanOptions)
def dry_run(kind: str, bench: PathName | Bench, **options: Unpack[PlanOptions]) -> Forecast:
    """The plan, the travel and the expected duration of a measurement. Nothing is moved, set or written."""
    loaded = load_bench(bench)
    design = design_of(loaded)
    with running(loaded, design, needs_elevation=options["elevation"] is not None) as live:
        return forecast(make_plan(kind, live, design, options), correction_of(options) is not None)
