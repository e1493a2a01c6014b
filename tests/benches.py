"""Seeded units on seeded real benches: how often the intervals hold, and the verdicts and the diagnosis are right.

Usage: python -m tests.benches [COUNT] [--first SEED] [--switch-db 18] [--methods ...]

Each run is analysed twice: with the bench's figures stated, and as a bare table of paths, which leaves only defaults.
"""

import argparse
import logging
import multiprocessing
import os
import random
import tempfile
from dataclasses import dataclass
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pandas as pd

import butlerlab as bl
from tests.support import PERFECT, QUIET, network, simulated

METHODS = {
    "thru": ({}, "thru", False),
    "pads": ({"pad_db": 10}, "thru", False),
    "cal": ({}, "cal", False),
    "cal-all-pairs": ({}, "cal", True),
    "hand": ({"switch": "none"}, None, False),
    "hand-all-pairs": ({"switch": "none"}, None, True),
    "one-way-raw": ({"switch": "none", "one_way": True, "calibration": "off", "adapter_ps": 0}, "cal", False),
}
UNITS = (("planar-2x2", {}), ("planar-2x2", {"board": {}}), ("linear-4", {}))
BAND_HZ = 5.785e9, 5.935e9
LIMITS = {"band": BAND_HZ, "max_phase_error_deg": 6, "max_imbalance_db": 1.0}


@dataclass
class Score:
    errors_deg: np.ndarray
    phase_held: np.ndarray
    gain_held: np.ndarray
    is_marginal: bool
    is_wrong: bool
    is_accused: bool | None
    """None if the diagnosis finds a fault in the true unit, too."""


def measure(sim, folder, correction, all_pairs, **options):
    how = {"yes": True, **QUIET}
    if correction:
        options[correction] = getattr(bl, f"measure_{correction}")(sim.bench, folder / correction, **how)
    return bl.measure_paths(sim.bench, folder / "paths", isolation=all_pairs, **options, **how)


def score(found, truth):
    inside = truth.band["frequency_hz"].between(*BAND_HZ)
    ours, true = found.band[inside], truth.band[inside]
    errors = (ours["error_deg"] - true["error_deg"])[ours["error_interval_deg"] > 0]
    faults = [any(f.severity == "fault" for f in result.findings) for result in (found, truth)]
    return Score(
        errors.abs().to_numpy(),
        (errors.abs() <= ours["error_interval_deg"][errors.index]).to_numpy(),
        ((ours["gain_db"] - true["gain_db"]).abs() <= ours["gain_interval_db"]).to_numpy(),
        found.marginal,
        not found.marginal and found.verdict != truth.verdict,
        None if faults[1] else faults[0],
    )


def trial(seed, method, switch_db=None):
    """A third of the units have a cable that takes them to about the limit, or past it."""
    rng, (settings, correction, all_pairs) = random.Random(seed), METHODS[method]
    design, unit = rng.choice(UNITS)
    levels = {"switch_db": switch_db or rng.uniform(15, 25), "load_db": rng.uniform(15, 30)}
    cable = {"cable_mm": {"Ant2": rng.uniform(0.3, 1.2)}} if seed % 3 == 0 else {}
    stated = {"lead_db": levels["switch_db"]} if "switch" not in settings else {"load_db": levels["load_db"]}
    tables = {"sweep": {"start": 5.56e9, "stop": 6e9}, "uncertainty": stated | {"leakage_db": 70, "residual_db": 42}}
    bench = {"realism": "real", "unit": "circuit", "seed": seed, "noise": True, "turntable": "none"}
    with (
        simulated(
            design, points=45, tables=tables, connector_deg=0.03, **bench | levels | unit | cable | settings
        ) as sim,
        tempfile.TemporaryDirectory() as folder,
    ):
        run = measure(sim, Path(folder), correction, all_pairs)
        options = {"design": design, "limits": bl.Limits.from_dict(LIMITS)}
        own = bl.analyze(run, **options)
        frequency_hz = own.network.f
        truth = bl.analyze(network(frequency_hz, sim.world.unit.s(frequency_hz)), **options, **PERFECT)
    bare = own.band[["port", "antenna", "frequency_hz", "gain_db", "phase_deg"]]
    return {"stated": score(own, truth), "defaults": score(bl.analyze(bare, **options), truth)}


def summary(scores):
    judged = [s for s in scores if s.is_accused is not None]
    return {
        "95 % within (°)": np.percentile(np.concatenate([s.errors_deg for s in scores]), 95),
        "phase held": np.concatenate([s.phase_held for s in scores]).mean(),
        "gain held": np.concatenate([s.gain_held for s in scores]).mean(),
        "not marginal": sum(not s.is_marginal for s in scores),
        "wrong": sum(s.is_wrong for s in scores),
        "sound": len(judged),
        "accused": sum(s.is_accused for s in judged),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int, nargs="?", default=60)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--switch-db", type=float, help="in place of 15 to 25")
    parser.add_argument("--methods", nargs="*", choices=METHODS, default=[*METHODS])
    given = parser.parse_args()
    logging.getLogger("butlerlab").setLevel(logging.ERROR)
    seeds = range(given.first, given.first + given.count)
    with multiprocessing.Pool() as pool:
        results = {m: pool.starmap(trial, [(seed, m, given.switch_db) for seed in seeds]) for m in given.methods}
    results["all"] = [result for own in results.values() for result in own]
    for way in ("stated", "defaults"):
        table = pd.DataFrame({method: summary([result[way] for result in own]) for method, own in results.items()})
        print(f"\n{way}\n{table.T.round(3).to_string()}")
