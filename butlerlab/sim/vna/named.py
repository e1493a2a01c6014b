"""The dialects with named traces: Keysight PNA, and Rohde & Schwarz ZNB and ZVA."""

from __future__ import annotations

import re

import numpy as np

from butlerlab.model.units import Complexes, db
from butlerlab.sim.scpi import Refused, boolean, choice, numeric, unquote
from butlerlab.sim.vna.machine import VnaMachine
from butlerlab.sim.world import World


def _name_and_rest(argument: str) -> tuple[str, str]:
    match = re.fullmatch(r"""('(?:[^']|'')*'|"[^"]*")\s*(?:,(.*))?""", argument)
    if not match:
        raise Refused(-151, "Invalid string data")
    return unquote(match[1]), match[2] or ""


class _Named(VnaMachine):
    def __init__(self, world: World) -> None:
        super().__init__(world)
        self.add(self.standard_commands())
        self.add(
            {
                **self.width_setting(),
                "SENSe#:SEGMent:POWer:CONTrol?": lambda _: "1" if self.segment_powers else "0",
                "SENSe#:SEGMent:COUNt?": lambda _: str(len(self.segment_powers)),
                "SENSe#:SEGMent#:POWer?": lambda _: str(self.segment_powers[self.suffixes[1] - 1]),
                "CALCulate#:PARameter:SELect": lambda argument: self.select(_name_and_rest(argument)[0]),
                "CALCulate#:PARameter:DELete": lambda argument: self.delete(unquote(argument)),
                "CALCulate#:DATA?": lambda _: self.complex_reply(self.trace(self.selected)),
            }
        )

    def _define(self, argument: str) -> None:
        name, parameter = _name_and_rest(argument)
        self.define(name, self.term(parameter))

    def _catalogue(self) -> str:
        return ",".join(f"{name},S{to}{origin}" for name, (to, origin) in self.traces.items())

    def _selected(self) -> str:
        return self.selected if self.selected in self.traces else ""


class Pna(_Named):
    identity = "Keysight Technologies,N5222B,SIMULATED,A.13.95.09"
    top_model_hz = 67e9

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self.values.update(format="32", groups=1, mode="CONT")
        self.add(
            {
                **self.option("TRIGger[:SEQuence]:SOURce", "source", "IMMediate", "MANual", "EXTernal"),
                **self.option("SENSe#:AVERage:MODE", "average mode", "SWEep", "POINt"),
                **self.option("MMEMory:STORe:TRACe:FORMat:SNP", "snp", "AUTO", "RI", "DB"),
                **self.setting("SENSe#:SWEep:GROups:COUNt", "groups", lambda argument: int(numeric(argument))),
                **self.setting("SENSe#:CORRection:EXTension[:STATe]", "extension", boolean),
                **self.setting("CALCulate#:FSIMulator:STATe", "fixture", boolean),
                **self.setting("SENSe:CORRection:IMPedance:INPut:MAGNitude", "impedance"),
                "SOURce#:POWer:COUPle?": lambda _: "0" if self.port_powers else "1",
                "SOURce#:POWer#?": lambda _: self.power_of(*self.suffixes),
                "SOURce#:CATalog?": lambda _: '"{}"'.format(",".join(f"Port {n + 1}" for n in range(self.ports))),
                "SYSTem:CHANnels:CATalog?": lambda _: '"{}"'.format(",".join(map(str, [1, *self.channel_powers]))),
                "CALCulate#:CORRection[:STATe]?": lambda _: str(int(self.corrects(self.trace(self.selected)))),
                "SENSe#:SWEep:MODE": self._set_mode,
                "SENSe#:SWEep:MODE?": lambda _: self._mode(),
                "SENSe#:SWEep:TIME": lambda argument: self._accept(numeric(argument)),
                "INITiate#:CONTinuous": lambda on: self.change("source", "IMM" if boolean(on) else "MAN"),
                "SENSe#:X[:VALues]?": lambda _: self.encode(self.axis()),
                "CALCulate#:PARameter[:DEFine]:EXTended": self._define,
                "CALCulate#:PARameter:CATalog[:EXTended]?": lambda _: f'"{self._catalogue() or "NO CATALOG"}"',
                "CALCulate#:PARameter:SELect?": lambda _: f'"{self._selected()}"',
                "CALCulate#:CORRection[:STATe]:INDicator?": lambda _: self._indicator(),
                "CALCulate#:DATA:SNP:PORTs?": self._snp,
                "SYSTem:CAPability:HARDware:PORTs:COUNt?": lambda _: f"+{self.ports}",
                "SYSTem:CAPability:FREQuency:MINimum?": lambda _: f"{self.limits['start'][0]:+.11E}",
                "SYSTem:CAPability:FREQuency:MAXimum?": lambda _: f"{self.limits['stop'][1]:+.11E}",
                "SYSTem:ACTive:CHANnel?": lambda _: "+1",
                "DISPlay:WINDow#:CATalog?": lambda _: '"1"',
                "DISPlay:WINDow#:TRACe#:FEED": lambda argument: self._accept(self.trace(unquote(argument))),
            }
        )

    def _accept(self, _: object) -> None:
        """The argument was valid, and the setting has no bearing on the data."""

    def free_running(self) -> bool:
        return bool(self.values["mode"] == "CONT" and self.values["source"] == "IMM")

    def _set_mode(self, argument: str) -> None:
        self.abort()
        self.values["mode"] = mode = choice(argument, "HOLD", "CONTinuous", "GROups", "SINGle")
        if mode in ("SING", "GRO") and self.values["source"] == "IMM":
            self.trigger(self.values["groups"] if mode == "GRO" else 1)

    def _mode(self) -> str:
        ended = self.values["mode"] != "CONT" and self.values["source"] == "IMM" and not self.sweeping()
        return "HOLD" if ended else str(self.values["mode"])

    def _indicator(self) -> str:
        return "NONE" if not self.corrects(self.trace(self.selected)) else "MAST" if self.as_calibrated() else "INT"

    def _snp(self, argument: str) -> bytes:
        """In the order of a Touchstone file: by columns for two ports, by rows for more."""
        ports = [int(numeric(port)) for port in unquote(argument).split(",")]
        rows = [self.axis()]
        for term in [(a, b) if len(ports) > 2 else (b, a) for a in ports for b in ports]:
            trace = self.read(term)
            rows += [trace.real, trace.imag] if self.values["snp"] == "RI" else [db(trace), np.angle(trace, deg=True)]
        return self.encode(np.concatenate(rows))


class OldPna(Pna):
    identity = "Agilent Technologies,N5230A,SIMULATED,A.07.50.67"

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self.remove("SENSe#:AVERage:MODE", "CALCulate#:CORRection[:STATe]:INDicator")
        self.remove(
            *(f"SYSTem:CAPability:{own}" for own in ("HARDware:PORTs:COUNt", "FREQuency:MINimum", "FREQuency:MAXimum"))
        )


class Zva(_Named):
    identity = "Rohde&Schwarz,ZVA8-{ports}Port,SIMULATED,3.50"
    error_format = '{:d},"{}"'

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self.values.update(count=1)  # the byte order stays big-endian, as after an emulation of another make
        self.add(
            {
                **self.setting("INITiate#:CONTinuous", "continuous", boolean),
                **self.setting("SENSe#:SWEep:COUNt", "count", lambda argument: int(numeric(argument))),
                "INITiate#[:IMMediate]": lambda _: self._initiate(),
                "SENSe#:FREQuency:STARt?": lambda _: (
                    None if self.values["type"] == "CW" else f"{self.values['start']:.0f}"
                ),
                "CALCulate#:PARameter:SDEFine": self._define,
                "CALCulate#:PARameter:CATalog?": lambda _: f"'{self._catalogue()}'",
                "CALCulate#:PARameter:SELect?": lambda _: f"'{self._selected()}'",
                "SENSe#:CORRection:EDELay#:TIME?": lambda _: "3E-11" if self.values["extension"] else "0",
                "CALCulate#:TRANsform:VNETworks:SENDed:DEEMbedding#?": lambda _: str(int(self.values["fixture"])),
                "CALCulate#:TRANsform:VNETworks:SENDed:EMBedding#?": lambda _: "0",
                "SENSe#:PORT#:ZREFerence?": lambda _: f"{self.values['impedance']:g},0",
                "CONFigure:CHANnel:CATalog?": lambda _: "'{}'".format(
                    ",".join(f"{n},Ch{n}" for n in [1, *self.channel_powers])
                ),
                "CALCulate#:DATA:STIMulus?": lambda _: self.encode(self.axis()),
                "SENSe#:CORRection:SSTate?": lambda _: self._label(),
                "INSTrument:PORT:COUNt?": lambda _: str(self.ports),
                "SYSTem:FREQuency?": lambda end: (
                    f"{self.limits['stop'][choice(end, 'MINimum', 'MAXimum') == 'MAX']:.0f}"
                ),
            }
        )

    def _initiate(self) -> None:
        if self.values["continuous"]:
            raise Refused(-213, "Init ignored")
        self.trigger(self.values["count"])

    def _label(self) -> str:
        if not self.corrects(self.trace(self.selected)):
            return "'CAL OFF'"
        return "'CAI'" if not self.as_calibrated() else "'Cal'" if self.as_calibrated("bandwidth") else "'CA?'"


class Znb(Zva):
    identity = "Rohde-Schwarz,ZNB8-{ports}Port,SIMULATED,2.86"

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self.add(self.option("SENSe#:AVERage:MODE", "average mode", "AUTO", "REDuce", "FLATten"))
        self.add({"CALCulate#:DATA:TRACe?": lambda named: self.complex_reply(self.trace(_name_and_rest(named)[0]))})

    def average(self, old: Complexes, new: Complexes, count: int) -> Complexes:
        if self.values["average mode"] == "RED":
            return super().average(old, new, count)
        magnitude = np.abs(old) + (np.abs(new) - np.abs(old)) / count  # which never averages noise away
        return np.asarray(magnitude * np.exp(1j * (np.angle(old) + np.angle(new * old.conj()) / count)))
