"""The Diamond Engineering D6050, with the azimuth on its Y axis and the elevation on X."""

from __future__ import annotations

import re
from collections.abc import Sequence

from butlerlab.sim.turntable.controller import Controller
from butlerlab.sim.turntable.mechanism import Mechanism, top_rates
from butlerlab.sim.world import World

_STEPS_PER_DEG = 800


class D6050(Controller):
    message_pattern = re.compile(rb"[^\r]*\r")
    baud = 57600
    one_client = True

    def __init__(self, world: World, axes: Sequence[Mechanism] = ()) -> None:
        super().__init__(world, axes)
        self._speed = 3000
        self._running: set[Mechanism] = set()

    def handle(self, message: bytes) -> bytes:
        line, letters = message.decode("latin-1").strip(), "YX"[: len(self._axes)]
        match = re.fullmatch(rf"[{letters}]0(|m|\*|N-0cz00|(?P<kind>[ABEHS]|RYY|RN)(?P<value>[-+]?\d+))", line)
        if not match:
            return b""
        self._table, prefix = self._axes[letters.index(line[0])], line[:2].lower()
        if not match[1]:
            self._table.poll()
        ended = self._table in self._running and not self._table.moving
        if ended:
            self._running.remove(self._table)
        count = round(self._table.counter_deg * _STEPS_PER_DEG)
        reply = ">"
        if not match[1]:
            reply = "b" if self._table in self._running else "L" if self._table.tripped else "f" if ended else ">"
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
            self._running, reply = self._running | {self._table}, "b"
        unasked = f"{prefix}f\r" if ended and match[1] == "m" else ""
        return f"{unasked}{prefix}{reply}\r".encode()
