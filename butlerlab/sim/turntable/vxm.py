"""The Velmex VXM, with a B5990 table on each motor. One moves at a time."""

from __future__ import annotations

import re
from collections.abc import Sequence

from butlerlab.sim.turntable.controller import Controller
from butlerlab.sim.turntable.mechanism import Mechanism
from butlerlab.sim.world import World

STEPS_PER_DEG = 100


class Vxm(Controller):
    message_pattern = re.compile(rb"[\r, ]|[CDEFKNQRVXY]|[^\r,]+[\r,]")
    baud = 9600
    one_client = True

    def __init__(self, world: World, axes: Sequence[Mechanism] = ()) -> None:
        super().__init__(world, axes)
        self.online = self._echo = self._running = False
        self._program: list[str] = []
        self._speed, self._acceleration = 2000, 2

    def _after_restart(self) -> None:
        self.online = self._running = False
        self._program.clear()

    def handle(self, message: bytes) -> bytes:
        command = message.decode("latin-1").strip("\r, ")
        if command == "V":
            self._table.poll()
        ended = self._running and not self._table.moving  # a limit switch ends a move just as silently
        self._running &= not ended
        caret, echo = b"^" if ended else b"", message if self._echo else b""
        return caret + echo + self._obey(command).encode("latin-1")

    def _steps(self) -> int:
        return round(self._table.counter_deg * STEPS_PER_DEG)

    def _obey(self, command: str) -> str:
        if command == "V":
            return "J" if not self.online else "B" if self._running else "R"
        if command in ("E", "F", "Q"):
            self.online, self._echo = command != "Q", command == "E"
        elif not self.online:
            return ""
        elif command in ("X", "Y")[: len(self._axes)]:
            return f"{round(self._axes['XY'.index(command)].counter_deg * STEPS_PER_DEG):+08d}\r"
        elif command == "getD0":
            return "1.34\r"
        elif command == "D":
            self._table.brake()
        elif command == "K":
            self._table.halt()
        elif self._running:
            return ""
        elif command == "C":
            self._program.clear()
        elif command == "N":
            self._table.set_counter(0.0)
        elif command == "R":
            self._run()
        elif match := re.fullmatch(rf"(S|A|I|IA)([1-{len(self._axes)}])M-?\d+", command):
            self._table = self._axes[int(match[2]) - 1]
            self._program.append(command)
            return "\xcbM" if len(self._program) > 64 else ""
        return ""

    def _run(self) -> None:
        """Everything stored since the last C runs, as one move to where it would end."""
        target = self._steps()
        for stored in self._program:
            kind, value = re.split(r"\dM", stored)
            if kind == "S":
                self._speed = min(max(int(value), 1), 6000)
            elif kind == "A":
                self._acceleration = min(max(int(value), 1), 127)
            elif kind == "IA" and value == "-0":
                self._table.set_counter(0.0)
                target = 0
            elif kind == "I":
                target += int(value) or (-16_000_000 if value == "-0" else 16_000_000)
            else:
                target = int(value)
        self._running = True
        self._table.move(target / STEPS_PER_DEG, self._speed / STEPS_PER_DEG, 4000 * self._acceleration / STEPS_PER_DEG)
