"""Sweep while the table turns at a steady speed, and go over whatever that leaves uncovered."""

from __future__ import annotations

import itertools
import math
import statistics
import time
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from butlerlab.analysis.correct.resample import covered
from butlerlab.measure import guards
from butlerlab.measure.axis import Readback
from butlerlab.measure.instruments import log
from butlerlab.measure.plan import Step, first_point, revolutions
from butlerlab.measure.rig import Reading
from butlerlab.measure.session import Session
from butlerlab.measure.stepped import Stepper, stuck_switch
from butlerlab.model.data import Track
from butlerlab.model.units import azimuth_deg, rms
from butlerlab.storage.run.records import AngleRead, Discarded, PassBegun

_POLL_S = 0.18  # GRBL's advice is at most about five reports a second
_SHORTEST_SECTOR, _MOST_ALIKE = 4, 8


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
    left = [step for step in steps if step.key not in session.journal.sweeps or step.key in session.redo]
    by_label: dict[str, list[Step]] = defaultdict(list)
    for step in left:
        by_label[step.label].append(step)
    given = set()
    for track in session.reader.tracks(by_label.keys()) if left and session.journal.passes else ():
        own = by_label[track.label]
        mask = covered(track, np.array([step.table_deg for step in own]), session.plan.step_deg)
        given |= {step.key for step, has in zip(own, mask, strict=True) if has}
    return [step for step in left if step.key not in given]


def scan(session: Session, stepper: Stepper, setup: Sequence[Step]) -> bool:
    """One wiring's beams. The first angle is taken at rest, as the point that later checks go back to."""
    first = [step for step in first_point(setup) if step.key not in session.journal.sweeps]
    return stepper.take(first) and all(_revolution(session, stepper, steps) for steps in revolutions(setup))


def _revolution(session: Session, stepper: Stepper, setup: Sequence[Step]) -> bool:
    plan, axis = session.plan, session.rig.axis
    elsewhere = session.done - (len(setup) - len(left := missing(session, setup)))
    beams = beams_of(setup)
    pace = None
    for attempt in range(plan.bench.guards.retries + 1):
        angles = np.array(list(dict.fromkeys(step.table_deg for step in left)))
        sectors = np.split(angles, np.flatnonzero(np.abs(np.diff(angles)) > 1.5 * plan.step_deg) + 1)
        if not (sectors := [sector for sector in sectors if len(sector) >= _SHORTEST_SECTOR]):
            break
        session.rig.tilt(setup[0])
        pace = pace or Pace.of(
            plan.step_deg, sweep_s(session, beams), len(beams), axis.speed_deg_s, axis.acceleration_deg_s2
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
            Pass(session, beams, pace).out(float(sector[0]), float(sector[-1]))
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


def beams_of(setup: Sequence[Step]) -> list[Step]:
    """One step for each beam, wherever the table is."""
    return [replace(step, table_deg=None, azimuth_deg=None) for step in first_point(setup)]


def sweep_s(session: Session, beams: Sequence[Step]) -> float:
    """Do at rest what a pass does, and time it from trigger to trigger."""
    if session.sweep_s is None:
        triggers = []
        for step, following in itertools.islice(itertools.pairwise(itertools.cycle(beams)), 5):
            reading = session.rig.sweep(step, following, session.rig.axis.read)
            session.store("check", replace(step, key="timing"), reading)
            triggers.append(reading.window_s[0])
        session.sweep_s = statistics.median(np.diff(triggers).tolist())
    return session.sweep_s


class Pass:
    """One steady move, with the beams swept in turn."""

    def __init__(self, session: Session, beams: Sequence[Step], pace: Pace) -> None:
        self._session, self._beams, self._pace, self._axis = session, beams, pace, session.rig.axis
        self._number = max(session.journal.passes, default=0) + 1
        self._velocity = self._epoch_s = self._moved_s = 0.0
        self._latest = Readback(math.nan, True, (0.0, 0.0))
        self._round: deque[Reading] = deque(maxlen=len(beams))
        self._alike = 0

    def _within_limits(self, angle_deg: float) -> float:
        return round(min(max(angle_deg, self._axis.settings.min_deg), self._axis.settings.max_deg), 3)

    def out(self, first_deg: float, last_deg: float) -> None:
        """For the data."""
        session, sign = self._session, math.copysign(1, last_deg - first_deg)
        # The run-up takes up the backlash. A table that already stands a little before its start need not go there.
        start_deg = self._within_limits(first_deg - sign * self._pace.run_up_deg)
        if not 0 <= (start_deg - self._axis.angle_deg) * sign < max(session.plan.step_deg, self._pace.run_up_deg):
            session.rig.move(start_deg, approach=False)
        self._velocity = sign * self._pace.speed_deg_s
        resolution_deg = self._axis.info.resolution_deg
        session.writer.log(
            PassBegun(velocity_deg_s=self._velocity, resolution_deg=resolution_deg, pass_number=self._number)
        )
        done_before, angles = session.done, round(abs(last_deg - first_deg) / session.plan.step_deg) + 1
        for index, (step, reading) in enumerate(
            self._sweeps(self._within_limits(last_deg + sign * self._pace.run_up_deg))
        ):
            assert step.table_deg is not None
            passed = min(max(math.floor((step.table_deg - first_deg) * sign / session.plan.step_deg), 0), angles)
            session.done = max(session.done, done_before + passed * len(self._beams))
            key = f"{step.label}_pass{self._number}_{index:06d}"
            self._check_switch(key, reading)
            window_s = self._relative(reading.window_s)
            session.store("sweep", replace(step, key=key), reading, window_s=window_s, pass_number=self._number)
            session.report()

    def back(self, first_deg: float) -> tuple[Track, ...]:
        """The other way, as a check, to where the run-in to the first angle starts. Its passes count below zero."""
        session, table = self._session, self._axis.settings
        self._number = min([0, *session.journal.readbacks]) - 1
        self._velocity = -table.sign * self._pace.speed_deg_s
        taken: dict[Step, list[Reading]] = {beam: [] for beam in self._beams}
        end_deg = self._within_limits(first_deg - table.sign * table.run_in_deg)
        for index, (step, reading) in enumerate(self._sweeps(end_deg)):
            key, window_s = f"{step.label}_back{-self._number}_{index:06d}", self._relative(reading.window_s)
            session.store("check", replace(step, key=key), reading, window_s=window_s, pass_number=self._number)
            taken[self._beams[index % len(self._beams)]].append(reading)
        readbacks, state = np.array(session.journal.readbacks.get(self._number, [])).reshape(-1, 3), session.rig.state
        return tuple(
            Track(
                beam.label,
                beam.leads,
                session.rig.frequency_hz,
                np.array([reading.s[:, 1, 0] for reading in readings]),
                np.array([self._relative(reading.window_s) for reading in readings]),
                readbacks,
                self._velocity,
                state.sweep_time_s,
                state.averages,
                self._axis.info.resolution_deg,
            )
            for beam, readings in taken.items()
            if readings
        )

    def _sweeps(self, end_deg: float) -> Iterator[tuple[Step, Reading]]:
        """Until the table stands again. Each step holds a rough angle."""
        session, axis, table = self._session, self._axis, self._session.plan.bench.turntable
        assert table is not None
        self._epoch_s = self._moved_s = time.perf_counter()
        start_deg = axis.angle_deg
        self._latest = Readback(start_deg, True, (self._epoch_s, self._epoch_s))
        session.rig.attempt("turntable", lambda: axis.cruise(end_deg, self._pace.speed_deg_s))
        deadline_s = self._epoch_s + 2 * abs(end_deg - start_deg) / self._pace.speed_deg_s + table.timeout_s
        for step, following in itertools.pairwise(itertools.cycle(self._beams)):
            reading = session.rig.sweep(step, following, self._poll)
            since_s = (sum(reading.window_s) - sum(self._latest.window_s)) / 2
            about_deg = self._latest.angle_deg + self._velocity * since_s
            azimuth = float(azimuth_deg(table.offset_deg + table.azimuth_per_deg * about_deg))
            yield replace(step, table_deg=round(about_deg, 3), azimuth_deg=round(azimuth, 3)), reading
            still_s = self._latest.window_s[1] - self._moved_s
            stopped = not self._latest.moving and (self._latest.angle_deg != start_deg or still_s > table.timeout_s / 4)
            if stopped or still_s > table.timeout_s or time.perf_counter() > deadline_s:
                break
        session.rig.attempt("turntable", axis.halt)

    def _relative(self, window_s: tuple[float, float]) -> tuple[float, float]:
        return round(window_s[0] - self._epoch_s, 6), round(window_s[1] - self._epoch_s, 6)

    def _poll(self) -> None:
        if time.perf_counter() - self._latest.window_s[0] >= self._pace.poll_s:
            reading = self._axis.read()
            if reading.angle_deg != self._latest.angle_deg:
                self._moved_s = reading.window_s[1]
            self._latest = reading
            window_s = self._relative(reading.window_s)
            record = AngleRead(pass_number=self._number, window_s=window_s, table_deg=reading.angle_deg)
            self._session.writer.log(record, durable=False)  # the next sweep's line flushes it

    def _check_switch(self, key: str, reading: Reading) -> None:
        """Two beams are alike where they cross, but two whole rounds are alike only behind a stuck switch."""
        session, earlier = self._session, [*self._round]
        self._round.append(reading)
        if len(self._beams) < 2 or not session.plan.bench.guards.catch_repeats:
            return
        session.unproven.append(key)
        if not earlier:
            return
        before = earlier[-1]
        turned_deg = min(self._pace.speed_deg_s * (reading.window_s[0] - before.window_s[0]), 5.0)
        is_alike = guards.repeats(session.rig.frequency_hz, before.s, reading.s, turned_deg)
        self._alike = self._alike + 1 if is_alike else 0
        # Near a null, turning alone changes a sweep much. But it changes it more in a whole round than in one sweep.
        if len(earlier) == len(self._beams) and rms(reading.s - before.s) > 2 * rms(reading.s - earlier[0].s):
            session.unproven.clear()
        if self._alike >= _MOST_ALIKE:
            session.writer.log(Discarded(keys=session.unproven, reason="the switch was stuck"))
            raise stuck_switch(key, "the sweep before it")
