"""A slip of one degree, either way, at a seeded place of an out-and-back scan: is it caught, and placed?

Usage: python -m tests.slips [COUNT] [--first SEED] [--way stepped|moving|continuous]

Placed means that every sweep that is kept was taken before the place of the slip, and at most 45° more are dropped.
"""

import argparse
import logging
import multiprocessing
import random
import tempfile
from pathlib import Path

import numpy as np

import butlerlab as bl
from butlerlab.storage.run.journal import Journal
from tests.support import QUIET, simulated

WAYS = {"stepped": 0, "moving": 4, "continuous": 4}
"""With the simulator's time scale."""


def plant(sim, at_deg, is_on_way_back, by_deg):
    """The slip comes with the first sweep past the angle. Returns a list that then holds where it really was."""
    table, measure, seen, furthest_deg = sim.world.table, sim.world.measure, [], [0.0]

    def watching(*how):
        here_deg = table.counter_deg
        furthest_deg[0] = max(furthest_deg[0], here_deg)
        is_due = (
            here_deg < min(at_deg, furthest_deg[0] - 1) and furthest_deg[0] > 330
            if is_on_way_back
            else here_deg > at_deg
        )
        if is_due and not seen:
            seen.append(here_deg)
            table.slip(by_deg)
        return measure(*how)

    sim.world.measure = watching
    return seen


def trial(seed, way, slip_deg=1.0):
    """Whether it was caught, and whether it was placed."""
    rng = random.Random(seed)
    bench = {
        "realism": "real",
        "chamber": "real",
        "noise": True,
        "seed": seed,
        "drift_deg": 0.3,
        "time_scale": WAYS[way],
    }
    with simulated(rng.choice(["planar-2x2", "linear-4"]), **bench) as sim, tempfile.TemporaryDirectory() as folder:
        at_deg, is_on_way_back = rng.uniform(1, 340), rng.random() < 0.5
        seen = plant(sim, at_deg, is_on_way_back, rng.choice([-slip_deg, slip_deg]))
        try:
            bl.measure_pattern(sim.bench, Path(folder, "run"), step_deg="auto", continuous=way == "continuous", **QUIET)
        except bl.InstrumentError:
            (drift,) = Journal(Path(folder, "run")).update().drifts.values()
            sound_to_deg = drift.sound_to_deg
            # After a slip on the way back, all of the way out is right.
            return True, (is_on_way_back or sound_to_deg < seen[0]) and sound_to_deg >= min(seen[0], at_deg) - 45
    return False, False


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int, nargs="?", default=100)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--way", choices=WAYS, default="stepped")
    given = parser.parse_args()
    logging.getLogger("butlerlab").setLevel(logging.ERROR)
    seeds = range(given.first, given.first + given.count)
    with multiprocessing.Pool(2) as pool:
        found = np.array(pool.starmap(trial, [(seed, given.way) for seed in seeds]))
        alarms = np.array(pool.starmap(trial, [(seed, given.way, 0.0) for seed in seeds[: given.count // 2]]))
    print(f"{given.way}: of {given.count}, {found[:, 0].sum()} caught and {found[:, 1].sum()} placed")
    print(f"missed: {[seed for seed, own in zip(seeds, found, strict=True) if not own.all()]}")
    print(f"false alarms with no slip: {alarms[:, 0].sum()} of {len(alarms)}")
