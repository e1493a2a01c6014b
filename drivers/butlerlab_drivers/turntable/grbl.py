"""GRBL 1.1, grblHAL and FluidNC, with one millimetre taken as one degree.

Moves are jogs in the machine frame: a jog can be cancelled without a reset, and a work offset left in the
EEPROM does not shift it. Zero is a G92 offset, which a restart voids. The driver never homes and never writes a
setting. Nor does it send an empty line, which would run a jog that was cut short.
"""

from __future__ import annotations

import contextlib
import re

from butlerlab_drivers.errors import InstrumentError, LinkError, PositionLost, TransientError
from butlerlab_drivers.interfaces import Link, TableInfo, TableStatus
from butlerlab_drivers.replies import garbled, number, read_line

_STATUS = re.compile(r"<(\w+)(?::\d+)?\|([MW])Pos:([-\d.,]+)[^<>]*>")
_RESTARTED = re.compile(r"Grbl.*help|\[MSG:INFO: FluidNC v")
"""FluidNC's owner can change its banner, but not its start-up message."""
_SLOWEST_STEPS_S = 30.5
"""Below this, the step timer of GRBL on an Arduino overflows."""
_REMEDY = {
    "error:15": "the move is beyond its soft limits. Set $20=0, and give the cable limits in the bench file",
    "error:20": "it does not know the command. GRBL 1.1 or later is needed",
}


def _plain(value: float) -> str:
    """No exponent, which GRBL refuses, and no spare digit, which takes time on the wire."""
    return f"{value:z.4f}".rstrip("0").rstrip(".")


class Grbl:
    baud = 115200

    def __init__(self, link: Link, *, axis: str = "X", boot_s: float = 2.5) -> None:
        if axis not in ("X", "Y", "Z"):
            raise ValueError("axis must be X, Y or Z")
        self._link, self._axis, self._boot_s = link, axis, float(boot_s)
        self._index = "XYZ".index(axis)
        self._info: TableInfo | None = None
        self._lost = ""
        self._report_scale = 1.0
        self._work_deg = self._zero_deg = 0.0

    def connect(self) -> TableInfo:
        if self._info is not None:
            # Opening the port resets an Arduino, so first see whether the line has merely hiccuped.
            with contextlib.suppress(LinkError):
                self._report()
                return self._info
        self._link.reopen()
        if self._await_banner(self._boot_s):  # boards with native USB or a network port send none
            self._lost = "the controller restarted when its port was reopened" if self._info else ""
        self._make_ready()
        about = self._command("$I")
        version = next((line for line in about if line.startswith("[VER:")), "")
        is_fluidnc, is_hal = "FluidNC" in version, any("grblHAL" in line for line in about)
        listed = self._command("$$") + (self._command("$/report_inches") if is_fluidnc else [])
        settings = dict(line.split("=", 1) for line in listed if "=" in line)
        steps, rate, acceleration = (number(settings.get(f"${n + self._index}", "")) for n in (100, 110, 120))
        if min(steps, rate, acceleration) <= 0:
            raise InstrumentError("GRBL's steps, rate and acceleration ($100, $110, $120) must be above zero.")
        in_inches = settings.get("$13") == "1" or settings.get("$/report_inches") == "true"
        self._report_scale = 25.4 if in_inches else 1.0
        if not self._lost:
            self._command("G21G54")
        self._read_offsets()
        if not self._lost and self._zero_deg and abs(self._report()[1]) < 0.5 / steps:
            self._lost = "the controller has restarted, and kept a zero from before"  # grblHAL stores G92
        slowest = None if is_fluidnc or is_hal else _SLOWEST_STEPS_S / steps
        name = f"GRBL {version[5:-1].strip(':')}"
        self._info = TableInfo(name, 1 / steps, True, rate / 60, acceleration, min_speed_deg_s=slowest)
        return self._info

    def status(self) -> TableStatus:
        state, machine_deg = self._report()
        if self._lost:
            raise PositionLost(self._lost, moving=state == "Jog")
        return TableStatus(machine_deg - self._zero_deg, state != "Idle")

    def start_move(self, angle_deg: float, speed_deg_s: float) -> None:
        self._listen()
        if not self._lost:
            self._command(f"$J=G21G53G90{self._axis}{_plain(angle_deg + self._zero_deg)}F{_plain(speed_deg_s * 60)}")
        if self._lost:
            raise PositionLost(self._lost)

    def stop(self) -> None:
        self._link.write(b"\x85")

    def set_angle(self, angle_deg: float) -> None:
        if self._lost and not self._is_idle():  # a reset would void the zero of another axis
            self._reset()
            self._command("$X")
        self._command("G21G54")
        self._command(f"G92{self._axis}{_plain(angle_deg - self._work_deg)}")
        self._read_offsets()
        self._lost = ""

    def close(self) -> None:
        self._link.close()

    def _is_idle(self) -> bool:
        lost, self._lost = self._lost, ""
        try:
            return self._report()[0] == "Idle"
        except (LinkError, PositionLost):
            return False
        finally:
            self._lost = self._lost or lost

    def _make_ready(self) -> None:
        """Settings can be read only at rest, and after a hard limit or in a hold nothing answers until a reset."""
        lost = self._lost
        self._link.read_waiting()
        try:
            state = self._report()[0]
        except LinkError:
            state = "Hold"
        for _ in range(5000):
            if state != "Jog":
                break
            self.stop()
            state = self._report()[0]
        if state not in ("Idle", "Alarm"):
            self._reset()
            lost = "the controller was held or locked, and had to be reset"
        self._lost = lost or self._lost

    def _await_banner(self, timeout_s: float | None) -> bool:
        """False if the line falls silent with no sign of a start."""
        has_started = False
        with contextlib.suppress(LinkError):
            for _ in range(200):
                line = self._link.read_until(b"\n", timeout_s)
                if b"Grbl" in line:
                    return True
                has_started |= bool(_RESTARTED.search(line.decode("latin-1")))
        return has_started

    def _reset(self) -> None:
        self._link.write(b"\x18")
        self._await_banner(None)

    def _read_offsets(self) -> None:
        offsets = dict(line.strip("[]").split(":")[:2] for line in self._command("$#") if ":" in line)
        self._work_deg, self._zero_deg = (self._coordinate(offsets.get(name, "")) for name in ("G54", "G92"))

    def _coordinate(self, values: str) -> float:
        return number([*values.split(","), "", ""][self._index]) * self._report_scale

    def _notice(self, line: str) -> None:
        if _RESTARTED.search(line):
            self._lost = "the controller restarted"
        elif alarm := re.search(r"ALARM:\d+", line):
            self._lost = f"the controller raised {alarm[0]} (1 is a limit switch, 3 a reset in motion)"

    def _listen(self) -> None:
        """Drop late replies, but not the news of a reset or an alarm among them."""
        waiting = self._link.read_waiting()
        if waiting and not waiting.endswith((b"\n", b"\r")):
            with contextlib.suppress(LinkError):
                waiting += self._link.read_until(b"\n", 0.1)
        self._notice(waiting.decode("latin-1"))

    def _line(self) -> str:
        before = self._lost
        self._notice(line := read_line(self._link))
        if self._lost != before and self._info is not None:
            raise PositionLost(self._lost)
        return line

    def _command(self, command: str) -> list[str]:
        self._listen()
        self._link.write(command.encode("ascii") + b"\n")  # CR LF would be two lines, and earn two "ok"
        lines: list[str] = []
        while (line := self._line()) != "ok":
            if line in _REMEDY:
                raise InstrumentError(f"GRBL answered {line} to {command}: {_REMEDY[line]}.")
            if line.startswith("error:") or len(lines) > 1000:
                raise TransientError(f"GRBL answered {line} to {command}")
            lines.append(line)
        return lines

    def _report(self) -> tuple[str, float]:
        """The state and the machine position in degrees."""
        self._listen()
        if "ALARM" in self._lost and self._info is not None:
            raise PositionLost(self._lost)  # after a hard limit "?" is not answered
        self._link.write(b"?")
        for _ in range(100):
            if match := _STATUS.fullmatch(line := self._line()):
                if match[1] == "Alarm":
                    self._lost = self._lost or "the controller is locked by an alarm"
                offset_deg = self._work_deg + self._zero_deg if match[2] == "W" else 0.0
                return match[1], self._coordinate(match[3]) + offset_deg
        raise garbled(line, "a GRBL status report")
