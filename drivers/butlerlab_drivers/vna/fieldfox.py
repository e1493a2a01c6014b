"""Keysight FieldFox, in its network analyzer mode."""

from __future__ import annotations

from dataclasses import replace
from types import MappingProxyType

from butlerlab_drivers.errors import InstrumentError
from butlerlab_drivers.interfaces import Term, VnaInfo
from butlerlab_drivers.vna.effects import EXTENSION, IMPEDANCE, OF_A_TRACE
from butlerlab_drivers.vna.numbered import NumberedTraceVna, method_covers


class FieldFox(NumberedTraceVna):
    identity_pattern = r"(Keysight|Agilent)[^,]*, *N99(?!12A)\d\d"  # the N9912A has no phase on port 2
    settings = MappingProxyType({name: header.replace("1", "") for name, header in NumberedTraceVna.settings.items()})
    averaging_switch = None
    sweep_type = None
    modes = MappingProxyType({"INIT:CONT": "0", "SENS:AVER:MODE": "POIN"})
    binary_format = MappingProxyType({"FORM": "REAL,64", "FORM:BORD": "NORM"})  # which is little-endian here
    axis_query = "SENS:FREQ:DATA?"
    sweep_time_query = "SENS:SWE:MTIM?"
    correction_query = "SENS:CORR:USER?"  # SENS:CORR? also counts the factory's, which ends at the VNA's own ports
    joins_queries = False
    effects = (replace(EXTENSION, query="SENS:CORR:EXT?"), IMPEDANCE)
    trace_effects = tuple(replace(effect, query=str(effect.query).replace("1", "")) for effect in OF_A_TRACE)
    calculate = "CALC"
    active_query = None

    def _vet(self) -> None:
        if (mode := self._scpi.query("INST?").strip('"')) != "NA":
            raise InstrumentError(
                f"the FieldFox is in its {mode} mode. Choose NA on it, which turns its source on, and calibrate."
            )

    def connect(self) -> VnaInfo:
        info = super().connect()
        options = self._scpi.query("*OPT?").strip('"').replace(" ", "").split(",")
        return replace(info, one_way="210" in options and "211" not in options)

    def _limits(self) -> tuple[int, float | None, float | None]:
        return 2, None, None

    def _covers(self, term: Term) -> bool | None:
        method = self._scpi.optional("SENS:CORR:COLL:METH:TYPE?")
        return None if method is None else method_covers(method, term)

    def _triggers(self, averages: int) -> list[list[str]]:
        return [["INIT:IMM"]]

    def _data_query(self, term: Term) -> str:
        return "CALC:DATA:SDATA?"
