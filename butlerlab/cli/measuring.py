"""The commands that deal with a bench."""

import contextlib
import itertools
import signal
import sys
import time
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import butlerlab
from butlerlab.cli.errors import printable

_VNAS = "pna, pna-old, ena, e506x, fieldfox, rohde, zva, cmt, shockline, librevna, litevna or nanovna"
_TABLES = "grbl, grblhal, fluidnc, vxm, emcenter, d6050, rotctld, hand or none."
BenchFile = Annotated[Path, Option("--bench", metavar="FILE", help="The bench file.")]
RunFolder = Annotated[Path, Argument(metavar="RUN", help="The run folder.")]
Yes = Annotated[bool, Option("--yes", "-y", help="Accept every prompt.")]
WireLog = Annotated[Path | None, Option(metavar="FILE", help="Record the traffic with the instruments.")]
DesignName = Annotated[str | None, Option(metavar="NAME|FILE", help="One that `butlerlab design` lists, or a file.")]
Centre = Annotated[str | None, Option(metavar="F", help="Move the design to this centre, like 28GHz.")]
Spacing = Annotated[str | None, Option(metavar="0.5|61mm", help="Of the antennas, in wavelengths or as a length.")]


class Kind(StrEnum):
    paths = "paths"
    pattern = "pattern"
    elements = "elements"
    thru = "thru"
    cal = "cal"
    reference = "reference"


def _unused_name(stem: str, suffix: str = "") -> Path:
    numbered = (f"{stem}-{count}" for count in itertools.count(2))
    return next(path for name in itertools.chain([stem], numbered) if not (path := Path(name + suffix)).exists())


def _number_or_word(text: str | None) -> float | str | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        return str(text).lower()


def _conclude(run: "butlerlab.Run") -> None:
    from butlerlab.cli import show

    show.analysis(run.analysis)
    show.say(f"Saved in {run.path}. The report is {run.path / 'report.html'}.")
    raise typer.Exit(int(run.analysis.verdict == "fail"))


def demo(
    out: Annotated[Path | None, Option(metavar="DIR", help="A new folder. [default: butlerlab-demo]")] = None,
) -> None:
    """Do the whole job on simulated instruments.

    \b
    Example: butlerlab demo --out demo
    Next: open report.html in that folder, then run butlerlab init
    """
    from butlerlab.cli import show

    folder = out or _unused_name("butlerlab-demo")
    show.analysis(butlerlab.demo(folder))
    show.say(f"Open {folder / 'report.html'}. To set up your own bench, run: butlerlab init")


def init(
    file: Annotated[Path, Argument(help="The file to write.")] = Path("bench.toml"),
    vna: Annotated[str | None, Option(metavar="RESOURCE", help="A real VNA's VISA address or serial port.")] = None,
    simulate: Annotated[str | None, Option(metavar="VNA", help=f"Or the one to simulate: {_VNAS}.")] = None,
    turntable: Annotated[str | None, Option(metavar="MODEL", help=_TABLES)] = None,
    port: Annotated[str | None, Option(help="The turntable's serial port. [default: one that is found]")] = None,
    switch: Annotated[str | None, Option(metavar="MODEL", help="minicircuits, scpi or none.")] = None,
    design: DesignName = None,
    centre: Centre = None,
    spacing: Spacing = None,
) -> None:
    """Write a commented bench file, simulated by default.

    \b
    Example: butlerlab init --vna TCPIP0::192.0.2.1::hislip0::INSTR --turntable grbl --port COM3
    Next: edit the file, then run butlerlab check
    """
    from butlerlab.api.bench_file import serial_ports

    butlerlab.init_bench(
        file,
        vna=vna,
        simulate=simulate,
        turntable=turntable,
        port=port,
        switch=switch,
        design=design or "planar-2x2",
        centre=centre,
        spacing=spacing,
    )
    if ports := serial_ports():
        print(printable("\n  ".join(["Serial ports on this PC:", *(f"{name}: {own}" for name, own in ports.items())])))
    print(f"Wrote {file}{'' if vna else ', with simulated instruments'}. Next: butlerlab check --bench {file}")


def simulate(
    write_bench: Annotated[Path, Option(metavar="FILE", help="The bench file to write, once the instruments listen.")],
    bench: Annotated[
        Path | None, Option(metavar="FILE", help="Take [simulation], sweep and limits from this file.")
    ] = None,
    vna: Annotated[str | None, Option(help=f"{_VNAS}.")] = None,
    vna_ports: Annotated[int | None, Option(help="2 or 4.")] = None,
    turntable: Annotated[str | None, Option(help=_TABLES)] = None,
    elevation: Annotated[str | None, Option(help="A second axis: shared, hand, or a controller of its own.")] = None,
    switch: Annotated[str | None, Option(help="minicircuits, scpi, or none to move the cables by hand.")] = None,
    design: DesignName = None,
    centre: Centre = None,
    spacing: Spacing = None,
    unit: Annotated[str | None, Option(help="typical, ideal, or circuit to build it part by part.")] = None,
    real: Annotated[bool, Option("--real", help="With mismatch, leakage and a room; else all is ideal.")] = False,
    matrix: Annotated[Path | None, Option(metavar="FILE", help="Simulate this measured matrix.")] = None,
    time_scale: Annotated[
        float | None, Option(help="0 is instant (the default), 1 real time, 5 five times faster.")
    ] = None,
    seed: Annotated[int | None, Option(help="Chooses the unit and the noise.")] = None,
    noise: Annotated[bool | None, Option("--noise/--no-noise", show_default=False, help="On by default.")] = None,
    pty: Annotated[bool, Option("--pty", help="Put the turntable on a pseudo-terminal (not on Windows).")] = False,
) -> None:
    """Serve simulated instruments on loopback until stopped.

    \b
    Example: butlerlab simulate --write-bench sim.toml
    Next, in another terminal: butlerlab check --bench sim.toml
    """
    given: dict[str, Any] = {
        "vna": vna,
        "vna_ports": vna_ports,
        "turntable": turntable,
        "elevation": elevation,
        "switch": switch,
        "matrix": matrix,
        "unit": unit,
    }
    given |= {"time_scale": time_scale, "seed": seed, "noise": noise, "pty": pty or None}
    settings = {key: value for key, value in given.items() if value is not None}
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if real:
        settings |= {"realism": "real", "chamber": "real"}
    with (
        butlerlab.simulate(bench, design=design, write_bench=write_bench, centre=centre, spacing=spacing, **settings),
        contextlib.suppress(KeyboardInterrupt),
    ):
        print(
            f"The SIMULATED bench is up; Ctrl-C stops it. Next: butlerlab check --bench {write_bench}", file=sys.stderr
        )
        while True:
            time.sleep(0.5)


def check(
    bench: BenchFile = Path("bench.toml"),
    deep: Annotated[
        bool, Option("--deep", help="Also test the drivers' assumptions, with a cable, a load and a small move.")
    ] = False,
    yes: Yes = False,
    wire_log: WireLog = None,
) -> None:
    """Reach and identify each instrument; move nothing.

    \b
    Example: butlerlab check --bench bench.toml
    Next: butlerlab measure paths --out runs/paths (with switches, measure thru first)
    """
    from butlerlab.cli import show

    if deep and wire_log is None:
        wire_log = _unused_name("deep-check", ".jsonl")
    checks = butlerlab.check(bench, wire_log=wire_log, deep=deep, yes=yes)
    show.checks(checks)
    if deep:
        show.say(f"The wire log is {wire_log}. It holds no addresses or serial numbers, and we would like to see it.")
    raise typer.Exit(0 if all(result.ok for result in checks) else 3)


def measure(
    kind: Annotated[Kind, Argument(help="What to measure.")],
    bench: BenchFile = Path("bench.toml"),
    out: Annotated[Path | None, Option(metavar="RUN", help="A new folder for the run.")] = None,
    thru: Annotated[Path | None, Option(metavar="RUN", help="A thru run, which is copied into this one.")] = None,
    cal: Annotated[Path | None, Option(metavar="RUN", help="Or a calibration run, which is copied too.")] = None,
    turn_round: Annotated[bool, Option("--turn-round", help="paths: both ways, on a VNA that measures one.")] = False,
    serial: Annotated[str | None, Option(help="The unit's serial number.")] = None,
    isolation: Annotated[bool, Option("--isolation", help="paths: also between ports, and between antennas.")] = False,
    step: Annotated[str | None, Option(metavar="DEG|auto", help="Scans: the angle step. [default: 5]")] = None,
    start: Annotated[
        float | None, Option(metavar="DEG", help="Scans: the first azimuth, if not the full circle.")
    ] = None,
    stop: Annotated[float | None, Option(metavar="DEG", help="Scans: the last azimuth.")] = None,
    continuous: Annotated[bool, Option("--continuous", help="Scans: sweep while the table turns.")] = False,
    elevation: Annotated[str | None, Option(metavar="FROM:TO:STEP", help="Scans: with a second axis.")] = None,
    pol: Annotated[str | None, Option(metavar="both|theta|phi", help="Scans: the probe's polarisations.")] = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Print the plan and its duration, and do nothing.")] = False,
    yes: Yes = False,
    wire_log: WireLog = None,
) -> None:
    """Measure paths, beams, elements, a thru, a calibration or a reference.

    \b
    Examples: butlerlab measure thru --out runs/thru
              butlerlab measure paths --thru runs/thru --out runs/paths
              butlerlab measure pattern --thru runs/thru --step 1 --continuous --out runs/pattern
    Next: butlerlab analyze runs --report report.html
    """
    from butlerlab.cli import show

    given = {"thru": thru, "cal": cal, "step_deg": _number_or_word(step), "start_deg": start, "stop_deg": stop}
    given |= {"elevation": elevation, "pol": pol}
    flags = {"isolation": isolation, "turn_round": turn_round, "continuous": continuous}
    how: dict[str, Any] = {key: value for key, value in given.items() if value is not None}
    how |= {key: True for key, is_set in flags.items() if is_set}
    scan = {"thru", "cal", "step_deg", "start_deg", "stop_deg", "continuous", "elevation", "pol"}
    takes = {
        "thru": set(),
        "cal": set(),
        "paths": {"thru", "cal", "isolation", "turn_round"},
        "reference": {"thru", "cal"},
    }
    for key in how.keys() - takes.get(kind, scan):
        flag = key.removesuffix("_deg").replace("_", "-")
        raise butlerlab.InputError(f"--{flag} does not apply to `measure {kind}`. Leave it out.")
    if dry_run:
        show.forecast(butlerlab.dry_run(kind.value, bench, **how))
    elif out is None:
        raise butlerlab.InputError(f"name a new folder for the run, like --out runs/{kind}.")
    else:
        _conclude(getattr(butlerlab, f"measure_{kind}")(bench, out, serial=serial, yes=yes, wire_log=wire_log, **how))


def resume(
    run: RunFolder,
    bench: Annotated[
        Path | None, Option(metavar="FILE", help="The bench file, if not the one it was started from.")
    ] = None,
    accept_change: Annotated[
        bool, Option("--accept-change", help="Go on even if an earlier point has changed.")
    ] = False,
    yes: Yes = False,
    wire_log: WireLog = None,
) -> None:
    """Finish an interrupted run.

    \b
    Example: butlerlab resume runs/pattern
    """
    _conclude(butlerlab.resume(run, bench=bench, accept_change=accept_change, yes=yes, wire_log=wire_log))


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
