"""A scan against delay: which arrival is the antenna's, and how long it rings."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from butlerlab.analysis.correct.noise import is_even
from butlerlab.model.data import Pattern
from butlerlab.model.units import Complexes, Floats

_CHANGES_IN_LEVEL, _CHANGES_AT_ALL = 0.03, 0.1
"""The shares by which an arrival must change with angle to be the antenna's. Drift turns the phase of leakage too."""
_BETA = 6.0
LOBE = 2.2
"""Half the width of one arrival under that window, in units of 1/span."""
_MOST_ANGLES = 90
_RIPPLE = 2.5
"""An antenna's tail ripples by 1 or 2 dB. What rises by more than this power ratio (4 dB) is another arrival."""
_LONGEST_RING_S, _LONGEST_RISE_S = 8e-9, 3e-9
_ALIKE = 0.5
_BOUNCE = 0.003
"""Within the time that an antenna rings, an arrival that is this much like the first, or this weak, may be its own."""


class Declined(Exception):
    """The data cannot be gated; the message says why."""


def require_gateable(patterns: Sequence[Pattern]) -> Floats:
    axis = patterns[0].frequency_hz
    if not all(pattern.has_phase for pattern in patterns):
        raise Declined("the patterns have no phase")
    if len(axis) < 16 or not is_even(axis):
        raise Declined("it takes at least 16 evenly spaced frequencies")
    if any(not np.array_equal(p.frequency_hz, axis) or np.isnan(p.field).any() for p in patterns):
        raise Declined("not every angle of every pattern has the same frequencies")
    return axis


def window(points: int) -> Floats:
    """Scaled such that a lone arrival keeps its level."""
    shape = np.kaiser(points, _BETA)
    return np.asarray(shape / shape.sum())


def delay_profile(frequency_hz: Floats, field: Complexes) -> tuple[Floats, Complexes]:
    """The delays, from 0 to 1/(frequency step), and the response shaped (angle, delay)."""
    count = fft.next_fast_len(4 * len(frequency_hz))
    delays_s = np.arange(count) / count * (len(frequency_hz) - 1) / np.ptp(frequency_hz)
    return delays_s, fft.ifft(field * window(len(frequency_hz)), count) * count


@dataclass(frozen=True)
class Arrivals:
    """For each delay: the mean power, and the shares of it that change with angle, in magnitude and in all."""

    frequency_hz: Floats
    delays_s: Floats
    power: Floats
    in_magnitude: Floats
    in_all: Floats
    responses: Complexes
    """(sweep, delay), of some of the angles of every pattern."""

    @classmethod
    def of(cls, patterns: Sequence[Pattern]) -> Arrivals:
        axis, parts, responses = require_gateable(patterns), [], []
        for pattern in patterns:
            delays_s, response = delay_profile(axis, pattern.field[:: max(len(pattern.field) // _MOST_ANGLES, 1)])
            magnitude = np.abs(response)
            responses.append(response)
            parts.append([np.mean(magnitude**2, axis=0), magnitude.var(axis=0), response.var(axis=0)])
        power, in_magnitude, in_all = np.mean(parts, axis=0) + 1e-300
        return cls(axis, delays_s, power, in_magnitude / power, in_all / power, np.concatenate(responses))

    @property
    def range_s(self) -> float:
        """After which the delays repeat."""
        return float(self.delays_s[1] * len(self.delays_s))

    @property
    def lobe_s(self) -> float:
        return LOBE / float(np.ptp(self.frequency_hz))

    @property
    def floor(self) -> float:
        return float(np.median(self.power))

    def after(self, origin_s: float) -> Floats:
        """Each delay's distance from this one, the short way round."""
        return np.asarray((self.delays_s - origin_s + self.range_s / 2) % self.range_s - self.range_s / 2)

    def peaks(self) -> np.ndarray:
        power = self.power
        is_peak = (power > np.roll(power, 1)) & (power >= np.roll(power, -1))
        return np.flatnonzero(is_peak & (power > max(10 * self.floor, 1e-4 * power.max())))

    def direct(self) -> int:
        """The earliest strong arrival that changes with angle. Leakage does not change, and echoes come later."""
        peaks = self.peaks()
        moving = peaks[self.in_magnitude[peaks] > _CHANGES_IN_LEVEL]
        moving = moving if len(moving) else peaks[self.in_all[peaks] > _CHANGES_AT_ALL]
        if not len(moving):
            raise Declined("no arrival stands above the noise and changes with angle, so none is the antenna's")
        strongest = moving[self.power[moving].argmax()]
        strong = moving[self.power[moving] > self.power[strongest] / 4]
        return int(strong[self.after(self.delays_s[strongest])[strong].argmin()])

    @property
    def changing(self) -> Floats:
        return self.power * self.in_all

    def likeness(self, direct: int) -> Floats:
        """How much of each delay has this one's pattern. Ringing has much of it, and an echo comes from elsewhere."""
        shapes = self.responses / (np.linalg.norm(self.responses, axis=0) + 1e-300)
        return np.asarray(np.abs(shapes[:, direct].conj() @ shapes) ** 2)

    def reach_s(self, direct: int, sense: int) -> float:
        """How far the direct path's cluster goes that way: to the floor, or to the dip before another arrival."""
        longest_s = min(self.lobe_s + (_LONGEST_RING_S if sense > 0 else _LONGEST_RISE_S), self.range_s / 4)
        steps = np.arange(round(longest_s / self.delays_s[1]) + 1)
        bins = (direct + sense * steps) % len(self.power)
        power = self.power[bins]
        is_foreign = (self.likeness(direct)[bins] < _ALIKE) & (power > (_BOUNCE * power[0] if sense > 0 else 0.0))
        end = len(power) - 1
        for place in np.flatnonzero(is_foreign):
            dip = place
            while dip and power[dip - 1] < power[dip]:
                dip -= 1
            if power[place] > _RIPPLE * power[dip]:
                end = int(dip)
                break
        above = np.flatnonzero(self.changing[bins][: end + 1] > 2 * np.median(self.changing))
        return float(min(end, above.max(initial=0) + 1) * self.delays_s[1])
