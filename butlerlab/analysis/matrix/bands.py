"""Over which band each figure holds, and where the unit is at its best."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from butlerlab.analysis.matrix.paths import PathFigures, fitted
from butlerlab.model.units import Floats, db, max_known, mean_known, rms

COLUMNS = ["figure", "limit", "bound", "low_hz", "high_hz", "width_percent", "reaches_edge"]
_USUAL = {
    "phase": ("max_step_error_deg", 10.0),
    "balance": ("max_imbalance_db", 2.0),
    "return loss": ("min_return_loss_db", 10.0),
    "isolation": ("min_isolation_db", 15.0),
}
"""The bounds that papers commonly quote (±10°, ±1 dB), for those that no limit states."""


def _worst(band: PathFigures, limit: str) -> Floats:
    """At each frequency, over all that was measured."""
    if limit == "max_step_error_deg":
        return max_known(np.abs(band.step_error_deg), (1, 2))
    if limit == "max_imbalance_db":
        return max_known(band.imbalance_db, 1)
    values = band.return_loss_db(certain=True) if limit == "min_return_loss_db" else band.isolation_db()
    return -max_known(-values[1], 1)


def _edge(frequency_hz: Floats, margins: Floats) -> tuple[float, bool]:
    """Going out from the first point: where the margin falls through 0, and whether the data ended before that."""
    failing = np.flatnonzero(~(margins >= 0))
    if not len(failing) or np.isnan(margins[failing[0]]):
        return float(frequency_hz[failing[0] - 1 if len(failing) else -1]), True
    pair = [failing[0], failing[0] - 1]
    return float(np.interp(0, margins[pair], frequency_hz[pair])), False


def bandwidths(band: PathFigures, bounds: Mapping[str, float], around_hz: list[float]) -> pd.DataFrame:
    """Each band is unbroken, around the first of these frequencies at which its figure holds. Else it is unknown."""
    rows, frequency_hz = [], band.frequency_hz
    starts = [int(np.abs(frequency_hz - hz).argmin()) for hz in around_hz if not math.isnan(hz)]
    for figure, (limit, usual) in _USUAL.items():
        bound, worst = bounds.get(limit, usual), _worst(band, limit)
        if len(frequency_hz) < 2 or np.isnan(worst).all():
            continue
        margins = bound - worst if limit.startswith("max") else worst - bound
        start = next((start for start in starts if margins[start] >= 0), None)
        if start is None:
            rows.append([figure, limit, bound, math.nan, math.nan, 0.0, False])
            continue
        low_hz, ends_below = _edge(frequency_hz[start::-1], margins[start::-1])
        high_hz, ends_above = _edge(frequency_hz[start:], margins[start:])
        percent = 200 * (high_hz - low_hz) / (high_hz + low_hz)
        rows.append([figure, limit, bound, low_hz, high_hz, percent, ends_below or ends_above])
    return pd.DataFrame(rows, columns=COLUMNS)


def best_frequency_hz(band: PathFigures) -> float:
    """Where the paths are nearest to their ideal: radians of phase and nepers of gain count alike, each port's
    mean left out. Unknown for a single frequency, and where all are as good."""
    uneven = (band.loss_db - mean_known(band.loss_db, -1)[..., None]) / db(math.e)
    parts = [rms(np.radians(fitted(band.fitted_error_deg)), (1, 2)), rms(uneven, (1, 2))]
    error = np.sqrt(np.nansum(np.square(parts), axis=0))
    error[np.isnan(parts).all(axis=0)] = np.nan
    if not max_known(error) + max_known(-error) > 1e-4:
        return math.nan
    return float(band.frequency_hz[np.nanargmin(error)])
