"""Analyse runs, other people's files, and objects in memory."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import skrf

from butlerlab.analysis.beams import levels as level_modes
from butlerlab.analysis.correct.scans import GateChoice
from butlerlab.analysis.options import Options
from butlerlab.analysis.pipeline import run_analysis
from butlerlab.analysis.result import Analysis
from butlerlab.model.bench import UncertaintySettings
from butlerlab.model.data import About, CalibrationData, Connection, Dataset, PathSet, Scan, Sweep
from butlerlab.model.design import Design
from butlerlab.model.errors import InputError, OtherLabels
from butlerlab.model.kinds import ANTENNA
from butlerlab.model.limits import Limits
from butlerlab.model.sphere import Plane, parse_polarisation
from butlerlab.model.units import PathName, parse_frequency, parse_spacing, parse_time
from butlerlab.storage.archives import Archives
from butlerlab.storage.calibrations import load_standards, read_folder, standards_in
from butlerlab.storage.config import load_design, load_limits, parse_centre
from butlerlab.storage.content import Content
from butlerlab.storage.files import read_cells, read_file
from butlerlab.storage.formats.touchstone import without_placeholders
from butlerlab.storage.run.journal import MANIFEST, read_manifest
from butlerlab.storage.run.reader import RunReader, add_run
from butlerlab.storage.sources import Collector, find_sources, transmission
from butlerlab.storage.tables.columns import Stated, parse_stated
from butlerlab.storage.tables.grid import Grid
from butlerlab.storage.tables.side import read_assignment, read_gain_table

_OTHER_SIZES = ("hybrid-90", "linear-8", "linear-16", "linear-32")
Source: TypeAlias = PathName | skrf.Network | pd.DataFrame


def _pairs(value: str | Mapping[str, str] | None, option: str, example: str) -> dict[str, str]:
    if not isinstance(value, str):
        return dict(value or {})
    pairs = [[side.strip() for side in pair.rsplit("=", 1)] for pair in value.split(",") if pair.strip()]
    if any(len(pair) != 2 for pair in pairs) or len({pair[0] for pair in pairs}) < len(pairs):
        raise InputError(f"{option} {value!r} cannot be read. Write it like {example}, each name once.")
    return {pair[0]: pair[1] for pair in pairs}


def assignment_of(assign: PathName | Mapping[str, str] | list[str] | None) -> dict[str, str]:
    """Pairs, or a table whose rows are a file's name and its two ends."""
    assign = ",".join(assign) if isinstance(assign, list) else assign
    if assign is None or isinstance(assign, Mapping) or (isinstance(assign, str) and "=" in assign):
        return _pairs(assign, "--assign", "a.s2p=P1:Ant1,b.s2p=P1:Ant2")
    return read_assignment(Path(assign))


def _gate(gate: str | tuple[float, float] | None) -> GateChoice:
    if gate is None or gate == "auto":
        return gate
    ends = tuple(map(parse_time, gate.split(":"))) if isinstance(gate, str) and ":" in gate else gate
    if isinstance(ends, str) or len(ends) != 2 or not ends[0] < ends[1]:
        raise InputError(f"the gate {gate!r} cannot be read. Write auto, or a start and a later stop like 88ns:95ns.")
    return ends[0], ends[1]


def _sweep(source: PathName | skrf.Network, design: Design) -> Sweep:
    if isinstance(source, skrf.Network):
        order = np.unique(source.f, return_index=True)[1]
        if not len(order):
            raise InputError("the network has no frequencies.")
        return Sweep.of(
            np.array(source.f[order], dtype=float), without_placeholders(source.s[order]), z0=source.z0[0].real
        )
    sweep = read_file(Path(source), design).sweep
    if sweep is None:
        raise InputError(f"{source} is not a sweep. Give a Touchstone file.")
    return sweep


def _aside(source: PathName | skrf.Network, design: Design, kind: str, data: Dataset) -> PathSet:
    """A thru or a reference antenna: a run of that kind, or one sweep."""
    if isinstance(source, skrf.Network) or not Path(source).is_dir():
        name = getattr(source, "name", None) or str(source)
        sweep = _sweep(source, design)
        data.notes += sweep.notes
        data.assignment[str(name)] = kind
        return PathSet((transmission(str(name), sweep),))
    collector = Collector(Dataset(design), {})
    collector.add_path(Path(source))
    found = collector.finish()
    connections: Sequence[Connection] = (
        found.thru if kind == "thru" else found.reference.connections if found.reference else ()
    )
    if not connections:
        raise InputError(f"{source} holds no {kind} measurement. Make one with `butlerlab measure {kind}`.")
    data.notes += found.notes
    data.sources += found.sources
    data.simulated |= found.simulated
    return PathSet(tuple(connections)) if kind == "thru" or not found.reference else found.reference


def _calibration(path: Path, kit: Path | None, data: Dataset) -> CalibrationData:
    """A `kit` replaces a run's own."""
    if not path.is_dir():
        raise InputError(f"{path} is no folder. Give a calibration run, or a folder of open, short, load and thru.")
    if not (path / MANIFEST).exists():
        calibration = read_folder(path, kit, data.design)
        data.assignment |= {
            c.name: f"calibration: {'thru' if c.ports == c.leads else c.ports[0]}" for c in calibration.connections
        }
        data.sources.append({"path": str(path), "kind": "calibration files"})
        return calibration
    found = Dataset(data.design)
    if read_manifest(path)["kind"] == "cal":
        add_run(found, path)
    if found.calibration is None:
        raise InputError(f"{path} holds no calibration. Make one with `butlerlab measure cal`.")
    data.notes += found.notes
    data.sources += found.sources
    data.simulated |= found.simulated
    frequency_hz = found.calibration.connections[0].sweep.frequency_hz
    return replace(found.calibration, standards=load_standards(kit, frequency_hz)) if kit else found.calibration


def _overlay(path: Path, data: Dataset) -> Scan:
    found = _collect([path], Dataset(data.design), {})
    scans = [scan for scan in (found.beams, found.elements) if scan and not scan.labels]
    if not scans:
        raise InputError(f"{path} holds no pattern file to lay over the measured ones.")
    data.notes += found.notes
    data.assignment |= {name: f"simulated {meaning}" for name, meaning in found.assignment.items()}
    patterns = {label: own for scan in scans for label, own in scan.patterns.items()}
    return Scan(patterns, spheres={label: own for scan in scans for label, own in scan.spheres.items()})


def _design_of_run(sources: Sequence[Source]) -> Design | None:
    of_bench = None
    for source in sources:
        if isinstance(source, str | PathLike):
            for run in find_sources(Path(source))[0]:
                if (stored := RunReader(run)).kind == ANTENNA:
                    return None
                of_bench = of_bench or stored.design
                if stored.is_of_design:
                    return stored.design
    return of_bench


def load(
    sources: Sequence[Source],
    design: PathName | Design | None,
    assign: Mapping[str, str],
    ignored: Collection[Path] = (),
    columns: Stated | None = None,
) -> Dataset:
    """With no design and no run, the data is read with the labels of the first shipped size that suits it.

    Names and numbers can be read as those of several sizes, so a size other than 4x4 must then be recognised.
    """
    if not sources:
        raise InputError("there is nothing to analyse. Name a run, a folder or a file.")
    if named := load_design(design) if design else _design_of_run(sources):
        return _collect(sources, Dataset(named), assign, ignored, columns)
    try:
        return _collect(sources, Dataset(load_design(), is_design_named=False), assign, ignored, columns)
    except OtherLabels as refusal:
        for other in map(load_design, _OTHER_SIZES):
            if refusal.labels in (None, len(other.labels)):
                with contextlib.suppress(OtherLabels):
                    return _collect(
                        sources, Dataset(other, is_design_named=False, refusal=refusal), assign, ignored, columns
                    )
        raise


def _collect(
    sources: Sequence[Source],
    dataset: Dataset,
    assign: Mapping[str, str],
    ignored: Collection[Path] = (),
    columns: Stated | None = None,
) -> Dataset:
    collector, chosen = Collector(dataset, assign, ignored, columns), dataset.design
    for number, source in enumerate(sources, 1):
        if isinstance(source, skrf.Network):
            collector.add_content(f"{source.name or f'network {number}'}.network", Content(_sweep(source, chosen)))
        elif isinstance(source, pd.DataFrame):
            table = (
                source
                if isinstance(source.index, pd.RangeIndex) or (source.index.dtype.kind == "i" and not source.index.name)
                else source.reset_index()
            )
            rows = [
                list(map(str, table.columns)),
                *table.astype(object).where(table.notna(), "").map(str).to_numpy().tolist(),
            ]
            collector.add_content(
                f"table {number}", read_cells([Grid("the table", list(enumerate(rows, 1)))], "pattern", chosen, columns)
            )
        else:
            collector.add_path(Path(source))
    return collector.finish()


class _Companions(NamedTuple):
    """What is read beside the unit's own data."""

    thru: Any
    cal: Any
    kit: Any
    overlay: Any
    reference: Any


def _with_companions(
    sources: Sequence[Source],
    design: PathName | Design | None,
    assign: Mapping[str, str],
    columns: Stated,
    given: _Companions,
) -> Dataset:
    thru, cal = given.thru, Path(given.cal) if given.cal else None
    data = load(sources, design, assign, standards_in(cal) if cal and not (cal / MANIFEST).exists() else (), columns)
    if cal:
        data.calibration, data.thru = _calibration(cal, Path(given.kit) if given.kit else None, data), ()
    elif thru is not None:
        data.calibration, data.thru = None, _aside(thru, data.design, "thru", data).connections
    if cal or thru is not None:
        data.paths = [replace(paths, thru=(), calibration=None) for paths in data.paths]
        scans = (data.beams, data.elements)
        data.beams, data.elements = (scan and replace(scan, thru=(), calibration=None) for scan in scans)
    if given.overlay:
        data.overlay = _overlay(Path(given.overlay), data)
    if given.reference is not None:
        data.reference = _aside(given.reference, data.design, "reference", data)
    return data


def analyze(
    *sources: Source,
    design: PathName | Design | None = None,
    frequency: float | str | None = None,
    map: str | Mapping[str, str] | None = None,
    thru: PathName | skrf.Network | None = None,
    assign: PathName | Mapping[str, str] | None = None,
    gate: str | tuple[float, float] | None = None,
    limits: PathName | Limits | None = None,
    levels: str = "relative",
    reference: PathName | skrf.Network | None = None,
    reference_gain: PathName | float | None = None,
    array: PathName | skrf.Network | None = None,
    range_m: float | None = None,
    velocity_factor: float | None = None,
    connector_deg: float | None = None,
    serial: str | None = None,
    centre: float | str | None = None,
    spacing: float | str | None = None,
    conjugate: bool = False,
    cal: PathName | None = None,
    kit: PathName | None = None,
    lead_db: float | None = None,
    load_db: float | None = None,
    leakage_db: float | None = None,
    residual_db: float | None = None,
    pad_db: float | None = None,
    cut: str | None = None,
    pol: str | None = None,
    overlay: PathName | None = None,
    columns: str | Sequence[str] | Mapping[str | int, str] | None = None,
    operator: str | None = None,
    note: str | None = None,
) -> Analysis:
    """Analyse everything that was measured on one unit. Several path measurements are averaged as repeats.

    A source is a run, a folder, a file, an `skrf.Network` or a `pandas.DataFrame`. `frequency` is in hertz or
    like "5.86GHz". `map={"P1": "P4", "P4": "P1"}` reads "what is labelled P1 is the design's P4". `gate` is "auto",
    "88ns:95ns", or (start, stop) in seconds. Without `design`, it is a run's own, or the shipped one that the data
    fits. `centre` and `spacing` (0.5 wavelengths, or "61mm") move it. `cal` is a calibration run, or a folder of
    standards with their `kit`. The `_db` options state the bench, for the intervals. `cut` is like "phi=0" or
    "theta=90", and `pol` is "co", "cross" or "total". `overlay` is a solver's pattern, or a folder of them, to lay over
    the measured ones. `columns` says what the columns of a table are, like "3=loss_db". A zip stands for its folder.
    docs/reanalysis.md has the rest.
    """
    if levels not in level_modes.MODES:
        raise InputError(f"levels must be one of {', '.join(level_modes.MODES)}, not {levels!r}.")
    if (
        not (velocity_factor is None or 0 < velocity_factor <= 1)
        or not 0 <= (connector_deg or 0) < 90
        or not (range_m is None or 0 < range_m < 1e6)
    ):
        raise InputError(
            "the velocity factor must be above 0 and at most 1; the range and the connector's degrees, positive."
        )
    frequency_hz = None if frequency is None else parse_frequency(frequency)
    if frequency_hz == 0:
        raise InputError("the frequency must be above 0 Hz.")
    options = Options(
        frequency_hz,
        _pairs(map, "--map", "P1=P4,P4=P1"),
        _gate(gate),
        load_limits(limits) if limits else None,
        levels,
        velocity_factor=velocity_factor,
        centre_hz=parse_centre(centre),
        spacing=None if spacing is None else parse_spacing(spacing),
        conjugate=conjugate,
        cut=Plane.parse(cut) if cut else None,
        pol=parse_polarisation(pol),
    )
    if (thru is not None and cal) or (kit and not cal):
        raise InputError("give either --thru, or --cal with the --kit of its standards.")
    with Archives() as archives:
        data = _with_companions(
            [archives.opened(source) for source in sources],
            design,
            assignment_of(assign),
            parse_stated(columns),
            _Companions(*(archives.opened(own) for own in (thru, cal, kit, overlay, reference))),
        )
        data.notes = [replace(note, message=archives.named(note.message)) for note in data.notes]
        data.sources = [source | {"path": archives.named(source["path"])} for source in data.sources]
    if range_m is not None:
        data.chamber = data.chamber.model_copy(update={"range_m": range_m})
    stated = {"connector_deg": connector_deg, "lead_db": lead_db, "load_db": load_db, "leakage_db": leakage_db}
    stated |= {"residual_db": residual_db, "pad_db": pad_db}
    given = {key: value for key, value in stated.items() if value is not None}
    data.uncertainty = UncertaintySettings.from_dict(data.uncertainty.to_dict() | given, "the option")
    data.serial = serial or data.serial
    data.about += About(operators=(operator,) if operator else (), notes=(note,) if note else ())
    gain = None
    if isinstance(reference_gain, int | float) or re.fullmatch(r"[-+]?\d+\.?\d*", str(reference_gain)):
        gain = np.array([0.0, 1e15]), np.full(2, float(str(reference_gain)))
    elif reference_gain is not None:
        gain = read_gain_table(Path(reference_gain))
    array_sweep = None if array is None else _sweep(array, data.design)
    result = run_analysis(data, replace(options, reference_gain=gain, array=array_sweep))
    if data.refusal and result.design is None:
        raise data.refusal
    return result
