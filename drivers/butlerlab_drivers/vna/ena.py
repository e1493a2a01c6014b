"""Keysight ENA E5071C, and Copper Mountain, whose commands follow it."""

from __future__ import annotations

import re
import time
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from butlerlab_drivers.errors import InstrumentError
from butlerlab_drivers.interfaces import Term
from butlerlab_drivers.replies import flag, number
from butlerlab_drivers.vna.base import ScpiVna, decode_ascii, parameter


class Ena(ScpiVna):
    identity_pattern = r"(Keysight|Agilent)[^,]*, *E507[01]"
    settings: ClassVar[Mapping[str, str]] = MappingProxyType({**ScpiVna.settings, "if_bandwidth_hz": "SENS1:BAND"})
    modes = MappingProxyType({"TRIG:SOUR": "BUS", "INIT1:CONT": "ON", "TRIG:AVER": "ON", "OUTP": "ON"})
    axis_query = "SENS1:FREQ:DATA?"
    correction_query = "SENS1:CORR:STAT?"

    def _limits(self) -> tuple[int, float | None, float | None]:
        return int(number(self._ask("SERV:PORT:COUN?")[0])), None, None

    def _format(self) -> Mapping[str, str]:
        return {"FORM:DATA": "REAL", "FORM:BORD": "SWAP"}

    def _trace_restore(self) -> list[str]:
        count, active = (int(number(reply)) for reply in self._ask("CALC1:PAR:COUN?", "SERV:CHAN1:TRAC:ACT?"))
        definitions = self._snapshot([f"CALC1:PAR{trace}:DEF" for trace in range(1, count + 1)])
        return [f"CALC1:PAR:COUN {count}", *definitions, f"CALC1:PAR{active}:SEL"]

    def _define_traces(self, terms: Sequence[Term]) -> list[str]:
        definitions = [f"CALC1:PAR{trace}:DEF {parameter(term)}" for trace, term in enumerate(terms, 1)]
        return [f"CALC1:PAR:COUN {len(terms)}", *definitions] if terms else []

    def _trigger(self, averages: int) -> list[str]:
        return ["SENS1:AVER:CLE", "TRIG:SING"]

    def _fetch(self, index: int, term: Term) -> list[str]:
        return [f"CALC1:PAR{index + 1}:SEL", "CALC1:DATA:SDAT?"]


class CopperMountain(Ena):
    identity_pattern = r"(CMT|Copper Mountain|Planar)[^,]*,"
    settings = ScpiVna.settings
    sweep_time_query = None

    def _limits(self) -> tuple[int, float | None, float | None]:
        for _ in range(150):
            if flag(self._ask("SYST:READ?")[0]):
                return super()._limits()[0], None, number(self._ask("SERV:SWE:FREQ:MAX?")[0])
            time.sleep(0.1)
        raise InstrumentError("the Copper Mountain application has no analyzer. Check its USB cable and its power.")

    def _is_socket(self) -> bool:
        return not re.search(r"hislip", self._scpi.link.address, re.IGNORECASE)

    def _format(self) -> Mapping[str, str]:
        # The manual allows binary data over HiSLIP only, and one server never answers FORM:DATA?.
        return {"FORM:DATA": "ASC"} if self._is_socket() else super()._format()

    def _snapshot(self, headers: Sequence[str]) -> list[str]:
        asked = [header for header in headers if not (header == "FORM:DATA" and self._is_socket())]
        return super()._snapshot(asked)

    def _decode(self, reply: bytes) -> NDArray[np.float64]:
        return decode_ascii(reply) if self._is_socket() else super()._decode(reply)
