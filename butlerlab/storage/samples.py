"""Gather samples, each with its direction and frequency, into a cut or a sphere."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from butlerlab.model.bench import MAX_ANGLES, MAX_POINTS
from butlerlab.model.data import Pattern, Seam
from butlerlab.model.errors import InputError
from butlerlab.model.sphere import Plane, Quantity, Sphere, View
from butlerlab.model.units import UNKNOWN, Complexes, Floats, azimuth_deg, db, wrap_deg

Patterns = dict[str, Pattern | Sphere]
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
        if len(parts) == 1:
            return parts[0]
        names = dict.fromkeys(name for part in parts for name in part.fields)
        fields = {
            name: np.concatenate(
                [part.fields.get(name, np.broadcast_to(UNKNOWN, len(part.theta_deg))) for part in parts]
            )
            for name in names
        }
        theta_deg, phi_deg, frequency_hz = (
            _end_to_end([getattr(part, axis) for part in parts]) for axis in ("theta_deg", "phi_deg", "frequency_hz")
        )
        has_phase = all(part.has_phase for part in parts)
        return cls(theta_deg, phi_deg, frequency_hz, fields, has_phase, parts[0].quantity, parts[0].is_computed)


def _end_to_end(parts: Sequence[Floats]) -> Floats:
    """One value throughout takes no memory."""
    if all(len(part) and (part == parts[0][0]).all() for part in parts):
        return np.broadcast_to(parts[0][0], sum(map(len, parts)))
    return np.concatenate(parts)


def _distinct(values: Floats, tidied: Callable[[Floats], Floats] = np.asarray) -> tuple[Floats, np.ndarray]:
    """The different values, once tidied, in rising order; and which of them each one is. It sorts only those."""
    codes, found = pd.factorize(values, use_na_sentinel=False)
    axis, places = np.unique(tidied(found), return_inverse=True)
    return axis, places.astype(np.int32)[codes]


def _placed(name: str, places: np.ndarray, values: Complexes, size: int) -> tuple[Complexes, np.ndarray, Floats]:
    """Of two readings of one place the first is kept. Also returns the later ones' places, and their change in dB."""
    if not (present := ~np.isnan(values)).all():
        places, values = places[present], values[present]
    if not len(values):
        raise InputError(f"{name} has no values. Remove the empty column or file.")
    rows, firsts = np.arange(len(values), dtype=np.int32), np.full(size, len(values), dtype=np.int32)
    np.minimum.at(firsts, places, rows)
    later = np.flatnonzero(firsts[places] != rows)
    field = values.take(firsts, mode="clip")
    field[firsts == len(values)] = UNKNOWN
    change_db, filled = np.abs(db(values[later]) - db(field[places[later]])), len(values) - len(later)
    if len(later) > 0.5 * filled and np.count_nonzero(change_db > 0.01) > 0.2 * filled:
        raise InputError(
            f"{name} has several values for most angles. Say which column tells them apart, like --columns 1=beam or "
            "2=frequency_ghz; or split the file."
        )
    return field, places[later], change_db


def _require_size(name: str, angles: int, frequencies: int, values: int) -> None:
    if angles > MAX_ANGLES or frequencies > MAX_POINTS or values > _MOST_VALUES:
        raise InputError(
            f"{name} is beyond the limits of {MAX_ANGLES} angles and {MAX_POINTS} frequencies, or its directions lie "
            "on no grid. Thin it out."
        )


def build_pattern(name: str, angle_deg: Floats, frequency_hz: Floats, values: Complexes, has_phase: bool) -> Pattern:
    if not (present := ~np.isnan(values)).all():
        angle_deg, frequency_hz, values = angle_deg[present], frequency_hz[present], values[present]
    (azimuths, row), (axis, column) = _distinct(angle_deg, azimuth_deg), _distinct(frequency_hz)
    _require_size(name, len(azimuths), len(axis), len(azimuths) * len(axis))
    field, again, change_db = _placed(name, row * len(axis) + column, values, len(azimuths) * len(axis))
    worst_db = np.zeros(len(axis))
    np.maximum.at(worst_db, again % len(axis), change_db)
    seam = Seam(name, float(azimuths[again[change_db.argmax()] // len(axis)]), worst_db) if change_db.any() else None
    return Pattern(azimuths, axis, field.reshape(len(azimuths), -1), has_phase, seam=seam)


def _from_pole_deg(angle_deg: Floats) -> Floats:
    return azimuth_deg(np.abs(wrap_deg(angle_deg)))


def _cut(name: str, samples: Samples) -> Pattern | None:
    """If it is one polarisation in one plane."""
    if len(samples.fields) > 1:
        return None
    ((polarisation, values),) = samples.fields.items()
    along_deg, phis = (np.unique(azimuth_deg(pd.unique(own))) for own in (samples.theta_deg, samples.phi_deg))
    if len(np.unique(_from_pole_deg(along_deg))) == 1:
        plane, angle_deg = Plane("theta", float(_from_pole_deg(along_deg)[0])), samples.phi_deg
        if along_deg[-1] > 180:
            is_beyond = azimuth_deg(samples.theta_deg) > 180
            angle_deg = angle_deg + 180 * is_beyond
    elif len(np.unique(azimuth_deg(2 * phis))) == 1:
        plane, is_opposite = Plane("phi", float(phis[0])), _distinct(samples.phi_deg, azimuth_deg)[1] > 0
        angle_deg = np.where(is_opposite, -samples.theta_deg, samples.theta_deg)
        if polarisation in ("theta", "phi"):
            values = np.where(is_opposite, -values, values)
    else:
        return None
    pattern = build_pattern(
        name, angle_deg, samples.frequency_hz, values, samples.has_phase and polarisation != "total"
    )
    return replace(pattern, view=View(plane, polarisation, samples.quantity, samples.is_computed))


def gather(name: str, samples: Samples) -> Pattern | Sphere:
    if cut := _cut(name, samples):
        return cut
    is_beyond = azimuth_deg(samples.theta_deg) > 180
    thetas, row = _distinct(samples.theta_deg, _from_pole_deg)
    phis, column = _distinct(samples.phi_deg + 180 * is_beyond, azimuth_deg)
    axis, layer = _distinct(samples.frequency_hz)
    shape = len(thetas), len(phis), len(axis)
    _require_size(name, max(shape[:2]), len(axis), int(np.prod(shape)))
    places, fields = np.ravel_multi_index((row, column, layer), shape), {}
    for polarisation, values in samples.fields.items():
        turned = np.where(is_beyond, -values, values) if polarisation in ("theta", "phi") else values
        fields[polarisation] = _placed(name, places, turned, int(np.prod(shape)))[0].reshape(shape)
    return Sphere(thetas, phis, axis, fields, samples.has_phase, samples.quantity, samples.is_computed)
