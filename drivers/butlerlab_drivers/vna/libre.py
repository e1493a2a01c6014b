"""LibreVNA, through the SCPI server of its GUI, version 1.6 or later."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from types import MappingProxyType

import numpy as np
from numpy.typing import NDArray

from butlerlab_drivers.errors import InstrumentError
from butlerlab_drivers.interfaces import Term
from butlerlab_drivers.replies import flag, number
from butlerlab_drivers.vna.base import ScpiVna, decode_ascii, parameter


class LibreVna(ScpiVna):
    identity_pattern = r"LibreVNA,"
    settings = MappingProxyType(
        {
            "start_hz": "VNA:FREQ:START",
            "stop_hz": "VNA:FREQ:STOP",
            "points": "VNA:ACQ:POINTS",
            "if_bandwidth_hz": "VNA:ACQ:IFBW",
            "power_dbm": "VNA:STIM:LVL",
            "averages": "VNA:ACQ:AVG",
        }
    )
    averaging_switch = None
    linear_sweep = ("VNA:SWEEPTYPE", "LIN")
    # Always linear: the trace carries only six digits of frequency, so the axis is computed.
    modes = MappingProxyType({"DEV:MODE": "VNA", "VNA:SWEEP": "FREQUENCY", "VNA:SWEEPTYPE": "LIN"})
    also_restore = ("VNA:ACQ:SINGLE",)
    axis_query = None
    sweep_time_query = None
    correction_query = "VNA:CAL:ACTIVE?"
    error_query = "*ESR?"
    after_sweep = MappingProxyType(
        {"VNA:ACQ:FIN?": "TRUE", "DEV:STA:UNLO?": "FALSE", "DEV:STA:ADCOVER?": "FALSE", "DEV:STA:UNLEV?": "FALSE"}
    )

    def _vet(self, identity: str) -> None:
        if "not connected" in identity.lower():
            raise InstrumentError("the LibreVNA GUI has no device. Plug it in and connect to it in the GUI.")
        if [int(part) for part in re.findall(r"\d+", identity.split(",")[-1])[:2]] < [1, 6]:
            raise InstrumentError("this LibreVNA GUI does not wait for a sweep to end. Update it to 1.6.0 or later.")

    def _limits(self) -> tuple[int, float | None, float | None]:
        low, high = self._ask("DEV:INF:LIM:MINF?", "DEV:INF:LIM:MAXF?")
        return 2, number(low), number(high)

    def _format(self) -> Mapping[str, str]:
        return {}

    def _is_error(self, reply: str) -> bool:
        return bool(int(number(reply)) & 0b111100)

    def _trace_restore(self) -> list[str]:
        return [] if flag(self._ask("VNA:ACQ:RUN?")[0]) else ["VNA:ACQ:STOP"]

    def _define_traces(self, terms: Sequence[Term]) -> list[str]:
        ours = [name for name in self._ask("VNA:TRAC:LIST?")[0].split(",") if re.fullmatch(r"BUTLERLAB\w+", name)]
        commands = [f"VNA:TRAC:DEL {name}" for name in ours]
        for name in map(parameter, terms):
            commands += [f"VNA:TRAC:NEW BUTLERLAB{name}", f"VNA:TRAC:PARAM BUTLERLAB{name} {name}"]
        return commands

    def _trigger(self, averages: int) -> list[str]:
        # A single sweep runs on for a point after it has signalled its end, and ignores a trigger meanwhile.
        return ["VNA:ACQ:STOP", "VNA:ACQ:SINGLE TRUE"]

    def _fetch(self, index: int, term: Term) -> list[str]:
        return [f"VNA:TRAC:DATA? BUTLERLAB{parameter(term)}"]

    def _decode(self, reply: bytes) -> NDArray[np.float64]:
        values = decode_ascii(reply)
        return np.delete(values, np.s_[::3])
