"""How an option is declared, and those of an analysis. `api/options.py` has those of the other jobs.

An option is one line of a `TypedDict`: its keyword, its type and an `Option`. The command line's flag, the function's
signature and its `help()` are made from that line. Types stand in quotes, so that `--help` need not import them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypedDict

from butlerlab.model.errors import InputError

if TYPE_CHECKING:
    import skrf

    from butlerlab.model.design import Design
    from butlerlab.model.limits import Limits
    from butlerlab.model.units import PathName


@dataclass(frozen=True)
class Option:
    text: str
    metavar: str | None = None
    typed: Any = str
    """What the command line reads it as. None if only a script can give it."""
    default: Any = None
    flags: tuple[str, ...] = ()
    """If not the keyword with hyphens."""


def switch(text: str, *flags: str) -> Option:
    return Option(text, typed=bool, default=False, flags=flags)


def declared(group: type) -> dict[str, Option]:
    return {name: annotation.__metadata__[0] for name, annotation in group.__annotations__.items()}


def with_defaults(group: type, given: Mapping[str, Any]) -> Any:
    """Every option of the group, and no other."""
    return {name: given.get(name, option.default) for name, option in declared(group).items()}


def parse_pairs(value: str | Mapping[str, str] | None, flag: str, example: str) -> dict[str, str]:
    """From text like "a=b,c=d"."""
    if not isinstance(value, str):
        return dict(value or {})
    pairs = [[side.strip() for side in pair.rsplit("=", 1)] for pair in value.split(",") if pair.strip()]
    if any(len(pair) != 2 for pair in pairs) or len({pair[0] for pair in pairs}) < len(pairs):
        raise InputError(f"{flag} {value!r} cannot be read. Write it like {example}, each name once.")
    return {pair[0]: pair[1] for pair in pairs}


class MoveOptions(TypedDict, total=False):
    centre: Annotated[float | str | None, Option("Move the design to this centre, like 28GHz.", "F")]
    spacing: Annotated[float | str | None, Option("Of the antennas, in wavelengths or as a length.", "0.5|61mm")]


class DesignName(TypedDict, total=False):
    design: Annotated["PathName | Design | None", Option("One that `butlerlab design` lists, or a file.", "NAME|FILE")]


class DesignOptions(DesignName, MoveOptions):
    pass


class FrequencyOption(TypedDict, total=False):
    frequency: Annotated[float | str | None, Option("Like 5.86GHz. [default: the design's]", "F", flags=("--freq",))]


class SerialOption(TypedDict, total=False):
    serial: Annotated[str | None, Option("The unit's serial number.")]


class NoteOption(TypedDict, total=False):
    note: Annotated[str | None, Option("Anything else for the record.", "TEXT")]


class ReadingOptions(DesignName, FrequencyOption, total=False):
    columns: Annotated[
        str | Sequence[str] | Mapping[str | int, str] | None,
        Option("Say what the columns of a table are.", "3=loss_db,4=skip"),
    ]
    cut: Annotated[str | None, Option("The plane in which to look at a sphere.", "phi=0|theta=90")]
    pol: Annotated[str | None, Option("The polarisation to look at.", "co|cross|total")]


class CompanionOptions(TypedDict, total=False):
    """What is read beside the unit's own data. Each may be a zip."""

    thru: Annotated["PathName | skrf.Network | None", Option("Divide by this thru.", "RUN|FILE", Path)]
    cal: Annotated["PathName | None", Option("Calibrate with this run, or folder of standards.", "RUN|FOLDER", Path)]
    kit: Annotated["PathName | None", Option("What those standards are. [default: ideal]", "FILE", Path)]
    overlay: Annotated["PathName | None", Option("A solver's patterns, to lay over.", "FILE|FOLDER", Path)]
    reference: Annotated["PathName | skrf.Network | None", Option("A reference antenna's sweep.", "RUN|FILE", Path)]
    reference_gain: Annotated["PathName | float | None", Option("Its gain in dBi, or a table of it.", "DBI|FILE")]
    array: Annotated["PathName | skrf.Network | None", Option("The array's own S-parameters.", "FILE", Path)]


class UncertaintyOptions(TypedDict, total=False):
    """They replace these keys of a bench file's `[uncertainty]`."""

    connector_deg: Annotated[float | None, Option("Repeatability of one mating, as a standard deviation.", typed=float)]
    lead_db: Annotated[float | None, Option("Return loss of the leads and switches, if not measured.", typed=float)]
    load_db: Annotated[float | None, Option("Return loss of the loads on idle ports, if not measured.", typed=float)]
    leakage_db: Annotated[float | None, Option("Isolation between the ways of a switch.", typed=float)]
    residual_db: Annotated[float | None, Option("Match that the calibration leaves.", typed=float)]
    pad_db: Annotated[float | None, Option("Of the pads at the unit.", typed=float)]


class JudgingOptions(TypedDict, total=False):
    limits: Annotated["PathName | Limits | None", Option("Give a verdict against these limits.", "FILE", Path)]
    map: Annotated[str | Mapping[str, str] | None, Option("What is labelled P1 is the design's P4.", "P1=P4,P4=P1")]
    assign: Annotated[
        "PathName | Mapping[str, str] | list[str] | None",
        Option("Say which path a file is.", "NAME=P1:Ant1|FILE", list[str]),
    ]
    conjugate: Annotated[bool, switch("The paths' phases count a delay as positive.")]
    gate: Annotated[str | tuple[float, float] | None, Option("Gate the patterns in time.", "auto|88ns:95ns")]
    levels: Annotated[str, Option("How beams are overlaid.", "relative|compensated|dbi", default="relative")]
    range_m: Annotated[float | None, Option("The distance to the probe.", typed=float)]
    velocity_factor: Annotated[float | None, Option("Of the cables. [default: the design's, or 0.695]", typed=float)]


class AnalysisOptions(
    DesignOptions,
    ReadingOptions,
    JudgingOptions,
    CompanionOptions,
    UncertaintyOptions,
    SerialOption,
    NoteOption,
    total=False,
):
    operator: Annotated[str | None, Option("Who measured, for the record.", "NAME")]
