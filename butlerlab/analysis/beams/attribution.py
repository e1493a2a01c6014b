"""Split the change from each ideal beam to the measured one between matrix, antennas, jumpers and the rest."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from butlerlab.analysis.beams.metrics import HALF_POWER_DB
from butlerlab.analysis.beams.stages import Beam, covers_main_lobe
from butlerlab.model.data import Finding
from butlerlab.model.units import db, wrap_deg

_STEPS = ("ideal", "predicted", "synthesized", "measured")
_CAUSES = {
    "matrix": ("The matrix", "Trimming or repairing it would help."),
    "antennas": ("The array", "Coupling and the elements' own patterns do this, not the matrix."),
    "rest": ("Something else", "Suspect the room, or mismatch between matrix and antennas."),
}
# The smallest change worth a finding, and how to say a fall and a rise.
_NOTABLE = {
    "peak_deg": (3.0, "turns {} by {:.1f}° clockwise", "turns {} by {:.1f}° counter-clockwise"),
    "beamwidth_deg": (5.0, "narrows {} by {:.1f}°", "widens {} by {:.1f}°"),
    "sidelobe_db": (2.5, "lowers the side lobe of {} by {:.1f} dB", "raises the side lobe of {} by {:.1f} dB"),
}


def attribute(beams: Sequence[Beam]) -> pd.DataFrame:
    """One row for each port and metric. Without element patterns, the last two steps are known only together."""
    metrics = {(beam.port, beam.source): beam.metrics for beam in beams}
    rows = []
    for port in (port for port, source in metrics if source == "predicted"):
        if (port, "measured") in metrics or (port, "synthesized") in metrics:
            for metric in _NOTABLE:
                steps = np.array([metrics.get((port, step), {}).get(metric, math.nan) for step in _STEPS])
                fed = metrics.get((port, "fed"), {}).get(metric, steps[2])
                changes = np.array([*np.diff(steps[:3]), steps[3] - fed, steps[3] - steps[1], fed - steps[2]])
                rows.append([port, metric, *steps, *(wrap_deg(changes) if metric == "peak_deg" else changes)])
    return pd.DataFrame(rows, columns=["port", "metric", *_STEPS, *_CAUSES, "outside_matrix", "feeds"])


def explain(table: pd.DataFrame, has_parallax: bool) -> list[Finding]:
    if table.empty:
        return []
    causes = dict(_CAUSES)
    if table["antennas"].isna().all():
        causes["outside_matrix"] = (
            "Something outside the matrix",
            "`measure elements` would tell the antennas from the room.",
        )
    if has_parallax:
        causes["antennas"] = "The array, or its place off the axis,", "Give --range-m to tell the two apart."
    findings = []
    for cause, (subject, advice) in causes.items():
        effects = []
        for metric, (least, *phrases) in _NOTABLE.items():
            changes = table[table["metric"] == metric].set_index("port")[cause].dropna()
            if len(changes) and changes.abs().max() >= least:
                port = changes.abs().idxmax()
                effects.append(phrases[int(changes[port] > 0)].format(port, abs(changes[port])))
        if effects:
            message = f"{subject} {', and '.join(effects)} (the worst beam for each). {advice}"
            findings.append(Finding(f"cause-{cause.replace('_', '-')}", message))
    return findings


def _has_twin(beam: Beam, ideal: Beam) -> bool:
    """A second lobe within half power of the peak, where the beam should point. A room can tip which is the higher."""
    level_db = db(beam.field)
    there_db = np.interp(ideal.metrics["peak_deg"], beam.azimuth_deg, level_db, period=360) - np.nanmax(level_db)
    return bool(beam.metrics["sidelobe_db"] > -HALF_POWER_DB and there_db > -HALF_POWER_DB)


def check_directions(beams: Sequence[Beam]) -> list[Finding]:
    ideal = {beam.port: beam for beam in beams if beam.source == "ideal"}
    astray = []
    for beam in beams:
        if beam.source == "measured" and beam.port in ideal and covers_main_lobe(beam, ideal[beam.port]):
            peak_deg = beam.metrics["peak_deg"]
            off = {port: abs(float(wrap_deg(peak_deg - other.metrics["peak_deg"]))) for port, other in ideal.items()}
            if off[beam.port] > ideal[beam.port].metrics["beamwidth_deg"] / 2 and not _has_twin(beam, ideal[beam.port]):
                astray.append(f"{beam.port} points at {peak_deg:.0f}°, nearest to {min(off, key=off.__getitem__)}")
    advice = "Check the labels and the table's zero; turntable.sense and offset_deg in the bench file may be wrong."
    return [Finding("beam-misdirected", f"{'; '.join(astray)}. {advice}", "fault")] if astray else []
