"""Keysight PNA, PNA-X, P50xx and E5080, in the named-trace commands that old firmware also knows."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from types import MappingProxyType

from butlerlab_drivers.interfaces import Correction, SweepState, Term
from butlerlab_drivers.replies import flag, number, version
from butlerlab_drivers.vna.effects import EXTENSION, FIXTURE, IMPEDANCE
from butlerlab_drivers.vna.named import NamedTraceVna

# The firmware that brought each, from Keysight's history of programming commands.
_AVERAGE_MODE, _INDICATOR, _CAPABILITIES = (8, 35), (9, 22), (10, 40)


class Pna(NamedTraceVna):
    identity_pattern = r"(Keysight|Agilent)[^,]*, *(N52|E836|P50|P93|M98|E5080)"
    modes = MappingProxyType({"SENS1:SWE:MODE": "HOLD", "TRIG:SOUR": "IMM", "SENS1:AVER:MODE": "SWE", "OUTP": "ON"})
    also_restore = ("SENS1:SWE:GRO:COUN", "SENS1:CORR")
    axis_query = "SENS1:X?"
    correction_query = "SENS1:CORR?"
    after_sweep = MappingProxyType({"SENS1:SWE:MODE?": ("HOLD", "the sweep had not ended")})
    effects = (EXTENSION, FIXTURE, replace(IMPEDANCE, query="SENS:CORR:IMP:INP:MAGN?"))
    catalogue_query = "CALC1:PAR:CAT:EXT?"
    define_command = "CALC1:PAR:EXT"
    channels_query = "SYST:CHAN:CAT?"

    def _has(self, firmware: tuple[int, int]) -> bool:
        return version(self._info.identity) >= firmware

    def _limits(self) -> tuple[int, float | None, float | None]:
        if not self._has(_CAPABILITIES):
            ports = set(re.findall(r"Port (\d)", self._scpi.optional("SOUR1:CAT?") or ""))
            return max(len(ports), 2), None, None
        count, low, high = (
            number(self._scpi.query(f"SYST:CAP:{what}?")) for what in ("HARD:PORT:COUN", "FREQ:MIN", "FREQ:MAX")
        )
        return int(count), low, high

    def _modes(self) -> dict[str, str]:
        modes = super()._modes()
        if not self._has(_AVERAGE_MODE):
            del modes["SENS1:AVER:MODE"]
        return modes

    def _triggers(self, averages: int) -> list[list[str]]:
        if averages == 1:
            return [["SENS1:SWE:MODE SING"]]
        return [["SENS1:AVER:CLE", f"SENS1:SWE:GRO:COUN {averages}", "SENS1:SWE:MODE GRO"]]

    def _data_query(self, term: Term) -> str:
        return "CALC1:DATA? SDATA"

    def _other_powers(self, sweep_type: str) -> Iterator[tuple[str, str | None]]:
        if not flag(self._scpi.optional("SOUR1:POW:COUP?") or "0"):
            for port in range(2, self._info.ports + 1):
                yield f"port {port}", self._scpi.optional(f"SOUR1:POW{port}?")
        yield from super()._other_powers(sweep_type)

    def _covers(self, term: Term) -> bool | None:
        reply = "1" if self._has(_INDICATOR) else self._scpi.optional("CALC1:CORR?")
        return None if reply is None else flag(reply)

    def _correction(self, term: Term | None, now: SweepState) -> Correction:
        if term is None or not self._has(_INDICATOR):
            return super()._correction(term, now)
        mark = self._scpi.query("CALC1:CORR:IND?").strip('"')
        return "off" if mark in ("NONE", "INV") else "on" if mark == "MAST" else "interpolated"
