"""A table that a person turns."""

from __future__ import annotations

from butlerlab.measure.operator import Operator, Prompt
from butlerlab_drivers import InstrumentError, TableInfo, TableStatus


class HandTable:
    """It asks only when its angle is needed, so the sweep before is on the disk by then.

    `resolution_deg` is how finely the scale can be set.
    """

    def __init__(self, name: str = "turntable", /, *, resolution_deg: float = 0.5) -> None:
        if not resolution_deg > 0:
            raise ValueError("resolution_deg must be above 0")
        self.ask: Operator = lambda prompt: prompt.unattended
        self._name, self._resolution_deg = name, resolution_deg
        self._angle_deg = self._target_deg = 0.0

    def connect(self) -> TableInfo:
        return TableInfo("turned by hand", self._resolution_deg, reports_in_motion=False)

    def status(self) -> TableStatus:
        if self._target_deg != self._angle_deg:
            text = f"Turn the table {'on' if self._target_deg > self._angle_deg else 'back'} to {self._target_deg:g}°"
            if self._name == "elevation":
                text = f"Set the elevation axis to {self._target_deg:g}°"
            elif not 0 <= self._target_deg < 360:
                text += f" ({self._target_deg % 360:g}° on its scale)"
            prompt = Prompt(f"{text}.", ("ok", "stop"), "stop", table_deg=self._target_deg, axis=self._name)
            if self.ask(prompt) != "ok":
                raise InstrumentError("the table was not turned. That takes a person, so leave out --yes.")
            self._angle_deg = self._target_deg
        return TableStatus(self._angle_deg, moving=False)

    def start_move(self, angle_deg: float, speed_deg_s: float) -> None:
        self._target_deg = angle_deg

    def stop(self) -> None:
        self._target_deg = self._angle_deg

    def set_angle(self, angle_deg: float) -> None:
        self._angle_deg = self._target_deg = angle_deg

    def close(self) -> None:
        """There is no port to close."""
