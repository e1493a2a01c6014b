"""The lengths to add to the antenna cables, where that would help."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from butlerlab.analysis.matrix.diagnosis import Diagnosis
from butlerlab.analysis.matrix.paths import PathFigures, fitted
from butlerlab.analysis.matrix.prepared import degrees_per_mm
from butlerlab.model.units import Floats, mean_known, rms

_WORTH_IT = 0.75
"""Trimming a 4x4 leaves 87 % of the RMS of mere scatter. It must do clearly better than that."""
_COLUMNS = ["antenna", "offset_deg", "trim_deg", "trim_mm"]


@dataclass(frozen=True)
class Trim:
    table: pd.DataFrame
    """Relative to the first antenna. It is empty unless the trim would help."""
    remainder_deg: float
    """The fitted RMS error that it would leave."""

    @classmethod
    def none(cls, remainder_deg: float = math.nan) -> Trim:
        return cls(pd.DataFrame(columns=_COLUMNS), remainder_deg)


def _by_antenna(error_deg: Floats) -> Floats:
    """One phase for each antenna, by least squares. A phase common to a port moves no beam."""
    known = ~np.isnan(error_deg)
    basis = np.where(known, np.eye(error_deg.shape[1])[:, None, :], np.nan)
    basis = (basis - mean_known(basis, -1)[..., None])[:, known]
    return np.asarray(error_deg[known] @ np.linalg.pinv(basis, rcond=1e-9))


def remaining(figures: PathFigures, velocity_factor: float) -> Trim:
    """With no diagnosis, and whether it would help or not. It counts from the median, so one bad cable stands out."""
    error_deg = figures.fitted_error_deg[0]
    offsets_deg = _by_antenna(error_deg)
    offsets_deg -= np.median(offsets_deg)
    trim_mm = offsets_deg / degrees_per_mm(figures.frequency_hz[0], velocity_factor)
    table = pd.DataFrame({"antenna": figures.design.antennas, "error_deg": offsets_deg, "trim_mm": trim_mm})
    return Trim(table, float(rms(fitted(error_deg - offsets_deg))))


def trim(figures: PathFigures, diagnosis: Diagnosis) -> Trim:
    """One phase for each antenna: what the diagnosis found on its cable, whole turns included, and the rest by least
    squares. A fault inside the unit is taken to be mended where it is."""
    case, design = diagnosis.best, figures.design
    explanation, own = case.explanation, case.model.design
    rows = [[case.called(port) for port in own.ports].index(port) for port in design.ports]
    columns = [[case.called(name) for name in own.antennas].index(name) for name in design.antennas]
    order = np.ix_(rows, columns)
    error_deg = fitted(np.where(case.fit.reading.dead[order], np.nan, figures.fitted_error_deg[0]))
    known = ~np.isnan(error_deg)
    if not known.any(axis=0).all():
        return Trim.none()
    offsets_deg, inside_deg, is_wanted = np.zeros(len(columns)), np.zeros(known.shape), False
    for suspect in filter(explanation.proves, explanation.suspects):
        paths, phase_deg = suspect.site.paths[order], float(suspect.change.phase_deg)
        if suspect.fault.trimmable and suspect.site.kind == "antenna":
            scale = figures.frequency_hz[0] / case.centre_hz - 1
            offsets_deg += paths[0] * (phase_deg + scale * suspect.change.slope_deg)
            is_wanted = True
        else:
            inside_deg += paths * phase_deg
    if explanation.unequal_leads:
        table = np.where(known, np.exp(1j * np.radians(np.nan_to_num(error_deg))), 0)
        leads = np.linalg.svd(table)[2][0]
        offsets_deg, is_wanted = np.angle(leads / leads[0], deg=True), True
    left_deg = fitted(error_deg - offsets_deg - inside_deg)
    offsets_deg = offsets_deg + _by_antenna(left_deg)
    offsets_deg -= offsets_deg[0]
    before_deg, after_deg = float(rms(error_deg)), float(rms(fitted(error_deg - offsets_deg)))
    if explanation.is_loose:  # no cause is known, so the trim must bring the unit within its tolerance by itself
        is_wanted = after_deg <= design.phase_tolerance_deg < before_deg and after_deg < _WORTH_IT * before_deg
    is_whole_turn = np.abs(offsets_deg).max() > 180
    if not is_wanted or (after_deg >= before_deg and not is_whole_turn):
        return Trim.none(after_deg)
    per_mm = degrees_per_mm(figures.frequency_hz[0], case.model.velocity_factor)
    values = design.antennas, offsets_deg, 0 - offsets_deg, offsets_deg / per_mm
    return Trim(pd.DataFrame(dict(zip(_COLUMNS, values, strict=True))), after_deg)
