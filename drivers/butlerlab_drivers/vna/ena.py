"""Keysight's ENAs, and Copper Mountain, whose commands follow them."""

from __future__ import annotations

import re
import time
from collections.abc import Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import ClassVar

from butlerlab_drivers.errors import InstrumentError
from butlerlab_drivers.interfaces import SweepState, Term
from butlerlab_drivers.replies import flag, number
from butlerlab_drivers.vna.effects import EXTENSION, FIXTURE, IMPEDANCE, OF_A_TRACE, Effect
from butlerlab_drivers.vna.numbered import NumberedTraceVna, method_covers


class Ena(NumberedTraceVna):
    identity_pattern = r"(Keysight|Agilent)[^,]*, *E507[01]"
    settings: Mapping[str, str] = MappingProxyType({**NumberedTraceVna.settings, "if_bandwidth_hz": "SENS1:BAND"})
    modes: ClassVar[Mapping[str, str]] = {"TRIG:SOUR": "BUS", "INIT1:CONT": "ON", "TRIG:AVER": "ON", "OUTP": "ON"}
    binary_format = MappingProxyType({"FORM:DATA": "REAL", "FORM:BORD": "SWAP"})
    text_format = "FORM:DATA ASC"
    axis_query = "SENS1:FREQ:DATA?"
    correction_query = "SENS1:CORR:STAT?"
    active_query = "SERV:CHAN1:TRAC:ACT?"
    effects: ClassVar[Sequence[Effect]] = (EXTENSION, FIXTURE, IMPEDANCE)

    def _limits(self) -> tuple[int, float | None, float | None]:
        return int(number(self._scpi.query("SERV:PORT:COUN?"))), None, None

    def _triggers(self, averages: int) -> list[list[str]]:
        return [["SENS1:AVER:CLE", "TRIG:SING"]]

    def _data_query(self, term: Term) -> str:
        return "CALC1:DATA:SDAT?"

    def _covers(self, term: Term) -> bool | None:
        kind = self._scpi.optional(f"SENS1:CORR:TYPE{self._terms.index(term) + 1}?")
        return None if kind is None else method_covers(kind, term)

    def _other_powers(self, sweep_type: str) -> Iterator[tuple[str, str | None]]:
        ask = self._scpi.optional
        if not flag(ask("SOUR1:POW:PORT:COUP?") or "1"):
            for port in range(1, self._info.ports + 1):
                yield f"port {port}", ask(f"SOUR1:POW:PORT{port}?")
        if sweep_type.startswith("SEGM"):
            yield from self._segment_powers()
        layout = ask("DISP:SPL?")
        if layout is None:
            yield "other channels", None
        for channel in range(2, self._channels(layout or "1") + 1):
            yield f"channel {channel}", ask(f"SOUR{channel}:POW?")

    def _channels(self, layout: str) -> int:
        """A layout is a picture such as D12_34, or a range such as D1__16."""
        return int(layout.split("__")[1]) if "__" in layout else max(map(int, re.findall(r"\d", layout)), default=1)

    def _segment_powers(self) -> Iterator[tuple[str, str | None]]:
        """The table starts with its format (5 or 6), flags for its columns, and the count of its rows."""
        table = self._decode(self._scpi.explained(["SENS1:SEGM:DATA?"])[0])
        if len(table) < 8 or table[0] not in (5, 6):
            yield "the segments", None
            return
        head = int(table[0]) + 2
        has_bandwidth, has_power, count = table[2], table[3], int(table[head - 1])
        if has_power:
            rows = table[head:].reshape(count, -1)
            yield from ((f"segment {n}", str(row[3 + int(has_bandwidth)])) for n, row in enumerate(rows, 1))


class EnaE506x(Ena):
    """No source says that one trigger runs all the E5063A's averages, so each has its own."""

    identity_pattern = r"(Keysight|Agilent)[^,]*, *E506(1B|3A)"
    modes = MappingProxyType({"TRIG:SOUR": "BUS", "INIT1:CONT": "ON", "OUTP": "ON"})

    def _triggers(self, averages: int) -> list[list[str]]:
        return super()._triggers(averages) + [["TRIG:SING"]] * (averages - 1)


class CopperMountain(Ena):
    identity_pattern = r"(CMT|Copper Mountain|Planar)[^,]*,(?! *(Planar[ -]?)?T?R)"
    settings = NumberedTraceVna.settings
    sweep_time_query = None
    trace_effects = OF_A_TRACE

    def _limits(self) -> tuple[int, float | None, float | None]:
        for _ in range(150):
            if flag(self._scpi.query("SYST:READ?")):
                return super()._limits()[0], None, number(self._scpi.query("SERV:SWE:FREQ:MAX?"))
            time.sleep(0.1)
        raise InstrumentError("the Copper Mountain application has no analyzer. Check its USB cable and its power.")

    def _format(self) -> Mapping[str, str]:
        """The manual allows binary data over HiSLIP only."""
        return super()._format() if "hislip" in self._scpi.link.address.lower() else {}

    def state(self) -> SweepState:
        if not self._format():
            self._scpi.send(self.text_format)  # it stays so, since one server never answers FORM:DATA?
        return super().state()

    def _channels(self, layout: str) -> int:
        """A layout is a number, which is at least that of its windows."""
        return min(int(number(layout)), 16)
