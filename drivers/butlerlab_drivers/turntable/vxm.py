"""Velmex VXM. It never homes, which would wind the cables, and never sets the motor type."""

from __future__ import annotations

import contextlib
import re

from butlerlab_drivers.errors import LinkError, PositionLost
from butlerlab_drivers.interfaces import Link, TableInfo, TableStatus
from butlerlab_drivers.replies import garbled

_MAX_STEPS_S = 6000
_STEPS_S2_PER_UNIT = 4000


class Vxm:
    baud = 9600
    terminator = b"\r"

    def __init__(self, link: Link, *, steps_per_deg: float, motor: int = 1, acceleration: int = 2) -> None:
        if motor not in (1, 2) or not steps_per_deg > 0 or acceleration not in range(1, 128):
            raise ValueError("motor must be 1 or 2, steps_per_deg above 0, and acceleration from 1 to 127")
        self._link, self._scale, self._motor, self._acceleration = link, steps_per_deg, motor, acceleration
        self._online = self._lost = self._is_cut = False
        self._zero_steps = 0

    def connect(self) -> TableInfo:
        self._link.reopen()
        if self._mode() == b"J":
            self._lost = self._online
        self._write(b"F")  # online, without echo
        self._online = True
        if self._mode() == b"B":
            self.stop()
            for _ in range(5000):
                if self._mode() != b"B":
                    break
        return TableInfo(
            "Velmex VXM " + self._ask("getD0\r", r"\d+\.\d+"),
            1 / self._scale,
            True,
            _MAX_STEPS_S / self._scale,
            self._acceleration * _STEPS_S2_PER_UNIT / self._scale,
        )

    def status(self) -> TableStatus:
        mode = self._mode()
        self._lost |= mode in (b"J", b"b")
        if self._lost:
            raise PositionLost("the VXM fell back to local mode, so it has restarted or was jogged")
        return TableStatus((self._count() - self._zero_steps) / self._scale, mode == b"B")

    def start_move(self, angle_deg: float, speed_deg_s: float) -> None:
        # Absolute and an integer: I1M0 would seek the limit, and a formatted -0 would redefine zero.
        steps = round(angle_deg * self._scale) + self._zero_steps
        speed = min(max(round(speed_deg_s * self._scale), 1), _MAX_STEPS_S)
        m = self._motor
        self._write(f"C,A{m}M{self._acceleration},S{m}M{speed},IA{m}M{steps},R".encode())

    def stop(self) -> None:
        self._write(b"D")

    def set_angle(self, angle_deg: float) -> None:
        """The VXM can only zero its counter, so any other angle is kept here until the table is next at zero."""
        self._write(f"FC,IA{self._motor}M-0,R".encode())
        self._zero_steps, self._lost = -round(angle_deg * self._scale), False
        self._online = True

    def close(self) -> None:
        with contextlib.suppress(LinkError):
            if self._zero_steps and self._count() == self._zero_steps:
                self.set_angle(0.0)
            self.release()
        self._link.close()

    def release(self) -> None:
        """Online, its jog keys are dead."""
        if self._online:
            self._online = False
            self._write(b"Q")

    def _write(self, data: bytes) -> None:
        """A program that was cut short has no R, and never runs. A comma ends its last number."""
        data, self._is_cut = (b"," + data if self._is_cut else data), True
        self._link.write(data)
        self._is_cut = False

    def _count(self) -> int:
        return int(self._ask("XY"[self._motor - 1], r"[-+ ]?\d{7}"))

    def _mode(self) -> bytes:
        self._link.read_waiting()
        self._write(b"V")
        reply = self._link.read_until(b"BRJb")
        if reply[:-1].strip(b"^\r\nV"):
            raise garbled(reply, "B, R or J")
        return reply[-1:]

    def _ask(self, command: str, pattern: str) -> str:
        self._link.read_waiting()
        self._write(command.encode())
        reply = self._link.read_until(b"\r").replace(b"^", b"").decode("latin-1").strip()
        if not re.fullmatch(pattern, reply):
            raise garbled(reply, f"the answer to {command.strip()}")
        return reply
