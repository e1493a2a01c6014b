"""Which design the data is held against, at which frequency, and where that design's centre is."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from butlerlab.analysis.beams.metrics import beam_metrics
from butlerlab.analysis.beams.stages import computed_beams
from butlerlab.analysis.correct.scans import CorrectedScan
from butlerlab.analysis.matrix.assemble import path_indices
from butlerlab.analysis.matrix.reading import REACH
from butlerlab.model import shipped
from butlerlab.model.data import Finding, Matrix
from butlerlab.model.design import Design, shipped_design
from butlerlab.model.units import db, format_frequency, mean_known, wrap_deg

_NEAR = 0.05
"""Data that does not reach a design's centre is still of that design's band if it comes this close."""
_AS_EVEN = 1.3
_EVEN_ENOUGH = 0.1
"""A share of the ideal power in each path: about 0.4 dB."""


def alike_designs(design: Design) -> list[Design]:
    """The design, then the other shipped ones that have its labels."""
    names = shipped.names_of_size(len(design.ports), len(design.antennas))
    others = (shipped_design(name) for name in names if name != design.name)
    return [design, *(other for other in others if (other.ports, other.antennas) == (design.ports, design.antennas))]


def is_narrow(low_hz: float, high_hz: float) -> bool:
    """Such a sweep was set up around the unit's band, and the diagnosis sees all of it."""
    return high_hz / low_hz <= (1 + REACH) / (1 - REACH) if low_hz > 0 else False


def working_frequency_hz(design: Design, matrix: Matrix | None, low_hz: float, high_hz: float) -> float:
    """For a design whose centre nobody has stated: its own or else the sweep's middle, unless the unit splits far
    more evenly somewhere else."""
    usual_hz = [hz for hz in (design.frequency, (low_hz + high_hz) / 2) if low_hz <= hz <= high_hz]
    if matrix is None or len(matrix.sweep.s) < 3:
        return usual_hz[0]
    to, origin = path_indices(design)
    stored_hz, sweep = matrix.sweep.frequency_hz, matrix.sweep
    share = np.where(sweep.has_gain[to, origin], np.abs(sweep.s[:, to, origin]) ** 2, np.nan) / 10 ** (
        design.ideal_db / 10
    )
    level = mean_known(share, (1, 2))
    if not np.any(level > 0):
        return usual_hz[0]
    # Where little gets through, as in a stop band or in the noise, the paths can be even too.
    uneven = np.sqrt(mean_known((share - level[:, None, None]) ** 2, (1, 2))) / np.fmax(level, 1e-30)
    uneven = np.where(level > np.nanmax(level) / 4, uneven, np.inf) + _EVEN_ENOUGH
    for frequency_hz in usual_hz:
        close = np.abs(stored_hz / frequency_hz - 1) <= max(_NEAR, np.abs(stored_hz / frequency_hz - 1).min())
        if uneven[close].min() <= _AS_EVEN * uneven.min():
            return frequency_hz
    good = stored_hz[uneven <= uneven.min() + _EVEN_ENOUGH / 2]
    return float(good[len(good) // 2])


def is_far(design: Design, frequency_hz: float, span_hz: tuple[float, float]) -> bool:
    reaches_centre = span_hz[0] <= design.frequency <= span_hz[1]
    return abs(frequency_hz / design.frequency - 1) > (REACH if reaches_centre else _NEAR)


def moved_note(design: Design, centre_hz: float) -> Finding:
    message = (
        f"Design {design.name} was moved from {format_frequency(design.frequency)} to {format_frequency(centre_hz)}"
    )
    if design.positions_wavelengths:
        message += ", and its array with it. If the unit's differ, give --centre and --spacing."
    else:
        message += ". If the unit was made for another frequency, give --centre."
    return Finding("design-moved", message, "info")


def off_centre_note(design: Design, frequency_hz: float) -> Finding:
    message = (
        f"Design {design.name} and its array are for {format_frequency(design.frequency)}, and the data is at "
        f"{format_frequency(frequency_hz)}. If the unit was made for that, give --centre."
    )
    return Finding("off-centre", message)


def design_of_beams(designs: Sequence[Design], scan: CorrectedScan, frequency_hz: float) -> tuple[Design, float] | None:
    """The design whose beams these are, and the RMS error of their directions.

    A whole set may be in any order, each beam within half its width of an ideal one. Fewer, but at least two, must
    be as they are labelled, and within a quarter. One beam alone could be anything's.
    """
    found = []
    for design in designs:
        ideal = computed_beams(design.moved(frequency_hz), frequency_hz, None)
        ideal = [beam for beam in ideal if not math.isnan(beam.metrics["beamwidth_deg"])]
        ports = [beam.port for beam in ideal if beam.port in scan.patterns]
        if len(ports) < 2:
            continue
        cuts = [(scan.patterns[port].azimuth_deg, db(scan.at(port, frequency_hz))) for port in ports]
        peaks_deg = np.array([beam_metrics(*cut, design.sector_deg)["peak_deg"] for cut in cuts])
        off_deg = np.abs(wrap_deg(peaks_deg[:, None] - [beam.metrics["peak_deg"] for beam in ideal]))
        widths = np.nan_to_num(off_deg / [beam.metrics["beamwidth_deg"] for beam in ideal], nan=np.inf)
        is_whole, rows = len(ports) == len(design.ports), np.arange(len(ports))
        roles = widths.argmin(axis=1) if is_whole else [[beam.port for beam in ideal].index(port) for port in ports]
        if len({*roles}) == len(ports) and widths[rows, roles].max() <= (0.5 if is_whole else 0.25):
            found.append((float(np.sqrt(np.mean(off_deg[rows, roles] ** 2))), design))
    if not found:
        return None
    error_deg, design = min(found, key=lambda pair: pair[0])
    return design, error_deg
