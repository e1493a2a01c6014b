"""A design: what an ideal unit does, and where its antennas stand."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from butlerlab.model.errors import InputError
from butlerlab.model.settings import Frequency, NotNegative, Positive, Settings
from butlerlab.model.units import LIGHT_M_S, Complexes, Floats, from_polar, wrap_deg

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
    phase_deg: dict[str, tuple[float, ...]]
    gain_db: dict[str, tuple[Annotated[float, Field(ge=-200, le=100)], ...]] | None = None
    positions_mm: tuple[tuple[float, float], ...] | None = None
    positions_wavelengths: tuple[tuple[float, float], ...] | None = None
    sector_deg: tuple[float, float] | None = None
    file_ports: tuple[Label, ...] | None = None
    element_gain_dbi: float = 0.0
    expected_loss_db: NotNegative = 1.0
    phase_tolerance_deg: Positive = 6.5
    cables: tuple[Cable, ...] = ()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        labels = self.ports + self.antennas
        if len({label.lower() for label in labels} - {"probe", "reference"}) < len(labels):
            raise ValueError("ports and antennas need different names, none of them 'probe' or 'reference'")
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
        return self

    @property
    def labels(self) -> tuple[str, ...]:
        """Ports and antennas in the order of a Touchstone file."""
        return self.file_ports or self.ports + self.antennas

    @property
    def weights(self) -> Complexes:
        """The ideal transmission; an even, lossless split unless `gain_db` says otherwise."""
        even = -10 * np.log10(len(self.antennas))
        gain = [self.gain_db[port] for port in self.ports] if self.gain_db else even
        return from_polar(gain, [self.phase_deg[port] for port in self.ports])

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

    def relabelled(self, mapping: Mapping[str, str]) -> Design:
        """The design as the data labels it: with {'P1': 'P4'}, what is called P1 has the role of P4."""
        role = {label: label for label in self.labels}
        for pair in mapping.items():
            label, meant = map(self.find, pair)
            if label is None or meant is None or (label in self.ports) != (meant in self.ports):
                raise InputError(
                    f"the map {'='.join(pair)} must pair two of {', '.join(self.ports)} "
                    f"or two of {', '.join(self.antennas)}."
                )
            role[label] = meant
        if len(set(role.values())) < len(role):
            raise InputError("the map gives two labels one role. Write an exchange both ways, like P1=P4,P4=P1.")
        columns = [self.antennas.index(role[antenna]) for antenna in self.antennas]
        called = {meant: label for label, meant in role.items()}
        values = self.to_dict()
        for key in values.keys() & {"phase_deg", "gain_db"}:
            values[key] = {port: [values[key][role[port]][c] for c in columns] for port in self.ports}
        for key in values.keys() & {"positions_mm", "positions_wavelengths"}:
            values[key] = [values[key][c] for c in columns]
        for cable in values["cables"]:
            cable.update({side: [called[label] for label in cable[side]] for side in ("ports", "antennas")})
        return Design.from_dict(values)
