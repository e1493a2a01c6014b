"""Time gating of a whole scan with one gate, as a Wiener filter.

The scan's mean power against delay is shared out between the antenna, inside the gate, and the clutter. Each share
gives a covariance over frequency, Cs and Cc. The best linear estimate of the antenna's part of a sweep y is
Cs·(Cs + Cc)⁻¹·y, and its error has the covariance Cs − Cs·(Cs + Cc)⁻¹·Cs. That holds what the gate leaves in and
cuts off, at every frequency up to the edges of the band.

A room's floor hardly changes with angle. So the mean over the angles has one filter, and the rest another.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, linalg

from butlerlab.analysis.correct.arrivals import Arrivals, Declined, window
from butlerlab.model.data import Pattern
from butlerlab.model.units import Complexes, Flags, Floats, format_frequency

_WIDEST_S, _SHORTEST_RANGE_S = 10e-9, 80e-9
_TAIL_S = 1.5e-9
"""Beyond the gate, the antenna's power is taken to fall by e in this time."""
_ROOM_S = 8e-9
"""So long after the direct path, an arrival is more likely the room's than the antenna's."""
_NEAR_S = 30e-9
"""The clutter inside the gate is taken to be like that within this time after it."""
_ROUNDING = 1e-9
"""Of the strongest arrival: a floor that keeps the equations well posed."""
_GOOD_ENOUGH, _EDGE = 0.01, 1.4
"""A frequency is reliable if its error is below this share of the signal, or below this many times the usual one."""


@dataclass(frozen=True)
class _Filter:
    """The product of two matrices, shaped (frequency, delay) and (delay, frequency)."""

    analysis: Complexes
    synthesis: Complexes
    error: Floats
    signal: float

    def __call__(self, field: Complexes) -> Complexes:
        return np.asarray(field @ self.analysis @ self.synthesis)


@dataclass(frozen=True)
class Gate:
    start_s: float
    stop_s: float
    frequency_hz: Floats
    clutter_s: Floats
    """Delays near the gate, at which the clutter can be seen by itself."""
    caveat: str
    steady: _Filter
    changing: _Filter

    @property
    def error(self) -> Floats:
        """At each frequency, the RMS of what it leaves in and cuts off, over all angles and patterns."""
        return np.asarray(np.hypot(self.steady.error, self.changing.error))

    @property
    def signal(self) -> float:
        """The RMS of what it keeps."""
        return math.hypot(self.steady.signal, self.changing.signal)

    @property
    def reliable(self) -> Flags:
        return np.asarray(self.error <= max(_GOOD_ENOUGH * self.signal, _EDGE * float(np.median(self.error))))

    def noise_gain(self, row: int) -> float:
        return float(np.linalg.norm(self.changing.analysis @ self.changing.synthesis[:, row]))


def apply_gate(gate: Gate, field: Complexes) -> Complexes:
    """`field` is shaped (angle, frequency)."""
    mean = field.mean(axis=0)
    return np.asarray(gate.steady(mean) + gate.changing(field - mean))


def _ns(time_s: float) -> str:
    return f"{time_s * 1e9:.1f} ns"


def _covariance(power: Floats, points: int) -> Complexes:
    """The first column of the Toeplitz matrix that arrivals of these powers give."""
    return np.asarray(fft.fft(power)[:points])


class _Shares:
    """Where each delay lies, from the gate and from its strongest arrival."""

    def __init__(self, arrivals: Arrivals, start_s: float, stop_s: float) -> None:
        width_s = stop_s - start_s
        since_s = arrivals.after((start_s + stop_s) / 2) + width_s / 2
        self._inside, self._beyond_s = np.abs(since_s - width_s / 2) <= width_s / 2 + 1e-15, since_s - width_s
        self._near = (self._beyond_s > 0) & (self._beyond_s < _NEAR_S + 4 * arrivals.lobe_s)
        self._last = int(np.where(self._inside, since_s, -np.inf).argmax())
        direct = int(np.where(self._inside, arrivals.power, 0).argmax())
        self._built_up = np.clip((since_s - since_s[direct]) / _ROOM_S, 0, 1) ** 2
        self._foreign = 1 - arrivals.likeness(direct)
        self._clear = self._near & (self._beyond_s > arrivals.lobe_s / 2)

    def of(self, power: Floats) -> tuple[Floats, Floats]:
        """The antenna's power and the clutter's. Before the direct path there is the floor alone. Then the room
        builds up: its reverberation, and what has not the antenna's pattern, as far as the room has such echoes."""
        near = power[self._near]
        floor = min(float(np.median(power)), float(np.median(near)))
        room = np.maximum(np.median(near), np.minimum(power * self._foreign, power[self.clear].max()))
        clutter = np.where(self._inside, floor + (room - floor) * self._built_up, power)
        tail = np.minimum(power[self._last] * np.exp(-np.abs(self._beyond_s) / _TAIL_S), power) / 2
        tail *= (self._beyond_s > 0) & (self._beyond_s < 4 * _TAIL_S)
        return np.where(self._inside, np.maximum(power - clutter, clutter / 2), tail), clutter

    @property
    def clear(self) -> Flags:
        """The delays after the gate that show the room by itself."""
        return self._clear if self._clear.any() else self._near


def _filter(antenna: Floats, clutter: Floats, points: int) -> _Filter:
    # From the profile's level to the power in each of its bins.
    scale = 1 / (len(antenna) * np.sum(window(points) ** 2))
    antenna, clutter, kept = antenna * scale, clutter * scale, np.flatnonzero(antenna)
    waves = np.exp(-2j * np.pi * np.outer(np.arange(points), kept) / len(antenna)) * np.sqrt(antenna[kept])
    # The delays are four to a cell, so far fewer combinations of them hold everything.
    sizes, mixes = np.linalg.eigh(waves.conj().T @ waves)
    waves = waves @ mixes[:, sizes > _ROUNDING * sizes[-1]]
    solved = linalg.solve_toeplitz(_covariance(antenna + clutter, points), waves)
    unknown = np.eye(waves.shape[1]) - waves.conj().T @ solved
    error = np.sqrt(np.abs(np.sum((waves @ unknown) * waves.conj(), axis=1)))
    return _Filter(solved.conj(), waves.T, error, float(np.sqrt(antenna.sum())))


def _design(arrivals: Arrivals, start_s: float, stop_s: float, caveat: str = "") -> Gate:
    axis, shares, least = arrivals.frequency_hz, _Shares(arrivals, start_s, stop_s), _ROUNDING * arrivals.power.max()
    steady, changing = (
        _filter(*shares.of(np.abs(power) + least), len(axis))
        for power in (arrivals.power - arrivals.changing, arrivals.changing)
    )
    quiet = shares.clear & (arrivals.power <= 3 * np.median(arrivals.power[shares.clear]))
    return Gate(start_s, stop_s, axis, arrivals.delays_s[quiet], caveat, steady, changing)


def manual_gate(patterns: Sequence[Pattern], start_s: float, stop_s: float) -> Gate:
    arrivals = Arrivals.of(patterns)
    range_s = arrivals.range_s
    if stop_s - min(start_s, 0) > range_s or stop_s - start_s > range_s - 2 * arrivals.delays_s[1]:
        raise Declined(
            f"points {format_frequency(1 / range_s)} apart repeat every {_ns(range_s)}, before the gate ends"
        )
    if stop_s - start_s < arrivals.lobe_s:
        raise Declined(f"the gate is too narrow; this sweep's arrivals are {_ns(2 * arrivals.lobe_s)} wide")
    inside = np.abs(arrivals.after((start_s + stop_s) / 2)) <= (stop_s - start_s) / 2
    if arrivals.power[inside].max() < 1e-3 * arrivals.changing.max():
        at_s = arrivals.delays_s[arrivals.changing.argmax()]
        raise Declined(f"the gate misses the direct path, which seems to be at {_ns(at_s)}")
    return _design(arrivals, start_s, stop_s)


def _shortcoming(arrivals: Arrivals) -> str:
    if arrivals.lobe_s > _WIDEST_S:
        span_hz = float(np.ptp(arrivals.frequency_hz))
        return (
            f"a span of {format_frequency(span_hz)} cannot separate arrivals less than {_ns(2 * arrivals.lobe_s)} "
            f"apart. Sweep at least {format_frequency(span_hz * arrivals.lobe_s / _WIDEST_S)}"
        )
    if arrivals.range_s < _SHORTEST_RANGE_S:
        return (
            f"points {format_frequency(1 / arrivals.range_s)} apart fold every arrival into {_ns(arrivals.range_s)}. "
            f"Keep them within {format_frequency(1 / _SHORTEST_RANGE_S)}"
        )
    return ""


def automatic_gate(patterns: Sequence[Pattern]) -> Gate:
    """Around the direct path and its tail. A sweep that is narrow or coarse is gated only if that removes something."""
    arrivals = Arrivals.of(patterns)
    direct, caveat = arrivals.direct(), _shortcoming(arrivals)
    centre_s = float(arrivals.delays_s[direct])
    before_s, after_s = (arrivals.reach_s(direct, sense) for sense in (-1, 1))
    others_s = arrivals.after(centre_s)[arrivals.peaks()]
    if caveat and not np.any((others_s < -before_s) | (others_s > after_s)):
        raise Declined(caveat)
    return _design(arrivals, centre_s - before_s, centre_s + after_s, caveat)
