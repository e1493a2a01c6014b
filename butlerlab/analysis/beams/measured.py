"""The figures of a measured beam, their intervals, and whether its angles were close enough to give them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from butlerlab.analysis.beams.metrics import METRICS, Cut, Sector, beam_metrics
from butlerlab.analysis.beams.series import Series
from butlerlab.analysis.beams.stages import Beam, changes_of, curve_azimuths, series_for
from butlerlab.analysis.correct.resample import cubic
from butlerlab.analysis.correct.scans import CorrectedScan
from butlerlab.analysis.matrix.assemble import some
from butlerlab.analysis.matrix.paths import COVERAGE
from butlerlab.model.data import Finding
from butlerlab.model.units import Complexes, Floats, db, rms

_STEPS_IN_A_WIDTH = 4
"""With fewer, the samples alone miss the side lobes by decibels."""
_MEANINGLESS = {"peak_deg": "direction", "beamwidth_deg": "width", "sidelobe_db": "side lobe"}
_WIDTH_SHARE, _LOBE_DB = 0.25, 6.0
"""An interval beyond this share of the beam's width, or of a side lobe beyond this, says nothing."""


def bare_beam(scan: CorrectedScan, label: str, frequency_hz: float, sector: Sector) -> tuple[Beam, Series | None]:
    """Without intervals; and the series that its figures are from, if the sampling allows one."""
    angles, values = scan.seen(label, frequency_hz)
    series = series_for(angles, values, frequency_hz, scan.noise[label]) if scan.patterns[label].has_phase else None
    curve = (fine := curve_azimuths(series), series.at(values, fine)) if series else None
    at_deg, field = curve or (angles, values)
    metrics = beam_metrics(at_deg, db(field), sector)
    return Beam(label, "measured", angles, values, metrics, curve=curve, view=scan.patterns[label].view), series


def measured_beam(scan: CorrectedScan, label: str, frequency_hz: float, sector: Sector) -> Beam:
    """The interval comes from redrawing the noise, the room, the angles and the drift; and from place and sampling."""
    beam, series = bare_beam(scan, label, frequency_hz, sector)
    angles, values, metrics = beam.azimuth_deg, beam.field, beam.metrics
    if label not in scan.strays or len(angles) < 4 or np.isnan(values).any():
        return beam
    rng, strays = np.random.default_rng(0), scan.strays[label]
    errors = scan.seen(label, frequency_hz, strays.draws)[1]
    # The draws are about the best guess of the truth, which is the pattern without what is known of the room.
    best = values if strays.known is None else values - scan.seen(label, frequency_hz, strays.known)[1]
    slope, ramp = np.gradient(best, angles), np.linspace(-0.5, 0.5, len(angles))
    jittered = best + slope * scan.patterns[label].angle_sigma_deg * rng.standard_normal(errors.shape)
    draws = jittered * np.exp(scan.drift * ramp * rng.standard_normal((len(errors), 1))) + errors
    if series:
        fine, sampling = curve_azimuths(series), np.zeros(len(METRICS))
        best, draws = series.at(best, fine), series.at(draws + series.beyond(values, rng, len(draws)), fine)
    else:
        fine, sampling = angles, _sampling_error(angles, values, metrics, sector)
    changes = changes_of(fine, draws, beam_metrics(fine, db(best), sector), sector)
    # A figure that most draws do not have at all, such as a side lobe that merges, has no interval.
    spread = np.where(np.isnan(changes).mean(axis=0) < 0.5, rms(changes, 0), np.nan)
    # Standing nearer the probe by this share raises the level and narrows the beam; and the back loses as much.
    by_place = scan.parallax_rad * np.array(
        [math.degrees(1), db(math.e), metrics["beamwidth_deg"], db(math.e), 2 * db(math.e)]
    )
    intervals = np.hypot(COVERAGE * np.hypot(spread, by_place), 1.5 * sampling)
    return replace(beam, intervals=intervals.tolist())


def _sampling_error(angles: Floats, values: Complexes, metrics: dict[str, float], sector: Sector) -> Floats:
    """How far the figures move on a cubic through the samples."""
    cut, fine = Cut.of(angles, db(values)), np.arange(0, 360, 0.25)
    if cut is None or len(angles) >= len(fine) / 2:
        return np.zeros(len(METRICS))
    around = np.concatenate([angles - 360, angles, angles + 360])
    smooth = np.where(np.isnan(cut.level_at(fine)), np.nan, cubic(around, np.tile(values, 3), fine))
    error = np.nan_to_num(np.abs(changes_of(fine, [smooth], metrics, sector)[0]))
    if np.median(np.diff(angles)) <= metrics["beamwidth_deg"] / 10:
        error[[0, 1, 3]] = 0  # the tops are well fitted
    return np.asarray(error)


def check_sampling(beams: Sequence[Beam], scan: CorrectedScan) -> list[Finding]:
    """A cut with no series has only its samples."""
    coarse, steps_deg = [], []
    for beam in beams:
        if beam.curve is None and len(beam.azimuth_deg) > 2:
            step_deg, width_deg = float(np.median(np.diff(beam.azimuth_deg))), beam.metrics["beamwidth_deg"]
            if step_deg * _STEPS_IN_A_WIDTH > (90 if math.isnan(width_deg) else min(width_deg, 90)):
                coarse.append(beam.port)
                steps_deg.append(step_deg)
    if not coarse:
        return []
    if all(scan.patterns[label].has_phase for label in coarse):
        why = "their harmonics do not show that the angles between can be filled in"
    else:
        why = "without phase the angles between cannot be filled in"
    message = (
        f"Steps of {max(steps_deg):.3g}° are coarse for {some(coarse)}, and {why}. Widths may be off by degrees, and "
        "side lobes by decibels. Measure a full turn with --step auto, or in finer steps."
    )
    return [Finding("coarse-steps", message, parts=tuple(coarse))]


def check_intervals(beams: Sequence[Beam], is_gated: bool) -> list[Finding]:
    """Say in words where an interval is so wide that its figure means nothing."""
    told = []
    for metric, words in _MEANINGLESS.items():
        ports = [
            beam.port
            for beam in beams
            if beam.intervals[METRICS.index(metric)]
            > (_LOBE_DB if metric == "sidelobe_db" else _WIDTH_SHARE * beam.metrics["beamwidth_deg"])
        ]
        if ports:
            told.append(f"the {words} of {some(ports)}")
    remedy = (
        "Raise the signal, widen the sweep, or add absorber." if is_gated else "Try --gate auto, or raise the signal."
    )
    message = f"The data cannot tell {', nor '.join(told)}: the room and the noise move each by too much. {remedy}"
    return [Finding("figure-unresolved", message)] if told else []
