"""A design: what an ideal unit does, and where its antennas stand."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from butlerlab.model import shipped
from butlerlab.model.circuit import Circuit, Topology, trace
from butlerlab.model.errors import InputError
from butlerlab.model.settings import Frequency, NotNegative, Positive, Settings
from butlerlab.model.units import LIGHT_M_S, Complexes, Flags, Floats, Spacing, from_polar, wrap_deg

_TYPED_DEG = 0.1
Label = Annotated[str, Field(pattern=r"^[A-Za-z0-9]{1,16}$")]
Labels = Annotated[tuple[Label, ...], Field(min_length=1, max_length=32)]


class Cable(Settings):
    """A cable inside the unit, known by the paths that run through it."""

    name: str
    ports: Labels
    antennas: Labels


class Design(Settings):
    """The contents of a design file. Arrays are shaped (port, antenna)."""

    name: str
    frequency: Frequency
    ports: Labels
    antennas: Labels
    circuit: Circuit | None = None
    phase_deg: dict[str, tuple[float, ...]] = Field(default_factory=dict)
    gain_db: dict[str, tuple[Annotated[float, Field(ge=-200, le=100)], ...]] | None = None
    positions_mm: tuple[tuple[float, float], ...] | None = None
    positions_wavelengths: tuple[tuple[float, float], ...] | None = None
    sector_deg: tuple[float, float] | None = None
    file_ports: tuple[Label, ...] | None = None
    element_gain_dbi: float = 0.0
    expected_loss_db: NotNegative = 1.0
    phase_tolerance_deg: Positive = 6.5
    centre_tolerance_percent: Annotated[float, Field(gt=0, le=50)] = 1.8
    cables: tuple[Cable, ...] = ()
    neighbours: tuple[tuple[Label, Label], ...] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        labels = self.ports + self.antennas
        if len({label.lower() for label in labels} - {"probe", "reference"}) < len(labels):
            raise ValueError("ports and antennas need different names, none of them 'probe' or 'reference'")
        if not self.phase_deg:
            self.phase_deg.update(zip(self.ports, map(tuple, self._circuit_deg().tolist()), strict=True))
        for key, table in (("phase_deg", self.phase_deg), ("gain_db", self.gain_db)):
            if table is not None and (
                table.keys() != set(self.ports) or any(len(row) != len(self.antennas) for row in table.values())
            ):
                raise ValueError(f"[{key}] needs one list of {len(self.antennas)} for each of {', '.join(self.ports)}")
        positions = [p for p in (self.positions_mm, self.positions_wavelengths) if p is not None]
        if len(positions) > 1 or any(len(set(p)) != len(p) or len(p) != len(self.antennas) for p in positions):
            raise ValueError("give positions_mm or positions_wavelengths, with its own [x, y] for each antenna")
        if self.file_ports is not None and sorted(self.file_ports) != sorted(labels):
            raise ValueError("file_ports must list each port and antenna once")
        if self.sector_deg is not None and not 0 < self.sector_deg[1] - self.sector_deg[0] < 360:
            raise ValueError("sector_deg must be [from, to], rising and less than 360 apart")
        for cable in self.cables:
            if not (set(cable.ports) <= set(self.ports) and set(cable.antennas) <= set(self.antennas)):
                raise ValueError(f"cable {cable.name!r} names a port or an antenna that the design does not have")
        if any(len({*pair} & {*self.antennas}) < 2 for pair in self.neighbours or ()):
            raise ValueError("neighbours must be pairs of two different antennas")
        if self.circuit and not _same_beams(self._circuit_deg(), self.ideal_deg).all():
            raise ValueError("[phase_deg] is not what the circuit gives. Leave out one of the two")
        return self

    def _circuit_deg(self) -> Floats:
        """Relative to the first antenna, unless the circuit gives each port a path of phase 0."""
        if self.circuit is None:
            raise ValueError("there is neither a [circuit] nor a [phase_deg] table. `butlerlab design` writes one")
        phase_deg = trace(self.circuit, self.ports, self.antennas).phase_deg
        if not (wrap_deg(phase_deg) == 0).any(axis=1).all():
            phase_deg = phase_deg - phase_deg[:, :1]
        return 0.0 - wrap_deg(-phase_deg)

    def _implied_circuit(self) -> Circuit | None:
        """That of the shipped design with these phases, in whatever order of the ports."""
        names = shipped.names_of_size(len(self.ports), len(self.antennas))
        for name in sorted(names, key=lambda name: name != self.name):
            values = shipped.values(name)
            theirs_deg = trace(values["circuit"], values["ports"], values["antennas"]).phase_deg
            alike = _same_beams(theirs_deg[:, None], self.ideal_deg[None])
            own_parts = {cable.name for cable in self.cables} - {cable["name"] for cable in values.get("cables", ())}
            clash = {part.name.lower() for part in values["circuit"].parts} & {label.lower() for label in self.labels}
            if alike.any(axis=1).all() and not (self.gain_db or own_parts or clash):
                called = {theirs: self.ports[row.argmax()] for theirs, row in zip(values["ports"], alike, strict=True)}
                circuit: Circuit = values["circuit"].with_ports(called)
                return circuit
        return None

    def known_circuit(self) -> Circuit | None:
        """The design's own circuit, or the one that its phase table implies."""
        return self.circuit or self._implied_circuit()

    def topology(self) -> Topology | None:
        circuit = self.known_circuit()
        return trace(circuit, self.ports, self.antennas) if circuit else None

    def to_dict(self) -> dict[str, Any]:
        """A circuit that the table implies is left out, so that the table can be edited."""
        values = super().to_dict()
        if self.circuit and self.circuit == self._implied_circuit():
            del values["circuit"]
        return values

    @property
    def labels(self) -> tuple[str, ...]:
        """Ports and antennas in the order of a Touchstone file."""
        return self.file_ports or self.ports + self.antennas

    @property
    def ideal_db(self) -> Floats:
        """An even, lossless split, unless `gain_db` says otherwise or the circuit ends in loads."""
        if self.gain_db:
            return np.array([self.gain_db[port] for port in self.ports], dtype=float)
        ways = 2 ** trace(self.circuit, self.ports, self.antennas).depth if self.circuit else len(self.antennas)
        return np.full((len(self.ports), len(self.antennas)), -10 * np.log10(ways))

    @property
    def weights(self) -> Complexes:
        """The ideal transmission."""
        return from_polar(self.ideal_db, [self.phase_deg[port] for port in self.ports])

    @property
    def references(self) -> list[int]:
        """For each port, the antenna whose ideal phase is 0, or nearest to it."""
        return [int(np.argmin(np.abs(wrap_deg(self.phase_deg[port])))) for port in self.ports]

    @property
    def ideal_deg(self) -> Floats:
        phases = np.array([self.phase_deg[port] for port in self.ports], dtype=float)
        return np.asarray(phases - phases[np.arange(len(phases)), self.references][:, None])

    @property
    def positions_m(self) -> Floats | None:
        if self.positions_wavelengths is not None:
            return np.asarray(np.array(self.positions_wavelengths) * LIGHT_M_S / self.frequency)
        return None if self.positions_mm is None else np.array(self.positions_mm) / 1000

    def find(self, label: str) -> str | None:
        """The design's spelling of a label, whatever its letter case and spacing."""
        wanted = "".join(filter(str.isalnum, label)).lower()
        return next((known for known in self.labels if known.lower() == wanted), None)

    @property
    def adjacent(self) -> list[tuple[str, str]]:
        """Antennas with no other in the circle on their distance; without an array, those listed one after another."""
        positions = self.positions_m
        if self.neighbours is not None or positions is None:
            return list(itertools.pairwise(self.antennas) if self.neighbours is None else self.neighbours)
        pairs = []
        for first, second in itertools.combinations(range(len(positions)), 2):
            from_middle = np.linalg.norm(positions - (positions[first] + positions[second]) / 2, axis=1)
            if np.sum(from_middle <= 1.001 * from_middle[first]) == 2:
                pairs.append((self.antennas[first], self.antennas[second]))
        return pairs

    @property
    def has_default_centre(self) -> bool:
        """It is a shipped design that nobody has moved, so the unit may be of any band."""
        return self.name in shipped.DESCRIPTIONS and self.frequency == shipped.CENTRE_HZ

    def moved(self, centre_hz: float | None = None, spacing: Spacing | None = None) -> Design:
        """For another band and array. Positions in wavelengths follow the centre, and those in millimetres stay."""
        changes: dict[str, Any] = {"frequency": centre_hz or self.frequency}
        if spacing is not None:
            positions = self.positions_m
            if positions is None or len(positions) < 2:
                raise InputError(f"design {self.name} has no array, so a spacing does not apply. Leave it out.")
            nearest = min(np.linalg.norm(first - second) for first, second in itertools.combinations(positions, 2))
            scaled = tuple(map(tuple, np.round(positions * spacing.size / nearest, 9).tolist()))
            changes["positions_mm"] = scaled if spacing.in_mm else None
            changes["positions_wavelengths"] = None if spacing.in_mm else scaled
        return self.model_copy(update=changes)

    def labels_only(self) -> Design:
        """What data is held against if it shows no design: the phases and the array are unknown."""
        unknown = dict.fromkeys(self.ports, (np.nan,) * len(self.antennas))
        gone = dict.fromkeys(("circuit", "positions_mm", "positions_wavelengths", "sector_deg"))
        return self.model_copy(update=gone | {"phase_deg": unknown, "cables": (), "element_gain_dbi": 0.0})

    def roles(self, mapping: Mapping[str, str]) -> dict[str, str]:
        """For each label of the data, the design's label that a map gives it."""
        role = {label: label for label in self.labels}
        for pair in mapping.items():
            label, meant = map(self.find, pair)
            if label is None or meant is None:
                raise InputError(f"the map {'='.join(pair)} must pair two of {', '.join(self.labels)}.")
            role[label] = meant
        if len(set(role.values())) < len(role):
            raise InputError("the map gives two labels one role. Write an exchange both ways, like P1=P4,P4=P1.")
        return role

    def relabelled(self, mapping: Mapping[str, str]) -> Design:
        """The design as the data labels it: with {'P1': 'P4'}, what is called P1 has the role of P4."""
        if not mapping:
            return self
        role = self.roles(mapping)
        called = {meant: label for label, meant in role.items()}
        ports, antennas = self.ports, self.antennas
        if {called[port] for port in ports} != {*ports}:  # what is labelled an antenna is a port
            ports, antennas = (tuple(called[label] for label in side) for side in (ports, antennas))
        columns = [self.antennas.index(role[antenna]) for antenna in antennas]
        values: dict[str, Any] = self.to_dict() | {"ports": ports, "antennas": antennas, "file_ports": self.labels}
        for key in values.keys() & {"phase_deg", "gain_db"}:
            values[key] = {port: [values[key][role[port]][c] for c in columns] for port in ports}
        for key in values.keys() & {"positions_mm", "positions_wavelengths"}:
            values[key] = [values[key][c] for c in columns]
        for cable in values["cables"]:
            cable.update({side: [called[label] for label in cable[side]] for side in ("ports", "antennas")})
        values["neighbours"] = [(called[first], called[second]) for first, second in self.adjacent]
        if circuit := self.known_circuit():
            outputs = tuple(circuit.outputs[c] for c in columns)
            values["circuit"] = circuit.with_ports(called).model_copy(update={"outputs": outputs})
        return Design.from_dict(values)


def _same_beams(first_deg: Floats, second_deg: Floats) -> Flags:
    """Whether rows of phases differ by no more than a constant, and the rounding of a typed table."""
    difference = first_deg - second_deg
    return np.asarray((np.abs(wrap_deg(difference - difference[..., :1])) <= _TYPED_DEG).all(axis=-1))


def shipped_design(name: str) -> Design:
    return Design.from_dict(shipped.values(name))
