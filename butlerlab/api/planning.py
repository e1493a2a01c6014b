"""From what the user asks for to a plan, and from a run to the next."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path

from butlerlab.measure.choosing import Names, parse_names
from butlerlab.measure.plan import Plan, angle_grid
from butlerlab.measure.rings import Elevations, elevation_grid, parse_polarisations
from butlerlab.measure.sampling import automatic_step_deg
from butlerlab.model.bench import Bench
from butlerlab.model.design import Design
from butlerlab.model.errors import InputError
from butlerlab.model.units import PathName
from butlerlab.storage.run.reader import RunReader
from butlerlab.storage.text import quoted


def make_plan(
    kind: str,
    bench: Bench,
    design: Design,
    *,
    isolation: bool = False,
    step_deg: float | str = 5.0,
    start_deg: float | None = None,
    stop_deg: float | None = None,
    continuous: bool = False,
    elevation: Elevations = None,
    pol: str | None = None,
    ports: Names = None,
    calibrated: bool = False,
    turn_round: bool = False,
) -> Plan:
    plan = Plan(kind, design, bench, calibrated=calibrated)
    plan = replace(plan, only=parse_names(ports, design, "--ports", plan.labels if plan.turns else None))
    if not plan.turns:
        one_way = bool(bench.vna and bench.vna.one_way)
        plan = replace(plan, isolation=isolation, one_way=one_way, turn_round=turn_round)
        if not plan.steps:
            raise InputError("--ports names no path. For a pair of ports or of antennas, add --isolation.")
        return plan
    if bench.turntable is None:
        raise InputError(
            'a scan needs a turntable. Add [turntable] to the bench file, with model = "grbl" and port = "COM3".'
        )
    auto_step = step_deg == "auto"
    if auto_step:
        step_deg = automatic_step_deg(design, bench, has_series=start_deg is None and not continuous)
    elif isinstance(step_deg, str):
        raise InputError(f"the step must be a number of degrees or auto, not {step_deg!r}.")
    assert not isinstance(step_deg, str)
    table_deg, azimuth_deg = angle_grid(bench.turntable, step_deg, start_deg, stop_deg)
    return replace(
        plan,
        continuous=continuous,
        step_deg=step_deg,
        table_deg=table_deg,
        azimuth_deg=azimuth_deg,
        auto_step=auto_step,
        elevation_deg=elevation_grid(bench, elevation),
        polarisations=parse_polarisations(pol),
    )


def correction_of(thru: PathName | None, cal: PathName | None) -> PathName | None:
    if thru and cal:
        raise InputError("a calibration holds its own thrus. Give either --cal or --thru.")
    return thru or cal


def next_step(folder: Path, *, can_trim: bool) -> str:
    """The command that usually follows this run."""
    run = RunReader(folder)
    if run.journal.status != "finished":
        return f"butlerlab resume {quoted(folder)}"
    step = run.traits.next_step
    if run.kind == "paths" and (can_trim or run.bench.turntable is None):
        step = "trim{bench}{correction}" if can_trim else "analyze {run} --full"
    bench_file = (
        os.path.normpath(folder / run.manifest["bench_file"]) if run.manifest.get("bench_file") else "bench.toml"
    )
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
