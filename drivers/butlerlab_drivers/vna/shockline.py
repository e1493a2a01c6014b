"""Anritsu ShockLine, through the server of its application."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from types import MappingProxyType

from butlerlab_drivers.errors import LinkError
from butlerlab_drivers.interfaces import Term
from butlerlab_drivers.replies import number
from butlerlab_drivers.vna.effects import Effect
from butlerlab_drivers.vna.numbered import NumberedTraceVna

_POWER = "SOUR1:POW:PORT1"


class ShockLine(NumberedTraceVna):
    identity_pattern = r"Anritsu, *MS46[135]2[24]"  # the MS46121 and MS46131 have one port
    settings = MappingProxyType({**NumberedTraceVna.settings, "if_bandwidth_hz": "SENS1:BAND", "power_dbm": _POWER})
    sweep_type = "SENS1:SWE:TYP"
    modes = MappingProxyType({"SENS1:HOLD:FUNC": "HOLD", "SENS1:AVER:TYP": "POIN"})
    binary_format = MappingProxyType({"FORM:DATA": "REAL", "FORM:BORD": "SWAP"})
    text_format = "FORM:DATA ASC"
    axis_query = "SENS1:FREQ:DATA?"
    sweep_time_query = None
    correction_query = "SENS1:CORR:STAT?"
    joins_queries = False
    effects = (Effect("reference plane, embedding and impedance", None),)
    active_query = "CALC1:PAR:SEL?"

    def _vet(self) -> None:
        """Some models have only a high and a low power, and no level in dBm."""
        level = self._scpi.optional(f"{_POWER}?") or ""
        if not level.lstrip("+-")[:1].isdigit():
            self.settings = MappingProxyType({name: own for name, own in self.settings.items() if own != _POWER})

    def _limits(self) -> tuple[int, float | None, float | None]:
        return int(number(self._scpi.optional("SYST:PORT:COUN?") or "2")), None, None

    def _other_powers(self, sweep_type: str) -> Iterator[tuple[str, str | None]]:
        if "power_dbm" not in self.settings:
            return
        if "SEGM" in sweep_type:
            yield "the segments", None
        for channel in range(1, int(number(self._scpi.optional("DISP:COUN?") or "1")) + 1):
            for port in range(2 if channel == 1 else 1, self._info.ports + 1):
                yield f"port {port} in channel {channel}", self._scpi.optional(f"SOUR{channel}:POW:PORT{port}?")

    def _covers(self, term: Term) -> bool | None:
        return None

    def _triggers(self, averages: int) -> list[list[str]]:
        return [["TRIG:SING"]]

    def _data_query(self, term: Term) -> str:
        return "CALC1:DATA:SDAT?"

    def _put_back(self, settings: Sequence[str]) -> None:
        super()._put_back(settings)
        with contextlib.suppress(LinkError):
            self._scpi.exchange(["RTL"])  # hands the screen back, and has to come last
