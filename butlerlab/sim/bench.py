"""Start the simulated instruments, and describe them as a bench."""

from __future__ import annotations

import json
import math
import socket
from collections.abc import Callable, Mapping
from types import TracebackType
from typing import Any, Self, TypeVar

from butlerlab.model.bench import Bench
from butlerlab.model.data import Sweep
from butlerlab.model.design import Design
from butlerlab.model.errors import InputError
from butlerlab.model.simulation import Simulation
from butlerlab.sim import switches
from butlerlab.sim.server import Device, Server
from butlerlab.sim.turntable import d6050, emcenter, grbl, rotctld, vxm
from butlerlab.sim.turntable.mechanism import top_rates
from butlerlab.sim.vna import libre, named, numbered, pocket
from butlerlab.sim.vna.machine import band_hz
from butlerlab.sim.world import PROBE_GAIN_DBI, SWITCH_TIME_S, World

T = TypeVar("T")
_LEVELS, _PERFECT_DB = ("lead_db", "load_db", "leakage_db", "residual_db"), 200.0

VNAS: dict[str, type[Device]] = {
    "pna": named.Pna,
    "pna-old": named.OldPna,
    "ena": numbered.Ena,
    "e506x": numbered.E5063a,
    "fieldfox": numbered.FieldFox,
    "rohde": named.Znb,
    "zva": named.Zva,
    "cmt": numbered.CopperMountain,
    "shockline": numbered.ShockLine,
    "librevna": libre.LibreVna,
    "litevna": pocket.LiteVna,
    "nanovna": pocket.NanoVna,
}
# Each with the driver that a bench file must name.
TURNTABLES: dict[str, tuple[Callable[..., Device], str]] = {
    "grbl": (grbl.Grbl, "grbl"),
    "grblhal": (grbl.GrblHal, "grblhal"),
    "fluidnc": (grbl.FluidNc, "fluidnc"),
    "vxm": (vxm.Vxm, "vxm"),
    "emcenter": (emcenter.EmCenter, "emcenter"),
    "emcenter-endless": (emcenter.EndlessEmCenter, "emcenter"),
    "d6050": (d6050.D6050, "d6050"),
    "rotctld": (rotctld.Rotctld, "rotctld"),
}
_SECOND_MOTOR: dict[str, dict[str, Any]] = {
    "vxm": {"motor": 2},
    "emcenter": {"device": "B"},
    "d6050": {"axis": "X"},
    "rotctld": {"axis": "elevation"},
}
SWITCHES: dict[str, tuple[type[switches.MiniCircuits | switches.RelayFrame], str]] = {
    "minicircuits": (switches.MiniCircuits, "minicircuits"),
    "minicircuits-old": (switches.OldMiniCircuits, "minicircuits"),
    "scpi": (switches.RelayFrame, "scpi"),
}


class _Operator(Device):
    """Does to the simulated bench what the operator has confirmed."""

    def handle(self, message: bytes) -> bytes:
        try:
            task = json.loads(message)
            if task["wiring"] is not None:
                self.world.connect({str(lead): str(end) for lead, end in task["wiring"].items()})
            axis = self.world.tilt if task.get("axis") == "elevation" else self.world.table
            if task["zero_table"]:
                axis.turn_by_hand(0.0)
            if task.get("table_deg") is not None:
                self.world.turn_table(float(task["table_deg"]), axis)
        except (ValueError, KeyError, TypeError, AttributeError):
            return b"?\n"
        return b"done\n"


def tell_simulator(
    address: str,
    wiring: Mapping[str, str] | None,
    zero_table: bool,
    table_deg: float | None = None,
    axis: str = "turntable",
) -> None:
    """Tell the simulator at `address`, on this machine, how the cables and the table now stand."""
    host, _, port = address.partition(":")
    if host != "127.0.0.1" or not port.isdigit() or int(port) > 65535:
        raise InputError("simulation.hands must be 127.0.0.1:PORT, as `butlerlab simulate` writes it.")
    task = {"wiring": wiring, "zero_table": zero_table, "table_deg": table_deg, "axis": axis}
    with socket.create_connection((host, int(port)), 10) as connection:
        connection.sendall(json.dumps(task).encode() + b"\n")
        if connection.recv(16) != b"done\n":
            raise ConnectionError("it did not understand")


def _chosen(table: Mapping[str, T], key: str, name: str) -> T:
    if name not in table:
        raise InputError(f"there is no simulated {key} {name!r}. Choose one of {', '.join(table)}.")
    return table[name]


class SimulatedBench:
    """Running servers. `bench` is `base` with their addresses, and with defaults where `base` is silent."""

    def __init__(self, design: Design, base: Bench, matrix: Sweep | None = None) -> None:
        simulation = base.simulation or Simulation()
        self.world = World(design, simulation, matrix)
        devices = {"vna": _chosen(VNAS, "vna", simulation.vna)(self.world), "operator": _Operator(self.world)}
        second = simulation.elevation or "none"
        if second == "shared" and simulation.turntable in ("none", "hand"):
            second = simulation.turntable
        if simulation.turntable not in ("none", "hand"):
            axes = [self.world.table, self.world.tilt] if second == "shared" else [self.world.table]
            devices["turntable"] = _chosen(TURNTABLES, "turntable", simulation.turntable)[0](self.world, axes)
        if second not in ("none", "hand", "shared"):
            devices["elevation"] = _chosen(TURNTABLES, "elevation", second)[0](self.world, [self.world.tilt])
        if simulation.switch != "none":
            devices["switch"] = _chosen(SWITCHES, "switch", simulation.switch)[0](self.world)
        is_pocket = isinstance(devices["vna"], pocket.Pocket)
        serial = {"turntable", "elevation", "vna"} if is_pocket else {"turntable", "elevation"}
        self.servers = {name: Server(own, pty=simulation.pty and name in serial) for name, own in devices.items()}
        values = base.to_dict()
        start_hz, stop_hz = band_hz(design.frequency)
        levels = {} if is_pocket else {"if_bandwidth": 1e4, "power_dbm": 0.0}
        values["sweep"] = {"start": start_hz, "stop": stop_hz, "points": 201} | levels | values["sweep"]
        address = self.servers["vna"].serial_port if is_pocket else self.servers["vna"].resource
        values["vna"] = {"resource": address, "one_way": simulation.one_way}
        values["chamber"] |= {"range_m": simulation.range_m, "probe_gain_dbi": PROBE_GAIN_DBI}
        values["uncertainty"]["connector_deg"] = base.uncertainty.connector_deg or simulation.connector_deg
        values["uncertainty"]["pad_db"] = base.uncertainty.pad_db or simulation.pad_db
        if simulation.realism == "ideal":
            values["uncertainty"] = dict.fromkeys(_LEVELS, _PERFECT_DB) | values["uncertainty"]
        values["simulation"] = simulation.to_dict() | {"hands": f"127.0.0.1:{self.servers['operator'].port}"}
        if "turntable" in self.servers:
            values["turntable"] = self._axis(simulation.turntable, "turntable") | {"way_back": self._way_back()}
        elif simulation.turntable == "hand":
            values["turntable"] = {"model": "hand", "settle_s": 0.0}
        if second == "hand":
            values["elevation"] = {"model": "hand", "settle_s": 0.0}
        elif second == "shared":
            values["elevation"] = axis = self._axis(simulation.turntable, "turntable")
            axis["options"] |= _SECOND_MOTOR.get(axis["model"], {"axis": "Y"})
        elif second != "none":
            values["elevation"] = self._axis(second, "elevation")
        if "switch" in self.servers:
            values["switch"] = self._switch(SWITCHES[simulation.switch][1])
        self.bench = Bench.from_dict(values, "the simulated bench")

    def _axis(self, simulated: str, server: str) -> dict[str, Any]:
        model = TURNTABLES[simulated][1]
        speed, acceleration = top_rates(self.world.clock)
        options = {
            "grbl": {"boot_s": 0.1} if self.world.simulation.pty else {},
            "grblhal": {"boot_s": 0.05},
            "fluidnc": {"boot_s": 0.05},
            "rotctld": {"resolution_deg": 0.01, "full_speed_deg_s": speed, "still_s": math.sqrt(0.1 / acceleration)},
            "vxm": {
                "steps_per_deg": vxm.STEPS_PER_DEG,
                "acceleration": min(math.ceil(acceleration * vxm.STEPS_PER_DEG / 4000), 127),
            },
            "emcenter": {"full_speed_deg_s": speed},
        }
        return {
            "model": model,
            "port": self.servers[server].serial_port,
            "speed_deg_s": speed,
            "acceleration_deg_s2": acceleration,
            "settle_s": self.world.clock.duration(0.2),
            "options": options.get(model, {}),
        }

    def _way_back(self) -> str:
        """A move that is swept takes its time, even on an instant bench."""
        if not self.world.clock.instant:
            return "moving"
        return "stepped" if self.world.simulation.chamber == "real" else "off"

    def _switch(self, model: str) -> dict[str, Any]:
        device: Any = self.servers["switch"].device
        ways = range(1, device.contacts.count + 1)
        relays = {
            "select": "ROUT:CLOS (@{channel})",
            "release": "ROUT:OPEN (@{channels})",
            "query": "ROUT:CLOS? (@{channels})",
            "channels": {"A": [100 + way for way in ways], "B": [200 + way for way in ways]},
        }
        return {
            "model": model,
            "resource": self.servers["switch"].resource,
            "inputs": device.names[0],
            "outputs": device.names[1],
            "ways": len(ways),
            "settle_s": self.world.clock.duration(SWITCH_TIME_S),
            "options": relays if model == "scpi" else {"module": device.module},
        }

    def close(self) -> None:
        for server in self.servers.values():
            server.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None) -> None:
        self.close()
