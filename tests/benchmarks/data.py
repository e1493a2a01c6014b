"""Opening, scaling and gating, on simulated data. It takes about 3 minutes.

Usage: python -m tests.benchmarks.data [runs] [spheres] [tables]
"""

import itertools
import os
import shutil
import subprocess
import sys
import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import skrf

import butlerlab as bl
from butlerlab.analysis.correct import gating
from butlerlab.api.loading import load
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


def cost(*command):
    """The CPU time in seconds and the peak memory in MB of a process of its own; the better of two runs."""
    found = []
    for _ in range(2):
        process = subprocess.Popen([sys.executable, *map(str, command)], stdout=subprocess.DEVNULL)
        _, status, used = os.wait4(process.pid, 0)
        assert status == 0
        found.append((used.ru_utime + used.ru_stime, used.ru_maxrss / 1000))
    return min(found)


def write_cut(file, beams, is_wide=False):
    """3,601 angles by 401 frequencies."""
    hertz = 5_000_000_000 + 2_500_000 * np.arange(401)
    tails = [f",{own},%s,{(180 - 360 * own * 7e-9) % 360 - 180:.1f}\n" for own in hertz]
    with file.open("w", encoding="ascii") as out:
        names = ",".join(f"{own / 1e9:g}GHz" for own in hertz) if is_wide else "frequency_hz,gain_db,phase_deg"
        out.write(f"{'beam,' if beams[0] else ''}angle_deg,{names}\n")
        for beam, angle_deg in itertools.product(beams, np.arange(3601) / 10):
            level = f"{20 * np.log10(np.cos(np.radians(angle_deg - 225) / 2) ** 4 + 0.01) - 40:.2f}"
            start = f"{beam},{angle_deg}".lstrip(",")
            out.write(start + f",{level}" * 401 + "\n" if is_wide else "".join(start + tail % level for tail in tails))


def tables():
    """Not on Windows, which has no wait4."""
    with tempfile.TemporaryDirectory() as folder:
        file, analyze = Path(folder, "cut.csv"), ("-m", "butlerlab", "analyze")
        for name in ("long", "wide"):
            write_cut(file, [""], name == "wide")
            size_mb, (ours_s, peak_mb) = file.stat().st_size / 1e6, cost(*analyze, file)
            theirs_s, _ = cost("-c", "import pandas, sys; pandas.read_csv(sys.argv[1])", file)
            detail = f"{size_mb:.0f} MB; {ours_s:.2f} s against {theirs_s:.2f} s"
            yield show(f"a {name} cut: CPU time / pandas.read_csv", ours_s / theirs_s, at_most=4, detail=detail)
            yield show("  peak memory (MB)", peak_mb, at_most=round(200 + 6 * size_mb))
        write_cut(file, ["P1", "P2", "P3", "P4", "Other"])
        yield show(
            f"a cut of {file.stat().st_size / 1e6:.0f} MB: peak memory (MB)", cost(*analyze, file)[1], at_most=3000
        )
        hertz, file = np.linspace(5e9, 6e9, 200_001), Path(folder, "P1_Ant1.s2p")
        noise = np.random.default_rng(1).normal(0, 0.01, (8, len(hertz)))
        rows = noise.T + np.outer(np.ones(len(hertz)), [-25, 0, -6.5, 0, -6.5, 0, -25, 0])
        rows[:, 3] = rows[:, 5] = (-360 * hertz * 2e-9 + 180) % 360 - 180 + noise[3]
        np.savetxt(file, np.column_stack([hertz, rows]), ["%d"] + ["%.3f"] * 8, header="Hz S DB R 50")
        yield show("a .s2p of 200,001 points: peak memory (MB)", cost(*analyze, file)[1], at_most=400)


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
    results = [met for name in sys.argv[1:] or ("runs", "spheres", "tables") for met in globals()[name]()]
    sys.exit(not all(results))
