"""A design made ready for fitting: its sites, its tolerances, and what a degree is in its medium."""

from __future__ import annotations

import math

import numpy as np

from butlerlab.analysis.matrix.evidence import Tolerances
from butlerlab.analysis.matrix.faults import Scale
from butlerlab.analysis.matrix.fit import Fit
from butlerlab.analysis.matrix.reading import Reading
from butlerlab.analysis.matrix.sites import sites_of
from butlerlab.model.circuit import PTFE_VELOCITY_FACTOR, Laminate
from butlerlab.model.design import Design
from butlerlab.model.units import LIGHT_M_S

_FR4_DB_PER_TURN = 0.55
_PART_TURNS = {"hybrid": 0.75, "crossover": 1.25}
"""About how many wavelengths of delay each adds, with its leads."""


def degrees_per_mm(frequency_hz: float, velocity_factor: float) -> float:
    return 0.36 * frequency_hz / (velocity_factor * LIGHT_M_S)


def track_velocity_factor(board: Laminate) -> float:
    """Of a 50 ohm microstrip, by Wheeler's synthesis and Schneider's effective permittivity."""
    relative = board.permittivity
    a = 50 / 60 * math.sqrt((relative + 1) / 2) + (relative - 1) / (relative + 1) * (0.23 + 0.11 / relative)
    width = 8 * math.exp(a) / (math.exp(2 * a) - 2)
    return 1 / math.sqrt((relative + 1) / 2 + (relative - 1) / (2 * math.sqrt(1 + 10 / width)))


def cable_velocity_factor(design: Design, stated: float | None) -> float:
    circuit = design.known_circuit()
    return stated or (circuit.velocity_factor if circuit else PTFE_VELOCITY_FACTOR)


class Model:
    def __init__(self, design: Design, velocity_factor: float | None) -> None:
        self.design, circuit, topology = design, design.known_circuit(), design.topology()
        self.allowed = Tolerances(design, sites_of(design))
        self.board = circuit.board if circuit else None
        self.velocity_factor = cable_velocity_factor(design, velocity_factor)
        self.turns = 0.0
        """The delay of the board's longest path, in wavelengths."""
        if self.board and topology:
            crossed = self.allowed.most_crossed
            self.turns = _PART_TURNS["hybrid"] * topology.depth + _PART_TURNS["crossover"] * crossed

    @property
    def filling(self) -> float:
        """By what share the effective permittivity of a track grows with the laminate's."""
        assert self.board is not None
        effective = track_velocity_factor(self.board) ** -2
        return (effective - 1) / (self.board.permittivity - 1) * self.board.permittivity / effective

    @property
    def fr4_loss_db(self) -> float:
        """What it would lose on the lossiest laminate in common use."""
        return _FR4_DB_PER_TURN * self.turns

    def fit(self, reading: Reading) -> Fit:
        loss_db = np.nan_to_num(np.nanmedian(self.design.ideal_db - reading.gain_db)) if reading.has_gains else 0.0
        board_db = float(np.clip(loss_db, 0, 1.2 * self.fr4_loss_db))
        at_hz = reading.frequency_hz
        scale = Scale(
            at_hz,
            self.design.phase_tolerance_deg,
            degrees_per_mm(at_hz, self.velocity_factor),
            degrees_per_mm(at_hz, track_velocity_factor(self.board)) if self.board else None,
            board_db / (360 * self.turns) if self.board else 0.0,
        )
        return Fit(self.allowed, reading, scale, board_db)
