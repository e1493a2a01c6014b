"""Where a unit is tuned, from signs that hold whatever its labels and most of its faults.

Printed hybrids and crossovers work at one frequency. There, least comes back, and the paths' gains stand still
against each other. Both signs grow in proportion to the distance from it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from butlerlab.analysis.matrix.reading import REACH, Terms
from butlerlab.model.units import Floats, db, mean_known, rms

_STEP = 0.001
_HALF_SPAN = 0.01
"""A gain's slope is taken over this much to either side, which is wider than most of a bench's ripple."""
_RIPPLE = 0.05
"""Half the period of the ripple between the ends of a cable five wavelengths long."""
_CLEAR_RISE = 1.5
_LEAST_BACK = 0.06
_LEAST_TILT_DB = 2.0
"""Signs below these (dB per 100 % of frequency for the tilt) are those of parts that are as good as perfect."""
_WEIGHT = 4.0
"""Doubling the square of a sign counts as odds of 16 to 1 against that frequency."""


@dataclass(frozen=True)
class Tuning:
    frequency_hz: Floats
    cost: Floats
    """The log of the odds against each frequency being the centre."""

    def at(self, frequency_hz: float) -> float:
        return float(np.interp(frequency_hz, self.frequency_hz, self.cost))

    @property
    def centre_hz(self) -> float:
        """Unknown unless the signs grow on both sides."""
        best = int(self.cost.argmin())
        rise = min(self.cost[: best + 1].max(), self.cost[best:].max())
        return float(self.frequency_hz[best]) if rise > _CLEAR_RISE else math.nan


def _on(grid_hz: Floats, stored_hz: Floats, values: Floats) -> Floats:
    """Values shaped (frequency, ...) on another grid, flat behind their first axis."""
    place = np.interp(grid_hz, stored_hz, np.arange(len(stored_hz)))
    below = np.minimum(place.astype(int), len(stored_hz) - 2)
    flat, share = values.reshape(len(stored_hz), -1), (place - below)[:, None]
    return np.asarray(flat[below] * (1 - share) + flat[below + 1] * share)


def tuning_of(terms: Terms, nominal_hz: float, is_board: bool, usable: np.ndarray) -> Tuning:
    """Between cables everything ripples, so there only what comes back counts: smoothed, and for half as much."""
    stored_hz = terms.frequency_hz
    steps = round(REACH / _STEP)
    grid_hz = nominal_hz * (1 + _STEP * np.arange(-steps, steps + 1))
    grid_hz = grid_hz[((grid_hz >= stored_hz[0]) & (grid_hz <= stored_hz[-1])) | (grid_hz == nominal_hz)]
    signs = []
    if len(stored_hz) > 2 and len(grid_hz) > 2:
        powers = np.concatenate([np.abs(back.reshape(len(back), -1)) ** 2 for back in terms.backs], axis=1)
        if not np.isnan(powers).all():
            labels = sum(np.sum(~np.isnan(back).all(axis=(0, 1))) for back in terms.backs)
            power = np.nansum(powers, axis=1) / labels
            on_grid = _on(grid_hz, stored_hz, power)[:, 0]
            if not is_board:
                window = np.abs(grid_hz[:, None] / grid_hz - 1) <= _RIPPLE
                on_grid = window @ on_grid / window.sum(axis=1)
            signs.append(on_grid + _LEAST_BACK**2)
        if is_board and np.sum(terms.has_gain & usable) > 2:
            gain_db = np.where(terms.has_gain & usable, db(terms.paths), np.nan)
            low, high = (np.clip(grid_hz * (1 + side * _HALF_SPAN), *stored_hz[[0, -1]]) for side in (-1, 1))
            tilt = (_on(high, stored_hz, gain_db) - _on(low, stored_hz, gain_db)) / ((high - low) / grid_hz)[:, None]
            signs.append(rms(tilt - mean_known(tilt, 1)[:, None], 1) ** 2 + _LEAST_TILT_DB**2)
    cost = np.nan_to_num(np.log(signs).sum(axis=0)) if signs else np.zeros(len(grid_hz))
    tuning = Tuning(grid_hz, (_WEIGHT if is_board else _WEIGHT / 2) * (cost - cost.min()))
    return tuning if is_board or not math.isnan(tuning.centre_hz) else Tuning(grid_hz, 0 * cost)
