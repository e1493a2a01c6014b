"""The four steps of each beam (ideal, predicted, synthesized, measured), with metrics and their intervals."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from butlerlab.analysis.beams.array_factor import array_factor, fine_azimuths
from butlerlab.analysis.beams.metrics import METRICS, Cut, Sector, beam_metrics, crossover_db
from butlerlab.analysis.correct.resample import cubic
from butlerlab.analysis.correct.scans import CorrectedScan
from butlerlab.analysis.matrix.paths import COVERAGE, PathFigures
from butlerlab.model.data import Finding, Matrix, Sweep
from butlerlab.model.design import Design
from butlerlab.model.errors import InputError
from butlerlab.model.units import Complexes, Floats, db, interpolate, rms, wrap_deg

INTERVALS = (
    "peak_interval_deg",
    "peak_interval_db",
    "beamwidth_interval_deg",
    "sidelobe_interval_db",
    "front_to_back_interval_db",
)
_DRAWS = 40


@dataclass(frozen=True)
class Beam:
    port: str
    source: str
    azimuth_deg: Floats
    field: Complexes
    metrics: dict[str, float]
    intervals: Sequence[float] = (math.nan,) * len(METRICS)


def _changes(azimuth_deg: Floats, fields: Iterable[Complexes], metrics: dict[str, float], sector: Sector) -> Floats:
    """(field, metric): how far each field's metrics lie from these."""
    rows = [[*beam_metrics(azimuth_deg, db(field), sector).values()] for field in fields]
    changes: Floats = np.array(rows).reshape(-1, len(METRICS)) - [*metrics.values()]
    changes[:, 0] = wrap_deg(changes[:, 0])
    return changes


def _summed(
    port: str,
    source: str,
    azimuth_deg: Floats,
    elements: Complexes,
    weights: Complexes,
    sigma: Complexes | None,
    sector: Sector = None,
) -> Beam:
    """Weights times element patterns. Each weight is moved by its uncertainty, and the changes add in squares."""
    total = weights @ elements
    metrics = beam_metrics(azimuth_deg, db(total), sector)
    if sigma is None or np.isnan(sigma).any():
        return Beam(port, source, azimuth_deg, total, metrics)
    nudges = [(np.exp(part) - 1) * weights for part in (sigma.real, 1j * sigma.imag)]
    fields = (total + nudge * element for group in nudges for nudge, element in zip(group, elements, strict=True))
    intervals = COVERAGE * np.sqrt(np.sum(_changes(azimuth_deg, fields, metrics, sector) ** 2, axis=0))
    return Beam(port, source, azimuth_deg, total, metrics, intervals.tolist())


def computed_beams(design: Design, frequency_hz: float, figures: PathFigures | None) -> list[Beam]:
    """Ideal beams, and predicted ones for each port whose paths are all known."""
    if design.positions_m is None:
        return []
    azimuth_deg = fine_azimuths(design)
    elements = array_factor(design, azimuth_deg, weights=np.eye(len(design.antennas)), frequency_hz=frequency_hz)
    beams = [
        _summed(port, "ideal", azimuth_deg, elements, w, None)
        for port, w in zip(design.ports, design.weights, strict=True)
    ]
    if figures:
        for port, weights, sigma in zip(design.ports, figures.weights[0], figures.sigma[0], strict=True):
            if not np.isnan(weights).any():
                beams.append(_summed(port, "predicted", azimuth_deg, elements, weights, sigma))
    return beams


def _incident(figures: PathFigures, matrix: Matrix, array: Sweep | None, notes: list[Finding]) -> Complexes:
    """The waves that reach the antennas: a = (I - S_aa·Γ)⁻¹·S_ap, where Γ is the array's own S-matrix."""
    design, frequency_hz = figures.design, figures.frequency_hz[0]
    at = [design.labels.index(antenna) for antenna in design.antennas]
    outputs = matrix.certain().part(at)
    back = np.where(outputs.has_phase, interpolate(outputs.frequency_hz, outputs.s, frequency_hz)[0], np.nan)
    if array is None or np.isnan(back).all():
        need = (
            "--array with the array's S-parameters" if array is None else "`measure paths --isolation` without a switch"
        )
        message = (
            "The synthesis assumes that no wave returns from the antennas to the matrix and back. "
            f"To include it, use {need}."
        )
        notes.append(Finding("mismatch-assumed", message, "info"))
        return np.asarray(figures.weights[0])
    reflection = interpolate(array.frequency_hz, array.s, frequency_hz)[0]
    if reflection.shape != back.shape or np.isnan(reflection).any() or not array.has_phase.all():
        raise InputError(
            f"--array must hold all S-parameters of the {len(at)} antennas, at the frequency of the analysis."
        )
    missing = f" {np.isnan(back).sum()} unmeasured terms between the matrix's outputs count as 0." * bool(
        np.isnan(back).any()
    )
    notes.append(
        Finding("mismatch-included", f"The synthesis includes reflections between matrix and array.{missing}", "info")
    )
    return np.asarray(figures.weights[0] @ np.linalg.inv(np.eye(len(at)) - np.nan_to_num(back) @ reflection).T)


def synthesized_beams(
    figures: PathFigures, matrix: Matrix, scan: CorrectedScan, array: Sweep | None, notes: list[Finding]
) -> list[Beam]:
    design, patterns = figures.design, scan.patterns
    if not (scan.comparable and all(name in patterns and patterns[name].has_phase for name in design.antennas)):
        notes.append(Finding("no-synthesis", "Synthesis needs every element's pattern, with phases on one reference."))
        return []
    shared = sorted(set.intersection(*(set(patterns[name].azimuth_deg) for name in design.antennas)))
    elements = np.array(
        [
            scan.at(name, figures.frequency_hz[0])[np.isin(patterns[name].azimuth_deg, shared)]
            for name in design.antennas
        ]
    )
    rows = zip(design.ports, _incident(figures, matrix, array, notes), figures.sigma[0], strict=True)
    return [
        _summed(port, "synthesized", np.array(shared), elements, weights, sigma, design.sector_deg)
        for port, weights, sigma in rows
        if shared and not np.isnan(weights).any()
    ]


def measured_beam(scan: CorrectedScan, label: str, frequency_hz: float, sector: Sector) -> Beam:
    """The interval comes from redrawing the noise, the angles and the drift, plus the error of sampling."""
    pattern, values, noise = scan.patterns[label], scan.at(label, frequency_hz), scan.noise[label]
    angles = pattern.azimuth_deg
    metrics = beam_metrics(angles, db(values), sector)
    cut = Cut.of(angles, db(values))
    if math.isnan(noise) or cut is None or len(angles) < 4 or np.isnan(values).any():
        return Beam(label, "measured", angles, values, metrics)
    rng = np.random.default_rng(0)
    slope, ramp = np.gradient(values, angles), np.linspace(-0.5, 0.5, len(angles))
    draws = (
        (values + slope * pattern.angle_sigma_deg * rng.standard_normal(len(angles)))
        * np.exp(scan.drift * ramp * rng.standard_normal())
        + noise / math.sqrt(2) * rng.standard_normal(2 * len(angles)).view(complex)
        for _ in range(_DRAWS)
    )
    changes = _changes(angles, draws, metrics, sector)
    around = np.concatenate([angles - 360, angles, angles + 360])
    fine = np.arange(0, 360, 0.25)
    smooth = np.where(np.isnan(cut.level_at(fine)), np.nan, cubic(around, np.tile(values, 3), fine))
    sampling = np.nan_to_num(np.abs(_changes(fine, [smooth], metrics, sector)[0])) * (len(angles) < len(fine) / 2)
    sampling[[0, 1, 3]] *= bool(np.median(np.diff(angles)) > metrics["beamwidth_deg"] / 10)  # else tops are well fitted
    intervals = np.hypot(COVERAGE * rms(changes, 0), 1.5 * sampling)
    return Beam(label, "measured", angles, values, metrics, intervals.tolist())


def covers_main_lobe(beam: Beam, ideal: Beam) -> bool:
    """Whether the beam has samples where it should point."""
    cut, peak_deg = Cut.of(beam.azimuth_deg, db(beam.field)), ideal.metrics["peak_deg"]
    return math.isnan(peak_deg) or (cut is not None and not np.isnan(cut.level_at(np.array([peak_deg]))[0]))


def without_side_lobes_as_peaks(beams: Sequence[Beam], notes: list[Finding]) -> list[Beam]:
    """A run that leaves out a beam's direction has at best a side lobe of it, which must not pass for its peak."""
    ideal = {beam.port: beam for beam in beams if beam.source == "ideal"}
    blind = [b.port in ideal and not covers_main_lobe(b, ideal[b.port]) for b in beams]
    if ports := dict.fromkeys(beam.port for beam, is_blind in zip(beams, blind, strict=True) if is_blind):
        message = f"The scan does not reach the main lobe of {', '.join(ports)}, so those figures are unknown."
        notes.append(Finding("main-lobe-missing", message, "info"))
    unknown = dict.fromkeys(METRICS, math.nan)
    return [
        Beam(b.port, b.source, b.azimuth_deg, b.field, unknown) if x else b for b, x in zip(beams, blind, strict=True)
    ]


def beam_table(beams: Sequence[Beam]) -> pd.DataFrame:
    rows = []
    for beam in beams:
        peak_deg = beam.metrics["peak_deg"]
        others = [
            b for b in beams if b.source == beam.source and b is not beam and not math.isnan(b.metrics["peak_deg"])
        ]
        crossover = math.nan
        if others and not math.isnan(peak_deg):
            nearest = min(others, key=lambda other: (other.metrics["peak_deg"] - peak_deg) % 360)
            own, neighbour = (Cut.of(b.azimuth_deg, db(b.field)) for b in (beam, nearest))
            assert own and neighbour
            crossover = crossover_db(own, beam.metrics, neighbour, nearest.metrics["peak_deg"])
        rows.append([beam.port, beam.source, *beam.metrics.values(), crossover, *beam.intervals])
    return pd.DataFrame(rows, columns=["port", "source", *METRICS, "crossover_db", *INTERVALS])
