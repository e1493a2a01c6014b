"""The far field of isotropic elements in a plane."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from butlerlab.model.design import Design
from butlerlab.model.errors import InputError
from butlerlab.model.units import LIGHT_M_S, Complexes, Floats, azimuth_deg


def array_factor(
    design: Design,
    psi_deg: ArrayLike,
    theta_deg: ArrayLike = 90.0,
    *,
    weights: ArrayLike | None = None,
    frequency_hz: float | None = None,
) -> Complexes:
    """AF(θ, ψ) = Σ w·exp(+jk·sin θ·(x·cos ψ + y·sin ψ)), with time dependence exp(+jωt).

    ψ is the azimuth, counter-clockwise from +x, and θ is measured from the array's normal; the two broadcast.
    `weights` is shaped (port, antenna) and is ideal by default. The result is shaped (port, *angles).
    """
    positions = design.positions_m
    if positions is None:
        raise InputError(f"design {design.name} has no array. Give positions_mm in its file.")
    psi, theta = np.broadcast_arrays(np.radians(psi_deg), np.radians(theta_deg))
    towards = np.sin(theta) * np.array([np.cos(psi), np.sin(psi)])
    wavenumber = 2 * np.pi * (frequency_hz or design.frequency) / LIGHT_M_S
    steering = np.exp(1j * wavenumber * np.tensordot(positions, towards, 1))
    return np.asarray(np.tensordot(design.weights if weights is None else np.asarray(weights), steering, 1))


def fine_azimuths(design: Design) -> Floats:
    """The directions over which a computed beam is judged."""
    start, stop = design.sector_deg or (0.0, 360.0)
    return np.unique(azimuth_deg(np.arange(start, stop + 0.1, 0.25)))
