"""From what the user asks for to a plan, and from a run to the next."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from butlerlab.api.options import CorrectionOptions, PlanOptions
from butlerlab.measure.choosing import parse_names
from butlerlab.measure.plan import Plan, angle_grid
from butlerlab.measure.rings import elevation_grid, parse_polarisations
from butlerlab.measure.sampling import automatic_step_deg
from butlerlab.model.bench import Bench
from butlerlab.model.design import Design
from butlerlab.model.errors import InputError
from butlerlab.model.kinds import ANTENNA
from butlerlab.model.options import with_defaults
from butlerlab.model.units import PathName
from butlerlab.storage.run.reader import RunReader
from butlerlab.storage.text import quoted


def make_plan(kind: str, bench: Bench, design: Design, given: Mapping[str, Any]) -> Plan:
    """Of what is given, only the `PlanOptions` count."""
    options: PlanOptions = with_defaults(PlanOptions, given)
    plan = Plan(kind, design, bench, calibrated=bool(options["cal"]))
    if kind == ANTENNA and options["ports"]:
        raise InputError("--ports does not apply to `measure antenna`. Leave it out.")
    plan = replace(plan, only=parse_names(options["ports"], design, "--ports", plan.labels if plan.turns else None))
    if not plan.turns:
        one_way = bool(bench.vna and bench.vna.one_way)
        plan = replace(plan, isolation=options["isolation"], one_way=one_way, turn_round=options["turn_round"])
        if not plan.steps:
            raise InputError("--ports names no path. For a pair of ports or of antennas, add --isolation.")
        return plan
    if bench.turntable is None:
        raise InputError(
            'a scan needs a turntable. Add [turntable] to the bench file, with model = "grbl" and port = "COM3".'
        )
    start_deg, continuous = options["start_deg"], options["continuous"]
    auto_step = str(options["step_deg"]).lower() == "auto"
    if auto_step:
        step_deg = automatic_step_deg(design, bench, has_series=start_deg is None and not continuous)
    else:
        step_deg = _step_deg(options["step_deg"])
    table_deg, azimuth_deg = angle_grid(bench.turntable, step_deg, start_deg, options["stop_deg"])
    return replace(
        plan,
        continuous=continuous,
        step_deg=step_deg,
        table_deg=table_deg,
        azimuth_deg=azimuth_deg,
        auto_step=auto_step,
        elevation_deg=elevation_grid(bench, options["elevation"]),
        polarisations=parse_polarisations(options["pol"]),
    )


def _step_deg(given: float | str) -> float:
    try:
        return float(given)
    except ValueError:
        raise InputError(f"the step must be a number of degrees or auto, not {given!r}.") from None


def correction_of(options: CorrectionOptions) -> PathName | None:
    if options["thru"] and options["cal"]:
        raise InputError("a calibration holds its own thrus. Give either --cal or --thru.")
    return options["thru"] or options["cal"]


def next_step(folder: Path, *, can_trim: bool) -> str:
    """The command that usually follows this run."""
    run = RunReader(folder)
    if run.journal.status != "finished":
        return f"butlerlab resume {quoted(folder)}"
    step = run.traits.next_step
    if run.kind == "paths" and (can_trim or run.bench.turntable is None):
        step = "trim{bench}{correction}" if can_trim else "analyze {run} --full"
    bench_file = os.path.normpath(folder / run.manifest.bench_file) if run.manifest.bench_file else "bench.toml"
    places = {
        "run": folder,
        "unit": folder.parent,
        "paths": folder.parent / "paths",
        "pattern": folder.parent / "pattern",
    }
    return "butlerlab " + step.format(
        bench="" if bench_file == "bench.toml" else f" --bench {quoted(Path(bench_file))}",
        correction="".join(f" --{own} {quoted(folder / own)}" for own in ("thru", "cal") if (folder / own).is_dir()),
        **{name: quoted(place) for name, place in places.items()},
    )
