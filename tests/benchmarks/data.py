"""Opening, scaling and gating, on simulated data. It takes about 3 minutes.

Usage: python -m tests.benchmarks.data [runs] [spheres]
"""

import shutil
import sys
import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import skrf

import butlerlab as bl
from butlerlab.analysis.correct import gating
from butlerlab.api.analysing import load
from tests import far_fields
from tests.benchmarks.common import best_s, served, show
from tests.support import QUIET


def peak_bytes(action):
    tracemalloc.start()
    action()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def growth(name, small, large):
    small()
    times = best_s(small), best_s(large)
    yield show(
        f"10 times the {name}: time", times[1] / times[0], at_most=12, detail=f"{times[0]:.2f} s to {times[1]:.2f} s"
    )
    sizes = peak_bytes(small), peak_bytes(large)
    yield show(
        f"10 times the {name}: memory",
        sizes[1] / sizes[0],
        at_most=12,
        detail=f"{sizes[0] / 1e6:.1f} MB to {sizes[1] / 1e6:.1f} MB",
    )


def spheres():
    """At 11 frequencies: 1° by 1°, against a tenth of the directions."""
    hertz = [2e9 + 0.1e9 * step for step in range(11)]
    with tempfile.TemporaryDirectory() as folder:
        for name, writer in (("a.ffd", far_fields.ffd), ("a.csv", far_fields.hfss_table)):
            files = [Path(folder, f"{size}{name}") for size in ("small", "large")]
            for file, step_deg in zip(files, (180 / 57, 1), strict=True):
                file.write_text(writer(far_fields.pencil, hertz=hertz, step_deg=step_deg), encoding="ascii")
            yield from growth(f"directions in {name}", *(partial(bl.analyze, own, frequency=2.4e9) for own in files))


def runs():
    with served() as (bench, folder):
        run, fine = (bl.measure_pattern(bench, folder / f"{step}", step_deg=step, **QUIET) for step in (1, 0.1))
        paths = bl.measure_paths(
            bench, folder / "paths", thru=bl.measure_thru(bench, folder / "thru", **QUIET), **QUIET
        )
        files = sorted((run.path / "sweeps").iterdir())
        assert len(files) == 1440

        ours, theirs = best_s(lambda: load([run], None, {})), best_s(lambda: [skrf.Network(file) for file in files])
        yield show(
            "skrf.Network / opening the run", theirs / ours, at_least=3, detail=f"{theirs:.2f} s against {ours:.2f} s"
        )
        parser = best_s(lambda: [skrf.io.Touchstone(file) for file in files])
        yield show("its bare Touchstone parser / opening the run", parser / ours, at_least=3, detail=f"{parser:.2f} s")
        yield from growth("angles", lambda: bl.analyze(run), lambda: bl.analyze(fine))
        units = [shutil.copytree(paths, folder / f"unit{number}") for number in range(100)]
        yield from growth("units", lambda: bl.compare(*units[:10]), lambda: bl.compare(*units))

        patterns = list(load([run], None, {}).beams.patterns.values())
        traces = [skrf.Network(file).s21 for file in files]

        def gate_all():
            gate = gating.automatic_gate(patterns)
            return [gating.apply_gate(gate, pattern.field) for pattern in patterns]

        ours = best_s(gate_all)
        theirs = best_s(lambda: [skrf.time.time_gate(trace, center=11, span=20, t_unit="ns") for trace in traces])
        yield show(
            "time_gate loop / choosing and applying our gate",
            theirs / ours,
            at_least=10,
            detail=f"{theirs:.2f} s against {ours:.3f} s",
        )


if __name__ == "__main__":
    results = [met for name in sys.argv[1:] or ("runs", "spheres") for met in globals()[name]()]
    sys.exit(not all(results))
