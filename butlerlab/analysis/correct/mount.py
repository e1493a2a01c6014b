"""Where an antenna stands on the table, from its phases; and the pattern as it would be from there."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from butlerlab.model.units import LIGHT_M_S, Complexes, Floats, azimuth_deg

_WIDEST_STEP_DEG, _LEAST_SECTOR_DEG = 30.0, 150.0
_SEARCH_RAD = np.linspace(-6, 6, 41)
"""The phase steps from one angle to the next that are tried, along x and along y."""
_COHERENT = 0.6
_MOST_ANGLES = 360


@dataclass(frozen=True)
class Centre:
    place_m: Floats
    sigma_m: float
    """In the direction in which it is least certain."""


def path_phase(angles_deg: Floats, place_m: Floats, frequency_hz: float) -> Complexes:
    """Of a source at this place, seen from far away."""
    nearer_m = place_m[0] * np.cos(np.radians(angles_deg)) + place_m[1] * np.sin(np.radians(angles_deg))
    return np.asarray(np.exp(2j * np.pi * frequency_hz / LIGHT_M_S * nearer_m))


def phase_centre(angles_deg: Floats, fields: Complexes, frequency_hz: float) -> Centre | None:
    """The point about which the phases change least from one angle to the next. `fields` is (pattern, angle).

    Over all beams of a Butler matrix, as over all elements, that is the middle of the array.
    """
    every = max(len(angles_deg) // _MOST_ANGLES, 1)
    angles_deg, fields = angles_deg[::every], fields[:, ::every]
    gaps_deg = np.diff(angles_deg, append=angles_deg[0] + 360)
    close = gaps_deg <= min(_WIDEST_STEP_DEG, 2.5 * np.median(gaps_deg)) + 1e-6
    if gaps_deg[close].sum() < _LEAST_SECTOR_DEG or np.isnan(fields).any():
        return None
    towards = np.array([np.cos(np.radians(angles_deg)), np.sin(np.radians(angles_deg))])
    step_rad = np.radians(np.median(gaps_deg))
    turned = ((np.roll(towards, -1, axis=1) - towards) / step_rad)[:, close]
    links = np.sum(np.roll(fields, -1, axis=1) * fields.conj(), axis=0)[close]
    along_x, along_y = np.exp(-1j * turned[:, None, :] * _SEARCH_RAD[:, None])
    fit = np.real((along_x * links) @ along_y.T)
    # Of two places that fit alike, the nearer one is meant.
    fit -= 1e-3 * np.abs(links).sum() * np.hypot.outer(_SEARCH_RAD, _SEARCH_RAD)
    place = _SEARCH_RAD[np.array(np.unravel_index(fit.argmax(), fit.shape))]
    curvature = (turned * np.abs(links)) @ turned.T
    if not links.any() or np.linalg.cond(curvature) > 1e6:
        return None
    for _ in range(8):
        left = links * np.exp(-1j * place @ turned)
        place = place + np.linalg.solve(curvature, turned @ left.imag)
    if left.real.sum() < _COHERENT * np.abs(links).sum():
        return None
    # Neighbouring angles err together, so the scatter counts as that of a few independent readings.
    scatter = np.sum(left.imag**2 / np.maximum(np.abs(links), 1e-300)) / 4
    metres = LIGHT_M_S / (2 * np.pi * frequency_hz * step_rad)
    return Centre(place * metres, float(np.sqrt(scatter / np.linalg.eigvalsh(curvature)[0])) * metres)


def from_centre(
    angles_deg: Floats, place_m: Floats, range_m: float, frequency_hz: float
) -> tuple[np.ndarray, Floats, Complexes]:
    """Undo the parallax: the samples' new order, their azimuths from this place, and what to multiply each by."""
    towards_m = range_m * np.exp(1j * np.radians(angles_deg)) - complex(*place_m)
    distance_m, seen_deg = np.abs(towards_m), azimuth_deg(np.angle(towards_m, deg=True))
    factors = distance_m / range_m * np.exp(2j * np.pi * frequency_hz / LIGHT_M_S * (distance_m - range_m))
    order = np.argsort(seen_deg)
    return order, seen_deg[order], factors[order]
