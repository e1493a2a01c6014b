"""Decide whether the controller's angle can be trusted. The table never moves on one that the journal contradicts."""

from __future__ import annotations

import numpy as np

from butlerlab.measure.axis import Axis
from butlerlab.measure.operator import Operator, Prompt
from butlerlab.measure.session import Session
from butlerlab.model.units import wrap_deg
from butlerlab_drivers import InstrumentError, PositionLost

_IN_DOUBT = "The turntable's angle is in doubt."


def ask_for_zero(ask: Operator, axis: Axis, reason: str, *, is_elsewhere: bool) -> None:
    """If the table is known to be off its mark, --yes cannot say that it has been brought there."""
    axis.release()
    text = f"{reason} Bring the table to its zero mark, the way that unwinds the cables.".strip()
    if ask(Prompt(text, ("ok", "stop"), "stop" if is_elsewhere else "ok", zero_table=True)) != "ok":
        raise InstrumentError(
            f"{reason} The table was not moved. Someone has to bring it to its zero mark: "
            "run this again at the bench, without --yes.".strip()
        )


def zero_table(session: Session, reason: str, *, is_elsewhere: bool = True) -> None:
    ask_for_zero(session.ask, session.rig.axis, reason, is_elsewhere=is_elsewhere)
    session.rig.attempt("turntable", lambda: session.rig.axis.set_angle(0.0))


def find_zero(session: Session, *, resuming: bool) -> bool:
    """True if the operator has just zeroed the table."""
    axis = session.rig.axis
    left_at_mark = abs(session.journal.last.get("table", {}).get("angle_deg", np.inf)) <= axis.tolerance_deg
    is_elsewhere = resuming and (session.journal.moved or not left_at_mark)
    if axis.settings.is_by_hand:
        zero_table(session, "", is_elsewhere=is_elsewhere)
        return True
    try:
        angle_deg = session.rig.attempt("turntable", axis.halt)
    except PositionLost as error:
        zero_table(session, f"The turntable does not know its angle: {error}.", is_elsewhere=is_elsewhere)
        return True
    reads_zero = abs(angle_deg) <= axis.tolerance_deg
    if reads_zero and not is_elsewhere:
        zero_table(session, "The turntable reads 0°, as it also does after a restart.", is_elsewhere=False)
        return True
    doubt = _against_journal(session, angle_deg) if resuming else _against_operator(session, angle_deg)
    if doubt:
        zero_table(session, doubt)
    return bool(doubt)


def _against_operator(session: Session, angle_deg: float) -> str:
    table = session.rig.axis.settings
    if not table.min_deg <= angle_deg <= table.max_deg:
        return f"The turntable reads {angle_deg:z.1f}°, which is outside its limits."
    text = f"The turntable reads {angle_deg:z.1f}°. Answer no if that is not its angle from the zero mark."
    return "" if session.ask(Prompt(text, ("ok", "no"))) == "ok" else _IN_DOUBT


def _against_journal(session: Session, angle_deg: float) -> str:
    """Why the table has to go back to its mark; or nothing, once the controller has the right angle."""
    axis, left = session.rig.axis, session.journal.last.get("table", {})
    # Lost steps leave the counter looking right, and show only as a failed closing check.
    if left.get("lost") or session.journal.moved:
        return _IN_DOUBT
    stopped_deg = left.get("angle_deg")
    reads_zero, slack_deg = abs(angle_deg) <= axis.tolerance_deg, 2 * axis.tolerance_deg
    if stopped_deg is None:
        fits = any(abs(angle_deg - own) <= slack_deg for own in _where_a_killed_run_ends(session))
        if fits and not reads_zero and not axis.info.forgets_turns:
            return ""
        return (
            f"The turntable reads {angle_deg:z.1f}°, and the run was cut off before it could note where the table is."
        )
    if abs(angle_deg - stopped_deg) <= slack_deg:
        return ""
    if axis.info.forgets_turns and abs(wrap_deg(angle_deg - stopped_deg)) <= slack_deg:
        is_as_left = True
    elif reads_zero:
        text = (
            f"The controller has lost its zero. The table stopped at {stopped_deg:z.1f}°; answer no if it was turned."
        )
        is_as_left = session.ask(Prompt(text, ("ok", "no"))) == "ok"
    else:
        is_as_left = False
    if not is_as_left:
        return f"The turntable reads {angle_deg:z.1f}°, but this run left it at {stopped_deg:z.1f}°."
    session.rig.attempt("turntable", lambda: axis.set_angle(stopped_deg))
    return ""


def _where_a_killed_run_ends(session: Session) -> list[float]:
    """A controller finishes its move, so the table is at the last sweep's angle or at the next."""
    last, grid = session.journal.last.get("sweep"), np.array(session.plan.table_deg)
    if last is None or "pass_number" in last:
        return []
    place = int(np.abs(grid - last["table_deg"]).argmin())
    return [float(angle_deg) for angle_deg in grid[place : place + 2]]
