"""The physics behind every simulated instrument: cables, switches, unit, array, table and room."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from butlerlab.model.data import Sweep
from butlerlab.model.design import Design
from butlerlab.model.errors import InputError
from butlerlab.model.simulation import Simulation
from butlerlab.model.units import LIGHT_M_S, Complexes, Floats, from_polar
from butlerlab.sim import array
from butlerlab.sim.chamber import Chamber, Sight
from butlerlab.sim.clock import Clock, History
from butlerlab.sim.fixtures import STANDARDS, Fixtures
from butlerlab.sim.turntable.mechanism import Mechanism
from butlerlab.sim.unit import Unit

PROBE_GAIN_DBI = 10.0
REFERENCE_GAIN_DBI = 12.0
SWITCH_TIME_S = 0.02
_PROBES = ("probe", "probe_h")
_MOST_KEPT = 40
_HAND_DEG = 0.15
_JUMPER_M, _JUMPER_VELOCITY = 0.1, 0.695


@dataclass(frozen=True)
class _Wiring:
    """Where each lead ends, and which way each switch stands. Way 0 is open.

    A lead is a VNA port (port1) or a way of the switch on VNA port 1 (in3) or on port 2 (out2). It ends on a port of
    the unit, on another lead, on a standard, on 'reference', or on the probe: 'probe' takes E(theta), and
    'probe_h' E(phi). With the probe, antennas mean the array.
    """

    ends: Mapping[str, str]
    ways: Mapping[str, int]
    matings: Mapping[str, float] = field(default_factory=dict)
    live_s: float = 0.0


@dataclass(frozen=True)
class _Solution:
    """The bench as it is wired and switched. The last axis is the VNA's port that drives."""

    s: Complexes
    at_probe: Mapping[str, Complexes] = field(default_factory=dict)
    """In the chamber: the wave that reaches each probe. By reciprocity it is also what the port gets from there."""
    radiated: Complexes | None = None
    to_reference: Complexes | None = None
    sent: Complexes | None = None
    """The wave at the end of the port's own lead."""


class World:
    def __init__(self, design: Design, simulation: Simulation, matrix: Sweep | None = None) -> None:
        self.design, self.simulation = design, simulation
        self.clock = Clock(simulation.time_scale)
        self.unit = Unit(design, simulation, matrix)
        self.table, self.tilt = Mechanism(self.clock), Mechanism(self.clock)
        """The probe rises with the second one."""
        self.welded = False
        """The switches report every command done, and their contacts stay where they are."""
        self.sweeps = 0
        self._rng = np.random.default_rng([simulation.seed, 2])
        self._grid = np.empty(0)
        self._unit_s: Complexes = np.empty(0, dtype=complex)
        self._fixtures = Fixtures(simulation, self._grid)
        self._chamber: Chamber | None = None
        self._check_jumpers()
        self._solved: dict[tuple[object, ...], _Solution] = {}
        self._wiring = History(_Wiring({}, {"in": 0, "out": 0}))
        if simulation.switch == "none":
            self.connect({"port1": design.ports[0], "port2": design.antennas[0]})
        else:
            ends = {f"in{way}": port for way, port in enumerate(design.ports, 1)}
            self.connect(ends | {f"out{way}": antenna for way, antenna in enumerate(design.antennas, 1)})

    def connect(self, ends: Mapping[str, str]) -> None:
        """Move the cables. Every connector that is mated anew gets a new small phase error."""
        before = self._wiring.latest
        if "antenna" not in self.unit.labels:  # an ordinary antenna is the array's first
            ends = {lead: self.design.antennas[0] if end == "antenna" else end for lead, end in ends.items()}
        matings = {
            lead: before.matings[lead]
            if before.ends.get(lead) == end
            else self.simulation.connector_deg * self._rng.standard_normal()
            for lead, end in ends.items()
        }
        self._wiring.set(self.clock.now(), replace(before, ends=dict(ends), matings=matings))

    def turn_table(self, angle_deg: float, axis: Mechanism | None = None) -> None:
        """By hand, as well as a scale can be read."""
        (axis or self.table).turn_by_hand(
            angle_deg + (_HAND_DEG * self._rng.standard_normal() if self.simulation.noise else 0)
        )

    def switch(self, side: str, way: int) -> None:
        before, now = self._wiring.latest, self.clock.now()
        if not self.welded and before.ways[side] != way:
            live_s = now + self.clock.duration(SWITCH_TIME_S)
            self._wiring.set(now, replace(before, ways={**before.ways, side: way}, live_s=live_s))

    def measure(self, frequency_hz: Floats, times_s: Floats, ports: int, is_corrected: bool = True) -> Complexes:
        """What the VNA shows of the network at its ports, each frequency at its own time."""
        if not np.array_equal(frequency_hz, self._grid):
            self._grid, self._unit_s, self._solved = frequency_hz, self.unit.s(frequency_hz), {}
            self._fixtures = Fixtures(self.simulation, frequency_hz)
            if self.design.positions_m is not None:
                self._chamber = Chamber(self.simulation, self.design.positions_m, frequency_hz, self.design.antennas)
        s = np.zeros((len(frequency_hz), ports, ports), dtype=complex)
        for mask, wiring in self._wiring.during(times_s):
            mask = mask & (times_s >= wiring.live_s)  # the contacts are open while they move
            s[mask] = self._seen(wiring, times_s, ports)[mask]
        self.sweeps += 1
        return self._fixtures.as_read(s * from_polar(0, self.simulation.drift_deg * self.sweeps / 100), is_corrected)

    def _seen(self, wiring: _Wiring, times_s: Floats, ports: int) -> Complexes:
        chosen = [f"port{port}" for port in range(1, ports + 1)]
        plugged = {*wiring.ends, *wiring.ends.values()}
        for index, side in enumerate(("in", "out")):
            if chosen[index] not in plugged:
                chosen[index] = f"{side}{wiring.ways[side]}"
        key = (*chosen, *wiring.ends.items(), *wiring.matings.values())
        if key not in self._solved:
            if len(self._solved) > _MOST_KEPT:
                self._solved.clear()
            self._solved[key] = self._solve(wiring, chosen)
        solution = self._solved[key]
        if not solution.at_probe:
            return solution.s
        # What crosses the chamber is far too weak to come back, so it needs no place in the network.
        s = solution.s.copy()
        for source in (port for port, lead in enumerate(chosen) if wiring.ends.get(lead, "probe") not in _PROBES):
            for probe, wave in solution.at_probe.items():
                crossed = self._across(solution, source, times_s, is_turned=probe == "probe_h")
                s[:, :, source] += wave * crossed[:, None]
                s[:, source, :] += wave * crossed[:, None]
        return s

    def _solve(self, wiring: _Wiring, chosen: list[str]) -> _Solution:
        """The whole network, with every reflection between the leads and what they end on."""
        joined = [end for end in wiring.ends.values() if re.fullmatch(r"(in|out|port)\d+", end)]
        joined = [end for end in joined if end not in self.unit.labels]
        leads = list(dict.fromkeys([*chosen, *wiring.ends, *joined]))
        ends = [wiring.ends.get(lead, "") for lead in leads]
        in_chamber, count = any(probe in ends for probe in _PROBES), len(chosen)
        device, radiation = self._on_unit(ends, in_chamber)
        for index, (lead, end) in enumerate(zip(leads, ends, strict=True)):
            if end in joined:
                pair = [index, leads.index(end)]
                back, through = self._fixtures.adapter()
                device[:, pair, pair], device[:, pair, pair[::-1]] = back[:, None], through[:, None]
            elif end in STANDARDS and end not in self.unit.labels:
                device[:, index, index] = self._fixtures.standard(end)
            elif not end and lead not in joined:
                device[:, index, index] = 1.0  # an open end reflects
        mated = from_polar(0, [wiring.matings.get(lead, 0.0) for lead in leads])
        turned = np.concatenate([np.ones(count), mated])
        network = self._fixtures.leads(leads, chosen) * np.outer(turned, turned)
        incident: np.ndarray = np.linalg.solve(
            np.eye(len(leads)) - network[:, count:, count:] @ device, network[:, count:, :count]
        )
        s = network[:, :count, :count] + network[:, :count, count:] @ device @ incident
        if not in_chamber:
            return _Solution(s)
        to_reference = incident[:, [end == "reference" for end in ends]].sum(axis=1)
        return _Solution(
            s,
            {probe: incident[:, ends.index(probe)] for probe in _PROBES if probe in ends},
            radiation @ incident,
            to_reference,
            incident[:, range(count), range(count)],
        )

    def _on_unit(self, ends: list[str], in_chamber: bool) -> tuple[Complexes, Complexes]:
        """Between these ends: the unit's S-matrix, and the waves that its antennas radiate, with loads on the rest.

        In the chamber the unit feeds the array, unless the leads go straight to the antennas.
        """
        labels, count, s = self.unit.labels, len(self.design.ports), self._unit_s
        radiation = np.zeros((len(self._grid), len(self.design.antennas), len(labels)), dtype=complex)
        if in_chamber and self.design.positions_m is not None:
            reflection, elements = self.array_s(self._grid)
            if {*ends} & {*self.design.antennas}:
                labels, s, radiation = self.design.antennas, reflection, elements
            else:
                jumpers = self._jumpers()
                reflection, elements = jumpers.swapaxes(1, 2) @ reflection @ jumpers, elements @ jumpers
                waves = np.linalg.solve(
                    np.eye(len(reflection[0])) - s[:, count:, count:] @ reflection, s[:, count:, :count]
                )
                labels, radiation = self.design.ports, elements @ waves
                s = s[:, :count, :count] + s[:, :count, count:] @ reflection @ waves
        loads = np.stack([self._fixtures.load(label) for label in labels], axis=1)
        loads[:, [label in ends for label in labels]] = 0
        places = np.array([[label == end for end in ends] for label in labels], dtype=complex)
        arriving = np.linalg.solve(
            np.eye(len(labels)) - loads[:, :, None] * s, np.broadcast_to(places, (len(s), *places.shape))
        )
        return places.T @ s @ arriving, radiation @ arriving

    def _check_jumpers(self) -> None:
        planted = self.simulation
        named = {
            *planted.height_mm,
            *planted.jumper_mm,
            *planted.jumper_db,
            *(name for pair in planted.crossed_jumpers for name in pair),
        }
        for name in named - {*self.design.antennas}:
            raise InputError(
                f"there is no jumper {name!r}. They go by their antennas: {', '.join(self.design.antennas)}."
            )

    def _jumpers(self) -> Complexes:
        """(frequency, antenna, output of the matrix). The element patterns are measured without them."""
        planted, names = self.simulation, self.design.antennas
        length_m = np.array([planted.jumper_mm.get(name, 0.0) for name in names]) / 1000
        length_m += _JUMPER_M if planted.chamber == "real" else 0.0
        lag_deg = 360 * np.outer(self._grid, length_m) / (_JUMPER_VELOCITY * LIGHT_M_S)
        passed = from_polar([-planted.jumper_db.get(name, 0.0) for name in names], -lag_deg)
        crossing = np.eye(len(names))
        for pair in planted.crossed_jumpers:
            places = [names.index(name) for name in pair]
            crossing[:, places] = crossing[:, places[::-1]]
        return np.asarray(passed[:, :, None] * crossing)

    def _across(self, solution: _Solution, source: int, times_s: Floats, *, is_turned: bool) -> Complexes:
        """From one of the VNA's ports to the probe's connector."""
        assert solution.radiated is not None and solution.to_reference is not None
        frequency_hz, room = self._grid, self.simulation
        delay_s = room.range_m / LIGHT_M_S
        direct = from_polar(PROBE_GAIN_DBI, -360 * frequency_hz * delay_s) / (4 * np.pi * frequency_hz * delay_s)
        if solution.to_reference[:, source].any() or self._chamber is None:
            return np.asarray(direct * from_polar(REFERENCE_GAIN_DBI) * solution.to_reference[:, source])
        # The table turns counter-clockwise with its counter, so the probe moves clockwise around the array.
        sight = Sight(-np.radians(self.table.true_deg(times_s)), np.radians(self.tilt.true_deg(times_s)), is_turned)
        radiated = solution.radiated[:, :, source]
        total = self._chamber.direct(radiated, sight) + self._chamber.room(radiated, sight)
        total *= direct * from_polar(self.design.element_gain_dbi)
        if room.leakage and solution.sent is not None:
            leak = from_polar(room.leakage.level_db, -360 * frequency_hz * room.leakage.delay_ns * 1e-9)
            total += leak * solution.sent[:, source]
        return total

    def array_s(self, frequency_hz: Floats) -> tuple[Complexes, Complexes]:
        """`array.scattering`, with the planted errors in the antennas' own feed lines."""
        assert self.design.positions_m is not None
        reflection, radiation = array.scattering(self.design.positions_m, frequency_hz, self.simulation.coupling)
        feeds = from_polar(0, [self.simulation.element_offset_deg.get(name, 0.0) for name in self.design.antennas])
        return reflection * feeds[:, None] * feeds[None, :], radiation * feeds[None, :]
