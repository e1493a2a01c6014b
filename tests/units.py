"""Seeded simulated units with no, one or two faults, and how well the diagnosis names them.

Usage: python -m tests.units [COUNT] [--first SEED] [--paths-only] [--show]

A fault counts as named if one finding of severity fault has its part among at most four. Advice counts as harmful
if following all of it, in the simulator, leaves the unit's phases worse.
"""

import argparse
import itertools
import math
import multiprocessing
import os
import random
import re
from collections import Counter, defaultdict
from dataclasses import dataclass, field

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

import butlerlab as bl
from butlerlab.model.simulation import Simulation
from butlerlab.sim.fixtures import Fixtures
from butlerlab.sim.unit import Unit
from butlerlab.sim.world import World
from tests.support import network

BANDS_HZ = (2.45e9, 5.8e9, 28e9)
ROGERS, FR4, PTFE = ({"permittivity": e, "loss_tangent": t} for e, t in ((3.66, 0.0037), (4.4, 0.02), (2.2, 0.0009)))
BUILDS = {
    "linear-4 board": ("linear-4", True),
    "linear-4-180 board": ("linear-4-180", True),
    "linear-8 board": ("linear-8", True),
    "cabled, bought couplers": ("planar-2x2", False),
    "cabled, printed couplers": ("planar-2x2", True),
}
SHARES = (4, 1, 1, 2, 2)
MOST_PARTS = 4


@dataclass
class Planted:
    kind: str
    parts: tuple
    settings: dict


@dataclass
class Trial:
    build: str
    design: bl.Design
    settings: dict
    frequency_hz: np.ndarray
    faults: list = field(default_factory=list)

    def simulation(self, *more):
        """With its faults, and with the settings in `more` added to them."""
        settings = dict(self.settings)
        for changes in [*(fault.settings for fault in self.faults), *more]:
            for key, value in changes.items():
                if isinstance(value, dict):
                    own = settings.get(key, {})
                    value = own | {name: own.get(name, 0) + size for name, size in value.items()}
                settings[key] = settings.get(key, []) + value if isinstance(value, list) else value
        return Simulation.from_dict(settings)

    def s(self, *more, scale=1.0):
        return Unit(self.design, self.simulation(*more)).s(self.frequency_hz * scale)


def plant(trial, rng):
    design, circuit, centre_hz = trial.design, trial.design.circuit, trial.design.frequency
    of_kind = defaultdict(list)
    for part in circuit.parts:
        of_kind["hybrid" if part.is_hybrid else part.kind].append(part.name)
    inner, antennas = of_kind["line"] + of_kind["cable"], list(design.antennas)
    arms = [f"{name}.{side}" for name in of_kind["crossover"] for side in (1, 2)]
    board = trial.settings.get("board")
    track_mm = board and 1000 * 299792458 / centre_hz / math.sqrt(0.68 * board["permittivity"] + 0.32) / 360
    sign, reflection = rng.choice((1, -1)), rng.uniform(0.2, 0.6)
    reactance, omega = 2 * math.tan(math.asin(reflection)), 2 * math.pi * centre_hz
    joints = [*design.labels, *inner]
    menu = {
        "Antenna cable, 1-40 mm": (antennas, "cable_mm", sign * rng.uniform(1, 40)),
        "Inner cable, 1-40 mm": (of_kind["cable"], "cable_mm", sign * rng.uniform(1, 40)),
        "Printed line, 10-90°": (of_kind["line"], "track_mm", board and sign * track_mm * rng.uniform(10, 90)),
        "Crossover or one arm, 10-60°": (
            circuit.board and of_kind["crossover"] * 2 + arms,
            "track_mm",
            board and sign * track_mm * rng.uniform(10, 60),
        ),
        "Fixed phase, 10-170°": (antennas + inner, "offset_deg", sign * rng.uniform(10, 170)),
        "Loss, 1-6 dB": (joints + of_kind["crossover"] + of_kind["hybrid"], "loss_db", rng.uniform(1, 6)),
        "Uneven split, 1.5-5 dB": (of_kind["hybrid"], "split_db", sign * rng.uniform(1.5, 5)),
        "Hybrid out of quadrature, 12-25°": (of_kind["hybrid"], "offset_deg", sign * rng.uniform(12, 25)),
        "Hybrid mistuned, 6-12 %": (
            board and of_kind["hybrid"],
            "track_mm",
            board and sign * track_mm * 0.9 * rng.uniform(6, 12),
        ),
        "Joint, 4-14 dB return loss": (
            joints,
            *rng.choice(
                [
                    ("series_pf", 1e12 / (omega * 50 * reactance)),
                    ("shunt_pf", 1e12 * reactance / (omega * 50)),
                    ("series_ohm", 100 * reflection / (1 - reflection)),
                ]
            ),
        ),
        "Break": (joints, "loss_db", 40),
    }
    whole = ["Exchanged labels", *["Permittivity, 6-12 %"] * bool(circuit.board)]
    kind = rng.choice([*(kind for kind, (names, _, _) in menu.items() if names), *whole])
    if kind == "Exchanged labels":
        pair = rng.sample(rng.choice([design.ports, design.antennas]), 2)
        return Planted(kind, tuple(pair), {"exchanges": [pair]})
    if kind in whole:
        return Planted(kind, (), {"permittivity_percent": sign * rng.uniform(6, 12)})
    names, key, size = menu[kind]
    name = rng.choice(names)
    return Planted(kind, (name.partition(".")[0],), {key: {name: size}})


def make(seed, count):
    rng = random.Random(f"{seed} {count}")
    (build,) = rng.choices([*BUILDS], SHARES)
    (name, is_printed), centre_hz = BUILDS[build], rng.choice(BANDS_HZ)
    settings = {"unit": "circuit", "seed": seed}
    if is_printed:
        settings["board"] = rng.choice([ROGERS, PTFE] if centre_hz > 10e9 else [ROGERS, PTFE, FR4])
    reach = rng.uniform(0.08, 0.2)
    frequency_hz = centre_hz * np.linspace(1 - reach, 1 + reach, rng.choice([41, 101, 201]))
    trial = Trial(build, bl.load_design(name, centre=centre_hz), settings, frequency_hz)
    while len(trial.faults) < count:
        fault = plant(trial, rng)
        if all(not {*fault.parts} & {*other.parts} and fault.parts + other.parts for other in trial.faults):
            trial.faults.append(fault)
    return trial


def measured(trial, paths_only):
    """On the real bench: by hand, one path at a time; or on a calibrated VNA that has a port for each of the unit's."""
    design, frequency_hz = trial.design, trial.frequency_hz
    world = World(design, trial.simulation({"realism": "real", "switch": "none"}))
    if not paths_only:
        return Fixtures(world.simulation, frequency_hz).as_read(world.unit.s(frequency_hz), is_corrected=True)
    count = len(design.ports)
    s = np.zeros((len(frequency_hz), 2 * count, 2 * count), dtype=complex)
    for port, antenna in np.ndindex(count, count):
        world.connect({"port1": design.ports[port], "port2": design.antennas[antenna]})
        s[:, count + antenna, port] = world.measure(frequency_hz, np.full(len(s), world.clock.now()), 2)[:, 1, 0]
    return s


def analyse(trial, seed, paths_only=False):
    """With 0.1° of noise, and nothing stated of the bench. Every other unit is left for the analysis to recognise."""
    s = measured(trial, paths_only)
    s = s + (s != 0) * (1e-3 * np.random.default_rng(seed).standard_normal((*s.shape, 2)) @ [1, 1j])
    design = trial.design.name if seed % 2 else None
    return bl.analyze(network(trial.frequency_hz, s), design=design, frequency=trial.design.frequency)


def is_named(fault, result):
    faults = [finding for finding in result.findings if finding.severity == "fault"]
    if not fault.parts:
        return any(finding.code == "centre-shift" for finding in faults)
    named = [f for f in faults if f.code not in ("phase-scatter", "unequal-leads") and len(f.parts) <= MOST_PARTS]
    return any({*fault.parts} <= {*f.parts} and (f.code == "ports-swapped") == (len(fault.parts) == 2) for f in named)


def error_deg(trial, s):
    """The RMS fitted phase error within 2 % of the centre."""
    count, near = len(trial.design.ports), np.abs(trial.frequency_hz / trial.design.frequency - 1) <= 0.02
    paths = s[near, count:, :count].swapaxes(1, 2) / trial.design.weights
    is_alive = np.abs(paths) > 0.1
    errors = np.angle(paths * np.sum(is_alive * paths / np.abs(paths), axis=2, keepdims=True).conj(), deg=True)
    return float(np.sqrt(np.mean(errors[is_alive] ** 2)))


def is_harmful(trial, result):
    """Follow the first map, the scale for the next etch, the trim, and each other length to cut or to add."""
    text = " ".join(finding.message for finding in result.findings if finding.severity == "fault")
    changes = [{"cable_mm": {row.antenna: row.trim_mm for row in result.trim.itertuples()}}]
    for verb, arm, name, size, medium in re.findall(
        r"(Shorten|Lengthen) (one arm of )?(?:the |crossover )(\S+) (?:line |cable )?by ([\d.]+) mm( of track)?", text
    ):
        length_mm = float(size) * (-1 if verb == "Shorten" else 1)
        if not (len(result.trim) and name in trial.design.antennas):
            names = [f"{name}.{side}" for side in (1, 2)] if arm else [name]
            changes.append([{"track_mm" if medium else "cable_mm": {name: length_mm}} for name in names])
    scale = re.search(r"Scale every length by ([\d.]+\d)", text)
    mapping = re.search(r"--map ([\w=,]+)", " ".join(f.message for f in result.findings if f.code == "ports-swapped"))
    if len(changes) == 1 and result.trim.empty and not scale and not mapping:
        return False
    if result.design != trial.design.name:
        return True
    labels = list(trial.design.labels)
    called = {role: label for label, role in (pair.split("=") for pair in mapping[1].split(","))} if mapping else {}
    order = [labels.index(called.get(role, role)) for role in labels]
    after = [  # which arm of a crossover is meant, the message says in words
        trial.s(changes[0], *chosen, scale=float(scale[1]) if scale else 1.0)[:, order][:, :, order]
        for chosen in itertools.product(*changes[1:])
    ]
    return min(error_deg(trial, s) for s in after) > error_deg(trial, trial.s()) + 0.1


@dataclass
class Outcome:
    seed: int
    trial: Trial
    named: list
    is_harmful: bool
    accusations: list

    @property
    def is_right(self):
        return all(self.named) if self.named else not self.accusations

    @property
    def has_extra(self):
        """A fault was found that is about none of those planted."""
        planted = {part for fault in self.trial.faults for part in fault.parts or ["the centre"]}
        about = (
            {*f.parts} or {"the centre" if f.code == "centre-shift" else ""}
            for f in self.accusations
            if f.severity == "fault"
        )
        return any(not parts & planted for parts in about)


def judge(seed, count, paths_only=False):
    trial = make(seed, count)
    result = analyse(trial, seed, paths_only)
    accusations = [finding for finding in result.findings if finding.severity != "info"]
    named = [result.design == trial.design.name and is_named(fault, result) for fault in trial.faults]
    return Outcome(seed, trial, named, is_harmful(trial, result), accusations)


def report(outcomes, title, show):
    print(f"\n{title}: {sum(o.is_right for o in outcomes)} of {len(outcomes)} right")
    print(f"  harmful advice: {sum(o.is_harmful for o in outcomes)}")
    print(f"  a sound part accused as well: {sum(o.has_extra for o in outcomes)}")
    for key in (lambda o: o.trial.build, lambda o: o.trial.faults[0].kind if len(o.named) == 1 else None):
        totals, right = Counter(map(key, outcomes)), Counter(key(o) for o in outcomes if o.is_right)
        for name in sorted(filter(None, totals)):
            print(f"  | {name} | {right[name]} of {totals[name]} |")
    for o in (o for o in outcomes if show and (o.is_harmful or o.has_extra or not o.is_right)):
        print(f"seed {o.seed}, {o.trial.build}, {o.trial.design.frequency / 1e9:g} GHz, harmful: {o.is_harmful}")
        print("  planted:", [fault.settings for fault in o.trial.faults], o.named)
        for finding in o.accusations:
            print(f"  {finding.code} {finding.parts}: {finding.message[:200]}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int, nargs="?", default=500)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--faults", type=int, nargs="*", default=[0, 1, 2])
    parser.add_argument("--paths-only", action="store_true", help="no reflections and no isolation")
    parser.add_argument("--show", action="store_true", help="list the misses")
    given = parser.parse_args()
    with multiprocessing.Pool() as pool:
        for faults in given.faults:
            jobs = [(seed, faults, given.paths_only) for seed in range(given.first, given.first + given.count)]
            report(pool.starmap(judge, jobs, 5), ("Sound units", "One fault", "Two faults")[faults], given.show)
