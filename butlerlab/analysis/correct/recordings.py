"""Give each recording its calibration or its thru, and apply the calibrations."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TypeVar

from butlerlab.analysis.correct.calibration import Calibration
from butlerlab.analysis.correct.calibration_check import age_warning, problems
from butlerlab.analysis.correct.conditions import Conditions, correct_paths
from butlerlab.model.data import ALL_FIGURES, CalibrationData, Dataset, Finding, Recording
from butlerlab.model.design import Design
from butlerlab.model.errors import InputError

R = TypeVar("R", bound=Recording)


@dataclass(frozen=True)
class Corrected:
    """In `data`, paths are calibrated. Every other recording has its calibration as a thru."""

    data: Dataset
    conditions: list[Conditions]
    has_failed: bool
    """A calibration failed its check, so the data says nothing about the unit."""


class _Calibrations:
    """Each is solved and checked once."""

    def __init__(self, data: Dataset, notes: list[Finding]) -> None:
        self._data, self._notes = data, notes
        self._solved: dict[tuple[str, str | None], Calibration] = {}
        self.has_failed = False

    def solved(self, data: CalibrationData) -> Calibration:
        if (key := (data.name, data.started)) not in self._solved:
            self._solved[key] = Calibration(data)
            for problem in problems(self._solved[key]):
                message = (
                    f"The calibration {data.name} is wrong at {' or '.join(problem.leads)}: {problem.what}. "
                    "A standard was swapped or loose, or is not as the kit says. Calibrate again."
                )
                self._notes.append(Finding("calibration-failed", message, "fault", doubts=ALL_FIGURES))
                self.has_failed = True
        return self._solved[key]

    def of(self, recording: Recording) -> Calibration | None:
        """Its own, else the dataset's, unless it has a thru of its own."""
        data = recording.calibration or (None if recording.thru else self._data.calibration)
        if data is None:
            return None
        if data.started and recording.started:
            if not data.instruments.items() <= recording.instruments.items():
                raise InputError(
                    f"the calibration {data.name} is of other instruments than the run. Give the run's own."
                )
            if data.is_vna_corrected != recording.is_vna_corrected:
                raise InputError(f"the VNA's correction was not as in the calibration {data.name}. Give the run's own.")
            if old := age_warning(data.name, data.started, recording.started, self._data.guards.max_calibration_hours):
                self._notes.append(Finding("calibration-old", old))
        return self.solved(data)

    def with_thru(self, recording: R) -> R:
        if calibration := self.of(recording):
            return replace(recording, thru=calibration.as_thru(), calibration=calibration.data)
        return replace(recording, thru=recording.thru or self._data.thru)


def _describe(calibration: Calibration) -> Finding:
    ways = "both ways" if calibration.is_two_way else "one way"
    message = (
        f"This is a calibration of {', '.join(calibration.one_ports)}, measured {ways}. "
        "Give it to `measure` or `analyze` with --cal."
    )
    return Finding("calibration", message, "info")


def corrected(data: Dataset, design: Design, notes: list[Finding]) -> Corrected:
    calibrations, sets, conditions = _Calibrations(data, notes), [], []
    for paths in data.paths:
        calibration = calibrations.of(paths)
        if calibration:
            paths = replace(paths, calibration=calibration.data)
        else:
            paths = replace(paths, thru=paths.thru or data.thru)
        if paths.connections:
            paths, own = correct_paths(paths, calibration, design, data.uncertainty, notes)
            conditions.append(own)
            if own.correction == "enhanced response":
                paths = replace(paths, receiver_match=own.receiver.size)
        if paths.is_vna_corrected is False and not calibration:
            doubts = ("match",) if paths.thru else ("gain", "match")
            message = f"Nothing corrects the VNA's own errors, so {' and '.join(doubts)} cannot pass. Use --cal."
            notes.append(Finding("uncorrected", message, doubts=doubts))
        sets.append(paths)
    beams, elements = (scan and calibrations.with_thru(scan) for scan in (data.beams, data.elements))
    reference = data.reference and calibrations.with_thru(data.reference)
    if data.calibration and not (sets or beams or elements or reference):
        notes.append(_describe(calibrations.solved(data.calibration)))
    data = replace(data, paths=sets, beams=beams, elements=elements, reference=reference)
    return Corrected(data, conditions, calibrations.has_failed)
