"""A rotator behind Hamlib's `rotctld`. It has no speed, no zero and no busy flag, so scans are stepped."""

from __future__ import annotations

import time

from butlerlab_drivers.errors import InstrumentError, PositionLost, TransientError
from butlerlab_drivers.interfaces import Link, TableInfo, TableStatus
from butlerlab_drivers.replies import garbled, number, read_line

_REFUSED = {"-1", "-4", "-9", "-11", "-21"}
"""A bad argument, not implemented, refused, not available, beyond the limits. Asking again does not help."""
_MOST_LINES = 30


class Rotctld:
    """The rotator stands once its reading has not changed for `still_s`. The daemon cannot tell the other two."""

    def __init__(
        self,
        link: Link,
        *,
        axis: str = "azimuth",
        resolution_deg: float = 1.0,
        full_speed_deg_s: float = 6.0,
        still_s: float = 0.5,
    ) -> None:
        if not min(resolution_deg, full_speed_deg_s, still_s) > 0:
            raise ValueError("resolution_deg, full_speed_deg_s and still_s must be above 0")
        if axis not in ("azimuth", "elevation"):
            raise ValueError("axis must be azimuth or elevation")
        self._is_azimuth = axis == "azimuth"
        self._link, self._resolution_deg, self._speed, self._still_s = link, resolution_deg, full_speed_deg_s, still_s
        self._in_step = False
        self._zero_deg = self._other_deg = 0.0
        self._rest_deg: float | None = None

    def connect(self) -> TableInfo:
        self._in_step = False
        name = self._ask("_").get("Info", "None")
        state = dict(line.split("=", 1) for line in self._exchange("\\dump_state", "done") if "=" in line)
        low, high = (
            number(state.get(key, "")) for key in (("min_az", "max_az") if self._is_azimuth else ("min_el", "max_el"))
        )
        self._reading_deg()
        return TableInfo(
            f"Hamlib rotctld: {name}",
            self._resolution_deg,
            False,
            self._speed,
            min_deg=low,
            max_deg=high,
            shows_restarts=False,
        )

    def status(self) -> TableStatus:
        now_deg = self._reading_deg()
        if self._rest_deg is None or not self._is_same(now_deg, self._rest_deg):
            time.sleep(self._still_s)
            before_deg, now_deg = now_deg, self._reading_deg()
            self._rest_deg = now_deg if self._is_same(now_deg, before_deg) else None
        if self._rest_deg is None:
            return TableStatus(now_deg - self._zero_deg, moving=True)
        return TableStatus(self._rest_deg - self._zero_deg, moving=False)

    def start_move(self, angle_deg: float, speed_deg_s: float) -> None:
        """Nothing announces a restart, so the reading is looked at once more."""
        rest_deg, self._rest_deg = self._rest_deg, None
        now_deg = self._reading_deg()
        if rest_deg is not None and not self._is_same(now_deg, rest_deg):
            raise PositionLost(f"the rotator's reading went from {rest_deg:g}° to {now_deg:g}° while it stood")
        own, other = f"{angle_deg + self._zero_deg:z.2f}", f"{self._other_deg:z.2f}"
        self._ask(f"P {own} {other}" if self._is_azimuth else f"P {other} {own}")

    def stop(self) -> None:
        self._ask("S")

    def set_angle(self, angle_deg: float) -> None:
        """The rotator keeps its own zero. The difference lasts as long as this driver."""
        self._rest_deg = self._reading_deg()
        self._zero_deg = self._rest_deg - angle_deg

    def close(self) -> None:
        self._link.close()

    def _is_same(self, one_deg: float, other_deg: float) -> bool:
        """A sensor flickers by one count."""
        return abs(one_deg - other_deg) <= self._resolution_deg + 1e-9

    def _reading_deg(self) -> float:
        """Every move names both angles, so the other one is kept as the rotator has it."""
        reply = self._ask("p")
        angles_deg = [number(reply.get(name, "")) for name in ("Azimuth", "Elevation")]
        own_deg, self._other_deg = angles_deg if self._is_azimuth else angles_deg[::-1]
        return own_deg

    def _ask(self, command: str) -> dict[str, str]:
        """With a plus in front, every reply has named fields and ends with a code."""
        *fields, end = self._exchange(f"+{command}", "RPRT ")
        code = end.removeprefix("RPRT ")
        if code in _REFUSED and command.startswith("P") and not self._is_same(self._zero_deg, 0):
            raise PositionLost(  # the remedy turns the table, so no angle from before may be trusted
                f"rotctld refused `{command}`, since the rotator reads {self._zero_deg:g}° at the table's zero mark. "
                "Bring the table there, and calibrate the rotator's controller to read 0°. It is off by as much"
            )
        if code in _REFUSED:
            raise InstrumentError(
                f"rotctld refused `{command}` with error {code}. Keep turntable.min_deg and max_deg within the "
                "rotator's own limits."
            )
        if code != "0":
            raise TransientError(f"rotctld answered `{command}` with error {code}; check its link to the rotator")
        return dict(field.split(": ", 1) for field in fields if ": " in field)

    def _exchange(self, command: str, last: str) -> list[str]:
        if not self._in_step:
            self._link.reopen()  # which drops half a command, and a late reply
        self._in_step = False
        self._link.write(f"{command}\n".encode())
        lines = [read_line(self._link)]
        while not lines[-1].startswith(last):
            if len(lines) > _MOST_LINES:
                raise garbled(lines[0], f"the answer to {command}")
            lines.append(read_line(self._link))
        self._in_step = True
        return lines
