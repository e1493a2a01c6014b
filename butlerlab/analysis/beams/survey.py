"""Every beam at every step that the data allows, and what lies between the matrix and the probe."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from butlerlab.analysis.beams import alignment, attribution, levels
from butlerlab.analysis.beams.feeds import Feeds, check_feeds, fit_feeds
from butlerlab.analysis.beams.measured import check_intervals, check_sampling, measured_beam
from butlerlab.analysis.beams.stages import (
    Beam,
    can_synthesize,
    computed_beams,
    incident,
    synthesized_beams,
    without_side_lobes_as_peaks,
)
from butlerlab.analysis.correct.scans import CorrectedScan
from butlerlab.analysis.matrix.paths import PathFigures
from butlerlab.analysis.matrix.prepared import cable_velocity_factor
from butlerlab.analysis.options import Options
from butlerlab.model.data import Dataset, Finding, Matrix
from butlerlab.model.design import Design
from butlerlab.model.units import Complexes, Floats, db, max_known

FEED_COLUMNS = ["antenna", "ends_on", "gain_db", "phase_deg"]
_SMALL_TURN_DEG = 30.0
CUT_COLUMNS = ["port", "source", "azimuth_deg", "level_db"]


@dataclass(frozen=True)
class Survey:
    beams: list[Beam]
    elements: list[Beam]
    shares: pd.DataFrame
    feeds: pd.DataFrame
    weights: Complexes | None
    """The waves that reach the antennas, if the beams could be synthesized."""
    causes: list[Finding]
    """They hold only if the matrix fits its design."""


def survey(
    data: Dataset,
    now: PathFigures,
    matrix: Matrix | None,
    scans: Mapping[str, CorrectedScan],
    options: Options,
    notes: list[Finding],
) -> Survey:
    design, frequency_hz = now.design, float(now.frequency_hz[0])
    measured = {kind: _measured(design, scan, frequency_hz, notes) for kind, scan in scans.items()}
    own = measured.get("beams", [])
    fits_design = matrix is not None or any(beam.port in design.ports for beam in own)
    beams, weights = computed_beams(design, frequency_hz, now) if fits_design else [], None
    if matrix and "elements" in scans and can_synthesize(design, scans["elements"], notes):
        weights = incident(now, matrix, data.array, notes)
        beams += synthesized_beams(now, weights, scans["elements"])
    beams += own
    if any(scan and scan.labels for scan in (data.beams, data.elements)):  # only a run is sure to be of this design
        beams = without_side_lobes_as_peaks(beams, notes)
    feeds, fed = None, []
    # A solver's elements differ from the real ones by more than a jumper would.
    is_alike = len({own.view.is_computed for scan in scans.values() for own in scan.patterns.values()}) == 1
    if weights is not None and "beams" in scans and is_alike and not options.conjugate:
        feeds = fit_feeds(design, weights, scans["beams"], scans["elements"], frequency_hz)
    of_elements = alignment.of_elements(design, scans["elements"], frequency_hz) if "elements" in scans else None
    of_beams = alignment.of_beams(beams)
    velocity_factor = cable_velocity_factor(design, options.velocity_factor)
    errors = check_feeds(design, feeds, frequency_hz, velocity_factor, _is_gross(of_beams)) if feeds else []
    # A small array that is mirrored looks like one with several wrong jumpers. One mistake is likelier than several.
    wrong = len(errors[0].parts) if errors else 0
    is_one_exchange = feeds is not None and feeds.crossed == wrong == 2
    if wrong > 1 and (_is_gross(of_elements) or (_is_gross(of_beams) and not is_one_exchange)):
        feeds = None
    if feeds and weights is not None:
        if errors:
            notes += errors
            fed = [replace(b, source="fed") for b in synthesized_beams(now, feeds.applied(weights), scans["elements"])]
        # Beams that are a sum of the elements are aligned as those are, apart from the turn that the fit found.
        shared = of_elements if of_elements and of_elements.is_wrong else alignment.Alignment(0.0, False, 0.0)
        of_beams = replace(shared, turn_deg=shared.turn_deg + feeds.turn_deg)
    if "beams" in scans:
        notes += levels.check_range(design, frequency_hz, data.chamber, scans["beams"])
        notes += check_intervals([beam for beam in beams if beam.source == "measured"], bool(scans["beams"].gate))
    alignments = {"beams": of_beams, "elements": of_elements}
    misaligned = [alignment.describe(name, own) for name, own in alignments.items() if own and own.is_wrong]
    notes += misaligned + attribution.check_directions(beams)
    shares = attribution.attribute([*beams, *fed])
    has_parallax = any(scan.is_off_axis and not scan.range_m for scan in scans.values())
    return Survey(
        beams,
        [replace(beam, source="element") for beam in measured.get("elements", [])],
        shares,
        _feed_table(design, feeds),
        weights,
        [] if misaligned else attribution.explain(shares, has_parallax),
    )


def _measured(design: Design, scan: CorrectedScan, frequency_hz: float, notes: list[Finding]) -> list[Beam]:
    beams = [
        measured_beam(scan, label, frequency_hz, design.sector_deg if label in design.ports else None)
        for label in scan.patterns
    ]
    notes += check_sampling(beams, scan)
    return beams


def _is_gross(found: alignment.Alignment | None) -> bool:
    """More than the fit of the feeds follows by itself."""
    return bool(found and (found.is_mirrored or abs(found.turn_deg) > _SMALL_TURN_DEG))


def _feed_table(design: Design, feeds: Feeds | None) -> pd.DataFrame:
    if feeds is None:
        return pd.DataFrame(columns=FEED_COLUMNS)
    ends = [design.antennas[to] for to in feeds.to]
    columns = design.antennas, ends, db(feeds.jumpers), np.angle(feeds.jumpers, deg=True)
    return pd.DataFrame(dict(zip(FEED_COLUMNS, columns, strict=True)))


def cut_table(beams: Sequence[Beam], *, is_relative: bool, is_filled: bool) -> pd.DataFrame:
    """At the samples; or, filled in, along the series where there is one."""

    def cut(beam: Beam) -> tuple[Floats, Floats]:
        angles, field = beam.curve if is_filled and beam.curve else (beam.azimuth_deg, beam.field)
        return angles, db(field)

    frames = []
    for beam in beams:
        # A beam whose peak is unknown is shown against the highest of its kind.
        peers = [b for b in beams if b.source == beam.source] if np.isnan(beam.metrics["peak_db"]) else [beam]
        top_db = max(float(max_known(cut(peer)[1])) for peer in peers) if is_relative else 0.0
        angles, level_db = cut(beam)
        frames.append(
            pd.DataFrame(dict(zip(CUT_COLUMNS, (beam.port, beam.source, angles, level_db - top_db), strict=True)))
        )
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=CUT_COLUMNS)
