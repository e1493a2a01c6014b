"""The level at which beams are shown, and warnings about the range."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from butlerlab.analysis.beams.stages import Beam
from butlerlab.analysis.correct.scans import CorrectedScan
from butlerlab.analysis.correct.thru import Thru
from butlerlab.analysis.matrix.paths import PathFigures
from butlerlab.model.bench import ChamberSettings
from butlerlab.model.data import Finding, PathSet
from butlerlab.model.design import Design
from butlerlab.model.errors import InputError
from butlerlab.model.units import LIGHT_M_S, Floats, db, format_frequency, interpolate, mean_known

MODES = ("relative", "compensated", "dbi")


@dataclass(frozen=True)
class Substitution:
    """A reference antenna's sweep in the place of the array, and its gain in dBi against frequency."""

    recording: PathSet
    frequency_hz: Floats
    gain_dbi: Floats

    def to_dbi(self, frequency_hz: float) -> float:
        connection = self.recording.connections[0]
        level = interpolate(connection.sweep.frequency_hz, connection.sweep.s[:, 1, 0], frequency_hz)[0]
        if np.isnan(level) or not self.frequency_hz[0] <= frequency_hz <= self.frequency_hz[-1]:
            raise InputError(
                f"the reference sweep and its gain table must both cover {format_frequency(frequency_hz)}."
            )
        if self.recording.thru:
            level /= Thru(self.recording.thru).factors(connection.leads, 2, np.array([frequency_hz]))[0][0, 1, 0]
        return float(np.interp(frequency_hz, self.frequency_hz, self.gain_dbi) - db(level))


def to_dbi(
    frequency_hz: float, substitution: Substitution | None, chamber: ChamberSettings, notes: list[Finding]
) -> float:
    """What to add to a measured level to get dBi."""
    if substitution:
        return substitution.to_dbi(frequency_hz)
    if chamber.range_m and chamber.probe_gain_dbi is not None:
        notes.append(Finding("level-from-range", "Levels rest on the bench file's range and probe gain.", "info"))
        return float(db(4 * math.pi * chamber.range_m * frequency_hz / LIGHT_M_S)) - chamber.probe_gain_dbi
    notes.append(
        Finding(
            "level-assumed",
            "The patterns are taken to be in dBi already. If they are not, give --reference and --reference-gain.",
        )
    )
    return 0.0


def needs_offset(beam: Beam) -> bool:
    return beam.source not in ("ideal", "predicted") and beam.view.quantity not in ("gain", "directivity")


def at_level(
    beams: Sequence[Beam], mode: str, offset_db: float, design: Design, figures: PathFigures | None
) -> list[Beam]:
    """'dbi': everything as gain. 'compensated': everything as a lossless array of isotropic elements would give it."""
    shifted = []
    for beam in beams:
        shift_db = design.element_gain_dbi if beam.source in ("ideal", "predicted") else offset_db * needs_offset(beam)
        if mode == "compensated":
            shift_db -= design.element_gain_dbi
            if beam.source != "ideal":
                if figures is None:
                    raise InputError(
                        "--levels compensated needs the path loss. Analyse the patterns together with the paths."
                    )
                own = (
                    figures.loss_db[0][design.ports.index(beam.port)] if beam.port in design.ports else figures.loss_db
                )
                shift_db += float(mean_known(own))
        metrics = beam.metrics | {"peak_db": beam.metrics["peak_db"] + shift_db}
        factor = 10 ** (shift_db / 20)
        curve = beam.curve and (beam.curve[0], beam.curve[1] * factor)
        shifted.append(replace(beam, field=beam.field * factor, metrics=metrics, curve=curve))
    return shifted


def check_range(design: Design, frequency_hz: float, chamber: ChamberSettings, scan: CorrectedScan) -> list[Finding]:
    findings, wavelength_m, positions = [], LIGHT_M_S / frequency_hz, design.positions_m
    if chamber.range_m and positions is not None:
        aperture_m = np.linalg.norm(positions[:, None] - positions[None], axis=-1).max() + wavelength_m / 2
        far_m = max(2 * max(aperture_m, chamber.probe_size_m) ** 2 / wavelength_m, 3 * wavelength_m)
        if chamber.range_m < far_m:
            message = (
                f"The range of {chamber.range_m:g} m is inside the far-field distance of {far_m:.2f} m, "
                "which fills nulls."
            )
            findings.append(Finding("near-field", f"{message} Move the probe back."))
    if low := [
        label for label, noise in scan.noise.items() if np.any(np.abs(scan.at(label, frequency_hz)) < 3 * noise)
    ]:
        message = f"The nulls of {', '.join(low)} are within 10 dB of the noise, so they may be deeper than shown."
        findings.append(Finding("null-in-noise", f"{message} Lower the IF bandwidth, or average."))
    return findings
