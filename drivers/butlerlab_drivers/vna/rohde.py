"""Rohde & Schwarz ZNB, ZNA and ZVA."""

from __future__ import annotations

from types import MappingProxyType

from butlerlab_drivers.interfaces import Correction, SweepState, Term
from butlerlab_drivers.replies import number
from butlerlab_drivers.vna.base import NamedTraceVna, ScpiVna


class RohdeSchwarz(NamedTraceVna):
    identity_pattern = r"Rohde[-& ]+Schwarz, *Z[NV]"
    settings = MappingProxyType({**ScpiVna.settings, "if_bandwidth_hz": "SENS1:BAND"})
    modes = MappingProxyType({"INIT1:CONT": "OFF", "OUTP": "ON"})
    also_restore = ("SENS1:SWE:COUN", "SENS1:CORR")
    axis_query = "CALC1:DATA:STIM?"
    correction_query = "SENS1:CORR:SST?"
    catalogue_query = "CALC1:PAR:CAT?"
    define_command = "CALC1:PAR:SDEF"

    def _limits(self) -> tuple[int, float | None, float | None]:
        ports, low, high = self._ask("INST:PORT:COUN?", "SYST:FREQ? MIN", "SYST:FREQ? MAX")
        return int(number(ports)), number(low), number(high)

    def _modes(self) -> dict[str, str]:
        # The automatic mode may average magnitude and phase apart. The ZVA has no such setting.
        return super()._modes() | ({} if ",ZV" in self._identity else {"SENS1:AVER:MODE": "RED"})

    def _trigger(self, averages: int) -> list[str]:
        return ["SENS1:AVER:CLE", f"SENS1:SWE:COUN {averages}", "INIT1:IMM"]

    def _fetch(self, index: int, term: Term) -> list[str]:
        return [f"CALC1:DATA:TRAC? '{self._name(term)}',SDAT"]

    def _correction(self, now: SweepState) -> Correction:
        label = self._ask(self.correction_query)[0].strip("'\"").upper()
        return "on" if label == "CAL" else "interpolated" if label in ("CAI", "CA?", "CAV") else "off"
