"""Measure, resume, and the jobs around them."""

from __future__ import annotations

import contextlib
import io
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import IO, Any, TypedDict, Unpack

from butlerlab.analysis.result import Analysis
from butlerlab.api.console import Console
from butlerlab.api.exporting import finish_run
from butlerlab.api.simulating import INSTRUMENT_TABLES, running
from butlerlab.measure import runner
from butlerlab.measure.checkup import Check, check_bench
from butlerlab.measure.choosing import Names, parse_names
from butlerlab.measure.forecast import Forecast, forecast
from butlerlab.measure.operator import Progress, Prompt
from butlerlab.measure.plan import Plan, angle_grid
from butlerlab.measure.rings import Elevations, elevation_grid, parse_polarisations
from butlerlab.measure.sampling import automatic_step_deg
from butlerlab.model.bench import Bench
from butlerlab.model.design import Design
from butlerlab.model.errors import InputError
from butlerlab.model.kinds import ANTENNA
from butlerlab.model.units import PathName
from butlerlab.sim.bench import move_hands
from butlerlab.storage.config import design_of, load_bench
from butlerlab.storage.run.journal import read_manifest
from butlerlab.storage.run.reader import RunReader
from butlerlab.storage.run.writer import RunWriter
from butlerlab.storage.text import read_text, require_ours, write_error
from butlerlab_drivers import InstrumentError, wirelog
from butlerlab_drivers.redaction import redacted


@dataclass(frozen=True)
class Run:
    """A run folder, usable wherever a path is. It is not `complete` if the operator skipped something."""

    path: Path
    kind: str
    complete: bool
    analysis: Analysis = field(repr=False, compare=False)

    def __fspath__(self) -> str:
        return str(self.path)


class RunOptions(TypedDict, total=False):
    yes: bool
    operator: Callable[[Prompt], str] | str
    operator_name: str | None
    note: str | None
    progress: Callable[[Progress], None] | None
    drivers: Mapping[str, Any]
    wire_log: PathName | None
    report: bool


class MeasureOptions(RunOptions, total=False):
    serial: str | None


@contextlib.contextmanager
def _appending(path: PathName | None) -> Iterator[IO[str] | None]:
    if path:
        require_ours(Path(path), rb'\A\{"instrument": ', "wire log")
    with contextlib.ExitStack() as stack:
        try:
            file = stack.enter_context(Path(path).open("a", encoding="utf-8")) if path else None
        except OSError as error:
            raise write_error(Path(path or ""), error) from None
        yield file


@contextlib.contextmanager
def attended(bench: Bench, options: RunOptions) -> Iterator[runner.Attendance]:
    console, hands = Console(), bench.simulation.hands if bench.simulation else None
    given = options.get("operator")
    answering, name = (None, given) if isinstance(given, str) else (given, None)
    # Simulated hands wire a bench with switches by themselves, so it needs nobody.
    unattended = options.get("yes") or (hands and bench.switch and not answering)

    def operator(prompt: Prompt) -> str:
        turns_table = prompt.zero_table or prompt.table_deg is not None
        if hands and turns_table:
            prompt = replace(prompt, unattended="ok")
        answer = prompt.unattended if unattended else (answering or console.ask)(prompt)
        if hands and answer == prompt.choices[0] and (prompt.wiring or turns_table):
            try:
                move_hands(hands, prompt.wiring, prompt.zero_table, prompt.table_deg, prompt.axis)
            except OSError as error:
                raise InstrumentError(f"the simulator does not answer ({error}). Start `butlerlab simulate`.") from None
        return answer

    with _appending(options.get("wire_log")) as wire_log:
        try:
            yield runner.Attendance(
                operator,
                options.get("progress", console.show) or (lambda _: None),
                options.get("drivers"),
                wire_log,
                options.get("operator_name") or name,
                options.get("note"),
            )
        finally:
            console.end_line()


def make_plan(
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
    ports: Names = None,
    calibrated: bool = False,
    turn_round: bool = False,
) -> Plan:
    plan = Plan(kind, design, bench, calibrated=calibrated)
    plan = replace(plan, only=parse_names(ports, design, "--ports", plan.labels if plan.turns else None))
    if not plan.turns:
        one_way = bool(bench.vna and bench.vna.one_way)
        plan = replace(plan, isolation=isolation, one_way=one_way, turn_round=turn_round)
        if not plan.steps:
            raise InputError("--ports names no path. For a pair of ports or of antennas, add --isolation.")
        return plan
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
    return replace(
        plan,
        continuous=continuous,
        step_deg=step_deg,
        table_deg=table_deg,
        azimuth_deg=azimuth_deg,
        auto_step=auto_step,
        elevation_deg=elevation_grid(bench, elevation),
        polarisations=parse_polarisations(pol),
    )


def _known_options(options: Mapping[str, Any], kind: Any) -> None:
    for name in options.keys() - kind.__optional_keys__:
        raise TypeError(f"unexpected keyword argument {name!r}")


def _finished(folder: Path, options: RunOptions) -> Run:
    run = RunReader(folder)
    return Run(folder, run.kind, run.journal.status == "finished", finish_run(run, options.get("report", True)))


def correction_of(thru: PathName | None, cal: PathName | None) -> PathName | None:
    if thru and cal:
        raise InputError("a calibration holds its own thrus. Give either --cal or --thru.")
    return thru or cal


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


def check(
    bench: PathName | Bench,
    *,
    drivers: Mapping[str, Any] | None = None,
    wire_log: PathName | None = None,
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
    options: RunOptions = {"yes": yes, "operator": operator} if operator else {"yes": yes}
    with running(loaded, design) as live, _appending(wire_log) as file, attended(live, options) as attendance:
        if not deep:
            return check_bench(live, design, drivers, file, None)
        traffic = io.StringIO()
        try:
            return check_bench(live, design, drivers, traffic, attendance.operator)
        finally:
            if file:
                file.writelines(f"{line}\n" for line in redacted(traffic.getvalue().splitlines()))


def replay(wire_log: PathName) -> int:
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
