"""Read what the user names into one dataset: the unit's own data, and what goes with it."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
import skrf

from butlerlab.model.data import CalibrationData, Connection, Dataset, PathSet, Scan, Sweep
from butlerlab.model.design import Design
from butlerlab.model.errors import InputError, OtherLabels
from butlerlab.model.kinds import ANTENNA
from butlerlab.model.options import CompanionOptions, parse_pairs
from butlerlab.model.units import Floats, PathName
from butlerlab.storage.calibrations import load_standards, read_folder, standards_in
from butlerlab.storage.config import load_design
from butlerlab.storage.content import Content
from butlerlab.storage.files import read_cells, read_file
from butlerlab.storage.formats.touchstone import without_placeholders
from butlerlab.storage.run.manifest import MANIFEST, read_manifest
from butlerlab.storage.run.reader import RunReader, add_run
from butlerlab.storage.sources import Collector, find_sources, transmission
from butlerlab.storage.tables.columns import Stated
from butlerlab.storage.tables.grid import Grid, Row
from butlerlab.storage.tables.side import read_assignment, read_gain_table

_OTHER_SIZES = ("hybrid-90", "linear-8", "linear-16", "linear-32")
_ANY_HZ = 1e15
Source: TypeAlias = PathName | skrf.Network | pd.DataFrame


def assignment_of(assign: PathName | Mapping[str, str] | list[str] | None) -> dict[str, str]:
    """Pairs, or a table whose rows are a file's name and its two ends."""
    assign = ",".join(assign) if isinstance(assign, list) else assign
    if assign is None or isinstance(assign, Mapping) or (isinstance(assign, str) and "=" in assign):
        return parse_pairs(assign, "--assign", "a.s2p=P1:Ant1,b.s2p=P1:Ant2")
    return read_assignment(Path(assign))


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
    if read_manifest(path).kind == "cal":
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
            grid = Grid("the table", [Row(*row) for row in enumerate(rows, 1)])
            collector.add_content(f"table {number}", read_cells([grid], "pattern", chosen, columns))
        else:
            collector.add_path(Path(source))
    return collector.finish()


def standards_of(cal: PathName | None) -> Collection[Path]:
    """The files of a calibration that is no run. They may lie among the unit's."""
    return standards_in(Path(cal)) if cal and not Path(cal, MANIFEST).exists() else ()


def _gain_table(gain: PathName | float) -> tuple[Floats, Floats]:
    if isinstance(gain, int | float) or re.fullmatch(r"[-+]?\d+\.?\d*", str(gain)):
        return np.array([0.0, _ANY_HZ]), np.full(2, float(str(gain)))
    return read_gain_table(Path(gain))


def add_companions(data: Dataset, given: CompanionOptions) -> None:
    """A thru or a calibration that is given replaces those of the runs."""
    thru, cal, kit = given["thru"], given["cal"], given["kit"]
    if cal:
        data.calibration, data.thru = _calibration(Path(cal), Path(kit) if kit else None, data), ()
    elif thru is not None:
        data.calibration, data.thru = None, _aside(thru, data.design, "thru", data).connections
    if cal or thru is not None:
        data.paths = [replace(paths, thru=(), calibration=None) for paths in data.paths]
        scans = (data.beams, data.elements)
        data.beams, data.elements = (scan and replace(scan, thru=(), calibration=None) for scan in scans)
    if given["overlay"]:
        data.overlay = _overlay(Path(given["overlay"]), data)
    if given["reference"] is not None:
        data.reference = _aside(given["reference"], data.design, "reference", data)
    if given["reference_gain"] is not None:
        data.reference_gain = _gain_table(given["reference_gain"])
    if given["array"] is not None:
        data.array = _sweep(given["array"], data.design)
