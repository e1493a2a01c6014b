"""Put the revolutions of a run together into spheres, and gate a sphere as a whole."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from butlerlab.analysis.correct import gating
from butlerlab.analysis.correct.arrivals import Declined
from butlerlab.analysis.correct.scans import GateChoice, is_comparable, on_grid
from butlerlab.model.data import Finding, Pattern, Scan
from butlerlab.model.sphere import Sphere
from butlerlab.model.units import UNKNOWN, Complexes


def as_spheres(name: str, scan: Scan, notes: list[Finding]) -> Scan:
    """With the thru taken out. A scan of one plane and polarisation stays as it is."""
    if not scan.rings:
        return scan
    patterns = on_grid(name, scan, notes)
    theta_deg, phi_deg = np.unique([90 - ring.elevation_deg for ring in scan.rings.values()]), np.sort(scan.azimuth_deg)
    fields: dict[str, dict[str, Complexes]] = defaultdict(dict)
    for cut, pattern in ((cut, own) for cut, own in patterns.items() if cut in scan.rings):
        ring, shape = scan.rings[cut], (len(theta_deg), len(phi_deg), len(pattern.frequency_hz))
        if ring.polarisation not in fields[ring.label]:
            fields[ring.label][ring.polarisation] = np.full(shape, UNKNOWN)
        row, columns = (
            np.searchsorted(theta_deg, 90 - ring.elevation_deg),
            np.searchsorted(phi_deg, pattern.azimuth_deg),
        )
        fields[ring.label][ring.polarisation][row, columns] = pattern.field
    spheres = dict(scan.spheres)
    for label, own in fields.items():
        mine = [pattern for cut, pattern in patterns.items() if cut in scan.rings and scan.rings[cut].label == label]
        has_phase, sigma_deg = all(one.has_phase for one in mine), max(one.angle_sigma_deg for one in mine)
        spheres[label] = Sphere(theta_deg, phi_deg, mine[0].frequency_hz, own, has_phase, "S21", False, sigma_deg)
    others = {cut: pattern for cut, pattern in patterns.items() if cut not in scan.rings}
    return Scan(others, spheres=spheres, switched=not is_comparable(scan), drift=scan.drift)


def gated(spheres: Mapping[str, Sphere], choice: GateChoice) -> dict[str, Sphere]:
    """With one gate for every direction and polarisation. What cannot be gated stays, and its cut says why."""
    rows = {
        (label, name): ~np.isnan(field).any(axis=-1)
        for label, sphere in spheres.items()
        for name, field in sphere.fields.items()
        if sphere.has_phase and name != "total" and not np.isnan(field).any(axis=-1).all()
    }
    if not (choice and rows):
        return dict(spheres)
    flat = {
        (label, name): Pattern(
            np.arange(float(known.sum())), spheres[label].frequency_hz, spheres[label].fields[name][known]
        )
        for (label, name), known in rows.items()
    }
    try:
        gate = (
            gating.manual_gate([*flat.values()], *choice)
            if isinstance(choice, tuple)
            else gating.automatic_gate([*flat.values()])
        )
    except Declined:
        return dict(spheres)
    fields: dict[str, dict[str, Complexes]] = defaultdict(dict)
    for (label, name), known in rows.items():
        fields[label][name] = np.full_like(spheres[label].fields[name], UNKNOWN)
        fields[label][name][known] = gating.apply_gate(gate, flat[label, name].field)
    return {label: replace(sphere, fields=fields.get(label, sphere.fields)) for label, sphere in spheres.items()}
