"""One sitting at a run: who is asked, what is stored, and what is said about progress."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np

from butlerlab.measure import guards
from butlerlab.measure.instruments import log
from butlerlab.measure.operator import Operator, Progress, Prompt, wiring_prompt
from butlerlab.measure.plan import Plan, Step, Wiring
from butlerlab.measure.rig import Reading, Rig
from butlerlab.model.data import Sweep
from butlerlab.model.errors import InputError
from butlerlab.model.units import Complexes, db
from butlerlab.storage.run.reader import RunReader, as_two_port
from butlerlab.storage.run.records import Swept, Warned
from butlerlab.storage.run.writer import RunWriter

_FAINT_DB = 20.0


class Session:
    def __init__(
        self, rig: Rig, writer: RunWriter, operator: Operator, on_progress: Callable[[Progress], None], simulated: bool
    ) -> None:
        self.rig, self.writer, self.journal = rig, writer, writer.journal
        self.plan: Plan = rig.plan
        self.reader = RunReader(writer.folder, self.journal)
        self.accept_change = False
        self.done = 0
        """How many of the plan's steps are in hand."""
        self.redo: set[str] = set()
        """Keys of the sweeps that are to be taken again. Until then the old ones count."""
        self.unproven: list[str] = []
        """Sweeps taken since the switch was last seen to change the signal."""
        self.sweep_s: float | None = None
        """From one trigger to the next in a continuous pass, once that has been timed."""
        self._operator, self._on_progress, self._simulated = operator, on_progress, simulated
        self._wiring: Wiring = ()
        self._pace: tuple[float, int] | None = None
        self._shown = int(np.abs(rig.frequency_hz - self.plan.design.frequency).argmin())
        rig.on_retry = lambda message: self.warn("retry", message)

    @property
    def faint(self) -> float:
        """A sphere has nulls in all beams at once. There a change is held against this level, not against nothing."""
        if not self.plan.rings:
            return 0.0
        strongest_db = max((record.level_db for record in self.journal.sweeps.values()), default=-np.inf)
        return float(10 ** ((strongest_db - _FAINT_DB) / 20))

    def stored(self, step: Step) -> Complexes | None:
        record = self.journal.sweeps.get(step.key)
        values = self.reader.values(record) if record else None
        return values if values is None or values.ndim == 3 else as_two_port(values)

    def replan(self, plan: Plan) -> None:
        """Go on with a finer grid, which holds the angles of the old one."""
        grid = {key: getattr(plan, key) for key in ("step_deg", "table_deg", "azimuth_deg")}
        stored = self.reader.plan.model_copy(update=grid | {"steps": len(plan.steps)})
        self.writer.write_manifest(self.reader.manifest.model_copy(update={"plan": stored}))
        self.plan, self.reader = plan, RunReader(self.writer.folder, self.journal)

    def ask(self, prompt: Prompt) -> str:
        asked_s = time.perf_counter()
        answer = self._operator(prompt)
        if answer not in prompt.choices:
            raise InputError(f"the operator answered {answer!r}, which is none of {', '.join(prompt.choices)}.")
        if self._pace:
            self._pace = self._pace[0] + time.perf_counter() - asked_s, self._pace[1]
        return answer

    def wire(self, wiring: Wiring, choices: tuple[str, ...] = ("ok",), purpose: str = "") -> str:
        """Have the cables put like this, unless they are."""
        if wiring == self._wiring:
            return "ok"
        answer = self.ask(wiring_prompt(self.plan, wiring, self._wiring, choices, purpose))
        self._wiring = wiring if answer == "ok" else ()
        return answer

    def warn(self, code: str, message: str, about: Swept | None = None) -> None:
        log.warning("%s", message)
        sweep: dict[str, Any] = {"key": about.key, "file": about.file} if about else {}
        self.writer.log(Warned(code=code, message=message, **sweep))

    def store(self, event: Literal["sweep", "check"], step: Step, reading: Reading, **more: Any) -> Swept:
        """Put a sweep on the disk. Only then may it be counted. `more` are fields of its record."""
        place = {"table_deg": step.table_deg, "azimuth_deg": step.azimuth_deg, "readback_deg": reading.readback_deg}
        place |= {"tilt_deg": step.tilt_deg}
        fields: dict[str, Any] = {name: value for name, value in place.items() if value is not None} | more
        if step.ring:
            fields["ring"] = step.ring
        if event == "sweep":
            self.redo.discard(step.key)
        idle = {end: lead for lead, end in step.wiring if lead not in step.leads}
        if idle and self.plan.kind == "paths":
            fields["idle"] = idle
        sweep = Sweep.of(self.rig.frequency_hz, reading.s, simulated=self._simulated)
        file, crc32 = self.writer.save_sweep(f"{event}s", step.key, sweep, step.ports)
        record = Swept(
            event=event,
            key=step.key,
            file=file,
            crc32=crc32,
            ports=step.ports,
            leads=step.leads,
            level_db=round(float(db(guards.transmissions(reading.s)[self._shown, 1 - len(step.ports)])), 2),
            done=self.done,
            **fields,
        )
        self.writer.log(record)
        return record

    def report(self) -> None:
        total, now = len(self.plan.steps), time.perf_counter()
        done = min(self.done, total)
        self._pace = self._pace or (now, done)
        rate = (done - self._pace[1]) / max(now - self._pace[0], 1e-9)
        self._on_progress(Progress(self.plan.kind, done, total, (total - done) / rate if rate > 0 else None))

    def sweep_again(self, steps: Sequence[Step]) -> Complexes:
        """Repeat sweeps as a check. Returns their transmissions, shaped (frequency, trace)."""
        traces = []
        for step, following in zip(steps, [*steps[1:], None], strict=True):
            reading = self.rig.sweep(step, following)
            self.store("check", step, reading)
            traces.append(guards.transmissions(reading.s))
        return np.hstack(traces)

    def measure_again(self, steps: Sequence[Step], before: Complexes) -> tuple[bool, float]:
        """Whether they agree with `before`, and the change in dB."""
        change_db = guards.compare(self.rig.frequency_hz, before, self.sweep_again(steps), self.faint)[0]
        return change_db <= self.plan.bench.guards.max_change_db, change_db
