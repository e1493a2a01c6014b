"""Time gating of a whole scan with one gate."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from butlerlab.analysis.correct.noise import is_even
from butlerlab.model.data import Pattern
from butlerlab.model.units import Complexes, Flags, Floats, db, format_frequency

_BETA = 6.0
_LOBE = 2.2
"""Half the width of one arrival under that window, in units of 1/span."""
_RESIDUE_DB = -45.0
_BOUNCE_POWER = 0.01
"""Two mismatches of 10 dB return loss, which is as poor as an antenna and a switch get, leave this share."""
_WIDEST_S, _SHORTEST_RANGE_S = 10e-9, 80e-9


class Declined(Exception):
    """The data cannot be gated; the message says why."""


@dataclass(frozen=True)
class Gate:
    start_s: float
    stop_s: float
    centre_s: float
    """The arrival for which the gate's loss is corrected."""
    frequency_hz: Floats
    reliable: Flags


def require_gateable(patterns: Sequence[Pattern]) -> Floats:
    axis = patterns[0].frequency_hz
    if not all(pattern.has_phase for pattern in patterns):
        raise Declined("the patterns have no phase")
    if len(axis) < 16 or not is_even(axis):
        raise Declined("it takes at least 16 evenly spaced frequencies")
    if any(not np.array_equal(p.frequency_hz, axis) or np.isnan(p.field).any() for p in patterns):
        raise Declined("not every angle of every pattern has the same frequencies")
    return axis


def _delays(frequency_hz: Floats, count: int) -> Floats:
    return np.arange(count) / count * (len(frequency_hz) - 1) / np.ptp(frequency_hz)


def delay_profile(frequency_hz: Floats, field: Complexes) -> tuple[Floats, Complexes]:
    """The delays, from 0 to 1/(frequency step), and the response shaped (angle, delay)."""
    window, count = np.kaiser(len(frequency_hz), _BETA), fft.next_fast_len(4 * len(frequency_hz))
    return _delays(frequency_hz, count), fft.ifft(field * window, count) * (count / window.sum())


def _filter(frequency_hz: Floats, field: Complexes, start_s: float, stop_s: float) -> Complexes:
    points = len(frequency_hz)
    count = fft.next_fast_len(2 * points)
    range_s = (points - 1) / np.ptp(frequency_hz)
    offset_s = (_delays(frequency_hz, count) - (start_s + stop_s) / 2 + range_s / 2) % range_s - range_s / 2
    # Flat over the middle half, with raised-cosine flanks.
    shape = np.cos(np.pi / 2 * np.clip(4 * np.abs(offset_s) / (stop_s - start_s) - 1, 0, 1)) ** 2
    response = fft.ifft(field * np.kaiser(points, _BETA), count, overwrite_x=True)
    response *= shape
    return np.asarray(fft.fft(response, overwrite_x=True)[..., :points])


def _arrivals(frequency_hz: Floats, delays_s: Floats) -> Complexes:
    return np.asarray(np.exp(-2j * np.pi * np.outer(delays_s, frequency_hz)))


def apply_gate(gate: Gate, field: Complexes) -> Complexes:
    """Gate the last axis, and divide by what the same gate does to a lone arrival at its centre."""
    lone = _arrivals(gate.frequency_hz, np.array([gate.centre_s]))
    loss = _filter(gate.frequency_hz, lone, gate.start_s, gate.stop_s) / lone
    return np.asarray(_filter(gate.frequency_hz, field, gate.start_s, gate.stop_s) * (1 / loss[0]))


def _peaks(power: Floats) -> np.ndarray:
    is_peak = (power > np.roll(power, 1)) & (power >= np.roll(power, -1))
    return np.flatnonzero(is_peak & (power > max(10 * np.median(power), 1e-4 * power.max())))


def _finish(frequency_hz: Floats, edges_s: tuple[float, float], delays_s: Floats, power: Floats, direct: int) -> Gate:
    """Try the gate on lone arrivals to learn at which frequencies it can be trusted.

    It must pass those near its centre unchanged, and push the scan's other arrivals far below the direct one.
    """
    start_s, stop_s = edges_s
    centre_s, cell_s = float(delays_s[direct]), 1 / np.ptp(frequency_hz)
    gate = Gate(start_s, stop_s, centre_s, frequency_hz, np.ones(len(frequency_hz), dtype=bool))
    inside = _arrivals(frequency_hz, centre_s + cell_s * np.array([-0.5, 0.5]))
    good = np.abs(apply_gate(gate, inside) / inside - 1).max(axis=0) < 0.01
    peaks = _peaks(power)
    peaks = peaks[(delays_s[peaks] - start_s) % ((len(frequency_hz) - 1) * cell_s) > stop_s - start_s]
    peaks = peaks[np.argsort(-power[peaks])[:50]]
    # An echo of -20 dB just outside each edge is always allowed for.
    others_s = np.array([start_s - _LOBE * cell_s, stop_s + _LOBE * cell_s, *delays_s[peaks]])
    sizes = np.array([0.1, 0.1, *np.sqrt(power[peaks] / power[direct])])
    good &= db(apply_gate(gate, sizes[:, None] * _arrivals(frequency_hz, others_s))).max(axis=0) < _RESIDUE_DB
    middle = len(good) // 2
    if not good[middle]:
        raise Declined(
            "the gate is too narrow, or misses the direct path; "
            f"this sweep's arrivals are {_ns(2 * _LOBE * cell_s)} wide"
        )
    reliable = np.concatenate([np.minimum.accumulate(good[middle::-1])[:0:-1], np.minimum.accumulate(good[middle:])])
    return Gate(start_s, stop_s, centre_s, frequency_hz, reliable)


def _ns(time_s: float) -> str:
    return f"{time_s * 1e9:.1f} ns"


def _statistics(patterns: Sequence[Pattern]) -> tuple[Floats, Floats, Floats, Floats]:
    """For each delay: the power, and the shares of it that change with angle, in magnitude and in all."""
    sums = 0.0
    for pattern in patterns:
        delays_s, response = delay_profile(pattern.frequency_hz, pattern.field[:: max(len(pattern.field) // 90, 1)])
        magnitude = np.abs(response)
        sums = sums + np.array([np.mean(magnitude**2, axis=0), magnitude.var(axis=0), response.var(axis=0)])
    power, in_magnitude, in_all = np.asarray(sums) + 1e-300
    return delays_s, power, in_magnitude / power, in_all / power


def manual_gate(patterns: Sequence[Pattern], start_s: float, stop_s: float) -> Gate:
    axis = require_gateable(patterns)
    delays_s, power, _, _ = _statistics(patterns)
    range_s = delays_s[1] * len(delays_s)
    if stop_s - min(start_s, 0) > range_s:
        raise Declined(
            f"points {format_frequency(1 / range_s)} apart repeat every {_ns(range_s)}, before the gate ends"
        )
    delays_s = (delays_s - start_s) % range_s + start_s
    middle = np.abs(delays_s - (start_s + stop_s) / 2) <= (stop_s - start_s) / 4 + range_s / len(delays_s)
    return _finish(axis, (start_s, stop_s), delays_s, power, int((power * middle).argmax()))


def automatic_gate(patterns: Sequence[Pattern]) -> Gate:
    """Gate the earliest strong arrival that changes with angle. Leakage does not change, and echoes come later."""
    axis = require_gateable(patterns)
    lobe_s = _LOBE / np.ptp(axis)
    delays_s, power, in_magnitude, in_all = _statistics(patterns)
    range_s = delays_s[1] * len(delays_s)
    if lobe_s > _WIDEST_S:
        raise Declined(
            f"a span of {format_frequency(np.ptp(axis))} cannot separate arrivals less than {_ns(2 * lobe_s)} apart. "
            f"Sweep at least {format_frequency(_LOBE / _WIDEST_S)}"
        )
    if range_s < _SHORTEST_RANGE_S:
        raise Declined(
            f"points {format_frequency(1 / range_s)} apart fold every arrival into {_ns(range_s)}. "
            f"Keep them within {format_frequency(1 / _SHORTEST_RANGE_S)}"
        )
    peaks = _peaks(power)
    moving = peaks[in_magnitude[peaks] > 0.03]
    moving = moving if len(moving) else peaks[in_all[peaks] > 0.1]
    if not len(moving):
        raise Declined("no arrival stands above the noise and changes with angle, so none is known to be the antenna's")

    def after(origin: int, others: np.ndarray) -> Floats:
        return np.asarray((delays_s[others] - delays_s[origin] + range_s / 2) % range_s - range_s / 2)

    strongest = moving[power[moving].argmax()]
    strong = moving[power[moving] > power[strongest] / 4]
    direct = strong[after(strongest, strong).argmin()]
    rivals = peaks[(peaks != direct) & (power[peaks] > power[direct] * 10**-3.5)]
    # A weak arrival that no gate could part from the direct one, such as a bounce in a lead, stays with it.
    is_bounce = (np.abs(after(direct, rivals)) < 2.2 * lobe_s) & (power[rivals] < power[direct] * _BOUNCE_POWER)
    nearest_s = np.abs(after(direct, rivals[~is_bounce])).min(initial=np.inf)
    half_s = min(nearest_s - lobe_s, 5 * lobe_s, range_s / 4)
    if half_s < 1.2 * lobe_s:
        raise Declined(
            f"another arrival lies {_ns(nearest_s)} from the direct path, too close for this span. "
            f"Sweep at least {format_frequency(round(2.2 * _LOBE / nearest_s, -7))}"
        )
    centre_s = float(delays_s[direct])
    return _finish(axis, (centre_s - half_s, centre_s + half_s), delays_s, power, int(direct))
