"""The dialects with numbered traces: Keysight E5071C and Copper Mountain."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from butlerlab.model.units import db
from butlerlab.sim.scpi import Refused, boolean, choice, numeric
from butlerlab.sim.vna.machine import VnaMachine
from butlerlab.sim.world import World


class Ena(VnaMachine):
    identity = "Agilent Technologies,E5071C,SIMULATED,B.13.01"
    correction_drops_outside = False
    block_digits = 6

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self.traces, self.selected = {"1": (2, 2), "2": (1, 2)}, "2"
        self.values.update({"average trigger": False, "armed": False})
        self._awaited = False
        self.add(self.standard_commands())
        widths = {"ASC": "ASC", "REAL": "64", "REAL32": "32"}
        names = {width: name for name, width in widths.items()}
        self.add(
            {
                **self.setting(
                    "FORMat:DATA", "format", lambda f: widths[choice(f, "ASCii", "REAL", "REAL32")], names.__getitem__
                ),
                **self.option("TRIGger[:SEQuence]:SOURce", "source", "INTernal", "BUS", "MANual", "EXTernal"),
                **self.option("CALCulate#:FORMat", "display", "MLOGarithmic", "POLar"),
                **self.setting("TRIGger[:SEQuence]:AVERage", "average trigger", boolean),
                **self.setting("INITiate#:CONTinuous", "continuous", boolean),
                "INITiate#[:IMMediate]": lambda _: self.change("armed", True),
                "TRIGger[:SEQuence]:SINGle": lambda _: self._start(awaited=True),
                "TRIGger[:SEQuence][:IMMediate]": lambda _: self._start(awaited=False),
                "*TRG": lambda _: self._start(awaited=False),
                "*OPC?": lambda argument: self.operation_complete(argument) if self._awaited else "+1",
                "CALCulate#:PARameter:COUNt": lambda count: self._resize(int(numeric(count))),
                "CALCulate#:PARameter:COUNt?": lambda _: f"+{len(self.traces)}",
                "CALCulate#:PARameter#:DEFine": self._redefine,
                "CALCulate#:PARameter#:DEFine?": lambda _: "S{}{}".format(*self.trace(str(self.suffixes[1]))),
                "CALCulate#:PARameter#:SELect": lambda _: self.select(str(self.suffixes[1])),
                "CALCulate#[:SELected]:DATA:SDATa?": lambda _: self.complex_reply(self.trace(self.selected)),
                "CALCulate#[:SELected]:DATA:FDATa?": lambda _: self._formatted(),
                "SENSe#:FREQuency:DATA?": lambda _: self.encode(self.axis()),
                "SOURce#:POWer:ATTenuation?": lambda _: "+0",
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

    def _resize(self, count: int) -> None:
        self.traces = {str(n): self.traces.get(str(n), (1, 1)) for n in range(1, min(max(count, 1), 16) + 1)}
        self.selected = self.selected if self.selected in self.traces else "1"

    def _redefine(self, argument: str) -> None:
        self.trace(name := str(self.suffixes[1]))
        self.traces[name] = self.term(argument)

    def _formatted(self) -> bytes:
        if self.values["display"] == "POL":
            return self.complex_reply(self.trace(self.selected))
        level = db(self.read(self.trace(self.selected)))
        return self.encode(np.column_stack([level, 0 * level]).ravel())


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
                "SYSTem:READy?": lambda _: next(self._ready, "1"),
                "SERVice:SWEep:FREQuency:MAXimum?": lambda _: f"{self.limits['stop'][1]:+.11E}",
                # On a socket the data stays ASCII, and the query of its format is not answered.
                "FORMat:DATA": lambda _: None,
                "FORMat:DATA?": lambda _: None,
                "SENSe#:SWEep:TIME?": self._undefined,
            }
        )

    def _undefined(self, _: str) -> None:
        raise Refused(-113, "Undefined header")
