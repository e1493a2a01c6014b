"""Go through a lot in one sitting."""

from __future__ import annotations

import logging
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Unpack

import numpy as np

from butlerlab.analysis.lot import Comparison
from butlerlab.analysis.result import Analysis
from butlerlab.api.comparing import compare
from butlerlab.api.exporting import write_report
from butlerlab.api.measuring import Run, measure_paths, measure_thru
from butlerlab.api.options import BatchOptions, RunOptions, accepting
from butlerlab.model.bench import Bench
from butlerlab.model.errors import InputError
from butlerlab.model.options import with_defaults
from butlerlab.model.units import PathName
from butlerlab.storage.config import load_bench
from butlerlab.storage.run.manifest import MANIFEST, read_manifest
from butlerlab.storage.text import make_folder, unused, write_error

_EARLIER = "_earlier"
"""A folder whose name starts so is no part of a lot."""
_SAME_DEG = 0.2
"""No two units agree this well on every path."""


def _units(folder: Path) -> dict[Path, str | None]:
    """The runs of paths, with their serial numbers."""
    manifests = {file.parent: read_manifest(file.parent) for file in sorted(folder.glob(f"*/{MANIFEST}"))}
    in_order = sorted(manifests, key=lambda run: manifests[run].started)
    return {run: manifests[run].serial for run in in_order if manifests[run].kind == "paths"}


def _set_aside(folder: Path, latest: Run, serial: str) -> None:
    for run in (run for run, own in _units(folder).items() if own == serial and run != latest.path):
        try:
            run.rename(unused(make_folder(folder / _EARLIER), run.name))
        except OSError as error:
            raise write_error(run, error) from None
        logging.getLogger("butlerlab").warning("%r was measured before. That run is now in %s", serial, _EARLIER)


def _warn_if_same(before: Analysis | None, now: Analysis) -> None:
    if before and before.serial != now.serial and not now.simulated:
        apart_deg = np.abs(now.paths["phase_deg"] - before.paths["phase_deg"])
        if apart_deg.max() < _SAME_DEG:
            message = "%r measures just like %r. If that one is still connected, give this serial number again"
            logging.getLogger("butlerlab").warning(message, now.serial, before.serial)


@accepting(BatchOptions)
def measure_batch(
    bench: PathName | Bench,
    out: PathName,
    serials: Iterable[str],
    *,
    on_unit: Callable[[Run], None] | None = None,
    **options: Unpack[BatchOptions],
) -> Comparison:
    """Measure the paths of each unit into `out`, and write the lot's report there, however the batch ends.

    A folder that holds a lot is added to, with its own `cal` or `thru` run. Switches with neither get a thru first.
    A unit that is measured again replaces its earlier run, which is kept in `_earlier`.
    """
    folder, loaded, before = Path(out), load_bench(bench), None
    thru, cal, isolation = options["thru"], options["cal"], options["isolation"]
    quiet: RunOptions = with_defaults(RunOptions, {**options, "report": False})
    if not (thru or cal):
        cal, thru = (own if (own / MANIFEST).exists() else None for own in (folder / "cal", folder / "thru"))
        thru = None if cal else thru
    has_switch = loaded.switch or (loaded.vna is None and loaded.simulation and loaded.simulation.switch != "none")
    if has_switch and not (thru or cal):
        thru = measure_thru(bench, folder / "thru", **quiet)
    lot = None
    try:
        for serial in serials:
            place = unused(folder, "unit-" + re.sub(r"[^\w-]+", "-", serial)[:40])
            run = measure_paths(bench, place, thru=thru, cal=cal, isolation=isolation, serial=serial, **quiet)
            _set_aside(folder, run, serial)
            _warn_if_same(before, run.analysis)
            before = run.analysis
            if on_unit:
                on_unit(run)
    finally:
        if finished := [run for run in _units(folder) if read_manifest(run).finished]:
            lot = compare(*finished)
            if options["report"]:
                write_report(lot, folder / "report.html")
    if lot is None:
        raise InputError("no unit was measured, so there is no lot. Give a serial number for each.")
    return lot
