"""From a dataset to its analysis."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd

from butlerlab.analysis import verdict
from butlerlab.analysis.beams import levels
from butlerlab.analysis.beams.spheres import coverage_table, sphere_table
from butlerlab.analysis.beams.stages import Beam, beam_table
from butlerlab.analysis.beams.survey import cut_table, survey
from butlerlab.analysis.correct import recordings
from butlerlab.analysis.correct.conditions import Conditions, worst
from butlerlab.analysis.correct.scans import CorrectedScan, located
from butlerlab.analysis.frequency import choose_frequency, span_of, with_frequency
from butlerlab.analysis.holding import band_in_use, hold
from butlerlab.analysis.looking import look, maps_of, overlaid
from butlerlab.analysis.matrix import bands
from butlerlab.analysis.matrix.assemble import assemble, path_indices
from butlerlab.analysis.matrix.budget import BUDGET_COLUMNS, REMEDY_COLUMNS, Budget, with_bench
from butlerlab.analysis.matrix.passivity import check_passive
from butlerlab.analysis.matrix.paths import PathFigures
from butlerlab.analysis.matrix.prepared import cable_velocity_factor
from butlerlab.analysis.matrix.trim import Trim, trim
from butlerlab.analysis.options import Options
from butlerlab.analysis.result import Analysis, Detail
from butlerlab.model.data import Dataset, Finding, Matrix, PathSet, Recording, Scan, Sweep
from butlerlab.model.design import Design
from butlerlab.model.errors import InputError
from butlerlab.model.limits import BEAM_LIMITS, FIGURE_OF
from butlerlab.model.sphere import AZIMUTH
from butlerlab.model.units import UNKNOWN, db


def _assemble(
    data: Dataset,
    design: Design,
    sets: Sequence[PathSet],
    options: Options,
    notes: list[Finding],
    needed_hz: Sequence[float] | None,
) -> Matrix | None:
    matrix = assemble(design, sets, data.uncertainty, notes, needed_hz)
    if matrix is None:
        return None
    known = matrix.sweep.known | matrix.sweep.known.T
    if known[path_indices(design)].sum() < known[path_indices(data.design)].sum():
        raise InputError("the map turns ports into antennas, and the data has no such paths. Pair like with like.")
    if not matrix.sweep.has_phase[path_indices(design)].any():
        notes.append(Finding("no-phase", "The data has no phase, so phase errors and predicted beams are unknown."))
    if options.conjugate:
        sweep, *repeats = (replace(own, s=own.s.conj()) for own in (matrix.sweep, *matrix.repeats))
        return replace(matrix, sweep=sweep, repeats=tuple(repeats))
    return matrix


def _unthinned(
    data: Dataset, labelled: Design, design: Design, sets: Sequence[PathSet], options: Options, bench: Conditions
) -> tuple[Sweep, PathFigures]:
    matrix = _assemble(data, labelled, sets, options, [], None)
    assert matrix is not None
    return matrix.certain(), PathFigures.of(design, with_bench(labelled, matrix, bench), matrix.sweep.frequency_hz)


def _offset_db(
    data: Dataset, beams: Sequence[Beam], frequency_hz: float, options: Options, notes: list[Finding]
) -> float:
    """What turns a measured level into dBi; NaN if the levels are to stay relative."""
    if options.levels == "relative":
        return math.nan
    substitution = None
    if data.reference and data.reference.connections and data.reference_gain:
        substitution = levels.Substitution(with_frequency(data.reference, frequency_hz), *data.reference_gain)
    elif data.reference or data.reference_gain:
        raise InputError(
            "gain by substitution needs both the reference antenna's sweep and its --reference-gain table."
        )
    is_needed = any(map(levels.needs_offset, beams))
    return levels.to_dbi(frequency_hz, substitution, data.chamber, notes) if is_needed else 0.0


def _nothing(design: Design, frequency_hz: float) -> Matrix:
    s = np.full((1, len(design.labels), len(design.labels)), UNKNOWN)
    return Matrix(Sweep.of(np.array([frequency_hz]), s), np.zeros(s.shape[1:], dtype=bool), s)


def _describe_thru(data: Dataset, frequency_hz: float) -> Finding:
    levels_db = [float(np.interp(frequency_hz, c.sweep.frequency_hz, db(c.sweep.s[:, 1, 0]))) for c in data.thru]
    message = (
        f"This is a thru of {len(levels_db)} connections, which lose {-max(levels_db):.2f} to {-min(levels_db):.2f} dB."
    )
    return Finding("thru", f"{message} Give it to `measure` or `analyze` with --thru.", "info")


def _correction_words(everything: Sequence[Recording]) -> str:
    for calibration in (own.calibration for own in everything if own.calibration):
        kit = f"kit {PurePath(calibration.standards.kit).stem}" if calibration.standards.kit else "taken as ideal"
        day = f", on {calibration.started[:10]}" if calibration.started else ""
        return f"Open, short, load and thru ({kit}) at the unit's connectors{day}"
    states = {own.is_vna_corrected for own in everything}
    of_vna = "The VNA's own" if states == {True} else "None in the VNA" if False in states else "not recorded"
    return f"{of_vna}; a thru takes out the leads" if any(own.thru for own in everything) else of_vna


def _has_other_planes(scan: Scan) -> bool:
    return bool(scan.spheres) or any(pattern.view.plane != AZIMUTH for pattern in scan.patterns.values())


def _bounds(data: Dataset) -> dict[str, float]:
    """Limits given for the analysis all apply. Those of the bench apply to the kinds of run that are present."""
    bounds = data.limits.bounds if data.limits else {}
    if data.are_limits_stated:
        return bounds
    return {name: bound for name, bound in bounds.items() if (data.beams if name in BEAM_LIMITS else data.paths)}


def _why_unsettled(checks: pd.DataFrame, notes: Sequence[Finding], budget: Budget | None) -> list[Finding]:
    """`budget` is given if the verdict is marginal."""
    found = []
    if doubted := checks["limit"][checks["status"] == "doubted"].tolist():
        causes = dict.fromkeys(f"`{n.code}`" for n in notes if {*n.doubts} & {FIGURE_OF[limit] for limit in doubted})
        message = (
            f"The figures meet {', '.join(doubted)}, but cannot pass while they are in doubt ({', '.join(causes)})."
        )
        found.append(Finding("data-in-doubt", message, "fault"))
    if budget and any(FIGURE_OF[limit] != "beams" for limit in checks["limit"][checks["marginal"]]):
        found.append(Finding("marginal", f"The measurement cannot settle the verdict. {budget.advice()}"))
    return found


def _processing(
    options: Options, everything: Sequence[Recording], benches: Sequence[Conditions], scans: Mapping[str, CorrectedScan]
) -> dict[str, Any]:
    """What was done to the data."""
    return {
        "map": dict(options.mapping),
        "thru": any(recording.thru and not recording.calibration for recording in everything),
        "calibration": next((r.calibration.name for r in everything if r.calibration), None),
        "correction": worst(benches).correction if benches else None,
        "idle_removed": any(bench.is_idle_removed for bench in benches),
        "gates_ns": {kind: [s.gate.start_s * 1e9, s.gate.stop_s * 1e9] for kind, s in scans.items() if s.gate},
        "axis_offset_mm": {kind: (1000 * s.centre.place_m).tolist() for kind, s in scans.items() if s.centre},
        "levels": options.levels,
        "conjugate": options.conjugate,
    }


def run_analysis(data: Dataset, options: Options) -> Analysis:
    notes = list(data.notes)
    labelled = data.design.moved(options.centre_hz).relabelled(options.mapping)
    corrected = recordings.corrected(data, labelled, notes)
    data = corrected.data
    stated_hz = choose_frequency(data, options, labelled)
    frequency_hz = stated_hz or labelled.frequency
    sets = [with_frequency(paths, frequency_hz) for paths in data.paths]
    limits, budget = data.limits, None
    judged_hz = (limits.band or [limits.frequency or frequency_hz]) if limits else []
    matrix = _assemble(data, labelled, sets, options, notes, [frequency_hz, *judged_hz])
    if matrix:
        bench = worst(corrected.conditions)
        matrix = with_bench(labelled, matrix, bench)
        budget = Budget(labelled, matrix, bench, frequency_hz, any(paths.switched for paths in sets))
        notes += check_passive(labelled, matrix, *band_in_use(limits, frequency_hz))
    scanned = {
        kind: with_frequency(scan, frequency_hz) for kind in ("beams", "elements") if (scan := getattr(data, kind))
    }
    span_hz, to_diagnose = span_of(data) or (frequency_hz, frequency_hz), None if corrected.has_failed else matrix
    known = labelled if data.is_design_named else None
    if to_diagnose and not known and any(_has_other_planes(scan) for scan in scanned.values()):
        by_paths = hold(data, options, sets, to_diagnose, None, frequency_hz, span_hz)
        known = by_paths.design if by_paths.name else None
    looked = look(scanned, labelled, known, frequency_hz, options, notes)
    scans = looked.scans
    if stated_hz:
        scans = located(scans, stated_hz, data.chamber.range_m, notes)
    if options.gate and not scans:
        notes.append(Finding("gate-declined", "Nothing was gated: gating applies to patterns, and there are none."))
    if data.thru and not (sets or scanned):
        notes.append(_describe_thru(data, frequency_hz))

    holding = hold(data, options, sets, to_diagnose, scans.get("beams"), frequency_hz, span_hz)
    design = holding.design
    now = PathFigures.of(design, matrix or _nothing(design, frequency_hz), frequency_hz)
    band = PathFigures.of(design, matrix, matrix.sweep.frequency_hz) if matrix else None
    trimming = trim(now, holding.diagnosis) if holding.diagnosis and not holding.is_shifted else Trim.none()
    notes += holding.findings
    surveyed = survey(data, now, matrix, scans, options, notes)
    beams, elements = surveyed.beams, surveyed.elements
    if data.overlay:
        beams = beams + overlaid(with_frequency(data.overlay, frequency_hz), looked, [*beams, *elements], design, notes)
    offset_db = _offset_db(data, [*beams, *elements], frequency_hz, options, notes)
    if not math.isnan(offset_db):
        beams = levels.at_level(beams, options.levels, offset_db, design, now if matrix else None)
        elements = levels.at_level(elements, "dbi", offset_db, design, None)
    maps = maps_of(looked, design, surveyed.weights, offset_db or math.nan)
    of_beams = "measured" if looked.spheres.get("beams") else "synthesized"
    is_comparable = all(scan.comparable for scan in scans.values())
    sphere_figures, coverage = sphere_table(maps, notes), coverage_table(maps if is_comparable else [], of_beams)
    if holding.diagnosis:
        notes += surveyed.causes

    bounds = _bounds(data)
    doubts = frozenset(figure for note in notes for figure in note.doubts)
    judge = verdict.Judge(design, matrix, scans.get("beams"), beams, doubts, bool(limits and limits.guard_band))
    checks = judge.table(limits, bounds, frequency_hz) if limits else pd.DataFrame(columns=verdict.COLUMNS)
    outcome, marginal = verdict.conclude(checks)
    if outcome == "fail":
        notes = [replace(note, severity="warning") if note is holding.excused else note for note in notes]
    notes += _why_unsettled(checks, notes, budget if marginal else None)

    labels, match_db = now.return_loss_db(certain=False)
    return_loss = pd.DataFrame(
        {"port": labels, "return_loss_db": match_db[0], "through_switch": np.diagonal(now.estimated)}
    )
    pairs, isolation_db = now.isolation_db()
    everything = [*sets, *scanned.values()]
    order = ("fault", "warning", "info")
    best_hz = bands.best_frequency_hz(band) if band else math.nan
    summary = now.summary() | {
        "trimmed_rms_fitted_error_deg": trimming.remainder_deg,
        "centre_hz": holding.centre_hz,
        "best_frequency_hz": best_hz,
        "recognised_rms_deg": holding.recognised_deg,
    }
    paths, steps = (table.drop(columns="frequency_hz") for table in (now.table(), now.steps_table()))
    if band:
        widths = bands.bandwidths(band, bounds, [frequency_hz, holding.centre_hz, best_hz])
    else:
        paths, steps, widths = paths.iloc[:0], steps.iloc[:0], pd.DataFrame(columns=bands.COLUMNS)
    of_unit = {
        "design_centre_hz": design.frequency if holding.name else None,
        "velocity_factor": cable_velocity_factor(design, options.velocity_factor),
        "connector_deg": data.uncertainty.connector_deg,
    }
    at_all_frequencies = None
    if matrix and matrix.is_thinned:
        at_all_frequencies = partial(_unthinned, data, labelled, design, sets, options, worst(corrected.conditions))
    return Analysis(
        design=holding.name,
        frequency_hz=stated_hz,
        serial=data.serial,
        about=data.about,
        simulated=data.simulated,
        verdict=outcome,
        marginal=marginal,
        usable_band_hz=judge.usable_band(bounds, frequency_hz) if bounds else None,
        summary=summary,
        paths=paths,
        return_loss=return_loss.dropna().reset_index(drop=True),
        isolation=pd.DataFrame({"pair": pairs, "isolation_db": isolation_db[0]}).dropna().reset_index(drop=True),
        beams=beam_table(beams),
        attribution=surveyed.shares,
        feeds=surveyed.feeds,
        spheres=sphere_figures,
        coverage=coverage,
        trim=trimming.table,
        steps=steps,
        bandwidths=widths,
        budget=budget.table if budget else pd.DataFrame(columns=BUDGET_COLUMNS),
        remedies=budget.remedies if budget else pd.DataFrame(columns=REMEDY_COLUMNS),
        limits=checks,
        findings=tuple(sorted(dict.fromkeys(notes), key=lambda note: order.index(note.severity))),
        processing=_processing(options, everything, corrected.conditions, scans) | of_unit,
        assignment=dict(data.assignment),
        sources=tuple(data.sources),
        cuts=cut_table([*beams, *elements], is_relative=options.levels == "relative", is_filled=False),
        curves=cut_table([*beams, *elements], is_relative=options.levels == "relative", is_filled=True),
        _detail=Detail(
            design,
            frequency_hz,
            matrix.certain() if matrix else None,
            band,
            scans,
            limits,
            maps,
            _correction_words(everything),
            at_all_frequencies,
        ),
    )
