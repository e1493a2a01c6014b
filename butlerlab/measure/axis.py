"""Move a turntable safely: within the cable limits, from one side, to a verified angle, before a deadline."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass
from typing import TypeVar

from butlerlab.measure.instruments import log
from butlerlab.model.bench import AxisSettings
from butlerlab_drivers import InstrumentError, PositionLost, TableInfo, TableStatus, TransientError, Turntable

S = TypeVar("S", bound=AxisSettings)
_SLOWEST_POLL_S, _FRESH_S = 0.2, 0.5
_STARTING_S = 0.15
"""For so long after a move was sent, a controller may still say that it is idle, and ignore a stop."""
_STOP_TRIES = 3
STILL_TURNING = (
    "THE TURNTABLE MAY STILL BE TURNING. It could not be stopped. SWITCH IT OFF NOW, before the cables wind up."
)


def travel_s(distance_deg: float, speed_deg_s: float, acceleration_deg_s2: float) -> float:
    """From rest to rest."""
    peak = min(speed_deg_s, math.sqrt(abs(distance_deg) * acceleration_deg_s2))
    return abs(distance_deg) / peak + peak / acceleration_deg_s2 if peak else 0.0


def legs(table: AxisSettings, here_deg: float, target_deg: float, engaged: bool) -> list[float]:
    """The way to a target that ends in the bench's direction. `engaged` says the last move did, too."""
    ahead = (target_deg - here_deg) * table.sign
    if ahead >= (-1e-9 if engaged else table.run_in_deg) or not table.run_in_deg:
        return [target_deg] if abs(ahead) > 1e-9 else []
    return [min(max(target_deg - table.sign * table.run_in_deg, table.min_deg), table.max_deg), target_deg]


def within_controller(table: S, info: TableInfo) -> S:
    """The cable limits, drawn in to the controller's own, and to whole motor steps if those are coarse."""
    low = table.min_deg if info.min_deg is None else max(table.min_deg, info.min_deg)
    high = table.max_deg if info.max_deg is None else min(table.max_deg, info.max_deg)
    if is_coarse(table, info):
        step = info.resolution_deg
        low, high = round(step * math.ceil(low / step - 1e-9), 6), round(step * math.floor(high / step + 1e-9), 6)
    return table.model_copy(update={"min_deg": low, "max_deg": high})


def is_coarse(table: AxisSettings, info: TableInfo) -> bool:
    """The nearest motor step can be further from an angle than the tolerance."""
    return info.resolution_deg / 2 > table.tolerance_deg


@dataclass(frozen=True)
class Readback:
    angle_deg: float
    moving: bool
    window_s: tuple[float, float]


class Axis:
    def __init__(self, driver: Turntable, info: TableInfo, settings: AxisSettings) -> None:
        self._driver, self.info, self.settings = driver, info, within_controller(settings, info)
        self.name, self.noun = settings.table_name, settings.noun
        self.speed_deg_s = min(settings.speed_deg_s, info.max_speed_deg_s or math.inf)
        self.acceleration_deg_s2 = info.acceleration_deg_s2 or settings.acceleration_deg_s2
        self.tolerance_deg = max(settings.tolerance_deg, 0.6 * info.resolution_deg)
        self.angle_deg = math.nan
        """The latest read-back."""
        self.may_be_moving = False
        """From just before a move is sent until the table has been seen to stand."""
        self._is_starting = False
        self._possible = -math.inf, math.inf
        self._goal: float | None = None
        self._legs: list[float] = []
        self._engaged = False
        self._origin_deg = self._started_s = self._settled_s = 0.0
        self._read_s = -math.inf

    @property
    def alarm(self) -> str:
        """What the user must read if it could not be stopped."""
        return STILL_TURNING.replace("TURNTABLE", self.noun.upper())

    def read(self) -> Readback:
        asked_s = time.perf_counter()
        return self._accept(self._driver.status(), asked_s)

    def _accept(self, status: TableStatus, asked_s: float) -> Readback:
        """The table only ever goes towards its target. Any other reading is that of a controller that forgot."""
        low, high = self._possible
        self.may_be_moving |= status.moving
        self._is_starting &= not status.moving
        slack = 2 * self.tolerance_deg + 0.5 * status.moving
        if not low - slack <= status.angle_deg <= high + slack:
            raise PositionLost(f"its reading jumped from {self.angle_deg:g}° to {status.angle_deg:g}°")
        if self._legs:
            reached = min(max(status.angle_deg, low), high)
            self._possible = (reached, high) if self._legs[0] > self._origin_deg else (low, reached)
        self.angle_deg, self._read_s = status.angle_deg, asked_s
        return Readback(status.angle_deg, status.moving, (asked_s, time.perf_counter()))

    def run_in_from_deg(self, target_deg: float) -> float:
        return legs(self.settings, target_deg, target_deg, engaged=False)[0] if self.settings.run_in_deg else target_deg

    def release(self) -> None:
        """Let a person turn the table with the controller's own keys."""
        if release := getattr(self._driver, "release", None):
            release()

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
            self._engaged = (self._legs[0] - self._origin_deg) * self.settings.sign > 0 or not self.settings.run_in_deg
            self._possible = self.angle_deg, self.angle_deg
            self.may_be_moving = self._is_starting = False
            del self._legs[0]
            if self._legs:
                self._start(self._legs[0], self.speed_deg_s)

    def settle(self) -> None:
        time.sleep(max(self._settled_s - time.perf_counter(), 0))

    def halt(self) -> float:
        """Repeat the stop until the table stands, and return its angle."""
        self._goal, self._legs, self._engaged = None, [], False
        begun_s, before_deg = time.perf_counter(), math.nan
        deadline_s = begun_s + self.settings.timeout_s + self.speed_deg_s / self.acceleration_deg_s2
        while True:
            self._driver.stop()
            asked_s, lost = time.perf_counter(), None
            try:
                status = self._driver.status()
            except PositionLost as error:
                status, lost = TableStatus(0.0, error.moving), error
            self.may_be_moving |= status.moving
            self._is_starting &= not status.moving and asked_s < begun_s + _STARTING_S
            if not (status.moving or self._is_starting) and status.angle_deg == before_deg:
                break
            if asked_s > deadline_s and not self._is_starting:
                self.may_be_moving = True
                raise InstrumentError(f"the {self.noun} does not stop when it is told to.")
            before_deg = status.angle_deg
            if status.moving or self._is_starting:
                time.sleep(0.01)
        self.may_be_moving = False
        if lost:
            raise lost
        self._accept(status, asked_s)
        self._possible = status.angle_deg, status.angle_deg
        self._settled_s = time.perf_counter() + self.settings.settle_s
        return status.angle_deg

    def secure(self) -> float | None:
        """Stop after any failure, over a new connection if need be, and whatever keys are pressed meanwhile.

        Returns the angle, if that is known. `may_be_moving` then says whether the table could not be stopped.
        """
        failures = 0
        while failures < _STOP_TRIES:
            try:
                if failures:
                    self._driver.connect()
                return self.halt()
            except KeyboardInterrupt:
                if not self.may_be_moving:
                    failures += 1
            except Exception as error:  # a lab's own driver may raise anything
                if isinstance(error, InstrumentError) and not isinstance(error, TransientError):
                    return None
                if self.may_be_moving and not failures:
                    log.warning("the %s has not confirmed its stop; trying again", self.noun)
                failures += 1
        return None

    def _start(self, target_deg: float, speed_deg_s: float) -> None:
        if not self.settings.min_deg <= target_deg <= self.settings.max_deg:
            raise InstrumentError(
                f"a move to {target_deg:g}° would pass the cable limits. Check {self.name}.min_deg and max_deg."
            )
        self._origin_deg = self.angle_deg
        self._possible = min(self.angle_deg, target_deg), max(self.angle_deg, target_deg)
        self.may_be_moving = self._is_starting = not self.settings.is_by_hand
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
                where = f"it stopped at {reading.angle_deg:g}° on its way to {target_deg:g}°"
                raise TransientError(f"{where}; it may be blocked") if self.info.shows_restarts else PositionLost(where)
            # Ask next at the moment that the move should end; sooner if the table is ahead, and often if it is late.
            needs_s = self._least_s(left) - (now - reading.window_s[0])
            wait_s = min(due_s - now, self._least_s(left + self.info.resolution_deg)) if now < due_s else 0.85 * needs_s
            time.sleep(min(max(wait_s, 0.0002), _SLOWEST_POLL_S) if reading.moving else 0.002)

    def _least_s(self, distance_deg: float) -> float:
        return max(distance_deg / self.speed_deg_s, math.sqrt(2 * distance_deg / self.acceleration_deg_s2))
