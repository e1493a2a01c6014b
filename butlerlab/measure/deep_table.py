"""Show a turntable's sense, scale and stop. A counter cannot prove the first two, so the operator watches."""

from __future__ import annotations

import time
from collections.abc import Iterator

from butlerlab.measure.assumptions import Assumption
from butlerlab.measure.axis import Axis
from butlerlab.measure.operator import Operator, Prompt
from butlerlab.measure.zeroing import ask_for_zero
from butlerlab_drivers import InstrumentError, PositionLost

_FIRST_DEG, _TURN_DEG = 2.0, 10.0
_SLOW_DEG_S, _UNDER_WAY_S = 4.0, 0.3
_SENSE, _SCALE, _STOP = "it turns in the stated sense", "its degrees are degrees", "it stops when it is told to"
_QUESTIONS = {
    "turntable": ("Seen from above, which way did it turn?", {"anticlockwise": "ccw", "clockwise": "cw"}),
    "elevation": ("Seen from the array, did the probe rise or fall?", {"rise": "up", "fall": "down"}),
}


def try_table(axis: Axis, ask: Operator) -> Iterator[Assumption]:
    text = (
        f"May the {axis.noun} turn by {_TURN_DEG:g}° and back? See that the cables allow it either way, and watch it."
    )
    if ask(Prompt(text, ("ok", "skip"))) != "ok":
        yield from (Assumption(name, None, "it was not moved") for name in (_SENSE, _SCALE, _STOP))
        return
    try:
        yield from _moves(axis, ask)
    except BaseException as error:
        axis.secure()
        if axis.may_be_moving:
            error.add_note(axis.alarm)
        raise


def _moves(axis: Axis, ask: Operator) -> Iterator[Assumption]:
    try:
        start_deg = axis.halt()
    except PositionLost as error:
        ask_for_zero(ask, axis, f"The {axis.noun} does not know its angle: {error}.", is_elsewhere=False)
        axis.set_angle(start_deg := 0.0)
    sign = 1 if start_deg + _TURN_DEG <= axis.settings.max_deg else -1
    # A little first, so that a scale that is far too large does no harm.
    _go(axis, start_deg + sign * _FIRST_DEG)
    if ask(Prompt(f"That should have been {_FIRST_DEG:g}°, barely to be seen. Was it?", ("ok", "more"))) != "ok":
        yield Assumption(_SCALE, False, "it turns too far. Correct its steps for each degree")
        _go(axis, start_deg)
        return
    _go(axis, start_deg + sign * _TURN_DEG)
    yield _sense(axis, ask, sign)
    answer = ask(Prompt(f"Is it {_TURN_DEG:g}° from where it began?", ("unsure", "right", "less", "more"), "unsure"))
    details = {"unsure": "nobody saw it", "right": ""}
    wrong = f"it turned {answer} than {_TURN_DEG:g}°. Correct its steps for each degree"
    yield Assumption(_SCALE, None if answer == "unsure" else answer == "right", details.get(answer, wrong))
    yield _stop(axis, start_deg)
    _go(axis, start_deg)


def _go(axis: Axis, angle_deg: float) -> None:
    axis.begin(angle_deg, approach=False)
    axis.finish()


def _sense(axis: Axis, ask: Operator, sign: int) -> Assumption:
    question, senses = _QUESTIONS[axis.name]
    answer = ask(Prompt(question, ("unsure", *senses), "unsure", axis=axis.name))
    if answer == "unsure":
        return Assumption(_SENSE, None, "nobody saw it")
    seen = senses[answer] if sign > 0 else next(sense for word, sense in senses.items() if word != answer)
    holds = seen == axis.settings.to_dict()["sense"]
    remedy = f'every pattern would be mirrored. Set {axis.name}.sense = "{seen}"'
    return Assumption(_SENSE, holds, "" if holds else remedy)


def _stop(axis: Axis, target_deg: float) -> Assumption:
    """On the way back, which ends by itself if the stop does not work."""
    from_deg = axis.angle_deg
    axis.cruise(target_deg, min(_SLOW_DEG_S, axis.speed_deg_s))
    time.sleep(min(_UNDER_WAY_S, _FIRST_DEG / axis.speed_deg_s))
    try:
        stopped_deg = axis.halt()
    except PositionLost as error:
        raise InstrumentError(f"the {axis.noun} loses its angle when it is stopped: {error}.") from error
    if abs(stopped_deg - target_deg) <= axis.tolerance_deg:
        return Assumption(_STOP, False, "it ran on to the end of its move")
    return Assumption(_STOP, True, f"after {abs(stopped_deg - from_deg):.1f}° of {_TURN_DEG:g}°")
