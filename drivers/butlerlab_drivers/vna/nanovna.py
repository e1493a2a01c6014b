"""The NanoVNAs with a text shell, in the commands that all of them know: `scan` with no mask, and `data`."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from butlerlab_drivers.errors import InstrumentError, TransientError
from butlerlab_drivers.interfaces import Link, SweepSettings, SweepState, VnaInfo
from butlerlab_drivers.replies import decode_ascii, garbled, text
from butlerlab_drivers.vna.pocket import PocketVna

PROMPT = b"ch> "
_MODELS = {
    "NanoVNA-H 4": (2.7e9, 401),
    "NanoVNA-H": (2.7e9, 101),
    "NanoVNA-F_V3": (6.3e9, 801),
    "NanoVNA-F_V2": (3e9, 301),
    "SV6301A": (6.3e9, 1001),
}
"""The highest frequency and the most points. The longer of two names comes first."""
_EFFECTS = {"edelay": "electrical delay", "s21offset": "an offset of S21"}
_POINT_S, _SLOWEST_POINT_S = 0.005, 0.3


class NanoVna(PocketVna):
    """Its own calibration is off while we measure, since that may be interpolated, or of S11 only."""

    def __init__(self, link: Link) -> None:
        super().__init__(link)
        self._most_points: int | None = None
        self._restore: list[str] = []
        self._scan = ""
        self._points = 0

    def connect(self) -> VnaInfo:
        self._link.reopen()
        self._link.read_waiting()
        about = " ".join(self._command("info"))
        model = next((name for name in _MODELS if name in about), "NanoVNA")
        top_hz, self._most_points = _MODELS.get(model, (None, None))
        return VnaInfo(f"{model}, {' '.join(self._command('version'))}", 2, None, top_hz, one_way=True, is_timed=False)

    def state(self) -> SweepState:
        start_hz, stop_hz, points = self._numbers("sweep", 3)
        answers = {name: self._level(command) for command, name in _EFFECTS.items()}
        processing = tuple(name for name, level in answers.items() if level)
        axis = tuple(np.linspace(start_hz, stop_hz, int(points)).tolist())
        return SweepState(axis, None, None, 1, points * _POINT_S, "off", processing=processing)

    def snapshot(self) -> list[str]:
        """Everything that `configure` may change, as the commands that would set it."""
        start_hz, stop_hz, points = self._numbers("sweep", 3)
        is_calibrated = "cal'ed" in " ".join(self._command("cal"))
        return [f"sweep {start_hz:.0f} {stop_hz:.0f} {points:.0f}", *(["cal on"] if is_calibrated else []), "resume"]

    def close(self) -> None:
        try:
            for command in self._restore:
                self._tell(command)
            self._restore = []
        finally:
            self._link.close()

    def _set_sweep(self, settings: SweepSettings) -> SweepState:
        self._restore = self._restore or self.snapshot()
        found = self.state()
        self._points = settings.points or len(found.frequency_hz)
        if self._points > (self._most_points or self._points):
            raise InstrumentError(f"this VNA takes at most {self._most_points} points. Lower sweep.points.")
        start_hz, stop_hz = settings.start_hz or found.frequency_hz[0], settings.stop_hz or found.frequency_hz[-1]
        if "cal on" in self._restore:
            self._tell("cal off")
        self._scan = f"scan {start_hz:.0f} {stop_hz:.0f} {self._points}"
        self._tell(self._scan)
        axis = self._numbers("frequencies", self._points)
        if not np.allclose(axis[[0, -1]], [start_hz, stop_hz], rtol=1e-6):
            raise InstrumentError(
                f"after `{self._scan}`, the VNA has other frequencies. Choose a sweep that it covers."
            )
        return replace(found, frequency_hz=tuple(axis.tolist()), sweep_time_s=self._points * _POINT_S)

    def _acquire(self) -> NDArray[np.complex128]:
        self._tell(self._scan)
        return np.stack([self._numbers(f"data {term}", 2 * self._points).view(complex) for term in (0, 1)], axis=1)

    def _level(self, command: str) -> float:
        """Firmware that does not know the command has no such setting."""
        match = re.match(r"[-+]?\d*\.?\d+", " ".join(self._command(command)))
        return float(match[0]) if match else 0.0

    def _numbers(self, command: str, count: int) -> NDArray[np.float64]:
        reply = " ".join(self._command(command)).encode()
        if len(values := decode_ascii(reply)) != count:
            raise garbled(reply, f"{count} numbers in answer to {command}")
        return values

    def _tell(self, command: str) -> None:
        if complaint := self._command(command):
            raise TransientError(f"the VNA refused `{command}`: {complaint[0]}")

    def _command(self, command: str) -> list[str]:
        """The lines between the echo and the prompt."""
        echo, reply = command.encode("ascii") + b"\r\n", b""
        patience_s = self._link.timeout_s + (self._points * _SLOWEST_POINT_S if command == self._scan else 0)
        self._link.write(echo[:-1])
        for _ in range(100):
            reply += self._link.read_until(b">", patience_s)
            if reply.endswith(PROMPT[:-1]):
                self._link.read_exactly(1)
                if echo not in reply:
                    break
                return [text(line) for line in reply[: -len(PROMPT) + 1].split(echo, 1)[1].splitlines() if line.strip()]
        raise garbled(reply, f"the echo of {command}")
