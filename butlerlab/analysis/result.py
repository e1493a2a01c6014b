"""The result of an analysis."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from html import escape
from typing import Any

import numpy as np
import pandas as pd
import skrf

from butlerlab.analysis.beams.spheres import Map, tidy
from butlerlab.analysis.correct.scans import CorrectedScan
from butlerlab.analysis.matrix.paths import PathFigures
from butlerlab.model.data import About, Finding, Sweep
from butlerlab.model.design import Design
from butlerlab.model.limits import Limits
from butlerlab.model.units import db, format_frequency


def to_plain(value: Any) -> Any:
    """As JSON has it: lists, dicts and numbers, with null for what is unknown."""
    if isinstance(value, pd.DataFrame):
        value = value.to_dict("records")
    if isinstance(value, About):
        value = asdict(value)
    if isinstance(value, Mapping):
        return {key: to_plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return (round(value, 9) + 0.0 if math.isfinite(value) else None) if isinstance(value, float) else value


def to_network(sweep: Sweep, names: tuple[str, ...] | None = None) -> skrf.Network:
    """Unknown terms are NaN, and so are terms that lack their phase or their gain."""
    s = np.where(sweep.has_phase & sweep.has_gain, sweep.s, np.nan)
    network = skrf.Network(frequency=skrf.Frequency.from_f(sweep.frequency_hz, unit="Hz"), s=s)
    network.z0 = np.tile(sweep.z0, (len(s), 1))
    network.port_names = list(names) if names else None
    return network


@dataclass(frozen=True)
class Detail:
    """What plots and exports need beyond the tables."""

    design: Design
    frequency_hz: float
    sweep: Sweep | None
    band: PathFigures | None
    scans: dict[str, CorrectedScan]
    limits: Limits | None
    maps: Sequence[Map]
    correction: str
    """In words."""
    unthinned: Callable[[], tuple[Sweep, PathFigures]] | None = None

    @property
    def judged(self) -> str:
        """Where the limits apply, in words."""
        if self.limits is None:
            return ""
        guarded = ", less the measurement's uncertainty" if self.limits.guard_band else ""
        if self.limits.band:
            return "from {} to {}".format(*map(format_frequency, self.limits.band)) + guarded
        return f"at {format_frequency(self.limits.frequency or self.frequency_hz)}{guarded}"

    def whole(self) -> Detail:
        """At every stored frequency, which for a very long sweep is worked out only now."""
        if self.unthinned is None:
            return self
        sweep, band = self.unthinned()
        return replace(self, sweep=sweep, band=band, unthinned=None)


@dataclass(frozen=True, repr=False)
class Analysis:
    """Tables keep the data's own labels. What is unknown is NaN or None; what does not apply is empty."""

    design: str | None
    """None if the data shows no design, and none was named."""
    frequency_hz: float | None
    serial: str | None
    simulated: bool
    verdict: str | None
    marginal: bool
    usable_band_hz: tuple[float, float] | None
    summary: dict[str, float]
    paths: pd.DataFrame
    return_loss: pd.DataFrame
    isolation: pd.DataFrame
    beams: pd.DataFrame
    attribution: pd.DataFrame
    trim: pd.DataFrame
    limits: pd.DataFrame
    findings: tuple[Finding, ...]
    processing: dict[str, Any]
    assignment: dict[str, str]
    sources: tuple[dict[str, str], ...]
    cuts: pd.DataFrame
    """Every beam and element against azimuth, at the chosen frequency and level."""
    _detail: Detail = field(compare=False)
    about: About = field(default_factory=About)
    steps: pd.DataFrame = field(default_factory=pd.DataFrame)
    bandwidths: pd.DataFrame = field(default_factory=pd.DataFrame)
    budget: pd.DataFrame = field(default_factory=pd.DataFrame)
    remedies: pd.DataFrame = field(default_factory=pd.DataFrame)
    feeds: pd.DataFrame = field(default_factory=pd.DataFrame)
    spheres: pd.DataFrame = field(default_factory=pd.DataFrame)
    coverage: pd.DataFrame = field(default_factory=pd.DataFrame)
    curves: pd.DataFrame = field(default_factory=pd.DataFrame)
    """As `cuts`, but filled in between the measured angles wherever their harmonics allow."""

    @property
    def band(self) -> pd.DataFrame:
        """The `paths` table at every stored frequency."""
        band = self._detail.whole().band
        return band.table() if band else self.paths

    @property
    def network(self) -> skrf.Network | None:
        """The corrected matrix, with NaN for what is unknown."""
        sweep = self._detail.whole().sweep
        return to_network(sweep, self._detail.design.labels) if sweep else None

    @property
    def patterns(self) -> pd.DataFrame:
        """Corrected beams and element patterns, one row for each angle and frequency."""
        frames = []
        for scan in self._detail.scans.values():
            for label, pattern in scan.patterns.items():
                columns = {
                    "azimuth_deg": pattern.azimuth_deg[:, None],
                    "frequency_hz": pattern.frequency_hz if self.frequency_hz else np.nan,
                    "gain_db": db(pattern.field),
                    "phase_deg": np.angle(pattern.field, deg=True) if pattern.has_phase else np.nan,
                    "reliable": scan.gate.reliable if scan.gate else True,
                }
                flat = {name: np.broadcast_to(values, pattern.field.shape).ravel() for name, values in columns.items()}
                frames.append(pd.DataFrame({"port": label, **flat}))
        names = ["port", "azimuth_deg", "frequency_hz", "gain_db", "phase_deg", "reliable"]
        return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=names)

    @property
    def directions(self) -> pd.DataFrame:
        """The samples of each sphere at the frequency of the analysis, one row for each direction and polarisation."""
        return tidy(self._detail.maps).assign(frequency_hz=self.frequency_hz or np.nan)

    def to_json(self) -> str:
        values = {name: value for name, value in vars(self).items() if name not in ("cuts", "curves", "_detail")}
        return json.dumps(
            to_plain(values | {"findings": [asdict(f) for f in self.findings]}), indent=1, allow_nan=False
        )

    def __repr__(self) -> str:
        at = f" at {format_frequency(self.frequency_hz)}" if self.frequency_hz else ""
        verdict = f": {self.verdict}{' (marginal)' if self.marginal else ''}" if self.verdict else ""
        return f"<Analysis of {'simulated ' if self.simulated else ''}{self.design or 'data'}{at}{verdict}>"

    def _repr_html_(self) -> str:
        findings = "".join(f"<li>{escape(finding.message)}</li>" for finding in self.findings)
        tables = (
            t.to_html(index=False, na_rep="", float_format="{:.2f}".format)
            for t in (self.limits, self.paths, self.beams)
            if len(t)
        )
        return f"<p><b>{escape(repr(self)[1:-1])}</b></p><ul>{findings}</ul>{''.join(tables)}"
