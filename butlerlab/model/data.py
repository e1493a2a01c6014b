"""Measured data, from whatever source. A term that was not measured is NaN, never 0."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from butlerlab.model.bench import ChamberSettings, GuardSettings, UncertaintySettings
from butlerlab.model.design import Design
from butlerlab.model.errors import InputError
from butlerlab.model.limits import Limits
from butlerlab.model.sphere import Ring, Sphere, View
from butlerlab.model.units import UNKNOWN, Complexes, Flags, Floats

MAX_PORTS = 64
MATRIX_FIGURES = ("phase", "gain", "match")
"""Match is return loss and isolation."""
ALL_FIGURES = (*MATRIX_FIGURES, "beams")
AS_AZIMUTH = View()
NO_FREQUENCY = np.array([np.nan])
"""The axis of data that does not say at which frequency it was taken."""


@dataclass(frozen=True)
class Finding:
    """Something that the reader should know. `code` is stable; `message` is for people."""

    code: str
    message: str
    severity: Literal["fault", "warning", "info"] = "warning"
    parts: tuple[str, ...] = ()
    """Every port, antenna and part of the design that it may be about, ties included."""
    doubts: tuple[str, ...] = ()
    """The kinds of figure that may be wrong because of it, of `ALL_FIGURES`. No limit on those can pass."""


@dataclass(frozen=True)
class Sweep:
    """S-parameters shaped (frequency, port, port). A file may give a term's gain alone, or its phase alone."""

    frequency_hz: Floats
    s: Complexes
    has_phase: Flags
    has_gain: Flags
    z0: Floats
    notes: tuple[Finding, ...] = ()
    simulated: bool = False

    @classmethod
    def of(cls, frequency_hz: Floats, s: Complexes, **more: Any) -> Sweep:
        whole = np.ones(s.shape[1:], dtype=bool)
        return replace(cls(frequency_hz, s, whole, whole, np.full(len(whole), 50.0)), **more)

    @property
    def known(self) -> Flags:
        return np.asarray(~np.isnan(self.s).all(axis=0))

    def at_rows(self, rows: np.ndarray) -> Sweep:
        """At these of its frequencies alone."""
        return replace(self, frequency_hz=self.frequency_hz[rows], s=self.s[rows])

    def part(self, ports: Sequence[int]) -> Sweep:
        """These ports alone, in this order."""
        both = np.ix_(ports, ports)
        s, z0 = self.s[:, both[0], both[1]], self.z0[list(ports)]
        return replace(self, s=s, z0=z0, has_phase=self.has_phase[both], has_gain=self.has_gain[both])


@dataclass(frozen=True)
class Connection:
    """One sweep of the unit: `ports[i]` was on port i of the sweep, by way of the bench's `leads[i]`."""

    name: str
    ports: tuple[str, ...]
    sweep: Sweep
    leads: tuple[str, ...] = ()
    idle: Mapping[str, str] = field(default_factory=dict)
    """The unit's ports that were on idle ways of a switch, and on which. The others had loads."""


@dataclass(frozen=True)
class Standards:
    """What the standards of a calibration are, at its frequencies. `thru` is None for an unknown adapter."""

    reflections: Mapping[str, Complexes]
    thru: Complexes | None
    kit: str | None


@dataclass(frozen=True)
class CalibrationData:
    """Raw sweeps, whose `ports` name the standards; those of a thru are its leads."""

    name: str
    connections: tuple[Connection, ...]
    standards: Standards
    checks: tuple[Connection, ...] = ()
    """Standards that were connected once more, at the end."""
    is_vna_corrected: bool = False
    instruments: Mapping[str, str] = field(default_factory=dict)
    started: str | None = None


@dataclass(frozen=True)
class Matrix:
    """The whole unit as one sweep, in the order of `Design.labels`.

    `estimated` marks terms seen through a switch, which a thru corrects only roughly and in magnitude.
    `sigma` is the standard uncertainty of each term: of its log magnitude (real) and its phase (imaginary).
    `sources` has its parts by name. `repeats` are the measurements of which it is the mean, if it is one.
    """

    sweep: Sweep
    estimated: Flags
    sigma: Complexes
    sources: Mapping[str, Complexes] = field(default_factory=dict)
    repeats: tuple[Sweep, ...] = ()
    is_thinned: bool = False
    """It holds only some frequencies of very long sweeps."""

    def certain(self) -> Sweep:
        return replace(self.sweep, s=np.where(self.estimated, UNKNOWN, self.sweep.s))


@dataclass(frozen=True)
class Seam:
    """Where a file holds two readings of one angle, and by how much they differ at each frequency."""

    name: str
    azimuth_deg: float
    change_db: Floats


@dataclass(frozen=True)
class Pattern:
    """A cut of one beam or element, shaped (angle, frequency), at rising angles in [0°, 360°) of its `view`."""

    azimuth_deg: Floats
    frequency_hz: Floats
    field: Complexes
    has_phase: bool = True
    leads: tuple[str, ...] = ()
    angle_sigma_deg: float = 0.0
    view: View = AS_AZIMUTH
    seam: Seam | None = None


@dataclass(frozen=True)
class Track:
    """The raw sweeps of one beam during one continuous pass, with the times and read-backs that place them."""

    label: str
    leads: tuple[str, ...]
    frequency_hz: Floats
    field: Complexes
    windows_s: Floats
    """(sweep, 2): when each was triggered, and when its end was reported."""
    readbacks: Floats
    """(read-back, 3): when it was asked for, when it came, and the table's angle."""
    velocity_deg_s: float
    sweep_time_s: float
    averages: int
    resolution_deg: float


@dataclass(frozen=True, kw_only=True)
class Recording:
    thru: tuple[Connection, ...] = ()
    calibration: CalibrationData | None = None
    switched: bool = False
    is_vna_corrected: bool | None = None
    """This and the next two are known only of a run."""
    instruments: Mapping[str, str] = field(default_factory=dict)
    started: str | None = None
    drift: complex | None = None
    """The log of the ratio between the first sweep, repeated at the end, and the first sweep."""


@dataclass(frozen=True)
class PathSet(Recording):
    connections: tuple[Connection, ...]
    matings: int = 2
    """How many connector matings can differ between two paths of one port, for each path."""
    receiver_match: float = 0.0
    """The receiving lead's reflection, if a calibration has measured it and could not remove it."""
    is_a_choice: bool = False
    """Only some paths were to be measured."""


@dataclass(frozen=True)
class Scan(Recording):
    """Patterns as they were recorded: sweeps at rest, and tracks still to be put on the planned grid."""

    patterns: dict[str, Pattern]
    tracks: tuple[Track, ...] = ()
    labels: tuple[str, ...] = ()
    table_deg: tuple[float, ...] = ()
    azimuth_deg: tuple[float, ...] = ()
    step_deg: float = 0.0
    spheres: Mapping[str, Sphere] = field(default_factory=dict)
    rings: Mapping[str, Ring] = field(default_factory=dict)
    """Of a run over more than one plane or polarisation: what each of its `labels` is."""

    @property
    def measured_labels(self) -> set[str]:
        """The ports and antennas of a run."""
        return {self.rings[label].label if label in self.rings else label for label in self.labels}


@dataclass(frozen=True)
class About:
    """When, by whom and with what the data was measured, as far as that is recorded. Times are ISO 8601, in UTC."""

    started: tuple[str, ...] = ()
    operators: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    instruments: tuple[str, ...] = ()

    def __add__(self, other: About) -> About:
        return About(*(tuple(dict.fromkeys(own + vars(other)[name])) for name, own in vars(self).items()))


@dataclass
class Dataset:
    """Everything read about one unit, before any correction. Several path sets are repeats."""

    design: Design
    is_design_named: bool = True
    """By the user or by a run. Otherwise `design` only gives the labels."""
    refusal: InputError | None = None
    """Why the data could not be read as a 4x4. It stands unless the data proves to be of a shipped design."""
    paths: list[PathSet] = field(default_factory=list)
    beams: Scan | None = None
    elements: Scan | None = None
    overlay: Scan | None = None
    """A solver's patterns, to lay over the measured ones."""
    reference: PathSet | None = None
    reference_gain: tuple[Floats, Floats] | None = None
    """Frequencies, and its gain in dBi at each."""
    array: Sweep | None = None
    """The array's own S-parameters."""
    thru: tuple[Connection, ...] = ()
    calibration: CalibrationData | None = None
    """These two are for the recordings that bring neither of their own."""
    limits: Limits | None = None
    are_limits_stated: bool = False
    """By the user, for this analysis. Otherwise they are the bench's."""
    chamber: ChamberSettings = field(default_factory=ChamberSettings)
    uncertainty: UncertaintySettings = field(default_factory=UncertaintySettings)
    guards: GuardSettings = field(default_factory=GuardSettings)
    serial: str | None = None
    about: About = field(default_factory=About)
    simulated: bool = False
    notes: list[Finding] = field(default_factory=list)
    sources: list[dict[str, str]] = field(default_factory=list)
    assignment: dict[str, str] = field(default_factory=dict)
