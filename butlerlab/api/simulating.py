"""Run the simulated bench inside this process."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

from butlerlab.analysis.matrix.assemble import assemble
from butlerlab.model.bench import DEFAULT_DESIGN, Bench
from butlerlab.model.data import Dataset, Sweep
from butlerlab.model.design import Design
from butlerlab.model.errors import InputError
from butlerlab.sim.bench import SimulatedBench
from butlerlab.storage.config import bench_text, design_names, design_of, load_bench
from butlerlab.storage.sources import Collector
from butlerlab.storage.text import make_folder, read_text, write_file

INSTRUMENT_TABLES = ("vna", "turntable", "elevation", "switch")
_HEADING = "# Written by `butlerlab simulate`. These SIMULATED instruments exist only while it runs.\n"


def _matrix(design: Design, path: str) -> Sweep:
    collector = Collector(Dataset(design), {})
    collector.add_path(Path(path))
    data = collector.finish()
    matrix = assemble(design, data.paths, data.uncertainty, [], None)
    if matrix is None:
        raise InputError(
            f"{path} holds no paths to simulate. Give a path table or a Touchstone file of the whole unit."
        )
    return matrix.certain()


def start_simulator(design: Design, base: Bench) -> SimulatedBench:
    matrix = base.simulation.matrix if base.simulation else None
    return SimulatedBench(design, base, _matrix(design, matrix) if matrix else None)


@contextmanager
def running(bench: Bench, design: Design, *, needs_elevation: bool = False) -> Iterator[Bench]:
    """The bench itself; or, if it names no instruments, the same with simulated ones."""
    if bench.vna is None and bench.simulation and bench.simulation.elevation is None and needs_elevation:
        bench = bench.model_copy(update={"simulation": bench.simulation.model_copy(update={"elevation": "shared"})})
    if bench.vna is not None:
        yield bench
    else:
        with start_simulator(design, bench) as simulated:
            yield simulated.bench


@contextmanager
def simulate(
    bench: str | PathLike[str] | Bench | None = None,
    *,
    design: str | PathLike[str] | None = None,
    write_bench: str | PathLike[str] | None = None,
    centre: float | str | None = None,
    spacing: float | str | None = None,
    **settings: Any,
) -> Iterator[Bench]:
    """Serve simulated instruments on free loopback ports, and yield the bench that reaches them.

    `settings` are keys of a bench file's `[simulation]` table, and override those of `bench`, whose sweep and
    limits are kept. `write_bench` names a file to save the bench to, once the instruments listen. `centre` and
    `spacing` move the design.
    """
    values = load_bench(bench).to_dict() if bench else {}
    for table in INSTRUMENT_TABLES:
        values.pop(table, None)
    settings = {key: str(value) if isinstance(value, PathLike) else value for key, value in settings.items()}
    values["simulation"] = values.get("simulation", {}) | settings
    name = str(design or values.get("design", DEFAULT_DESIGN))
    values["design"] = name if name.lower() in design_names() else str(Path(name).resolve())
    values |= {key: value for key, value in (("centre", centre), ("spacing", spacing)) if value is not None}
    target = Path(write_bench) if write_bench else None
    if target and target.exists() and read_text(target).strip() and not read_text(target).startswith(_HEADING):
        raise InputError(f"{target} exists and was not written by the simulator. Name another file.")
    base = Bench.from_dict(values, "simulate")
    with start_simulator(design_of(base), base) as simulated:
        if target:
            make_folder(target.parent)
            write_file(target, _HEADING + bench_text(simulated.bench))
        yield simulated.bench
