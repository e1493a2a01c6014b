"""The dialects with numbered traces: Keysight's ENAs and FieldFox, Copper Mountain, and Anritsu ShockLine."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from butlerlab.model.units import Complexes, Floats, db, from_polar
from butlerlab.sim.scpi import Handler, Refused, boolean, choice, numeric
from butlerlab.sim.vna.machine import VnaMachine
from butlerlab.sim.world import World


class _Numbered(VnaMachine):
    correction_drops_outside = False
    most_traces = 16

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self.traces, self.selected = {"1": (2, 2), "2": (1, 2)}, "2"
        self.delays_s: dict[str, float] = {}
        """The electrical delay of each trace, where that is part of its data."""
        self.add(self.standard_commands())
        widths = {"ASC": "ASC", "REAL": "64", "REAL32": "32"}
        names = {width: name for name, width in widths.items()}
        self.add(
            {
                **self.setting(
                    "FORMat:DATA", "format", lambda f: widths[choice(f, "ASCii", "REAL", "REAL32")], names.__getitem__
                ),
                **self.setting("INITiate#:CONTinuous", "continuous", boolean),
                "CALCulate#:PARameter:COUNt": lambda count: self._resize(int(numeric(count))),
                "CALCulate#:PARameter:COUNt?": lambda _: f"+{len(self.traces)}",
                "CALCulate#:PARameter#:DEFine": self._redefine,
                "CALCulate#:PARameter#:DEFine?": lambda _: "S{}{}".format(*self.trace(str(self.suffixes[1]))),
                "CALCulate#:PARameter#:SELect": lambda _: self.select(str(self.suffixes[1])),
                "CALCulate#[:SELected]:DATA:SDATa?": lambda _: self.complex_reply(self.trace(self.selected)),
                "SENSe#:FREQuency:DATA?": lambda _: self.encode(self.axis()),
            }
        )

    def trace_commands(self) -> dict[str, Handler]:
        return {
            "CALCulate#:CORRection:EDELay:TIME?": lambda _: f"{self.delays_s.get(self.selected, 0):+.6E}",
            "CALCulate#:CORRection:OFFSet:PHASe?": lambda _: "+0.000000E+00",
            "CALCulate#:FILTer:TIME:STATe?": lambda _: "0",
            "CALCulate#:MATH:FUNCtion?": lambda _: "NORM",
        }

    def read(self, term: tuple[int, int]) -> Complexes:
        return super().read(term) * from_polar(0, 360 * self.axis() * self.delays_s.get(self.selected, 0))

    def _resize(self, count: int) -> None:
        count = min(max(count, 1), self.most_traces)
        self.traces = {str(n): self.traces.get(str(n), (1, 1)) for n in range(1, count + 1)}
        self.selected = self.selected if self.selected in self.traces else "1"

    def _redefine(self, argument: str) -> None:
        self.trace(name := str(self.suffixes[1]))
        self.traces[name] = self.term(argument)

    def averaged_sweeps(self, mode: str) -> int:
        """Averaging by points takes one trigger, and holds nothing of the sweep before."""
        if self.values[mode] != "POIN":
            return 1
        self.clear_average()
        return int(self.values["averages"]) if self.values["averaging"] else 1


class Ena(_Numbered):
    identity = "Agilent Technologies,E5071C,SIMULATED,B.13.01"
    block_digits = 6

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self.values.update({"average trigger": False, "armed": False})
        self._awaited = False
        self.add(
            {
                **self.option("TRIGger[:SEQuence]:SOURce", "source", "INTernal", "BUS", "MANual", "EXTernal"),
                **self.option("CALCulate#:FORMat", "display", "MLOGarithmic", "POLar"),
                **self.setting("TRIGger[:SEQuence]:AVERage", "average trigger", boolean),
                **self.setting("SENSe#:CORRection:EXTension[:STATe]", "extension", boolean),
                **self.setting("CALCulate#:FSIMulator:STATe", "fixture", boolean),
                **self.setting("SENSe:CORRection:IMPedance", "impedance"),
                "INITiate#[:IMMediate]": lambda _: self.change("armed", True),
                "TRIGger[:SEQuence]:SINGle": lambda _: self._start(awaited=True),
                "TRIGger[:SEQuence][:IMMediate]": lambda _: self._start(awaited=False),
                "*TRG": lambda _: self._start(awaited=False),
                "*OPC?": lambda argument: self.operation_complete(argument) if self._awaited else "+1",
                "CALCulate#[:SELected]:DATA:FDATa?": lambda _: self._formatted(),
                "SENSe#:CORRection:TYPE#?": lambda _: self._calibration(self.trace(str(self.suffixes[1]))),
                "SENSe#:SEGMent:DATA?": lambda _: self.encode(self._segment_table()),
                "SOURce#:POWer:ATTenuation?": lambda _: "+0",
                "SOURce#:POWer:PORT:COUPle?": lambda _: "0" if self.port_powers else "1",
                "SOURce#:POWer:PORT#?": lambda _: self.power_of(*self.suffixes),
                "DISPlay:SPLit?": lambda _: "D1_2" if self.channel_powers else "D1",
                "SERVice:PORT:COUNt?": lambda _: f"+{self.ports}",
                "SERVice:CHANnel#:TRACe:ACTive?": lambda _: self.selected,
            }
        )

    def free_running(self) -> bool:
        return bool(self.values["continuous"] and self.values["source"] == "INT")

    def _start(self, *, awaited: bool) -> None:
        waiting = self.values["continuous"] or self.values["armed"]
        if self.values["source"] != "BUS" or not waiting or self.sweeping():
            raise Refused(-211, "Trigger ignored")
        self._awaited, self.values["armed"] = awaited, False
        self.trigger(self.values["averages"] if self.values["averaging"] and self.values["average trigger"] else 1)

    def _calibration(self, term: tuple[int, int]) -> str:
        if not self.corrects(term):
            return "NONE,+0,+0,+0,+0"
        return "SOLT1,+1,+0,+0,+0" if self.world.simulation.calibration == "one-port" else "SOLT2,+1,+2,+0,+0"

    def _segment_table(self) -> Floats:
        edges_hz = np.linspace(self.values["start"], self.values["stop"], len(self.segment_powers) + 1)
        rows = [[*edges_hz[n : n + 2], 11, 1e4, power] for n, power in enumerate(self.segment_powers)]
        return np.array([5, 0, 1, 1, 0, 0, len(rows), *np.ravel(rows)])

    def _formatted(self) -> bytes:
        if self.values["display"] == "POL":
            return self.complex_reply(self.trace(self.selected))
        level = db(self.read(self.trace(self.selected)))
        return self.encode(np.column_stack([level, 0 * level]).ravel())


class E5063a(Ena):
    identity = "Keysight Technologies,E5063A,SIMULATED,A.07.06"
    most_traces = 4

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self.ports = 2
        self.remove("TRIGger[:SEQuence]:AVERage")


class CopperMountain(Ena):
    identity = "CMT, M5065, SIMULATED, 25.3.1/2"
    error_format = "{:d}, {}"
    limits: Mapping[str, tuple[float, float]] = {
        **Ena.limits,
        "stop": (3e5, 6.5e9),
        "points": (2, 200_001),
        "power": (-55, 5),
    }

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self._ready = iter("0")
        self.add(
            {
                **self.trace_commands(),
                "SYSTem:READy?": lambda _: next(self._ready, "1"),
                "SERVice:SWEep:FREQuency:MAXimum?": lambda _: f"{self.limits['stop'][1]:+.11E}",
                "DISPlay:SPLit?": lambda _: "2" if self.channel_powers else "1",
                # On a socket the data stays ASCII, and the query of its format is not answered.
                "FORMat:DATA": lambda _: None,
                "FORMat:DATA?": lambda _: None,
            }
        )
        self.remove("SENSe#:SWEep:TIME")


class FieldFox(_Numbered):
    """Its normal byte order is little-endian, and its factory calibration always counts as one."""

    identity = "Agilent Technologies,N9918A,SIMULATED,A.07.50,2014-05-14.13:27"
    most_traces = 4
    most_queries = 1
    big_endian = "SWAP"

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self.ports, self.selected, self.options = 2, "1", "010,210,211"
        self.values.update(averaging=True, order="SWAP", instrument="NA")
        self.remove("SENSe#:SWEep:TYPE", "SENSe#:AVERage[:STATe]", "OUTPut[:STATe]")
        self.add(
            {
                **self.trace_commands(),
                **self.width_setting(),
                **self.option("SENSe:AVERage:MODE", "average mode", "SWEep", "POINt"),
                **self.option("DISPlay:WINDow:SPLit", "split", "D1", "D12H"),
                **self.setting("SENSe:CORRection:EXTension[:STATe]", "extension", boolean),
                **self.setting("SENSe:CORRection:IMPedance", "impedance"),
                "*OPT?": lambda _: f'"{self.options}"',
                "INSTrument[:SELect]?": lambda _: f'"{self.values["instrument"]}"',
                "INITiate[:IMMediate]": lambda _: self.trigger(self.averaged_sweeps("average mode")),
                "SENSe:CORRection?": lambda _: "1",
                "SENSe:CORRection:USER?": lambda _: str(int(self.values["correction"])),
                "SENSe:CORRection:COLLect:METHod:TYPE?": lambda _: "SOLT2" if self.corrects((2, 1)) else "SOLT1",
                "SENSe:SWEep:MTIMe?": lambda _: f"{self.pass_s():+.11E}",
            }
        )


class ShockLine(_Numbered):
    """Its text arrays come inside a block too, with line feeds among the numbers."""

    identity = "ANRITSU,MS46522B,SIMULATED,V2025.4.3,V2.3.20"
    block_digits = 9
    most_queries = 1

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self.ports, self.is_local = 2, True
        self.remove("SENSe#:SWEep:TYPE", "SENSe#:SWEep:TIME", "SOURce#:POWer", "OUTPut[:STATe]", "INITiate#:CONTinuous")
        self.add(
            {
                **self.option("SENSe#:SWEep:TYPe", "type", "LINear", "LOGarithmic", "POWer"),
                **self.option("SENSe#:HOLD:FUNCtion", "hold", "CONTinuous", "HOLD"),
                **self.option("SENSe#:AVERage:TYPe", "average mode", "SWEepbysweep", "POINtbypoint"),
                "SOURce#:POWer:PORT1": lambda level: self.change("power", numeric(level)),
                "SOURce#:POWer:PORT#?": lambda _: self.power_of(*self.suffixes),
                "TRIGger[:SEQuence]:SINGle": lambda _: self.trigger(self.averaged_sweeps("average mode")),
                "CALCulate#:PARameter:SELect?": lambda _: self.selected,
                "DISPlay:COUNt?": lambda _: str(1 + len(self.channel_powers)),
                "SYSTem:PORT:COUNt?": lambda _: "2",
                "SYSTem:ERRor?": lambda _: self.errors.popleft()[1] if self.errors else "No Error",
                "RTL": lambda _: None,
            }
        )

    def handle(self, message: bytes) -> bytes:
        self.is_local = message.strip() == b"RTL"
        return super().handle(message)

    def free_running(self) -> bool:
        return bool(self.values["hold"] == "CONT")

    def encode(self, values: Floats) -> bytes:
        data = super().encode(values)
        return self.block(data.replace(b",", b"\n")) if self.values["format"] == "ASC" else data
