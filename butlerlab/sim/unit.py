"""The unit under test, within its tolerances, with any planted faults in its labels and leads."""

from __future__ import annotations

import numpy as np
import skrf

from butlerlab.model.data import Sweep
from butlerlab.model.design import Design
from butlerlab.model.errors import InputError
from butlerlab.model.simulation import Simulation
from butlerlab.model.tolerances import Tolerances
from butlerlab.model.units import Complexes, Floats, from_polar, interpolate
from butlerlab.sim.assembly import Assembly
from butlerlab.sim.bought import CABLE_LOSS_DB, CABLE_MM, cable, hybrid, join

_TOLERANCES_HZ = 5.86e9
_CIRCUIT_ONLY = ("board", "permittivity_percent", "track_mm", "split_db", "series_pf", "shunt_pf", "series_ohm")
_FOUR_HYBRIDS = [[0, -90, -90, -180], [-90, -180, 0, -90], [-90, 0, -180, -90], [-180, -90, -90, 0]]


class Unit:
    """`s(frequency_hz)` is shaped (frequency, port, port), with the design's ports first and its antennas after."""

    def __init__(
        self, design: Design, simulation: Simulation, matrix: Sweep | None = None, bounds: Tolerances | None = None
    ) -> None:
        self._design, self._simulation, self._matrix = design, simulation, matrix
        self._bounds = bounds or Tolerances()
        self.labels = design.ports + design.antennas
        self._assembly = None
        pairs = simulation.dead_paths + simulation.exchanges
        if simulation.unit == "circuit" and matrix is None:
            finer = min(_TOLERANCES_HZ / design.frequency, 1)  # a line for a higher band is cut more exactly
            self._assembly = Assembly(design, simulation, bounds or Tolerances(cable_mm=Tolerances.cable_mm * finer))
            unknown = set()
        else:
            for key in _CIRCUIT_ONLY:
                if getattr(simulation, key):
                    raise InputError(f'[simulation] {key} needs unit = "circuit", and no matrix. Set that.')
            named = {*simulation.cable_mm, *simulation.offset_deg, *simulation.loss_db}
            unknown = named - {*self.labels, *(inner.name for inner in design.cables)}
        unknown |= {label for pair in pairs for label in pair} - set(self.labels)
        if unknown := unknown | (simulation.element_offset_deg.keys() - set(design.antennas)):
            raise InputError(
                f"[simulation] names {min(unknown)!r}, which design {design.name} does not have. "
                'The parts of a board need unit = "circuit".'
            )

    def s(self, frequency_hz: Floats) -> Complexes:
        rng = np.random.default_rng([self._simulation.seed, 1])
        design, typical = self._design, self._simulation.unit == "typical"
        count = len(design.ports)
        if self._assembly:
            s = self._assembly.s(frequency_hz)
        elif typical and self._matrix is None and np.array_equal(design.ideal_deg, _FOUR_HYBRIDS):
            s = self._four_hybrids(frequency_hz, rng)
        else:
            if self._matrix is not None:
                s = self._given(self._matrix, frequency_hz)
            elif typical and np.array_equal(design.ideal_deg, [[0, -90], [-90, 0]]):
                s = hybrid(frequency_hz, rng, self._bounds)
            else:
                s = self._from_design(frequency_hz, rng if typical else None)
            for inner in design.cables:
                for port in map(self.labels.index, inner.ports):
                    for antenna in map(self.labels.index, inner.antennas):
                        s[:, [port, antenna], [antenna, port]] *= self._fault(inner.name, frequency_hz)[:, None]
        for pair in self._simulation.dead_paths:
            ends = [self.labels.index(label) for label in pair]
            s[:, ends, ends[::-1]] *= 0.01
        order = list(range(count + len(design.antennas)))
        for pair in self._simulation.exchanges:
            first, second = (self.labels.index(label) for label in pair)
            order[first], order[second] = order[second], order[first]
        leads = np.stack([self._fault(label, frequency_hz) for label in self.labels], axis=1)
        return np.asarray(s[:, order][:, :, order] * leads[:, :, None] * leads[:, None, :])

    def _fault(self, name: str, frequency_hz: Floats) -> Complexes:
        faults = self._simulation
        fixed = from_polar(-faults.loss_db.get(name, 0.0), faults.offset_deg.get(name, 0.0))
        return fixed * cable(frequency_hz, faults.cable_mm.get(name, 0.0))

    def _four_hybrids(self, frequency_hz: Floats, rng: np.random.Generator) -> Complexes:
        hybrids = [hybrid(frequency_hz, rng, self._bounds) for _ in range(4)]
        s = np.zeros((len(frequency_hz), 16, 16), dtype=complex)
        for index, block in enumerate(hybrids):
            s[:, 4 * index : 4 * index + 4, 4 * index : 4 * index + 4] = block
        joints = {"H1-H3": (2, 8), "H1-H4": (3, 12), "H2-H3": (6, 9), "H2-H4": (7, 13)}
        for name, (output, _) in joints.items():
            length_mm = CABLE_MM + self._bounds.cable_mm * rng.uniform(-1, 1)
            passage = cable(frequency_hz, length_mm) * self._fault(name, frequency_hz) * from_polar(-CABLE_LOSS_DB)
            s[:, output, :] *= passage[:, None]
            s[:, :, output] *= passage[:, None]
        remaining = list(range(16))
        for output, following in joints.values():
            s = skrf.network.innerconnect_s(s, remaining.index(output), remaining.index(following))
            remaining = [port for port in remaining if port not in (output, following)]
        return s

    def _from_design(self, frequency_hz: Floats, rng: np.random.Generator | None) -> Complexes:
        """Any other design: its ideal matrix, with independent errors on each path unless it is to be ideal."""
        forward = self._design.weights.T * cable(frequency_hz, CABLE_MM)[:, None, None]
        if rng is not None:
            spread = rng.uniform(-1, 1, (2, *forward.shape[1:]))
            loss_db = self._design.expected_loss_db - self._bounds.amplitude_balance_db * spread[0] / 2
            forward = forward * from_polar(-loss_db, self._bounds.phase_balance_deg * spread[1])
        _, outputs, inputs = forward.shape
        return join(forward, *(np.zeros((len(frequency_hz), n, n), dtype=complex) for n in (inputs, outputs)))

    def _given(self, matrix: Sweep, frequency_hz: Floats) -> Complexes:
        """A user's matrix, held at its edge values outside its band. What it lacks is reciprocal, or else 0."""
        stored = matrix.frequency_hz
        if len(stored) == 1:
            s = np.repeat(matrix.s, len(frequency_hz), axis=0)
        else:
            s = interpolate(stored, matrix.s, np.clip(frequency_hz, stored[0], stored[-1]))
        order = [self._design.labels.index(label) for label in self.labels]
        return np.nan_to_num(np.where(np.isnan(s), s.swapaxes(1, 2), s))[:, order][:, :, order]
