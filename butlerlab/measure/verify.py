"""Show by measurement that the set-up is as it was: at the end of a run, and before continuing one."""

from __future__ import annotations

import bisect
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from butlerlab.analysis.resample import covered, gridded
from butlerlab.measure import guards
from butlerlab.measure.operator import Prompt
from butlerlab.measure.plan import SCANS, Step, first_point
from butlerlab.measure.session import Session
from butlerlab.measure.stepped import Stepper
from butlerlab.model.units import Complexes, db, wrap_deg
from butlerlab.storage.run_reader import as_two_port
from butlerlab_drivers import InstrumentError, PositionLost


@dataclass(frozen=True)
class _Point:
    """Stored data that can be measured again, and how many of the run's sweeps had been taken when it was."""

    steps: list[Step]
    before: Complexes
    age: int = 0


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


def zero_table(session: Session, reason: str) -> None:
    text = f"{reason} Bring the table to its zero mark, the way that unwinds the cables."
    session.ask(Prompt(text.strip(), zero_table=True))
    session.rig.attempt("turntable", lambda: session.rig.axis.set_angle(0.0))


def find_zero(session: Session, *, resuming: bool) -> bool:
    """Make sure that the controller's angle means something. True if the operator has just zeroed the table."""
    try:
        reason = _doubt_about_zero(session, session.rig.attempt("turntable", session.rig.axis.halt), resuming)
    except PositionLost as error:
        reason = f"The turntable does not know its angle: {error}."
    if reason:
        zero_table(session, reason)
    return bool(reason)


def _doubt_about_zero(session: Session, angle_deg: float, resuming: bool) -> str:
    """Why the table has to go back to its mark; or nothing, once the controller has the right angle."""
    axis, left = session.rig.axis, session.journal.last.get("table", {})
    stopped_deg, doubt = left.get("angle_deg"), "The turntable's angle is in doubt."
    # Lost steps leave the counter looking right, and show only as a failed closing check.
    if left.get("lost") or session.journal.moved or not axis.settings.min_deg <= angle_deg <= axis.settings.max_deg:
        return doubt
    if resuming and axis.info.forgets_turns:
        if stopped_deg is None or abs(wrap_deg(stopped_deg - angle_deg)) > 1:
            return doubt
    elif abs(angle_deg) > axis.tolerance_deg:
        text = f"The turntable reads {angle_deg:g}°. Answer no if that is not its angle from the zero mark."
        return "" if resuming or session.ask(Prompt(text, ("ok", "no"))) == "ok" else doubt
    elif stopped_deg is None or abs(stopped_deg) <= axis.tolerance_deg:
        return "The turntable reads 0°, as it also does after a restart."
    else:
        text = f"The controller has lost its zero. The table stopped at {stopped_deg:g}°; answer no if it was turned."
        if session.ask(Prompt(text, ("ok", "no"))) != "ok":
            return doubt
    session.rig.attempt("turntable", lambda: axis.set_angle(stopped_deg))
    return ""


def _scan_points(session: Session, setup: Sequence[Step]) -> list[_Point]:
    """The angles of this wiring that have data, in the order in which that data was taken."""
    plan, patterns = session.plan, gridded(session.reader.scan())
    labels, grid = {step.ports[0] for step in setup}, np.array(plan.table_deg)
    ages: dict[float | None, int] = {}
    gives = {
        (number, track.label): covered(track, grid, plan.step_deg)
        for number in session.journal.passes
        for track in session.reader.tracks([number])
    }
    at_rest = {(r["ports"][0], r["table_deg"]) for r in session.journal.sweeps.values() if "pass_number" not in r}
    for age, record in enumerate(session.journal.sweeps.values(), 1):
        label, nearest = record["ports"][0], int(np.abs(grid - record["table_deg"]).argmin())
        # A pass runs over more angles than it gives, and a sweep at rest wins over it.
        idle = "pass_number" in record and (
            not gives[record["pass_number"], label][nearest] or (label, plan.table_deg[nearest]) in at_rest
        )
        if label in labels and not idle:
            ages[plan.table_deg[nearest]] = age
    found: dict[float | None, list[tuple[Step, Complexes]]] = defaultdict(list)
    for step in setup:
        if step.table_deg in ages and (pattern := patterns.get(step.ports[0])):
            for row in np.flatnonzero(pattern.azimuth_deg == step.azimuth_deg):
                found[step.table_deg].append((step, pattern.field[row]))
    points = [
        _Point([s for s, _ in have], np.column_stack([f for _, f in have]), ages[at]) for at, have in found.items()
    ]
    return sorted(points, key=lambda point: point.age)


def check_before_resuming(session: Session, stepper: Stepper, zeroed: bool) -> None:
    """Measure the last stored point again. If the table slipped during the run, drop what came after the slip."""
    plan, keys = session.plan, list(session.journal.sweeps)
    if not keys:
        return
    last = session.journal.sweeps[keys[-1]]
    setup = next(
        s
        for s in plan.setups
        if any(step.key == keys[-1] or ("pass_number" in last and step.ports[0] == last["ports"][0]) for step in s)
    )
    if plan.kind in SCANS:
        points = _scan_points(session, setup)
    else:
        points = list(filter(None, [_point(session, [step for step in setup if step.key == keys[-1]])]))
    if not points:
        return
    session.wire(setup[0].wiring, purpose="First the last point again, to show that nothing has moved. ")

    def agrees(point: _Point) -> bool:
        return session.measure_again(point.steps, point.before)[0]

    same, change_db, _ = session.measure_again(points[-1].steps, points[-1].before)
    if not same and plan.kind in SCANS and not zeroed:
        zero_table(session, "The last angle no longer gives the same sweep.")
        same = agrees(points[-1])
    if same:
        for step in [setup[0], *points[-1].steps]:
            if (s := _stored(session, step)) is not None:
                stepper.remember(step, s)
    elif len(points) > 1 and agrees(points[0]):
        good = bisect.bisect_left(points, True, 1, len(points) - 1, key=lambda point: not agrees(point))
        # A resampled angle leans on its neighbours, and one taken at the moment of the slip is half right.
        dropped = keys[points[max(good - (4 if session.journal.passes else 2), 0)].age :]
        session.writer.log("discard", keys=dropped, reason="the set-up had moved when these were taken")
        session.warn("retry", f"the last {len(dropped)} sweeps no longer repeat, and will be measured again")
    else:
        _moved(session, points[-1], change_db, "Put it back as it was, or start a new run")
