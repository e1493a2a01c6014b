"""The LibreVNA GUI's server."""

from __future__ import annotations

from collections.abc import Mapping

from butlerlab.sim.scpi import boolean
from butlerlab.sim.vna.machine import VnaMachine
from butlerlab.sim.world import World


def _truth(value: object) -> str:
    return "TRUE" if value else "FALSE"


class LibreVna(VnaMachine):
    identity = "LibreVNA,LibreVNA-GUI,SIMULATED,1.6.5"
    reply_separator = b"\n"
    one_client = True
    correction_drops_outside = False
    limits: Mapping[str, tuple[float, float]] = {
        "start": (1e5, 6e9),
        "stop": (1e5, 6e9),
        "points": (2, 4501),
        "bandwidth": (6, 5e4),
        "power": (-40, 0),
        "averages": (1, 99),
    }

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self.ports = 2
        # The trace called S21 has been pointed at another parameter.
        self.traces = {"S11": (1, 1), "S21": (1, 2)}
        self.values.update(averaging=True, single=False, run=True)
        self.overloaded = self._running_on = False
        self.levelled_dbm = 0.0
        """Without an amplitude calibration, about -2."""
        self.calibration = "OSL_1" if world.simulation.calibration == "one-port" else "SOLT_12"
        show = "{:.0f}".format
        self.add(
            {
                **self.setting("VNA:FREQuency:START", "start", show=show),
                **self.setting("VNA:FREQuency:STOP", "stop", show=show),
                **self.setting("VNA:ACQuisition:POINTS", "points"),
                **self.setting("VNA:ACQuisition:IFBW", "bandwidth", show=show),
                **self.setting("VNA:ACQuisition:AVG", "averages"),
                **self.setting("VNA:STIMulus:LVL", "power", show="{:g}".format),
                **self.option("DEVice:MODE", "mode", "VNA", "SA", "SG"),
                **self.option("VNA:SWEEP", "sweep", "FREQUENCY", "POWER"),
                **self.option("VNA:SWEEPTYPE", "type", "LIN", "LOG"),
                "VNA:ACQuisition:SINGLE": self._single,
                "VNA:ACQuisition:SINGLE?": lambda _: _truth(self.values["single"]),
                "VNA:ACQuisition:STOP": lambda _: self._stop(),
                "VNA:ACQuisition:RUN": lambda _: self.change("run", True),
                "VNA:ACQuisition:RUN?": lambda _: _truth(self.values["run"]),
                "VNA:ACQuisition:FINished?": lambda _: _truth(not self.sweeping()),
                "VNA:TRACe:LIST?": lambda _: ",".join(self.traces),
                "VNA:TRACe:NEW": lambda name: self.define(name, (1, 1)),
                "VNA:TRACe:DELete": self.delete,
                "VNA:TRACe:PARAMeter": self._point,
                "VNA:TRACe:DATA?": self._tuples,
                "VNA:CALibration:ACTIVE?": lambda _: self.calibration if self.values["correction"] else "None",
                "VNA:CALibration:ACTivate?": lambda _: "SOLT_1,SOLT_2,SOLT_12",
                "DEVice:STAtus:UNLOcked?": lambda _: "FALSE",
                "DEVice:STAtus:UNLEVel?": lambda _: _truth(self.values["power"] > self.levelled_dbm),
                "VNA:DEEMBedding:NUMber?": lambda _: str(int(self.values["extension"] + self.values["fixture"])),
                "DEVice:STAtus:ADCOVERload?": lambda _: _truth(self.overloaded),
                "DEVice:INFo:LIMits:MINFrequency?": lambda _: show(self.limits["start"][0]),
                "DEVice:INFo:LIMits:MAXFrequency?": lambda _: show(self.limits["stop"][1]),
                "*OPC?": lambda argument: self.operation_complete(argument).lstrip("+"),
                "*ESR?": lambda _: self._event_status(),
            }
        )

    def free_running(self) -> bool:
        return bool(self.values["run"] and not self.values["single"])

    def _single(self, argument: str) -> None:
        self.values["single"] = boolean(argument)
        self.values["run"] |= self.values["single"]
        if not self.values["single"]:
            self._running_on = False
        elif not self._running_on:  # a single sweep that was not stopped swallows the next trigger
            self._running_on = True
            self.clear_average()
            self.trigger(self.values["averages"])

    def _stop(self) -> None:
        self.abort()
        self.values["run"] = self._running_on = False

    def _point(self, argument: str) -> None:
        name, _, parameter = argument.partition(" ")
        self.trace(name)
        self.traces[name] = self.term(parameter)

    def _tuples(self, name: str) -> str:
        points = zip(self.axis().tolist(), self.read(self.trace(name)).tolist(), strict=True)
        return ",".join(f"[{x:.6g},{y.real:.6g},{y.imag:.6g}]" for x, y in points)

    def _event_status(self) -> str:
        status = "32" if self.errors else "0"
        self.errors.clear()
        return status
