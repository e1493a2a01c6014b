"""What stands between a perfect VNA and the unit: error terms, switches, cables, pads, loads and standards.

On the ideal bench all of it is matched and tight, and only the switch ways' loss and length remain.
"""

from __future__ import annotations

import zlib
from collections.abc import Sequence

import numpy as np

from butlerlab.model.simulation import Simulation
from butlerlab.model.units import Complexes, Floats, from_polar

STANDARDS = {"open": 1.0, "short": -1.0, "load": 0.0}
_PAD_DB, _ADAPTER_DB, _STANDARD_DB = 32.0, 38.0, 46.0
"""The return loss of a pad and of the thru adapter, and how far a standard is from its definition."""
_RAW_DIRECTIVITY_DB, _RAW_MATCH_DB, _RAW_SWITCH_DB = 24.0, 16.0, 18.0


class Fixtures:
    """At one set of frequencies. Each piece is drawn from the seed and its own name."""

    def __init__(self, simulation: Simulation, frequency_hz: Floats) -> None:
        self._simulation, self._frequency_hz = simulation, frequency_hz
        self._is_real = simulation.realism == "real"
        self._strays: dict[str, Complexes] = {}

    def _rng(self, name: str) -> np.random.Generator:
        return np.random.default_rng([self._simulation.seed, zlib.crc32(name.encode())])

    def _stray(self, name: str, below_db: float, delay_s: float) -> Complexes:
        """Two echoes about this late, whose RMS is this far down."""
        if not self._is_real:
            return np.zeros(len(self._frequency_hz), dtype=complex)
        if name not in self._strays:
            rng = self._rng(f"stray {name}")
            turns = rng.random(2) - self._frequency_hz[:, None] * delay_s * rng.uniform(0.6, 1.2, 2)
            self._strays[name] = from_polar(-below_db, 360 * turns) @ np.sqrt([0.85, 0.15])
        return self._strays[name]

    def load(self, label: str) -> Complexes:
        """The one that is put on this port by hand."""
        return self._stray(f"load on {label}", self._simulation.load_db, 0.1e-9)

    def standard(self, name: str) -> Complexes:
        off = self._stray(f"standard {name}", _STANDARD_DB, 0.1e-9)
        return np.asarray(STANDARDS[name] * np.exp(1j * off.real) if STANDARDS[name] else off)

    def adapter(self) -> tuple[Complexes, Complexes]:
        """Its reflection at either end, and its transmission."""
        delay_s = self._simulation.adapter_ps * 1e-12 if self._is_real else 0.0
        through = from_polar(-0.8e9 * delay_s, -360 * self._frequency_hz * delay_s)
        back = 1j * through * np.abs(self._stray("adapter", _ADAPTER_DB, 0.05e-9)) * (delay_s > 0)
        return back, through

    def _passage(self, lead: str) -> Complexes:
        """The VNA is calibrated at its own cable ends. Each switch way adds its own loss and length."""
        rng = self._rng(lead)
        loss_db, delay_s = (0, 0) if lead.startswith("port") else (rng.uniform(0.6, 1.6), rng.uniform(2e-9, 2.2e-9))
        return from_polar(-loss_db * np.sqrt(self._frequency_hz / 5.5e9), -360 * self._frequency_hz * delay_s)

    def leads(self, leads: Sequence[str], chosen: Sequence[str]) -> Complexes:
        """The network from the VNA's ports, which are on the `chosen` leads, to the ends of all the `leads`."""
        simulation, count = self._simulation, len(chosen)
        s = np.zeros((len(self._frequency_hz), count + len(leads), count + len(leads)), dtype=complex)
        pad = 10 ** (-simulation.pad_db / 20)
        for end, lead in enumerate(leads, count):
            is_way, side = not lead.startswith("port"), lead.rstrip("0123456789")
            if is_way:
                state = "on" if lead in chosen else "off"
                s[:, end, end] = pad**2 * self._stray(f"{lead} {state}", simulation.switch_db, 3e-9)
            if simulation.pad_db:
                s[:, end, end] += self._stray(f"pad on {lead}", _PAD_DB, 0.1e-9)
            for port, live in enumerate(chosen):
                if live == lead:
                    s[:, port, end] = s[:, end, port] = pad * self._passage(lead)
                    s[:, port, port] = is_way * self._stray(f"common of {lead}", simulation.switch_db, 1e-9)
                elif is_way and live.startswith(side):
                    leak = self._stray(f"{live} into {lead}", simulation.switch_isolation_db, 0.1e-9)
                    s[:, port, end] = s[:, end, port] = pad * self._passage(lead) * leak
        return s

    def as_read(self, s: Complexes, is_corrected: bool) -> Complexes:
        """What the VNA shows of a network at its ports: with its raw error terms, or with what a calibration leaves.

        Each port has an error box. A port that does not drive is ended, behind its box, in its own switch.
        """
        if not self._is_real:
            return s
        ports, state, left_db = range(s.shape[1]), "left" if is_corrected else "raw", self._simulation.residual_db

        def term(name: str, below_db: float) -> Complexes:
            return np.stack([self._stray(f"{state} {name} {port}", below_db, 4e-9) for port in ports], axis=1)

        directivity = term("directivity", left_db + 3 if is_corrected else _RAW_DIRECTIVITY_DB)
        match = term("match", left_db if is_corrected else _RAW_MATCH_DB)
        switch = term("switch", left_db + 10 if is_corrected else _RAW_SWITCH_DB)
        plain = 1 if is_corrected else from_polar(-1, -360 * self._frequency_hz * 3.5e-9)[:, None]
        sent, received = (plain * (1 + term(name, left_db + 10 if is_corrected else 30)) for name in ("sent", "back"))
        bounces = 1 / (1 - directivity * switch)
        ended = match + sent * received * switch * bounces
        shown = np.zeros_like(s)
        for port in ports:
            is_driven = np.arange(len(ports)) == port
            facing = np.where(is_driven, match, ended)
            leaving = np.linalg.solve(np.eye(len(ports)) - s * facing[:, None, :], s[:, :, port, None])[:, :, 0]
            shown[:, :, port] = leaving * sent[:, port, None] * received * np.where(is_driven, 1, bounces)
            shown[:, port, port] += directivity[:, port]
        return shown
