"""The commands that deal with a bench."""

import contextlib
import inspect
import itertools
import signal
import sys
import time
from collections.abc import Iterator
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import butlerlab
from butlerlab.api.options import (
    BatchOptions,
    CheckOptions,
    InitOptions,
    MeasureOptions,
    PlanOptions,
    ResumeOptions,
    SimulationOptions,
    TrimOptions,
)
from butlerlab.cli.errors import printable
from butlerlab.cli.options import Full, flags_of, taking
from butlerlab.model.options import DesignOptions, declared

BenchFile = Annotated[Path, Option("--bench", metavar="FILE", help="The bench file.")]
RunFolder = Annotated[Path, Argument(metavar="RUN", help="The run folder.")]
_BETWEEN_ROUNDS_S = 0.5


class Kind(StrEnum):
    paths = "paths"
    pattern = "pattern"
    elements = "elements"
    antenna = "antenna"
    thru = "thru"
    cal = "cal"
    reference = "reference"


def _unused_name(stem: str, suffix: str = "") -> Path:
    from butlerlab.storage.text import unused

    return unused(Path(), stem, suffix, "-")


def _conclude(run: "butlerlab.Run", full: bool) -> None:
    from butlerlab.api.planning import next_step
    from butlerlab.cli import layout, show

    show.analysis(run.analysis, full=full)
    layout.say(f"\nSaved in {run.path}, with report.html.")
    layout.say(f"Next: {next_step(run.path, can_trim=not run.analysis.trim.empty)}", indent="  ")
    raise typer.Exit(int(run.analysis.verdict == "fail"))


def demo(
    out: Annotated[Path | None, Option(metavar="DIR", help="A new folder. [default: butlerlab-demo]")] = None,
    full: Full = False,
) -> None:
    """Do the whole job on simulated instruments.

    \b
    Example: butlerlab demo --out demo
    Next: open report.html in that folder, then run butlerlab init
    """
    from butlerlab.cli import layout, show

    folder = out or _unused_name("butlerlab-demo")
    show.analysis(butlerlab.demo(folder), full=full)
    layout.say(f"\nOpen {folder / 'report.html'}. To set up your own bench, run: butlerlab init")


@taking(InitOptions)
def init(file: Annotated[Path, Argument(help="The file to write.")] = Path("bench.toml"), **options: Any) -> None:
    """Write a commented bench file, simulated by default.

    \b
    Example: butlerlab init --vna TCPIP0::192.0.2.1::INSTR --turntable grbl
    Next: edit the file, then run butlerlab check
    """
    from butlerlab.api.bench_file import serial_ports

    butlerlab.init_bench(file, **options)
    if ports := serial_ports():
        print(printable("\n  ".join(["Serial ports on this PC:", *(f"{name}: {own}" for name, own in ports.items())])))
    which = "" if options.get("vna") else ", with simulated instruments"
    print(f"Wrote {file}{which}.\nNext: butlerlab check --bench {file}")


@taking(SimulationOptions, DesignOptions)
def simulate(
    write_bench: Annotated[Path, Option(metavar="FILE", help="The bench file to write, once the instruments listen.")],
    bench: Annotated[
        Path | None, Option(metavar="FILE", help="Take [simulation], sweep and limits from this file.")
    ] = None,
    real: Annotated[bool, Option("--real", help="With mismatch, leakage and a room; else all is ideal.")] = False,
    **options: Any,
) -> None:
    """Serve simulated instruments on loopback until stopped.

    \b
    Example: butlerlab simulate --write-bench sim.toml
    Next, in another terminal: butlerlab check --bench sim.toml
    """
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if real:
        options |= {"realism": "real", "chamber": "real"}
    with (
        butlerlab.simulate(bench, write_bench=write_bench, **options),
        contextlib.suppress(KeyboardInterrupt),
    ):
        print(
            f"The SIMULATED bench is up; Ctrl-C stops it. Next: butlerlab check --bench {write_bench}", file=sys.stderr
        )
        while True:
            time.sleep(0.5)


@taking(CheckOptions)
def check(bench: BenchFile = Path("bench.toml"), **options: Any) -> None:
    """Reach and identify each instrument; move nothing.

    \b
    Example: butlerlab check --bench bench.toml
    Next: butlerlab measure paths --out runs/paths (with switches, measure thru first)
    """
    from butlerlab.cli import layout, show

    if deep := options.get("deep"):
        options.setdefault("wire_log", _unused_name("deep-check", ".jsonl"))
    checks = butlerlab.check(bench, **options)
    show.checks(checks)
    if deep:
        layout.say(
            f"The wire log is {options['wire_log']}. "
            "It holds no addresses or serial numbers, and we would like to see it."
        )
    raise typer.Exit(0 if all(result.ok for result in checks) else 3)


@taking(PlanOptions, MeasureOptions)
def measure(
    kind: Annotated[Kind, Argument(help="What to measure.")],
    bench: BenchFile = Path("bench.toml"),
    out: Annotated[Path | None, Option(metavar="RUN", help="A new folder for the run.")] = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Print the plan and its duration, and do nothing.")] = False,
    full: Full = False,
    **options: Any,
) -> None:
    """Measure paths, beams, elements, one antenna, a thru or a calibration.

    \b
    Examples: butlerlab measure thru --out runs/thru
              butlerlab measure paths --thru runs/thru --out runs/paths
              butlerlab measure pattern --step auto --out runs/pattern
    Next: butlerlab analyze runs --report report.html
    """
    from butlerlab.cli import show

    job, planning = getattr(butlerlab, f"measure_{kind}"), declared(PlanOptions)
    if unfit := options.keys() - inspect.signature(job).parameters.keys():
        flag = flags_of(min(unfit), planning[min(unfit)])[0]
        raise butlerlab.InputError(f"{flag} does not apply to `measure {kind}`. Leave it out.")
    if dry_run:
        show.forecast(butlerlab.dry_run(kind.value, bench, **{key: options[key] for key in options.keys() & planning}))
    elif out is None:
        raise butlerlab.InputError(f"name a new folder for the run, like --out runs/{kind}.")
    else:
        _conclude(job(bench, out, **options), full)


@taking(ResumeOptions)
def resume(run: RunFolder, full: Full = False, **options: Any) -> None:
    """Finish an interrupted run, or measure a path again.

    \b
    Examples: butlerlab resume runs/pattern
              butlerlab resume runs/paths --redo P2_Ant3
    """
    _conclude(butlerlab.resume(run, **options), full)


def _typed_serials() -> Iterator[str]:
    from butlerlab.api.console import read_line

    while (serial := read_line("\nSerial number (Enter alone ends the batch): ")) and serial.lower() != "q":
        yield serial


@taking(BatchOptions)
def batch(
    out: Annotated[Path, Option(metavar="DIR", help="The lot's folder, new or to add to.")],
    bench: BenchFile = Path("bench.toml"),
    **options: Any,
) -> None:
    """Measure the paths of one unit after another, and write the lot's report.

    \b
    Example: butlerlab batch --cal runs/cal --out lot --operator NAME
    Type or scan each serial number. The verdicts need [limits] in the bench file.
    """
    from butlerlab.cli import layout, show

    lot = butlerlab.measure_batch(
        bench, out, _typed_serials(), on_unit=lambda run: show.one_line(run.analysis), **options
    )
    layout.say("")
    show.comparison(lot)
    layout.say(f"\nThe lot's report is {out / 'report.html'}.")
    raise typer.Exit(int((lot.units["verdict"] == "fail").any()))


@taking(TrimOptions, without=("operator_name", "note"))
def trim(
    bench: BenchFile = Path("bench.toml"),
    rounds: Annotated[int | None, Option(min=1, help="End after so many. [default: at Ctrl-C or q]")] = None,
    **options: Any,
) -> None:
    """Repeat the paths while you adjust a cable, and show the way to go.

    \b
    Example: butlerlab trim --thru runs/thru
    Next: butlerlab measure paths, since nothing is stored here
    """
    from butlerlab.cli import layout, show

    with (
        contextlib.suppress(KeyboardInterrupt),
        contextlib.closing(butlerlab.live_trim(bench, **options)) as states,
    ):
        for state in itertools.islice(states, rounds):
            show.trim_round(state)
            time.sleep(_BETWEEN_ROUNDS_S if rounds is None else 0)
    layout.say("\nNothing was stored. Next: butlerlab measure paths")


def watch(run: RunFolder) -> None:
    """Follow a run in progress, from another terminal.

    \b
    Example: butlerlab watch runs/pattern
    """
    from butlerlab.cli import live

    live.follow(run, butlerlab.watch(run))


def replay(wire_log: Annotated[Path, Argument(metavar="FILE", help="A log made with --wire-log.")]) -> None:
    """Play a wire log to the drivers, as a test.

    \b
    Example: butlerlab replay wire.jsonl
    """
    print(f"{butlerlab.replay(wire_log)} driver calls gave the same bytes and the same results.")
