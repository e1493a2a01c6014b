"""The Diamond Engineering D6050, with the azimuth on its Y axis."""

from __future__ import annotations

import re

from butlerlab.sim.server import Device
from butlerlab.sim.turntable.mechanism import top_rates
from butlerlab.sim.world import World

_STEPS_PER_DEG = 800


class D6050(Device):
    message_pattern = re.compile(rb"[^\r]*\r")
    baud = 57600
    one_client = True

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self._table = world.table
        self._speed = 3000
        self._running = False

    def inject(self, fault: str) -> None:
        if fault != "reset":
            super().inject(fault)
        self._table.restart()

    def handle(self, message: bytes) -> bytes:
        match = re.fullmatch(
            r"Y0(|m|\*|N-0cz00|(?P<kind>[ABEHS]|RYY|RN)(?P<value>[-+]?\d+))", message.decode("latin-1").strip()
        )
        if not match:
            return b""
        if not match[1]:
            self._table.poll()
        ended = self._running and not self._table.moving
        self._running &= not ended
        count = round(self._table.counter_deg * _STEPS_PER_DEG)
        reply = ">"
        if not match[1]:
            reply = "b" if self._running else "L" if self._table.tripped else "f" if ended else ">"
        elif match[1] == "m":
            reply = f">{count}"
        elif match[1] == "*":
            self._table.brake()
        elif match["kind"] == "A":
            self._table.set_counter(int(match["value"]) / _STEPS_PER_DEG)
            self._table.tripped = False
        elif match["kind"] == "E":
            self._speed = int(match["value"])
        elif match["kind"] in ("RYY", "RN"):
            target_deg = (count + int(match["value"])) / _STEPS_PER_DEG
            self._table.move(target_deg, self._speed / _STEPS_PER_DEG, top_rates(self.world.clock)[1])
            self._running, reply = True, "b"
        unasked = "y0f\r" if ended and match[1] == "m" else ""
        return f"{unasked}y0{reply}\r".encode()
