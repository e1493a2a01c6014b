"""GRBL 1.1 on an Arduino, grblHAL on a board with native USB, and FluidNC on its Telnet port."""

from __future__ import annotations

import re
import time
from collections.abc import Sequence

import numpy as np

from butlerlab.model.units import Floats
from butlerlab.sim.turntable.controller import Controller
from butlerlab.sim.turntable.mechanism import Mechanism, top_rates
from butlerlab.sim.world import World

_STEPS_PER_DEG = 100


class Grbl(Controller):
    """It reports in work coordinates, from an offset that someone left in its EEPROM.

    Its table is the axis that was last jogged, X or Y.
    """

    message_pattern = re.compile(rb"[?!~\x18\x85]|[^?!~\x18\x85\r\n]+[\r\n]?|[\r\n]")
    baud = 115200
    one_client = True
    banner = "Grbl 1.1h ['$' for help]"
    version = "[VER:1.1h.20190830:SIMULATED]\r\n[OPT:V,15,128]"
    axes = 3
    resets_on_open = True
    stores_g92 = False
    slowest_steps_s = 30.5
    starting_s = 0.005
    """A jog is not yet one for so long, and cannot be cancelled."""

    def __init__(self, world: World, axes: Sequence[Mechanism] = ()) -> None:
        super().__init__(world, axes)
        speed, acceleration = top_rates(world.clock)
        self.settings: dict[int, float] = {10: 0, 13: 0, 20: 0, 22: 0, 130: 360}
        self.settings |= {100: _STEPS_PER_DEG, 110: round(60 * speed), 120: round(acceleration)}
        self.settings |= {number + 1: self.settings[number] for number in (100, 110, 120, 130)}
        self._g54, self._g92 = np.array([17.5, -4.0]), np.zeros(2)
        self._state = self._typed = ""
        self._moves = self._reports = 0
        self._stale_deg: Floats | None = None
        self._stale_until_s = 0.0

    def greet(self) -> bytes:
        if not self.resets_on_open:
            return b""
        for axis in self._axes:
            axis.set_counter(0.0)
        time.sleep(0.02)  # the boot loader
        return self._boot(alarm=False)

    def _after_restart(self) -> None:
        self.send(self._boot(alarm=False))

    def handle(self, message: bytes) -> bytes:
        if message == b"?":
            self._table.poll()
        if self._table.tripped and not self._table.moving:
            self._table.tripped, self._state = False, "Locked"
            return b"ALARM:1\r\n[MSG:Reset to continue]\r\n"
        if message == b"\x18":
            lost = self._table.moving
            self._table.halt()
            banner = self._boot(alarm=lost or self._state in ("Locked", "Alarm"))
            return b"ALARM:3\r\n" + banner if lost else banner
        if self._state == "Locked":
            return b""
        if message == b"?":
            return self._status()
        if message == b"\x85" and self.world.clock.now() < self._stale_until_s:
            return b""
        if message in (b"\x85", b"!", b"~"):
            if message == b"~" or not self._table.moving:
                changes = {(b"!", ""): "Hold:0", (b"~", "Hold:0"): ""}
                self._state = changes.get((message, self._state), self._state)
            else:
                self._table.brake()
            return b""
        if self._state == "Hold:0":
            return b""
        self._typed += message.decode("latin-1")
        if not message.endswith((b"\r", b"\n")):
            return b""
        line, self._typed = self._typed.strip().upper().replace(" ", ""), ""
        return f"{self._line(line)}\r\n".encode()

    def _boot(self, *, alarm: bool) -> bytes:
        self._typed, self._reports, self._table.tripped = "", 0, False
        self._g92 = self._g92 if self.stores_g92 else np.zeros(2)
        self._state = "Alarm" if alarm or self.settings[22] else ""
        hint = "[MSG:'$H'|'$X' to unlock]\r\n" if self._state else ""
        return f"\r\n{self.banner}\r\n{hint}".encode()

    def _vector(self, place: Floats) -> str:
        texts = (f"{x / 25.4:.4f}" if self.settings[13] else f"{x:.3f}" for x in place)
        return ",".join(texts) + ",0.000" * (self.axes - 2)

    def _machine_deg(self) -> Floats:
        counters_deg = np.array([*(axis.counter_deg for axis in self._axes), 0.0][:2])
        return np.asarray(np.round(counters_deg * self.settings[100]) / self.settings[100])

    def _status(self) -> bytes:
        state, machine_deg = self._state or ("Jog" if self._table.moving else "Idle"), self._machine_deg()
        if self._stale_deg is not None and self.world.clock.now() < self._stale_until_s:
            state, machine_deg = "Idle", self._stale_deg  # now and then a report gets in ahead of the move
        self._stale_deg = None
        offset = self._g54 + self._g92
        place = (
            f"MPos:{self._vector(machine_deg)}"
            if self.settings[10] % 2
            else f"WPos:{self._vector(machine_deg - offset)}"
        )
        extra = f"|WCO:{self._vector(offset)}" if self._reports % 20 == 0 else ""
        self._reports += 1
        return f"<{state}|{place}|FS:0,0{extra}>\r\n".encode()

    def _line(self, line: str) -> str:
        if not line:
            return "ok"
        if line.startswith("$J="):
            return "error:8" if self._state else self._jog(line[3:])
        if line.startswith("$") and self._table.moving:
            return "error:8"
        if line.startswith("$"):
            return self._system(line)
        if self._state or self._table.moving:
            return "error:9"
        if match := re.fullmatch(r"G92([XY])(-?\d+\.?\d*)", line):
            index = "XY".index(match[1])
            self._g92[index] = self._machine_deg()[index] - self._g54[index] - float(match[2])
        elif not re.fullmatch(r"(G21|G54|G90|G4P0)+", line):
            return "error:20"
        return "ok"

    def _system(self, line: str) -> str:
        if line == "$X":
            self._state = ""
            return "[MSG:Caution: Unlocked]\r\nok"
        if line == "$H" and self.settings[22]:  # it homes Z first, and a turntable has no switch there
            return "ALARM:9\r\nok" + self._boot(alarm=True).decode().rstrip()
        listings = {
            "$I": self.version,
            "$$": "\r\n".join(f"${number}={value}" for number, value in self.settings.items()),
            "$#": f"[G54:{self._vector(self._g54)}]\r\n[G92:{self._vector(self._g92)}]\r\n[PRB:0.000,0.000,0.000:0]",
        }
        return f"{listings[line]}\r\nok" if line in listings else "error:5" if line == "$H" else "error:3"

    def _jog(self, words: str) -> str:
        match = re.fullmatch(r"((?:G21|G53|G90|G91)*)([XY])(-?\d+\.?\d*)(?:F(\d+\.?\d*))?", words)
        if not match or not float(match[4] or 0):
            return "error:22" if match else "error:2"
        index = "XY".index(match[2])
        if index >= len(self._axes) or (self._table.moving and self._table is not self._axes[index]):
            return "error:20"
        self._table = self._axes[index]
        offset = np.zeros(2) if "G53" in match[1] else self._g54 + self._g92
        frame = self._machine_deg() if "G91" in match[1] else offset
        target_deg = round((frame[index] + float(match[3])) * self.settings[100]) / self.settings[100]
        if self.settings[20] and not -self.settings[130] <= target_deg <= 0:
            return "error:15"
        self._moves += 1
        self._stale_deg = self._machine_deg() if self._moves % 7 == 0 else None
        self._stale_until_s = self.world.clock.now() + self.starting_s
        speed = max(min(float(match[4]), self.settings[110]) / 60, self.slowest_steps_s / self.settings[100])
        self._table.move(target_deg, speed, self.settings[120])
        return "ok"


class GrblHal(Grbl):
    """No reset and no banner when the port opens, a fourth axis, and reports in inches. It stores its G92."""

    banner = "GrblHAL 1.1f ['$' or '$HELP' for help]"
    version = "[VER:1.1f.20230610:SIMULATED]\r\n[OPT:VNMSL,35,1024,4,0]\r\n[FIRMWARE:grblHAL]"
    axes = 4
    resets_on_open = False
    stores_g92 = True
    slowest_steps_s = 0.0

    def __init__(self, world: World, axes: Sequence[Mechanism] = ()) -> None:
        super().__init__(world, axes)
        self.settings |= {10: 511, 13: 1}


class FluidNc(Grbl):
    """It starts locked, since it wants to be homed. It reports in inches, and `$$` does not say so."""

    banner = "[MSG:INFO: FluidNC v3.9.1]\r\n\r\nGrbl 3.9 [FluidNC v3.9.1 (esp32-wifi) '$' for help]"
    version = (
        "[VER:3.9 FluidNC v3.9.1 (esp32-wifi) :SIMULATED]\r\n[OPT:PHS]\r\n"
        "[MSG:Mode=STA:SSID=Chamber:Status=Connected:IP=192.0.2.7:MAC=00-00-5E-00-53-01]"
    )
    resets_on_open = False
    slowest_steps_s = 0.0

    def __init__(self, world: World, axes: Sequence[Mechanism] = ()) -> None:
        super().__init__(world, axes)
        self.settings |= {10: 1, 13: 1, 22: 1}
        self._state = "Alarm"

    def _system(self, line: str) -> str:
        if line == "$$":
            return "".join(f"${key}={value:.3f}\r\n" for key, value in self.settings.items() if key >= 100) + "ok"
        if line == "$/REPORT_INCHES":
            return f"$/report_inches={'true' if self.settings[13] else 'false'}\r\nok"
        return super()._system(line)
