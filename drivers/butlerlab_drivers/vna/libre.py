"""LibreVNA, through the SCPI server of its GUI, version 1.6.3 or later."""

from __future__ import annotations

import re
from collections.abc import Sequence
from types import MappingProxyType

import numpy as np
from numpy.typing import NDArray

from butlerlab_drivers.errors import InstrumentError
from butlerlab_drivers.interfaces import Correction, SweepState, Term
from butlerlab_drivers.replies import decode_ascii, flag, number, version
from butlerlab_drivers.vna.base import ScpiVna, parameter
from butlerlab_drivers.vna.effects import Effect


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
    sweep_type = "VNA:SWEEPTYPE"
    # Always linear: the trace carries only six digits of frequency, so the axis is computed.
    modes = MappingProxyType({"DEV:MODE": "VNA", "VNA:SWEEP": "FREQUENCY", "VNA:SWEEPTYPE": "LIN"})
    also_restore = ("VNA:ACQ:SINGLE",)
    axis_query = None
    sweep_time_query = None
    correction_query = "VNA:CAL:ACTIVE?"
    error_query = "*ESR?"
    binary_format = MappingProxyType({})
    after_sweep = MappingProxyType(
        {
            "VNA:ACQ:FIN?": ("TRUE", "the sweep had not ended"),
            "DEV:STA:UNLO?": ("FALSE", "a synthesizer is unlocked"),
            "DEV:STA:ADCOVER?": ("FALSE", "a receiver is overloaded. Lower sweep.power_dbm"),
            "DEV:STA:UNLEV?": ("FALSE", "the source cannot reach its level. Set sweep.power_dbm to -5 or less"),
        }
    )
    effects = (Effect("de-embedding", "VNA:DEEMB:NUM?"),)

    def _vet(self) -> None:
        if "not connected" in self._info.identity.lower():
            raise InstrumentError("the LibreVNA GUI has no device. Plug it in and connect to it in the GUI.")
        if version(self._info.identity) < (1, 6, 3):
            raise InstrumentError(
                "this LibreVNA GUI lacks commands, or can reverse phases. Update it to 1.6.3 or later."
            )

    def _limits(self) -> tuple[int, float | None, float | None]:
        return 2, number(self._scpi.query("DEV:INF:LIM:MINF?")), number(self._scpi.query("DEV:INF:LIM:MAXF?"))

    def _trace_restore(self) -> list[str]:
        return ["VNA:ACQ:RUN" if flag(self._scpi.query("VNA:ACQ:RUN?")) else "VNA:ACQ:STOP"]

    def _define_traces(self, terms: Sequence[Term]) -> list[str]:
        ours = [name for name in self._scpi.query("VNA:TRAC:LIST?").split(",") if re.fullmatch(r"BUTLERLAB\w+", name)]
        commands = [f"VNA:TRAC:DEL {name}" for name in ours]
        for name in map(parameter, terms):
            commands += [f"VNA:TRAC:NEW BUTLERLAB{name}", f"VNA:TRAC:PARAM BUTLERLAB{name} {name}"]
        return commands

    def _triggers(self, averages: int) -> list[list[str]]:
        # A single sweep runs on for a point after it has signalled its end, and ignores a trigger meanwhile.
        return [["VNA:ACQ:STOP", "VNA:ACQ:SINGLE TRUE"]]

    def _select(self, term: Term) -> list[str]:
        return []

    def _data_query(self, term: Term) -> str:
        return f"VNA:TRAC:DATA? BUTLERLAB{parameter(term)}"

    def _is_correcting(self) -> bool:
        return True  # the calibration's name says which terms it covers

    def _correction(self, term: Term | None, now: SweepState) -> Correction:
        """A name is a method and its ports, such as SOLT_12. OSL corrects reflections only."""
        method, _, ports = self._scpi.query(self.correction_query).upper().partition("_")
        receiving, driven = term or (2, 1)
        is_covered = str(receiving) in ports and str(driven) in ports and (method != "OSL" or receiving == driven)
        return super()._correction(term, now) if is_covered else "off"

    def _decode(self, reply: bytes, count: int | None = None) -> NDArray[np.float64]:
        return np.delete(decode_ascii(reply), np.s_[::3])
