"""Show by measurement that the set-up is as it was: at the end of a run, and before continuing one."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from butlerlab.analysis.correct.resample import gridded
from butlerlab.measure import guards
from butlerlab.measure.plan import SCANS, Step, first_point
from butlerlab.measure.session import Session
from butlerlab.measure.stepped import Stepper
from butlerlab.measure.zeroing import zero_table
from butlerlab.model.units import Complexes, db
from butlerlab.storage.run_reader import as_two_port
from butlerlab_drivers import InstrumentError


@dataclass(frozen=True)
class _Point:
    """Stored data that can be measured again."""

    steps: list[Step]
    before: Complexes


def _stored(session: Session, step: Step) -> Complexes | None:
    record = session.journal.sweeps.get(step.key)
    values = session.reader.values(record) if record else None
    return values if values is None or values.ndim == 3 else as_two_port(values)


def _point(session: Session, steps: Sequence[Step]) -> _Point | None:
    have = [(step, s) for step in steps if (s := _stored(session, step)) is not None]
    return _Point([step for step, _ in have], np.hstack([guards.transmissions(s) for _, s in have])) if have else None


def _moved(session: Session, point: _Point, change_db: float, advice: str) -> None:
    message = (
        f"{point.steps[0].key} was measured again and has changed by {change_db:.1f} dB of itself "
        f"(the limit is {session.plan.bench.guards.max_change_db:g} dB), so the set-up has moved or drifted."
    )
    if not session.accept_change:
        raise InstrumentError(f"{message} {advice}; or resume with --accept-change to go on, with the data marked.")
    session.warn("set-up-moved", message)


def closing_check(session: Session, setup: Sequence[Step]) -> None:
    """Measure the first point again. That gives the drift, and shows lost steps, which no step counter can."""
    point = _point(session, first_point(setup))
    if point is None or session.wire(setup[0].wiring, ("ok", "skip"), "Once more, to measure the drift. ") != "ok":
        return
    agrees, change_db, ratio = session.measure_again(point.steps, point.before)
    level_db, phase_deg = float(db(math.exp(ratio.real))), math.degrees(ratio.imag)
    session.writer.log("drift", key=setup[0].key, accepted=agrees or session.accept_change, db=level_db, deg=phase_deg)
    if not agrees:
        _moved(
            session, point, change_db, "Check the cables and the table's zero, and resume to repeat what is affected"
        )


def _last_angle(session: Session, setup: Sequence[Step]) -> _Point | None:
    """The latest angle that has data, resampled if it was taken in motion."""
    patterns, grid = gridded(session.reader.scan()), np.array(session.plan.table_deg)
    for record in reversed(session.journal.sweeps.values()):
        table_deg = grid[np.abs(grid - record["table_deg"]).argmin()]
        have = [
            (step, pattern.field[row])
            for step in setup
            if step.table_deg == table_deg and (pattern := patterns.get(step.ports[0]))
            for row in np.flatnonzero(pattern.azimuth_deg == step.azimuth_deg)
        ]
        if have:
            return _Point([step for step, _ in have], np.column_stack([field for _, field in have]))
    return None


def _drop_revolution(session: Session, setup: Sequence[Step], first: _Point) -> None:
    """Near a beam's peak a slip hardly changes a sweep, so no later check can tell where it happened."""
    labels, sound = {step.ports[0] for step in setup}, {step.key for step in first.steps}
    keys = [key for key, record in session.journal.sweeps.items() if record["ports"][0] in labels and key not in sound]
    session.writer.log("discard", keys=keys, clears=setup[0].key, reason="the table slipped during this revolution")
    session.warn("retry", f"the table has slipped, so {len(keys)} sweeps of this revolution will be measured again")


def check_before_resuming(session: Session, stepper: Stepper, zeroed: bool) -> None:
    """Measure the last stored point again. If only the first still repeats, the table slipped in between."""
    if not session.journal.sweeps:
        return
    key, record = next(reversed(session.journal.sweeps.items()))
    turning = session.plan.kind in SCANS
    setup = next(
        steps
        for steps in session.plan.setups
        if any(step.ports[0] == record["ports"][0] if turning else step.key == key for step in steps)
    )
    last = _last_angle(session, setup) if turning else _point(session, [step for step in setup if step.key == key])
    if last is None:
        return
    session.wire(setup[0].wiring, purpose="First the last point again, to show that nothing has moved. ")
    same, change_db, _ = session.measure_again(last.steps, last.before)
    if turning and not same and not zeroed:
        zero_table(session, "The last angle no longer gives the same sweep.")
        same = session.measure_again(last.steps, last.before)[0]
    first = _point(session, first_point(setup)) if turning and (not same or session.journal.moved) else None
    if first and session.measure_again(first.steps, first.before)[0]:
        _drop_revolution(session, setup, first)
    elif not same:
        _moved(session, last, change_db, "Put it back as it was, or start a new run")
    else:
        for step in [setup[0], *last.steps]:
            if (s := _stored(session, step)) is not None:
                stepper.remember(step, s)
