"""Try the instruments, or the drivers on a wire log."""

from __future__ import annotations

import io
from pathlib import Path
from typing import Unpack

from butlerlab.api.attending import appending, attended
from butlerlab.api.options import CheckOptions, RunOptions, accepting
from butlerlab.api.simulating import running
from butlerlab.measure.checkup import Check, check_bench
from butlerlab.model.bench import Bench
from butlerlab.model.errors import InputError
from butlerlab.model.options import with_defaults
from butlerlab.model.units import PathName
from butlerlab.storage.config import design_of, load_bench
from butlerlab.storage.text import read_text
from butlerlab_drivers import InstrumentError, wirelog
from butlerlab_drivers.redaction import redacted


@accepting(CheckOptions)
def check(bench: PathName | Bench, **options: Unpack[CheckOptions]) -> list[Check]:
    """Reach and identify each instrument, moving nothing.

    `deep` also tests what the drivers assume, with a cable and, if the operator agrees, a small move of the table.
    Its `wire_log` holds no addresses or serial numbers.
    """
    loaded = load_bench(bench)
    design = design_of(loaded)
    drivers, wire_log = options["drivers"], options["wire_log"]
    unlogged = with_defaults(RunOptions, {**options, "wire_log": None})
    with (
        running(loaded, design) as live,
        appending(wire_log) as file,
        attended(live, unlogged) as caller,
    ):
        if not options["deep"]:
            return check_bench(live, design, drivers, file, None)
        traffic = io.StringIO()
        try:
            return check_bench(live, design, drivers, traffic, caller.operator)
        finally:
            if file:
                file.writelines(f"{line}\n" for line in redacted(traffic.getvalue().splitlines()))


def replay(wire_log: PathName) -> int:
    """Play a wire log to the drivers, with no instrument. Returns how many calls gave the same bytes and results."""
    try:
        calls = wirelog.replay(read_text(Path(wire_log)).splitlines())
    except wirelog.ReplayMismatch as error:
        raise InstrumentError(f"{wire_log}, {error}. Was it recorded with another release?") from None
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError):
        calls = 0
    if not calls:
        raise InputError(f"{wire_log} is not a wire log. Record one with --wire-log.")
    return calls
