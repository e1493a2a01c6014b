"""Move a turntable safely: within the cable limits, from one side, to a verified angle, before a deadline."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass

from butlerlab.model.bench import TurntableSettings
from butlerlab_drivers import InstrumentError, PositionLost, TableInfo, TransientError, Turntable

_SLOWEST_POLL_S, _FRESH_S = 0.2, 0.5


def travel_s(distance_deg: float, speed_deg_s: float, acceleration_deg_s2: float) -> float:
    """From rest to rest."""
    peak = min(speed_deg_s, math.sqrt(abs(distance_deg) * acceleration_deg_s2))
    return abs(distance_deg) / peak + peak / acceleration_deg_s2 if peak else 0.0


def legs(table: TurntableSettings, here_deg: float, target_deg: float, engaged: bool) -> list[float]:
    """The way to a target that ends in the bench's direction. `engaged` says the last move did, too."""
    ahead = (target_deg - here_deg) * table.sign
    if ahead >= (-1e-9 if engaged else table.approach_deg) or not table.approach_deg:
        return [target_deg] if abs(ahead) > 1e-9 else []
    return [min(max(target_deg - table.sign * table.approach_deg, table.min_deg), table.max_deg), target_deg]


@dataclass(frozen=True)
class Readback:
    angle_deg: float
    moving: bool
    window_s: tuple[float, float]


class Axis:
    def __init__(self, driver: Turntable, info: TableInfo, settings: TurntableSettings) -> None:
        self._driver, self.info, self.settings = driver, info, settings
        self.speed_deg_s = min(settings.speed_deg_s, info.max_speed_deg_s or math.inf)
        self.acceleration_deg_s2 = info.acceleration_deg_s2 or settings.acceleration_deg_s2
        self.tolerance_deg = max(settings.tolerance_deg, 0.6 * info.resolution_deg)
        self.angle_deg = math.nan
        """The latest read-back."""
        self._possible = -math.inf, math.inf
        self._goal: float | None = None
        self._legs: list[float] = []
        self._engaged = False
        self._origin_deg = self._started_s = self._settled_s = 0.0
        self._read_s = -math.inf

    def read(self) -> Readback:
        asked_s = time.perf_counter()
        status = self._driver.status()
        slack = 2 * self.tolerance_deg + 0.5 * status.moving
        if not self._possible[0] - slack <= status.angle_deg <= self._possible[1] + slack:
            raise PositionLost(f"its reading jumped from {self.angle_deg:g}° to {status.angle_deg:g}°")
        self.angle_deg, self._read_s = status.angle_deg, asked_s
        return Readback(status.angle_deg, status.moving, (asked_s, time.perf_counter()))

    def set_angle(self, angle_deg: float) -> None:
        self._driver.set_angle(angle_deg)
        self._possible, self._goal, self._engaged = (angle_deg, angle_deg), None, False
        self.read()

    def begin(self, target_deg: float, *, approach: bool = True) -> None:
        """Start towards the target and return at once."""
        if self._goal == target_deg:
            return
        if self._legs:
            self.halt()
        if time.perf_counter() - self._read_s > _FRESH_S:
            self.read()  # a controller that restarted during a long wait must not be sent anywhere
        here_deg = self.angle_deg if self._goal is None else self._goal
        self._legs = legs(self.settings, here_deg, target_deg, self._engaged) if approach else [target_deg]
        self._goal = target_deg
        if self._legs:
            self._start(self._legs[0], self.speed_deg_s)

    def cruise(self, target_deg: float, speed_deg_s: float) -> None:
        """Start a steady move, which the caller follows with `read` and ends with `halt`."""
        self._goal, self._legs = None, [target_deg]
        self._start(target_deg, speed_deg_s)

    def finish(self) -> None:
        """Wait until the table is idle at the target, and has settled."""
        while self._legs:
            self._settled_s = self._arrive(self._legs[0]) + self.settings.settle_s
            self._engaged = (
                self._legs[0] - self._origin_deg
            ) * self.settings.sign > 0 or not self.settings.approach_deg
            self._possible = self.angle_deg, self.angle_deg
            if self._legs[1:]:
                self._start(self._legs[1], self.speed_deg_s)
            del self._legs[0]

    def settle(self) -> None:
        time.sleep(max(self._settled_s - time.perf_counter(), 0))

    def halt(self) -> float:
        """Stop, and return the angle at rest."""
        self._goal, self._legs, self._engaged = None, [], False
        self._driver.stop()
        deadline = time.perf_counter() + self.settings.timeout_s + self.speed_deg_s / self.acceleration_deg_s2
        before = math.nan
        while (reading := self.read()).moving or reading.angle_deg != before:
            if time.perf_counter() > deadline:
                raise InstrumentError("the turntable does not stop. Switch it off before the cables wind up.")
            before = reading.angle_deg
            time.sleep(0.01 * reading.moving)
        self._possible = before, before
        self._settled_s = time.perf_counter() + self.settings.settle_s
        return before

    def _start(self, target_deg: float, speed_deg_s: float) -> None:
        if not self.settings.min_deg <= target_deg <= self.settings.max_deg:
            raise InstrumentError(
                f"a move to {target_deg:g}° would pass the cable limits. Check turntable.min_deg and max_deg."
            )
        self._origin_deg = self.angle_deg
        self._possible = min(self.angle_deg, target_deg), max(self.angle_deg, target_deg)
        self._driver.start_move(target_deg, speed_deg_s)
        self._started_s = time.perf_counter()

    def _arrive(self, target_deg: float) -> float:
        """When the table was seen idle at the target. An idle elsewhere may be left over from before the start."""
        distance = abs(target_deg - self._origin_deg)
        tolerance = max(min(self.tolerance_deg, distance / 2), 0.6 * self.info.resolution_deg)
        patience_s = self.settings.timeout_s
        due_s = self._started_s + travel_s(distance, self.speed_deg_s, self.acceleration_deg_s2)
        deadline = 2 * due_s - self._started_s + patience_s
        last_deg, changed_s = math.nan, 0.0
        while True:
            reading = self.read()
            left, now = abs(target_deg - reading.angle_deg), reading.window_s[1]
            if not reading.moving and left <= tolerance:
                return reading.window_s[0]
            if reading.angle_deg != last_deg:
                last_deg, changed_s = reading.angle_deg, now
            frozen = now - changed_s > patience_s and self.info.reports_in_motion
            if now > deadline or frozen or (not reading.moving and now - changed_s > patience_s / 4):
                raise TransientError(
                    f"it stopped at {reading.angle_deg:g}° on its way to {target_deg:g}°; it may be blocked"
                )
            # Ask next at the moment that the move should end; sooner if the table is ahead, and often if it is late.
            needs_s = self._least_s(left) - (now - reading.window_s[0])
            wait_s = min(due_s - now, self._least_s(left + self.info.resolution_deg)) if now < due_s else 0.85 * needs_s
            time.sleep(min(max(wait_s, 0.0002), _SLOWEST_POLL_S) if reading.moving else 0.002)

    def _least_s(self, distance_deg: float) -> float:
        return max(distance_deg / self.speed_deg_s, math.sqrt(2 * distance_deg / self.acceleration_deg_s2))
