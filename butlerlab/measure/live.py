"""Sweep the paths round after round, into memory."""

from __future__ import annotations

import itertools
from collections.abc import Generator, Sequence
from pathlib import Path

from butlerlab.measure import guards
from butlerlab.measure.choosing import is_chosen
from butlerlab.measure.instruments import opened
from butlerlab.measure.operator import Prompt, wiring_prompt
from butlerlab.measure.plan import Plan, Wiring
from butlerlab.measure.runner import Caller, is_simulated, prepare
from butlerlab.measure.signals import stop_on_signals
from butlerlab.model.data import Connection, PathSet, Sweep
from butlerlab.model.errors import InputError
from butlerlab_drivers import InstrumentError


def rounds(plan: Plan, caller: Caller, correction: Path | None, again: Sequence[str]) -> Generator[PathSet, None, None]:
    """The first round takes every path, and later ones those named `again`. By hand, each waits for the operator."""
    with stop_on_signals(), opened(plan.bench, caller.drivers, caller.wire_log) as instruments:
        rig, _ = prepare(plan, instruments, correction)
        plan, simulated = rig.plan, is_simulated(rig.plan, instruments)
        repeated = [step for step in plan.steps if is_chosen(step.ports, again, plan.design)]
        if not repeated:
            raise InputError("--ports names no path. Name a port, an antenna, or a path between them.")
        latest: dict[str, Connection] = {}
        wiring: Wiring = ()
        for steps in itertools.chain([plan.steps], itertools.repeat(repeated)):
            if latest and plan.bench.switch is None:
                caller.operator(Prompt("Adjust the cable."))
            for step in steps:
                if step.wiring != wiring:
                    caller.operator(wiring_prompt(plan, step.wiring, wiring))
                wiring, s = step.wiring, rig.sweep(step).s
                if not latest and guards.unconnected(plan, step, rig.frequency_hz, s):
                    raise InstrumentError(f"{step.key} is at the noise floor. Check the cables.")
                idle = {end: lead for lead, end in step.wiring if lead not in step.leads}
                sweep = Sweep.of(rig.frequency_hz, s, simulated=simulated)
                latest[step.key] = Connection(step.key, step.ports, sweep, step.leads, idle)
            is_corrected = rig.state.correction != "off"
            yield PathSet(tuple(latest.values()), switched=plan.bench.switch is not None, is_vna_corrected=is_corrected)
