"""Sweep while the table turns at a steady speed, and go over whatever that leaves uncovered."""

from __future__ import annotations

import itertools
import math
import statistics
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from butlerlab.analysis.correct.resample import covered
from butlerlab.measure import guards
from butlerlab.measure.axis import Readback
from butlerlab.measure.instruments import log
from butlerlab.measure.plan import Step, first_point
from butlerlab.measure.rig import Reading
from butlerlab.measure.session import Session
from butlerlab.measure.stepped import Stepper, stuck_switch
from butlerlab.model.units import azimuth_deg

_POLL_S = 0.18  # GRBL's advice is at most about five reports a second
_SHORTEST_SECTOR = 4


@dataclass(frozen=True)
class Pace:
    speed_deg_s: float
    poll_s: float
    run_up_deg: float

    @classmethod
    def of(cls, step_deg: float, sweep_s: float, beams: int, top_deg_s: float, acceleration_deg_s2: float) -> Pace:
        """One round of the beams for each step. `sweep_s` runs from one trigger to the next."""
        round_s = sweep_s * beams
        speed = min(step_deg / round_s, top_deg_s)
        poll_s = min(_POLL_S, step_deg / speed)
        return cls(speed, poll_s, speed**2 / (2 * acceleration_deg_s2) + speed * (poll_s + sweep_s + 1.5 * round_s))


def missing(session: Session, steps: Sequence[Step]) -> list[Step]:
    """The steps that neither a sweep at rest nor a continuous pass has given."""
    left = [step for step in steps if step.key not in session.journal.sweeps]
    for track in session.reader.tracks() if left and session.journal.passes else ():
        mask = covered(track, np.array([step.table_deg for step in left]), session.plan.step_deg)
        left = [step for step, has in zip(left, mask, strict=True) if not (has and step.ports[0] == track.label)]
    return left


def scan(session: Session, stepper: Stepper, setup: Sequence[Step]) -> bool:
    """One wiring's beams. The first angle is taken at rest, as the point that later checks go back to."""
    plan, axis = session.plan, session.rig.axis
    first = first_point(setup)
    if not stepper.take([step for step in first if step.key not in session.journal.sweeps]):
        return False
    elsewhere = session.done - (len(setup) - len(left := missing(session, setup)))
    beams = [replace(step, table_deg=None, azimuth_deg=None) for step in first]
    pace = None
    for attempt in range(plan.bench.guards.retries + 1):
        angles = np.array(list(dict.fromkeys(step.table_deg for step in left)))
        sectors = np.split(angles, np.flatnonzero(np.abs(np.diff(angles)) > 1.5 * plan.step_deg) + 1)
        if not (sectors := [sector for sector in sectors if len(sector) >= _SHORTEST_SECTOR]):
            break
        pace = pace or Pace.of(
            plan.step_deg, _time_sweep(session, beams), len(beams), axis.speed_deg_s, axis.acceleration_deg_s2
        )
        if pace.speed_deg_s < (slowest := axis.info.min_speed_deg_s or 0):
            log.warning(
                "the sweeps need %.2g°/s, and this table cannot turn slower than %.2g°/s, so the scan is stepped",
                pace.speed_deg_s,
                slowest,
            )
            break
        for sector in sectors:
            if attempt:
                session.warn("retry", f"a gap from {sector[0]:g}° to {sector[-1]:g}° on the table; measuring it again")
            _Pass(session, beams, pace).run(float(sector[0]), float(sector[-1]))
        session.done = elsewhere + len(setup) - len(left := missing(session, setup))
        pace = Pace.of(
            plan.step_deg,
            1.3 * plan.step_deg / pace.speed_deg_s / len(beams),
            len(beams),
            axis.speed_deg_s,
            axis.acceleration_deg_s2,
        )
    session.report()
    return stepper.take(left)


def _time_sweep(session: Session, beams: Sequence[Step]) -> float:
    """Do at rest what a pass does, and time it from trigger to trigger."""
    triggers = []
    for step, following in itertools.islice(itertools.pairwise(itertools.cycle(beams)), 5):
        reading = session.rig.sweep(step, following, session.rig.axis.read)
        session.store("check", replace(step, key="timing"), reading)
        triggers.append(reading.window_s[0])
    return statistics.median(np.diff(triggers).tolist())


class _Pass:
    def __init__(self, session: Session, beams: Sequence[Step], pace: Pace) -> None:
        self._session, self._beams, self._pace, self._axis = session, beams, pace, session.rig.axis
        self._number = max(session.journal.passes, default=0) + 1
        self._velocity = pace.speed_deg_s * self._axis.settings.sign
        self._epoch_s = self._moved_s = self._start_deg = 0.0
        self._latest = Readback(math.nan, True, (0.0, 0.0))
        self._before: Reading | None = None
        self._alike: list[str] = []

    def run(self, first_deg: float, last_deg: float) -> None:
        session, axis, table = self._session, self._axis, self._axis.settings
        run_up = table.sign * self._pace.run_up_deg
        start_deg, end_deg = (
            round(min(max(a, table.min_deg), table.max_deg), 3) for a in (first_deg - run_up, last_deg + run_up)
        )
        session.rig.move(start_deg, approach=False)  # the run-up takes up the backlash
        session.writer.log(
            "pass", velocity_deg_s=self._velocity, resolution_deg=axis.info.resolution_deg, pass_number=self._number
        )
        self._epoch_s = self._moved_s = time.perf_counter()
        self._start_deg = axis.angle_deg
        self._latest = Readback(axis.angle_deg, True, (self._epoch_s, self._epoch_s))
        session.rig.attempt("turntable", lambda: axis.cruise(end_deg, self._pace.speed_deg_s))
        deadline_s = self._epoch_s + 2 * abs(end_deg - start_deg) / self._pace.speed_deg_s + table.timeout_s
        done_before, angles = session.done, round(abs(last_deg - first_deg) / session.plan.step_deg) + 1
        for index, (step, following) in enumerate(itertools.pairwise(itertools.cycle(self._beams))):
            reading = session.rig.sweep(step, following, self._poll)
            since_s = (sum(reading.window_s) - sum(self._latest.window_s)) / 2
            about_deg = self._latest.angle_deg + self._velocity * since_s
            passed = min(max(math.floor((about_deg - first_deg) * table.sign / session.plan.step_deg), 0), angles)
            session.done = max(session.done, done_before + passed * len(self._beams))
            key = f"{step.ports[0]}_pass{self._number}_{index:06d}"
            self._check_switch(key, reading)
            azimuth = float(azimuth_deg(table.offset_deg + table.azimuth_per_deg * about_deg))
            placed = replace(step, key=key, table_deg=round(about_deg, 3), azimuth_deg=round(azimuth, 3))
            session.store("sweep", placed, reading, window_s=self._relative(reading.window_s), pass_number=self._number)
            session.report()
            now, still_s = time.perf_counter(), self._latest.window_s[1] - self._moved_s
            under_way = self._latest.angle_deg != self._start_deg
            stopped = not self._latest.moving and (under_way or still_s > table.timeout_s / 4)
            if stopped or still_s > table.timeout_s or now > deadline_s:
                break
        session.rig.attempt("turntable", axis.halt)

    def _relative(self, window_s: tuple[float, float]) -> list[float]:
        return [round(time_s - self._epoch_s, 6) for time_s in window_s]

    def _poll(self) -> None:
        if time.perf_counter() - self._latest.window_s[0] >= self._pace.poll_s:
            reading = self._axis.read()
            if reading.angle_deg != self._latest.angle_deg:
                self._moved_s = reading.window_s[1]
            self._latest = reading
            fields = {
                "pass_number": self._number,
                "window_s": self._relative(reading.window_s),
                "table_deg": reading.angle_deg,
            }
            self._session.writer.log("readback", durable=False, **fields)  # the next sweep's line flushes it

    def _check_switch(self, key: str, reading: Reading) -> None:
        """Two beams are alike where they cross, but two whole rounds are alike only behind a stuck switch."""
        session, before = self._session, self._before
        self._before = reading
        if before is None or len(self._beams) < 2 or not session.plan.bench.guards.catch_repeats:
            return
        turned_deg = min(self._pace.speed_deg_s * (reading.window_s[0] - before.window_s[0]), 5.0)
        self._alike = (
            [*self._alike, key] if guards.repeats(session.rig.frequency_hz, before.s, reading.s, turned_deg) else []
        )
        if len(self._alike) >= 8:
            session.writer.log("discard", keys=self._alike, reason="the switch was stuck")
            raise stuck_switch(key, self._alike[-2])
