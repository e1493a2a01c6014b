"""The VNAs on a serial port: the LiteVNA with its binary protocol, and a NanoVNA with a text shell."""

from __future__ import annotations

import re
import struct
from collections import deque
from typing import ClassVar

import numpy as np

from butlerlab.model.units import Complexes, Floats
from butlerlab.sim.server import Device
from butlerlab.sim.world import World

_NOISE = 10 ** (-85 / 20)
_QUEUE_SLOTS = 128


class Pocket(Device):
    """It measures S11 and S21."""

    one_client = True
    point_s: ClassVar[float]

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self._rng = np.random.default_rng([world.simulation.seed, 3])

    def measure(self, frequency_hz: Floats, *, is_corrected: bool = False) -> Complexes:
        """Shaped (frequency, 2)."""
        now = np.full(len(frequency_hz), self.world.clock.now())
        s = self.world.measure(frequency_hz, now, 2, is_corrected)[:, :, 0]
        noise = self._rng.standard_normal((len(s), 4)).view(complex)
        return np.asarray(s + noise * _NOISE * self.world.simulation.noise)


class LiteVna(Pocket):
    """It sweeps all the time, so its queue is full of old points, and a sweep's first point may be any."""

    message_pattern = re.compile(
        rb"[\x10-\x12].|[\x18\x20]..|\x21...|\x22.{5}|\x23.{9}|[^\x10-\x12\x18\x20-\x23]", re.DOTALL
    )
    point_s = 0.004

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self.registers = bytearray(256)
        self.registers[0xF0:0xF5] = [2, 1, 2, 2, 2]
        self.is_remote = self._forgets = False
        self._queue: deque[bytes] = deque()
        self._next = 0

    def inject(self, fault: str) -> None:
        if fault != "error":
            super().inject(fault)
        self._forgets = True

    def handle(self, message: bytes) -> bytes:
        opcode = message[0]
        if opcode == 0x0D:
            return b"2"
        if opcode in (0x10, 0x11, 0x12):
            return bytes(self.registers[message[1] : message[1] + (1 << opcode - 0x10)])
        if opcode == 0x18:
            return self._take(message[2] or self._points())
        if 0x20 <= opcode <= 0x23:
            self.write(message[1], message[2:])
        return b""

    def write(self, address: int, value: bytes) -> None:
        self.is_remote = (address, value) != (0x26, b"\x02")
        if address == 0x30:
            self._queue.clear()
        elif not self.is_remote:
            self.registers[:0x30] = bytes(0x30)
        elif address < 0x50:
            self.registers[address : address + len(value)] = value

    def _points(self) -> int:
        return int.from_bytes(self.registers[0x20:0x22], "little") or 1

    def _take(self, count: int) -> bytes:
        self.world.clock.spend(max(count - len(self._queue), 0) * self.point_s)
        self._sweep_on(count + _QUEUE_SLOTS - len(self._queue))
        self._next += 7  # the points that a full queue drops
        if self._forgets:  # as when it drops out of USB mode
            self.registers[:0x30], self._forgets = bytes(0x30), False
        return b"".join(self._queue.popleft() for _ in range(count))

    def _sweep_on(self, count: int) -> None:
        start_hz, step_hz = (int.from_bytes(self.registers[at : at + 8], "little") for at in (0x00, 0x10))
        points = self._points()
        s = self.measure((start_hz or 5e9) + step_hz * np.arange(points, dtype=float))
        indices = (self._next + np.arange(count)) % points
        self._next = int(indices[-1]) + 1
        reference = 5e8 * np.exp(2j * np.pi * self._rng.random(count))
        waves = np.column_stack([reference, s[indices] * reference[:, None]]).view(float).round().astype(int)
        for index, own in zip(indices.tolist(), waves.tolist(), strict=True):
            record, checksum = struct.pack("<6iH5x", *own, index), 0b01000110
            for byte in record:
                checksum = (checksum ^ (checksum * 2 + 1) ^ byte) % 256
            self._queue.append(record + bytes([checksum]))


class NanoVna(Pocket):
    """A NanoVNA-F V3. `data` gives whatever the buffer holds, with the user's calibration and delay in it."""

    message_pattern = re.compile(rb"[^\r]*\r")
    point_s = 0.005

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self.values = {"start": 5_100_000_000, "stop": 5_900_000_000, "points": 101, "cal": 1, "paused": 0, "edelay": 0}
        self._axis = np.linspace(self.values["start"], self.values["stop"], self.values["points"])
        self._buffer = np.zeros((len(self._axis), 2), dtype=complex)
        self._fails = False

    def inject(self, fault: str) -> None:
        if fault != "error":
            super().inject(fault)
        self._fails = True

    def handle(self, message: bytes) -> bytes:
        line = message.decode("latin-1").strip()
        command, *arguments = line.split() or [""]
        lines = [f"{command}?"] if self._fails else self._obey(command, arguments)
        self._fails = False
        return "".join(f"{own}\r\n" for own in [line, *lines]).encode("latin-1") + b"ch> "

    def _obey(self, command: str, arguments: list[str]) -> list[str]:
        values = self.values
        if command in ("scan", "sweep") and arguments:
            return self._set_sweep(command, arguments)
        if command == "cal" and arguments in (["on"], ["off"]):
            values["cal"] = int(arguments == ["on"])
            return []
        if command in ("pause", "resume"):
            values["paused"] = int(command == "pause")
            return []
        if command == "data" and arguments in (["0"], ["1"]):
            return [f"{value.real:.9f} {value.imag:.9f}" for value in self._buffer[:, int(arguments[0])]]
        if command == "frequencies":
            return [f"{frequency_hz:.0f}" for frequency_hz in self._axis]
        return {
            "": [],
            "info": ["Model:        NanoVNA-F_V3", "Frequency:    1M ~ 6GHz"],
            "version": ["0.5.0 SIMULATED"],
            "sweep": [f"{values['start']} {values['stop']} {values['points']}"],
            "cal": ["Es Er Et cal'ed" if values["cal"] else "Es Er Et"],
            "edelay": [f"{values['edelay']:f}"],
        }.get(command, [f"{command}?"])

    def _set_sweep(self, command: str, arguments: list[str]) -> list[str]:
        if len(arguments) != 3 or not all(argument.isdigit() for argument in arguments):
            return [f"usage: {command} {{start(Hz)}} {{stop(Hz)}} [points]"]
        start_hz, stop_hz, points = map(int, arguments)
        if not 11 <= points <= 801:
            return ["sweep points exceeds range 11 - 801"]
        if not 0 < start_hz <= stop_hz <= 6.3e9:
            return ["frequency range is invalid"]
        self.values["points"] = points
        if command == "sweep":
            self.values.update(start=start_hz, stop=stop_hz)
        else:
            self.scan(np.linspace(start_hz, stop_hz, points).round())
        return []

    def scan(self, frequency_hz: Floats) -> None:
        self._axis, self.values["paused"] = frequency_hz, 1
        self.world.clock.spend(len(frequency_hz) * self.point_s)
        delayed = np.exp(2j * np.pi * frequency_hz * self.values["edelay"] * 1e-12)
        self._buffer = self.measure(frequency_hz, is_corrected=bool(self.values["cal"])) * delayed[:, None]
