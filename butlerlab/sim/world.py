"""The physics behind every simulated instrument: cables, switches, unit, array, table and room."""

from __future__ import annotations

import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from butlerlab.model.data import Sweep
from butlerlab.model.design import Design
from butlerlab.model.simulation import Simulation
from butlerlab.model.units import LIGHT_M_S, Complexes, Floats, from_polar
from butlerlab.sim import array
from butlerlab.sim.clock import Clock, History
from butlerlab.sim.turntable.mechanism import Mechanism
from butlerlab.sim.unit import Unit

PROBE_GAIN_DBI = 10.0
REFERENCE_GAIN_DBI = 12.0
SWITCH_TIME_S = 0.02


@dataclass(frozen=True)
class _Wiring:
    """Where each lead ends, and which way each switch stands. Way 0 is open.

    A lead is a VNA port (port1) or a way of the switch on VNA port 1 (in3) or on port 2 (out2). It ends on a
    port of the unit, on another lead, or on 'probe' or 'reference'. With the probe, antenna names mean the array.
    """

    ends: Mapping[str, str]
    ways: Mapping[str, int]
    matings: Mapping[str, float] = field(default_factory=dict)
    live_s: float = 0.0


class World:
    def __init__(self, design: Design, simulation: Simulation, matrix: Sweep | None = None) -> None:
        self.design, self.simulation = design, simulation
        self.clock = Clock(simulation.time_scale)
        self.unit = Unit(design, simulation, matrix)
        self.table = Mechanism(self.clock)
        self.welded = False
        """The switches report every command done, and their contacts stay where they are."""
        self.sweeps = 0
        self._rng = np.random.default_rng([simulation.seed, 2])
        self._grid = np.empty(0)
        self._cache: dict[str, Complexes] = {}
        self._wiring = History(_Wiring({}, {"in": 0, "out": 0}))
        if simulation.switch == "none":
            self.connect({"port1": design.ports[0], "port2": design.antennas[0]})
        else:
            ends = {f"in{way}": port for way, port in enumerate(design.ports, 1)}
            self.connect(ends | {f"out{way}": antenna for way, antenna in enumerate(design.antennas, 1)})

    def connect(self, ends: Mapping[str, str]) -> None:
        """Move the cables. Every connector that is mated anew gets a new small phase error."""
        before = self._wiring.latest
        matings = {
            lead: before.matings[lead]
            if before.ends.get(lead) == end
            else self.simulation.connector_deg * self._rng.standard_normal()
            for lead, end in ends.items()
        }
        self._wiring.set(self.clock.now(), replace(before, ends=dict(ends), matings=matings))

    def switch(self, side: str, way: int) -> None:
        before, now = self._wiring.latest, self.clock.now()
        if not self.welded and before.ways[side] != way:
            live_s = now + self.clock.duration(SWITCH_TIME_S)
            self._wiring.set(now, replace(before, ways={**before.ways, side: way}, live_s=live_s))

    def measure(self, frequency_hz: Floats, times_s: Floats, ports: int) -> Complexes:
        """The S-matrix at the VNA's ports, each frequency at its own time."""
        if not np.array_equal(frequency_hz, self._grid):
            self._grid, self._cache = frequency_hz, {"unit": self.unit.s(frequency_hz)}
        s = np.zeros((len(frequency_hz), ports, ports), dtype=complex)
        for mask, wiring in self._wiring.during(times_s):
            mask = mask & (times_s >= wiring.live_s)  # the contacts are open while they move
            s[mask] = self._seen(wiring, times_s, ports)[mask]
        self.sweeps += 1
        return s * from_polar(0, self.simulation.drift_deg * self.sweeps / 100)

    def _seen(self, wiring: _Wiring, times_s: Floats, ports: int) -> Complexes:
        leads = [f"port{port}" for port in range(1, ports + 1)]
        plugged = {*wiring.ends, *wiring.ends.values()}
        for index, side in enumerate(("in", "out")):
            if leads[index] not in plugged:
                leads[index] = f"{side}{wiring.ways[side]}"
        gains = [self._lead(lead) * from_polar(0, wiring.matings.get(lead, 0.0)) for lead in leads]
        s = np.zeros((len(self._grid), ports, ports), dtype=complex)
        for row, receiver in enumerate(leads):
            for column, source in enumerate(leads):
                s[:, row, column] = gains[row] * gains[column] * self._between(wiring.ends, receiver, source, times_s)
        return s

    def _between(self, ends: Mapping[str, str], receiver: str, source: str, times_s: Floats) -> Complexes | float:
        to, origin = ends.get(receiver), ends.get(source)
        if to == source or origin == receiver:
            return 1.0
        if to is None or origin is None:
            return 1.0 if receiver == source and source not in ends.values() else 0.0  # an open end reflects
        if "probe" in ends.values():
            return (
                self._chamber(origin if to == "probe" else to, times_s)
                if (to == "probe") != (origin == "probe")
                else 0.0
            )
        if to in self.unit.labels and origin in self.unit.labels:
            return self._cache["unit"][:, self.unit.labels.index(to), self.unit.labels.index(origin)]
        return 0.0

    def _lead(self, lead: str) -> Complexes:
        """The VNA is calibrated at its own cable ends. Each switch way adds its own loss and length."""
        if lead not in self._cache:
            rng = np.random.default_rng([self.simulation.seed, zlib.crc32(lead.encode())])
            loss_db, delay_s = (0, 0) if lead.startswith("port") else (rng.uniform(0.6, 1.6), rng.uniform(2e-9, 2.2e-9))
            self._cache[lead] = from_polar(-loss_db * np.sqrt(self._grid / 5.5e9), -360 * self._grid * delay_s)
        return self._cache[lead]

    def _chamber(self, fed: str, times_s: Floats) -> Complexes:
        frequency_hz, room, positions = self._grid, self.simulation, self.design.positions_m
        delay_s = room.range_m / LIGHT_M_S
        direct = from_polar(PROBE_GAIN_DBI, -360 * frequency_hz * delay_s) / (4 * np.pi * frequency_hz * delay_s)
        if fed == "reference":
            return np.asarray(direct * from_polar(REFERENCE_GAIN_DBI))
        if positions is None:
            return 0 * direct
        # The table turns counter-clockwise with its counter, so the probe moves clockwise around the array.
        azimuth = -np.radians(self.table.true_deg(times_s))
        radiated = self._radiated(fed, positions)
        total = array.far_field(positions, radiated, frequency_hz, azimuth)
        for echo in room.echoes:
            late = from_polar(echo.level_db, -360 * frequency_hz * echo.delay_ns * 1e-9)
            total += late * array.far_field(positions, radiated, frequency_hz, azimuth + np.radians(echo.azimuth_deg))
        total *= direct * from_polar(self.design.element_gain_dbi)
        if room.leakage:
            total += from_polar(room.leakage.level_db, -360 * frequency_hz * room.leakage.delay_ns * 1e-9)
        return total

    def array_s(self, frequency_hz: Floats) -> tuple[Complexes, Complexes]:
        """`array.scattering`, with the planted errors in the antennas' own feed lines."""
        assert self.design.positions_m is not None
        reflection, radiation = array.scattering(self.design.positions_m, frequency_hz, self.simulation.coupling)
        feeds = from_polar(0, [self.simulation.element_offset_deg.get(name, 0.0) for name in self.design.antennas])
        return reflection * feeds[:, None] * feeds[None, :], radiation * feeds[None, :]

    def _radiated(self, fed: str, positions: Floats) -> Complexes:
        key = f"radiated {fed}"
        if key not in self._cache:
            reflection, radiation = self.array_s(self._grid)
            count, index = len(self.design.ports), self.unit.labels.index(fed)
            if index >= count:
                self._cache[key] = radiation[:, :, index - count]
            else:
                unit = self._cache["unit"]
                bounces = np.eye(len(positions)) - unit[:, count:, count:] @ reflection
                self._cache[key] = (radiation @ np.linalg.solve(bounces, unit[:, count:, index, None]))[:, :, 0]
        return self._cache[key]
