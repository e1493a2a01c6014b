"""Whether a sweep has changed, in noise and in a room's clutter."""

import numpy as np
import pytest

from butlerlab.measure import guards

LIMIT_DB = -20


def hiss(rng, level_db, shape):
    return 10 ** (level_db / 20) * (rng.standard_normal((*shape, 2)) @ [1, 1j]) / np.sqrt(2)


def direct_path(points, traces):
    frequency_hz = np.linspace(5e9, 6e9, points)
    return frequency_hz, np.exp(-2j * np.pi * frequency_hz * 10e-9)[:, None] * np.ones(traces)


@pytest.mark.parametrize("points", [41, 201])
def test_clutter_that_stands_still_hides_no_change(points):
    rng, (frequency_hz, direct) = np.random.default_rng(points), direct_path(points, 4)
    clutter = hiss(rng, -15, direct.shape)
    before, now = (gain * direct + clutter + hiss(rng, -50, direct.shape) for gain in (1, 1.15))
    assert guards.compare(frequency_hz, before, now)[0] == pytest.approx(20 * np.log10(0.15), abs=0.5)


@pytest.mark.parametrize(("points", "traces"), [(41, 1), (41, 4), (201, 1), (201, 4)])
def test_noise_alone_is_seldom_a_change(points, traces):
    rng, (frequency_hz, direct) = np.random.default_rng(points + traces), direct_path(points, traces)
    pairs = ([direct + hiss(rng, -5, direct.shape) for _ in range(2)] for _ in range(200))
    assert sum(guards.compare(frequency_hz, *pair)[0] > LIMIT_DB for pair in pairs) <= 2
