"""Rohde & Schwarz ZNB, ZNA and ZVA, and their smaller siblings for the bench."""

from __future__ import annotations

from types import MappingProxyType

from butlerlab_drivers.interfaces import Correction, SweepState, Term
from butlerlab_drivers.replies import number
from butlerlab_drivers.vna.effects import Effect
from butlerlab_drivers.vna.named import NamedTraceVna


class RohdeSchwarz(NamedTraceVna):
    identity_pattern = r"Rohde[-& ]+Schwarz, *Z(N[ABCDL]|V[ABLT])"
    settings = MappingProxyType({**NamedTraceVna.settings, "if_bandwidth_hz": "SENS1:BAND"})
    modes = MappingProxyType({"INIT1:CONT": "OFF", "OUTP": "ON"})
    also_restore = ("SENS1:SWE:COUN", "SENS1:CORR")
    text_format = "FORM ASC"
    axis_query = "CALC1:DATA:STIM?"
    correction_query = "SENS1:CORR:SST?"
    effects = (
        Effect("an offset at port {port}", "SENS1:CORR:EDEL{port}:TIME?"),
        Effect("de-embedding at port {port}", "CALC1:TRAN:VNET:SEND:DEEM{port}?"),
        Effect("embedding at port {port}", "CALC1:TRAN:VNET:SEND:EMB{port}?"),
        Effect("an impedance other than 50 ohms at port {port}", "SENS1:PORT{port}:ZREF?", 50.0),
    )
    catalogue_query = "CALC1:PAR:CAT?"
    define_command = "CALC1:PAR:SDEF"
    channels_query, channel_fields = "CONF:CHAN:CAT?", 2

    def state(self) -> SweepState:
        """The axis and the correction are those of the selected trace. If there is none, one of ours stands in."""
        if self._terms or self._selected():
            return super().state()
        self._scpi.send(*self._define_traces([(2, 1)]))
        state = super().state()
        self._scpi.send(*self._define_traces([]))
        return state

    def _limits(self) -> tuple[int, float | None, float | None]:
        ports, low, high = map(self._scpi.query, ("INST:PORT:COUN?", "SYST:FREQ? MIN", "SYST:FREQ? MAX"))
        return int(number(ports)), number(low), number(high)

    def _modes(self) -> dict[str, str]:
        # The automatic mode may average magnitude and phase apart. The ZVA has no such setting.
        return super()._modes() | ({} if ",ZV" in self._info.identity else {"SENS1:AVER:MODE": "RED"})

    def _triggers(self, averages: int) -> list[list[str]]:
        return [["SENS1:AVER:CLE", f"SENS1:SWE:COUN {averages}", "INIT1:IMM"]]

    def _data_query(self, term: Term) -> str:
        return "CALC1:DATA? SDAT"

    def _is_correcting(self) -> bool:
        return True  # the label is that of the selected trace alone

    def _correction(self, term: Term | None, now: SweepState) -> Correction:
        label = self._scpi.query(self.correction_query).strip("'\"").upper()
        return "on" if label == "CAL" else "interpolated" if label in ("CAI", "CA?", "CAV") else "off"
