"""The options of each job but the analysis, declared as `model/options.py` describes."""

import functools
import inspect
import textwrap
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypedDict, TypeVar, cast

from butlerlab.model.options import (
    DesignOptions,
    FrequencyOption,
    NoteOption,
    Option,
    SerialOption,
    declared,
    switch,
    with_defaults,
)
from butlerlab.model.tolerances import Tolerances

if TYPE_CHECKING:
    from butlerlab.measure.operator import Progress, Prompt
    from butlerlab.model.bench import Bench
    from butlerlab.model.units import PathName

F = TypeVar("F", bound=Callable[..., Any])
_VNAS = "pna, pna-old, ena, e506x, fieldfox, rohde, zva, cmt, shockline, librevna, litevna or nanovna"
_TABLES = "grbl, grblhal, fluidnc, vxm, emcenter, d6050, rotctld, hand or none"


def accepting(group: type) -> Callable[[F], F]:
    """The function's `**options` are those of this group, and it gets them all. Its `help()` lists them."""
    options = declared(group)

    def decorate(function: F) -> F:
        signature = inspect.signature(function)
        *own, rest = signature.parameters.values()

        @functools.wraps(function)
        def call(*arguments: Any, **given: Any) -> Any:
            if unknown := given.keys() - options.keys() - {parameter.name for parameter in own}:
                raise TypeError(f"{function.__name__}() got an unexpected keyword argument {min(unknown)!r}")
            return function(*arguments, **given | with_defaults(group, given))

        keywords = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=option.default)
            for name, option in options.items()
        ]
        call.__dict__["__signature__"] = signature.replace(parameters=[*own, *keywords, rest])
        listing = "\n".join(f"{name}: {option.text}" for name, option in options.items())
        call.__doc__ = f"{inspect.getdoc(function)}\n\nOptions:\n{textwrap.indent(listing, '    ')}"
        return cast(F, call)

    return decorate


class CorrectionOptions(TypedDict, total=False):
    thru: Annotated["PathName | None", Option("A thru run.", "RUN", Path)]
    cal: Annotated["PathName | None", Option("Or a calibration run.", "RUN", Path)]


class PortsOption(TypedDict, total=False):
    ports: Annotated[str | Sequence[str] | None, Option("Only these beams or paths.", "P1,P3|P2_Ant3")]


class IsolationOption(TypedDict, total=False):
    isolation: Annotated[bool, switch("Paths: also between ports, and between antennas.")]


class PathPlan(CorrectionOptions, PortsOption, IsolationOption, total=False):
    turn_round: Annotated[bool, switch("Paths: both ways, on a VNA that measures one.")]


class ScanPlan(CorrectionOptions, PortsOption, total=False):
    step_deg: Annotated[float | str, Option("Scans: the angle step.", "DEG|auto", default=5.0, flags=("--step",))]
    start_deg: Annotated[
        float | None, Option("Scans: the first azimuth, if not the full circle.", "DEG", float, flags=("--start",))
    ]
    stop_deg: Annotated[float | None, Option("Scans: the last azimuth.", "DEG", float, flags=("--stop",))]
    continuous: Annotated[bool, switch("Scans: sweep while the table turns.")]
    elevation: Annotated[str | float | Sequence[float] | None, Option("Scans: with a second axis.", "FROM:TO:STEP")]
    pol: Annotated[str | None, Option("Scans: the probe's polarisations.", "both|theta|phi")]


class PlanOptions(PathPlan, ScanPlan):
    pass


class AttendOptions(TypedDict, total=False):
    yes: Annotated[bool, switch("Accept every prompt.", "--yes", "-y")]
    wire_log: Annotated["PathName | None", Option("Record the traffic with the instruments.", "FILE", Path)]
    operator: Annotated[
        "Callable[[Prompt], str] | str | None",
        Option("A function that answers each `Prompt` in place of the keyboard. A text is the name.", typed=None),
    ]
    drivers: Annotated[
        Mapping[str, Any] | None, Option('Objects to use as "vna", "turntable", "elevation" or "switch".', typed=None)
    ]


class RunOptions(AttendOptions, NoteOption, total=False):
    operator_name: Annotated[str | None, Option("Who measured, for the record.", "NAME", flags=("--operator",))]
    progress: Annotated[
        "Callable[[Progress], None] | bool | None",
        Option("A function that takes each `Progress`, or None for silence.", typed=None, default=True),
    ]
    report: Annotated[bool, Option("Whether to write the report and the picture.", typed=None, default=True)]


class MeasureOptions(SerialOption, RunOptions):
    pass


class ReferenceOptions(CorrectionOptions, MeasureOptions):
    pass


class PathOptions(PathPlan, MeasureOptions):
    pass


class ScanOptions(ScanPlan, MeasureOptions):
    pass


class BatchOptions(CorrectionOptions, IsolationOption, RunOptions):
    pass


class ResumeOptions(RunOptions, total=False):
    bench: Annotated[
        "PathName | Bench | None", Option("The bench file, if not the one it was started from.", "FILE", Path)
    ]
    redo: Annotated[str | Sequence[str] | None, Option("Measure these paths again.", "P2_Ant3")]
    accept_change: Annotated[bool, switch("Go on even if an earlier point has changed.")]


class TrimOptions(CorrectionOptions, FrequencyOption, RunOptions, total=False):
    ports: Annotated[str | Sequence[str] | None, Option("After the first round, repeat only these paths.", "Ant2")]


class CheckOptions(AttendOptions, total=False):
    deep: Annotated[bool, switch("Also test the drivers' assumptions, with a cable, a load and a small move.")]


class InitOptions(DesignOptions, total=False):
    vna: Annotated[str | None, Option("A real VNA's VISA address or serial port.", "RESOURCE")]
    simulate: Annotated[str | None, Option(f"Or the one to simulate: {_VNAS}.", "VNA")]
    turntable: Annotated[str | None, Option(f"{_TABLES}.", "MODEL")]
    port: Annotated[str | None, Option("The turntable's serial port. [default: one that is found]")]
    switch: Annotated[str | None, Option("minicircuits, scpi or none.", "MODEL")]
    switch_resource: Annotated[str, Option("Its VISA address.", typed=None, default="TCPIP0::192.0.2.2::23::SOCKET")]


class SimulationOptions(TypedDict, total=False):
    """The keys of `[simulation]` that have a flag. `simulate` takes every key."""

    vna: Annotated[str, Option(f"{_VNAS}.")]
    vna_ports: Annotated[int, Option("2 or 4.", typed=int)]
    turntable: Annotated[str, Option(f"{_TABLES}.")]
    elevation: Annotated[str, Option("A second axis: shared, hand, or a controller of its own.")]
    switch: Annotated[str, Option("minicircuits, scpi, or none to move the cables by hand.")]
    unit: Annotated[str, Option("typical, ideal, or circuit to build it part by part.")]
    matrix: Annotated["PathName", Option("Simulate this measured matrix.", "FILE", Path)]
    time_scale: Annotated[float, Option("0 is instant (the default), 1 real time, 5 five times faster.", typed=float)]
    seed: Annotated[int, Option("Chooses the unit and the noise.", typed=int)]
    noise: Annotated[bool, Option("On by default.", typed=bool, flags=("--noise/--no-noise",))]
    pty: Annotated[bool, Option("Put the turntable on a pseudo-terminal (not on Windows).", typed=bool)]


def _tolerance(text: str, default: float) -> Option:
    return Option(text, typed=float, default=default)


class ToleranceOptions(TypedDict, total=False):
    phase_balance_deg: Annotated[float, _tolerance("Of each coupler, plus or minus.", Tolerances.phase_balance_deg)]
    amplitude_balance_db: Annotated[
        float, _tolerance("Of each coupler, plus or minus.", Tolerances.amplitude_balance_db)
    ]
    loss_db: Annotated[float, _tolerance("Of each bought coupler, at most.", Tolerances.loss_db)]
    cable_mm: Annotated[float, _tolerance("Of each cable and printed line, plus or minus.", Tolerances.cable_mm)]
    permittivity_percent: Annotated[
        float, _tolerance("Of a board's laminate, plus or minus.", Tolerances.permittivity_percent)
    ]
    etch_um: Annotated[float, _tolerance("Of the width of a board's tracks, plus or minus.", Tolerances.etch_um)]


class YieldOptions(DesignOptions, ToleranceOptions, total=False):
    trials: Annotated[int, Option("How many units to simulate.", typed=int, default=500)]
    seed: Annotated[int, Option("Chooses them.", typed=int, default=1)]
