"""The noise on a sweep, estimated from the sweep itself."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from butlerlab.model.units import Complexes, Floats


def is_even(frequency_hz: Floats) -> bool:
    steps = np.diff(frequency_hz)
    return len(steps) > 0 and bool(np.ptp(steps) <= 0.01 * steps.mean())


@lru_cache(maxsize=8)
def _window(points: int) -> Floats:
    window = np.kaiser(points, 12)
    return np.asarray(window / np.linalg.norm(window))


def noise_rms(frequency_hz: Floats, values: Complexes) -> Floats:
    """The RMS of the complex noise along the first axis; unknown below 32 evenly spaced points.

    A signal fills few delays and noise fills them all. The quiet delays' median power, over ln 2, is the noise.
    """
    if len(frequency_hz) < 32 or not is_even(frequency_hz):
        return np.full(values.shape[1:], np.nan)
    power = np.sort(np.abs(np.fft.fft(np.moveaxis(values, 0, -1) * _window(len(values)))) ** 2)
    quiet = np.sum(~(power > 8 * power[..., len(values) // 2, None]), axis=-1, keepdims=True)
    middle = np.take_along_axis(power, np.concatenate([(quiet - 1) // 2, quiet // 2], axis=-1), -1).mean(axis=-1)
    return np.asarray(np.sqrt(middle / np.log(2)))
