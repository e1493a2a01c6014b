"""The four steps of each beam (ideal, predicted, synthesized, measured), with metrics and their intervals."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from butlerlab.analysis.beams.array_factor import array_factor, fine_azimuths
from butlerlab.analysis.beams.metrics import METRICS, Cut, Sector, beam_metrics, crossover_db
from butlerlab.analysis.beams.series import Series
from butlerlab.analysis.correct.scans import CorrectedScan
from butlerlab.analysis.matrix.paths import COVERAGE, PathFigures
from butlerlab.model.data import AS_AZIMUTH, Finding, Matrix, Sweep
from butlerlab.model.design import Design
from butlerlab.model.errors import InputError
from butlerlab.model.sphere import View
from butlerlab.model.units import Complexes, Floats, db, interpolate, rms, wrap_deg

INTERVALS = (
    "peak_interval_deg",
    "peak_interval_db",
    "beamwidth_interval_deg",
    "sidelobe_interval_db",
    "front_to_back_interval_db",
)
_SERIES_DB = -35.0
"""How far down the highest harmonics must be, for a beam's figures to be taken from its series."""


@dataclass(frozen=True)
class Beam:
    port: str
    source: str
    azimuth_deg: Floats
    field: Complexes
    metrics: dict[str, float]
    intervals: Sequence[float] = (math.nan,) * len(METRICS)
    curve: tuple[Floats, Complexes] | None = None
    """Fine angles and the field there, if the figures are from the samples' series."""
    view: View = AS_AZIMUTH


def series_for(azimuth_deg: Floats, field: Complexes, frequency_hz: float, noise: float) -> Series | None:
    """If the harmonics show that the sampling was enough."""
    series = Series.of(azimuth_deg, field, frequency_hz)
    return series if series and series.is_enough(_SERIES_DB, np.nan_to_num(noise) / np.abs(field).max()) else None


def curve_azimuths(series: Series) -> Floats:
    return np.arange(0, 360, 0.5 if series.kept < 30 else 0.2)


def changes_of(azimuth_deg: Floats, fields: Iterable[Complexes], metrics: dict[str, float], sector: Sector) -> Floats:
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
    intervals = COVERAGE * np.sqrt(np.sum(changes_of(azimuth_deg, fields, metrics, sector) ** 2, axis=0))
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


def incident(figures: PathFigures, matrix: Matrix, array: Sweep | None, notes: list[Finding]) -> Complexes:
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
    count = np.isnan(back).sum()
    missing = f" {count} unmeasured terms between the matrix's outputs count as 0." if count else ""
    notes.append(
        Finding("mismatch-included", f"The synthesis includes reflections between matrix and array.{missing}", "info")
    )
    return np.asarray(figures.weights[0] @ np.linalg.inv(np.eye(len(at)) - np.nan_to_num(back) @ reflection).T)


def can_synthesize(design: Design, scan: CorrectedScan, notes: list[Finding]) -> bool:
    if scan.comparable and all(name in scan.patterns and scan.patterns[name].has_phase for name in design.antennas):
        return True
    notes.append(Finding("no-synthesis", "Synthesis needs every element's pattern, with phases on one reference."))
    return False


def synthesized_beams(figures: PathFigures, incident: Complexes, scan: CorrectedScan) -> list[Beam]:
    design, frequency_hz = figures.design, float(figures.frequency_hz[0])
    cuts = [scan.seen(name, frequency_hz) for name in design.antennas]
    shared = np.array(sorted(set.intersection(*({*angles} for angles, _ in cuts))))
    if not len(shared):
        return []
    elements = np.array([field[np.isin(angles, shared)] for angles, field in cuts])
    noise = float(np.linalg.norm([scan.noise[name] for name in design.antennas]))
    beams = []
    for port, weights, sigma in zip(design.ports, incident, figures.sigma[0], strict=True):
        if np.isnan(weights).any():
            continue
        total = weights @ elements
        series = series_for(shared, total, frequency_hz, noise * float(rms(weights)))
        angles = curve_azimuths(series) if series else shared
        fields = series.at(elements, angles) if series else elements
        beam = _summed(port, "synthesized", angles, fields, weights, sigma, design.sector_deg)
        curve, view = (angles, beam.field) if series else None, scan.patterns[design.antennas[0]].view
        beams.append(replace(beam, azimuth_deg=shared, field=total, curve=curve, view=view))
    return beams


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
        Beam(beam.port, beam.source, beam.azimuth_deg, beam.field, unknown, view=beam.view) if is_blind else beam
        for beam, is_blind in zip(beams, blind, strict=True)
    ]


def _described(beam: Beam) -> tuple[str, str | None, str]:
    quantity = "array factor" if beam.source in ("ideal", "predicted") else beam.view.quantity
    return str(beam.view.plane), beam.view.polarisation or None, quantity


def beam_table(beams: Sequence[Beam]) -> pd.DataFrame:
    rows = []
    for beam in beams:
        peak_deg = beam.metrics["peak_deg"]
        others = [
            b
            for b in beams
            if (b.source, b.view) == (beam.source, beam.view)
            and b is not beam
            and not math.isnan(b.metrics["peak_deg"])
        ]
        crossover = math.nan
        if others and not math.isnan(peak_deg):
            nearest = min(others, key=lambda other: (other.metrics["peak_deg"] - peak_deg) % 360)
            cuts = (b.curve or (b.azimuth_deg, b.field) for b in (beam, nearest))
            own, neighbour = (Cut.of(angles, db(field)) for angles, field in cuts)
            assert own and neighbour
            crossover = crossover_db(own, beam.metrics, neighbour, nearest.metrics["peak_deg"])
        rows.append([beam.port, beam.source, *beam.metrics.values(), crossover, *beam.intervals, *_described(beam)])
    return pd.DataFrame(
        rows, columns=["port", "source", *METRICS, "crossover_db", *INTERVALS, "plane", "polarisation", "quantity"]
    )
