"""Results as rows of text, for the report and the terminal alike."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from butlerlab.analysis.beams.metrics import FLOOR_DB
from butlerlab.analysis.result import Analysis
from butlerlab.model.units import format_frequency
from butlerlab.report import words

_SUMMARY = {
    "max_error_deg": ("Largest phase error", "°"),
    "rms_error_deg": ("RMS phase error", "°"),
    "max_fitted_error_deg": ("Largest fitted error", "°"),
    "rms_fitted_error_deg": ("RMS fitted error", "°"),
    "max_step_error_deg": ("Largest step error", "°"),
    "mean_gain_db": ("Mean gain", " dB"),
    "excess_loss_db": ("Excess loss", " dB"),
    "max_imbalance_db": ("Largest imbalance", " dB"),
    "min_return_loss_db": ("Worst return loss", " dB"),
    "min_isolation_db": ("Worst isolation", " dB"),
}
_KINDS_OF_BEAM = (
    ("Measured beams", ["measured"], ""),
    ("Beams from the elements' patterns and the paths", ["synthesized"], ""),
    ("A solver's beams", ["simulated"], ""),
    ("Beams of an ideal array", ["ideal", "predicted"], "Array factor (dB)"),
)
_LEVELS = {"S21": "S21 (dB)", "gain": "Gain (dBi)", "directivity": "Directivity (dBi)"}
_METRICS = {"peak_deg": "direction (°)", "beamwidth_deg": "width (°)", "sidelobe_db": "side lobe (dB)"}


@dataclass(frozen=True)
class TextTable:
    """The first `labels` columns are words and the rest are numbers. A table without rows is not shown."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1
    note: str = ""


def number(value: float | None, digits: int = 2, interval: float = math.nan, *, signed: bool = False) -> str:
    if value is None or math.isnan(value):
        return "-"
    text = f"{value:{'+' if signed else ''}z.{digits}f}"
    return text if math.isnan(interval) else f"{text} ±{max(interval, 10**-digits):.{digits}f}"


def heading(result: Analysis) -> str:
    foreign = set(result.cuts["source"]) == {"measured"} and result.paths.empty  # no design was held against them
    parts = [
        result.serial,
        "Patterns" if foreign else result.design or "No design",
        result.frequency_hz and format_frequency(result.frequency_hz),
    ]
    return ", ".join(str(part) for part in parts if part)


def design_basis(result: Analysis) -> str:
    error_deg = result.summary["recognised_rms_deg"]
    if math.isnan(error_deg) or any(finding.code == "design-recognised" for finding in result.findings):
        return ""
    allowing = ", once the findings are allowed for" if any(f.severity == "fault" for f in result.findings) else ""
    return f"The design was recognised from the data, which fits it to {error_deg:.1f}° RMS{allowing}."


def paths(result: Analysis, table: pd.DataFrame | None = None) -> TextTable:
    """`table` is `result.paths` at another frequency."""
    design = result._detail.design
    cells = {}
    for row in (result.paths if table is None else table).itertuples():
        parts = []
        if not math.isnan(row.relative_deg):
            parts.append(
                f"{number(row.relative_deg)}°" + (f" ({number(row.error_deg, signed=True)})" if result.design else "")
            )
        elif not math.isnan(row.phase_deg):
            parts.append(f"{number(row.phase_deg)}° absolute")
        parts += [] if math.isnan(row.gain_db) else [f"{number(row.gain_db)} dB"]
        cells[row.port, row.antenna] = "\n".join(parts) or "not measured"
    rows = [[antenna, *(cells[port, antenna] for port in design.ports)] for antenna in design.antennas] if cells else []
    note = "Phase relative to each port's path of ideal phase 0, its error in brackets, and gain."
    if result.design is None:
        note = f"Phase relative to each port's path to {design.antennas[0]}, and gain."
    elif (widest := result.paths["error_interval_deg"].max()) > 0:
        note += f" Each error is good to ±{max(widest, 0.01):.2f}° or better (95 %)"
        note += "." if result.processing["connector_deg"] else ", apart from the connectors."
    return TextTable("Paths", ["", *design.ports], rows, note=note)


def summary(result: Analysis) -> TextTable:
    known = [
        (name, result.summary[key], unit)
        for key, (name, unit) in _SUMMARY.items()
        if not math.isnan(result.summary[key])
    ]
    rows = [[name, number(value) + unit] for name, value, unit in known]
    for key, name in (("centre_hz", "Centre of its parts"), ("best_frequency_hz", "Best frequency")):
        if not math.isnan(result.summary[key]):
            rows.append([name, format_frequency(result.summary[key], 4)])
    return TextTable("Summary", ["Figure", "Value"], rows)


def steps(result: Analysis) -> TextTable:
    table = result.steps
    ports, rows = list(dict.fromkeys(table["port"])), []
    if table["step_deg"].notna().any():
        for (first, second), pair in table.groupby(["from_antenna", "to_antenna"], sort=False):
            cells = [
                number(row.step_deg, 1)
                + ("" if math.isnan(row.error_deg) else f" ({number(row.error_deg, 1, signed=True)})")
                for row in pair.itertuples()
            ]
            rows.append([f"{first} to {second}", *cells])
    note = "In degrees, with the error in brackets." if result.design else "In degrees."
    return TextTable("Phase between adjacent antennas", ["", *ports], rows, note=note)


def bandwidths(result: Analysis) -> TextTable:
    rows = []
    for row in result.bandwidths.itertuples():
        bound = {"phase": "steps within ±{:g}°", "balance": "within {:g} dB"}.get(row.figure, "{:g} dB or more")
        band = ["-", "-", "none"]
        if not math.isnan(row.low_hz):
            at_least = "at least " if row.reaches_edge else ""
            band = [
                format_frequency(row.low_hz, 4),
                format_frequency(row.high_hz, 4),
                f"{at_least}{row.width_percent:.1f} %",
            ]
        rows.append([row.figure.capitalize(), bound.format(row.bound), *band])
    note = "Each holds for everything that was measured."
    return TextTable("Bandwidths", ["Figure", "Bound", "From", "To", "Width"], rows, 2, note)


def beams(result: Analysis) -> list[TextTable]:
    """Each holds one kind of level."""
    found = []
    for title, sources, level in _KINDS_OF_BEAM:
        own = result.beams[result.beams["source"].isin(sources)]
        order = {port: place for place, port in enumerate(dict.fromkeys(own["port"]))}
        rows = [
            [
                b.port,
                b.source,
                number(round(b.peak_deg, 1) % 360, 1, b.peak_interval_deg),
                number(b.peak_db),
                number(b.beamwidth_deg, 1, b.beamwidth_interval_deg),
                number(b.sidelobe_db, 1, b.sidelobe_interval_db),
                ">99" if b.front_to_back_db > FLOOR_DB - 1 else number(b.front_to_back_db, 1),
                number(b.crossover_db, 1),
            ]
            for b in sorted(own.itertuples(), key=lambda beam: order[beam.port])
        ]
        quantities = set(own["quantity"])
        if result.processing["levels"] != "relative":
            level = "Gain (dBi)" if result.processing["levels"] == "dbi" else "Level (dB)"
        elif not level:
            level = _LEVELS.get(quantities.pop(), "Level (dB)") if len(quantities) == 1 else "Level (dB)"
        header = ["Beam", "Source", "Peak (°)", level, "Width (°)", "Side lobe (dB)", "F/B (dB)", "Crossover (dB)"]
        found.append(
            TextTable(title, header, rows, 2, "± is a 95 % interval. A dash is a figure that the data cannot give.")
        )
    return found


def spheres(result: Analysis) -> TextTable:
    rows = []
    for row in result.spheres.itertuples():
        directivity = number(row.directivity_dbi)
        if math.isnan(row.directivity_dbi) and not math.isnan(row.max_directivity_dbi):
            directivity = f"up to {number(row.max_directivity_dbi)}"
        rows.append(
            [
                row.port,
                row.source,
                f"{number(row.theta_deg, 1)}, {number(round(row.phi_deg, 1) % 360, 1)}",
                f"{number(row.width_theta_deg, 1)}, {number(row.width_across_deg, 1)}",
                _at_most(row.cross_polar_db, -(FLOOR_DB - 1)),
                ">40" if row.axial_ratio_db > 40 else number(row.axial_ratio_db, 1),
                directivity,
                number(100 * row.efficiency, 1),
            ]
        )
    header = ["Beam", "Source", "Theta, phi (°)", "Widths (°)", "Cross-polar (dB)", "Axial ratio (dB)"]
    note = "The widths are along theta and across it. The polarisation is that at the peak."
    header += ["Directivity (dBi)", "Efficiency (%)"]
    known = [place for place in range(len(header)) if any(row[place] != "-" for row in rows)]
    rows = [[row[place] for place in known] for row in rows]
    return TextTable("Over the sphere", [header[place] for place in known], rows, 2, note)


def _at_most(level_db: float, floor_db: float) -> str:
    return f"<{floor_db:g}" if level_db < floor_db else number(level_db, 1)


def coverage(result: Analysis) -> TextTable:
    rows = [
        [f"{r.within_db:g} dB", number(r.percent, 1), number(r.ideal_percent, 1)] for r in result.coverage.itertuples()
    ]
    note = "The share of the known directions in which the best beam is so close to the highest peak."
    return TextTable("Coverage", ["Within", "Beams (%)", "Array factors (%)"], rows, note=note)


def attribution(result: Analysis) -> TextTable:
    table = result.attribution
    causes = {"matrix": "Matrix", "antennas": "Antennas", "rest": "The rest"}
    if table["feeds"].abs().max() > 0:
        causes = {"matrix": "Matrix", "antennas": "Antennas", "feeds": "Jumpers", "rest": "The rest"}
    if table["antennas"].isna().all():
        causes = {"matrix": "Matrix", "outside_matrix": "Antennas and room"}
    rows = [
        [
            row["port"],
            _METRICS[row["metric"]],
            number(row["ideal"], 1),
            *(number(row[c], 1, signed=True) for c in causes),
            number(row["measured"], 1),
        ]
        for row in table.to_dict("records")
    ]
    note = "Each cause adds its share to the ideal figure, and the sum is the measured one."
    return TextTable("What changes each beam", ["Beam", "Figure", "Ideal", *causes.values(), "Measured"], rows, 2, note)


def trim(result: Analysis) -> TextTable:
    rows = [
        [row.antenna, number(row.trim_deg, signed=True), number(row.trim_mm, signed=True)]
        for row in result.trim.itertuples()
    ]
    before, after = (number(result.summary[key]) for key in ("rms_fitted_error_deg", "trimmed_rms_fitted_error_deg"))
    note = (
        f"Positive lengthens the cable (velocity factor {result.processing['velocity_factor']:g}); "
        "only differences count. "
        f"This takes the RMS fitted error from {before}° to {after}°."
    )
    return TextTable("Trim of the antenna cables", ["Cable", "Phase to add (°)", "Length to add (mm)"], rows, note=note)


def limits(result: Analysis) -> TextTable:
    rows = []
    for row in result.limits.itertuples():
        name, unit = words.FIGURES[row.limit]
        is_known = not math.isnan(row.worst)
        rows.append(
            [
                name,
                words.requirement(row.limit, row.bound),
                words.STATUS[row.status] + (", marginal" if row.marginal else ""),
                number(row.worst, 2, row.interval) + (unit if is_known else ""),
                number(row.margin, signed=True) + (unit if is_known else ""),
                f"{row.where}, {format_frequency(row.frequency_hz, 5)}",
            ]
        )
    note = f"The limits apply {result._detail.judged}. ± is the measurement's 95 % interval."
    return TextTable("Limits", ["Figure", "Limit", "Result", "Worst", "Margin", "Where"], rows, 3, note)


def budget(result: Analysis) -> TextTable:
    rows = [
        [r.source.capitalize(), r.basis, f"±{r.phase_deg:.2f}", f"±{r.gain_db:.3f}"] for r in result.budget.itertuples()
    ]
    note = "95 % intervals of a typical path."
    for place, row in enumerate(result.remedies.head(2).itertuples()):
        note += f" {'Next best' if place else 'What helps most'}: {row.remedy}, to ±{row.phase_deg:.2f}°."
    return TextTable("Uncertainty", ["Source", "Basis", "Phase error (°)", "Gain (dB)"], rows, 2, note)


def ports(result: Analysis) -> list[TextTable]:
    match = [
        [r.port, ("about " if r.through_switch else "") + number(r.return_loss_db, 1)]
        for r in result.return_loss.itertuples()
    ]
    is_rough = result.return_loss["through_switch"].any()
    note = "Seen through a switch, return loss is rough, and no limit passes on it." if is_rough else ""
    return [
        TextTable("Return loss", ["Port", "dB"], match, note=note),
        TextTable(
            "Isolation", ["Pair", "dB"], [[r.pair, number(r.isolation_db, 1)] for r in result.isolation.itertuples()]
        ),
    ]


def assignment(result: Analysis) -> TextTable:
    return TextTable(
        "How the files were taken", ["File", "Taken as"], [list(item) for item in result.assignment.items()], 2
    )
