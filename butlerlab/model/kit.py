"""The contents of a kit file: what the calibration standards really are. Without one they are ideal."""

from __future__ import annotations

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from butlerlab.model.settings import NotNegative, Positive, Settings
from butlerlab.model.units import Complexes, Floats

STANDARDS = ("open", "short", "load")
_Z0_OHM = 50.0
_FARADS, _HENRIES = (1e-15, 1e-27, 1e-36, 1e-45), (1e-12, 1e-24, 1e-33, 1e-42)
Polynomial = Annotated[tuple[float, ...], Field(max_length=4)]


class Offset(Settings):
    """A line in front of a standard, or the thru itself; or a Touchstone `file` in place of all the numbers.

    As in Keysight's application note 1287-11, with r = √(f / 1 GHz): the attenuation is a = loss·delay·r / (2·Z),
    the phase is 2πf·delay + a, and the impedance is Z + (1 - j)·loss·r / (4πf).
    """

    file: str | None = None
    delay_ps: Annotated[float, Field(ge=-1e4, le=1e5)] = 0.0
    loss_gohm_s: NotNegative = 0.0
    impedance_ohm: Positive = _Z0_OHM

    @model_validator(mode="after")
    def _one_way_or_the_other(self) -> Self:
        if self.file and self.model_fields_set - {"file"}:
            raise ValueError("give either a file or the coefficients")
        return self

    def line(self, frequency_hz: Floats) -> Complexes:
        """Its S-matrix."""
        frequency_hz = np.maximum(frequency_hz, 1.0)
        loss, delay_s = self.loss_gohm_s * 1e9 * np.sqrt(frequency_hz / 1e9), self.delay_ps * 1e-12
        nepers = loss * delay_s / (2 * self.impedance_ohm)
        passage = np.exp(-nepers - 1j * (2 * np.pi * frequency_hz * delay_s + nepers))
        impedance = self.impedance_ohm + (1 - 1j) * loss / (4 * np.pi * frequency_hz)
        step = (impedance - _Z0_OHM) / (impedance + _Z0_OHM)
        bounces = 1 - (step * passage) ** 2
        back, through = step * (1 - passage**2) / bounces, passage * (1 - step**2) / bounces
        return np.moveaxis(np.array([[back, through], [through, back]]), -1, 0)

    def _ended(self, frequency_hz: Floats, reflection: Complexes) -> Complexes:
        line = self.line(frequency_hz)
        return np.asarray(line[:, 0, 0] + line[:, 1, 0] ** 2 * reflection / (1 - line[:, 1, 1] * reflection))


def _reactive(frequency_hz: Floats, terms: tuple[float, ...], units: tuple[float, ...]) -> Complexes:
    value = sum(term * unit * frequency_hz**power for power, (term, unit) in enumerate(zip(terms, units, strict=False)))
    return np.asarray(2j * np.pi * frequency_hz * value)


class Open(Offset):
    """`c` is C0 to C3, in the makers' units: 1e-15 F, 1e-27 F/Hz, 1e-36 F/Hz² and 1e-45 F/Hz³."""

    c: Polynomial = ()

    def reflection(self, frequency_hz: Floats) -> Complexes:
        admittance = _reactive(frequency_hz, self.c, _FARADS) * _Z0_OHM
        return self._ended(frequency_hz, (1 - admittance) / (1 + admittance))


class Short(Offset):
    """`l` is L0 to L3: 1e-12 H, 1e-24 H/Hz, 1e-33 H/Hz² and 1e-42 H/Hz³."""

    l: Polynomial = ()  # noqa: E741

    def reflection(self, frequency_hz: Floats) -> Complexes:
        impedance = _reactive(frequency_hz, self.l, _HENRIES) / _Z0_OHM
        return self._ended(frequency_hz, (impedance - 1) / (impedance + 1))


class Load(Offset):
    resistance_ohm: Positive = _Z0_OHM

    def reflection(self, frequency_hz: Floats) -> Complexes:
        reflection = (self.resistance_ohm - _Z0_OHM) / (self.resistance_ohm + _Z0_OHM)
        return self._ended(frequency_hz, np.full(len(frequency_hz), reflection, dtype=complex))


class Kit(Settings):
    """Without `thru`, the thru is an unknown adapter; for a VNA that measures one way, it has no length."""

    open: Open = Open()
    short: Short = Short()
    load: Load = Load()
    thru: Offset | None = None
