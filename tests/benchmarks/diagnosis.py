"""What the diagnosis costs, and whether any order of a 16x16 is found. It takes about 3 minutes.

Usage: python -m tests.benchmarks.diagnosis
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import butlerlab as bl
from tests.benchmarks.common import best_s, show
from tests.support import COMMAND, board, message, network

# The same command, held against the design as a unit without its thru is: with no diagnosis.
WITHOUT = """
from butlerlab.analysis import holding
from butlerlab.cli import main
holding._Holder.by_paths = lambda self, matrix, beams: self.by_beams(beams)
main()
"""
SWEEP = np.linspace(0.9, 1.1, 201)


def timed(command, *arguments):
    return best_s(lambda: subprocess.run([*command, "analyze", *arguments], check=True, capture_output=True), 5)


def saved(folder, name, unit):
    unit.write_touchstone(name, folder)
    return next(Path(folder).glob(f"{name}.*"))


def shuffled(unit, seed):
    rng, count = np.random.default_rng(seed), unit.nports // 2
    order = [*rng.permutation(count), *(count + rng.permutation(count))]
    return network(unit.f, unit.s[:, order][:, :, order]), order


def measure():
    with tempfile.TemporaryDirectory() as folder:
        faults = {"sound": {}, "two faults": {"cable_mm": {"Ant2": 12}, "track_mm": {"S1": 3}}}
        for name, planted in faults.items():
            small, large = (saved(folder, f"{name}{n}", board(f"linear-{n}", 5.8e9, SWEEP, **planted)) for n in (4, 16))
            plain_s = timed([sys.executable, "-c", WITHOUT], small, "--design", "linear-4")
            small_s, large_s = timed(COMMAND, small), timed(COMMAND, large)
            detail = f"{small_s:.2f} s against {plain_s:.2f} s"
            yield show(f"4x4, {name}: with the diagnosis / without", small_s / plain_s, at_most=2, detail=detail)
            yield show(f"16x16 / 4x4, {name}", large_s / small_s, at_most=5, detail=f"{large_s:.2f} s")
            if not planted:
                mixed = saved(folder, "mixed", shuffled(board("linear-16", 5.8e9, SWEEP), 0)[0])
                mixed_s = timed(COMMAND, mixed)
                yield show("16x16 in any order / 4x4", mixed_s / small_s, at_most=5, detail=f"{mixed_s:.2f} s")
    labels, found = bl.load_design("linear-16").labels, 0
    for seed in range(40):
        unit, order = shuffled(board("linear-16", (2.45e9, 5.8e9, 28e9)[seed % 3], SWEEP[::10], seed=seed), seed)
        truth = ",".join(f"{labels[place]}={labels[role]}" for place, role in enumerate(order) if place != role)
        maps = re.findall(r"--map ([\w=,]+)", message(bl.analyze(unit), "ports-swapped"))
        found += truth in maps[:2]
    yield show("Of 40 orders of a 16x16, found with its mirror image", found, at_least=40)


if __name__ == "__main__":
    results = list(measure())
    sys.exit(not all(results))
