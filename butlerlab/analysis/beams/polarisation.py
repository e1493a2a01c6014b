"""Co-polar, cross-polar and total fields, from whichever polarisations a sphere holds."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from butlerlab.model.sphere import PAIRS, Sphere
from butlerlab.model.units import Complexes, Floats, interpolate

_OTHER = {one: other for pair in PAIRS for one, other in (pair, pair[::-1])}
WORDS = {
    "theta": "E(theta)",
    "phi": "E(phi)",
    "x": "Ludwig-3 x",
    "y": "Ludwig-3 y",
    "rhc": "right-hand circular",
    "lhc": "left-hand circular",
    "co": "co-polar",
    "cross": "cross-polar",
    "total": "both polarisations together",
    "": "in the one polarisation that it has",
}


def at_frequency(sphere: Sphere, frequency_hz: float) -> Sphere:
    fields = {
        name: interpolate(sphere.frequency_hz, np.moveaxis(own, -1, 0), frequency_hz)[0][..., None]
        for name, own in sphere.fields.items()
    }
    return replace(sphere, frequency_hz=np.array([frequency_hz]), fields=fields)


def component(sphere: Sphere, name: str) -> Complexes | None:
    """None if the sphere neither holds it nor gives it. Time goes as exp(+jωt)."""
    fields = sphere.fields
    if name in fields:
        return fields[name]
    if name == "total":
        pair = next((pair for pair in PAIRS if {*pair} <= fields.keys()), None)
        return np.hypot(np.abs(fields[pair[0]]), np.abs(fields[pair[1]])).astype(complex) if pair else None
    if not (sphere.has_phase and {"theta", "phi"} <= fields.keys()) or name not in ("x", "y", "rhc", "lhc"):
        return None
    cos, sin = (part(np.radians(sphere.phi_deg))[:, None] for part in (np.cos, np.sin))
    x, y = fields["theta"] * cos - fields["phi"] * sin, fields["theta"] * sin + fields["phi"] * cos
    if name in ("x", "y"):
        return np.asarray(x if name == "x" else y)
    return np.asarray((x + (1j if name == "rhc" else -1j) * y) / math.sqrt(2))


def co_polar(spheres: Iterable[Sphere]) -> str:
    """One for all, so that they can be added: what they call so, or else what holds most of their main beams."""
    shares: dict[str, float] = {}
    for sphere in spheres:
        if "co" in sphere.fields:
            return "co"
        total = component(sphere, "total")
        for name in ("theta", "phi", "x", "y", "rhc", "lhc", ""):
            if (field := component(sphere, name)) is not None:
                weights = np.abs(field if total is None else total) ** 2
                share = np.nansum(weights * np.abs(field) ** 2) / (np.nansum(weights**2) + 1e-300)
                shares[name] = shares.get(name, 0.0) + round(float(share), 3)
    return max(shares, key=shares.__getitem__, default="total")


def crossing(name: str) -> str | None:
    return _OTHER.get(name)


def axial_ratio_db(sphere: Sphere) -> Floats | None:
    """From both circular parts; any two linear ones with their phases give those."""
    right, left = component(sphere, "rhc"), component(sphere, "lhc")
    if right is None or left is None:
        pair = next((pair for pair in PAIRS if {*pair} <= sphere.fields.keys()), None)
        if pair is None or not sphere.has_phase:
            return None
        right, left = (sphere.fields[pair[0]] + sign * sphere.fields[pair[1]] for sign in (1j, -1j))
    major, minor = np.abs(right) + np.abs(left), np.abs(np.abs(right) - np.abs(left))
    return np.asarray(20 * np.log10((major + 1e-300) / (np.maximum(minor, 1e-5 * major) + 1e-300)))
