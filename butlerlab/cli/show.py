"""Results on the terminal."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from butlerlab.api.console import format_duration
from butlerlab.cli.errors import printable
from butlerlab.model.units import format_frequency
from butlerlab.report import tables
from butlerlab.report.tables import TextTable, number

if TYPE_CHECKING:
    from butlerlab import Analysis, Check, Comparison, Finding, Forecast, Inspection, YieldPrediction

_SIMULATED = "SIMULATED data"


def _console() -> Console:
    return Console(width=None if sys.stdout.isatty() else 200, highlight=False)


def say(text: str, style: str = "") -> None:
    _console().print(Text(printable(text), style), soft_wrap=True)


def _tables(shown: Iterable[TextTable]) -> None:
    for table in (table for table in shown if table.rows):
        grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
        for place, name in enumerate(table.header):
            grid.add_column(Text(name), justify="left" if place < table.labels else "right", overflow="fold")
        for row in table.rows:
            grid.add_row(*(Text(printable(cell)) for cell in row))
        say(f"\n{table.title}", "bold")
        _console().print(grid)
        if table.note:
            say(table.note, "dim")


def _findings(findings: Sequence[Finding]) -> None:
    if findings:
        say("\nFindings", "bold")
    for finding in findings:
        say(
            f"{finding.severity} [{finding.code}]: {finding.message}",
            {"fault": "red", "warning": "yellow"}.get(finding.severity, ""),
        )


def as_json(text: str, findings: Sequence[Finding]) -> None:
    print(text)
    for finding in findings:
        if finding.severity != "info":
            print(printable(f"warning: {finding.message}"), file=sys.stderr)


def analysis(result: Analysis) -> None:
    say(tables.heading(result) + f" ({_SIMULATED})" * result.simulated, "bold")
    if basis := tables.design_basis(result):
        say(basis)
    parts = (
        tables.assignment,
        tables.paths,
        tables.steps,
        tables.summary,
        tables.bandwidths,
        tables.beams,
        tables.spheres,
        tables.coverage,
        tables.attribution,
        tables.trim,
        tables.budget,
        tables.limits,
    )
    _tables(part(result) for part in parts)
    _findings(result.findings)
    say(f"\n{tables.verdict(result)}" if result.verdict else "", "bold")


def comparison(lot: Comparison) -> None:
    _tables(tables.lot(lot))
    _findings(tables.lot_findings(lot))
    say(f"\n{tables.lot_verdict(lot)}" + f" ({_SIMULATED})" * lot.simulated, "bold")


def inspection(result: Inspection) -> None:
    kind = {"sweep": f"A sweep of {len(result.reference_ohm)} ports", "paths": "A path table", "pattern": "A pattern"}[
        result.kind
    ]
    if math.isnan(result.frequency_hz):
        say(f"{kind}, at no stated frequency.")
    else:
        low, high = map(format_frequency, result.band_hz)
        say(
            f"{kind}, with {result.points} points from {low} to {high}. "
            f"Shown at {format_frequency(result.frequency_hz)}."
        )
    if result.simulated:
        say(_SIMULATED)
    ohms = ", ".join(dict.fromkeys(f"{z:g}" for z in result.reference_ohm))
    values = [[name, number(value["db"], 3), number(value["deg"])] for name, value in result.values.items()]
    beams = [
        [
            b.port,
            str(b.angles),
            number(b.peak_deg, 1),
            number(b.peak_db),
            number(b.beamwidth_deg, 1),
            number(b.sidelobe_db),
        ]
        for b in result.beams.itertuples()
    ]
    note = f"Referred to {ohms} ohms. A term that is not listed was not measured." * bool(ohms)
    header = ["Name", "Angles", "Peak (°)", "Peak (dB)", "Width (°)", "Side lobe (dB)"]
    understood = result.columns.astype(str).to_numpy().tolist()
    remedy = "If one is wrong, say what it is, like --columns 3=loss_db,4=skip."
    _tables([TextTable("Columns", ["", "Heading", "First cell", "Understood as"], understood, 4, remedy)])
    _tables([TextTable("Values", ["Term", "dB", "Phase (°)"], values, note=note), TextTable("Patterns", header, beams)])
    _findings(result.findings)


def checks(results: Sequence[Check]) -> None:
    for result in results:
        say(
            f"{'ok' if result.ok else 'FAILED':<7}{result.instrument}: {result.identity or 'no answer'}",
            "" if result.ok else "red",
        )
        for line in filter(None, [*result.details, result.remedy]):
            say(f"       {line}")
        for assumption in result.assumptions:
            mark = {True: "holds", False: "WRONG", None: "untested"}[assumption.holds]
            words = ": ".join(filter(None, [assumption.name, assumption.detail]))
            say(f"       {mark:<9}{words}", "red" if assumption.holds is False else "")


def forecast(plan: Forecast) -> None:
    say(
        f"{plan.kind}: {plan.sweeps} sweeps, in {len(plan.connections)} connection{'s' * (len(plan.connections) > 1)}",
        "bold",
    )
    for place, text in enumerate(plan.connections, 1):
        say(f"{place:>3}. {text}")
    if plan.table_range_deg:
        say(
            "The table scans {:g}° to {:g}°, and travels {:.0f}° in all.".format(*plan.table_range_deg, plan.travel_deg)
        )
    if plan.elevation_range_deg:
        say("The elevations run from {:g}° to {:g}°.".format(*plan.elevation_range_deg))
    modes = (
        {"stepped": plan.stepped_s, "continuous": plan.continuous_s}
        if plan.table_range_deg
        else {"sweeping": plan.stepped_s}
    )
    for mode, seconds in modes.items():
        if seconds is not None:
            say(f"Expected duration, {mode}: {format_duration(seconds)}" + f" ({seconds:.0f} s)" * (seconds >= 60))
    say(
        "This leaves out the operator's "
        f"time{', and includes the way back to zero' * bool(plan.table_range_deg)}; {plan.basis}."
    )


def prediction(result: YieldPrediction) -> None:
    rows = [
        [r.limit, f"{r.bound:g}", f"{r.yield_fraction:.1%}", number(r.worst_95)] for r in result.limits.itertuples()
    ]
    _tables([TextTable("Each limit alone", ["Limit", "Bound", "Yield", "Bound for 95 %"], rows)])
    _findings(result.findings)
    low, high = result.interval
    say(f"\nYield of {result.trials} SIMULATED units: {result.yield_fraction:.1%} ({low:.1%} to {high:.1%}).", "bold")
