"""Who answers the prompts of a run, and who hears of its progress."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO

from butlerlab.api.console import Console
from butlerlab.api.options import RunOptions
from butlerlab.measure import runner
from butlerlab.measure.operator import Prompt
from butlerlab.model.bench import Bench
from butlerlab.model.units import PathName
from butlerlab.sim.bench import tell_simulator
from butlerlab.storage.text import require_ours, write_error
from butlerlab_drivers import InstrumentError


@contextlib.contextmanager
def appending(path: PathName | None) -> Iterator[IO[str] | None]:
    if path:
        require_ours(Path(path), rb'\A\{"instrument": ', "wire log")
    with contextlib.ExitStack() as stack:
        try:
            file = stack.enter_context(Path(path).open("a", encoding="utf-8")) if path else None
        except OSError as error:
            raise write_error(Path(path or ""), error) from None
        yield file


@contextlib.contextmanager
def attended(bench: Bench, options: RunOptions) -> Iterator[runner.Caller]:
    console, simulator = Console(), bench.simulation.hands if bench.simulation else None
    given, progress = options["operator"], options["progress"]
    answering, name = (None, given) if isinstance(given, str) else (given, None)
    # A simulator wires a bench with switches by itself, so it needs nobody.
    unattended = options["yes"] or (simulator and bench.switch and not answering)

    def operator(prompt: Prompt) -> str:
        turns_table = prompt.zero_table or prompt.table_deg is not None
        if simulator and turns_table:
            prompt = replace(prompt, unattended="ok")
        answer = prompt.unattended if unattended else (answering or console.ask)(prompt)
        if simulator and answer == prompt.choices[0] and (prompt.wiring or turns_table):
            try:
                tell_simulator(simulator, prompt.wiring, prompt.zero_table, prompt.table_deg, prompt.axis)
            except OSError as error:
                raise InstrumentError(f"the simulator does not answer ({error}). Start `butlerlab simulate`.") from None
        return answer

    with appending(options["wire_log"]) as wire_log:
        try:
            yield runner.Caller(
                operator,
                console.show if progress is True else progress or (lambda _: None),
                options["drivers"],
                wire_log,
                options["operator_name"] or name,
                options["note"],
            )
        finally:
            console.end_line()
