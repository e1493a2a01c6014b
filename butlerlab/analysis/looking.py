"""From the scans as they were read to corrected cuts, and to the maps of those that are spheres."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from butlerlab.analysis.beams import grids, spheres
from butlerlab.analysis.beams.measured import bare_beam
from butlerlab.analysis.beams.polarisation import at_frequency
from butlerlab.analysis.beams.spheres import Map
from butlerlab.analysis.beams.stages import Beam
from butlerlab.analysis.beams.views import Viewer
from butlerlab.analysis.correct import rings
from butlerlab.analysis.correct.scans import CorrectedScan, correct_scan
from butlerlab.analysis.options import Options
from butlerlab.model.data import Finding, Scan
from butlerlab.model.design import Design
from butlerlab.model.sphere import Sphere
from butlerlab.model.units import Complexes


@dataclass(frozen=True)
class Looked:
    viewer: Viewer
    scans: dict[str, CorrectedScan]
    spheres: dict[str, dict[str, Sphere]]
    """By kind of scan and label: corrected, at the frequency of the analysis."""


def look(
    scanned: Mapping[str, Scan],
    labelled: Design,
    known: Design | None,
    frequency_hz: float,
    options: Options,
    notes: list[Finding],
) -> Looked:
    """A cut is gated by itself, which gives its intervals. A total has no phase, so its parts are gated first."""
    whole = {kind: rings.as_spheres(kind, scan, notes) for kind, scan in scanned.items()}
    viewer = Viewer.of(
        [*whole.values()], labelled.labels, known, frequency_hz, options.cut, options.pol, bool(options.gate)
    )
    scans, found = {}, {}
    for kind, scan in whole.items():
        gated = rings.gated(scan.spheres, options.gate)
        is_gated_first = options.pol == "total" and any(gated[label] is not own for label, own in scan.spheres.items())
        cuts = viewer.viewed(replace(scan, spheres=gated) if is_gated_first else scan, notes)
        if is_gated_first:
            notes.append(
                Finding("gated", f"The {kind} were gated in each polarisation, before those were added.", "info")
            )
        scans[kind] = correct_scan(kind, cuts, None if is_gated_first else options.gate, frequency_hz, notes)
        found[kind] = {label: at_frequency(sphere, frequency_hz) for label, sphere in gated.items()}
    return Looked(viewer, {kind: scan for kind, scan in scans.items() if scan.patterns}, found)


def maps_of(looked: Looked, design: Design, weights: Complexes | None, offset_db: float) -> list[Map]:
    """`offset_db` turns S21 into gain, and is NaN if that is not known."""

    def as_gain(sphere: Sphere) -> Sphere:
        if sphere.quantity != "S21" or math.isnan(offset_db):
            return sphere
        fields = {name: field * 10 ** (offset_db / 20) for name, field in sphere.fields.items()}
        return replace(sphere, fields=fields, quantity="gain")

    beams, elements = (
        {label: as_gain(own) for label, own in looked.spheres.get(kind, {}).items()} for kind in ("beams", "elements")
    )
    maps = [Map(label, "measured", own) for label, own in beams.items()]
    if weights is not None:
        maps += spheres.synthesized(design, weights, elements)
    like = next((one.sphere for one in maps if one.port in design.ports and grids.is_surface(one.sphere)), None)
    if like and design.positions_m is not None:
        maps += spheres.ideal(design, like)
    return maps + [Map(label, "element", own) for label, own in elements.items()]


def overlaid(overlay: Scan, looked: Looked, beams: Sequence[Beam], design: Design, notes: list[Finding]) -> list[Beam]:
    """A solver's patterns, each in the plane of the measured one with its label. One alone goes with one alone."""
    frequency_hz, found = looked.viewer.frequency_hz, []
    labels = [*overlay.patterns, *overlay.spheres]
    measured = [beam for beam in beams if beam.source in ("measured", "element")]
    for beam in measured:
        label = labels[0] if len(labels) == 1 and (len(measured) == 1 or labels[0] == beam.port) else beam.port
        if label in overlay.spheres:
            viewer = replace(looked.viewer, needs_phase=looked.viewer.needs_phase or beam.view.polarisation != "total")
            pattern = viewer.pattern(label, overlay.spheres[label], beam.view.plane)
        elif label in overlay.patterns and overlay.patterns[label].view.plane == beam.view.plane:
            pattern = overlay.patterns[label]
        else:
            continue
        low_hz, high_hz = pattern.frequency_hz[[0, -1]]
        if len(pattern.azimuth_deg) > 2 and low_hz * (1 - 1e-9) <= frequency_hz <= high_hz * (1 + 1e-9):
            scan = correct_scan("overlay", Scan({beam.port: pattern}), None, frequency_hz, [])
            sector = design.sector_deg if beam.port in design.ports else None
            found.append(replace(bare_beam(scan, beam.port, frequency_hz, sector)[0], source="simulated"))
    if not found:
        message = (
            "The simulated patterns share no label, plane and frequency with the measured ones, and were left out."
        )
        notes.append(Finding("no-overlay", message))
    return found
