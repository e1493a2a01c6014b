"""Take a scan from as recorded to corrected: onto its grid, through the thru, through the gate."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from butlerlab.analysis.correct import gating
from butlerlab.analysis.correct.noise import noise_rms
from butlerlab.analysis.correct.resample import gridded
from butlerlab.analysis.correct.thru import Thru
from butlerlab.model.data import Finding, Pattern, Scan
from butlerlab.model.errors import InputError
from butlerlab.model.units import Complexes, format_frequency, interpolate

GateChoice = tuple[float, float] | str | None
"""Start and stop in seconds, 'auto', or None."""


@dataclass(frozen=True)
class CorrectedScan:
    patterns: dict[str, Pattern]
    ungated: dict[str, Pattern]
    noise: dict[str, float]
    gate: gating.Gate | None
    drift: complex
    comparable: bool
    """The patterns share one reference, so their levels and phases can be held against each other."""

    def at(self, label: str, frequency_hz: float) -> Complexes:
        pattern = self.patterns[label]
        return np.asarray(interpolate(pattern.frequency_hz, pattern.field.T, frequency_hz)[0])


def correct_scan(name: str, scan: Scan, choice: GateChoice, frequency_hz: float, notes: list[Finding]) -> CorrectedScan:
    patterns = gridded(scan)
    planned = len(scan.azimuth_deg)
    counts = {label: len(patterns[label].azimuth_deg) if label in patterns else 0 for label in scan.labels}
    if short := [f"{label} has {count} of {planned}" for label, count in counts.items() if count < planned]:
        notes.append(Finding("missing-angles", f"Angles of the {name} are missing: {', '.join(short)}."))
    thru = Thru(scan.thru) if scan.thru else None
    for label, pattern in patterns.items():
        steps = np.diff(pattern.azimuth_deg, append=pattern.azimuth_deg[0] + 360)
        usual = float(np.median(steps))
        holes = np.flatnonzero((steps > 1.5 * usual) & (steps < 4.5 * usual))
        if label not in counts and 0 < len(holes) <= 0.1 * len(steps):
            after = ", ".join(f"{angle:g}°" for angle in pattern.azimuth_deg[holes[:5]])
            notes.append(Finding("missing-angles", f"{label} lacks an angle after {after}."))
        if thru:
            factors = thru.factors(pattern.leads, 2, pattern.frequency_hz)[0][:, 1, 0]
            patterns[label] = replace(
                pattern, field=pattern.field / factors, has_phase=pattern.has_phase and thru.has_phase
            )
    comparable = not scan.switched or bool(thru and thru.by_lead)
    if patterns and not comparable:
        message = f"The {name} went through a switch and have no thru, so their levels and phases include its ways."
        notes.append(
            Finding("pattern-no-thru", f"{message} Each one's shape is right. Add --thru with a `measure thru` run.")
        )
    if scan.tracks and patterns:
        sigma_deg = max(pattern.angle_sigma_deg for pattern in patterns.values())
        message = (
            f"The {name} were taken in motion and resampled. Each angle is good to ±{1.96 * sigma_deg:.2f}° (95 %)."
        )
        notes.append(Finding("continuous-scan", message, "info"))
    noise = {
        label: float(np.median(noise_rms(p.frequency_hz, p.field[:: max(len(p.field) // 24, 1)].T)))
        if p.has_phase
        else math.nan
        for label, p in patterns.items()
    }
    gate = _choose_gate(name, list(patterns.values()), choice, frequency_hz, notes) if choice and patterns else None
    gated = (
        {label: replace(p, field=gating.apply_gate(gate, p.field)) for label, p in patterns.items()}
        if gate
        else patterns
    )
    return CorrectedScan(gated, patterns, noise, gate, scan.drift or 0j, comparable)


def _choose_gate(
    name: str, patterns: list[Pattern], choice: GateChoice, frequency_hz: float, notes: list[Finding]
) -> gating.Gate | None:
    try:
        gate = gating.manual_gate(patterns, *choice) if isinstance(choice, tuple) else gating.automatic_gate(patterns)
    except gating.Declined as reason:
        if isinstance(choice, tuple):
            raise InputError(f"cannot gate the {name}: {reason}. Change or leave out --gate.") from None
        notes.append(Finding("gate-declined", f"The {name} were not gated: {reason}."))
        return None
    low, high = gate.frequency_hz[gate.reliable][[0, -1]]
    message = (
        f"The {name} were gated from {gate.start_s * 1e9:.1f} to {gate.stop_s * 1e9:.1f} ns. "
        f"The result is reliable from {format_frequency(low)} to {format_frequency(high)}."
    )
    notes.append(Finding("gated", message, "info"))
    if not low <= frequency_hz <= high:
        message = (
            f"{format_frequency(frequency_hz)} lies in the gate's unreliable edge. Centre the sweep on it, or widen it."
        )
        notes.append(Finding("gate-edge", message))
    return gate
