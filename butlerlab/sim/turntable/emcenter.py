"""The ETS-Lindgren EMCenter, with its positioner card in slot 1."""

from __future__ import annotations

import re
from collections.abc import Sequence

from butlerlab.sim.turntable.controller import Controller
from butlerlab.sim.turntable.mechanism import Mechanism, top_rates
from butlerlab.sim.world import World


class EmCenter(Controller):
    """A table with end stops, whose controller acknowledges each command."""

    message_pattern = re.compile(rb"[^\r\n]*[\r\n]")
    baud = 115200
    one_client = True
    endless = False
    acknowledgement = "OK"
    limits_deg = (-180.0, 450.0)

    def __init__(self, world: World, axes: Sequence[Mechanism] = ()) -> None:
        super().__init__(world, axes)
        self._percent = 50.0
        self._errors_of = dict.fromkeys(self._axes, 0)
        self._just_sought = False

    def _after_restart(self) -> None:
        for axis in self._axes:
            self._errors_of[axis] |= 1 << 1

    def handle(self, message: bytes) -> bytes:
        # Like C's strtod, it reads a number as far as it is one.
        line = message.decode("latin-1").strip()
        match = re.fullmatch(rf"1[{'AB'[: len(self._axes)]}]:?(\S+)(?: (-?\d+\.?\d*).*)?", line)
        if match:
            self._table = self._axes["AB".index(line[1])]
        if self._table.tripped and not self._table.moving:
            self._table.tripped = False
            self._errors_of[self._table] |= 1 << 5
        reply = "" if not match else self._answer(match[1]) if match[1].endswith("?") else self._obey(*match.groups())
        return f"{reply}\r".encode() if reply else b""

    def _answer(self, query: str) -> str:
        if query == "*OPC?":
            self._table.poll()
            return "0" if self._table.moving else "1"
        if query == "DIR?":
            early, self._just_sought = self._just_sought, False
            return "1" if self._table.moving and not early else "0"
        if query == "ERR?":
            errors, self._errors_of[self._table] = self._errors_of[self._table], 0
            return str(errors)
        angle_deg = round(self._table.counter_deg, 1)
        return {
            "*IDN?": "ETS-Lindgren, EMControl 7006-001, SIMULATED",
            "TYP?": "TT NRM CONT" if self.endless else "TT NRM NONCONT",
            "CL?": f"{self.limits_deg[0]:.0f}",
            "WL?": f"{self.limits_deg[1]:.0f}",
            "CP?": f"{angle_deg % 360 if self.endless else angle_deg:.1f} DEGREES",
        }.get(query, "")

    def _obey(self, command: str, value: str | None) -> str:
        if command == "ST":
            self._table.brake()
        elif value is None or command not in ("SPEED", "CP", "SK"):
            return ""
        elif command == "SPEED":
            self._percent = float(value)
        elif command == "CP":
            self._table.set_counter(float(value))
        elif not self.endless and not self.limits_deg[0] <= float(value) <= self.limits_deg[1]:
            return "ERROR 4"
        elif not self._errors_of[self._table]:
            here, target = self._table.counter_deg, round(float(value), 1)
            speed, acceleration = top_rates(self.world.clock)
            self._just_sought = True
            shortest = here + (target - here + 180) % 360 - 180
            self._table.move(shortest if self.endless else target, speed * self._percent / 100, acceleration)
        return self.acknowledgement


class EndlessEmCenter(EmCenter):
    """A table that turns without end and takes the shortest way, on a controller that acknowledges nothing."""

    endless = True
    acknowledgement = ""
