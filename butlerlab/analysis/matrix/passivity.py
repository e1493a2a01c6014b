"""A passive unit gives out no more power than it takes in."""

from __future__ import annotations

import numpy as np

from butlerlab.analysis.matrix.assemble import path_indices
from butlerlab.model.data import MATRIX_FIGURES, Finding, Matrix
from butlerlab.model.design import Design
from butlerlab.model.units import db, format_frequency, rms

_SIGMAS = 4.0
"""Of one path's gain. The test takes the worst of many frequencies, and of all ways to drive the unit."""
_ROUNDING_DB = 0.06


def check_passive(design: Design, matrix: Matrix, low_hz: float, high_hz: float) -> list[Finding]:
    """An excess casts doubt only between these frequencies; elsewhere it is just pointed out."""
    sweep = matrix.certain()
    s = np.nan_to_num(np.where(sweep.has_gain, sweep.s, 0))
    # With terms missing, only the power that leaves for each driven port can be held against 1.
    is_whole = sweep.known.all() and sweep.has_phase.all()
    gain_db = db(np.linalg.norm(s, 2, axis=(1, 2)) if is_whole else np.linalg.norm(s, axis=1).max(axis=1))
    to, origin = path_indices(design)
    paths = np.abs(s[:, to, origin])
    sigma = rms(np.nan_to_num(matrix.sigma.real[:, to, origin]) * paths, (1, 2)) / np.maximum(rms(paths, (1, 2)), 1e-20)
    if is_whole:  # a typical term's error then meets those of a whole row
        sigma = sigma * np.sqrt(2)
    excess_db = gain_db - db(1 + _SIGMAS * sigma) - _ROUNDING_DB
    is_used = (sweep.frequency_hz >= low_hz) & (sweep.frequency_hz <= high_hz)
    is_doubted = bool((excess_db[is_used] > 0).any())
    worst = int(np.where(is_used, excess_db, -np.inf).argmax()) if is_doubted else int(excess_db.argmax())
    if excess_db[worst] <= 0:
        return []
    message = (
        f"The data gives out {gain_db[worst]:.2f} dB more power than it takes in, at "
        f"{format_frequency(sweep.frequency_hz[worst])}. Check the calibration, and whether a loss was read as a gain."
    )
    return [Finding("not-passive", message, doubts=MATRIX_FIGURES if is_doubted else ())]
