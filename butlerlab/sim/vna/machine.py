"""What every simulated VNA does behind its commands: sweep in time, average, add noise, go stale."""

from __future__ import annotations

import re
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from butlerlab.model.units import Complexes, Floats, from_polar
from butlerlab.sim.scpi import Handler, Refused, ScpiDevice, boolean, choice, numeric, unquote
from butlerlab.sim.world import World

NOISE_DBM_HZ = -135.0
_POINT_OVERHEAD_S = 0.025 / 201 - 1e-4  # 201 points at 10 kHz take 25 ms
_EXTENSION_S = 30e-12
_STIMULUS = {"start", "stop", "points", "bandwidth", "power", "type"}


class VnaMachine(ScpiDevice):
    """It starts as someone left it: calibrated, sweeping freely, with foreign traces and old errors."""

    latency_s = 0.001
    identity: str
    limits: Mapping[str, tuple[float, float]] = {
        "start": (1e7, 2e10),
        "stop": (1e7, 2e10),
        "points": (1, 100_001),
        "bandwidth": (1, 1e6),
        "power": (-60, 10),
        "averages": (1, 999),
    }
    top_model_hz = 0.0
    """The same commands drive a larger model, which is taken if the design needs it."""
    correction_drops_outside = True
    block_digits = 0
    big_endian = "NORM"

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self.ports: int = world.simulation.vna_ports
        start, stop = band_hz(world.design.frequency)
        if self.top_model_hz >= stop > self.limits["stop"][1]:
            self.limits = dict(self.limits) | {
                key: (self.limits[key][0], self.top_model_hz) for key in ("start", "stop")
            }
        self.calibrated = {"start": start, "stop": stop, "points": 201, "bandwidth": 1e4, "type": "LIN"}
        self.values: dict[str, Any] = {
            **self.calibrated,
            "power": -5.0,
            "averaging": False,
            "averages": 1,
            "correction": world.simulation.calibration != "off",
            "output": True,
            "format": "ASC",
            "order": "NORM",
            "continuous": True,
            "extension": False,
            "fixture": False,
            "impedance": 50.0,
        }
        # Powers that someone has set apart from the channel's own.
        self.port_powers: dict[int, float] = {}
        self.channel_powers: dict[int, float] = {}
        self.segment_powers: list[float] = []
        self.traces = {"Left over": (1, 1)}
        self.selected = "Left over"
        self._rng = np.random.default_rng([world.simulation.seed, 3])
        self._data: dict[tuple[int, int], Complexes] = {}
        self._averaged = 0
        self._running: tuple[float, float, int] | None = None
        self.add({"*IDN?": lambda _: self.identity.format(ports=self.ports), "*OPC?": self.operation_complete})
        self.add({"*RST": self.preset, "SYSTem:PRESet": self.preset})

    # -- Building blocks for the dialects

    def setting(
        self, header: str, name: str, parse: Callable[[str], Any] = numeric, show: Callable[[Any], str] | None = None
    ) -> dict[str, Handler]:
        def default(value: Any) -> str:
            return (
                f"{value:+.11E}" if isinstance(value, float) else str(int(value) if isinstance(value, bool) else value)
            )

        return {
            header: lambda argument: self.change(name, parse(argument)),
            f"{header}?": lambda _: (show or default)(self.values[name]),
        }

    def option(self, header: str, name: str, initial: str, *others: str) -> dict[str, Handler]:
        self.values[name] = re.sub("[a-z]", "", initial)
        return self.setting(header, name, lambda argument: choice(argument, initial, *others))

    def standard_commands(self) -> dict[str, Handler]:
        return {
            **self.setting("SENSe#:FREQuency:STARt", "start"),
            **self.setting("SENSe#:FREQuency:STOP", "stop"),
            **self.setting("SENSe#:SWEep:POINts", "points"),
            **self.setting("SENSe#:BWIDth[:RESolution]", "bandwidth"),
            **self.setting("SENSe#:BANDwidth[:RESolution]", "bandwidth"),
            **self.setting("SOURce#:POWer", "power"),
            "SOURce#:POWer?": lambda _: self.power_of(self.suffixes[0], 1),
            **self.setting("SENSe#:AVERage[:STATe]", "averaging", boolean),
            **self.setting("SENSe#:AVERage:COUNt", "averages"),
            **self.setting("SENSe#:CORRection[:STATe]", "correction", boolean),
            **self.setting("OUTPut[:STATe]", "output", boolean),
            **self.option("SENSe#:SWEep:TYPE", "type", "LINear", "LOGarithmic", "SEGMent", "CW"),
            **self.option("FORMat:BORDer", "order", "NORMal", "SWAPped"),
            "SENSe#:SWEep:TIME?": lambda _: f"{self.pass_s():+.11E}",
            "SENSe#:AVERage:CLEar": lambda _: self.clear_average(),
            "SYSTem:ERRor[:NEXT]?": self.next_error,
        }

    def width_setting(self) -> dict[str, Handler]:
        def width(argument: str) -> str:
            form = choice(argument, "ASCii,0", "ASCii", "REAL,64", "REAL,32", "REAL")
            return "ASC" if form.startswith("ASC") else "64" if form == "REAL,64" else "32"

        return self.setting("FORMat[:DATA]", "format", width, lambda own: "ASC,0" if own == "ASC" else f"REAL,{own}")

    def power_of(self, channel: int, port: int) -> str:
        return f"{self.channel_powers.get(channel, self.port_powers.get(port, self.values['power'])):+.11E}"

    def corrects(self, term: tuple[int, int]) -> bool:
        return bool(self.values["correction"] and (self.world.simulation.calibration != "one-port" or term == (1, 1)))

    def term(self, argument: str) -> tuple[int, int]:
        match = re.fullmatch(r"S(\d)(\d)", unquote(argument).upper())
        if not match or not all(1 <= int(port) <= self.ports for port in match.groups()):
            raise Refused(-224, "Illegal parameter value")
        return int(match[1]), int(match[2])

    def trace(self, name: str) -> tuple[int, int]:
        if name not in self.traces:
            raise Refused(103, "CALC measurement selection set to none")
        return self.traces[name]

    def define(self, name: str, term: tuple[int, int]) -> None:
        self.catch_up()
        if name in self.traces:
            raise Refused(-114, "Trace name already exists")
        self.traces[name] = term

    def select(self, name: str) -> None:
        self.trace(name)
        self.selected = name

    def delete(self, name: str) -> None:
        self.trace(name)
        del self.traces[name]

    def encode(self, values: Floats) -> bytes:
        if self.values["format"] == "ASC":
            return ",".join(f"{value:+.11E}" for value in values.tolist()).encode()
        order = ">" if self.values["order"] == self.big_endian else "<"
        return self.block(values.astype(order + ("f8" if self.values["format"] == "64" else "f4")).tobytes())

    def block(self, data: bytes) -> bytes:
        length = str(len(data)).zfill(self.block_digits)
        return f"#{len(length)}{length}".encode() + data

    def complex_reply(self, term: tuple[int, int]) -> bytes:
        return self.encode(np.ascontiguousarray(self.read(term)).view(np.float64))

    # -- Behaviour

    def change(self, name: str, value: Any) -> None:
        self.catch_up()
        if name in self.limits:
            value = min(max(value, self.limits[name][0]), self.limits[name][1])  # silently, as instruments do
            value = round(value) if name in ("points", "averages") else float(value)
        if name == "bandwidth":
            value = float(min(b for n in range(8) for m in (1, 2, 3, 5, 7) if (b := m * 10**n) >= value))
        if name in _STIMULUS and value != self.values[name]:
            self._data, self._running, self._averaged = {}, None, 0
        self.values[name] = value
        if name == "start":
            self.values["stop"] = max(self.values["stop"], value)
        elif name == "stop":
            self.values["start"] = min(self.values["start"], value)
        if name in _STIMULUS and self.correction_drops_outside and self.outside_calibration():
            self.values["correction"] = False

    def preset(self, _: str) -> None:
        self.values.update(correction=False, power=float(self.limits["power"][1]))
        self.traces, self.selected, self._data = {"CH1_S11_1": (1, 1)}, "CH1_S11_1", {}

    def outside_calibration(self) -> bool:
        now, then = self.values, self.calibrated
        return bool(now["start"] < then["start"] or now["stop"] > then["stop"] or now["type"] != then["type"])

    def as_calibrated(self, *names: str) -> bool:
        return all(self.values[name] == self.calibrated[name] for name in names or ("start", "stop", "points"))

    def axis(self) -> Floats:
        spacing = np.geomspace if self.values["type"] == "LOG" else np.linspace
        return np.asarray(spacing(self.values["start"], self.values["stop"], self.values["points"]))

    def pass_s(self) -> float:
        return float(
            self.values["points"] * (1 / self.values["bandwidth"] + _POINT_OVERHEAD_S) / self.world.clock.scale
        )

    def _driven(self) -> list[int]:
        ports = {driven for _, driven in self.traces.values()}
        if self.world.simulation.calibration == "full":
            ports |= {port for term in self.traces.values() for port in term}
        return sorted(ports) or [1]

    def clear_average(self) -> None:
        self.catch_up()
        self._averaged = 0

    def trigger(self, sweeps: int = 1) -> None:
        self.catch_up()
        self.world.table.watch()
        now = self.world.clock.now()
        self._running = now, now + sweeps * len(self._driven()) * self.pass_s(), sweeps

    def abort(self) -> None:
        self.catch_up()
        self._running = None

    def sweeping(self) -> bool:
        self.catch_up()
        return self._running is not None

    def operation_complete(self, _: str) -> str:
        if self._running:
            start, end, sweeps = self._running
            if self.world.clock.instant:
                self._running = start, min(end, self.world.clock.now()), sweeps
            while (left := self._running[1] - self.world.clock.now()) > 0:
                time.sleep(left)
        return "+1"

    def catch_up(self) -> None:
        """Take in a sweep that has ended. Until then the traces hold the sweep before it."""
        if self._running and self.world.clock.now() >= self._running[1]:
            (start, end, sweeps), self._running = self._running, None
            for index in range(sweeps):
                self._acquire(start + (end - start) * index / sweeps, (end - start) / sweeps)

    def free_running(self) -> bool:
        return bool(self.values["continuous"])

    def read(self, term: tuple[int, int]) -> Complexes:
        self.catch_up()
        if self.free_running():
            self._acquire(self.world.clock.now() - self.pass_s(), self.pass_s())
        return self._data.get(term, np.zeros(self.values["points"], dtype=complex))

    def _acquire(self, start_s: float, duration_s: float) -> None:
        frequency_hz, driven = self.axis(), self._driven()
        self._averaged = min(self._averaged + 1, self.values["averages"] if self.values["averaging"] else 1)
        sigma = 10 ** ((NOISE_DBM_HZ - self.values["power"]) / 20) * np.sqrt(self.values["bandwidth"] / 2)
        for index, port in enumerate(driven):
            terms = sorted({term for term in self.traces.values() if term[1] == port})
            progress = (index + (np.arange(len(frequency_hz)) + 0.5) / len(frequency_hz)) / len(driven)
            times_s = start_s + duration_s * progress
            corrected = {term: self.corrects(term) and not self.outside_calibration() for term in terms}
            shown = {
                is_corrected: self.world.measure(frequency_hz, times_s, self.ports, is_corrected)
                for is_corrected in {*corrected.values()} or {False}
            }
            for term, is_corrected in corrected.items():
                trace = shown[is_corrected][:, term[0] - 1, port - 1] * self.values["output"]
                if self.values["extension"] or self.values["fixture"]:
                    trace = trace * from_polar(0, 360 * frequency_hz * _EXTENSION_S * term.count(1))
                if not is_corrected and self.world.simulation.realism == "ideal":  # it has no raw terms but this
                    trace = trace * from_polar(-2 + 0.5 * np.sin(frequency_hz / 3e7), -360 * frequency_hz * 7e-9)
                # A receiver never reads exactly zero, so a trace keeps a trace of noise even with noise off.
                noise = self._rng.standard_normal(2 * len(trace)).view(complex)
                trace = trace + noise * (sigma if self.world.simulation.noise else 1e-14)
                self._data[term] = self.average(self._data.get(term, trace), trace, self._averaged)

    def average(self, old: Complexes, new: Complexes, count: int) -> Complexes:
        return np.asarray(old + (new - old) / count)


def band_hz(centre_hz: float) -> tuple[float, float]:
    """The band over which a simulated VNA is calibrated."""
    return (5e9, 6e9) if 5e9 < centre_hz < 6e9 else (float(round(0.9 * centre_hz)), float(round(1.1 * centre_hz)))
