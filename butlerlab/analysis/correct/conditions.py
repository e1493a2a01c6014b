"""Take paths from as recorded to corrected, and find out what the bench was like where no correction reaches.

Each figure of the bench is the measured one, else the stated one, else a cautious default.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from butlerlab.analysis.correct.calibration import Calibration
from butlerlab.analysis.correct.idle import remove_idle
from butlerlab.analysis.correct.thru import Thru
from butlerlab.model.bench import UncertaintySettings
from butlerlab.model.data import Finding, PathSet
from butlerlab.model.design import Design
from butlerlab.model.units import Complexes, db, rms

_DEFAULT_DB = {"lead_db": 18.0, "load_db": 18.0, "leakage_db": 60.0, "residual_db": 40.0}
_PADDED_DB = 10.0
"""A thru that loses more has pads in it, or cables that act as such."""
PAD_REFLECTION = 0.025
"""A good pad's own: 32 dB of return loss."""


@dataclass(frozen=True)
class Level:
    """The size of a stray wave, and how it is known: measured, stated or default."""

    size: float
    basis: str

    def __str__(self) -> str:
        return f"{min(-float(db(self.size)), 99):.0f} dB, {self.basis}"


@dataclass(frozen=True)
class Conditions:
    """What the unit saw of the bench, as far as it is still in the data."""

    source: Level
    receiver: Level
    """The reflections of the lead that feeds and of the lead that receives."""
    idle: Level
    leakage: Level
    residual: Level
    has_thru: bool
    """A plain thru was divided by, so the reflections between its two leads are in the data too."""
    correction: str
    """One of "none", "thru", "enhanced response" and "full"."""
    is_idle_removed: bool = False


def _level(stated: UncertaintySettings, key: str, measured: float = math.nan) -> Level:
    if not math.isnan(measured):
        return Level(measured, "measured")
    stated_db = getattr(stated, key)
    size = 10 ** (-(_DEFAULT_DB[key] if stated_db is None else stated_db) / 20)
    if key in ("lead_db", "load_db") and stated.pad_db:
        size = math.hypot(size * 10 ** (-stated.pad_db / 10), PAD_REFLECTION)
    return Level(size, "default" if stated_db is None else "stated")


def _terminations(paths: PathSet, design: Design) -> float:
    """A port's reflection changes with the port that receives, by S²·Γ: that one's termination is then missing."""
    readings: dict[str, list[Complexes]] = defaultdict(list)
    passed = []
    thru = Thru(paths.thru) if paths.thru else None
    for connection in paths.connections:
        sweep = connection.sweep
        is_path = len({port in design.ports for port in connection.ports}) == 2 == len(connection.ports)
        if is_path and np.array_equal(sweep.frequency_hz, paths.connections[0].sweep.frequency_hz):
            s = sweep.s / thru.factors(connection.leads, 2, sweep.frequency_hz)[0] if thru else sweep.s
            passed.append(np.fmax(np.abs(s[:, 1, 0]), np.abs(s[:, 0, 1])) ** 4)
            for place, port in enumerate(connection.ports):
                if sweep.known[place, place] and sweep.has_phase[place, place]:
                    readings[f"{port} {connection.leads[place : place + 1]}"].append(s[:, place, place])
    spreads = [np.var(own, axis=0, ddof=1) for own in readings.values() if len(own) > 1]
    strength = np.mean(passed, axis=0) if spreads else np.zeros(1)
    if not strength.max() > 0:
        return math.nan
    in_band = strength > strength.max() / 2
    return math.sqrt(np.mean(np.mean(spreads, axis=0)[in_band]) / np.mean(strength[in_band]))


def _leads(paths: PathSet) -> float:
    """From the thru's own reflections. A switch reflects about as much to either side, so what the VNA sees of it is
    what the unit sees, but for the loss of the lead twice. The far lead's reflection adds, by way of both leads."""
    sizes = []
    for sweep in (connection.sweep for connection in paths.thru if connection.leads):
        passed = np.abs(sweep.s[:, 1, 0]) ** 2
        for port in np.flatnonzero(np.diagonal(sweep.known)):
            sizes.append(np.abs(sweep.s[:, port, port]) ** 2 * passed / (passed + 1))
    return math.sqrt(np.mean(sizes)) if sizes else math.nan


def _uncalibrated(paths: PathSet, design: Design, stated: UncertaintySettings) -> Conditions:
    residual, terminations = _level(stated, "residual_db"), _terminations(paths, design)
    leakage = _level(stated, "leakage_db") if paths.switched or stated.leakage_db else Level(0.0, "none")
    saw_reflections = any(np.diagonal(connection.sweep.known).any() for connection in paths.connections)
    if paths.switched and paths.thru:
        # The readings change by the difference between a way that is on and one that is off.
        measured = float(np.fmax(_leads(paths), terminations / math.sqrt(2)))
        if stated.pad_db or np.mean([db(rms(thru.sweep.s[:, 1, 0])) for thru in paths.thru]) < -_PADDED_DB:
            measured = math.hypot(measured, PAD_REFLECTION)  # which neither way of measuring sees
        lead = _level(stated, "lead_db", measured)
        return Conditions(lead, lead, lead, leakage, residual, True, "thru")
    idle = _level(stated, "load_db", terminations)
    is_direct = paths.is_vna_corrected or (paths.is_vna_corrected is None and saw_reflections and not paths.thru)
    if is_direct and not paths.switched and stated.lead_db is None:
        lead = Level(math.hypot(residual.size, PAD_REFLECTION if stated.pad_db else 0.0), residual.basis)
    else:
        lead = _level(stated, "lead_db")
    has_thru = bool(paths.thru) or not (is_direct or saw_reflections)
    return Conditions(lead, lead, idle, leakage, residual, has_thru, "thru" if paths.thru else "none")


def _calibrated(
    paths: PathSet, calibration: Calibration, design: Design, stated: UncertaintySettings, notes: list[Finding]
) -> tuple[PathSet, Conditions]:
    paths = calibration.correct(paths)
    residual = _level(stated, "residual_db")
    sweeps = [connection for connection in paths.connections if len(connection.ports) == 2]
    partial = [connection.name for connection in sweeps if not connection.sweep.known.all()]
    source = receiver = residual
    how = "the full two-port correction"
    if not calibration.is_two_way:
        how += ", from sweeps with the unit turned round"
    if partial:
        receiver = Level(math.hypot(calibration.match("load match"), residual.size), "measured")
        how = (
            f"enhanced response, which leaves the receiving lead's mismatch, on {len(partial)} of {len(sweeps)} sweeps"
        )
        how += "; turn the unit round for the full correction"
    if not all(connection.sweep.known[0, 0] for connection in sweeps):
        source, how = Level(calibration.match("source match"), "measured"), "response alone, since S11 is missing"
    kit = f"the kit {calibration.data.standards.kit}" if calibration.data.standards.kit else "ideal standards"
    notes.append(Finding("calibrated", f"Calibrated with {calibration.data.name} and {kit}: {how}.", "info"))
    # With enhanced response the readings also hold the receiving lead's reflection, and tell little of the others.
    terminations = math.nan if partial else _terminations(paths, design)
    idle = _level(stated, "lead_db" if paths.switched else "load_db", terminations)
    leakage = _level(stated, "leakage_db") if paths.switched else Level(0.0, "none")
    return paths, Conditions(
        source, receiver, idle, leakage, residual, False, "enhanced response" if partial else "full"
    )


def correct_paths(
    paths: PathSet, calibration: Calibration | None, design: Design, stated: UncertaintySettings, notes: list[Finding]
) -> tuple[PathSet, Conditions]:
    if calibration:
        paths, conditions = _calibrated(paths, calibration, design, stated, notes)
    else:
        conditions = _uncalibrated(paths, design, stated)
    is_at_unit = conditions.correction == "full" or (conditions.correction == "none" and not paths.switched)
    if is_at_unit and (removal := remove_idle(paths, design.labels)):
        message = f"All pairs were measured, so the idle ports' reflections ({conditions.idle}) were removed."
        notes.append(Finding("idle-removed", message, "info"))
        left = Level(min(math.hypot(removal.left, conditions.residual.size), conditions.idle.size), "measured")
        return removal.paths, replace(conditions, idle=left, is_idle_removed=True)
    return paths, conditions


def worst(conditions: Sequence[Conditions]) -> Conditions:
    """Of repeats."""
    return max(conditions, key=lambda own: float(rms(np.array([own.source.size, own.receiver.size, own.idle.size]))))
