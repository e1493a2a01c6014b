"""What the VNAs on a serial port share. They measure S11 and S21, raw, and the PC does the averaging."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from butlerlab_drivers.errors import InstrumentError
from butlerlab_drivers.interfaces import Link, SweepSettings, SweepState, Term

_TERMS = [(1, 1), (2, 1)]


class PocketVna(ABC):
    baud = 115200
    is_serial = True

    def __init__(self, link: Link) -> None:
        self._link = link
        self._columns: list[int] = []
        self._averages = 1
        self._data: NDArray[np.complex128] | None = None

    @abstractmethod
    def _set_sweep(self, settings: SweepSettings) -> SweepState: ...

    @abstractmethod
    def _acquire(self) -> NDArray[np.complex128]:
        """One fresh sweep, shaped (frequency, 2): S11 and S21."""

    def configure(self, settings: SweepSettings, terms: Sequence[Term]) -> SweepState:
        if not set(terms) <= set(_TERMS):
            raise InstrumentError("this VNA measures only S11 and S21. Set vna.one_way = true.")
        for key, value in (("if_bandwidth", settings.if_bandwidth_hz), ("power_dbm", settings.power_dbm)):
            if value is not None:
                raise InstrumentError(f"this VNA's {key} cannot be set from the PC. Leave it out of [sweep].")
        self._columns, self._averages, self._data = [_TERMS.index(term) for term in terms], settings.averages or 1, None
        return replace(self._set_sweep(settings), averages=self._averages)

    def sweep(self) -> None:
        self._data = None
        self._data = np.mean([self._acquire() for _ in range(self._averages)], axis=0)

    def read(self) -> NDArray[np.complex128]:
        data, self._data = self._data, None
        if data is None:
            raise InstrumentError("there is no new sweep to read; call sweep() first")
        return data[:, self._columns]
