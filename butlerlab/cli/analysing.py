"""The commands that deal with data."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import butlerlab
from butlerlab.api.options import YieldOptions
from butlerlab.cli.options import Full, taking
from butlerlab.model.options import AnalysisOptions, MoveOptions, ReadingOptions

Paths = Annotated[list[Path], Argument(metavar="PATH...", help="Runs, folders, zips or files.")]
Report = Annotated[Path | None, Option(metavar="FILE", help="Write an HTML report.")]
Export = Annotated[Path | None, Option(metavar="DIR", help="Write CSV and Touchstone into this new folder.")]
Json = Annotated[bool, Option("--json", help="Print JSON instead of tables.")]


def _save(result: "butlerlab.Analysis | butlerlab.Comparison", report: Path | None, export: Path | None) -> None:
    if export:
        butlerlab.export(result, export)
    if report:
        butlerlab.write_report(result, report)


def _next_step(report: Path | None, full: bool) -> None:
    from butlerlab.cli.layout import say

    if report:
        say(f"\nThe report is {report}.")
    elif not full:
        say("\n--full shows every table and note, and --report FILE.html writes them up.", "dim")


@taking(AnalysisOptions)
def analyze(
    paths: Paths, report: Report = None, export: Export = None, full: Full = False, json: Json = False, **options: Any
) -> None:
    """Analyse the runs or files of one unit.

    \b
    Examples: butlerlab analyze runs --gate auto --report report.html
              butlerlab analyze data/park2014-table4.csv --map P1=P4,P4=P1
    If a file is misread, look at it with: butlerlab inspect FILE
    """
    from butlerlab.cli import show

    result = butlerlab.analyze(*paths, **options)
    _save(result, report, export)
    if json:
        show.as_json(result.to_json(), result.findings)
    else:
        show.analysis(result, full=full)
        _next_step(report, full)
    raise typer.Exit(int(result.verdict == "fail"))


@taking(ReadingOptions)
def inspect(
    file: Annotated[Path, Argument(help="A Touchstone, far-field, CSV, text or xlsx file.")],
    json: Json = False,
    **options: Any,
) -> None:
    """Show how one file was understood.

    \b
    Example: butlerlab inspect P1_Ant1.s2p --freq 5.86GHz
    """
    from butlerlab.cli import show

    result = butlerlab.inspect(file, **options)
    show.as_json(result.to_json(), result.findings) if json else show.inspection(result)


@taking(AnalysisOptions)
def compare(
    paths: Paths, report: Report = None, export: Export = None, full: Full = False, json: Json = False, **options: Any
) -> None:
    """Put several units side by side, one for each PATH, or each in a folder.

    The exit status is 2 if a unit could not be read, else 1 if one fails.

    \b
    Example: butlerlab compare unit1 unit2 unit3 --limits limits.toml --export lot
    """
    from butlerlab.cli import show
    from butlerlab.report import lot_tables

    lot = butlerlab.compare(*paths, **options)
    _save(lot, report, export)
    unread = [butlerlab.Finding("not-read", reason) for reason in lot.units["error"].dropna()]
    if json:
        show.as_json(lot.to_json(), unread + lot_tables.findings(lot))
    else:
        show.comparison(lot, full=full)
        _next_step(report, full)
    raise typer.Exit(2 if unread else int((lot.units["verdict"] == "fail").any()))


@taking(YieldOptions)
def predict_yield(limits: Annotated[Path, Option(metavar="FILE", help="The limits to meet.")], **options: Any) -> None:
    """Predict the yield from the tolerances of the design's parts.

    \b
    Example: butlerlab yield --limits data/limits-planar-2x2.toml --cable-mm 0.3
    """
    from butlerlab.cli import show

    show.prediction(butlerlab.predict_yield(limits, **options))


@taking(MoveOptions)
def design(
    name: Annotated[str | None, Argument(metavar="[NAME]", help="The design to write out.")] = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="A new file. [default: the terminal]")] = None,
    **options: Any,
) -> None:
    """List the shipped designs, or write one to edit.

    \b
    Example: butlerlab design linear-4 --centre 2.45GHz --out board.toml
    Next: butlerlab analyze unit.s8p --design board.toml
    """
    if name is not None:
        text = butlerlab.write_design(name, out, **options)
        print(f"Wrote {out}. Edit it, then use it with --design {out}" if out else text.rstrip())
    elif options or out:
        raise butlerlab.InputError(f"name the design to write: one of {', '.join(butlerlab.list_designs())}.")
    else:
        for shipped, description in butlerlab.list_designs().items():
            print(f"{shipped:<14}{description}")
