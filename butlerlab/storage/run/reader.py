"""Read a run folder, finished or not."""

from __future__ import annotations

import cmath
import math
from collections import defaultdict
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from butlerlab.model.bench import Bench
from butlerlab.model.data import (
    About,
    CalibrationData,
    Connection,
    Dataset,
    Finding,
    PathSet,
    Pattern,
    Scan,
    Standards,
    Sweep,
    Track,
)
from butlerlab.model.design import Design
from butlerlab.model.errors import InputError
from butlerlab.model.kinds import ANTENNA, kind_of
from butlerlab.model.kit import STANDARDS
from butlerlab.model.sphere import View
from butlerlab.model.units import UNKNOWN, Complexes, rms
from butlerlab.storage.formats.touchstone import parse_own
from butlerlab.storage.run.journal import JOURNAL, Journal, checksum
from butlerlab.storage.run.manifest import MANIFEST, damaged, read_manifest
from butlerlab.storage.run.records import Drift, Swept, Warned

_QUIET_DB, _QUIET_DEG = 0.1, 1.0
"""Less drift goes into the intervals without a warning."""
CHECK = "check_"
"""The keys of a calibration's closing sweeps start with this."""
_DOUBTING = ("suspect-sweep", "set-up-moved")


def standards_record(standards: Standards) -> dict[str, Any]:
    """For the manifest: each number as its real and imaginary part."""
    arrays = {**standards.reflections, "thru": standards.thru}
    pairs = {name: s if s is None else np.stack([s.real, s.imag], -1).tolist() for name, s in arrays.items()}
    return {"kit": standards.kit, **pairs}


def _complexes(pairs: Any) -> Complexes:
    return np.asarray(np.array(pairs, dtype=float) @ [1, 1j])


class RunReader:
    def __init__(self, folder: Path, journal: Journal | None = None) -> None:
        self.folder = folder
        self.manifest = read_manifest(folder)
        self.journal = journal or Journal(folder).update()
        self.kind: str = self.manifest.kind
        self.traits = kind_of(self.kind)
        self.plan = self.manifest.plan
        self.design = Design.from_dict(self.manifest.design, str(folder / MANIFEST))
        self.bench = Bench.from_dict(self.manifest.bench, str(folder / MANIFEST))
        self.frequency_hz = np.array(self.manifest.sweep.frequency_hz, dtype=float)
        self.spoilt: list[str] = []
        """Keys of the sweeps that were looked for and are missing or altered."""

    def values(self, record: Swept) -> Complexes | None:
        """S21 alone for a sweep in the chamber, else the whole matrix."""
        folder, _, name = record.file.partition("/")
        try:
            data = (self.folder / Path(folder).name / Path(name).name).read_bytes()
        except OSError:
            data = b""
        if not data or checksum(data) != record.crc32:
            self.spoilt.append(record.key)
            return None
        return parse_own(data, len(record.ports), record.ports[-1] == "probe")

    def _loaded(self, records: Iterable[Swept]) -> list[tuple[Swept, Complexes]]:
        return [(record, values) for record in records if (values := self.values(record)) is not None]

    def connections(self) -> tuple[Connection, ...]:
        connections = []
        for record, values in self._loaded(self.journal.sweeps.values()):
            s = values if values.ndim == 3 else as_two_port(values)
            sweep = Sweep.of(self.frequency_hz, s, simulated=self.manifest.simulated)
            connections.append(Connection(record.key, record.ports, sweep, record.leads, record.idle))
        return tuple(connections)

    @property
    def is_vna_corrected(self) -> bool:
        return bool(self.manifest.sweep.correction != "off")

    @property
    def is_of_design(self) -> bool:
        return not self.traits.is_of_bench and self.kind != ANTENNA

    def calibration(self) -> CalibrationData | None:
        """None while it has no sweep."""
        connections, stored = self.connections(), self.manifest.standards
        checks = tuple(connection for connection in connections if connection.name.startswith(CHECK))
        if len(checks) == len(connections):
            return None
        return CalibrationData(
            self.manifest.name or self.folder.resolve().name,
            tuple(connection for connection in connections if not connection.name.startswith(CHECK)),
            Standards(
                {name: _complexes(stored[name]) for name in STANDARDS},
                _complexes(stored["thru"]) if stored["thru"] else None,
                stored["kit"],
            ),
            checks,
            self.is_vna_corrected,
            self.manifest.instruments,
            self.manifest.started,
        )

    def _of_patterns(self, labels: Collection[str] | None, *, in_motion: bool) -> list[tuple[Swept, Complexes]]:
        return self._loaded(
            record
            for record in self.journal.sweeps.values()
            if (record.pass_number is not None) == in_motion and (labels is None or record.label in labels)
        )

    def tracks(self, labels: Collection[str] | None = None) -> tuple[Track, ...]:
        groups: dict[tuple[int, str], list[tuple[Swept, Complexes]]] = defaultdict(list)
        for record, values in self._of_patterns(labels, in_motion=True):
            if record.pass_number in self.journal.passes:
                groups[record.pass_number, record.label].append((record, values))
        return tuple(
            Track(
                label,
                members[0][0].leads,
                self.frequency_hz,
                np.array([values for _, values in members]),
                np.array([record.window_s for record, _ in members]),
                np.array(self.journal.readbacks.get(number, [])).reshape(-1, 3),
                self.journal.passes[number].velocity_deg_s,
                self.manifest.sweep.sweep_time_s,
                self.manifest.sweep.averages,
                self.journal.passes[number].resolution_deg,
            )
            for (number, label), members in groups.items()
        )

    def scan(self, labels: Collection[str] | None = None, **recording: Any) -> Scan:
        groups: dict[str, list[tuple[Swept, Complexes]]] = defaultdict(list)
        for record, values in self._of_patterns(labels, in_motion=False):
            groups[record.label].append((record, values))
        patterns = {}
        for label, members in groups.items():
            members.sort(key=lambda member: member[0].azimuth_deg)
            misses = np.array([record.readback_deg - record.table_deg for record, _ in members])
            if np.isnan(misses).any() or any(math.isnan(record.azimuth_deg) for record, _ in members):
                raise damaged(self.folder / JOURNAL, ValueError(f"a sweep of {label} has no angle"))
            patterns[label] = Pattern(
                np.array([record.azimuth_deg for record, _ in members]),
                self.frequency_hz,
                np.array([values for _, values in members]),
                leads=members[0][0].leads,
                angle_sigma_deg=math.hypot(float(rms(misses)), self.plan.resolution_deg / math.sqrt(12)),
                view=View(quantity="S21"),
            )
        plan = self.plan
        grid = plan.labels, plan.table_deg, plan.azimuth_deg, plan.step_deg
        return Scan(patterns, self.tracks(labels), *grid, rings=plan.rings, **recording)

    def drift(self) -> Drift | None:
        return max(self.journal.drifts.values(), key=lambda record: abs(record.deg), default=None)

    def notes(self) -> list[Finding]:
        name = self.folder.resolve().name
        notes = []
        if retries := sum(record.code == "retry" for record in self.journal.warnings):
            notes.append(Finding("instrument-retried", f"{name}: {retries} instrument faults were retried.", "info"))
        standing = [r for r in self.journal.warnings if r.code != "retry" and self._stands(r)]
        doubts = self.traits.doubts
        notes += dict.fromkeys(
            Finding(r.code, f"{name}: {r.message}", doubts=doubts if r.code in _DOUBTING else ()) for r in standing
        )
        if self.journal.moved:
            message = f"{name}: the first point no longer repeated at the end, so some sweeps may be wrong. Resume it."
            notes.append(Finding("set-up-moved", message, "fault", doubts=doubts))
        elif (drift := self.drift()) and (abs(drift.db) > _QUIET_DB or abs(drift.deg) > _QUIET_DEG):
            message = (
                f"{name}: the first point, measured again at the end, "
                f"had drifted by {drift.db:+.2f} dB and {drift.deg:+.1f}°."
            )
            notes.append(Finding("drift", message))
        if back := self.journal.way_back:
            message = (
                f"{name}: at {back.angles} angles on the way back, the backlash was {back.backlash_deg:.2f}°, "
                f"the angles scattered by {back.scatter_deg:.2f}°, "
                f"and the rest repeated to {back.repeats_db:.0f} dB."
            )
            notes.append(Finding("way-back", message, "info"))
        if self.journal.status != "finished":
            notes.append(Finding("run-incomplete", f"The run {name} is not finished. `butlerlab resume` continues it."))
        if lost := len(self.spoilt) + self.journal.unreadable:
            which = f" ({', '.join(self.spoilt[:4])})" if self.spoilt else ""
            message = f"{name}: {lost} raw sweeps or journal lines are missing or altered{which}, and were left out."
            notes.append(Finding("run-damaged", message))
        return notes

    def _stands(self, warning: Warned) -> bool:
        """A warning about one sweep goes away when that sweep is taken again."""
        sweep = self.journal.sweeps.get(warning.key)
        return not warning.file or (sweep is not None and sweep.file == warning.file)

    def about(self) -> About:
        sittings = self.journal.sittings
        operators = tuple(own.operator for own in sittings if own.operator)
        notes = tuple(own.note for own in sittings if own.note)
        return About((self.manifest.started,), operators, notes, tuple(self.manifest.instruments.values()))

    def source(self) -> dict[str, str]:
        manifest, sweep = self.manifest, self.manifest.sweep
        settings = describe_sweep(len(self.frequency_hz), sweep.if_bandwidth_hz, sweep.power_dbm)
        return {
            "path": str(self.folder),
            "kind": f"{self.kind} run" + (", continuous" if self.journal.passes else ""),
            "started": manifest.started,
            "software": manifest.software,
            "sweep": f"{settings}, averages {sweep.averages}, correction {sweep.correction}",
            **manifest.instruments,
        }


def describe_sweep(points: int, if_bandwidth_hz: float | None, power_dbm: float | None) -> str:
    parts = [f"{points} points"]
    if if_bandwidth_hz is not None:
        parts.append(f"IF {if_bandwidth_hz:g} Hz")
    if power_dbm is not None:
        parts.append(f"{power_dbm:g} dBm")
    return ", ".join(parts)


def as_two_port(s21: Complexes) -> Complexes:
    s = np.full((len(s21), 2, 2), UNKNOWN)
    s[:, 1, 0] = s21
    return s


def add_run(dataset: Dataset, folder: Path) -> None:
    try:
        _add(dataset, RunReader(folder))
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, IndexError, AttributeError) as error:
        raise damaged(folder, error) from None


def _add(dataset: Dataset, run: RunReader) -> None:
    serial = run.manifest.serial
    if (run.traits.is_of_unit or run.kind == ANTENNA) and serial:
        if dataset.serial not in (None, serial):
            raise InputError(
                f"these runs are of different units, {dataset.serial!r} and {serial!r}. Use `butlerlab compare`."
            )
        dataset.serial = serial
    if run.is_of_design and run.design.labels != dataset.design.labels:
        raise InputError(
            f"{run.folder} was measured as design {run.design.name}, whose ports differ from {dataset.design.name}."
        )
    closing, is_a_choice = run.drift(), bool(run.plan.only)
    recording: dict[str, Any] = {
        "switched": run.plan.switched,
        "is_vna_corrected": run.is_vna_corrected,
        "instruments": run.manifest.instruments,
        "started": run.manifest.started,
        "drift": cmath.log(10) * closing.db / 20 + 1j * math.radians(closing.deg) if closing else None,
    }
    if (run.folder / "thru" / MANIFEST).exists():
        thru = RunReader(run.folder / "thru")
        recording["thru"] = thru.connections()
        dataset.notes += thru.notes()
    if (run.folder / "cal" / MANIFEST).exists():
        calibration = RunReader(run.folder / "cal")
        recording["calibration"] = calibration.calibration()
        dataset.notes += calibration.notes()
    slot = run.traits.slot
    if slot != "paths" and getattr(dataset, slot):
        raise InputError(
            f"{run.folder} is a second {run.kind} measurement. Name one of them, or use `butlerlab compare`."
        )
    if run.kind == "thru":
        dataset.thru = run.connections()
    elif run.kind == "cal":
        dataset.calibration = run.calibration()
    elif run.kind == "paths":
        dataset.paths.append(
            PathSet(run.connections(), 2 if run.plan.switched else 1, is_a_choice=is_a_choice, **recording)
        )
    elif run.kind == "reference":
        dataset.reference = PathSet(run.connections(), **recording)
    else:
        setattr(dataset, slot, run.scan(**recording))
        dataset.chamber = run.bench.chamber
    if run.traits.is_of_unit and run.bench.limits and is_a_choice:
        message = f"Only {', '.join(run.plan.only)} were to be measured, so the bench's limits give no verdict."
        dataset.notes.append(Finding("chosen-ports", message, "info"))
    if run.traits.is_of_unit:
        dataset.limits = (None if is_a_choice else run.bench.limits) or dataset.limits
        dataset.uncertainty, dataset.guards = run.bench.uncertainty, run.bench.guards
    if not run.traits.is_of_bench:
        dataset.about += run.about()
    dataset.simulated |= run.manifest.simulated
    dataset.notes += run.notes()
    dataset.sources.append(run.source())
