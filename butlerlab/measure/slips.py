"""Hold the way back against the way out. A slip shifts the pattern in angle, and drift only scales it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from butlerlab.model.units import Complexes, Floats, rms

LEAST_SLIP_DEG = 0.4
_SIGMAS = 4.0
_LINEAR_DEG = 3.0
"""Beyond this, a shift is no longer the slope times an angle, and only its size is known."""
_BEST_DEG = 0.02
"""No angle is better than this, whatever the noise."""


@dataclass(frozen=True)
class Shifts:
    """For some angles of the table, in the order of the way out: how much further it stood the second time."""

    table_deg: Floats
    shift_deg: Floats
    sigma_deg: Floats
    left: Floats
    """The RMS of what neither a shift nor drift explains, relative to the strongest sweep."""

    @property
    def is_shifted(self) -> np.ndarray:
        return np.asarray(np.abs(self.shift_deg) > np.maximum(LEAST_SLIP_DEG, _SIGMAS * self.sigma_deg))


def slopes(table_deg: Floats, fields: Complexes) -> Complexes:
    """For each degree, along the first axis; round the circle if the angles are a full turn."""
    order = np.argsort(table_deg)
    angles, values = table_deg[order], fields[order]
    if 0 < angles[0] + 360 - angles[-1] < 1.5 * np.diff(angles).max():
        spline = CubicSpline([*angles, angles[0] + 360], [*values, values[0]], bc_type="periodic")
    else:
        spline = CubicSpline(angles, values)
    return np.asarray(spline(table_deg, 1))


def shifts(table_deg: Floats, before: Complexes, slope: Complexes, now: Complexes, noise: float) -> Shifts:
    """The fields are shaped (angle, value), with every beam and frequency of an angle in its row."""

    def without_gain(values: Complexes) -> Complexes:
        gains = np.sum(before.conj() * values, axis=1) / (np.sum(np.abs(before) ** 2, axis=1) + 1e-300)
        return np.asarray(values - gains[:, None] * before)

    change, along = without_gain(now - before), without_gain(slope)
    steepness = rms(along, 1) + 1e-300
    shift_deg = np.mean(np.real(along.conj() * change), axis=1) / steepness**2
    left = rms(change - shift_deg[:, None] * along, 1)
    # Noise averages over the values. Anything else, such as a cable that bends, may not.
    not_noise = np.sqrt(np.maximum(left**2 - 3 * noise**2, 0))
    sigma_deg = np.hypot(left / np.sqrt(before.shape[1]), not_noise / _SIGMAS) / steepness
    size_deg = np.sqrt(shift_deg**2 + (not_noise / steepness) ** 2)
    is_far = size_deg > _LINEAR_DEG
    return Shifts(
        table_deg,
        np.where(is_far, size_deg, shift_deg),
        np.hypot(sigma_deg, _BEST_DEG),
        left / rms(before, 1).max(),
    )


@dataclass(frozen=True)
class Comparison:
    backlash_deg: float
    scatter_deg: float
    slip_deg: float
    """0 if there was none."""
    sound_to_deg: float
    """The way out is right up to this angle of the table, whichever way the table slipped on."""


def _mean(values: Floats, weights: Floats) -> float:
    return float(np.sum(values * weights) / np.sum(weights))


def _towards(angle_deg: float, goal_deg: float, by_deg: float) -> float:
    return float(np.clip(goal_deg, angle_deg - by_deg, angle_deg + by_deg))


def compare(back: Shifts, closing: Shifts, blur_deg: float) -> Comparison:
    """`closing` is the first angle, approached as on the way out, so it holds the whole slip and no backlash.

    Beyond the place of a slip both ways agree, apart from the backlash. Before it they differ by the slip as well.
    It may come between the beams of one angle, and resampling spreads it: `blur_deg` before it are in doubt too.
    """
    slip_deg = float(closing.shift_deg[0]) if closing.is_shifted[0] else 0.0
    first_deg = float(closing.table_deg[0])
    if not len(back.table_deg):
        return Comparison(np.nan, np.nan, slip_deg, first_deg)
    values, weights = np.minimum(back.shift_deg, _LINEAR_DEG), 1 / np.minimum(back.sigma_deg, _LINEAR_DEG) ** 2
    splits = range(1, len(values))
    levels = [(_mean(values[:n], weights[:n]), _mean(values[n:], weights[n:])) for n in splits]
    costs = [
        np.sum(weights * (values - np.where(np.arange(len(values)) < n, *own)) ** 2)
        for n, own in zip(splits, levels, strict=True)
    ]
    if costs:
        count, (near_deg, far_deg) = splits[int(np.argmin(costs))], levels[int(np.argmin(costs))]
        spread = np.sqrt(max(min(costs) / max(len(values) - 2, 1), 1))
        sigma_deg = spread * np.sqrt(1 / weights[:count].sum() + 1 / weights[count:].sum())
        # With no slip at the closing check, one angle alone is no step.
        is_step = abs(near_deg - far_deg) > max(LEAST_SLIP_DEG, _SIGMAS * sigma_deg)
        if is_step and (slip_deg or min(count, len(values) - count) > 1):
            sound_to_deg = _towards(float(back.table_deg[count - 1]), first_deg, blur_deg)
            return Comparison(abs(far_deg), np.nan, slip_deg or near_deg - far_deg, sound_to_deg)
    level_deg = _mean(values, weights)
    if not slip_deg:
        return Comparison(abs(level_deg), float(np.sqrt(_mean((values - level_deg) ** 2, weights))), 0.0, np.nan)
    is_at_far_end = abs(level_deg - min(slip_deg, _LINEAR_DEG)) < abs(level_deg) and len(values) > 1
    return Comparison(
        np.nan,
        np.nan,
        slip_deg,
        _towards(float(back.table_deg[-1]), first_deg, blur_deg) if is_at_far_end else first_deg,
    )
