"""Whether a scan's azimuths are the array's: a wrong zero turns everything, and a wrong sense mirrors it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from butlerlab.analysis.beams.stages import Beam
from butlerlab.analysis.correct.mount import phase_centre
from butlerlab.analysis.correct.scans import CorrectedScan
from butlerlab.model.data import Finding
from butlerlab.model.design import Design
from butlerlab.model.units import rms, wrap_deg

_LEAST_DEG, _SIGMAS = 3.0, 3.0
_TOGETHER_DEG = 6.0
"""Beams that disagree by more than this (RMS) about the turn were not turned together."""
_IN_PLACE = 0.35
"""Of the array's size: how far coupling may move the elements' phase centres."""
_CLEARLY = 0.5


@dataclass(frozen=True)
class Alignment:
    """A scan has at azimuth `turn_deg` ± ψ what the array has at ψ."""

    turn_deg: float
    is_mirrored: bool
    sigma_deg: float

    @property
    def is_wrong(self) -> bool:
        return self.is_mirrored or abs(self.turn_deg) > max(_LEAST_DEG, _SIGMAS * self.sigma_deg)


def _plainest(straight: Alignment, mirrored: Alignment, worst_deg: float) -> Alignment | None:
    best = (
        mirrored if mirrored.sigma_deg < _CLEARLY * straight.sigma_deg and straight.sigma_deg > worst_deg else straight
    )
    return best if best.sigma_deg <= worst_deg else None


def of_beams(beams: Sequence[Beam]) -> Alignment | None:
    """From the directions of at least three, against the best that is known of where they should point."""
    peaks = {(beam.port, beam.source): beam.metrics["peak_deg"] for beam in beams}
    pairs = [
        (peak_deg, peaks.get((port, "predicted"), peaks.get((port, "ideal"), np.nan)))
        for (port, source), peak_deg in peaks.items()
        if source == "measured"
    ]
    known = np.array([pair for pair in pairs if not np.isnan(pair).any()])
    if len(known) < 3:
        return None
    options = []
    for is_mirrored in (False, True):
        turns_deg = known[:, 0] - (-known[:, 1] if is_mirrored else known[:, 1])
        mean_deg = float(np.angle(np.exp(1j * np.radians(turns_deg)).sum(), deg=True))
        sigma_deg = float(rms(wrap_deg(turns_deg - mean_deg))) / np.sqrt(len(known) - 1)
        options.append(Alignment(mean_deg, is_mirrored, sigma_deg))
    return _plainest(options[0], options[1], _TOGETHER_DEG / np.sqrt(len(known) - 1))


def of_elements(design: Design, scan: CorrectedScan, frequency_hz: float) -> Alignment | None:
    """From where their phase centres lie. For a line array, a mirror is the same as a turn."""
    if design.positions_m is None or not all(
        n in scan.patterns and scan.patterns[n].has_phase for n in design.antennas
    ):
        return None
    centres = [
        phase_centre(scan.patterns[name].azimuth_deg, scan.at(name, frequency_hz)[None], frequency_hz)
        for name in design.antennas
    ]
    if not all(centres):
        return None
    found = np.array([complex(*centre.place_m) for centre in centres if centre])
    found, drawn = found - found.mean(), (design.positions_m - design.positions_m.mean(axis=0)) @ [1, 1j]
    options, freedom = [], np.sqrt(max(2 * len(found) - 4, 1))
    for is_mirrored in (False, True):
        places = drawn.conj() if is_mirrored else drawn
        factor = np.vdot(places, found) / np.vdot(places, places)
        sigma_deg = np.degrees(rms(found - factor * places) / (rms(found) + 1e-12)) / freedom
        options.append(Alignment(float(np.angle(factor, deg=True)), is_mirrored, float(sigma_deg)))
    return _plainest(options[0], options[1], np.degrees(_IN_PLACE) / freedom)


def describe(name: str, alignment: Alignment) -> Finding:
    turn_deg = alignment.turn_deg
    if alignment.is_mirrored or abs(turn_deg) > 135:
        axis = f"mirrored about {round(turn_deg / 2) % 180}°" if alignment.is_mirrored else f"turned by {turn_deg:.0f}°"
        message = (
            f"The {name} are {axis}. Either the table turned the other way than was stated, or its zero is wrong, "
            "or the labels are in the opposite order. Check turntable.sense and turntable.offset_deg."
        )
        return Finding("wrong-sense" if alignment.is_mirrored else "wrong-zero", message, "fault", doubts=_doubts(name))
    message = (
        f"The {name} are all turned by {turn_deg:+.1f}°, so the table's zero was off in that scan, or the array is "
        f"mounted askew. Add {-turn_deg:+.1f} to turntable.offset_deg."
    )
    return Finding("wrong-zero", message)


def _doubts(name: str) -> tuple[str, ...]:
    return ("beams",) if name == "beams" else ()
