"""Results on the terminal."""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from butlerlab.api.console import format_duration
from butlerlab.cli.errors import printable
from butlerlab.cli.layout import say, show_tables
from butlerlab.model.units import format_frequency
from butlerlab.report import lot_tables, tables, words
from butlerlab.report.tables import TextTable, number

if TYPE_CHECKING:
    from butlerlab import Analysis, Check, Comparison, Finding, Forecast, Inspection, TrimRound, YieldPrediction

_SIMULATED = "SIMULATED data"
_ALWAYS_TOLD = (
    "design-recognised",
    "design-moved",
    "no-design",
    "cut",
    "extra-columns",
    "unit-assumed",
    "thru",
    "calibration",
    "chosen-ports",
    "sphere-incomplete",
)
"""Notes without which a brief result could be misunderstood."""
_NO_GAIN_DEG = 0.2
_MOST_BRIEF_PATHS, _MOST_BRIEF_FINDINGS = 16, 8


def _findings(findings: Sequence[Finding], heading: str = "Findings") -> None:
    if findings:
        say(f"\n{heading}", "bold")
    for finding in findings:
        say(f"- {finding.message} [{finding.code}]", indent="  ")


def _marked(text: str, simulated: bool) -> str:
    return f"{text} ({_SIMULATED})" if simulated else text


def as_json(text: str, findings: Sequence[Finding]) -> None:
    print(text)
    for finding in findings:
        if finding.severity != "info":
            print(printable(f"warning: {finding.message}"), file=sys.stderr)


def _key_figures(result: Analysis) -> str:
    summary = result.summary
    figures = [
        f"{name} {number(summary[key], 1)}{unit}"
        for key, name, unit in (
            ("max_error_deg", "largest phase error", "°"),
            ("rms_fitted_error_deg", "RMS", "°"),
            ("max_imbalance_db", "imbalance", " dB"),
            ("excess_loss_db", "excess loss", " dB"),
            ("min_return_loss_db", "return loss", " dB"),
            ("min_isolation_db", "isolation", " dB"),
        )
        if not math.isnan(summary[key])
    ]
    return f"Paths: {', '.join(figures)}." if figures else ""


def _brief_tables(result: Analysis) -> list[TextTable]:
    """The limits, and the one table that shows best what was measured."""
    limits = tables.limits(result)
    of_beams = [own for own in tables.beams(result)[:3] if own.rows]
    shown = [replace(limits, header=limits.header[:-1], rows=[row[:-1] for row in limits.rows]), tables.spheres(result)]
    if of_beams and result.spheres.empty:
        return [
            *shown,
            replace(
                of_beams[0],
                header=_without_source(of_beams[0].header),
                rows=[*map(_without_source, of_beams[0].rows)],
                labels=1,
            ),
        ]
    return [*shown, tables.paths(result)] if len(result.paths) <= _MOST_BRIEF_PATHS else shown


def _not_plain_from_names(result: Analysis) -> str:
    """The files whose path or purpose their names do not spell out."""
    return "; ".join(
        f"{name}: {meaning}"
        for name, meaning in result.assignment.items()
        if not meaning.startswith(("ports ", "pattern ")) and not all(end in name for end in meaning.split(" -> "))
    )


def _without_source(row: Sequence[str]) -> list[str]:
    return [row[0], *row[2:6]]


def analysis(result: Analysis, *, full: bool = False) -> None:
    """The verdict and what to do come first."""
    say(_marked(tables.heading(result), result.simulated), "bold")
    if result.verdict:
        say(words.verdict(result), "bold green" if result.verdict == "pass" else "bold red")
    elif len(result.paths) or len(result.beams):
        is_sound = result.design and len(result.paths) and not words.grouped(result)
        say(("No fault was found. " if is_sound else "") + words.verdict(result))
    for heading, findings in words.grouped(result).items():
        _findings(findings, heading)
    notes = [own for own in result.findings if own.severity == "info"]
    if full:
        first = (tables.limits, tables.paths, tables.steps, tables.summary, tables.bandwidths)
        last = (tables.spheres, tables.coverage, tables.attribution, tables.trim, tables.budget, tables.assignment)
        show_tables(
            [
                *(own(result) for own in first),
                *tables.ports(result),
                *tables.beams(result),
                *(own(result) for own in last),
            ]
        )
        _findings(notes, "Notes")
        if basis := tables.design_basis(result):
            say(basis)
        return
    show_tables(_brief_tables(result), with_notes=False)
    if figures := _key_figures(result):
        say(f"\n{figures}")
    if taken := _not_plain_from_names(result):
        say(f"Taken as: {taken}.")
    _findings([own for own in notes if own.code in _ALWAYS_TOLD][:_MOST_BRIEF_FINDINGS], "Notes")


def one_line(result: Analysis) -> None:
    failed = result.limits["limit"][result.limits["status"] != "pass"].tolist()
    parts = [f"{result.serial}: {(result.verdict or 'measured').upper()}{' (marginal)' if result.marginal else ''}"]
    parts.append(
        words.names(failed) if failed else f"largest phase error {number(result.summary['max_error_deg'], 1)}°"
    )
    if suspects := [part for own in result.findings if own.severity == "fault" for part in own.parts]:
        parts.append(f"look at {' or '.join(list(dict.fromkeys(suspects))[:4])}")
    say(", ".join(parts), {"pass": "bold green", "fail": "bold red"}.get(result.verdict or "", "bold"))


def trim_round(state: TrimRound) -> None:
    if state.number == 1:
        say(_marked(f"Live trim at {format_frequency(state.frequency_hz)}", state.simulated), "bold")
        say(f"Trimming can bring the RMS phase error to {state.best_deg:.1f}°. Ctrl-C ends it.")
    worst = state.cables.loc[state.cables["trim_mm"].abs().idxmax()]
    advice = f"{'lengthen' if worst['trim_mm'] > 0 else 'shorten'} {worst['antenna']} by {abs(worst['trim_mm']):.2f} mm"
    is_done = state.rms_deg - state.best_deg < _NO_GAIN_DEG
    say(
        f"{state.number:>3}: {state.rms_deg:5.2f}° RMS; "
        + ("nothing left to trim" if is_done else f"{advice} ({worst['error_deg']:+.1f}°)")
    )


def comparison(lot: Comparison, *, full: bool = False) -> None:
    say(_marked(lot_tables.verdict(lot), lot.simulated), "bold")
    parts = [lot_tables.unread, lot_tables.units, lot_tables.capability, lot_tables.lone_paths]
    show_tables(part(lot) for part in ([*parts, lot_tables.outliers, lot_tables.spread] if full else parts))
    _findings(lot_tables.findings(lot))


def inspection(result: Inspection) -> None:
    kind = {"sweep": f"A sweep of {len(result.reference_ohm)} ports", "paths": "A path table", "pattern": "A pattern"}[
        result.kind
    ]
    if math.isnan(result.frequency_hz):
        say(f"{kind}, at no stated frequency.")
    elif result.points == 1:
        say(f"{kind}, at {format_frequency(result.frequency_hz)} alone.")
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
    note = f"Referred to {ohms} ohms. A term that is not listed was not measured." if ohms else ""
    header = ["Name", "Angles", "Peak (°)", "Peak (dB)", "Width (°)", "Side lobe (dB)"]
    understood = result.columns.astype(str).to_numpy().tolist()
    remedy = "If one is wrong, say what it is, like --columns 3=loss_db,4=skip."
    show_tables([TextTable("Columns", ["", "Heading", "First cell", "Understood as"], understood, 4, remedy)])
    show_tables(
        [TextTable("Values", ["Term", "dB", "Phase (°)"], values, note=note), TextTable("Patterns", header, beams)]
    )
    _findings(result.findings)


def checks(results: Sequence[Check]) -> None:
    for result in results:
        say(
            f"{'ok' if result.ok else 'FAILED':<7}{result.instrument}: {result.identity or 'no answer'}",
            "" if result.ok else "red",
        )
        for line in filter(None, [*result.details, result.remedy]):
            say(f"       {line}", indent=" " * 7)
        for assumption in result.assumptions:
            mark = {True: "holds", False: "WRONG", None: "untested"}[assumption.holds]
            told = ": ".join(filter(None, [assumption.name, assumption.detail]))
            say(f"       {mark:<9}{told}", "red" if assumption.holds is False else "", " " * 16)


def forecast(plan: Forecast) -> None:
    count = len(plan.connections)
    say(f"{plan.kind}: {plan.sweeps} sweeps, in {count} connection{'s' if count > 1 else ''}", "bold")
    for place, text in enumerate(plan.connections, 1):
        say(f"{place:>3}. {text}", indent=" " * 5)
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
            say(
                f"Expected duration, {mode}: {format_duration(seconds)}"
                + (f" ({seconds:.0f} s)" if seconds >= 60 else "")
            )
    say(
        "This leaves out the operator's "
        f"time{', and includes the way back to zero' if plan.table_range_deg else ''}; "
        f"{plan.basis}."
    )


def prediction(result: YieldPrediction) -> None:
    rows = [
        [r.limit, f"{r.bound:g}", f"{r.yield_fraction:.1%}", number(r.worst_95)] for r in result.limits.itertuples()
    ]
    show_tables([TextTable("Each limit alone", ["Limit", "Bound", "Yield", "Bound for 95 %"], rows)])
    _findings(result.findings)
    low, high = result.interval
    say(f"\nYield of {result.trials} SIMULATED units: {result.yield_fraction:.1%} ({low:.1%} to {high:.1%}).", "bold")
