"""Take a scan from as recorded to corrected: onto its grid, through the thru, through the gate."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from butlerlab.analysis.correct import clutter, gating
from butlerlab.analysis.correct.arrivals import Declined
from butlerlab.analysis.correct.mount import Centre, from_centre, phase_centre
from butlerlab.analysis.correct.resample import gridded
from butlerlab.analysis.correct.thru import Thru
from butlerlab.analysis.matrix.assemble import some
from butlerlab.model.data import Finding, Pattern, Scan
from butlerlab.model.errors import InputError
from butlerlab.model.sphere import AZIMUTH
from butlerlab.model.units import LIGHT_M_S, Complexes, Floats, db, format_frequency, interpolate, rms

GateChoice = tuple[float, float] | str | None
"""Start and stop in seconds, 'auto', or None."""


_SEAM_DB = 0.5
_OFF_AXIS, _SIGMAS = 0.2, 3.0
"""Nearer than this many wavelengths, a phase centre may be the antenna's own doing, and its parallax does not count."""


@dataclass(frozen=True)
class CorrectedScan:
    patterns: dict[str, Pattern]
    ungated: dict[str, Pattern]
    noise: dict[str, float]
    """After the gate, if there is one."""
    gate: gating.Gate | None
    drift: complex
    comparable: bool
    """The patterns share one reference, so their levels and phases can be held against each other."""
    strays: dict[str, clutter.Strays]
    centre: Centre | None = None
    is_off_axis: bool = False
    range_m: float | None = None

    def at(self, label: str, frequency_hz: float) -> Complexes:
        pattern = self.patterns[label]
        return np.asarray(interpolate(pattern.frequency_hz, pattern.field.T, frequency_hz)[0])

    @property
    def parallax_rad(self) -> float:
        """The standard uncertainty of a direction, from what is not known or not corrected of the antenna's place."""
        if not (self.centre and self.range_m):
            return 0.0
        left_m = 0.0 if self.is_off_axis else float(np.linalg.norm(self.centre.place_m)) / math.sqrt(2)
        return math.hypot(self.centre.sigma_m, left_m) / self.range_m

    def seen(self, label: str, frequency_hz: float, fields: Complexes | None = None) -> tuple[Floats, Complexes]:
        """Azimuths and the pattern, or these fields at its angles, as from the antenna's own place."""
        angles, fields = self.patterns[label].azimuth_deg, self.at(label, frequency_hz) if fields is None else fields
        if not (self.centre and self.is_off_axis and self.range_m and self.patterns[label].view.plane == AZIMUTH):
            return angles, fields
        order, angles, factors = from_centre(angles, self.centre.place_m, self.range_m, frequency_hz)
        return angles, fields[..., order] * factors


def _centre_of(scan: CorrectedScan, frequency_hz: float) -> Centre | None:
    """Of the cuts that a table has turned."""
    turned = {
        label: own for label, own in scan.patterns.items() if own.view.plane == AZIMUTH and not own.view.is_computed
    }
    patterns = [*turned.values()]
    if not turned or not all(
        own.has_phase and np.array_equal(own.azimuth_deg, patterns[0].azimuth_deg) for own in patterns
    ):
        return None
    fields = np.array([scan.at(label, frequency_hz) for label in turned])
    return phase_centre(patterns[0].azimuth_deg, fields, frequency_hz) if fields.shape[1] > 5 else None


def located(
    scans: Mapping[str, CorrectedScan], frequency_hz: float, range_m: float | None, notes: list[Finding]
) -> dict[str, CorrectedScan]:
    """With each scan's place on the table. A dead jumper moves the beams' centre a little, so the elements' counts."""
    wavelength_m, found = LIGHT_M_S / frequency_hz, {}
    centres = {name: _centre_of(scan, frequency_hz) for name, scan in scans.items()}
    for name, scan in scans.items():
        centre, trusted = centres[name], centres.get("elements")
        if centre and trusted and np.linalg.norm(centre.place_m - trusted.place_m) < wavelength_m / 2:
            centre = trusted
        distance_m = float(np.linalg.norm(centre.place_m)) if centre else 0.0
        is_off = bool(centre and distance_m > max(_OFF_AXIS * wavelength_m, _SIGMAS * centre.sigma_m))
        known_m = range_m if range_m and range_m > 2 * distance_m else None
        found[name] = replace(scan, centre=centre, is_off_axis=is_off, range_m=known_m)
        if centre and is_off:
            notes.append(_off_axis(centre, known_m, "" if centre is trusted or len(scans) == 1 else f" for the {name}"))
    return found


def _off_axis(centre: Centre, range_m: float | None, when: str) -> Finding:
    (x_mm, y_mm), distance_m = 1000 * centre.place_m, float(np.linalg.norm(centre.place_m))
    message = f"The phase centre stands {1000 * distance_m:.0f} mm off the axis{when}"
    message += f", at x = {x_mm:z.0f}, y = {y_mm:z.0f} mm."
    if range_m:
        turn_deg = math.degrees(math.asin(distance_m / range_m))
        message += f" Its parallax, of up to {turn_deg:.1f}° at {range_m:g} m, is taken out of the beams."
    else:
        message += (
            f" At a range of 1 m that moves a beam by up to {math.degrees(distance_m):.1f}°; --range-m corrects it."
        )
    return Finding("off-axis", message, "info")


def is_comparable(scan: Scan) -> bool:
    return not scan.switched or bool(scan.thru and Thru(scan.thru).by_lead)


def seam_findings(pattern: Pattern, frequency_hz: float) -> list[Finding]:
    """Whether two readings of one angle disagree at this frequency."""
    seam, nearest = pattern.seam, np.nan_to_num(np.abs(pattern.frequency_hz - frequency_hz)).argmin()
    if seam is None or seam.change_db[nearest] <= _SEAM_DB:
        return []
    message = f"{seam.name}: two readings at {seam.azimuth_deg:g}° differ by {seam.change_db[nearest]:.1f} dB"
    return [Finding("drift", f"{message}, so the set-up drifted. The first was kept.")]


def on_grid(name: str, scan: Scan, notes: list[Finding]) -> dict[str, Pattern]:
    """At the planned angles, and divided by the thru."""
    patterns = gridded(scan)
    planned = len(scan.azimuth_deg)
    counts = {label: len(patterns[label].azimuth_deg) if label in patterns else 0 for label in scan.labels}
    if short := [f"{label} has {count} of {planned}" for label, count in counts.items() if count < planned]:
        notes.append(Finding("missing-angles", f"Angles of the {name} are missing: {some(short, 8)}."))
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
    if scan.tracks and patterns:
        sigma_deg = max(pattern.angle_sigma_deg for pattern in patterns.values())
        message = (
            f"The {name} were taken in motion and resampled. Each angle is good to ±{1.96 * sigma_deg:.2f}° (95 %)."
        )
        notes.append(Finding("continuous-scan", message, "info"))
    return patterns


def correct_scan(name: str, scan: Scan, choice: GateChoice, frequency_hz: float, notes: list[Finding]) -> CorrectedScan:
    patterns, comparable = on_grid(name, scan, notes), is_comparable(scan)
    if len(patterns) > 1 and not comparable:
        message = f"The {name} went through a switch and have no thru, so their levels and phases include its ways."
        notes.append(
            Finding("pattern-no-thru", f"{message} Each one's shape is right. Add --thru with a `measure thru` run.")
        )
    notes += [finding for pattern in patterns.values() for finding in seam_findings(pattern, frequency_hz)]
    noise = {label: clutter.noise_of(pattern) for label, pattern in patterns.items()}
    gate = _choose_gate(name, list(patterns.values()), choice, frequency_hz, notes) if choice and patterns else None
    if gate:
        gated = {label: replace(own, field=gating.apply_gate(gate, own.field)) for label, own in patterns.items()}
        noise = {label: clutter.noise_after(gate, own, frequency_hz) for label, own in noise.items()}
        strays = clutter.left_by_gate(gate, patterns, frequency_hz)
        notes.append(_describe(name, gate, float(rms(np.array([*noise.values()]))), frequency_hz))
        return CorrectedScan(gated, patterns, noise, gate, scan.drift or 0j, comparable, strays)
    strays = (clutter.left_ungated(patterns, frequency_hz) if patterns else None) or {
        label: clutter.white(noise[label], len(own.field)) for label, own in patterns.items() if noise[label] >= 0
    }
    return CorrectedScan(patterns, patterns, noise, None, scan.drift or 0j, comparable, strays)


def _describe(name: str, gate: gating.Gate, noise: float, frequency_hz: float) -> Finding:
    low, high = gate.frequency_hz[gate.reliable][[0, -1]]
    error = float(np.interp(frequency_hz, gate.frequency_hz, gate.error))
    message = (
        f"The {name} were gated from {gate.start_s * 1e9:.1f} to {gate.stop_s * 1e9:.1f} ns. What the gate leaves in "
        f"and cuts off is {-db(error / gate.signal):.0f} dB below their mean level"
    )
    if noise > 0:
        message += f", and the noise alone {-db(noise / gate.signal):.0f} dB"
    message += f". The result is reliable from {format_frequency(low)} to {format_frequency(high)}."
    if gate.caveat:
        return Finding("gated", f"{message} But {gate.caveat}.")
    return Finding("gated", message, "info")


def _choose_gate(
    name: str, patterns: list[Pattern], choice: GateChoice, frequency_hz: float, notes: list[Finding]
) -> gating.Gate | None:
    try:
        gate = gating.manual_gate(patterns, *choice) if isinstance(choice, tuple) else gating.automatic_gate(patterns)
    except Declined as reason:
        if isinstance(choice, tuple):
            raise InputError(f"cannot gate the {name}: {reason}. Change or leave out --gate.") from None
        notes.append(Finding("gate-declined", f"The {name} were not gated: {reason}."))
        return None
    low, high = gate.frequency_hz[gate.reliable][[0, -1]]
    if not low <= frequency_hz <= high:
        message = (
            f"{format_frequency(frequency_hz)} lies in the gate's unreliable edge. Centre the sweep on it, or widen it."
        )
        notes.append(Finding("gate-edge", message))
    return gate
