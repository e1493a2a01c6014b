"""Decide whether the controller's angle can be trusted. The table never moves on one that the journal contradicts."""

from __future__ import annotations

from typing import Literal

from butlerlab.measure.axis import Axis
from butlerlab.measure.operator import Operator, Prompt
from butlerlab.measure.session import Session
from butlerlab.model.units import wrap_deg
from butlerlab.storage.run.records import LeftAt
from butlerlab_drivers import InstrumentError, PositionLost


def _event(axis: Axis) -> Literal["table", "tilt"]:
    return "table" if axis.name == "turntable" else "tilt"


def left_at(axis: Axis, angle_deg: float | None) -> LeftAt:
    """The record of where it stands, or that this is not known."""
    if angle_deg is None:
        return LeftAt(event=_event(axis), lost=True)
    return LeftAt(event=_event(axis), angle_deg=angle_deg)


def _short(axis: Axis) -> str:
    return "table" if axis.name == "turntable" else axis.noun


def ask_for_zero(ask: Operator, axis: Axis, reason: str, *, is_elsewhere: bool) -> None:
    """If the table is known to be off its mark, --yes cannot say that it has been brought there."""
    axis.release()
    text = f"{reason} Bring the {_short(axis)} to its zero mark, the way that unwinds the cables.".strip()
    if ask(Prompt(text, ("ok", "stop"), "stop" if is_elsewhere else "ok", zero_table=True, axis=axis.name)) != "ok":
        raise InstrumentError(
            f"{reason} The {_short(axis)} was not moved. Someone has to bring it to its zero mark: "
            "run this again at the bench, without --yes.".strip()
        )


def _zero(session: Session, axis: Axis, reason: str, *, is_elsewhere: bool = True) -> None:
    ask_for_zero(session.ask, axis, reason, is_elsewhere=is_elsewhere)
    session.rig.attempt(axis.name, lambda: axis.set_angle(0.0))


def zero_axes(session: Session, reason: str) -> None:
    for axis in session.rig.axes:
        _zero(session, axis, reason)


def find_zeros(session: Session, *, resuming: bool) -> bool:
    """True if the operator has just zeroed every axis. Zeroing one may reset a controller that has both."""
    zeroed: list[bool] = []
    for axis in session.rig.axes:
        zeroed.append(_find_zero(session, axis, resuming, any(zeroed) and session.plan.bench.shares_controller))
    return all(zeroed)


def _left(session: Session, axis: Axis) -> LeftAt:
    """With no angle, if the run was killed."""
    return session.journal.left_at.get(_event(axis), LeftAt(event=_event(axis)))


def _find_zero(session: Session, axis: Axis, resuming: bool, has_no_angle: bool) -> bool:
    left_deg = _left(session, axis).angle_deg
    left_at_mark = left_deg is not None and abs(left_deg) <= axis.tolerance_deg
    is_elsewhere = resuming and (session.journal.moved or not left_at_mark)
    if axis.settings.is_by_hand or has_no_angle:
        _zero(session, axis, "", is_elsewhere=is_elsewhere)
        return True
    try:
        angle_deg = session.rig.attempt(axis.name, axis.halt)
    except PositionLost as error:
        _zero(session, axis, f"The {axis.noun} does not know its angle: {error}.", is_elsewhere=is_elsewhere)
        return True
    reads_zero = abs(angle_deg) <= axis.tolerance_deg
    if reads_zero and not is_elsewhere:
        _zero(session, axis, f"The {axis.noun} reads 0°, as it also does after a restart.", is_elsewhere=False)
        return True
    doubt = (_against_journal if resuming else _against_operator)(session, axis, angle_deg)
    if doubt:
        _zero(session, axis, doubt)
    return bool(doubt)


def _against_operator(session: Session, axis: Axis, angle_deg: float) -> str:
    if not axis.settings.min_deg <= angle_deg <= axis.settings.max_deg:
        return f"The {axis.noun} reads {angle_deg:z.1f}°, which is outside its limits."
    text = f"The {axis.noun} reads {angle_deg:z.1f}°. Answer no if that is not its angle from the zero mark."
    is_right = session.ask(Prompt(text, ("ok", "no"), axis=axis.name)) == "ok"
    return "" if is_right else f"The {axis.noun}'s angle is in doubt."


def _against_journal(session: Session, axis: Axis, angle_deg: float) -> str:
    """Why the table has to go back to its mark; or nothing, once the controller has the right angle."""
    left = _left(session, axis)
    # Lost steps leave the counter looking right, and show only as a failed closing check.
    if left.lost or session.journal.moved:
        return f"The {axis.noun}'s angle is in doubt."
    stopped_deg = left.angle_deg
    reads_zero, slack_deg = abs(angle_deg) <= axis.tolerance_deg, 2 * axis.tolerance_deg
    if stopped_deg is None:
        fits = any(abs(angle_deg - own) <= slack_deg for own in _where_a_killed_run_ends(session, axis))
        if fits and not reads_zero and not axis.info.forgets_turns:
            return ""
        return f"The {axis.noun} reads {angle_deg:z.1f}°, and the run was cut off before it could note where it is."
    if abs(angle_deg - stopped_deg) <= slack_deg:
        return ""
    if axis.info.forgets_turns and abs(wrap_deg(angle_deg - stopped_deg)) <= slack_deg:
        is_as_left = True
    elif reads_zero:
        text = (
            f"The controller has lost its zero. The {_short(axis)} stopped at {stopped_deg:z.1f}°; "
            "answer no if it was turned."
        )
        is_as_left = session.ask(Prompt(text, ("ok", "no"), axis=axis.name)) == "ok"
    else:
        is_as_left = False
    if not is_as_left:
        return f"The {axis.noun} reads {angle_deg:z.1f}°, but this run left it at {stopped_deg:z.1f}°."
    session.rig.attempt(axis.name, lambda: axis.set_angle(stopped_deg))
    return ""


def _where_a_killed_run_ends(session: Session, axis: Axis) -> list[float]:
    """A controller finishes its move, so the axis is at the last sweep's angle or at the next."""
    last, steps = session.journal.last_sweep, session.plan.steps
    if last is None or (axis.name == "turntable" and last.pass_number is not None):
        return []
    if axis.name == "elevation":
        return [] if last.tilt_deg is None else [last.tilt_deg]
    place = next((place for place, step in enumerate(steps) if step.key == last.key), len(steps))
    angles_deg = dict.fromkeys(step.table_deg or 0.0 for step in steps[place:])
    return [*angles_deg][:2]
