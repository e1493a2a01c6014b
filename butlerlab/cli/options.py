"""The options that several commands share. Each is declared here once, under its keyword in the API."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Option

Command = Callable[..., None]
Full = Annotated[bool, Option("--full", help="Show every table and note.")]


def _option(kind: Any, text: str, metavar: str | None = None, flag: str | None = None) -> Any:
    return Annotated[kind | None, Option(*filter(None, [flag]), metavar=metavar, help=text, show_default=False)]


def _flag(flag: str, text: str) -> Any:
    return Annotated[bool | None, Option(flag, help=text, show_default=False)]


DESIGN = {
    "design": _option(str, "One that `butlerlab design` lists, or a file.", "NAME|FILE"),
    "centre": _option(str, "Move the design to this centre, like 28GHz.", "F"),
    "spacing": _option(str, "Of the antennas, in wavelengths or as a length.", "0.5|61mm"),
}
READING = {
    "frequency": _option(str, "Like 5.86GHz. [default: the design's]", "F", "--freq"),
    "columns": _option(str, "Say what the columns of a table are.", "3=loss_db,4=skip"),
    "cut": _option(str, "The plane in which to look at a sphere.", "phi=0|theta=90"),
    "pol": _option(str, "The polarisation to look at.", "co|cross|total"),
}
RECORD = {
    "operator": _option(str, "Who measured, for the record.", "NAME"),
    "note": _option(str, "Anything else for the record.", "TEXT"),
}
ANALYSIS = DESIGN | READING
ANALYSIS |= {
    "limits": _option(Path, "Give a verdict against these limits.", "FILE"),
    "map": _option(str, "What is labelled P1 is the design's P4.", "P1=P4,P4=P1"),
    "assign": _option(list[str], "Say which path a file is.", "NAME=P1:Ant1|FILE"),
    "conjugate": _flag("--conjugate", "The paths' phases count a delay as positive."),
    "thru": _option(Path, "Divide by this thru.", "RUN|FILE"),
    "cal": _option(Path, "Calibrate with this run, or folder of standards.", "RUN|FOLDER"),
    "kit": _option(Path, "What those standards are. [default: ideal]", "FILE"),
    "gate": _option(str, "Gate the patterns in time.", "auto|88ns:95ns"),
    "overlay": _option(Path, "A solver's patterns, to lay over.", "FILE|FOLDER"),
    "levels": _option(str, "How beams are overlaid. [default: relative]", "relative|compensated|dbi"),
    "reference": _option(Path, "A reference antenna's sweep.", "RUN|FILE"),
    "reference_gain": _option(str, "Its gain in dBi, or a table of it.", "DBI|FILE"),
    "array": _option(Path, "The array's own S-parameters.", "FILE"),
    "range_m": _option(float, "The distance to the probe."),
    "velocity_factor": _option(float, "Of the cables. [default: the design's, or 0.695]"),
    "connector_deg": _option(float, "Repeatability of one mating, as a standard deviation."),
    "lead_db": _option(float, "Return loss of the leads and switches, if not measured."),
    "load_db": _option(float, "Return loss of the loads on idle ports, if not measured."),
    "leakage_db": _option(float, "Isolation between the ways of a switch."),
    "residual_db": _option(float, "Match that the calibration leaves."),
    "pad_db": _option(float, "Of the pads at the unit."),
    "serial": _option(str, "The unit's serial number."),
} | RECORD
ATTENDANCE = {
    "yes": Annotated[bool | None, Option("--yes", "-y", help="Accept every prompt.", show_default=False)],
    "wire_log": _option(Path, "Record the traffic with the instruments.", "FILE"),
}
CORRECTION = {
    "thru": _option(Path, "A thru run.", "RUN"),
    "cal": _option(Path, "Or a calibration run.", "RUN"),
}
PLAN = CORRECTION | {
    "ports": _option(str, "Only these beams or paths.", "P1,P3|P2_Ant3"),
    "isolation": _flag("--isolation", "paths: also between ports, and between antennas."),
    "turn_round": _flag("--turn-round", "paths: both ways, on a VNA that measures one."),
    "step_deg": _option(str, "Scans: the angle step. [default: 5]", "DEG|auto", "--step"),
    "start_deg": _option(float, "Scans: the first azimuth, if not the full circle.", "DEG", "--start"),
    "stop_deg": _option(float, "Scans: the last azimuth.", "DEG", "--stop"),
    "continuous": _flag("--continuous", "Scans: sweep while the table turns."),
    "elevation": _option(str, "Scans: with a second axis.", "FROM:TO:STEP"),
    "pol": _option(str, "Scans: the probe's polarisations.", "both|theta|phi"),
}
TOLERANCES = {
    "trials": _option(int, "How many units to simulate. [default: 500]"),
    "seed": _option(int, "Chooses them. [default: 1]"),
    "phase_balance_deg": _option(float, "Of each coupler, plus or minus. [default: 3]"),
    "amplitude_balance_db": _option(float, "Of each coupler, plus or minus. [default: 0.3]"),
    "loss_db": _option(float, "Of each bought coupler, at most. [default: 0.25]"),
    "cable_mm": _option(float, "Of each cable and printed line, plus or minus. [default: 0.05]"),
    "permittivity_percent": _option(float, "Of a board's laminate, plus or minus. [default: 1.5]"),
    "etch_um": _option(float, "Of the width of a board's tracks, plus or minus. [default: 12]"),
}


def taking(options: dict[str, Any]) -> Callable[[Command], Command]:
    """Give a command these options, after its own. It gets those that were typed as its `**options`."""

    def decorate(command: Command) -> Command:
        def run(**arguments: Any) -> None:
            command(**{name: value for name, value in arguments.items() if value is not None or name not in options})

        signature = inspect.signature(command)
        own = [parameter for parameter in signature.parameters.values() if parameter.kind != parameter.VAR_KEYWORD]
        shared = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
            for name, annotation in options.items()
        ]
        run.__dict__["__signature__"] = signature.replace(parameters=own + shared)
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in own + shared}
        run.__name__, run.__doc__ = command.__name__, command.__doc__
        return run

    return decorate
