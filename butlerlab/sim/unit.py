"""The unit under test: hybrids and cables within their tolerances, and any planted faults."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import skrf

from butlerlab.model.data import Sweep
from butlerlab.model.design import Design
from butlerlab.model.errors import InputError
from butlerlab.model.simulation import Simulation
from butlerlab.model.units import LIGHT_M_S, Complexes, Floats, from_polar, interpolate

VELOCITY_FACTOR = 0.695  # solid PTFE, as in RG401
_CABLE_M = 0.08
_FOUR_HYBRIDS = [[0, -90, -90, -180], [-90, -180, 0, -90], [-90, 0, -180, -90], [-180, -90, -90, 0]]


@dataclass(frozen=True)
class Tolerances:
    """Bounds of uniform distributions. The defaults are the datasheet's for an Anaren 1M803S from 5 to 6 GHz."""

    phase_balance_deg: float = 3.0
    amplitude_balance_db: float = 0.3
    loss_db: float = 0.25
    cable_mm: float = 0.05


def _line(frequency_hz: Floats, length_mm: float | Floats) -> Complexes:
    return np.asarray(np.exp(-2j * np.pi * frequency_hz * length_mm / 1000 / (VELOCITY_FACTOR * LIGHT_M_S)))


def _join(forward: Complexes, inputs: Complexes, outputs: Complexes) -> Complexes:
    return np.block([[inputs, forward.swapaxes(1, 2)], [forward, outputs]])


def hybrid(frequency_hz: Floats, rng: np.random.Generator, bounds: Tolerances) -> Complexes:
    """One passive, reciprocal coupler. Its ports are the two inputs, then their through ports."""
    x = np.clip((frequency_hz - 5.5e9) / 0.5e9, -3, 3)
    skew, tilt, split, bow = rng.uniform(-1, 1, 4)
    # A coupled line couples most at mid-band; the phase balance leans across the band.
    balance_db = bounds.amplitude_balance_db * (0.6 * split + 0.4 * abs(bow) * (2 * x**2 - 1))
    lean = np.exp(1j * np.radians(bounds.phase_balance_deg * (0.85 * skew + 0.15 * tilt * x)))
    through = np.sqrt(1 / (1 + 10 ** (-balance_db / 10)))
    coupled = -1j * np.sqrt(1 - through**2)
    forward = np.moveaxis(np.array([[through + 0j, coupled / lean], [coupled * lean, through]]), -1, 0)
    first, second, leak = rng.uniform(0.015, 0.04, 3) * np.exp(2j * np.pi * rng.random(3))
    back = np.array([[first, leak], [leak, second]]) * np.ones((len(x), 1, 1))
    left, _, right = np.linalg.svd(_join(forward, back, -forward @ back.conj() @ forward.swapaxes(1, 2)))
    passage = from_polar(-bounds.loss_db * rng.uniform(0.4, 0.85)) * _line(frequency_hz, 15.0)
    return np.asarray(left @ right * passage[:, None, None])  # the nearest lossless coupler, then its loss


class Unit:
    """`s(frequency_hz)` is shaped (frequency, port, port), with the design's ports first and its antennas after."""

    def __init__(
        self, design: Design, simulation: Simulation, matrix: Sweep | None = None, bounds: Tolerances | None = None
    ) -> None:
        self._design, self._simulation, self._matrix = design, simulation, matrix
        self._bounds = bounds or Tolerances()
        self.labels = design.ports + design.antennas
        pairs = simulation.dead_paths + simulation.exchanges
        named = {*simulation.cable_mm, *simulation.offset_deg, *simulation.loss_db}
        unknown = named - {*self.labels, *(cable.name for cable in design.cables)}
        unknown |= {label for pair in pairs for label in pair} - set(self.labels)
        if unknown := unknown | (simulation.element_offset_deg.keys() - set(design.antennas)):
            raise InputError(f"[simulation] names {min(unknown)!r}, which design {design.name} does not have.")

    def s(self, frequency_hz: Floats) -> Complexes:
        rng = np.random.default_rng([self._simulation.seed, 1])
        design, typical = self._design, self._simulation.unit == "typical"
        count = len(design.ports)
        if typical and self._matrix is None and np.array_equal(design.ideal_deg, _FOUR_HYBRIDS):
            s = self._four_hybrids(frequency_hz, rng)
        else:
            if self._matrix is not None:
                s = self._given(self._matrix, frequency_hz)
            elif typical and np.array_equal(design.ideal_deg, [[0, -90], [-90, 0]]):
                s = hybrid(frequency_hz, rng, self._bounds)
            else:
                s = self._from_design(frequency_hz, rng if typical else None)
            for cable in design.cables:
                for port in map(self.labels.index, cable.ports):
                    for antenna in map(self.labels.index, cable.antennas):
                        s[:, [port, antenna], [antenna, port]] *= self._fault(cable.name, frequency_hz)[:, None]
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
        return fixed * _line(frequency_hz, faults.cable_mm.get(name, 0.0))

    def _four_hybrids(self, frequency_hz: Floats, rng: np.random.Generator) -> Complexes:
        hybrids = [hybrid(frequency_hz, rng, self._bounds) for _ in range(4)]
        s = np.zeros((len(frequency_hz), 16, 16), dtype=complex)
        for index, block in enumerate(hybrids):
            s[:, 4 * index : 4 * index + 4, 4 * index : 4 * index + 4] = block
        joints = {"H1-H3": (2, 8), "H1-H4": (3, 12), "H2-H3": (6, 9), "H2-H4": (7, 13)}
        for name, (output, _) in joints.items():
            length_mm = 1000 * _CABLE_M + self._bounds.cable_mm * rng.uniform(-1, 1)
            cable = _line(frequency_hz, length_mm) * self._fault(name, frequency_hz) * from_polar(-0.07)
            s[:, output, :] *= cable[:, None]
            s[:, :, output] *= cable[:, None]
        remaining = list(range(16))
        for output, following in joints.values():
            s = skrf.network.innerconnect_s(s, remaining.index(output), remaining.index(following))
            remaining = [port for port in remaining if port not in (output, following)]
        return s

    def _from_design(self, frequency_hz: Floats, rng: np.random.Generator | None) -> Complexes:
        """Any other design: its ideal matrix, with independent errors on each path unless it is to be ideal."""
        forward = self._design.weights.T * _line(frequency_hz, 1000 * _CABLE_M)[:, None, None]
        if rng is not None:
            spread = rng.uniform(-1, 1, (2, *forward.shape[1:]))
            loss_db = self._design.expected_loss_db - self._bounds.amplitude_balance_db * spread[0] / 2
            forward = forward * from_polar(-loss_db, self._bounds.phase_balance_deg * spread[1])
        _, outputs, inputs = forward.shape
        return _join(forward, *(np.zeros((len(frequency_hz), n, n), dtype=complex) for n in (inputs, outputs)))

    def _given(self, matrix: Sweep, frequency_hz: Floats) -> Complexes:
        """A user's matrix, held at its edge values outside its band. What it lacks is reciprocal, or else 0."""
        stored = matrix.frequency_hz
        if len(stored) == 1:
            s = np.repeat(matrix.s, len(frequency_hz), axis=0)
        else:
            s = interpolate(stored, matrix.s, np.clip(frequency_hz, stored[0], stored[-1]))
        order = [self._design.labels.index(label) for label in self.labels]
        return np.nan_to_num(np.where(np.isnan(s), s.swapaxes(1, 2), s))[:, order][:, :, order]
