"""What a plan will do and how long it will take, without doing it."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

from butlerlab.measure.axis import legs, travel_s
from butlerlab.measure.continuous import Pace
from butlerlab.measure.fitting import fit_to_vna
from butlerlab.measure.instruments import opened
from butlerlab.measure.operator import instructions
from butlerlab.measure.plan import STOPS_BACK, Plan, Step, first_point, revolutions
from butlerlab.model.bench import GuardSettings
from butlerlab_drivers import InstrumentError, VnaInfo

_POINT_OVERHEAD_S = 25e-6
_UNTIMED_SCALE = 10.0
"""A pocket VNA takes about 10 ms for a point."""
_TRIGGER_S, _FETCH_S, _MOVE_S = 0.002, 0.004, 0.008
"""What the messages around a sweep, its transfer and storage, and the messages around a move usually cost."""


@dataclass(frozen=True)
class Forecast:
    """Durations include the return to zero and leave out the operator.

    `continuous_s` is None where no scan in motion is possible.
    """

    kind: str
    sweeps: int
    connections: tuple[str, ...]
    table_range_deg: tuple[float, float] | None
    travel_deg: float
    stepped_s: float
    continuous_s: float | None
    basis: str
    elevation_range_deg: tuple[float, float] | None = None


class _Rehearsal:
    def __init__(self, plan: Plan, sweep_s: float) -> None:
        self._plan, self._table, self._sweep_s = plan, plan.bench.turntable, sweep_s + _TRIGGER_S
        self._switch_s = plan.bench.switch.settle_s if plan.bench.switch else 0.0
        self._here, self._engaged = 0.0, False
        self._tilt_deg = 0.0
        self.time_s = self.travel_deg = 0.0

    def move(self, target_deg: float, speed_deg_s: float | None = None, *, approach: bool = True) -> float:
        table, spent_s = self._table, 0.0
        assert table is not None
        for leg in legs(table, self._here, target_deg, self._engaged) if approach else [target_deg]:
            spent_s += travel_s(leg - self._here, speed_deg_s or table.speed_deg_s, table.acceleration_deg_s2) + _MOVE_S
            self.travel_deg += abs(leg - self._here)
            self._here, self._engaged = leg, approach
        if not table.is_by_hand:
            self.time_s += spent_s
        return spent_s

    def tilt(self, target_deg: float | None) -> None:
        axis = self._plan.bench.elevation
        if axis and not axis.is_by_hand and target_deg is not None and target_deg != self._tilt_deg:
            self.time_s += axis.settle_s
            for leg in legs(axis, self._tilt_deg, target_deg, engaged=True):
                self.time_s += travel_s(leg - self._tilt_deg, axis.speed_deg_s, axis.acceleration_deg_s2) + _MOVE_S
                self._tilt_deg = leg

    def take(self, steps: list[Step]) -> None:
        for step in steps:
            self.tilt(step.tilt_deg)
            is_there = step.table_deg is None or (step.is_backwards and step.table_deg == self._here)
            moved = not is_there and self.move(step.table_deg or 0.0, approach=not step.is_backwards) > 0
            self.time_s += self._sweep_s + (
                self._table.settle_s if moved and self._table else max(self._switch_s, _FETCH_S)
            )

    def turn(self, setup: list[Step], beams: int) -> None:
        table, angles = self._table, self._plan.table_deg
        assert table is not None
        self.take(setup[:beams])
        if len(angles) < 5:
            return self.take(setup[beams:])
        round_s = self._sweep_s + max((self._switch_s if beams > 1 else 0.0), _FETCH_S + _MOVE_S / 2)
        pace = Pace.of(self._plan.step_deg, round_s, beams, table.speed_deg_s, table.acceleration_deg_s2)
        self.time_s += 5 * round_s if setup is self._plan.setups[0] else 0.0
        run_up_deg = table.sign * pace.run_up_deg
        self.move(angles[1] - run_up_deg, approach=False)
        for first, *_ in revolutions(setup):
            self.tilt(first.tilt_deg)
            self.time_s += pace.poll_s / 2
            end_deg = angles[0] - run_up_deg if first.is_backwards else angles[-1] + run_up_deg
            self.move(end_deg, pace.speed_deg_s, approach=False)
        return None

    def step_back(self, beams: int) -> None:
        assert self._table is not None
        inner = self._plan.table_deg[-2:0:-1]
        for angle_deg in inner[:: max(math.ceil(len(inner) / STOPS_BACK), 1)]:
            self.move(angle_deg, approach=False)
            self.time_s += self._table.settle_s + beams * (self._sweep_s + self._switch_s)

    def run(self, continuous: bool) -> _Rehearsal:
        turning = self._plan.turns
        for setup in self._plan.setups:
            first = first_point(setup)
            self.turn(setup, len(first)) if continuous else self.take(setup)
            is_stepped = self._table and self._table.way_back == "stepped" and not self._table.is_by_hand
            if turning and is_stepped and len(revolutions(setup)) == 1:
                self.step_back(len(first))
            self.take(first if self._plan.closes(setup) else [])
            laps = self._plan.laps(setup[0].wiring)
            if turning and len(laps) > 1 and setup is laps[-1]:
                self.take(first_point(laps[0]))
        if turning:
            self.move(0.0)
            self.tilt(0.0)
        return self


def forecast(plan: Plan, with_thru: bool) -> Forecast:
    """The VNA is asked for its ports and its sweep time. Nothing is set, and no other instrument is opened."""
    sweep, info = plan.bench.sweep, VnaInfo("", 2)
    points, bandwidth_hz, averages, scale = 201, 1e3, 1, 1.0
    basis = "the sweep time is scaled from the VNA's own"
    try:
        with opened(plan.bench.model_copy(update={"guards": GuardSettings(retries=0)})) as instruments:
            info = instruments.connect("vna")
            state = instruments.drivers["vna"].state()
        if state.frequency_hz:
            points, averages = len(state.frequency_hz), state.averages
            bandwidth_hz = state.if_bandwidth_hz or bandwidth_hz
            scale = state.sweep_time_s / (points * (1 / bandwidth_hz + _POINT_OVERHEAD_S))
        else:
            scale, basis = _UNTIMED_SCALE, "this VNA does not tell its sweep time, so that is a guess"
    except InstrumentError:
        basis = "the VNA did not answer, so the sweep time is a guess from the bench file"
    plan = fit_to_vna(plan, info, with_thru)
    pass_s = scale * (sweep.points or points) * (1 / (sweep.if_bandwidth or bandwidth_hz) + _POINT_OVERHEAD_S)
    sweep_s = pass_s * (sweep.averages or averages) * len({driven for _, driven in plan.terms})
    stepped = _Rehearsal(plan, sweep_s).run(continuous=False)
    can_turn = plan.turns and info.is_timed and not (plan.bench.turntable and plan.bench.turntable.is_by_hand)
    turning = _Rehearsal(plan, sweep_s).run(continuous=True) if can_turn else None
    wirings = [(), *plan.wirings]
    return Forecast(
        plan.kind,
        len(plan.steps),
        tuple(instructions(plan, wiring, before) for before, wiring in itertools.pairwise(wirings)),
        (min(plan.table_deg), max(plan.table_deg)) if plan.table_deg else None,
        (turning if turning and plan.continuous else stepped).travel_deg,
        stepped.time_s,
        turning.time_s if turning else None,
        basis,
        (min(plan.elevation_deg), max(plan.elevation_deg)) if plan.elevation_deg else None,
    )
