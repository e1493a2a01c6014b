"""Show how one file was understood."""

from __future__ import annotations

import json
import math
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Unpack

import numpy as np
import pandas as pd
import skrf

from butlerlab.analysis.beams.metrics import beam_metrics
from butlerlab.analysis.beams.views import Viewer
from butlerlab.analysis.correct.scans import seam_findings
from butlerlab.analysis.result import to_network, to_plain
from butlerlab.api.options import accepting
from butlerlab.model.bench import DEFAULT_DESIGN
from butlerlab.model.data import Finding, Pattern, Scan, Sweep
from butlerlab.model.errors import InputError
from butlerlab.model.options import ReadingOptions
from butlerlab.model.sphere import Plane, Sphere, parse_polarisation
from butlerlab.model.units import Floats, PathName, db, format_frequency, parse_frequency, wrap_deg
from butlerlab.storage.config import load_design
from butlerlab.storage.content import Content
from butlerlab.storage.files import read_file
from butlerlab.storage.formats.touchstone import term_name
from butlerlab.storage.tables.columns import parse_stated


@dataclass(frozen=True)
class Inspection:
    """`kind` is "sweep", "paths" or "pattern". `values` and `beams` are at the stored point `frequency_hz`."""

    kind: str
    points: int
    frequency_hz: float
    band_hz: tuple[float, float]
    reference_ohm: tuple[float, ...]
    values: dict[str, dict[str, float]]
    beams: pd.DataFrame
    simulated: bool
    findings: tuple[Finding, ...]
    network: skrf.Network | None
    columns: pd.DataFrame = field(default_factory=pd.DataFrame)
    """Of a table: how each column was understood."""

    def to_json(self) -> str:
        values = {name: value for name, value in vars(self).items() if name != "network"}
        return json.dumps(to_plain(values | {"findings": [asdict(f) for f in self.findings]}), indent=1)


def _nearest(axis: Floats, frequency_hz: float) -> int:
    return int(np.nan_to_num(np.abs(axis - frequency_hz)).argmin())


def _term(sweep: Sweep, frequency_hz: float, row: int, column: int) -> dict[str, float]:
    value = sweep.s[_nearest(sweep.frequency_hz, frequency_hz), row, column]
    return {
        "db": float(db(value)) if sweep.has_gain[row, column] else math.nan,
        "deg": float(wrap_deg(np.angle(value, deg=True))) if sweep.has_phase[row, column] else math.nan,
    }


def _cuts(
    content: Content, at_hz: float, cut: Plane | None, pol: str | None, notes: list[Finding]
) -> dict[str, Pattern]:
    if not content.patterns:
        return {}
    frequency_hz = 1.0 if math.isnan(at_hz) else at_hz
    dated = {
        label: replace(own, frequency_hz=np.nan_to_num(own.frequency_hz, nan=frequency_hz))
        for label, own in content.patterns.items()
    }
    scan = Scan(
        {label: own for label, own in dated.items() if isinstance(own, Pattern)},
        spheres={label: own for label, own in dated.items() if isinstance(own, Sphere)},
    )
    patterns = Viewer.of([scan], (), None, frequency_hz, cut, pol).viewed(scan, notes).patterns
    notes += [finding for pattern in patterns.values() for finding in seam_findings(pattern, frequency_hz)]
    return patterns


@accepting(ReadingOptions)
def inspect(file: PathName, **options: Unpack[ReadingOptions]) -> Inspection:
    """Read one file as stored, with no correction. A term that was not measured is left out of `values`."""
    chosen, frequency, cut = load_design(options["design"] or DEFAULT_DESIGN), options["frequency"], options["cut"]
    content = read_file(Path(file), chosen, parse_stated(options["columns"]))
    sweeps = [content.sweep] if content.sweep else [connection.sweep for connection in content.paths]
    axis = np.unique(
        np.concatenate([member.frequency_hz for member in sweeps or (content.patterns or content.phases).values()])
    )
    wanted_hz = chosen.frequency if axis[0] <= chosen.frequency <= axis[-1] else axis[len(axis) // 2]
    if frequency is not None:
        wanted_hz = parse_frequency(frequency)
        if wanted_hz < axis[0] * (1 - 1e-6) or wanted_hz > axis[-1] * (1 + 1e-6):
            span = f"{format_frequency(axis[0])} to {format_frequency(axis[-1])}"
            raise InputError(f"{format_frequency(wanted_hz)} is outside {file} ({span}). Choose a --freq inside it.")
    at_hz = float(axis[_nearest(axis, wanted_hz)])
    values = {"-".join(c.ports): _term(c.sweep, at_hz, 1, 0) for c in content.paths}
    if content.sweep:
        values = {term_name(*term): _term(content.sweep, at_hz, *term) for term in np.argwhere(content.sweep.known)}
    notes = list(content.notes)
    patterns = _cuts(content, at_hz, Plane.parse(cut) if cut else None, parse_polarisation(options["pol"]), notes)
    beams = [
        {"port": label, "angles": len(p.azimuth_deg), "has_phase": p.has_phase}
        | beam_metrics(p.azimuth_deg, db(p.field[:, _nearest(p.frequency_hz, at_hz)]))
        | {"plane": str(p.view.plane), "polarisation": p.view.polarisation or None, "quantity": p.view.quantity}
        for label, p in patterns.items()
    ]
    return Inspection(
        "sweep" if content.sweep else "paths" if content.paths else "pattern",
        len(axis),
        at_hz,
        (float(axis[0]), float(axis[-1])),
        tuple(content.sweep.z0.tolist()) if content.sweep else (),
        values,
        pd.DataFrame(beams),
        content.simulated,
        tuple(notes),
        to_network(content.sweep) if content.sweep else None,
        pd.DataFrame(content.columns, columns=["column", "heading", "first_cell", "meaning"]),
    )
