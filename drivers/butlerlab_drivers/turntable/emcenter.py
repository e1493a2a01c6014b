"""ETS-Lindgren EMCenter with an EMControl 7006-001 card."""

from __future__ import annotations

import contextlib
import re

from butlerlab_drivers.errors import InstrumentError, LinkError, PositionLost
from butlerlab_drivers.interfaces import Link, TableInfo, TableStatus
from butlerlab_drivers.replies import garbled, read_line

_ERROR_BITS = {
    1: "settings lost",
    2: "motor not moving",
    3: "motor not stopping",
    4: "wrong direction",
    5: "hard limit",
    7: "link lost",
    9: "encoder failure",
}
_LONGEST_LEG_DEG = 120.0
_ANGLE = r"[-+]?\d+(\.\d+)?( DEGREES)?"


class EmCenter:
    """`full_speed_deg_s` is the table's speed at 100 %, which the controller cannot tell."""

    baud = 115200
    terminator = b"\r"

    def __init__(self, link: Link, *, slot: int = 1, device: str = "A", full_speed_deg_s: float = 12.0) -> None:
        if slot not in range(1, 9) or device not in ("A", "B") or not full_speed_deg_s > 0:
            raise ValueError("slot must be 1 to 8, device A or B, and full_speed_deg_s above 0")
        self._link, self._prefix, self._full_speed = link, f"{slot}{device}", full_speed_deg_s
        self._endless = self._is_cut = False
        self._lost = self._told = ""
        self._angle_deg = self._leg_deg = self._target_deg = 0.0

    def connect(self) -> TableInfo:
        self._link.reopen()
        identity = self._ask("*IDN?", r"ETS.*")
        self._endless = not self._ask("TYP?", r"TT .*").endswith("NONCONT")
        low, high = (None, None) if self._endless else (self._angle("CL?"), self._angle("WL?"))
        # No source says that the position can be asked in motion, so continuous scans are not offered.
        return TableInfo(identity, 0.1, False, self._full_speed, None, self._endless, min_deg=low, max_deg=high)

    def status(self) -> TableStatus:
        done = self._ask("*OPC?", r"[01]") == "1" and self._ask("DIR?", r"[-+]?[01]") == "0"
        angle_deg = self._angle("CP?")
        if errors := int(self._ask("ERR?", r"\d+")):
            causes = ", ".join(cause for bit, cause in _ERROR_BITS.items() if errors >> bit & 1)
            self._lost = f"the EMCenter reports error {errors} ({causes})"
        if self._lost:
            raise PositionLost(self._lost, moving=not done)
        if self._endless:
            angle_deg = self._angle_deg + (angle_deg - self._angle_deg + 180) % 360 - 180
        self._angle_deg = angle_deg
        if done and self._leg_deg != self._target_deg and abs(angle_deg - self._leg_deg) < 1:
            self._seek()
            done = False
        return TableStatus(angle_deg, not done)

    def start_move(self, angle_deg: float, speed_deg_s: float) -> None:
        self._tell(f"SPEED {min(max(100 * speed_deg_s / self._full_speed, 0.1), 100):.1f}")
        self._target_deg = angle_deg
        self._seek()

    def stop(self) -> None:
        self._target_deg, self._told = self._leg_deg, ""
        self._tell("ST")

    def set_angle(self, angle_deg: float) -> None:
        self._ask("ERR?", r"\d+")
        self._tell(f"CP {self._format(angle_deg)}")
        self._angle_deg = self._leg_deg = self._target_deg = angle_deg
        self._lost = ""

    def close(self) -> None:
        self._link.close()

    def _seek(self) -> None:
        """An endless table takes the shortest way, so a long move goes in legs that have only one."""
        self._leg_deg = self._target_deg
        if self._endless:
            low, high = self._angle_deg - _LONGEST_LEG_DEG, self._angle_deg + _LONGEST_LEG_DEG
            self._leg_deg = min(max(self._target_deg, low), high)
        self._tell(f"SK {self._format(self._leg_deg)}")

    def _format(self, angle_deg: float) -> str:
        rounded = round(angle_deg, 1) + 0.0
        return f"{rounded % 360 if self._endless else rounded:.1f}"

    def _angle(self, query: str) -> float:
        return float(self._ask(query, _ANGLE).split()[0])

    def _tell(self, command: str) -> None:
        """A line that was cut short is spoilt first. Else the slot number would become a digit of its angle."""
        spoil, self._is_cut = "#\r" if self._is_cut else "", True
        self._link.write(f"{spoil}{self._prefix}{command}\r".encode())
        self._is_cut = False
        if command.startswith("SK"):
            self._told = command

    def _answer(self) -> str:
        """The sources disagree on whether a command is acknowledged, so any OK before the answer is skipped."""
        for _ in range(8):
            if (reply := read_line(self._link)) != "OK":
                break
        return reply

    def _ask(self, query: str, pattern: str) -> str:
        self._tell(query)
        reply, told = self._answer(), self._told
        self._told = ""
        if reply.startswith("ERROR") and told:
            with contextlib.suppress(LinkError):
                self._answer()  # the query's own
            raise InstrumentError(
                f"the EMCenter answered {reply} to {told}. Keep turntable.min_deg and max_deg within its own limits."
            )
        if not re.fullmatch(pattern, reply):
            raise garbled(reply, f"the answer to {query}")
        return reply
