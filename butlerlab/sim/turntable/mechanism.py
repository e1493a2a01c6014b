"""A stepper-driven table: ramps, backlash, ringing, and a counter that can differ from the true angle."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from butlerlab.model.units import Floats
from butlerlab.sim.clock import Clock, History

BACKLASH_DEG = 0.05
_RINGING_DEG, _RINGING_S = 0.1, 0.2


def top_rates(clock: Clock) -> tuple[float, float]:
    """Speed in °/s and acceleration in °/s². An instant bench has a quick table, for its continuous scans."""
    return (60.0, 2000.0) if clock.instant else (12.0 * clock.scale, 20.0 * clock.scale**2)


@dataclass(frozen=True)
class _Motion:
    start_s: float
    origin_deg: float
    speed_deg_s: float = 0.0
    ramps: tuple[tuple[float, float], ...] = ()
    """(duration, acceleration), one after the other."""
    shift_deg: float = 0.0
    """The true angle less the counter."""
    slack_deg: float = 0.0

    @property
    def end_s(self) -> float:
        return self.start_s + sum(duration for duration, _ in self.ramps)

    def follow(self, times_s: Floats) -> tuple[Floats, Floats]:
        """Counter and speed."""
        left = times_s - self.start_s
        angle, speed = np.full(len(left), self.origin_deg), np.full(len(left), self.speed_deg_s)
        for duration, acceleration in self.ramps:
            spent = np.clip(left, 0, duration)
            angle, speed = angle + speed * spent + acceleration * spent**2 / 2, speed + acceleration * spent
            left = left - duration
        return angle, speed

    def slack(self, counter_deg: Floats) -> Floats:
        """A move in the positive sense takes the slack up; one in the negative sense leaves the table behind."""
        return np.clip(self.slack_deg - (counter_deg - self.origin_deg), 0, BACKLASH_DEG)


class Mechanism:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._motions = History(_Motion(-1e9, 0.0))
        self._acceleration = 1.0
        self._watched = False
        self.is_unhurried = False
        """Even on an instant bench, moves take their time."""
        self.restart_deg = 0.0
        """What the counter holds after the controller restarts."""
        self.next_fault = ""
        """'stall', 'slip' or 'limit': what befalls the next move of more than a degree."""
        self.tripped = False
        """A limit switch has ended the present move."""
        self._reached_deg = (0.0, 0.0)

    @property
    def extremes_deg(self) -> tuple[float, float]:
        """The lowest and highest true angle so far, or by the end of the present move: what the cables feel."""
        end = self._here(max(self._motions.latest.end_s, self._clock.now()))
        end_deg = end.origin_deg + end.shift_deg
        return min(self._reached_deg[0], end_deg), max(self._reached_deg[1], end_deg)

    def _begin(self, time_s: float, motion: _Motion) -> None:
        here = self._here(time_s)
        true_deg = here.origin_deg + here.shift_deg
        self._reached_deg = min(self._reached_deg[0], true_deg), max(self._reached_deg[1], true_deg)
        self._motions.set(time_s, motion)

    @property
    def moving(self) -> bool:
        return self._clock.now() < self._motions.latest.end_s

    @property
    def counter_deg(self) -> float:
        return self._here().origin_deg

    def true_deg(self, times_s: Floats) -> Floats:
        angle = np.zeros(len(times_s))
        for mask, motion in self._motions.during(times_s):
            counter = motion.follow(times_s[mask])[0]
            angle[mask] = counter + motion.shift_deg + motion.slack(counter)
            if motion.ramps and not self._clock.instant:
                since = np.clip((times_s[mask] - motion.end_s) / self._clock.duration(_RINGING_S), 0, 1)
                angle[mask] += _RINGING_DEG * np.sin(6 * np.pi * since) * (1 - since) ** 2
        return angle

    def move(self, target_deg: float, speed_deg_s: float, acceleration_deg_s2: float) -> None:
        here = self._here()
        distance, sign = abs(target_deg - here.origin_deg), math.copysign(1, target_deg - here.origin_deg)
        self.tripped = False
        if self.next_fault and distance > 1:
            if self.next_fault == "slip":
                here = replace(here, shift_deg=here.shift_deg - sign * 15)
            else:
                distance, self.tripped = distance / 2, self.next_fault == "limit"
            self.next_fault = ""
        peak = min(speed_deg_s, math.sqrt(distance * acceleration_deg_s2))
        ramp_s, push = peak / acceleration_deg_s2, sign * acceleration_deg_s2
        ramps = ((ramp_s, push), (max(distance / peak - ramp_s, 0), 0.0), (ramp_s, -push)) if peak else ()
        self._acceleration, self._watched = acceleration_deg_s2, False
        self._begin(here.start_s, replace(here, ramps=ramps))

    def brake(self) -> None:
        if self.moving:
            here = self._here()
            speed = float(self._motions.latest.follow(np.array([here.start_s]))[1][0])
            ramps = ((abs(speed) / self._acceleration, -math.copysign(self._acceleration, speed)),)
            self._watched = False
            self._begin(here.start_s, replace(here, speed_deg_s=speed, ramps=ramps))

    def halt(self) -> None:
        here = self._here()
        self._begin(here.start_s, here)

    def set_counter(self, counter_deg: float) -> None:
        here = self._here()
        shift_deg = here.shift_deg + here.origin_deg - counter_deg
        self._begin(here.start_s, replace(here, origin_deg=counter_deg, shift_deg=shift_deg))

    def slip(self, by_deg: float) -> None:
        """At once, at rest or in motion, and the counter does not notice."""
        motion = self._motions.latest
        self._begin(self._clock.now(), replace(motion, shift_deg=motion.shift_deg + by_deg))

    def restart(self) -> None:
        self.set_counter(self.restart_deg)

    def turn_by_hand(self, true_deg: float) -> None:
        """The counter does not notice."""
        here = self._here()
        self._begin(here.start_s, replace(here, shift_deg=true_deg - here.origin_deg, slack_deg=0.0))

    def watch(self) -> None:
        """A sweep has started, so a move in progress is being measured and has to take its time."""
        self._watched = True

    def poll(self) -> None:
        """A client asks for the status. On an instant bench that ends the move it is waiting for."""
        if self._clock.instant and self.moving and not (self._watched or self.is_unhurried):
            now = self._clock.now()
            self._begin(now, replace(self._here(self._motions.latest.end_s), start_s=now))

    def _here(self, time_s: float | None = None) -> _Motion:
        """The table at rest at the place where it is."""
        motion, time_s = self._motions.latest, time_s or self._clock.now()
        counter = motion.follow(np.array([time_s]))[0]
        return _Motion(time_s, float(counter[0]), 0.0, (), motion.shift_deg, float(motion.slack(counter)[0]))
