"""Measure, resume, and the jobs around them."""

from __future__ import annotations

import contextlib
import io
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import IO, Any, TypedDict, Unpack

from butlerlab.analysis.result import Analysis
from butlerlab.api.console import Console
from butlerlab.api.exporting import finish_run
from butlerlab.api.simulating import INSTRUMENT_TABLES, running
from butlerlab.measure import runner
from butlerlab.measure.checkup import Check, check_bench
from butlerlab.measure.forecast import Forecast, forecast
from butlerlab.measure.operator import Progress, Prompt
from butlerlab.measure.plan import SCANS, Plan, angle_grid
from butlerlab.measure.rings import Elevations, elevation_grid, parse_polarisations
from butlerlab.measure.sampling import automatic_step_deg
from butlerlab.model.bench import Bench
from butlerlab.model.design import Design
from butlerlab.model.errors import InputError
from butlerlab.sim.bench import move_hands
from butlerlab.storage.config import design_of, load_bench
from butlerlab.storage.run.journal import read_manifest
from butlerlab.storage.run.reader import RunReader
from butlerlab.storage.run.writer import RunWriter
from butlerlab.storage.text import read_text, require_ours, write_error
from butlerlab_drivers import InstrumentError, wirelog
from butlerlab_drivers.redaction import redacted

Place = str | PathLike[str]


@dataclass(frozen=True)
class Run:
    """A run folder, usable wherever a path is. It is not `complete` if the operator skipped something."""

    path: Path
    kind: str
    complete: bool
    analysis: Analysis = field(repr=False, compare=False)

    def __fspath__(self) -> str:
        return str(self.path)


class Attendance(TypedDict, total=False):
    yes: bool
    operator: Callable[[Prompt], str]
    progress: Callable[[Progress], None] | None
    drivers: Mapping[str, Any]
    wire_log: Place | None
    report: bool


class Common(Attendance, total=False):
    serial: str | None


@contextlib.contextmanager
def _appending(path: Place | None) -> Iterator[IO[str] | None]:
    if path:
        require_ours(Path(path), rb'\A\{"instrument": ', "wire log")
    with contextlib.ExitStack() as stack:
        try:
            file = stack.enter_context(Path(path).open("a", encoding="utf-8")) if path else None
        except OSError as error:
            raise write_error(Path(path or ""), error) from None
        yield file


@contextlib.contextmanager
def _crew(bench: Bench, options: Attendance) -> Iterator[runner.Crew]:
    console, hands = Console(), bench.simulation.hands if bench.simulation else None
    # Simulated hands wire a bench with switches by themselves, so it needs nobody.
    unattended = options.get("yes") or (hands and bench.switch and "operator" not in options)

    def operator(prompt: Prompt) -> str:
        turns_table = prompt.zero_table or prompt.table_deg is not None
        if hands and turns_table:
            prompt = replace(prompt, unattended="ok")
        answer = prompt.unattended if unattended else options.get("operator", console.ask)(prompt)
        if hands and answer == prompt.choices[0] and (prompt.wiring or turns_table):
            try:
                move_hands(hands, prompt.wiring, prompt.zero_table, prompt.table_deg, prompt.axis)
            except OSError as error:
                raise InstrumentError(f"the simulator does not answer ({error}). Start `butlerlab simulate`.") from None
        return answer

    with _appending(options.get("wire_log")) as wire_log:
        try:
            yield runner.Crew(
                operator, options.get("progress", console.show) or (lambda _: None), options.get("drivers"), wire_log
            )
        finally:
            console.end_line()


def _plan(
    kind: str,
    bench: Bench,
    design: Design,
    *,
    isolation: bool = False,
    step_deg: float | str = 5.0,
    start_deg: float | None = None,
    stop_deg: float | None = None,
    continuous: bool = False,
    elevation: Elevations = None,
    pol: str | None = None,
    calibrated: bool = False,
    turn_round: bool = False,
) -> Plan:
    if kind not in (*SCANS, "paths", "thru", "cal", "reference"):
        raise InputError(f"there is no measurement {kind!r}. Choose paths, pattern, elements, thru, cal or reference.")
    one_way = bool(bench.vna and bench.vna.one_way)
    if kind not in SCANS:
        return Plan(
            kind, design, bench, isolation=isolation, calibrated=calibrated, one_way=one_way, turn_round=turn_round
        )
    if bench.turntable is None:
        raise InputError(
            'a scan needs a turntable. Add [turntable] to the bench file, with model = "grbl" and port = "COM3".'
        )
    auto_step = step_deg == "auto"
    if auto_step:
        step_deg = automatic_step_deg(design, bench, has_series=start_deg is None and not continuous)
    elif isinstance(step_deg, str):
        raise InputError(f"the step must be a number of degrees or auto, not {step_deg!r}.")
    assert not isinstance(step_deg, str)
    table_deg, azimuth_deg = angle_grid(bench.turntable, step_deg, start_deg, stop_deg)
    return Plan(
        kind,
        design,
        bench,
        continuous=continuous,
        step_deg=step_deg,
        table_deg=table_deg,
        azimuth_deg=azimuth_deg,
        auto_step=auto_step,
        elevation_deg=elevation_grid(bench, elevation),
        polarisations=parse_polarisations(pol),
        calibrated=calibrated,
    )


def _known_options(options: Mapping[str, Any], kind: Any) -> None:
    for name in options.keys() - kind.__optional_keys__:
        raise TypeError(f"unexpected keyword argument {name!r}")


def _finished(folder: Path, options: Attendance) -> Run:
    run = RunReader(folder)
    return Run(folder, run.kind, run.journal.status == "finished", finish_run(run, options.get("report", True)))


def _correction(thru: Place | None, cal: Place | None) -> Place | None:
    if thru and cal:
        raise InputError("a calibration holds its own thrus. Give either --cal or --thru.")
    return thru or cal


def _measure(
    kind: str, source: Place | Bench, out: Place, thru: Place | None, cal: Place | None, options: Common, **how: Any
) -> Run:
    _known_options(options, Common)
    thru, how = _correction(thru, cal), how | {"calibrated": bool(cal)}
    loaded = load_bench(source)
    design = design_of(loaded)
    if thru:
        read_manifest(Path(thru))
    needs_elevation = how.get("elevation") is not None
    with running(loaded, design, needs_elevation=needs_elevation) as bench, _crew(bench, options) as crew:
        origin: dict[str, Any] = {"bench_file": None, "simulated_in_process": loaded.vna is None}
        if not isinstance(source, Bench):
            with contextlib.suppress(ValueError):  # on Windows there is no relative path to another drive
                origin["bench_file"] = Path(os.path.relpath(source, out)).as_posix()
        plan = _plan(kind, bench, design, **how)
        runner.start(plan, Path(out), crew, options.get("serial"), Path(thru) if thru else None, origin)
    return _finished(Path(out), options)


def measure_thru(bench: Place | Bench, out: Place, **options: Unpack[Common]) -> Run:
    """Measure the thru connections that determine every route through the switches and cables.

    Every `measure_` function takes these options:
    `serial`, the unit's serial number; `yes`, to accept every prompt; `operator`, a function that answers a
    `Prompt` in place of the keyboard; `progress`, a function that takes a `Progress`, or None for silence;
    `drivers`, objects to use as "vna", "turntable", "elevation" or "switch"; `wire_log`, a file for the traffic;
    and `report=False`, to leave out the report and the picture.
    """
    return _measure("thru", bench, out, None, None, options)


def measure_cal(bench: Place | Bench, out: Place, **options: Unpack[Common]) -> Run:
    """Measure an open, a short and a load on every lead, the fewest thrus, and a check. Give the run as `cal`.

    The standards are those of the bench's `kit`, or else ideal. The thru may be an unknown adapter.
    """
    return _measure("cal", bench, out, None, None, options)


def measure_paths(
    bench: Place | Bench,
    out: Place,
    *,
    thru: Place | None = None,
    cal: Place | None = None,
    isolation: bool = False,
    turn_round: bool = False,
    **options: Unpack[Common],
) -> Run:
    """Measure every path from a port to an antenna; with `isolation`, every pair.

    `thru` or `cal` is copied into the run. `turn_round` measures each pair backwards too, on a VNA of one way.
    """
    return _measure("paths", bench, out, thru, cal, options, isolation=isolation, turn_round=turn_round)


def measure_pattern(
    bench: Place | Bench,
    out: Place,
    *,
    thru: Place | None = None,
    cal: Place | None = None,
    step_deg: float | str = 5.0,
    start_deg: float | None = None,
    stop_deg: float | None = None,
    continuous: bool = False,
    elevation: Elevations = None,
    pol: str | None = None,
    **options: Unpack[Common],
) -> Run:
    """Measure every beam against azimuth: the full circle, or from `start_deg` counter-clockwise to `stop_deg`.

    `step_deg="auto"` takes as few angles as the pattern's harmonics allow. `elevation` is like "-90:90:5" or
    (-90, 90, 5), and needs a second axis. `pol` is "both", "theta" or "phi".
    """
    return _measure(
        "pattern",
        bench,
        out,
        thru,
        cal,
        options,
        step_deg=step_deg,
        start_deg=start_deg,
        stop_deg=stop_deg,
        continuous=continuous,
        elevation=elevation,
        pol=pol,
    )


def measure_elements(
    bench: Place | Bench,
    out: Place,
    *,
    thru: Place | None = None,
    cal: Place | None = None,
    step_deg: float | str = 5.0,
    start_deg: float | None = None,
    stop_deg: float | None = None,
    continuous: bool = False,
    elevation: Elevations = None,
    pol: str | None = None,
    **options: Unpack[Common],
) -> Run:
    """Measure each antenna's pattern inside the array, with the others terminated."""
    return _measure(
        "elements",
        bench,
        out,
        thru,
        cal,
        options,
        step_deg=step_deg,
        start_deg=start_deg,
        stop_deg=stop_deg,
        continuous=continuous,
        elevation=elevation,
        pol=pol,
    )


def measure_reference(
    bench: Place | Bench, out: Place, *, thru: Place | None = None, cal: Place | None = None, **options: Unpack[Common]
) -> Run:
    """Measure a reference antenna in the array's place, for gain by substitution."""
    return _measure("reference", bench, out, thru, cal, options)


def resume(
    run: Place, *, bench: Place | Bench | None = None, accept_change: bool = False, **options: Unpack[Attendance]
) -> Run:
    """Finish an interrupted run, with `bench`, else the bench file it was started from, else its stored settings.

    `accept_change` goes on even if an earlier point no longer repeats; the run is marked accordingly.
    """
    _known_options(options, Attendance)
    folder = Path(run)
    read_manifest(folder)
    with contextlib.closing(RunWriter(folder)) as writer:
        stored = RunReader(folder, writer.journal)
        if writer.journal.status != "finished" or any(stored.values(r) is None for r in writer.journal.sweeps.values()):
            original = folder / (stored.manifest.get("bench_file") or "")
            gone = dict.fromkeys(INSTRUMENT_TABLES) if stored.manifest["simulated_in_process"] else {}
            loaded = load_bench(bench or (original if original.is_file() else stored.bench.model_copy(update=gone)))
            needs_elevation = bool(stored.plan.get("elevation_deg"))
            with running(loaded, stored.design, needs_elevation=needs_elevation) as live, _crew(live, options) as crew:
                runner.resume(writer, live, crew, accept_change)
        return _finished(folder, options)


def dry_run(
    kind: str,
    bench: Place | Bench,
    *,
    thru: Place | None = None,
    cal: Place | None = None,
    isolation: bool = False,
    step_deg: float | str = 5.0,
    start_deg: float | None = None,
    stop_deg: float | None = None,
    continuous: bool = False,
    turn_round: bool = False,
    elevation: Elevations = None,
    pol: str | None = None,
) -> Forecast:
    """The plan, the travel and the expected duration of a measurement. Nothing is moved, set or written."""
    loaded = load_bench(bench)
    design = design_of(loaded)
    with running(loaded, design, needs_elevation=elevation is not None) as live:
        plan = _plan(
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
        )
        return forecast(plan, _correction(thru, cal) is not None)


def check(
    bench: Place | Bench,
    *,
    drivers: Mapping[str, Any] | None = None,
    wire_log: Place | None = None,
    deep: bool = False,
    yes: bool = False,
    operator: Callable[[Prompt], str] | None = None,
) -> list[Check]:
    """Reach and identify each instrument, moving nothing.

    `deep` also tests what the drivers assume, with a cable and, if the operator agrees, a small move of the table.
    Its `wire_log` holds no addresses or serial numbers.
    """
    loaded = load_bench(bench)
    design = design_of(loaded)
    options: Attendance = {"yes": yes, "operator": operator} if operator else {"yes": yes}
    with running(loaded, design) as live, _appending(wire_log) as file, _crew(live, options) as crew:
        if not deep:
            return check_bench(live, design, drivers, file, None)
        traffic = io.StringIO()
        try:
            return check_bench(live, design, drivers, traffic, crew.operator)
        finally:
            if file:
                file.writelines(f"{line}\n" for line in redacted(traffic.getvalue().splitlines()))


def replay(wire_log: Place) -> int:
    """Play a wire log to the drivers, with no instrument. Returns how many calls gave the same bytes and results."""
    try:
        calls = wirelog.replay(read_text(Path(wire_log)).splitlines())
    except wirelog.ReplayMismatch as error:
        raise InstrumentError(f"{wire_log}, {error}. Was it recorded with another release?") from None
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError):
        calls = 0
    if not calls:
        raise InputError(f"{wire_log} is not a wire log. Record one with --wire-log.")
    return calls
