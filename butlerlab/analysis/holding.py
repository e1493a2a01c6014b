"""Settle what the data is held against, and gather what the diagnosis finds."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from butlerlab.analysis import recognition
from butlerlab.analysis.correct.scans import CorrectedScan
from butlerlab.analysis.matrix import advice, jumps
from butlerlab.analysis.matrix.diagnosis import Diagnosis, diagnose
from butlerlab.analysis.matrix.label_advice import check_labels
from butlerlab.analysis.matrix.paths import PathFigures
from butlerlab.analysis.matrix.reading import REACH
from butlerlab.analysis.options import Options
from butlerlab.model.data import MATRIX_FIGURES, Dataset, Finding, Matrix, PathSet
from butlerlab.model.design import Design
from butlerlab.model.limits import Limits

_OTHER_DESIGN_COST = 13.0
"""Of the user having named the wrong design: more than one fault, and less than two."""


@dataclass
class Holding:
    """`design` is in the data's labels, at the unit's band. Without `name`, only its labels mean anything."""

    design: Design
    name: str | None
    findings: list[Finding] = field(default_factory=list)
    recognised_deg: float = math.nan
    """The RMS error with which the design was recognised; unknown if it was named."""
    diagnosis: Diagnosis | None = None
    """Only if the data fits the design as it is labelled."""
    centre_hz: float = math.nan
    is_shifted: bool = False
    excused: Finding | None = None
    """A shift of the centre that may be meant. It is a mere note, unless the unit fails."""


class _Holder:
    def __init__(self, data: Dataset, options: Options, frequency_hz: float, span_hz: tuple[float, float]) -> None:
        self._data, self._options, self._frequency_hz, self._span_hz = data, options, frequency_hz, span_hz
        self._is_movable = data.design.has_default_centre and options.centre_hz is None
        self._designs = [design.moved(options.centre_hz) for design in recognition.alike_designs(data.design)]
        centre_hz = self._designs[0].frequency
        is_stated = not self._is_movable and span_hz[0] <= centre_hz <= span_hz[1]
        self._nominal_hz = centre_hz if is_stated else frequency_hz
        self._findings: list[Finding] = []

    def _diagnose(self, designs: Sequence[Design], matrix: Matrix) -> Diagnosis:
        other_cost = _OTHER_DESIGN_COST if self._data.is_design_named else 0.0
        roles = self._data.design.roles(self._options.mapping)
        return diagnose(designs, matrix, self._nominal_hz, roles, self._options.velocity_factor, other_cost)

    def _hold(self, design: Design | None, tuned_hz: float = math.nan) -> Holding:
        """Move the design if it is asked for far from its centre, or if a board is tuned to what it is asked for."""
        options, frequency_hz = self._options, self._frequency_hz
        if design is None:
            return Holding(self._designs[0].relabelled(options.mapping).labels_only(), None, self._findings)
        is_far = recognition.is_far(design, frequency_hz, self._span_hz)
        is_off = abs(frequency_hz / design.frequency - 1) > design.centre_tolerance_percent / 100
        is_tuned_there = is_off and abs(tuned_hz - frequency_hz) < abs(tuned_hz - design.frequency)
        if self._is_movable and (is_far or is_tuned_there):
            self._findings.append(recognition.moved_note(design, frequency_hz))
            design = design.moved(frequency_hz)
        elif is_far:
            self._findings.append(recognition.off_centre_note(design, frequency_hz))
        design = design.moved(spacing=options.spacing).relabelled(options.mapping)
        return Holding(design, design.name, self._findings)

    def _say_recognised(self, holding: Holding, error_deg: float, what: str, rivals: Sequence[str] = ()) -> None:
        """The paper's design has always been the default, so that choice is no news unless it is in doubt."""
        holding.recognised_deg = error_deg
        if holding.name != "planar-2x2" or rivals:
            message = f"No design was named. {what} those of {holding.name}, to {error_deg:.1f}° RMS."
            if rivals:
                message += f" They fit {' and '.join(rivals)} about as well: name the right one with --design."
            holding.findings.append(Finding("design-recognised", message, "warning" if rivals else "info"))

    def by_beams(self, beams: CorrectedScan | None) -> Holding:
        """Where no phases tell the design."""
        if self._data.is_design_named:
            return self._hold(self._designs[0])
        designs = [design.relabelled(self._options.mapping) for design in self._designs]
        found = recognition.design_of_beams(designs, beams, self._frequency_hz) if beams else None
        if found is None:
            if self._data.paths or (beams and beams.patterns.keys() & {*designs[0].ports}):
                message = "The data does not show a design, and is held against none. Name one with --design."
                self._findings.append(Finding("no-design", message, "info"))
            return self._hold(None)
        holding = self._hold(next(design for design in self._designs if design.name == found[0].name))
        self._say_recognised(holding, found[1], "The beams' directions are")
        return holding

    def by_paths(self, matrix: Matrix, beams: CorrectedScan | None) -> Holding:
        diagnosis, named = self._diagnose(self._designs, matrix), self._data.is_design_named
        design = diagnosis.best.model.design
        if named and design is not self._designs[0] and not diagnosis.is_better_than_none:
            diagnosis, design = self._diagnose(self._designs[:1], matrix), self._designs[0]
        fits = diagnosis.fits and (design is self._designs[0] if named else diagnosis.is_better_than_none)
        if not diagnosis.shows_design:
            holding = self.by_beams(beams)
            if holding.name != design.name:
                own = [d for d in self._designs if d.name == holding.name] or [design.labels_only()]
                diagnosis = self._diagnose(own, matrix)
        elif fits:
            holding = self._hold(design, diagnosis.best.centre_hz if diagnosis.is_tuned_board else math.nan)
            if not named:
                what = "Apart from the faults found, the phases are" if diagnosis.has_faults else "The phases are"
                self._say_recognised(holding, diagnosis.best.explanation.rms_deg, what, diagnosis.rivals)
        else:
            self._findings.append(self._mismatch(diagnosis))
            holding = self._hold(self._designs[0] if named else None)
            if named:
                self._check_gains(self._diagnose([self._designs[0].labels_only()], matrix), holding, matrix)
            return holding
        if diagnosis.is_relabelled:
            holding.findings.append(check_labels(diagnosis))
        else:
            holding.diagnosis = diagnosis
        self._check_centre(diagnosis, holding)
        holding.findings += advice.check_parts(diagnosis)
        self._check_gains(diagnosis, holding, matrix)
        if not diagnosis.has_faults:
            holding.findings += advice.check_ports(diagnosis.best)
        return holding

    def _mismatch(self, diagnosis: Diagnosis) -> Finding:
        if not self._data.is_design_named:
            message = (
                f"The phases fit none of {', '.join(design.name for design in self._designs)}, in any order of the "
                "labels, so they are held against no design. Check the frequency and the cables to the VNA, or name "
                "the unit's design with --design; `butlerlab design` writes one to edit."
            )
            return Finding("design-mismatch", message)
        name, best = self._designs[0].name, diagnosis.best
        if best.model.design.name != name and diagnosis.fits:
            message = (
                f"The phases are not those of design {name}. They fit {best.model.design.name} "
                f"({best.explanation.rms_deg:.1f}° RMS): analyse them with --design {best.model.design.name}."
            )
        else:
            message = (
                f"The phases are {diagnosis.as_labelled_deg:.0f}° RMS from design {name}. No order of the labels "
                "explains it, and no one or two faults. Check the design, the frequency and the cables to the VNA."
            )
        return Finding("design-mismatch", message, "fault")

    def _check_gains(self, diagnosis: Diagnosis, holding: Holding, matrix: Matrix) -> None:
        case = diagnosis.best
        holding.findings += advice.check_dead(case) + advice.check_loss(case)
        holding.findings += advice.check_match(case, PathFigures.of(holding.design, matrix, case.centre_hz))

    def _check_centre(self, diagnosis: Diagnosis, holding: Holding) -> None:
        """A shift is a fault only against a centre that was stated or asked for. If a shipped design is looked at
        away from the unit's centre, and that is the design's own or the sweep's middle, it may be just so meant."""
        centre_hz, nominal_hz = diagnosis.best.centre_hz, self._nominal_hz
        design = diagnosis.best.model.design

        def differ(first_hz: float, second_hz: float) -> bool:
            return abs(first_hz / second_hz - 1) > design.centre_tolerance_percent / 100

        holding.is_shifted = differ(centre_hz, nominal_hz)
        holding.centre_hz = centre_hz if holding.is_shifted else diagnosis.tuning.centre_hz
        if not holding.is_shifted:
            return
        is_fault = nominal_hz == design.frequency
        if self._is_movable:
            is_asked = self._options.frequency_hz is not None
            usual_hz = [design.frequency, float(np.mean(self._span_hz))]
            excuses_hz = [hz for hz in usual_hz if differ(hz, nominal_hz) or not is_asked]
            is_fault = is_asked or (is_fault and self._data.is_design_named)
            is_fault = is_fault and all(differ(centre_hz, hz) for hz in excuses_hz)
        holding.findings.append(advice.centre_shift(diagnosis, nominal_hz, is_fault))
        if not is_fault:
            holding.excused = holding.findings[-1]


def band_in_use(limits: Limits | None, frequency_hz: float) -> tuple[float, float]:
    """What the diagnosis and the limits look at."""
    judged_hz = (limits.band or [limits.frequency or frequency_hz]) if limits else []
    reach_hz = [frequency_hz * (1 - REACH), frequency_hz * (1 + REACH), *judged_hz]
    return min(reach_hz), max(reach_hz)


def hold(
    data: Dataset,
    options: Options,
    sets: Sequence[PathSet],
    matrix: Matrix | None,
    beams: CorrectedScan | None,
    frequency_hz: float,
    span_hz: tuple[float, float],
) -> Holding:
    """The measurement is blamed before the unit: paths without their thru, or with a jump, are not diagnosed."""
    holder = _Holder(data, options, frequency_hz, span_hz)
    if matrix is None:
        return holder.by_beams(beams)
    if any(paths.switched and not paths.calibration and not (paths.thru and paths.thru[0].leads) for paths in sets):
        holding = holder.by_beams(beams)
        message = (
            "The paths went through switches and have no thru, so their gains and phases include the switches and "
            "cables (1 mm is about 10° at 5.8 GHz). Run `butlerlab measure thru` or `cal`, and add it with "
            "--thru or --cal."
        )
        holding.findings.append(Finding("no-thru", message, doubts=MATRIX_FIGURES))
        return holding
    labelled = data.design.relabelled(options.mapping)
    found = jumps.find_jumps(labelled, matrix, *band_in_use(data.limits, frequency_hz))
    holding = holder.by_paths(jumps.without(matrix, labelled, found), beams)
    if found:
        holding.findings.insert(0, jumps.describe(found, [c for paths in sets for c in paths.connections]))
        holding.diagnosis = None
    return holding
