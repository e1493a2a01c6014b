"""The path table and the beams at a few dozen frequencies, ready for the page's slider."""

from __future__ import annotations

import math
from dataclasses import dataclass

import matplotlib as mpl
import numpy as np
import pandas as pd

from butlerlab.analysis.beams.array_factor import array_factor, fine_azimuths
from butlerlab.analysis.beams.series import Series
from butlerlab.analysis.result import Analysis
from butlerlab.model.units import Floats, db, format_frequency, from_polar
from butlerlab.report import tables
from butlerlab.report.style import colour
from butlerlab.report.tables import TextTable

_MOST_FRAMES, _MOST_CELLS = 41, 12_000
_RADIUS, _DEPTH_DB = 140, 30
_ENOUGH_DB = -20.0
"""For a drawing, a series this good is better than straight lines."""


@dataclass(frozen=True)
class Frame:
    frequency: str
    cells: list[str]
    shades: list[str]
    curves: list[str]
    """For each beam, an SVG path about the origin."""


@dataclass(frozen=True)
class Slider:
    frames: list[Frame]
    first: int
    """The frame of the analysis' own frequency, which stands without scripts."""
    table: TextTable
    beams: list[tuple[str, str]]
    """Each one's name and colour."""
    caption: str


def _curve(angle_deg: Floats, level_db: Floats) -> str:
    """The pen is lifted where angles are missing."""
    if len(angle_deg) < 2 or np.isnan(level_db).any():
        return ""
    angles, levels = np.append(angle_deg, angle_deg[0] + 360), np.append(level_db, level_db[0])
    places = _RADIUS * np.maximum(1 + (levels - levels.max()) / _DEPTH_DB, 0) * np.exp(-1j * np.radians(angles))
    pens = np.where(np.diff(angles, prepend=-np.inf) > 2.5 * np.median(np.diff(angles)), "M", "L")
    return "".join(f"{pen}{own.real:.1f} {own.imag:.1f}" for pen, own in zip(pens, places, strict=True))


def _measured(result: Analysis, label: str, frequency_hz: float) -> str:
    scan = result._detail.scans["beams"]
    angle_deg, field = scan.seen(label, frequency_hz)
    is_coarse = scan.patterns[label].has_phase and len(angle_deg) < 120
    if is_coarse and (series := Series.of(angle_deg, field, frequency_hz)) and series.is_enough(_ENOUGH_DB):
        angle_deg, field = (fine := np.arange(0.0, 360, 3)), series.at(field, fine)
    every = math.ceil(len(angle_deg) / 180)
    return _curve(angle_deg[::every], db(field[::every]))


def _predicted(result: Analysis, paths: pd.DataFrame, frequency_hz: float) -> list[str]:
    design = result._detail.design
    weights = from_polar(paths["gain_db"].to_numpy(), paths["phase_deg"].to_numpy())
    angle_deg = fine_azimuths(design)[::8]
    fields = array_factor(design, angle_deg, weights=weights.reshape(len(design.ports), -1), frequency_hz=frequency_hz)
    return [_curve(angle_deg, db(field)) for field in fields]


def _frequencies(result: Analysis, count: int) -> Floats:
    band, scan = result._detail.band, result._detail.scans.get("beams")
    axes = [band.frequency_hz] if band else []
    if scan:
        axes += (
            [scan.gate.frequency_hz[scan.gate.reliable]]
            if scan.gate
            else [own.frequency_hz for own in scan.patterns.values()]
        )
    shared = axes[0][(axes[0] >= max(own[0] for own in axes)) & (axes[0] <= min(own[-1] for own in axes))]
    chosen = shared[np.unique(np.linspace(0, len(shared) - 1, count).round().astype(int))] if len(shared) else shared
    return np.asarray(
        np.sort([*chosen[~np.isclose(chosen, result._detail.frequency_hz, 1e-9)], result._detail.frequency_hz])
    )


def _shades(paths: pd.DataFrame, scale_deg: float) -> list[str]:
    """In the order of the table's cells."""
    colours = mpl.colormaps["PuOr_r"]
    by_antenna = (error for _, own in paths.groupby("antenna", sort=False) for error in own["error_deg"])
    return [
        "" if math.isnan(error) else mpl.colors.to_hex(colours(0.5 + 0.27 * np.clip(error / scale_deg, -1, 1)))
        for error in by_antenna
    ]


def slider_of(result: Analysis) -> Slider | None:
    band, scan, design = result._detail.band, result._detail.scans.get("beams"), result._detail.design
    labels = [*scan.patterns] if scan else []
    if not (band or labels):
        return None
    is_predicted = not labels and (result.beams["source"] == "predicted").any()
    axis = _frequencies(result, int(np.clip(_MOST_CELLS // max(len(result.paths), 1), 5, _MOST_FRAMES)))
    frames, scale_deg = [], max(10.0, np.nan_to_num(result.summary["max_error_deg"]))
    for frequency_hz in axis.tolist():
        paths = result.paths
        if band and frequency_hz != result._detail.frequency_hz:
            paths = band.at_row(int(np.searchsorted(band.frequency_hz, frequency_hz))).table()
        curves = (
            _predicted(result, paths, frequency_hz)
            if is_predicted
            else [_measured(result, own, frequency_hz) for own in labels]
        )
        cells = [cell for row in tables.paths(result, paths).rows for cell in row[1:]]
        shown = format_frequency(frequency_hz, 5) if result.frequency_hz else ""
        frames.append(Frame(shown, cells, _shades(paths, scale_deg), curves))
    beams = [(label, colour(result, label)) for label in (design.ports if is_predicted else labels)]
    caption = "Beams that these paths would give an ideal array" if is_predicted else "Measured beams"
    return Slider(frames, int(np.searchsorted(axis, result._detail.frequency_hz)), tables.paths(result), beams, caption)
