"""Bought parts: couplers within their datasheet, and cables."""

from __future__ import annotations

import numpy as np

from butlerlab.model.circuit import PTFE_VELOCITY_FACTOR
from butlerlab.model.tolerances import Tolerances
from butlerlab.model.units import LIGHT_M_S, Complexes, Floats, from_polar

CABLE_MM = 80.0
CABLE_LOSS_DB = 0.07


def cable(frequency_hz: Floats, length_mm: float, velocity_factor: float = PTFE_VELOCITY_FACTOR) -> Complexes:
    return np.asarray(np.exp(-2j * np.pi * frequency_hz * length_mm / 1000 / (velocity_factor * LIGHT_M_S)))


def join(forward: Complexes, inputs: Complexes, outputs: Complexes) -> Complexes:
    return np.block([[inputs, forward.swapaxes(1, 2)], [forward, outputs]])


def hybrid(frequency_hz: Floats, rng: np.random.Generator, bounds: Tolerances, split_db: float = 0.0) -> Complexes:
    """One passive, reciprocal coupler. Its ports are the two inputs, then their through ports."""
    x = np.clip((frequency_hz - 5.5e9) / 0.5e9, -3, 3)
    skew, tilt, split, bow = rng.uniform(-1, 1, 4)
    # A coupled line couples most at mid-band; the phase balance leans across the band.
    balance_db = split_db + bounds.amplitude_balance_db * (0.6 * split + 0.4 * abs(bow) * (2 * x**2 - 1))
    lean = np.exp(1j * np.radians(bounds.phase_balance_deg * (0.85 * skew + 0.15 * tilt * x)))
    through = np.sqrt(1 / (1 + 10 ** (-balance_db / 10)))
    coupled = -1j * np.sqrt(1 - through**2)
    forward = np.moveaxis(np.array([[through + 0j, coupled / lean], [coupled * lean, through]]), -1, 0)
    first, second, leak = rng.uniform(0.015, 0.04, 3) * np.exp(2j * np.pi * rng.random(3))
    back = np.array([[first, leak], [leak, second]]) * np.ones((len(x), 1, 1))
    left, _, right = np.linalg.svd(join(forward, back, -forward @ back.conj() @ forward.swapaxes(1, 2)))
    passage = from_polar(-bounds.loss_db * rng.uniform(0.4, 0.85)) * cable(frequency_hz, 15.0)
    return np.asarray(left @ right * passage[:, None, None])  # the nearest lossless coupler, then its loss
