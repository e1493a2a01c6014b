"""The commands that deal with data."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import butlerlab
from butlerlab.cli.measuring import Centre, DesignName, Spacing

Paths = Annotated[list[Path], Argument(metavar="PATH...", help="Runs, folders or files.")]
Frequency = Annotated[str | None, Option("--freq", metavar="F", help="Like 5.86GHz. [default: the design's]")]
Map = Annotated[str | None, Option("--map", metavar="P1=P4,P4=P1", help="What is labelled P1 is the design's P4.")]
Conjugate = Annotated[bool, Option("--conjugate", help="The paths' phases count a delay as positive.")]
Thru = Annotated[Path | None, Option(metavar="RUN|FILE", help="Divide by this thru.")]
Cal = Annotated[Path | None, Option(metavar="RUN|FOLDER", help="Calibrate with this run, or folder of standards.")]
Kit = Annotated[Path | None, Option(metavar="FILE", help="What those standards are. [default: ideal]")]
LeadDb = Annotated[float | None, Option(help="Return loss of the leads and switches, if not measured.")]
LoadDb = Annotated[float | None, Option(help="Return loss of the loads on idle ports, if not measured.")]
LeakageDb = Annotated[float | None, Option(help="Isolation between the ways of a switch.")]
ResidualDb = Annotated[float | None, Option(help="Match that the calibration leaves.")]
PadDb = Annotated[float | None, Option(help="Of the pads at the unit.")]
Cut = Annotated[str | None, Option(metavar="phi=0|theta=90", help="The plane in which to look at a sphere.")]
Pol = Annotated[str | None, Option(metavar="co|cross|total", help="The polarisation to look at.")]
LimitsFile = Annotated[Path | None, Option(metavar="FILE", help="Give a verdict against these limits.")]
Report = Annotated[Path | None, Option(metavar="FILE", help="Write an HTML report.")]
Export = Annotated[Path | None, Option(metavar="DIR", help="Write CSV and Touchstone into this new folder.")]
Json = Annotated[bool, Option("--json", help="Print JSON instead of tables.")]


def _save(result: "butlerlab.Analysis | butlerlab.Comparison", report: Path | None, export: Path | None) -> None:
    if export:
        butlerlab.export(result, export)
    if report:
        butlerlab.write_report(result, report)


def analyze(
    paths: Paths,
    design: DesignName = None,
    centre: Centre = None,
    spacing: Spacing = None,
    frequency: Frequency = None,
    mapping: Map = None,
    conjugate: Conjugate = False,
    thru: Thru = None,
    cal: Cal = None,
    kit: Kit = None,
    lead_db: LeadDb = None,
    load_db: LoadDb = None,
    leakage_db: LeakageDb = None,
    residual_db: ResidualDb = None,
    pad_db: PadDb = None,
    assign: Annotated[list[str] | None, Option(metavar="NAME=P1:Ant1|FILE", help="Say which path a file is.")] = None,
    gate: Annotated[str | None, Option(metavar="auto|88ns:95ns", help="Gate the patterns in time.")] = None,
    cut: Cut = None,
    pol: Pol = None,
    overlay: Annotated[Path | None, Option(metavar="FILE|FOLDER", help="A solver's patterns, to lay over.")] = None,
    limits: LimitsFile = None,
    levels: Annotated[str, Option(metavar="relative|compensated|dbi", help="How beams are overlaid.")] = "relative",
    reference: Annotated[Path | None, Option(metavar="RUN|FILE", help="A reference antenna's sweep.")] = None,
    reference_gain: Annotated[Path | None, Option(metavar="FILE", help="Its gain table.")] = None,
    array: Annotated[Path | None, Option(metavar="FILE", help="The array's own S-parameters.")] = None,
    range_m: Annotated[float | None, Option(help="The distance to the probe.")] = None,
    velocity_factor: Annotated[float | None, Option(help="Of the cables. [default: the design's, or 0.695]")] = None,
    connector_deg: Annotated[float | None, Option(help="Repeatability of one mating, as a standard deviation.")] = None,
    serial: Annotated[str | None, Option(help="The unit's serial number.")] = None,
    report: Report = None,
    export: Export = None,
    json: Json = False,
) -> None:
    """Analyse the runs or files of one unit.

    \b
    Examples: butlerlab analyze runs --gate auto --report report.html
              butlerlab analyze data/park2014-table4.csv --map P1=P4,P4=P1
    If a file is misread, look at it with: butlerlab inspect FILE
    """
    from butlerlab.cli import show

    result = butlerlab.analyze(
        *paths,
        design=design,
        frequency=frequency,
        map=mapping,
        thru=thru,
        assign=",".join(assign) if assign else None,
        gate=gate,
        cut=cut,
        pol=pol,
        overlay=overlay,
        limits=limits,
        levels=levels,
        reference=reference,
        reference_gain=reference_gain,
        array=array,
        range_m=range_m,
        velocity_factor=velocity_factor,
        connector_deg=connector_deg,
        serial=serial,
        centre=centre,
        spacing=spacing,
        conjugate=conjugate,
        cal=cal,
        kit=kit,
        lead_db=lead_db,
        load_db=load_db,
        leakage_db=leakage_db,
        residual_db=residual_db,
        pad_db=pad_db,
    )
    _save(result, report, export)
    show.as_json(result.to_json(), result.findings) if json else show.analysis(result)
    raise typer.Exit(int(result.verdict == "fail"))


def inspect(
    file: Annotated[Path, Argument(help="A Touchstone, far-field, CSV, text or xlsx file.")],
    frequency: Frequency = None,
    design: DesignName = None,
    cut: Cut = None,
    pol: Pol = None,
    json: Json = False,
) -> None:
    """Show how one file was understood.

    \b
    Example: butlerlab inspect P1_Ant1.s2p --freq 5.86GHz
    """
    from butlerlab.cli import show

    result = butlerlab.inspect(file, frequency=frequency, design=design, cut=cut, pol=pol)
    show.as_json(result.to_json(), result.findings) if json else show.inspection(result)


def compare(
    paths: Paths,
    design: DesignName = None,
    centre: Centre = None,
    spacing: Spacing = None,
    frequency: Frequency = None,
    mapping: Map = None,
    conjugate: Conjugate = False,
    thru: Thru = None,
    cal: Cal = None,
    kit: Kit = None,
    lead_db: LeadDb = None,
    load_db: LoadDb = None,
    leakage_db: LeakageDb = None,
    residual_db: ResidualDb = None,
    pad_db: PadDb = None,
    limits: LimitsFile = None,
    report: Report = None,
    export: Export = None,
    json: Json = False,
) -> None:
    """Put several units side by side, one for each PATH, or each in a folder.

    The exit status is 2 if a unit could not be read, else 1 if one fails.

    \b
    Example: butlerlab compare unit1 unit2 unit3 --limits limits.toml --export lot
    """
    from butlerlab.cli import show
    from butlerlab.report.tables import lot_findings

    lot = butlerlab.compare(
        *paths,
        design=design,
        frequency=frequency,
        map=mapping,
        thru=thru,
        limits=limits,
        centre=centre,
        spacing=spacing,
        conjugate=conjugate,
        cal=cal,
        kit=kit,
        lead_db=lead_db,
        load_db=load_db,
        leakage_db=leakage_db,
        residual_db=residual_db,
        pad_db=pad_db,
    )
    _save(lot, report, export)
    unread = [butlerlab.Finding("not-read", reason) for reason in lot.units["error"].dropna()]
    show.as_json(lot.to_json(), unread + lot_findings(lot)) if json else show.comparison(lot)
    raise typer.Exit(2 if unread else int((lot.units["verdict"] == "fail").any()))


def predict_yield(
    limits: Annotated[Path, Option(metavar="FILE", help="The limits to meet.")],
    design: DesignName = None,
    centre: Centre = None,
    spacing: Spacing = None,
    trials: Annotated[int, Option(help="How many units to simulate.")] = 500,
    seed: int = 1,
    phase_balance_deg: Annotated[float, Option(help="Of each coupler, plus or minus.")] = 3.0,
    amplitude_balance_db: Annotated[float, Option(help="Of each coupler, plus or minus.")] = 0.3,
    loss_db: Annotated[float, Option(help="Of each bought coupler, at most.")] = 0.25,
    cable_mm: Annotated[float, Option(help="Of each cable and printed line, plus or minus.")] = 0.05,
    permittivity_percent: Annotated[float, Option(help="Of a board's laminate, plus or minus.")] = 1.5,
    etch_um: Annotated[float, Option(help="Of the width of a board's tracks, plus or minus.")] = 12.0,
) -> None:
    """Predict the yield from the tolerances of the design's parts.

    \b
    Example: butlerlab yield --limits data/limits-planar-2x2.toml --cable-mm 0.3
    """
    from butlerlab.cli import show

    show.prediction(
        butlerlab.predict_yield(
            limits,
            design=design or "planar-2x2",
            trials=trials,
            seed=seed,
            phase_balance_deg=phase_balance_deg,
            amplitude_balance_db=amplitude_balance_db,
            loss_db=loss_db,
            cable_mm=cable_mm,
            permittivity_percent=permittivity_percent,
            etch_um=etch_um,
            centre=centre,
            spacing=spacing,
        )
    )


def design(
    name: Annotated[str | None, Argument(metavar="[NAME]", help="The design to write out.")] = None,
    centre: Centre = None,
    spacing: Spacing = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="A new file. [default: the terminal]")] = None,
) -> None:
    """List the shipped designs, or write one to edit.

    \b
    Example: butlerlab design linear-4 --centre 2.45GHz --out board.toml
    Next: butlerlab analyze unit.s8p --design board.toml
    """
    if name is not None:
        text = butlerlab.write_design(name, out, centre=centre, spacing=spacing)
        print(f"Wrote {out}. Edit it, then use it with --design {out}" if out else text.rstrip())
    elif centre or spacing or out:
        raise butlerlab.InputError(f"name the design to write: one of {', '.join(butlerlab.list_designs())}.")
    else:
        for shipped, description in butlerlab.list_designs().items():
            print(f"{shipped:<14}{description}")
