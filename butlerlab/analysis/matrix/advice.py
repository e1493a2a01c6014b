"""Why a matrix is off, and what to change. Only what the data can identify is named."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from butlerlab.analysis.matrix.assemble import some
from butlerlab.analysis.matrix.paths import PathFigures, fitted
from butlerlab.model.data import Finding
from butlerlab.model.design import Design
from butlerlab.model.units import LIGHT_M_S, Flags, Floats, mean_known, rms, wrap_deg

_DEAD_DB, _LOSSY_DB, _POOR_MATCH_DB = 10.0, 1.5, 10.0


@dataclass(frozen=True)
class _Part:
    name: str
    paths: Flags


def _parts(design: Design) -> tuple[list[_Part], list[_Part]]:
    """What can shift phases against each other (antenna and inner cables), and what cannot (ports)."""

    def part(name: str, ports: Sequence[str], antennas: Sequence[str]) -> _Part:
        return _Part(name, np.outer(np.isin(design.ports, ports), np.isin(design.antennas, antennas)))

    cables = [part(antenna, design.ports, [antenna]) for antenna in design.antennas]
    cables += [part(cable.name, cable.ports, cable.antennas) for cable in design.cables]
    return cables, [part(port, [port], design.antennas) for port in design.ports]


def dead_paths(figures: PathFigures) -> Flags:
    loss_db = figures.loss_db[0]
    known = loss_db[~np.isnan(loss_db)]
    return np.asarray(loss_db > (np.percentile(known, 25) if len(known) else 0) + _DEAD_DB)


def check_gains(figures: PathFigures) -> list[Finding]:
    design, loss_db, dead = figures.design, figures.loss_db[0], dead_paths(figures)
    known = ~np.isnan(loss_db)
    if not known.any():
        return []
    findings, parts = [], [part for group in _parts(design) for part in group]
    usual_db = float(np.median(loss_db[known & ~dead]))
    if dead.any():
        paths = some([f"{design.ports[p]}-{design.antennas[a]}" for p, a in np.argwhere(dead)])
        shared = [part.name for part in parts if np.array_equal(part.paths & known, dead) and dead.sum() > 1]
        cause = f"They share {' and '.join(shared)}: look for a break there." if shared else "Check its connections."
        message = f"Dead: {paths}, {loss_db[dead].min() - usual_db:.0f} dB or more below the rest. {cause}"
        findings.append(Finding("dead-path", message, "fault"))
    for part in parts:
        own, rest = loss_db[part.paths & known & ~dead], loss_db[~part.paths & known & ~dead]
        if len(own) > 1 and len(rest) > 1 and own.min() > np.median(rest) + _LOSSY_DB:
            extra_db = own.mean() - np.median(rest)
            message = (
                f"Every path through {part.name} loses more, by {extra_db:.1f} dB. Clean and torque its connectors."
            )
            findings.append(Finding("bad-connector", message, "fault"))
    labels, match_db = figures.return_loss_db(certain=True)
    if poor := [
        f"{label} ({value:.1f} dB)" for label, value in zip(labels, match_db[0], strict=True) if value < _POOR_MATCH_DB
    ]:
        findings.append(Finding("bad-connector", f"Poor return loss at {some(poor)}. Inspect the connector.", "fault"))
    excess_db = float(loss_db[known & ~dead].mean())
    if excess_db > design.expected_loss_db + _LOSSY_DB:
        message = (
            f"The paths lose {excess_db:.2f} dB more than an ideal split, where the design accounts for "
            f"{design.expected_loss_db:g} dB. Look for pads or cables outside the calibration, then for bad joints."
        )
        findings.append(Finding("excess-loss", message, "fault"))
    return findings


def _centred(values: Floats, known: Flags) -> Floats:
    """The known entries, flat, with each port's mean removed: a phase common to a port moves no beam."""
    masked = np.where(known, values, np.nan)
    return np.asarray((masked - mean_known(masked, -1)[..., None])[..., known])


def _fit(parts: Sequence[_Part], errors: Floats, known: Flags) -> tuple[Floats, Floats]:
    """The phase of each part by least squares, and what is left."""
    basis = np.array([_centred(part.paths.astype(float), known) for part in parts])
    offsets = errors @ np.linalg.pinv(basis, rcond=1e-9)
    return offsets, errors - offsets @ basis


def degrees_per_mm(frequency_hz: float, velocity_factor: float) -> float:
    return 0.36 * frequency_hz / (velocity_factor * LIGHT_M_S)


def trim(figures: PathFigures, velocity_factor: float) -> tuple[pd.DataFrame, float]:
    """For each antenna cable, what to add relative to the first; and the fitted RMS error that would remain."""
    design = figures.design
    error_deg = fitted(np.where(dead_paths(figures), np.nan, figures.fitted_error_deg[0]))
    known = ~np.isnan(error_deg)
    if not known.any(axis=0).all():
        return pd.DataFrame(columns=["antenna", "offset_deg", "trim_deg", "trim_mm"]), np.nan
    offsets = _fit(_parts(design)[0][: len(design.antennas)], _centred(error_deg, known), known)[0]
    offsets -= offsets[0]
    per_mm = degrees_per_mm(figures.frequency_hz[0], velocity_factor)
    table = {"antenna": design.antennas, "offset_deg": offsets, "trim_deg": 0 - offsets, "trim_mm": offsets / per_mm}
    return pd.DataFrame(table), float(rms(fitted(error_deg - offsets)))


def _nature(band: PathFigures, frequency_hz: float, parts: Sequence[_Part], known: Flags, offsets: Floats) -> list[str]:
    """A length error is proportional to frequency, and a fixed offset is flat. Small errors tell neither."""
    errors = band.fitted_error_deg
    whole = ~np.isnan(errors[:, known]).any(axis=1) & (np.abs(band.frequency_hz / frequency_hz - 1) < 0.2)
    relative = band.frequency_hz[whole] / frequency_hz
    if whole.sum() < 5 or np.ptp(relative) < 0.05:
        return [""] * len(parts)
    slopes = np.polyfit(relative, _fit(parts, _centred(errors[whole], known), known)[0], 1)[0]
    return [
        ""
        if abs(offset) < 2 * band.design.phase_tolerance_deg
        else "length"
        if 0.6 < r < 1.7
        else "fixed"
        if abs(r) < 0.4
        else ""
        for offset, r in zip(offsets, slopes / offsets, strict=True)
    ]


def check_phases(figures: PathFigures, band: PathFigures, velocity_factor: float) -> list[Finding]:
    """Name the one or two cables that explain the errors beyond the couplers' tolerance, with every tie."""
    design, tolerance = figures.design, figures.design.phase_tolerance_deg
    error_deg = fitted(np.where(dead_paths(figures), np.nan, figures.fitted_error_deg[0]))
    known = ~np.isnan(error_deg)
    if not known.any():
        return []
    errors, cables = _centred(error_deg, known), _parts(design)[0]

    def sound(left: Floats) -> bool:
        return np.abs(left).max() <= tolerance and all(abs(_fit([c], left, known)[0][0]) <= tolerance for c in cables)

    if sound(errors):
        return _port_offsets(figures, known)
    for count in (1, 2):
        fits = [(group, *_fit(group, errors, known)) for group in itertools.combinations(cables, count)]
        least = min(np.sum(left**2) for _, _, left in fits)
        ties = [fit for fit in fits if np.sum(fit[2] ** 2) <= least + 0.01]
        if sound(ties[0][2]) and rms(ties[0][2]) < tolerance / 2 and np.abs(ties[0][1]).min() > 0.8 * tolerance:
            break
    else:
        message = (
            f"The phase errors ({rms(errors):.1f}° RMS) are beyond the couplers' tolerance, and no one or two cables "
            "explain them. Look at the joints and at mismatch inside the unit."
        )
        return [Finding("phase-scatter", message, "fault")]
    per_mm, frequency_hz = degrees_per_mm(figures.frequency_hz[0], velocity_factor), figures.frequency_hz[0]
    natures = _nature(band, frequency_hz, ties[0][0], known, ties[0][1])
    nature = natures[0] if len(set(natures)) == 1 else ""

    def describe(part: _Part, offset: float) -> str:
        length = f", as if {abs(offset) / per_mm:.1f} mm too {'long' if offset < 0 else 'short'}" * (nature != "fixed")
        return f"the {part.name} cable {'lags' if offset < 0 else 'leads'} by {abs(offset):.1f}°{length}"

    causes = "; or, equally well, ".join(" and ".join(map(describe, group, offsets)) for group, offsets, _ in ties[:4])
    code, verdict = {
        "length": ("cable-length", "The error grows with frequency, so it is a length."),
        "fixed": ("phase-offset", "The error is the same across the band, so a trim cures it at one frequency only."),
        "": ("cable-phase", "The data cannot tell a length error from a fixed offset."),
    }[nature]
    return [Finding(code, f"The beams move because {causes}. {verdict}", "fault")]


def _port_offsets(figures: PathFigures, known: Flags) -> list[Finding]:
    design, rows = figures.design, known.any(axis=1)
    raw_deg = np.where(known, figures.phase_deg[0] - np.angle(design.weights, deg=True), np.nan)
    if rows.sum() < 3 or not np.any(np.nan_to_num(figures.phase_deg[0][np.arange(len(known)), design.references])):
        return []  # too few ports to tell which is odd, or each port's phases are given relative to itself
    common = np.angle(np.nansum(np.exp(1j * np.radians(raw_deg[rows])), axis=1), deg=True)
    relative = wrap_deg(common - common[0])
    offsets = zip(np.array(design.ports)[rows], wrap_deg(relative - np.median(relative)), strict=True)
    if not (
        odd := [f"{port} ({offset:+.0f}°)" for port, offset in offsets if abs(offset) > design.phase_tolerance_deg]
    ):
        return []
    twin = " Equal errors in both inner cables of one coupler look the same." * bool(design.cables)
    return [
        Finding(
            "port-offset", f"A phase common to all paths of {some(odd)} is harmless: it moves no beam.{twin}", "info"
        )
    ]
