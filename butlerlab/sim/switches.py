"""Simulated switch units. The first switch of each is on VNA port 1, the second on port 2."""

from __future__ import annotations

import re

from butlerlab.sim.scpi import Refused, ScpiDevice
from butlerlab.sim.server import Device
from butlerlab.sim.world import World


class _Contacts:
    def __init__(self, world: World) -> None:
        self._world = world
        self.count = max(4, len(world.design.ports), len(world.design.antennas))
        self.ways = [0, 0]
        self.stuck = False
        """The switch does not move, and says so when it is read back."""

    def set(self, index: int, way: int) -> None:
        if not self.stuck:
            self.ways[index] = way
            self._world.switch(("in", "out")[index], way)


class MiniCircuits(Device):
    """A mechanical RC-2SP4T, or a modular ZTM frame where the design needs more than four ways."""

    firmware = "E9"

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self.contacts = _Contacts(world)
        modular = self.contacts.count > 4
        self.module = f"SP{self.contacts.count}T"
        self.names = ("1", "2") if modular else ("A", "B")
        self._model = "ZTM-999" if modular else "RC-2SP4T-A18"
        self._header = f":{self.module}:([12]):STATE" if modular else "SP4T([AB]):STATE"

    def greet(self) -> bytes:
        return b"\n"

    def handle(self, message: bytes) -> bytes:
        command = message.decode("latin-1").strip().upper()
        identity = {"MN?": f"MN={self._model}", "SN?": "SN=SIMULATED", "FIRMWARE?": self.firmware}
        reply = identity.get(command) or self._obey(command)
        return f"{reply or f'-99 Unrecognized Command. Model={self._model} SN=SIMULATED'}\n\r".encode()

    def _obey(self, command: str) -> str | None:
        match = re.fullmatch(self._header + r"(?::(\d+)|\?)", command)
        if not match:
            return None
        index = self.names.index(match[1])
        if match[2] is None:
            return str(self.contacts.ways[index])
        if int(match[2]) > self.contacts.count:
            return "0"
        self.contacts.set(index, int(match[2]))
        return "2" if match[2] == "2" else "1"


class OldMiniCircuits(MiniCircuits):
    """Firmware before C8, which has one bit for each way."""

    firmware = "B3"

    def _obey(self, command: str) -> str | None:
        if command == "SWPORT?":
            return str(sum(1 << (way - 1 + 4 * index) for index, way in enumerate(self.contacts.ways) if way))
        if not (match := re.fullmatch(r"SETP=(\d+)", command)):
            return None
        nibbles = int(match[1]) & 15, int(match[1]) >> 4
        if any(nibble.bit_count() > 1 for nibble in nibbles):
            return "4"
        for index, nibble in enumerate(nibbles):
            self.contacts.set(index, nibble.bit_length())
        return "1"


class RelayFrame(ScpiDevice):
    """Channels 101... and 201..., which do not open each other, and an *OPC? that answers 0 while busy."""

    names = ("A", "B")

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self.contacts = _Contacts(world)
        self._closed = {101, 201}
        self._busy = False
        for index in (0, 1):
            self.contacts.set(index, 1)
        self.add(
            {
                "*IDN?": lambda _: "butlerlab,Relay frame,SIMULATED,1.0",
                "*OPC?": lambda _: self._complete(),
                "SYSTem:ERRor?": self.next_error,
                "ROUTe:CLOSe": lambda channels: self._set(self._closed | set(self._channels(channels))),
                "ROUTe:OPEN": lambda channels: self._set(self._closed - set(self._channels(channels))),
                "ROUTe:CLOSe?": lambda channels: ",".join(
                    str(int(c in self._closed)) for c in self._channels(channels)
                ),
            }
        )

    def _complete(self) -> str:
        busy, self._busy = self._busy, False
        return "0" if busy else "1"

    def _channels(self, argument: str) -> list[int]:
        if not re.fullmatch(r"\(@[12]\d\d(,[12]\d\d)*\)", argument):
            raise Refused(-224, "Illegal parameter value")
        return [int(channel) for channel in argument[2:-1].split(",")]

    def _set(self, closed: set[int]) -> None:
        if not self.contacts.stuck:
            self._closed, self._busy = closed, not self.world.clock.instant
        for index in (0, 1):
            ways = [channel % 100 for channel in self._closed if channel // 100 == index + 1]
            self.contacts.set(index, ways[0] if len(ways) == 1 else 0)
