"""Gather samples, each with its direction and frequency, into a cut or a sphere."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from butlerlab.model.bench import MAX_ANGLES, MAX_POINTS
from butlerlab.model.data import Pattern, Seam
from butlerlab.model.errors import InputError
from butlerlab.model.sphere import Plane, Quantity, Sphere, View
from butlerlab.model.units import UNKNOWN, Complexes, Floats, azimuth_deg, db

_MOST_VALUES = 100_000_000


@dataclass(frozen=True)
class Samples:
    """Theta may be negative or beyond 180°; the unit vectors then go on through the pole, as solvers have them."""

    theta_deg: Floats
    phi_deg: Floats
    frequency_hz: Floats
    fields: Mapping[str, Complexes]
    has_phase: bool = True
    quantity: Quantity = "level"
    is_computed: bool = False

    @classmethod
    def joined(cls, parts: Sequence[Samples]) -> Samples:
        """A polarisation that a part lacks is unknown there."""
        names = dict.fromkeys(name for part in parts for name in part.fields)
        fields = {
            name: np.concatenate([part.fields.get(name, np.full(len(part.theta_deg), UNKNOWN)) for part in parts])
            for name in names
        }
        theta_deg, phi_deg, frequency_hz = (
            np.concatenate([getattr(part, axis) for part in parts]) for axis in ("theta_deg", "phi_deg", "frequency_hz")
        )
        has_phase = all(part.has_phase for part in parts)
        return cls(theta_deg, phi_deg, frequency_hz, fields, has_phase, parts[0].quantity, parts[0].is_computed)


def _placed(name: str, places: np.ndarray, values: Complexes, size: int) -> tuple[Complexes, Floats]:
    """Of two readings of one place the first is kept. Also returns how far each reading is from that, in dB."""
    field, rows = np.full(size, UNKNOWN), np.flatnonzero(~np.isnan(values))
    if not len(rows):
        raise InputError(f"{name} has no values. Remove the empty column or file.")
    filled, firsts = np.unique(places[rows], return_index=True)
    field[filled] = values[rows[firsts]]
    change_db = np.nan_to_num(np.abs(db(values) - db(field[places])))
    if len(rows) > 1.5 * len(filled) and np.count_nonzero(change_db > 0.01) > 0.2 * len(filled):
        raise InputError(
            f"{name} has several values for most angles. Add a column named beam or frequency, or split the file."
        )
    return field, change_db


def _require_size(name: str, angles: int, frequencies: int, values: int) -> None:
    if angles > MAX_ANGLES or frequencies > MAX_POINTS or values > _MOST_VALUES:
        raise InputError(
            f"{name} is beyond the limits of {MAX_ANGLES} angles and {MAX_POINTS} frequencies, or its directions lie "
            "on no grid. Thin it out."
        )


def build_pattern(name: str, angle_deg: Floats, frequency_hz: Floats, values: Complexes, has_phase: bool) -> Pattern:
    present = ~np.isnan(values)
    azimuths, row = np.unique(azimuth_deg(angle_deg[present]), return_inverse=True)
    axis, column = np.unique(frequency_hz[present], return_inverse=True)
    _require_size(name, len(azimuths), len(axis), len(azimuths) * len(axis))
    field, change_db = _placed(name, row * len(axis) + column, values[present], len(azimuths) * len(axis))
    worst_db = np.zeros(len(axis))
    np.maximum.at(worst_db, column, change_db)
    seam = Seam(name, float(azimuths[row[change_db.argmax()]]), worst_db) if change_db.any() else None
    return Pattern(azimuths, axis, field.reshape(len(azimuths), -1), has_phase, seam=seam)


def gather(name: str, samples: Samples) -> Pattern | Sphere:
    """A cut, if it is one polarisation in one plane."""
    along_deg = azimuth_deg(samples.theta_deg)
    is_beyond = along_deg > 180
    theta_deg = azimuth_deg(np.where(is_beyond, 360 - along_deg, along_deg))
    phi_deg = azimuth_deg(samples.phi_deg + 180 * is_beyond)
    thetas, row = np.unique(theta_deg, return_inverse=True)
    phis, column = np.unique(phi_deg, return_inverse=True)
    is_polar = len(thetas) > 1 and len(np.unique(azimuth_deg(2 * phis))) == 1
    if len(samples.fields) == 1 and (is_polar or len(thetas) == 1):
        ((polarisation, values),) = samples.fields.items()
        side_deg = float(azimuth_deg(samples.phi_deg).min())
        plane = Plane("phi", side_deg) if is_polar else Plane("theta", float(thetas[0]))
        angle_deg = np.where(phi_deg == side_deg, theta_deg, -theta_deg) if is_polar else phi_deg
        if is_polar and polarisation in ("theta", "phi"):
            values = np.where(azimuth_deg(samples.phi_deg) == side_deg, values, -values)
        has_phase = samples.has_phase and polarisation != "total"
        pattern = build_pattern(name, angle_deg, samples.frequency_hz, values, has_phase)
        return replace(pattern, view=View(plane, polarisation, samples.quantity, samples.is_computed))
    axis, layer = np.unique(samples.frequency_hz, return_inverse=True)
    shape = len(thetas), len(phis), len(axis)
    _require_size(name, max(shape[:2]), len(axis), int(np.prod(shape)))
    places, fields = np.ravel_multi_index((row, column, layer), shape), {}
    for polarisation, values in samples.fields.items():
        turned = np.where(is_beyond, -values, values) if polarisation in ("theta", "phi") else values
        fields[polarisation] = _placed(name, places, turned, int(np.prod(shape)))[0].reshape(shape)
    return Sphere(thetas, phis, axis, fields, samples.has_phase, samples.quantity, samples.is_computed)
