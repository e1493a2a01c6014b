"""Show by measurement that the set-up is as it was: at the end of a run, and before continuing one."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from butlerlab.analysis.correct.resample import gridded
from butlerlab.measure import guards
from butlerlab.measure.plan import Step, first_point, revolutions
from butlerlab.measure.session import Session
from butlerlab.measure.stepped import Stepper
from butlerlab.measure.way_back import WayBack
from butlerlab.measure.zeroing import zero_axes
from butlerlab.model.units import Complexes, db, rms
from butlerlab.storage.run.records import Discarded, Drift
from butlerlab_drivers import InstrumentError


@dataclass(frozen=True)
class _Point:
    """Stored data that can be measured again."""

    steps: list[Step]
    before: Complexes


def _point(session: Session, steps: Sequence[Step]) -> _Point | None:
    have = [(step, s) for step in steps if (s := session.stored(step)) is not None]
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


def end_key(setup: Sequence[Step]) -> str:
    """Of the check that ends all the laps of one wiring, of which this is the first."""
    return f"{setup[0].key}_end"


def closing_check(session: Session, setup: Sequence[Step], key: str | None = None) -> None:
    """Measure the first point again. That gives the drift, and shows lost steps, which no step counter can."""
    point = _point(session, first_point(setup))
    if point is None or session.wire(setup[0].wiring, ("ok", "skip"), "Once more, to measure the drift. ") != "ok":
        return
    way_back = WayBack(session, setup) if session.plan.turns else None
    if way_back and not key:
        way_back.measure()
        if setup[-1].is_backwards and setup is session.plan.setups[0]:
            WayBack(session, revolutions(setup)[-1]).measure_backlash()
    again = session.sweep_again(point.steps)
    change_db, ratio = guards.compare(session.rig.frequency_hz, point.before, again, session.faint)
    found = way_back.judge(again) if way_back else None
    has_changed, slip = change_db > session.plan.bench.guards.max_change_db, found if found and found.slip_deg else None
    if rms(point.before) < session.faint:
        ratio = 0j  # a null shows no drift
    session.writer.log(
        Drift(
            key=key or setup[0].key,
            accepted=session.accept_change or not (has_changed or slip),
            db=float(db(math.exp(ratio.real))),
            deg=math.degrees(ratio.imag),
            sound_to_deg=slip.sound_to_deg if slip else setup[0].table_deg,
        )
    )
    advice = "Check the cables and the table's zero, and resume to repeat what is affected"
    where = (
        f" The sweeps up to {slip.sound_to_deg:g}° on the table are sound." if slip and not session.plan.rings else ""
    )
    if has_changed:
        _moved(session, _changed(session, point, change_db) + where, advice)
    elif slip:
        _moved(
            session, f"the table has slipped by {abs(slip.slip_deg):.1f}°, or the array has moved on it.{where}", advice
        )


def _last_angle(session: Session, setup: Sequence[Step]) -> _Point | None:
    """The latest angle that has data, resampled if it was taken in motion."""
    labels, grid = {step.label for step in setup}, np.array(session.plan.table_deg)
    patterns = gridded(session.reader.scan(labels))
    for record in (own for own in reversed(session.journal.sweeps.values()) if own.label in labels):
        place = grid[np.abs(grid - record.table_deg).argmin()], record.tilt_deg
        have = [
            (step, pattern.field[row])
            for step in setup
            if step.place == place and (pattern := patterns.get(step.label))
            for row in np.flatnonzero(pattern.azimuth_deg == step.azimuth_deg)
        ]
        if have:
            return _Point([step for step, _ in have], np.column_stack([field for _, field in have]))
    return None


def _drop_slipped(session: Session, setup: Sequence[Step]) -> bool:
    """What follows the slip; or, if the way back could not place it, the whole revolution. False if it was no slip.

    Of several laps, those go that start with a point which no longer repeats, and the one before them.
    """
    laps, repeating = session.plan.laps(setup[0].wiring), 0
    for first in (_point(session, first_point(lap)) for lap in laps):
        if first is None or not session.measure_again(first.steps, first.before)[0]:
            break
        repeating += 1
    if not repeating:
        return False
    doubted = laps[repeating - 1 :]
    start, labels = doubted[0][0], {step.label for lap in doubted for step in lap}
    sound = {step.key for step in first_point(doubted[0])}
    drift, sign = session.journal.drifts.get(start.key), session.rig.axis.settings.sign
    sound_to_deg = drift.sound_to_deg if drift and len(doubted) == 1 and drift.sound_to_deg != start.table_deg else None
    keys = [
        key
        for key, record in session.journal.sweeps.items()
        if record.label in labels and key not in sound
        if sound_to_deg is None or (record.table_deg - sound_to_deg) * sign > 0
    ]
    checks = [*(lap[0].key for lap in doubted), end_key(laps[0])]
    session.writer.log(Discarded(keys=keys, clears=checks, reason="the table slipped during this revolution"))
    session.warn("retry", f"the table has slipped, so {len(keys)} sweeps will be measured again")
    return True


def check_before_resuming(session: Session, stepper: Stepper, zeroed: bool) -> None:
    """Measure the last stored point again. If only the first still repeats, the table slipped in between."""
    if not (trusted := [item for item in session.journal.sweeps.items() if item[0] not in session.redo]):
        return
    key, record = trusted[-1]
    turning = session.plan.turns
    setup = next(
        steps
        for steps in session.plan.setups
        if any(step.label == record.label if turning else step.key == key for step in steps)
    )
    last = _last_angle(session, setup) if turning else _point(session, [step for step in setup if step.key == key])
    if last is None:
        return
    session.wire(setup[0].wiring, purpose="First the last point again, to show that nothing has moved. ")
    # After a failed closing check the last point is known to be in doubt, so the way to it is saved.
    if turning and session.journal.moved and _drop_slipped(session, setup):
        return
    same, change_db = session.measure_again(last.steps, last.before)
    if turning and not same and not zeroed:
        zero_axes(session, "The last angle no longer gives the same sweep.")
        same = session.measure_again(last.steps, last.before)[0]
    if same:
        for step in [setup[0], *last.steps]:
            if (s := session.stored(step)) is not None:
                stepper.remember(step, s)
    elif not (turning and _drop_slipped(session, setup)):
        _moved(session, _changed(session, last, change_db), "Put it back as it was, or start a new run")
