"""Measure, resume, and say beforehand how long it takes."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Unpack

from butlerlab.analysis.result import Analysis
from butlerlab.api.attending import MeasureOptions, RunOptions, attended
from butlerlab.api.exporting import finish_run
from butlerlab.api.planning import correction_of, make_plan
from butlerlab.api.simulating import INSTRUMENT_TABLES, running
from butlerlab.measure import runner
from butlerlab.measure.choosing import Names, parse_names
from butlerlab.measure.forecast import Forecast, forecast
from butlerlab.measure.rings import Elevations
from butlerlab.model.bench import Bench
from butlerlab.model.kinds import ANTENNA
from butlerlab.model.units import PathName
from butlerlab.storage.config import design_of, load_bench
from butlerlab.storage.run.journal import read_manifest
from butlerlab.storage.run.reader import RunReader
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


def _known_options(options: Mapping[str, Any], kind: Any) -> None:
    for name in options.keys() - kind.__optional_keys__:
        raise TypeError(f"unexpected keyword argument {name!r}")


def _finished(folder: Path, options: RunOptions) -> Run:
    run = RunReader(folder)
    return Run(folder, run.kind, run.journal.status == "finished", finish_run(run, options.get("report", True)))


def _measure(
    kind: str,
    source: PathName | Bench,
    out: PathName,
    thru: PathName | None,
    cal: PathName | None,
    options: MeasureOptions,
    **how: Any,
) -> Run:
    _known_options(options, MeasureOptions)
    thru, how = correction_of(thru, cal), how | {"calibrated": bool(cal)}
    loaded = load_bench(source)
    design = design_of(loaded)
    if thru:
        read_manifest(Path(thru))
    needs_elevation = how.get("elevation") is not None
    with running(loaded, design, needs_elevation=needs_elevation) as bench, attended(bench, options) as attendance:
        origin: dict[str, Any] = {"bench_file": None, "simulated_in_process": loaded.vna is None}
        if not isinstance(source, Bench):
            with contextlib.suppress(ValueError):  # on Windows there is no relative path to another drive
                origin["bench_file"] = Path(os.path.relpath(source, out)).as_posix()
        plan = make_plan(kind, bench, design, **how)
        runner.start(plan, Path(out), attendance, options.get("serial"), Path(thru) if thru else None, origin)
    return _finished(Path(out), options)


def measure_thru(bench: PathName | Bench, out: PathName, **options: Unpack[MeasureOptions]) -> Run:
    """Measure the thru connections that determine every route through the switches and cables.

    Every `measure_` function takes these options:
    `serial`, `operator_name` and `note`, which the run records; `yes`, to accept every prompt; `operator`, a
    function that answers a `Prompt` in place of the keyboard, or the name; `progress`, a function that takes a
    `Progress`, or None for silence; `drivers`, objects to use as "vna", "turntable", "elevation" or "switch";
    `wire_log`, a file for the traffic; and `report=False`, to leave out the report and the picture.
    """
    return _measure("thru", bench, out, None, None, options)


def measure_cal(bench: PathName | Bench, out: PathName, **options: Unpack[MeasureOptions]) -> Run:
    """Measure an open, a short and a load on every lead, the fewest thrus, and a check. Give the run as `cal`.

    The standards are those of the bench's `kit`, or else ideal. The thru may be an unknown adapter.
    """
    return _measure("cal", bench, out, None, None, options)


def measure_paths(
    bench: PathName | Bench,
    out: PathName,
    *,
    thru: PathName | None = None,
    cal: PathName | None = None,
    isolation: bool = False,
    turn_round: bool = False,
    ports: Names = None,
    **options: Unpack[MeasureOptions],
) -> Run:
    """Measure every path from a port to an antenna; with `isolation`, every pair.

    `thru` or `cal` is copied into the run. `turn_round` measures each pair backwards too, on a VNA of one way.
    `ports` chooses some, like "P1,P3" or "P2_Ant3".
    """
    return _measure("paths", bench, out, thru, cal, options, isolation=isolation, turn_round=turn_round, ports=ports)


def _scanning(kind: str, description: str) -> Callable[..., Run]:
    """The scans differ only in what they feed."""

    def measure(
        bench: PathName | Bench,
        out: PathName,
        *,
        thru: PathName | None = None,
        cal: PathName | None = None,
        step_deg: float | str = 5.0,
        start_deg: float | None = None,
        stop_deg: float | None = None,
        continuous: bool = False,
        elevation: Elevations = None,
        pol: str | None = None,
        ports: Names = None,
        **options: Unpack[MeasureOptions],
    ) -> Run:
        """It takes the full circle, or from `start_deg` counter-clockwise to `stop_deg`.

        `step_deg="auto"` takes as few angles as the pattern's harmonics allow. `elevation` is like "-90:90:5" or
        (-90, 90, 5), and needs a second axis. `pol` is "both", "theta" or "phi". `ports` chooses some, like "P1,P3".
        """
        angles = {"step_deg": step_deg, "start_deg": start_deg, "stop_deg": stop_deg, "elevation": elevation}
        return _measure(kind, bench, out, thru, cal, options, continuous=continuous, pol=pol, ports=ports, **angles)

    measure.__name__ = measure.__qualname__ = f"measure_{kind}"
    measure.__doc__ = f"{description} {measure.__doc__}"
    return measure


measure_pattern = _scanning("pattern", "Measure every beam.")
measure_elements = _scanning("elements", "Measure each antenna's pattern inside the array, with the others terminated.")
measure_antenna = _scanning(ANTENNA, "Measure an ordinary antenna, with no matrix.")


def measure_reference(
    bench: PathName | Bench,
    out: PathName,
    *,
    thru: PathName | None = None,
    cal: PathName | None = None,
    **options: Unpack[MeasureOptions],
) -> Run:
    """Measure a reference antenna in the array's place, for gain by substitution."""
    return _measure("reference", bench, out, thru, cal, options)


def resume(
    run: PathName,
    *,
    bench: PathName | Bench | None = None,
    accept_change: bool = False,
    redo: Names = None,
    **options: Unpack[RunOptions],
) -> Run:
    """Finish an interrupted run, with `bench`, else the bench file it was started from, else its stored settings.

    `accept_change` goes on even if an earlier point no longer repeats; the run is marked accordingly. `redo`
    measures paths again, like "P2_Ant3", also in a finished run. The old sweeps are kept.
    """
    _known_options(options, RunOptions)
    folder = Path(run)
    read_manifest(folder)
    with contextlib.closing(RunWriter(folder)) as writer:
        stored = RunReader(folder, writer.journal)
        again = parse_names(redo, stored.design, "--redo")
        is_damaged = any(stored.values(record) is None for record in writer.journal.sweeps.values())
        if again or is_damaged or writer.journal.status != "finished":
            original = folder / (stored.manifest.get("bench_file") or "")
            gone = dict.fromkeys(INSTRUMENT_TABLES) if stored.manifest["simulated_in_process"] else {}
            loaded = load_bench(bench or (original if original.is_file() else stored.bench.model_copy(update=gone)))
            needs_elevation = bool(stored.plan.get("elevation_deg"))
            with (
                running(loaded, stored.design, needs_elevation=needs_elevation) as live,
                attended(live, options) as attendance,
            ):
                runner.resume(writer, live, attendance, accept_change, again)
        elif options.get("note"):
            writer.log("start", operator=options.get("operator_name"), note=options["note"])
            writer.log("end", status="finished")
        return _finished(folder, options)


def dry_run(
    kind: str,
    bench: PathName | Bench,
    *,
    thru: PathName | None = None,
    cal: PathName | None = None,
    isolation: bool = False,
    step_deg: float | str = 5.0,
    start_deg: float | None = None,
    stop_deg: float | None = None,
    continuous: bool = False,
    turn_round: bool = False,
    elevation: Elevations = None,
    pol: str | None = None,
    ports: Names = None,
) -> Forecast:
    """The plan, the travel and the expected duration of a measurement. Nothing is moved, set or written."""
    loaded = load_bench(bench)
    design = design_of(loaded)
    with running(loaded, design, needs_elevation=elevation is not None) as live:
        plan = make_plan(
            kind,
            live,
            design,
            isolation=isolation,
            step_deg=step_deg,
            start_deg=start_deg,
            stop_deg=stop_deg,
            continuous=continuous,
            calibrated=bool(cal),
            turn_round=turn_round,
            elevation=elevation,
            pol=pol,
            ports=ports,
        )
        return forecast(plan, correction_of(thru, cal) is not None)
