"""The antenna array: parallel half-wave dipoles, coupled by the induced-EMF method."""

from __future__ import annotations

import numpy as np
from scipy.special import sici

from butlerlab.model.units import LIGHT_M_S, Complexes, Floats

_SELF_OHM = 73.1  # trimmed to resonance
_Z0_OHM = 50.0


def impedance(positions_m: Floats, frequency_hz: Floats) -> Complexes:
    """Side-by-side mutual impedances, shaped (frequency, antenna, antenna); each dipole is half a wave long."""
    apart = ~np.eye(len(positions_m), dtype=bool)
    distance = np.linalg.norm(positions_m[:, None] - positions_m[None], axis=-1)
    kd = 2 * np.pi * frequency_hz[:, None] / LIGHT_M_S * distance[apart]
    (si0, ci0), (si1, ci1), (si2, ci2) = (
        sici(u) for u in (kd, np.hypot(kd, np.pi) + np.pi, np.hypot(kd, np.pi) - np.pi)
    )
    z = np.full((len(frequency_hz), *apart.shape), _SELF_OHM, dtype=complex)
    z[:, apart] = 30 * (2 * ci0 - ci1 - ci2) - 30j * (2 * si0 - si1 - si2)
    return z


def scattering(positions_m: Floats, frequency_hz: Floats, coupling: bool) -> tuple[Complexes, Complexes]:
    """The array's S-matrix, and the matrix that turns incident waves into the waves each element radiates."""
    identity = np.tile(np.eye(len(positions_m), dtype=np.complex128), (len(frequency_hz), 1, 1))
    if not coupling:
        return 0 * identity, identity
    z = impedance(positions_m, frequency_hz)
    admittance = np.linalg.inv(z + _Z0_OHM * identity)
    return (z - _Z0_OHM * identity) @ admittance, 2 * np.sqrt(_Z0_OHM * _SELF_OHM) * admittance
