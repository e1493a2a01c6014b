"""A lot as rows of text, for the report and the terminal alike."""

from __future__ import annotations

import pandas as pd

from butlerlab.analysis.lot import Comparison
from butlerlab.model.data import Finding
from butlerlab.model.units import format_frequency
from butlerlab.report import words
from butlerlab.report.tables import TextTable, number
from butlerlab.report.words import FIGURES

_FEWEST_FOR_CPK = 30
_PATH_FIGURES = {"fitted_error_deg": "Phase error (°)", "gain_db": "Gain (dB)"}


def _word(value: object) -> str:
    return "" if pd.isna(value) else str(value)


def _names(lot: Comparison) -> dict[str, str]:
    """A unit goes by its serial number, if that is its own."""
    serials = lot.units["serial"]
    is_own = serials.notna() & ~serials.duplicated(keep=False)
    return {
        unit: serial if own else words.for_customer(unit).rstrip(".") or unit
        for unit, serial, own in zip(lot.units["unit"], serials, is_own, strict=True)
    }


def findings(lot: Comparison) -> list[Finding]:
    names = _names(lot)
    return [Finding(f.code, f"{names[f.unit]}: {f.message}", f.severity) for f in lot.findings.itertuples()]


def grouped(lot: Comparison) -> dict[str, list[Finding]]:
    """By their heading. A fault of a unit that meets its limits is no reason against it."""
    passing = {*lot.units["unit"][lot.units["verdict"] == "pass"]}
    groups: dict[str, list[Finding]] = {"What is off": [], "Could be better": [], "To bear in mind": []}
    for unit, finding in zip(lot.findings["unit"], findings(lot), strict=True):
        if finding.severity != "fault":
            groups["To bear in mind"].append(finding)
        else:
            groups["Could be better" if unit in passing else "What is off"].append(finding)
    return {heading: own for heading, own in groups.items() if own}


def verdict(lot: Comparison) -> str:
    count = len(lot.units)
    if lot.yield_fraction is None:
        return f"{count} units. No limits were given, so there is no yield."
    return f"Yield: {round(lot.yield_fraction * count)} of {count} units pass ({lot.yield_fraction:.0%})."


def units(lot: Comparison) -> TextTable:
    names, is_judged, rows = _names(lot), lot.yield_fraction is not None, []
    for unit in lot.units[lot.units["error"].isna()].itertuples():
        outcome = [_word(unit.verdict) + (" (marginal)" if unit.marginal else ""), words.names(unit.failed.split())]
        figures = [number(unit.max_error_deg, 1), number(unit.rms_fitted_error_deg), number(unit.excess_loss_db)]
        rows.append([names[unit.unit], *(outcome if is_judged else []), *figures])
    header = ["Unit", "Verdict", "Limits not met"] if is_judged else ["Unit"]
    at = " or ".join(map(format_frequency, lot.units["frequency_hz"].dropna().unique()))
    figures_are = ["Max error (°)", "RMS error (°)", "Excess loss (dB)"]
    return TextTable("Units", [*header, *figures_are], rows, len(header), f"The figures are at {at}." if at else "")


def unread(lot: Comparison) -> TextTable:
    rows = lot.units.dropna(subset="error")[["unit", "error"]].to_numpy().tolist()
    return TextTable("Not read", ["Unit", "Reason"], rows, 2)


def capability(lot: Comparison) -> TextTable:
    rows = [
        [
            FIGURES[row.limit].name,
            words.requirement(row.limit, row.bound),
            f"{row.passing} of {row.units}",
            *(number(own) for own in (row.min, row.mean, row.max, row.std, row.cpk)),
        ]
        for row in lot.capability.itertuples()
    ]
    note = f"Each unit's worst value, {' or '.join(lot.judged)}. Cpk is the mean margin over three standard deviations"
    note += "." if len(lot.units) >= _FEWEST_FOR_CPK else f"; from fewer than {_FEWEST_FOR_CPK} units it is rough."
    return TextTable("Limits", ["Figure", "Limit", "Met by", "Min", "Mean", "Max", "Std", "Cpk"], rows, 2, note)


def lone_paths(lot: Comparison) -> TextTable:
    """Only where each unit has one."""
    measured = lot.paths.dropna(subset=["gain_db", "phase_deg"], how="all")
    rows = [[p.unit, f"{p.port}-{p.antenna}", number(p.gain_db), number(p.phase_deg)] for p in measured.itertuples()]
    return TextTable("Paths", ["Unit", "Path", "Gain (dB)", "Phase (°)"], rows if measured["unit"].is_unique else [], 2)


def outliers(lot: Comparison) -> TextTable:
    names = _names(lot)
    rows = [
        [
            names[own.unit],
            f"{own.port}-{own.antenna}",
            _PATH_FIGURES[own.quantity],
            number(own.value),
            number(own.median),
        ]
        for own in lot.outliers.itertuples()
    ]
    return TextTable("Outliers", ["Unit", "Path", "Figure", "Value", "Median"], rows, 3)


def spread(lot: Comparison) -> TextTable:
    keys = [f"{statistic}_{name}" for name in ("gain_db", "error_deg") for statistic in ("min", "mean", "max", "std")]
    known = lot.spread.dropna(subset=["mean_gain_db", "mean_error_deg"], how="all")
    rows = [
        [f"{own['port']}-{own['antenna']}", *(number(own[key]) for key in keys)] for own in known.to_dict("records")
    ]
    header = ["Path", "Gain min (dB)", "mean", "max", "std", "Error min (°)", "mean", "max", "std"]
    return TextTable("Spread", header, rows)
