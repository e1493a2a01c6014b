"""Take sweeps at rest, one after the other, and refuse those that cannot be right."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from butlerlab.measure import guards
from butlerlab.measure.operator import Prompt, describe_lead, instructions
from butlerlab.measure.plan import Step
from butlerlab.measure.rig import Reading
from butlerlab.measure.session import Session
from butlerlab.model.units import Complexes
from butlerlab.storage.run.records import Discarded
from butlerlab_drivers import InstrumentError


@dataclass(frozen=True)
class _Taken:
    step: Step
    s: Complexes


class Stepper:
    def __init__(self, session: Session) -> None:
        self._session = session
        self._last: _Taken | None = None
        self._at_first_angle: _Taken | None = None
        self._unproven = session.unproven

    def remember(self, step: Step, s: Complexes) -> None:
        self._last = _Taken(step, guards.by_vna_port(step, s))
        if step.place == self._session.plan.steps[0].place:
            self._at_first_angle = self._last

    def take(self, steps: Sequence[Step]) -> bool:
        """Steps of one wiring. False if the operator skipped them."""
        session = self._session
        for step, following in zip(steps, [*steps[1:], None], strict=False):
            while True:
                reading = session.rig.sweep(step, following)
                doubt, answer = self._judge(step, reading)
                if answer != "redo":
                    break
            if answer == "skip":
                return False
            if step.key not in session.journal.sweeps or step.key in session.redo:
                session.done += 1
            record = session.store("sweep", step, reading)
            if doubt:
                session.warn("suspect-sweep", f"{doubt} It was kept.", record)
            self.remember(step, reading.s)
            session.report()
        return True

    def _judge(self, step: Step, reading: Reading) -> tuple[str, str]:
        session, plan = self._session, self._session.plan
        frequency_hz = session.rig.frequency_hz
        is_bench = plan.traits.is_of_bench
        at_start = step.place == plan.steps[0].place
        twin = self._twin(step) if at_start else None
        if twin and twin.step.leads == step.leads and guards.repeats(frequency_hz, twin.s, reading.s):
            doubt = f"{step.key} repeats {twin.step.key}: was the probe turned?"
            return doubt, self._ask(step, doubt, "stop")
        ends = guards.unconnected(plan, step, frequency_hz, reading.s) if at_start else []
        if ends and len(plan.polarisations) > 1 and not twin:
            text = f"{step.key} is at the noise floor. Keep it if that is the weak polarisation."
            return "", self._ask(step, text, "keep")
        if ends and (not twin or guards.unconnected(plan, step, frequency_hz, twin.s)):
            names = [describe_lead(plan, end) if is_bench else end for end in ends]
            doubt = f"{step.key} is at the noise floor: is {' or '.join(names)} connected?"
            # Once another sweep has shown that the bench works, this may be the unit's own fault, or a null.
            return doubt, self._ask(step, doubt, "keep" if not is_bench and session.journal.sweeps else "stop")
        before = self._at_first_angle if at_start else self._last
        comparable = before and before.step.place == step.place and before.step.key != step.key
        if before is None or not comparable or not plan.bench.guards.catch_repeats:
            if self._unproven or self._last is None or self._last.step.leads != step.leads:
                self._unproven.append(step.key)
            return "", "keep"
        if not guards.repeats(frequency_hz, before.s, guards.by_vna_port(step, reading.s)):
            self._unproven.clear()
            return "", "keep"
        if before.step.wiring != step.wiring:
            doubt = f"{step.key} repeats {before.step.key}: was the cable moved?"
            return doubt, self._ask(step, doubt, "stop")
        # The earlier sweep differed from its own forerunner, but a switch can also stick half way, or one of two.
        doubted = [*dict.fromkeys([*self._unproven, before.step.key])]
        session.writer.log(Discarded(keys=doubted, reason="the switch may have been stuck"))
        raise stuck_switch(step.key, before.step.key)

    def _twin(self, step: Step) -> _Taken | None:
        """The same beam at the same place in the other polarisation, if that has been taken."""
        plan = self._session.plan
        for other in plan.steps if len(plan.polarisations) > 1 else ():
            is_twin = other.place == step.place and other.ports == step.ports and other.key != step.key
            if is_twin and (s := self._session.stored(other)) is not None:
                return _Taken(other, s)
        return None

    def _ask(self, step: Step, doubt: str, unattended: str) -> str:
        text = f"{doubt} {instructions(self._session.plan, step.wiring)}"
        answer = self._session.ask(Prompt(text, ("redo", "keep", "skip", "stop"), unattended, dict(step.wiring)))
        if answer == "stop":
            raise InstrumentError(f"{doubt} The sweep was not stored. Check the cables.")
        return answer


def stuck_switch(key: str, earlier: str) -> InstrumentError:
    return InstrumentError(
        f"switch: {key} repeats {earlier}, so the switch is stuck although it reports each move. "
        "The sweep was not kept. Check the switch and which cables go through it."
    )
