"""Keysight PNA, PNA-X, P50xx and E5080, in the named-trace commands that old firmware also knows."""

from __future__ import annotations

from types import MappingProxyType

from butlerlab_drivers.interfaces import Correction, SweepState, Term
from butlerlab_drivers.replies import flag, number
from butlerlab_drivers.vna.base import NamedTraceVna


class Pna(NamedTraceVna):
    identity_pattern = r"(Keysight|Agilent)[^,]*, *(N52|E836|P50|P93|M98|E5080)"
    modes = MappingProxyType({"SENS1:SWE:MODE": "HOLD", "TRIG:SOUR": "IMM", "SENS1:AVER:MODE": "SWE", "OUTP": "ON"})
    also_restore = ("SENS1:SWE:GRO:COUN", "SENS1:CORR")
    axis_query = "SENS1:X?"
    correction_query = "SENS1:CORR?"
    after_sweep = MappingProxyType({"SENS1:SWE:MODE?": "HOLD"})
    catalogue_query = "CALC1:PAR:CAT:EXT?"
    define_command = "CALC1:PAR:EXT"

    def _limits(self) -> tuple[int, float | None, float | None]:
        ports, low, high = self._ask("SYST:CAP:HARD:PORT:COUN?", "SYST:CAP:FREQ:MIN?", "SYST:CAP:FREQ:MAX?")
        return int(number(ports)), number(low), number(high)

    def _trigger(self, averages: int) -> list[str]:
        if averages == 1:
            return ["SENS1:SWE:MODE SING"]
        return ["SENS1:AVER:CLE", f"SENS1:SWE:GRO:COUN {averages}", "SENS1:SWE:MODE GRO"]

    def _fetch(self, index: int, term: Term) -> list[str]:
        return [f"CALC1:PAR:SEL '{self._name(term)}'", "CALC1:DATA? SDATA"]

    def _correction(self, now: SweepState) -> Correction:
        if not flag(self._ask(self.correction_query)[0]):
            return "off"
        # A calibration of ports 1 and 2 leaves the channel "on" and S43 uncorrected, so each trace is asked.
        marks = {self._ask(f"CALC1:PAR:SEL '{self._name(t)}'", "CALC1:CORR:IND?")[0].strip('"') for t in self._terms}
        if marks & {"NONE", "INV"}:
            return "off"
        return "on" if marks <= {"MAST"} else "interpolated"
