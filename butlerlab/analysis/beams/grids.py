"""Cuts through a grid over theta and phi, and the solid angle of its cells. Fields are (theta, phi, frequency)."""

from __future__ import annotations

import numpy as np
import scipy

from butlerlab.model.sphere import Plane, Sphere
from butlerlab.model.units import Complexes, Floats, azimuth_deg, db, wrap_deg

_SAME_DEG, _SAME_DB = 1e-3, 1e-4
_FEWEST_PLANES = 3


def _index(angles_deg: Floats, wanted_deg: float) -> int | None:
    apart_deg = np.abs(wrap_deg(angles_deg - wanted_deg))
    return int(apart_deg.argmin()) if apart_deg.min() < _SAME_DEG else None


def cut(sphere: Sphere, field: Complexes, plane: Plane, *, turns_at_pole: bool = False) -> tuple[Floats, Complexes]:
    """The samples that lie in the plane, by rising angle. E(theta) and E(phi) change their sign at a pole."""
    pieces = []
    if plane.axis == "theta":
        if (row := _index(sphere.theta_deg, plane.angle_deg)) is not None:
            pieces.append((sphere.phi_deg, field[row]))
    else:
        for sign, side_deg in ((1, plane.angle_deg), (-1, plane.angle_deg + 180)):
            if (column := _index(sphere.phi_deg, side_deg)) is not None:
                pieces.append((azimuth_deg(sign * sphere.theta_deg), field[:, column] * (sign if turns_at_pole else 1)))
    if not pieces:
        return np.empty(0), field[:0, 0]
    angles_deg, values = (np.concatenate(own) for own in zip(*pieces, strict=True))
    known = ~np.isnan(values).all(axis=1)
    angles_deg, firsts = np.unique(angles_deg[known], return_index=True)
    return angles_deg, values[known][firsts]


def strongest(level_db: Floats) -> tuple[int, int]:
    """The row and column of the highest sample; of equal ones, that nearest the first plane."""
    ranked = np.nan_to_num(level_db, nan=-np.inf).T
    column, row = np.unravel_index(np.argmax(ranked >= ranked.max() - _SAME_DB), ranked.shape)
    return int(row), int(column)


def polar_planes(sphere: Sphere) -> Floats:
    return np.asarray(np.unique(azimuth_deg(2 * sphere.phi_deg)) / 2)


def is_surface(sphere: Sphere) -> bool:
    """More than a cut or two."""
    return len(sphere.theta_deg) > 1 and len(polar_planes(sphere)) >= _FEWEST_PLANES


def solid_angles(sphere: Sphere) -> Floats:
    """(theta, phi), as shares of the whole. A cell reaches half way to its neighbour, but not across a hole."""

    def reach(gaps: Floats) -> Floats:
        usual = np.median(gaps)
        return np.asarray(np.where(gaps > 2.5 * usual, usual, gaps) / 2)

    down = reach(np.diff(sphere.theta_deg))
    first_deg, last_deg = sphere.theta_deg[[0, -1]]
    # A hemisphere ends at the horizon, where a solver's ground plane lies.
    above = np.clip(sphere.theta_deg - np.insert(down, 0, 0 if first_deg == 90 else down[0]), 0, 180)
    below = np.clip(sphere.theta_deg + np.append(down, 0 if last_deg == 90 else down[-1]), 0, 180)
    around = reach(np.diff(sphere.phi_deg, append=sphere.phi_deg[0] + 360))
    return np.outer((np.cos(np.radians(above)) - np.cos(np.radians(below))) / 2, (around + np.roll(around, 1)) / 360)


def with_poles(sphere: Sphere, level_db: Floats) -> Floats:
    """A pole is one direction, so one sample of a level there stands for every phi."""
    filled = level_db.copy()
    for row in np.flatnonzero(np.isin(sphere.theta_deg, (0, 180))):
        if len(known := filled[row][~np.isnan(filled[row])]):
            filled[row] = np.where(np.isnan(filled[row]), known[0], filled[row])
    return filled


def level_at(sphere: Sphere, field: Complexes, theta_deg: Floats, phi_deg: Floats) -> Floats:
    """(direction, frequency): linear in dB between the samples, and unknown outside them."""
    level_db, phis = db(field), sphere.phi_deg
    level_db = np.maximum(level_db, np.nanmax(level_db) - 100)
    gaps = np.diff(phis, append=phis[0] + 360)
    between = scipy.interpolate.RegularGridInterpolator(
        (sphere.theta_deg, np.append(phis, phis[0] + 360)),
        np.concatenate([level_db, level_db[:, :1]], axis=1),
        bounds_error=False,
    )
    wanted_deg = (phi_deg - phis[0]) % 360 + phis[0]
    before = np.searchsorted(phis, wanted_deg, "right") - 1
    in_hole = (gaps[before] > 2.5 * np.median(gaps)) & (wanted_deg - phis[before] > _SAME_DEG)
    return np.where(in_hole[:, None], np.nan, between(np.column_stack([theta_deg, wanted_deg])))


def across(theta_deg: float, phi_deg: float, along_deg: Floats) -> tuple[Floats, Floats]:
    """Theta and phi along the great circle that leaves this direction towards rising phi."""
    theta, phi, along = np.radians(theta_deg), np.radians(phi_deg), np.radians(along_deg)
    sideways = np.sin(theta) * np.cos(along) + 1j * np.sin(along)
    thetas_deg = np.degrees(np.arccos(np.clip(np.cos(theta) * np.cos(along), -1, 1)))
    return np.round(thetas_deg, 9), azimuth_deg(np.degrees(phi + np.angle(sideways)))
