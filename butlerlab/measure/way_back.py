"""Measure while the cables unwind, and end a revolution by holding that against the way out."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from butlerlab.analysis.correct.clutter import noise_of
from butlerlab.analysis.correct.resample import gridded
from butlerlab.measure import continuous, slips
from butlerlab.measure.plan import STOPS_BACK, Step, first_point, revolutions
from butlerlab.measure.sampling import automatic_step_deg
from butlerlab.measure.session import Session
from butlerlab.model.data import Pattern, Scan
from butlerlab.model.units import Complexes, db, rms
from butlerlab.storage.run.records import CameBack

_FEWEST_ANGLES = 4
_WIDEST_STEP_DEG = 30.0
"""Of the way out. Beyond it the slopes are unknown, and so is the size of a small slip."""


class WayBack:
    """For one wiring, once its way out is complete."""

    def __init__(self, session: Session, setup: Sequence[Step]) -> None:
        self._session, self._setup = session, setup
        self._labels = [step.label for step in first_point(setup)]
        self._table_deg = np.array(session.plan.table_deg)
        self._back = self._rows({})
        self._blur_deg = session.plan.step_deg * (2 if session.journal.passes else 1)

    def _rows(self, patterns: Mapping[str, Pattern]) -> Complexes:
        """(angle of the plan, every beam and frequency), and NaN where there is none."""
        place = {azimuth: row for row, azimuth in enumerate(self._session.plan.azimuth_deg)}
        rows = np.full((len(place), len(self._labels), len(self._session.rig.frequency_hz)), np.nan, dtype=complex)
        for column, label in enumerate(self._labels):
            if pattern := patterns.get(label):
                rows[[place[azimuth] for azimuth in pattern.azimuth_deg], column] = pattern.field
        return rows.reshape(len(rows), -1)

    def measure(self) -> None:
        """In motion where that can be, which costs no time. A table that is already back is not sent out again."""
        axis, ends_deg = self._session.rig.axis, self._table_deg[[0, -1]]
        is_far_out = abs(axis.angle_deg - ends_deg[1]) < abs(axis.angle_deg - ends_deg[0])
        if len(self._table_deg) < _FEWEST_ANGLES or not is_far_out:
            return
        table = self._session.plan.bench.turntable
        if table is None or table.way_back == "off" or table.is_by_hand or len(revolutions(self._setup)) > 1:
            return
        if not (table.way_back == "moving" and self._in_motion()):
            self._stepped()

    def _in_motion(self) -> bool:
        session, plan, axis = self._session, self._session.plan, self._session.rig.axis
        if not (axis.info.reports_in_motion and session.rig.is_timed):
            return False
        beams = continuous.beams_of(self._setup)
        step_deg = automatic_step_deg(plan.design, plan.bench, has_series=False)
        pace = continuous.Pace.of(
            step_deg, continuous.sweep_s(session, beams), len(beams), axis.speed_deg_s, axis.acceleration_deg_s2
        )
        # Too slow a VNA would hold the table up, and too short a sector is over before the speed is steady.
        if pace.speed_deg_s < 0.9 * axis.speed_deg_s or np.ptp(self._table_deg) < 6 * pace.run_up_deg:
            return False
        tracks = continuous.Pass(session, beams, pace).back(float(self._table_deg[0]))
        scan = Scan({}, tracks, tuple(self._labels), plan.table_deg, plan.azimuth_deg, step_deg)
        self._back, self._blur_deg = self._rows(gridded(scan)), max(self._blur_deg, 2 * step_deg)
        return True

    def _stepped(self) -> None:
        session, count = self._session, len(self._labels)
        rows = np.unique(np.linspace(1, len(self._table_deg) - 2, STOPS_BACK).round().astype(int))[::-1]
        for row in rows:
            session.rig.move(float(self._table_deg[row]), approach=False)
            steps = [replace(step, table_deg=None) for step in self._setup[row * count : (row + 1) * count]]
            session.rig.axis.settle()
            fields = {}
            for step in steps:
                reading = session.rig.sweep(step)
                session.store("check", replace(step, key=f"back_{step.key}", table_deg=self._table_deg[row]), reading)
                fields[step.label] = reading.s[:, 1, 0]
            self._back[row] = np.concatenate([fields[label] for label in self._labels])

    def judge(self, closing: Complexes) -> slips.Comparison | None:
        """`closing` is the first angle measured again, shaped (frequency, beam). The figures go into the journal."""
        patterns = gridded(self._session.reader.scan(self._labels))
        out = self._rows(patterns)
        if len(out) < _FEWEST_ANGLES or np.isnan(out).any() or closing.shape[1] != len(self._labels):
            return None
        if rms(out) < self._session.faint:
            return None
        slope = slips.slopes(self._table_deg, out)
        noise = float(np.nan_to_num(rms(np.array([noise_of(patterns[label]) for label in self._labels]))))

        def shifts(rows: np.ndarray, now: Complexes) -> slips.Shifts:
            return slips.shifts(self._table_deg[rows], out[rows], slope[rows], now, noise)

        rows = np.flatnonzero(~np.isnan(self._back).any(axis=1))
        back = shifts(rows, self._back[rows]) if len(rows) else slips.Shifts(*[np.empty(0)] * 4)
        found = slips.compare(back, shifts(np.array([0]), closing.T.reshape(1, -1)), self._blur_deg)
        if len(rows) and not found.slip_deg and self._session.plan.step_deg <= _WIDEST_STEP_DEG:
            self._session.writer.log(
                CameBack(
                    angles=len(rows),
                    backlash_deg=found.backlash_deg,
                    scatter_deg=found.scatter_deg,
                    repeats_db=float(db(rms(back.left))),
                )
            )
        return found

    def measure_backlash(self) -> None:
        """For a revolution that was taken backwards: its last angle again, approached in the bench's direction."""
        session = self._session
        last = {step.label: step for step in self._setup if step.place == self._setup[-1].place}
        back = self._rows(gridded(session.reader.scan(self._labels)))
        if len(back) < _FEWEST_ANGLES or np.isnan(back).any() or session.plan.step_deg > _WIDEST_STEP_DEG:
            return
        if rms(back) < session.faint:
            return
        axis = session.rig.axis
        session.rig.move(axis.run_in_from_deg(float(self._table_deg[0])), approach=False)
        now = session.sweep_again([replace(last[label], is_backwards=False) for label in self._labels])
        slope = slips.slopes(self._table_deg, back)
        found = slips.shifts(self._table_deg[:1], back[:1], slope[:1], now.T.reshape(1, -1), 0.0)
        if found.is_shifted[0]:
            message = (
                f"The table has {abs(found.shift_deg[0]):.1f}° of backlash, by which every second ring is turned. "
                "Set elevation.zigzag = false to take them all one way."
            )
            session.warn("backlash", message)
