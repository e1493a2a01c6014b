"""Diamond Engineering D6050. Experimental: no manual was found, only other people's drivers.

The counter is preset to a large number, so a board that has restarted is known by its small count.
Motor currents are never sent, because those of a newer table can burn an older motor.
"""

from __future__ import annotations

import re

from butlerlab_drivers.errors import PositionLost
from butlerlab_drivers.interfaces import Link, TableInfo, TableStatus
from butlerlab_drivers.replies import garbled, read_line

_ZERO_COUNT = 2_000_000_000


class D6050:
    baud = 57600
    terminator = b"\r"

    def __init__(self, link: Link, *, axis: str = "Y", steps_per_deg: float = 800.0) -> None:
        if axis not in ("X", "Y", "Z") or not steps_per_deg > 0:
            raise ValueError("axis must be X, Y or Z, and steps_per_deg above 0")
        self._link, self._prefix, self._scale = link, f"{axis}0", steps_per_deg

    def connect(self) -> TableInfo:
        self._link.reopen()
        self._ask("")
        return TableInfo(f"Diamond D6050 axis {self._prefix[0]} (experimental driver)", 1 / self._scale, True)

    def status(self) -> TableStatus:
        state = self._ask("")[0]
        if state == "L":
            raise PositionLost("the D6050 ran into its far limit switch")
        return TableStatus(self._steps() / self._scale, state not in ">fH")

    def start_move(self, angle_deg: float, speed_deg_s: float) -> None:
        speed = max(round(speed_deg_s * self._scale), 1)
        self._ask(f"B{min(speed, 500)}")
        self._ask(f"E{speed}")
        if steps := round(angle_deg * self._scale) - self._steps():
            self._ask(f"RYY{steps:+d}")  # obeys the limit switches

    def stop(self) -> None:
        self._ask("*")

    def set_angle(self, angle_deg: float) -> None:
        for command in ("N-0cz00", "H4", "S8", f"A{_ZERO_COUNT + round(angle_deg * self._scale)}"):
            self._ask(command)

    def close(self) -> None:
        self._link.close()

    def _steps(self) -> int:
        count = int(self._ask("m", r" *-?\d+")[1:])
        if count < _ZERO_COUNT // 2:
            raise PositionLost("the D6050 has not been zeroed since it was switched on")
        return count - _ZERO_COUNT

    def _ask(self, command: str, data: str = "") -> str:
        """The status letter and the data. The end of a move may be announced unasked, just ahead of the answer."""
        self._link.read_waiting()
        self._link.write(f"{self._prefix}{command}\r".encode())
        for _ in range(3):
            reply = read_line(self._link)
            if re.fullmatch(f"{self._prefix.lower()}[>a-zA-Z]{data}", reply):
                return reply[2:]
        raise garbled(reply, f"the answer to {self._prefix}{command}")
