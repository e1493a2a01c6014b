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
from butlerlab.measure.way_back import WayBack
from butlerlab.measure.zeroing import zero_table
from butlerlab.model.units import Complexes, db
from butlerlab.storage.run.reader import as_two_port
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


def _changed(session: Session, point: _Point, change_db: float) -> str:
    return (
        f"{point.steps[0].key} was measured again and has changed by {change_db:.1f} dB of itself "
        f"(the limit is {session.plan.bench.guards.max_change_db:g} dB), so the set-up has moved or drifted."
    )


def _moved(session: Session, message: str, advice: str) -> None:
    if not session.accept_change:
        raise InstrumentError(f"{message} {advice}; or resume with --accept-change to go on, with the data marked.")
    session.warn("set-up-moved", message)


def closing_check(session: Session, setup: Sequence[Step]) -> None:
    """Measure the first point again. That gives the drift, and shows lost steps, which no step counter can."""
    point = _point(session, first_point(setup))
    if point is None or session.wire(setup[0].wiring, ("ok", "skip"), "Once more, to measure the drift. ") != "ok":
        return
    way_back = WayBack(session, setup) if session.plan.kind in SCANS else None
    if way_back:
        way_back.measure()
    again = session.sweep_again(point.steps)
    change_db, ratio = guards.compare(session.rig.frequency_hz, point.before, again)
    found = way_back.judge(again) if way_back else None
    has_changed, slip = change_db > session.plan.bench.guards.max_change_db, found if found and found.slip_deg else None
    session.writer.log(
        "drift",
        key=setup[0].key,
        accepted=session.accept_change or not (has_changed or slip),
        db=float(db(math.exp(ratio.real))),
        deg=math.degrees(ratio.imag),
        sound_to_deg=slip.sound_to_deg if slip else setup[0].table_deg,
    )
    advice = "Check the cables and the table's zero, and resume to repeat what is affected"
    where = f" The sweeps up to {slip.sound_to_deg:g}° on the table are sound." if slip else ""
    if has_changed:
        _moved(session, _changed(session, point, change_db) + where, advice)
    elif slip:
        _moved(
            session, f"the table has slipped by {abs(slip.slip_deg):.1f}°, or the array has moved on it.{where}", advice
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


def _drop_slipped(session: Session, setup: Sequence[Step], first: _Point) -> None:
    """What follows the slip; or, if the way back could not place it, the whole revolution."""
    labels, sound = {step.ports[0] for step in setup}, {step.key for step in first.steps}
    sound_to_deg = session.journal.drifts.get(setup[0].key, {}).get("sound_to_deg", setup[0].table_deg)
    sign = session.rig.axis.settings.sign
    keys = [
        key
        for key, record in session.journal.sweeps.items()
        if record["ports"][0] in labels and key not in sound
        if sound_to_deg == setup[0].table_deg or (record["table_deg"] - sound_to_deg) * sign > 0
    ]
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
    # After a failed closing check the last point is known to be in doubt, so the way to it is saved.
    first = _point(session, first_point(setup)) if turning else None
    if first and session.journal.moved and session.measure_again(first.steps, first.before)[0]:
        _drop_slipped(session, setup, first)
        return
    same, change_db = session.measure_again(last.steps, last.before)
    if turning and not same and not zeroed:
        zero_table(session, "The last angle no longer gives the same sweep.")
        same = session.measure_again(last.steps, last.before)[0]
    if same:
        for step in [setup[0], *last.steps]:
            if (s := _stored(session, step)) is not None:
                stepper.remember(step, s)
    elif first and session.measure_again(first.steps, first.before)[0]:
        _drop_slipped(session, setup, first)
    else:
        _moved(session, _changed(session, last, change_db), "Put it back as it was, or start a new run")
